//! Runs the core without the interpreter lock, and turns its errors into Python's.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use pyo3::exceptions::{PyKeyboardInterrupt, PyMemoryError};
use pyo3::prelude::*;
use truecov::{Cancel, Error, ErrorKind};

pyo3::import_exception!(truecov._errors, ModelError);
pyo3::import_exception!(truecov._errors, NumericalError);

/// Below about this many operations, a call ends sooner than anyone can press Ctrl-C.
const BRIEF: f64 = 1e6;
const POLL: Duration = Duration::from_millis(50);

pub fn raise(error: Error) -> PyErr {
    let message = error.to_string();
    match error.kind() {
        ErrorKind::Numerical => NumericalError::new_err(message),
        ErrorKind::Resources => PyMemoryError::new_err(message),
        ErrorKind::Cancelled => PyKeyboardInterrupt::new_err(message),
        _ => ModelError::new_err(message),
    }
}

/// Long work runs on a thread of its own, since only the calling thread can see signals.
pub fn run<T: Send>(
    py: Python<'_>,
    operations: f64,
    work: impl FnOnce(Cancel) -> truecov::Result<T> + Send,
) -> PyResult<T> {
    let cancel = Cancel::default();
    if operations < BRIEF {
        return py.detach(|| work(cancel)).map_err(raise);
    }
    py.detach(|| {
        std::thread::scope(|scope| {
            let ((sender, finished), flag) = (channel::<()>(), cancel.clone());
            let worker = std::thread::Builder::new().spawn_scoped(scope, move || {
                let _dropped_at_the_end = sender;
                work(flag)
            })?;
            while finished.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout) {
                Python::attach(|py| py.check_signals()).inspect_err(|_| cancel.cancel())?;
            }
            worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)).map_err(raise)
        })
    })
}
