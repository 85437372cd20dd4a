//! A running bound on the rounding in a covariance.
//!
//! An error in a covariance passes through the same maps as the covariance does. So a matrix `E`
//! with `-E <= error <= E` can be carried along, and tells without any threshold on conditioning
//! when the digits are gone.

use super::{Fault, Outcome};
use crate::linalg::{Matrix, View, ViewMut, mul, mul_transposed, row_squares};

#[derive(Clone)]
pub(crate) struct Rounding {
    product: Matrix,
    terms: Vec<f64>,
}

impl Rounding {
    pub fn new(size: usize) -> Self {
        Self { product: Matrix::zeros(size, size), terms: vec![0.0; size] }
    }

    /// Adds the rounding of sums whose terms have these variances.
    #[inline]
    pub fn add(bound: &mut ViewMut, variance: impl Fn(usize) -> f64) {
        (0..bound.nrows()).for_each(|i| bound[(i, i)] += 2.0 * f64::EPSILON * variance(i).abs());
    }

    /// `covariance = map * covariance * map'`, and the same for its `bound`.
    pub fn map<'a>(&mut self, covariance: &mut ViewMut<'a>, bound: &mut ViewMut<'a>, map: View) {
        row_squares(&mut self.terms, map, |j| covariance[(j, j)]);
        for matrix in [&mut *covariance, &mut *bound] {
            mul(&mut self.product, map, &*matrix);
            mul_transposed(matrix, &self.product, map);
        }
        Self::add(bound, |i| self.terms[i]);
        for j in 1..covariance.ncols() {
            (0..j).for_each(|i| covariance[(i, j)] = covariance[(j, i)]);
        }
    }

    #[inline]
    pub fn check(covariance: View, bound: View, tolerance: f64) -> Outcome {
        let is_sound = |i| bound[(i, i)] <= tolerance * covariance[(i, i)];
        if (0..bound.nrows()).all(is_sound) { Ok(()) } else { Err(Fault::Digits) }
    }
}
