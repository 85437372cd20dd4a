//! Fraser and Potter's smoother: a backward information filter, blended with the forward one.
//!
//! The information vector is kept about the forward estimate, so a large state costs it no digits.

use super::{Backward, Past, Precision};
use crate::estimation::forms::{Fault, Outcome, Rounding};
use crate::estimation::stepper::Stepper;
use crate::linalg::{Inverse, Matrix, ViewMut, add_mul, dot, mul, row_squares, scale_columns};

pub(super) struct TwoFilter {
    precision: Precision,
    inverse: Inverse,
    rounding: Rounding,
    /// What later data say of the state less its predicted estimate, and the bound on its rounding.
    information: Matrix,
    vector: Matrix,
    bound: Matrix,
    noise: Matrix,
    terms: Vec<f64>,
}

impl TwoFilter {
    pub fn new(n: usize, p: usize) -> Self {
        Self {
            precision: Precision::new(p),
            inverse: Inverse::new(n),
            rounding: Rounding::new(n),
            information: Matrix::zeros(n, n),
            vector: Matrix::zeros(n, 1),
            bound: Matrix::zeros(n, n),
            noise: Matrix::zeros(n, p),
            terms: vec![0.0; n],
        }
    }

    /// Back through the noise and `F`, by Woodbury's identity in the form of a sum of two squares.
    fn predict_back(&mut self, stepper: &Stepper) {
        let transition = stepper.transition();
        let count = transition.noise.ncols();
        let mut noise = self.noise.columns_mut(0, count);
        scale_columns(&mut noise, transition.noise, |j| transition.variances[j].sqrt());
        let seen = &self.information * &noise;
        let total = noise.tr_mul(&seen) + Matrix::identity(count, count);
        let gain = transition.f.tr_mul(&(seen * self.precision.of((&total).into())));
        let map = transition.f.transpose() - &gain * noise.transpose();
        let (mut information, mut bound) =
            ((&mut self.information).into(), (&mut self.bound).into());
        self.rounding.map(&mut information, &mut bound, (&map).into());
        self.information += &gain * gain.transpose();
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
        let (n, filtered) = (self.terms.len(), &past.result.filtered);
        if !past.model.is_last(step) {
            self.predict_back(stepper);
            let before = filtered.cov.at(step);
            let sigmas: Vec<f64> = (0..n).map(|i| before[(i, i)].sqrt().max(1e-150)).collect();
            let blend = Matrix::identity(n, n) + before * &self.information;
            mul(&mut cov, self.inverse.of((&blend).into(), &sigmas).ok_or(Fault::Digits)?, before);
            cov.fill_upper_triangle_with_lower_triangle();
            add_mul(&mut mean, &cov, &self.vector);
            let doubt = |j| self.information[(j, j)] + self.bound[(j, j)] / f64::EPSILON;
            row_squares(&mut self.terms, &cov, doubt);
            past.check(step, (&cov).into(), |i| self.terms[i])?;
        }
        let predicted = past.result.predicted.mean.at(step);
        self.vector += &self.information * (filtered.mean.at(step) - predicted);
        for (h, value, variance) in stepper.measurements().each() {
            let residual = value - dot(h, past.result.predicted.mean.entries(step));
            let h = Matrix::from_column_slice(n, 1, h);
            self.vector += &h * (residual / variance);
            self.information += &h * h.transpose() / variance;
        }
        Ok(())
    }
}
