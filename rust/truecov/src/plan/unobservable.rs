//! The directions of `xi` that no measurement ever determines, followed from the last step back.

use crate::linalg::{Matrix, View, ViewMut, flush};

pub(super) struct Unobservable {
    directions: Matrix,
    pub count: usize,
    /// The element at which each direction is one, and all the others are zero.
    pivots: Vec<usize>,
    scratch: Vec<f64>,
}

impl Unobservable {
    pub fn new(n: usize) -> Self {
        // There is at most one direction for each state without a prior.
        Self {
            directions: Matrix::zeros(n, n),
            count: 0,
            pivots: vec![0; n],
            scratch: vec![0.0; n],
        }
    }

    pub fn add(&mut self, direction: &[f64]) {
        if self.count < self.directions.ncols() && direction.iter().any(|&entry| entry != 0.0) {
            self.directions.column_mut(self.count).copy_from_slice(direction);
            self.count += 1;
        }
    }

    /// Takes the directions a step back, and makes `cleared`, a copy of the gain, blind to them.
    ///
    /// What an estimate holds along them has no meaning. Passed back against a decay, it would
    /// grow until its rounding swamped the rest.
    pub fn step_back(&mut self, gain: View, mut cleared: ViewMut) {
        for j in 0..self.count {
            for row in 0..self.scratch.len() {
                self.scratch[row] = self.mapped(gain, row, j);
                let entry = &mut cleared[(row, self.pivots[j])];
                *entry = flush(*entry - self.scratch[row], entry.abs());
            }
            self.directions.column_mut(j).copy_from_slice(&self.scratch);
        }
    }

    /// Gives each direction an element of its own, so that they never fall together. `scale` is the
    /// natural scale of an element.
    pub fn separate(&mut self, scale: impl Fn(usize) -> f64) {
        let mut j = 0;
        while j < self.count {
            let own = self.directions.column(j);
            let shares = own.iter().enumerate().filter(|(_, entry)| **entry != 0.0);
            let shares = shares.map(|(i, entry)| (i, entry.abs() / scale(i)));
            let Some((pivot, _)) = shares.max_by(|a, b| a.1.total_cmp(&b.1)) else {
                self.count -= 1;
                self.directions.swap_columns(j, self.count);
                continue;
            };
            self.scratch.iter_mut().zip(&own).for_each(|(to, entry)| *to = entry / own[pivot]);
            for mut other in self.directions.column_iter_mut().take(self.count) {
                let factor = other[pivot];
                for (entry, own) in other.iter_mut().zip(&self.scratch) {
                    *entry = flush(*entry - factor * own, entry.abs());
                }
            }
            self.directions.column_mut(j).copy_from_slice(&self.scratch);
            self.pivots[j] = pivot;
            j += 1;
        }
    }

    /// An entry of `map * directions`, or zero if it is only rounding.
    pub fn mapped(&self, map: View, row: usize, j: usize) -> f64 {
        let terms = || (0..map.ncols()).map(|i| map[(row, i)] * self.directions[(i, j)]);
        flush(terms().sum(), terms().map(f64::abs).sum())
    }
}
