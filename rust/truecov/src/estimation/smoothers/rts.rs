//! Rauch, Tung and Striebel's smoother, with the gain `C = P⁺ F' (next P⁻)⁻¹`.

use super::{Backward, Past, Precision};
use crate::estimation::mechanizations::Outcome;
use crate::estimation::stepper::Stepper;
use crate::linalg::{Matrix, ViewMut, add_mul, add_mul_transposed, copy, mul, mul_transposed};

pub(super) struct Rts {
    precision: Precision,
    /// The next smoothed estimate less the next predicted one.
    mean: Matrix,
    cov: Matrix,
    product: Matrix,
    gain: Matrix,
}

impl Rts {
    pub fn new(n: usize) -> Self {
        let [cov, product, gain] = [(); 3].map(|()| Matrix::zeros(n, n));
        Self { precision: Precision::new(n), mean: Matrix::zeros(n, 1), cov, product, gain }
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
        let predicted = &past.result.predicted;
        if !past.model.is_last(step) {
            // Through the root of the inverse, the gain loses only half as many digits.
            let root = self.precision.root_of(predicted.cov.at(step + 1));
            mul_transposed(&mut self.gain, &cov, stepper.transition().f);
            mul(&mut self.product, &self.gain, root);
            mul_transposed(&mut self.gain, &self.product, root);
            add_mul(&mut mean, &self.gain, &self.mean);
            mul(&mut self.product, &self.gain, &self.cov);
            add_mul_transposed(&mut cov, &self.product, &self.gain);
            cov.fill_upper_triangle_with_lower_triangle();
        }
        copy(&mut self.mean, &mean);
        self.mean -= predicted.mean.at(step);
        copy(&mut self.cov, &cov);
        self.cov -= predicted.cov.at(step);
        Ok(())
    }
}
