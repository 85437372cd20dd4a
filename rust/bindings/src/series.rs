//! A handle on a series, whose blocks borrow Python's arrays or call its functions.

use std::sync::Arc;

use numpy::{PyArrayDyn, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use truecov::{Error, Shared};

use crate::arrays::Borrowed;
use crate::runner::raise;

#[pyclass(frozen, from_py_object, module = "truecov._core")]
#[derive(Clone)]
pub struct Series(pub truecov::Series);

#[pymethods]
impl Series {
    #[new]
    fn new(array: &Bound<'_, PyArrayDyn<f64>>) -> PyResult<Self> {
        borrow_series(array).map(Self)
    }

    /// `function(start, stop)` gives the matrices of those steps, as an array that may be borrowed.
    #[staticmethod]
    fn lazy(function: Py<PyAny>, len: usize, shape: (usize, usize)) -> Self {
        Self(truecov::Series::by_windows(len, shape, move |steps| {
            let call = |py: Python<'_>| {
                let array = function.bind(py).call1((steps.start, steps.end))?;
                Ok(Arc::new(Borrowed::new(array.cast::<PyArrayDyn<f64>>()?)?) as Shared<f64>)
            };
            // An abandoned call may outlast the interpreter.
            let outcome: PyResult<_> = Python::try_attach(call).ok_or(Error::Cancelled)?;
            outcome.map_err(|error| Error::function(steps.start, error.into()))
        }))
    }

    #[staticmethod]
    fn placed(shape: (usize, usize), parts: Vec<((usize, usize), Self)>) -> PyResult<Self> {
        let parts: Vec<_> = parts.iter().map(|(corner, part)| (*corner, &part.0)).collect();
        truecov::Series::placed(shape, &parts).map(Self).map_err(raise)
    }

    fn diagonal(&self) -> PyResult<Self> {
        truecov::Series::diagonal(self.0.clone()).map(Self).map_err(raise)
    }

    fn sparse(&self, starts: Vec<usize>, indices: Vec<usize>, columns: usize) -> PyResult<Self> {
        self.0.sparse(starts, indices, columns).map(Self).map_err(raise)
    }

    fn squared(&self) -> PyResult<Self> {
        self.0.squared().map(Self).map_err(raise)
    }

    fn differs(&self, py: Python<'_>, other: &Self, steps: usize) -> PyResult<bool> {
        py.detach(|| self.0.differs(&other.0, steps)).map_err(raise)
    }

    fn masked(&self, kept: Vec<usize>) -> Self {
        Self(self.0.masked(&kept))
    }
}

pub fn borrow_series(array: &Bound<'_, PyArrayDyn<f64>>) -> PyResult<truecov::Series> {
    let (len, shape) = match *array.shape() {
        [rows, columns] => (None, (rows, columns)),
        [len, rows, columns] => (Some(len), (rows, columns)),
        _ => return Err(PyValueError::new_err("expected two or three axes")),
    };
    truecov::Series::shared(Arc::new(Borrowed::new(array)?), len, shape).map_err(raise)
}
