//! A series with one step of it at hand, as a matrix.

use super::Series;
use crate::Result;
use crate::linalg::{Matrix, View, copy};

#[derive(Clone)]
pub(crate) struct Loaded {
    pub series: Series,
    pub matrix: Matrix,
    /// Whether `matrix` holds the one value of a constant series.
    is_settled: bool,
}

impl Loaded {
    pub fn new(series: &Series) -> Self {
        let matrix = Matrix::zeros(series.shape().0, series.shape().1);
        // A constant is summed now, so that no step allocates.
        if !series.varies() {
            series.entries(0);
        }
        Self { series: series.clone(), matrix, is_settled: false }
    }

    /// Takes a step's matrix, or the one `given` in its place. Says whether it may have changed.
    #[inline]
    pub fn load(&mut self, step: usize, given: Option<View>) -> Result<bool> {
        match given {
            Some(given) => copy(&mut self.matrix, given.view((0, 0), given.shape())),
            None if self.is_settled => return Ok(false),
            None => {
                self.series.fetch(step)?;
                self.series.load(step, &mut self.matrix);
            }
        }
        self.is_settled = given.is_none() && !self.series.varies();
        Ok(true)
    }

    #[inline]
    pub fn at(&mut self, step: usize) -> Result<&Matrix> {
        self.load(step, None)?;
        Ok(&self.matrix)
    }
}
