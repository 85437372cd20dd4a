//! The directions of `xi` that no measurement ever fixes, followed from the last step back.

use crate::linalg::{Matrix, View, flush};

pub(super) struct Undetermined {
    directions: Matrix,
    pub count: usize,
    scratch: Vec<f64>,
}

impl Undetermined {
    pub fn new(n: usize) -> Self {
        // Each direction ends one of the at most `n` diffuse columns of the prior.
        Self { directions: Matrix::zeros(n, n), count: 0, scratch: vec![0.0; n] }
    }

    pub fn add(&mut self, direction: &[f64]) {
        if self.count < self.directions.ncols() && direction.iter().any(|&entry| entry != 0.0) {
            self.directions.column_mut(self.count).copy_from_slice(direction);
            self.count += 1;
        }
    }

    pub fn step_back(&mut self, gain: View) {
        for j in 0..self.count {
            for row in 0..self.scratch.len() {
                self.scratch[row] = self.mapped(gain, row, j);
            }
            // Only the direction matters, and its length would overflow in time.
            let length = self.scratch.iter().fold(f64::MIN_POSITIVE, |a, b| a.max(b.abs()));
            self.scratch.iter_mut().for_each(|entry| *entry /= length);
            self.directions.column_mut(j).copy_from_slice(&self.scratch);
        }
    }

    /// An entry of `map * directions`, or zero if it is only rounding.
    pub fn mapped(&self, map: View, row: usize, j: usize) -> f64 {
        let terms = || (0..map.ncols()).map(|i| map[(row, i)] * self.directions[(i, j)]);
        flush(terms().sum(), terms().map(f64::abs).sum())
    }
}
