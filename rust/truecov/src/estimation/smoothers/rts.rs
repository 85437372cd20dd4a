//! Rauch, Tung and Striebel's smoother, with the gain `C = P⁺ F' (next P⁻)⁻¹`.

use super::{Backward, Past, Precision};
use crate::estimation::forms::{Outcome, Rounding};
use crate::estimation::stepper::Stepper;
use crate::linalg::{Matrix, ViewMut, add, add_mul, copy, mul, mul_transposed};

pub(super) struct Rts {
    precision: Precision,
    rounding: Rounding,
    /// The next smoothed estimate less the next predicted one, and the bound on its rounding.
    mean: Matrix,
    cov: Matrix,
    bound: Matrix,
    product: Matrix,
    gain: Matrix,
}

impl Rts {
    pub fn new(n: usize) -> Self {
        let [cov, bound, product, gain] = [(); 4].map(|()| Matrix::zeros(n, n));
        let (precision, rounding) = (Precision::new(n), Rounding::new(n));
        Self { precision, rounding, mean: Matrix::zeros(n, 1), cov, bound, product, gain }
    }
}

impl Backward for Rts {
    fn step_back(
        &mut self,
        past: &Past,
        step: usize,
        stepper: &Stepper,
        mut mean: ViewMut,
        mut cov: ViewMut,
    ) -> Outcome {
        let (predicted, mut bound) = (&past.result.predicted, ViewMut::from(&mut self.bound));
        if !past.model.is_last(step) {
            let next = predicted.cov.at(step + 1);
            mul_transposed(&mut self.product, &cov, stepper.transition().f);
            mul(&mut self.gain, &self.product, self.precision.of(next));
            add_mul(&mut mean, &self.gain, &self.mean);
            Rounding::add(&mut bound, |i| 2.0 * next[(i, i)]);
            self.rounding.map(&mut (&mut self.cov).into(), &mut bound, (&self.gain).into());
            add(&mut cov, &self.cov);
            past.check(step, (&cov).into(), |i| self.bound[(i, i)] / f64::EPSILON)?;
        }
        copy(&mut self.mean, &mean);
        self.mean -= predicted.mean.at(step);
        copy(&mut self.cov, &cov);
        self.cov -= predicted.cov.at(step);
        Ok(())
    }
}
