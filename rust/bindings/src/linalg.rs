//! The factorizations of `truecov.linalg`, which has checked their arguments, and free memory.

use numpy::{PyArray2, PyReadonlyArray2};
use pyo3::prelude::*;
use truecov::linalg::{self, Matrix, WeightedGramSchmidt};

use crate::arrays::{copy_in, copy_out};

type Input<'py> = PyReadonlyArray2<'py, f64>;
type Output<'py> = Bound<'py, PyArray2<f64>>;

#[pyfunction]
pub fn has_room(bytes: f64) -> bool {
    linalg::has_room(bytes)
}

#[pyfunction]
pub fn ud_factors(covariance: Input<'_>) -> PyResult<(Output<'_>, Vec<f64>)> {
    let (py, covariance) = (covariance.py(), copy_in(&covariance));
    let (u, d) = py.detach(|| linalg::ud(&covariance));
    Ok((copy_out(py, &u)?, d))
}

/// `None` if the result is not semidefinite.
#[pyfunction]
pub fn rank_one_update(
    u: Input<'_>,
    mut d: Vec<f64>,
    weight: f64,
    mut vector: Vec<f64>,
) -> PyResult<Option<(Output<'_>, Vec<f64>)>> {
    let (py, mut u) = (u.py(), copy_in(&u));
    let is_semidefinite = linalg::rank_one_update(&mut u, &mut d, &mut vector, weight);
    Ok(is_semidefinite.then_some((copy_out(py, &u)?, d)))
}

#[pyfunction]
pub fn weighted_gram_schmidt(w: Input<'_>, weights: Vec<f64>) -> PyResult<(Output<'_>, Vec<f64>)> {
    let (py, w) = (w.py(), copy_in(&w));
    let (mut u, mut d) = (Matrix::zeros(w.nrows(), w.nrows()), vec![0.0; w.nrows()]);
    py.detach(|| {
        WeightedGramSchmidt::new(w.nrows(), w.ncols()).factor(&w, &weights, &mut u, &mut d)
    });
    Ok((copy_out(py, &u)?, d))
}

#[pyfunction]
pub fn triangularize(matrix: Input<'_>) -> PyResult<Output<'_>> {
    let (py, mut matrix) = (matrix.py(), copy_in(&matrix));
    py.detach(|| linalg::triangularize(&mut matrix));
    copy_out(py, &matrix)
}
