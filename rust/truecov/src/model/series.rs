//! A matrix that is constant, or given for each step.

use std::fmt;
use std::sync::Arc;

use nalgebra::{Dim, RawStorage};

use crate::linalg::{Matrix, View, ViewMut, copy_transposed, try_reserve};
use crate::{Error, Place, Result};

/// Memory that someone else may own, such as a NumPy array. It must never change.
#[doc(hidden)]
pub type Shared<T> = Arc<dyn AsRef<[T]> + Send + Sync>;

/// A matrix that is constant, or given for each step. Clones share the entries.
///
/// Any nalgebra matrix or vector converts to a constant series, and a number to a 1 by 1 one.
#[derive(Clone)]
pub struct Series {
    entries: Shared<f64>,
    len: Option<usize>,
    rows: usize,
    columns: usize,
}

impl Series {
    /// One matrix per step. They must all have one shape.
    pub fn varying(matrices: &[Matrix]) -> Result<Self> {
        let first = matrices.first().ok_or(Error::Zero { argument: "the length of a series" })?;
        if let Some(step) = matrices.iter().position(|matrix| matrix.shape() != first.shape()) {
            let place = Place { argument: "the series", step: Some(step) };
            return Err(Error::Shape {
                place,
                expected: first.shape(),
                found: matrices[step].shape(),
            });
        }
        let entries: Vec<f64> = matrices.iter().flat_map(by_rows).collect();
        Self::shared(Arc::new(entries), Some(matrices.len()), first.shape())
    }

    /// Borrows row-major matrices that lie end to end. `len` is `None` for a constant one.
    #[doc(hidden)]
    pub fn shared(entries: Shared<f64>, len: Option<usize>, shape: (usize, usize)) -> Result<Self> {
        let expected = len.unwrap_or(1).saturating_mul(shape.0).saturating_mul(shape.1);
        let found = (*entries).as_ref().len();
        if found != expected {
            return Err(Error::Length { argument: "the series", expected, found });
        }
        Ok(Self { entries, len, rows: shape.0, columns: shape.1 })
    }

    /// From the step, the row and the column of each entry.
    pub(crate) fn from_fn(
        len: Option<usize>,
        (rows, columns): (usize, usize),
        entry: impl Fn(usize, usize, usize) -> f64,
    ) -> Result<Self> {
        let mut entries = try_reserve(&[len.unwrap_or(1), rows, columns])?;
        for step in 0..len.unwrap_or(1) {
            (0..rows).for_each(|i| entries.extend((0..columns).map(|j| entry(step, i, j))));
        }
        Ok(Self { entries: Arc::new(entries), len, rows, columns })
    }

    /// Checks the shape, and that a varying series has `len` entries.
    pub(crate) fn require(
        &self,
        argument: &'static str,
        expected: (usize, usize),
        len: usize,
    ) -> Result<()> {
        match self.len {
            _ if self.shape() != expected => {
                Err(Error::Shape { place: argument.into(), expected, found: self.shape() })
            }
            Some(found) if found != len => Err(Error::Length { argument, expected: len, found }),
            _ => Ok(()),
        }
    }

    /// The rows and columns of each matrix.
    pub fn shape(&self) -> (usize, usize) {
        (self.rows, self.columns)
    }

    /// How many matrices there are, or `None` for a constant.
    pub fn steps(&self) -> Option<usize> {
        self.len
    }

    /// A copy of the matrix of a step. Panics past the last one.
    #[doc(hidden)]
    pub fn to_matrix(&self, step: usize) -> Matrix {
        Matrix::from_row_slice(self.rows, self.columns, self.entries(step))
    }

    pub(crate) fn varies(&self) -> bool {
        self.len.is_some()
    }

    /// The steps below `count` at which the matrix is worth a look: one, if it is constant.
    pub(crate) fn distinct(&self, count: usize) -> std::ops::Range<usize> {
        0..if self.varies() { count } else { count.min(1) }
    }

    /// The entries of a step, row after row.
    #[inline]
    pub(crate) fn entries(&self, step: usize) -> &[f64] {
        let size = self.rows * self.columns;
        let start = if self.varies() { step * size } else { 0 };
        &(*self.entries).as_ref()[start..][..size]
    }

    #[inline]
    pub(crate) fn row(&self, step: usize, row: usize) -> &[f64] {
        &self.entries(step)[row * self.columns..][..self.columns]
    }

    #[inline]
    pub(crate) fn load<'a>(&'a self, step: usize, target: impl Into<ViewMut<'a>>) {
        if self.rows * self.columns > 0 {
            copy_transposed(target, View::from_slice(self.entries(step), self.columns, self.rows));
        }
    }

    /// The largest magnitude that each entry takes in the first `count` steps.
    pub(crate) fn envelope(&self, count: usize) -> Matrix {
        let mut largest = vec![0.0_f64; self.rows * self.columns];
        for step in self.distinct(count) {
            largest
                .iter_mut()
                .zip(self.entries(step))
                .for_each(|(a, b)| *a = if b.abs() > *a { b.abs() } else { *a });
        }
        Matrix::from_row_slice(self.rows, self.columns, &largest)
    }
}

fn by_rows<R: Dim, C: Dim, S: RawStorage<f64, R, C>>(
    matrix: &nalgebra::Matrix<f64, R, C, S>,
) -> impl Iterator<Item = f64> {
    (0..matrix.nrows()).flat_map(move |i| (0..matrix.ncols()).map(move |j| matrix[(i, j)]))
}

impl<R: Dim, C: Dim, S: RawStorage<f64, R, C>> From<nalgebra::Matrix<f64, R, C, S>> for Series {
    fn from(matrix: nalgebra::Matrix<f64, R, C, S>) -> Self {
        let entries: Vec<f64> = by_rows(&matrix).collect();
        let (rows, columns) = matrix.shape();
        Self { entries: Arc::new(entries), len: None, rows, columns }
    }
}

impl From<f64> for Series {
    fn from(value: f64) -> Self {
        nalgebra::Matrix1::new(value).into()
    }
}

impl fmt::Debug for Series {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Series").field("steps", &self.len).field("shape", &self.shape()).finish()
    }
}
