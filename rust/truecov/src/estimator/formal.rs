//! The covariance that the estimator reports at one stage.

use crate::linalg::{Stack, View, ViewMut, square};
use crate::{Error, Model, Result};

/// An undetermined state has an infinite variance, and NaN for its covariances.
pub(crate) struct Formal {
    pub covariance: Stack,
}

impl Formal {
    pub(super) fn allocate(model: &Model) -> Result<Self> {
        let n = model.sizes().0;
        Ok(Self { covariance: Stack::zeros(model.steps(), n, n)? })
    }

    pub(super) fn set(
        &mut self,
        model: &Model,
        step: usize,
        root: View,
        is_undetermined: impl Fn(usize) -> bool,
    ) -> Result<()> {
        let mut covariance = self.covariance.at_mut(step);
        square(&mut covariance, root);
        for state in 0..root.nrows() {
            if is_undetermined(state) {
                blank(&mut covariance, state);
                covariance[(state, state)] = f64::INFINITY;
            } else if !covariance[(state, state)].is_finite() {
                return Err(overflow("the formal covariance", model, step, state));
            }
        }
        Ok(())
    }

    pub fn variance(&self, step: usize, state: usize) -> f64 {
        self.covariance.at(step)[(state, state)]
    }

    /// Blanks the true figures of undetermined states, and checks that the others are finite.
    pub fn screen(
        &self,
        model: &Model,
        step: usize,
        mut covariance: ViewMut,
        bias: &mut [f64],
    ) -> Result<()> {
        for (state, bias) in bias.iter_mut().enumerate() {
            if self.variance(step, state).is_infinite() {
                blank(&mut covariance, state);
                *bias = f64::NAN;
            } else if !(covariance[(state, state)] + *bias * *bias).is_finite() {
                return Err(overflow("the true error", model, step, state));
            }
        }
        Ok(())
    }
}

fn blank(covariance: &mut ViewMut, state: usize) {
    covariance.fill_row(state, f64::NAN);
    covariance.fill_column(state, f64::NAN);
}

pub(super) fn overflow(quantity: &'static str, model: &Model, step: usize, state: usize) -> Error {
    Error::Overflow { quantity, state: model.states()[state].clone(), step }
}
