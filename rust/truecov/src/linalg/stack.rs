//! One matrix per step, in a single allocation that may fail without aborting.

use std::ops::Range;

use super::{Matrix, View, ViewMut, require_room, try_reserve, try_zeros};
use crate::{Error, Result};

/// A sequence of equally shaped matrices, each column-major, laid end to end.
#[derive(Clone, Debug, PartialEq)]
pub struct Stack {
    values: Matrix,
    columns: usize,
    len: usize,
}

impl Stack {
    pub(crate) fn zeros(len: usize, rows: usize, columns: usize) -> Result<Self> {
        let values = try_zeros(&[len, rows, columns])?;
        let all_columns = len.checked_mul(columns).ok_or(Error::OutOfMemory { bytes: f64::MAX })?;
        Ok(Self { values: Matrix::from_vec(rows, all_columns, values), columns, len })
    }

    pub(crate) fn filled(len: usize, rows: usize, columns: usize, value: f64) -> Result<Self> {
        require_room(len as f64 * rows as f64 * columns as f64)?;
        let mut values = try_reserve(&[len, rows, columns])?;
        values.resize(len * rows * columns, value);
        Ok(Self { values: Matrix::from_vec(rows, len * columns, values), columns, len })
    }

    /// The number of matrices, and the rows and columns of each.
    pub fn shape(&self) -> (usize, usize, usize) {
        (self.len, self.values.nrows(), self.columns)
    }

    /// The matrix of a step. Panics past the last one.
    #[inline]
    pub fn at(&self, step: usize) -> View<'_> {
        self.values.columns(step * self.columns, self.columns)
    }

    #[inline]
    pub(crate) fn leading_columns(&self, step: usize, count: usize) -> View<'_> {
        self.values.columns(step * self.columns, count)
    }

    #[inline]
    pub(crate) fn at_mut(&mut self, step: usize) -> ViewMut<'_> {
        self.values.columns_mut(step * self.columns, self.columns)
    }

    /// The entries of a step, column after column. Panics past the last one.
    #[inline]
    pub fn entries(&self, step: usize) -> &[f64] {
        let size = self.values.nrows() * self.columns;
        &self.values.as_slice()[step * size..][..size]
    }

    #[inline]
    pub(crate) fn entries_mut(&mut self, step: usize) -> &mut [f64] {
        let size = self.values.nrows() * self.columns;
        &mut self.values.as_mut_slice()[step * size..][..size]
    }

    /// A variance, from covariances or from their diagonals.
    pub(crate) fn variance(&self, step: usize, element: usize) -> f64 {
        self.at(step)[(element, element.min(self.columns - 1))]
    }

    /// The diagonal of each square matrix, as one column.
    pub(crate) fn diagonals(&self) -> Result<Self> {
        let mut diagonals = Self::zeros(self.len, self.columns, 1)?;
        (0..self.len).for_each(|step| diagonals.at_mut(step).copy_from(&self.at(step).diagonal()));
        Ok(diagonals)
    }

    /// These rows of each matrix, and the same columns if `is_square`.
    pub(crate) fn select(&self, rows: Range<usize>, is_square: bool) -> Result<Self> {
        let columns = if is_square { rows.clone() } else { 0..self.columns };
        let mut part = Self::zeros(self.len, rows.len(), columns.len())?;
        for step in 0..self.len {
            part.at_mut(step).copy_from(&self.at(step).view_range(rows.clone(), columns.clone()));
        }
        Ok(part)
    }

    /// With the matrices of another after its own.
    pub(crate) fn followed_by(self, other: &Self) -> Self {
        let (len, (_, rows, columns)) = (self.len + other.len, self.shape());
        let mut values = self.into_vec();
        values.reserve_exact(other.values.len());
        values.extend_from_slice(other.values.as_slice());
        Self { values: Matrix::from_vec(rows, len * columns, values), columns, len }
    }

    /// All entries, without a copy.
    pub fn into_vec(self) -> Vec<f64> {
        self.values.data.into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_impossible_size_is_an_error() {
        for len in [1 << 50, usize::MAX] {
            assert!(matches!(Stack::zeros(len, 100, 100), Err(Error::OutOfMemory { .. })));
        }
    }
}
