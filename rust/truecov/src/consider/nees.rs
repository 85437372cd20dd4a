//! The expected normalized error squared, `trace(formal⁻¹ mse)`, per degree of freedom.
//!
//! A combination of which the estimator is certain is no degree of freedom. If it is wrong all the
//! same, the result is infinite.

use crate::linalg::{Matrix, View, copy, dot, mul, row_squares, uniform};
use crate::stages::{Claim, Whitening, forgiven, magnitude, per_freedom};

/// One step of a stage.
pub(super) struct Errors<'a> {
    pub claim: Claim<'a>,
    /// The mean of the true error, and then a root of its covariance.
    pub factor: View<'a>,
    pub true_cov: &'a Matrix,
}

pub(super) struct Nees {
    whitening: Whitening,
    factor_columns: usize,
    /// The factor of the errors that count, and of their combinations. Most runs never need them.
    factors: Option<[Matrix; 2]>,
    squares: Vec<f64>,
}

impl Nees {
    pub fn new(size: usize, root_columns: usize, factor_columns: usize) -> Self {
        let whitening = Whitening::new(size, root_columns);
        Self { whitening, factor_columns, factors: None, squares: vec![0.0; size] }
    }

    /// With the degrees of freedom.
    pub fn of(&mut self, errors: &Errors) -> (f64, f64) {
        if !errors.claim.variances.iter().any(|variance| variance.is_finite()) {
            return (f64::NAN, 0.0);
        }
        let size = self.squares.len() as f64;
        self.by_covariances(errors).map_or_else(|| self.by_roots(errors), |sum| (sum / size, size))
    }

    fn by_covariances(&mut self, Errors { claim, factor, true_cov }: &Errors) -> Option<f64> {
        if !(0..self.squares.len()).all(|i| claim.is_resolved(i)) {
            return None;
        }
        if let [variance] = claim.variances {
            return Some((true_cov[0] + factor[(0, 0)].powi(2)) / variance);
        }
        let ((precision, _), mean) = (self.whitening.precision(claim)?, factor.column(0));
        let biased = precision.column_iter().zip(&mean).filter(|own| *own.1 != 0.0);
        let of_mean: f64 = biased.map(|(own, x)| dot(own.as_slice(), mean.as_slice()) * x).sum();
        Some(of_mean + dot(precision.as_slice(), true_cov.as_slice()))
    }

    fn by_roots(&mut self, errors: &Errors) -> (f64, f64) {
        let (claim, size, columns) = (&errors.claim, self.squares.len(), errors.factor.ncols());
        let [factor, combined] = (self.factors)
            .get_or_insert_with(|| [(); 2].map(|()| Matrix::zeros(size, self.factor_columns)));
        let mut factor = factor.columns_mut(0, columns);
        copy(&mut factor, errors.factor);
        (0..size)
            .filter(|&i| !claim.variances[i].is_finite())
            .for_each(|i| factor.fill_row(i, 0.0));
        let (combinations, variances) = self.whitening.combinations(claim);
        mul(combined.columns_mut(0, columns), combinations, &factor);
        row_squares(&mut self.squares, combined.columns(0, columns), uniform(1.0));

        let allowed = |i: usize| {
            let mean_square = errors.true_cov[(i, i)] + factor[(i, 0)].powi(2);
            forgiven(claim.variances[i], mean_square, claim.rounding_scales[i])
        };
        let (mut sum, mut freedom) = (0.0, 0.0);
        for (pivot, (&square, &variance)) in self.squares.iter().zip(variances).enumerate() {
            if variance > 0.0 {
                (sum, freedom) = (sum + square / variance, freedom + 1.0);
            } else if square.sqrt() > magnitude(combinations, pivot, allowed) {
                return (f64::INFINITY, freedom);
            }
        }
        (per_freedom(sum, freedom), freedom)
    }
}
