//! Runs the core without the interpreter lock, and turns its errors into Python's.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use pyo3::exceptions::{PyKeyboardInterrupt, PyMemoryError};
use pyo3::prelude::*;
use truecov::{Cause, Error, ErrorKind, Monitor, Warning};

pyo3::import_exception!(truecov._base.errors, ModelError);
pyo3::import_exception!(truecov._base.errors, NumericalError);

/// Below about this many operations, a call ends sooner than anyone can press Ctrl-C.
const BRIEF: f64 = 3e6;
const POLL: Duration = Duration::from_millis(50);
/// How long an interrupted call is waited for. One step of a vast model can take longer.
const GRACE: Duration = Duration::from_millis(300);

pub fn raise(error: Error) -> PyErr {
    // What a Python function has raised already names its argument and step.
    if let Error::Function { reason, .. } = &error
        && let Some(raised) = reason.downcast_ref::<PyErr>()
    {
        return Python::attach(|py| raised.clone_ref(py));
    }
    raise_as(&error, error.to_string())
}

/// The exception for this kind of error, with another message.
pub fn raise_as(error: &Error, message: String) -> PyErr {
    match error.kind() {
        ErrorKind::Numerical => NumericalError::new_err(message),
        ErrorKind::Resources => PyMemoryError::new_err(message),
        ErrorKind::Cancelled => PyKeyboardInterrupt::new_err(message),
        _ => ModelError::new_err(message),
    }
}

/// For each warning, whether it is about the model and not about precision, and its message.
pub type Warnings = Vec<(bool, String)>;

pub fn messages(warnings: &[Warning]) -> Warnings {
    warnings
        .iter()
        .map(|warning| {
            (matches!(warning.cause, Cause::Contradiction | Cause::Failed), warning.to_string())
        })
        .collect()
}

/// A rough count of the operations in one pass over a model of this size.
pub fn operations(steps: usize, size: usize) -> f64 {
    steps as f64 * (size as f64 + 8.0).powi(3)
}

/// Long work runs on a thread of its own, since only the calling thread can see signals.
/// Meanwhile `progress` is called with the share that is done.
pub fn run<T: Send + 'static>(
    py: Python<'_>,
    operations: f64,
    progress: Option<Py<PyAny>>,
    work: impl FnOnce(Monitor) -> truecov::Result<T> + Send + 'static,
) -> PyResult<T> {
    let monitor = Monitor::default();
    if operations < BRIEF {
        return py.detach(|| work(monitor)).map_err(raise);
    }
    let ((sender, finished), shared) = (channel::<()>(), monitor.clone());
    let worker = std::thread::Builder::new().spawn(move || {
        let _dropped_at_the_end = sender;
        work(shared)
    })?;
    let poll = |py: Python<'_>| {
        py.check_signals()?;
        progress.iter().try_for_each(|progress| progress.call1(py, (monitor.progress(),)).map(drop))
    };
    let monitor = &monitor;
    py.detach(move || {
        while finished.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout) {
            if let Err(error) = Python::attach(poll) {
                monitor.cancel();
                // The work owns all it needs, so it may come to its end unwatched.
                let _ = finished.recv_timeout(GRACE);
                return Err(error);
            }
        }
        worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)).map_err(raise)
    })
}
