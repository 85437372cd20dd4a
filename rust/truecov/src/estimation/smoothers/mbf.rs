//! Bierman's modified Bryson-Frazier smoother.
//!
//! The adjoint `a` and its covariance `A` say what later data add: the smoothed mean is `x⁺ + P⁺ a`,
//! and its covariance is `P⁺ - P⁺ A P⁺`.

use super::{Backward, Past, Precision};
use crate::estimation::mechanizations::{Fault, Outcome};
use crate::estimation::stepper::Stepper;
use crate::linalg::{
    Matrix, View, ViewMut, add_mul, add_mul_transposed, copy, copy_transposed, mul, mul_transposed,
    row_squares, sub_mul, sub_mul_transposed,
};

pub(super) struct Mbf {
    precision: Precision,
    /// `[A, a]`, and room for the next.
    adjoint: Matrix,
    product: Matrix,
    /// `(F (I - K H))'`, a factor at a time.
    map: Matrix,
    /// `P⁻ H'`, `H`, `H P⁻ H' + R`, `H'` times its inverse, and the innovations.
    seen: Matrix,
    h: Matrix,
    total: Matrix,
    weighted: Matrix,
    residuals: Matrix,
    /// The variance of the terms of `A`, and of those of the smoothed covariance.
    adjoint_terms: Vec<f64>,
    terms: Vec<f64>,
}

impl Mbf {
    pub fn new(n: usize, m: usize) -> Self {
        Self {
            precision: Precision::new(m),
            adjoint: Matrix::zeros(n, n + 1),
            product: Matrix::zeros(n, n + 1),
            map: Matrix::zeros(n, n),
            seen: Matrix::zeros(n, m),
            h: Matrix::zeros(m, n),
            total: Matrix::zeros(m, m),
            weighted: Matrix::zeros(n, m),
            residuals: Matrix::zeros(m, 1),
            adjoint_terms: vec![0.0; n],
            terms: vec![0.0; n],
        }
    }

    /// Takes the adjoint through `map`.
    fn pass_back(&mut self) {
        let n = self.adjoint_terms.len();
        row_squares(&mut self.adjoint_terms, &self.map, |j| self.adjoint[(j, j)]);
        mul(&mut self.product, &self.map, &self.adjoint);
        mul_transposed(self.adjoint.columns_mut(0, n), self.product.columns(0, n), &self.map);
        copy(self.adjoint.columns_mut(n, 1), self.product.columns(n, 1));
    }

    fn take_in_measurements(&mut self, past: &Past, step: usize, stepper: &Stepper) {
        let (measurements, predicted) = (stepper.measurements(), &past.result.predicted);
        let (rows, (n, count)) = (measurements.rows, measurements.rows.shape());
        let (mut seen, mut h) = (self.seen.columns_mut(0, count), self.h.rows_mut(0, count));
        let mut total = self.total.view_mut((0, 0), (count, count));
        copy_transposed(&mut h, rows);
        mul(&mut seen, predicted.cov.at(step), rows);
        mul(&mut total, &h, &seen);
        measurements
            .variances
            .iter()
            .enumerate()
            .for_each(|(i, variance)| total[(i, i)] += variance);
        mul(self.weighted.columns_mut(0, count), rows, self.precision.of((&total).into()));
        copy(self.residuals.rows_mut(0, count), View::from_slice(measurements.values, count, 1));
        sub_mul(self.residuals.rows_mut(0, count), &h, predicted.mean.at(step));

        self.map.as_mut_slice().fill(0.0);
        self.map.fill_diagonal(1.0);
        sub_mul_transposed(&mut self.map, self.weighted.columns(0, count), &seen);
        self.pass_back();
        let weighted = self.weighted.columns(0, count);
        add_mul_transposed(self.adjoint.columns_mut(0, n), weighted, rows);
        add_mul(self.adjoint.columns_mut(n, 1), weighted, self.residuals.rows(0, count));
    }
}

impl Backward for Mbf {
    fn step_back(
        &mut self,
        past: &Past,
        step: usize,
        stepper: &Stepper,
        mean: ViewMut,
        mut cov: ViewMut,
    ) -> Outcome {
        let (n, filtered) = (self.adjoint_terms.len(), past.result.filtered.cov.at(step));
        if !past.model.is_last(step) {
            copy_transposed(&mut self.map, stepper.transition().f);
            self.pass_back();
            mul(self.product.columns_mut(0, n), filtered, self.adjoint.columns(0, n));
            add_mul(mean, filtered, self.adjoint.columns(n, 1));
            sub_mul(&mut cov, self.product.columns(0, n), filtered);
            cov.fill_upper_triangle_with_lower_triangle();
            row_squares(&mut self.terms, filtered, |j| self.adjoint_terms[j]);
            past.check(step, (&cov).into(), |i| 2.0 * self.terms[i])?;
        }
        self.take_in_measurements(past, step, stepper);
        Ok(())
    }
}

impl Past<'_> {
    /// Checks smoothed variances that are differences of terms with these variances.
    fn check(&self, step: usize, cov: View, terms: impl Fn(usize) -> f64) -> Outcome {
        let (filtered, doubts) = (self.result.filtered.cov.at(step), self.doubts.entries(step));
        let is_sound = |i: usize| {
            // Smoothing shrinks the filter's rounding no less than it shrinks the covariance.
            let inherited = if doubts[i] > 0.0 { doubts[i] / filtered[(i, i)] } else { 0.0 };
            2.0 * f64::EPSILON * (filtered[(i, i)] + terms(i))
                <= (self.tolerance - inherited) * cov[(i, i)]
        };
        if (0..doubts.len()).all(is_sound) { Ok(()) } else { Err(Fault::Digits) }
    }
}
