//! Potter's and Carlson's filters, which keep a square root of the covariance.
//!
//! The time update leaves the root lower triangular. Carlson's update keeps it so.

use super::{Fault, Mechanization, Method, Moments, Outcome, Spread, Visit, advance_mean};
use crate::Model;
use crate::estimation::stepper::{Measurements, Transition};
use crate::linalg::{Householder, Matrix, copy, dot, mul, scale_columns, subtract_scaled};
use crate::model::initial_root;

/// A measurement that divides a variance by more than this leaves its root under six digits.
const MOST_REDUCTION: f64 = 1e20;

pub(super) struct Root {
    is_carlson: bool,
    /// The root, and the mean.
    memory: Matrix,
    householder: Householder,
    array: Matrix,
    seen: Vec<f64>,
    gain: Vec<f64>,
}

impl Root {
    pub fn new(model: &Model, method: Method) -> Self {
        let (n, _, p) = model.sizes();
        let (mut memory, mut householder) = (initial_root(model), Householder::new(n + p + 1));
        memory.resize_horizontally_mut(n + 1, 0.0);
        householder.lq(&mut memory);
        memory.column_mut(n).copy_from_slice(model.x0.entries(0));
        let (array, seen, gain) = (Matrix::zeros(n, n + p), vec![0.0; n], vec![0.0; n]);
        Self { is_carlson: method == Method::Carlson, memory, householder, array, seen, gain }
    }
}

impl Mechanization for Root {
    fn memory(&mut self, visit: Visit) {
        visit(self.memory.as_mut_slice());
    }

    fn update(&mut self, measurements: Measurements) -> Outcome {
        let (n, seen, gain) = (self.seen.len(), &mut self.seen, &mut self.gain);
        let (root, mean) = self.memory.as_mut_slice().split_at_mut(n * n);
        for (h, value, variance) in measurements.each() {
            seen.iter_mut().zip(root.chunks_exact(n)).for_each(|(to, column)| *to = dot(h, column));
            gain.fill(0.0);
            let mut total = variance;
            for (column, &seen) in root.chunks_exact_mut(n).zip(&*seen).rev() {
                let before = total;
                total += seen * seen;
                if self.is_carlson {
                    let kept = (before / total).sqrt();
                    let pull = seen / before * kept;
                    for (entry, gain) in column.iter_mut().zip(&mut *gain) {
                        (*entry, *gain) = (kept * *entry - pull * *gain, *gain + seen * *entry);
                    }
                } else {
                    subtract_scaled(gain, column, -seen);
                }
            }
            if total > MOST_REDUCTION * variance {
                return Err(Fault::Digits);
            }
            if !self.is_carlson {
                let share = (total + total.sqrt() * variance.sqrt()).recip();
                let columns = root.chunks_exact_mut(n).zip(&*seen);
                columns.for_each(|(column, seen)| subtract_scaled(column, gain, share * seen));
            }
            subtract_scaled(mean, gain, (dot(h, mean) - value) / total);
        }
        Ok(())
    }

    fn predict(&mut self, transition: Transition) -> Outcome {
        let (n, count) = transition.noise.shape();
        advance_mean(&mut self.memory.as_mut_slice()[n * n..], &mut self.gain, transition);
        mul(self.array.columns_mut(0, n), transition.f, self.memory.columns(0, n));
        let sigma = |j: usize| transition.variances[j].sqrt();
        scale_columns(self.array.columns_mut(n, count), transition.noise, sigma);
        self.householder.lq(self.array.columns_mut(0, n + count));
        copy(self.memory.columns_mut(0, n), self.array.columns(0, n));
        Ok(())
    }

    fn moments(&mut self) -> Outcome<Moments<'_>> {
        let (n, memory) = (self.seen.len(), &self.memory);
        let (spread, undetermined) = (Spread::Root(memory.columns(0, n)), memory.columns(0, 0));
        Ok(Moments { mean: &memory.as_slice()[n * n..], spread, undetermined, start: None })
    }
}
