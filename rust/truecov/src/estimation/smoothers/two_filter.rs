//! Fraser and Potter's smoother: a backward information filter, blended with the forward one.
//!
//! The information vector is kept about the forward estimate, so a large state costs it no digits.

use super::{Backward, Past, Precision};
use crate::estimation::mechanizations::{Fault, Outcome};
use crate::estimation::stepper::{Stepper, Transition};
use crate::linalg::{Inverse, Matrix, ViewMut, add_mul, dot, mul};

pub(super) struct TwoFilter {
    precision: Precision,
    inverse: Inverse,
    /// What later data say of the state less its predicted estimate.
    information: Matrix,
    vector: Matrix,
}

impl TwoFilter {
    pub fn new(n: usize, p: usize) -> Self {
        let (information, vector) = (Matrix::zeros(n, n), Matrix::zeros(n, 1));
        Self { precision: Precision::new(p), inverse: Inverse::new(n), information, vector }
    }

    /// Back through the noise and `F`, by Woodbury's identity in the form of a sum of two squares.
    fn predict_back(&mut self, Transition { f, noise, variances, .. }: Transition) {
        let noise = noise.map_with_location(|_, j, entry| entry * variances[j].sqrt());
        let seen = &self.information * &noise;
        let total = noise.tr_mul(&seen) + Matrix::identity(variances.len(), variances.len());
        let gain = f.tr_mul(&(seen * self.precision.of((&total).into())));
        let map = f.transpose() - &gain * noise.transpose();
        self.information = &map * &self.information * map.transpose() + &gain * gain.transpose();
        self.vector = map * &self.vector;
    }
}

impl Backward for TwoFilter {
    fn step_back(
        &mut self,
        past: &Past,
        step: usize,
        stepper: &Stepper,
        mut mean: ViewMut,
        mut cov: ViewMut,
    ) -> Outcome {
        let (n, filtered, predicted) =
            (mean.nrows(), &past.result.filtered, &past.result.predicted);
        if !past.model.is_last(step) {
            self.predict_back(stepper.transition());
            let before = filtered.cov.at(step);
            let sigmas: Vec<f64> = (0..n).map(|i| before[(i, i)].sqrt().max(1e-150)).collect();
            let blend = Matrix::identity(n, n) + before * &self.information;
            mul(&mut cov, self.inverse.of((&blend).into(), &sigmas).ok_or(Fault::Digits)?, before);
            cov.fill_upper_triangle_with_lower_triangle();
            add_mul(&mut mean, &cov, &self.vector);
        }
        self.vector += &self.information * (filtered.mean.at(step) - predicted.mean.at(step));
        for (h, value, variance) in stepper.measurements().each() {
            let residual = value - dot(h, predicted.mean.entries(step));
            let h = Matrix::from_column_slice(n, 1, h);
            self.vector += &h * (residual / variance);
            self.information += &h * h.transpose() / variance;
        }
        Ok(())
    }
}
