//! The radius that holds an error with a probability.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray2, PyReadonlyArray3};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::runner::run;

/// About what one radius takes.
const OPERATIONS: f64 = 1e4;

#[pyfunction]
pub fn radii<'py>(
    covariances: PyReadonlyArray3<'py, f64>,
    means: PyReadonlyArray2<'py, f64>,
    probability: f64,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let py = means.py();
    // Copies, since an interrupted call may outlive the arrays.
    let (covariances, means) = (covariances.as_array().to_owned(), means.as_array().to_owned());
    let (steps, size) = means.dim();
    if covariances.dim() != (steps, size, size) {
        return Err(PyValueError::new_err("expected one covariance for each mean"));
    }
    let found = run(py, OPERATIONS * steps as f64, None, move |monitor| {
        truecov::radii(
            (steps, size),
            &|step, i, j| covariances[(step, i, j)],
            &|step, i| means[(step, i)],
            probability,
            &monitor,
        )
    })?;
    Ok(found.into_pyarray(py))
}
