//! NumPy arrays in and out.

use numpy::{
    Element, IntoPyArray, PyArray2, PyArray3, PyArrayDyn, PyArrayMethods, PyReadonlyArray2,
    PyUntypedArrayMethods, ToPyArray,
};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use truecov::linalg::{Matrix, Stack};

pub type Matrices<'py> = Bound<'py, PyArray3<f64>>;
pub type Vectors<'py> = Bound<'py, PyArray2<f64>>;

/// The memory of a read-only array, borrowed for as long as this lives.
pub struct Borrowed<T: 'static> {
    entries: &'static [T],
    _owner: Py<PyArrayDyn<T>>,
}

impl<T: Element> Borrowed<T> {
    pub fn new(array: &Bound<'_, PyArrayDyn<T>>) -> PyResult<Self> {
        if !array.is_c_contiguous() || array.try_readwrite().is_ok() {
            return Err(PyValueError::new_err("expected a read-only array in C order"));
        }
        let view = array.try_readonly()?;
        let entries = view.as_slice()?;
        // SAFETY: `_owner` keeps the memory alive. The read-only flag alone could be cleared, so
        // this private module relies on its one caller: the package lends only memory of its own,
        // never writes to it again, and shows it to users only through views that can be neither
        // unlocked nor resized (`_base/sealing.py`). The lifetime never leaves this struct, since
        // `as_ref` ties it to `self`.
        let entries = unsafe { std::slice::from_raw_parts(entries.as_ptr(), entries.len()) };
        Ok(Self { entries, _owner: array.clone().unbind() })
    }
}

impl<T> AsRef<[T]> for Borrowed<T> {
    fn as_ref(&self) -> &[T] {
        self.entries
    }
}

/// Hands over a stack of symmetric matrices, or of columns, without a copy.
pub fn matrices(py: Python<'_>, stack: Stack) -> PyResult<Matrices<'_>> {
    let shape = stack.shape();
    stack.into_vec().into_pyarray(py).reshape(shape)
}

/// Hands over a stack of columns without a copy.
pub fn vectors(py: Python<'_>, stack: Stack) -> PyResult<Vectors<'_>> {
    let (steps, rows, _) = stack.shape();
    stack.into_vec().into_pyarray(py).reshape((steps, rows))
}

/// Hands over any stack without a copy, as `(steps, columns, rows)`.
pub fn transposed(py: Python<'_>, stack: Stack) -> PyResult<Matrices<'_>> {
    let (steps, rows, columns) = stack.shape();
    stack.into_vec().into_pyarray(py).reshape((steps, columns, rows))
}

pub fn copy_in(array: &PyReadonlyArray2<'_, f64>) -> Matrix {
    let view = array.as_array();
    Matrix::from_fn(view.nrows(), view.ncols(), |i, j| view[(i, j)])
}

pub fn copy_out<'py>(py: Python<'py>, matrix: &Matrix) -> PyResult<Bound<'py, PyArray2<f64>>> {
    matrix.transpose().as_slice().to_pyarray(py).reshape(matrix.shape())
}
