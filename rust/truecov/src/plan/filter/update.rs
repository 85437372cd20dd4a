//! The measurement update, by each rule for the gain.

use super::FilterPlanner;
use crate::linalg::{View, mul, sub_mul, sub_mul_transposed};
use crate::plan::Rule;

impl FilterPlanner<'_> {
    pub(super) fn update_state(&mut self, step: usize) {
        let ((n, m, _), count) = (self.model.sizes(), self.noise.sensors.len());
        match &self.rule {
            Rule::Kalman => return self.array.project(&mut self.state),
            Rule::Schmidt(considered) => {
                self.array.project(&mut self.state);
                for &state in considered {
                    self.state.values.fill_row(state, 0.0);
                    let mut row = self.state.values.view_mut((state, 0), (1, n));
                    row.copy_from(&self.prediction.basis.row(state));
                }
                self.state.trust_undetermined_entries(&self.array.undetermined);
            }
            Rule::Fixed { gain, .. } => {
                for (column, &sensor) in self.noise.sensors.iter().enumerate() {
                    (0..n).for_each(|i| self.gain[(i, column)] = gain.row(step, i)[sensor]);
                }
                let gain = self.gain.columns(0, count);
                self.square.fill_with_identity();
                sub_mul(&mut self.square, gain, self.h.rows(0, count));
                self.next.assign_product(
                    (&self.square).into(),
                    &self.state,
                    &self.array.undetermined,
                );
                sub_mul(
                    self.next.values.columns_mut(n, m),
                    gain,
                    self.noise.measurement.rows(0, count),
                );
                std::mem::swap(&mut self.state, &mut self.next);
            }
        }
        self.state.measure(0, &self.array.weights);
    }

    /// Only the Kalman gain leaves an error that is orthogonal to the innovations. With any other,
    /// the next state loses just what the filter takes of them.
    pub(super) fn take_innovations_by_gain(&mut self, noise_gain: View) {
        let count = self.innovation.len;
        if !noise_gain.is_empty() {
            mul(self.gain.columns_mut(0, count), noise_gain, self.mixture.columns(0, count));
            sub_mul_transposed(
                &mut self.next.values,
                self.gain.columns(0, count),
                self.array.pivots(),
            );
            self.next.flush_undetermined_entries(&self.array.undetermined);
        }
        self.array.clear();
    }
}
