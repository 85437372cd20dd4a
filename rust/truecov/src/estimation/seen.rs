//! The innovations of one update, the gate on them, and their likelihood.

use super::likelihood::{Likelihood, by_covariance};
use super::mechanizations::{Fault, Moments, Outcome, Spread, flushed};
use super::result::blank;
use super::stepper::Stepper;
use crate::linalg::{Matrix, View, add, copy, mul, mul_transposed, scale_columns, square, sub_mul};
use crate::plan::FormalCovariance;

pub(super) struct Seen {
    /// The measurements. Those that fail the gate become NaN.
    pub y: Vec<f64>,
    pub used: Vec<bool>,
    pub mean: Matrix,
    pub cov: Matrix,
    root: Matrix,
    undetermined: Matrix,
    /// Copies for the likelihood to work on.
    values: Matrix,
    scratch: Matrix,
    likelihood: Likelihood,
}

impl Seen {
    pub fn new(n: usize, m: usize) -> Self {
        Self {
            y: vec![f64::NAN; m],
            used: vec![false; m],
            mean: Matrix::zeros(m, 1),
            cov: Matrix::zeros(m, m),
            root: Matrix::zeros(m, n + m),
            undetermined: Matrix::zeros(m, n),
            values: Matrix::zeros(m, 1),
            scratch: Matrix::zeros(m, m),
            likelihood: Likelihood::new(m, n + m, n, 1),
        }
    }

    /// Compares `y` with its prediction, selects what passes, and returns the log of its density.
    pub fn compare(&mut self, before: Moments, stepper: &mut Stepper, gate: f64) -> Outcome<f64> {
        let (h, (m, n), count) =
            (&stepper.h.matrix, stepper.h.matrix.shape(), before.undetermined.ncols());
        for ((to, y), d) in self.mean.iter_mut().zip(&self.y).zip(&stepper.d.matrix) {
            *to = y - d;
        }
        sub_mul(&mut self.mean, h, View::from_slice(before.mean, n, 1));
        let mut seen = self.root.columns_mut(0, n);
        match before.spread {
            Spread::Root(root) => {
                mul(&mut seen, h, root);
                square(&mut self.cov, &seen);
            }
            Spread::Covariance(covariance) => {
                mul(&mut seen, h, covariance);
                mul_transposed(&mut self.cov, &seen, h);
            }
        }
        add(&mut self.cov, &stepper.r.matrix);
        self.cov.fill_upper_triangle_with_lower_triangle();
        copy(&mut self.scratch, &self.cov);
        copy(&mut self.values, &self.mean);
        for sensor in 0..m {
            for (j, direction) in before.undetermined.column_iter().enumerate() {
                self.undetermined[(sensor, j)] = flushed(h.row(sensor).iter().zip(&direction));
            }
            let is_missing = self.y[sensor].is_nan();
            if is_missing || (0..count).any(|j| self.undetermined[(sensor, j)] != 0.0) {
                let variance = if is_missing { f64::NAN } else { f64::INFINITY };
                blank(&mut (&mut self.mean).into(), &mut (&mut self.cov).into(), sensor, variance);
            }
            let is_outlier = self.mean[sensor].abs() > gate * self.cov[(sensor, sensor)].sqrt();
            self.used[sensor] = !is_missing && !is_outlier;
            if !self.used[sensor] {
                (self.y[sensor], self.values[sensor]) = (f64::NAN, 0.0);
                self.root.fill_row(sensor, 0.0);
                self.undetermined.fill_row(sensor, 0.0);
            }
        }
        stepper.select(&self.y);

        if let Spread::Covariance(_) = before.spread {
            let density = by_covariance(&mut self.scratch, self.values.as_mut_slice(), &self.used);
            return density.ok_or(Fault::Digits);
        }
        let variances = stepper.measurements().variances;
        let sigma = |j| variances.get(j).map_or(0.0, |variance: &f64| variance.sqrt());
        scale_columns(self.root.columns_mut(n, m), &stepper.mix, sigma);
        let formal = FormalCovariance {
            root: (&self.root).into(),
            undetermined: self.undetermined.columns(0, count),
        };
        let mut sum = [0.0];
        self.likelihood.add(formal, (&self.values).into(), variances.contains(&0.0), &mut sum);
        Ok(sum[0])
    }
}
