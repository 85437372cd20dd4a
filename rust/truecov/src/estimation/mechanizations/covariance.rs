//! The conventional filters, which keep the covariance itself.

use super::{
    Fault, Mechanization, Method, Moments, Outcome, Rounding, Spread, Visit, advance_mean, prior,
};
use crate::Model;
use crate::estimation::stepper::{Measurements, Transition};
use crate::linalg::{
    Matrix, View, add_mul_transposed, copy, dot, mul, scale_columns, sub_mul_transposed,
    subtract_scaled,
};

pub(super) struct Covariance {
    is_joseph: bool,
    tolerance: f64,
    /// The covariance, the bound on its rounding, and the mean.
    memory: Matrix,
    rounding: Rounding,
    square: Matrix,
    noise: Matrix,
    /// `P h'`, the gain, `E h'`, and the gain again.
    vectors: Matrix,
}

impl Covariance {
    pub fn new(model: &Model, method: Method, tolerance: f64) -> Self {
        let (n, _, p) = model.sizes();
        let mut memory = prior(model).resize_horizontally(2 * n + 1, 0.0);
        memory.column_mut(2 * n).copy_from_slice(model.x0.entries(0));
        Self {
            is_joseph: method == Method::Joseph,
            tolerance,
            memory,
            rounding: Rounding::new(n),
            square: Matrix::zeros(n, n),
            noise: Matrix::zeros(n, p),
            vectors: Matrix::zeros(n, 4),
        }
    }

    fn update_one(&mut self, h: &[f64], value: f64, variance: f64) -> Outcome {
        let (n, row) = (h.len(), View::from_slice(h, h.len(), 1));
        let (mut p, mut rest) = self.memory.columns_range_pair_mut(..n, n..);
        let (mut bound, mut mean) = rest.columns_range_pair_mut(..n, n);
        Rounding::add(&mut bound, |i| p[(i, i)]);
        mul(self.vectors.columns_mut(0, 1), &p, row);
        mul(self.vectors.columns_mut(2, 1), &bound, row);
        let (seen, rest) = self.vectors.as_mut_slice().split_at_mut(n);
        let (gain, rest) = rest.split_at_mut(n);
        let (seen_bound, gain_again) = rest.split_at_mut(n);
        let (total, doubt) = (variance + dot(h, seen), dot(h, seen_bound));
        if doubt > self.tolerance * total || !total.is_finite() {
            return Err(Fault::Digits);
        }
        let weight = total.recip();
        gain.iter_mut().zip(&*seen).for_each(|(gain, seen)| *gain = seen * weight);
        let residual = value - dot(h, mean.as_slice());
        subtract_scaled(mean.as_mut_slice(), gain, -residual);

        if self.is_joseph {
            self.square.fill_with_identity();
            sub_mul_transposed(&mut self.square, View::from_slice(gain, n, 1), row);
            // The rounding of the gain matters only to second order.
            let floor = &mut *seen_bound;
            floor.iter_mut().enumerate().for_each(|(i, f)| *f = 4.0 * f64::EPSILON * p[(i, i)]);
            self.rounding.map(&mut p, &mut bound, (&self.square).into());
            Rounding::add(&mut bound, |i| floor[i]);
            seen.iter_mut().zip(&*gain).for_each(|(to, gain)| *to = gain * variance.sqrt());
            add_mul_transposed(p, self.vectors.columns(0, 1), self.vectors.columns(0, 1));
        } else {
            // `(I - k h) E (I - k h)' = E - k m' - m k'`
            subtract_scaled(seen_bound, gain, 0.5 * doubt);
            gain_again.copy_from_slice(gain);
            seen.iter_mut().for_each(|seen| *seen *= weight.sqrt());
            sub_mul_transposed(&mut bound, self.vectors.columns(1, 2), self.vectors.columns(2, 2));
            Rounding::add(&mut bound, |i| p[(i, i)]);
            sub_mul_transposed(p, self.vectors.columns(0, 1), self.vectors.columns(0, 1));
        }
        Ok(())
    }
}

impl Mechanization for Covariance {
    fn memory(&mut self, visit: Visit) {
        visit(self.memory.as_mut_slice());
    }

    fn update(&mut self, measurements: Measurements) -> Outcome {
        measurements.each().try_for_each(|(h, value, variance)| self.update_one(h, value, variance))
    }

    fn predict(&mut self, transition: Transition) -> Outcome {
        let n = self.memory.nrows();
        let (mut p, mut rest) = self.memory.columns_range_pair_mut(..n, n..);
        let (mut bound, mut mean) = rest.columns_range_pair_mut(..n, n);
        advance_mean(mean.as_mut_slice(), &mut self.vectors.as_mut_slice()[..n], transition);
        self.rounding.map(&mut p, &mut bound, transition.f.into());
        let mut noise = self.noise.columns_mut(0, transition.noise.ncols());
        scale_columns(&mut noise, transition.noise, |j| transition.variances[j].sqrt());
        add_mul_transposed(p, &noise, &noise);
        Ok(())
    }

    fn moments(&mut self) -> Outcome<Moments<'_>> {
        let n = self.memory.nrows();
        Rounding::check(self.memory.columns(0, n), self.memory.columns(n, n), self.tolerance)?;
        copy(&mut self.square, self.memory.columns(0, n));
        let (mean, undetermined) =
            (&self.memory.as_slice()[2 * n * n..], self.memory.columns(0, 0));
        Ok(Moments { mean, spread: Spread::Covariance(&self.square), undetermined, start: None })
    }

    fn rounding(&self) -> Option<View<'_>> {
        Some(self.memory.columns(self.memory.nrows(), self.memory.nrows()))
    }
}
