//! Cholesky factorization of a semidefinite matrix, as `P[order, order] = L D L'`.
//!
//! `L` is unit lower triangular, so it stays invertible where `D` has zeros. Each decision is
//! relative to the element's own variance, which makes the result independent of units.

use super::{Matrix, View, ViewMut};

/// How far six typed digits can move an eigenvalue of a correlation matrix of this size.
pub(crate) fn typing_error(size: usize) -> f64 {
    1.5e-5 * (size as f64).sqrt()
}

/// The order in which elements are eliminated.
#[derive(Clone, Copy, Debug)]
pub enum Pivoting {
    /// The element with most of its variance left goes next, but the `leading` ones go first.
    Largest {
        /// How many elements, from the first on, are eliminated before any other.
        leading: usize,
    },
    /// From the last element to the first, which makes the factor upper triangular.
    Backward,
}

/// A factorization, which also is the scratch for the next one.
#[derive(Clone, Debug)]
pub struct Cholesky {
    size: usize,
    lower: Matrix,
    variances: Vec<f64>,
    order: Vec<usize>,
    original: Vec<f64>,
    /// The variance of the terms that have been taken from each element, had none cancelled.
    taken: Vec<f64>,
}

impl Cholesky {
    /// Room for matrices of up to `capacity` rows.
    pub fn new(capacity: usize) -> Self {
        Self {
            size: 0,
            lower: Matrix::zeros(capacity, capacity),
            variances: vec![0.0; capacity],
            order: vec![0; capacity],
            original: vec![0.0; capacity],
            taken: vec![0.0; capacity],
        }
    }

    /// Factors the symmetric part of the matrix with these entries.
    ///
    /// The input must be semidefinite to about six digits, and the factors then match it to as many.
    pub fn factor(&mut self, size: usize, pivoting: Pivoting, entry: impl Fn(usize, usize) -> f64) {
        self.size = size;
        for j in 0..size {
            (self.order[j], self.original[j]) = (j, entry(j, j));
            for i in j..size {
                let value = 0.5 * entry(i, j) + 0.5 * entry(j, i);
                (self.lower[(i, j)], self.lower[(j, i)]) = (value, value);
            }
        }
        self.taken.fill(0.0);
        for j in 0..size {
            let pivot = match pivoting {
                Pivoting::Largest { leading } if j < leading => self.least_explained(j, leading),
                Pivoting::Largest { .. } => self.least_explained(j, size),
                Pivoting::Backward => j.max(size - 1 - j),
            };
            if pivot != j {
                self.lower.swap_rows(j, pivot);
                self.lower.swap_columns(j, pivot);
                self.order.swap(j, pivot);
            }
            // A small pivot before this one has magnified the rounding of the entries.
            let (original, taken) = (self.original[self.order[j]], self.taken[self.order[j]]);
            let rounding = 4.0 * f64::EPSILON * (size as f64 * original).max(taken);
            let is_positive = original > 0.0 && self.lower[(j, j)] > rounding;
            self.eliminate(j, if is_positive { self.lower[(j, j)] } else { 0.0 });
            for i in j + 1..size {
                let factor = self.lower[(i, j)];
                if factor != 0.0 {
                    self.taken[self.order[i]] += factor * (original + taken) * factor;
                }
            }
        }
    }

    /// Adds `a a'` to the factored matrix, from the entries of `a`, without ever forming the sum.
    /// This is the update of Fletcher and Powell, "On the Modification of LDL' Factorizations".
    pub fn add_square(&mut self, entry: impl Fn(usize) -> f64) {
        // The two lists are free until the next factorization.
        let (size, left, terms, mut weight) = (self.size, &mut self.original, &mut self.taken, 1.0);
        for (i, &element) in self.order[..size].iter().enumerate() {
            (left[i], terms[i]) = (entry(element), entry(element).abs());
        }
        for j in 0..size {
            let (own, before) = (left[j], self.variances[j]);
            let after = before + weight * own * own;
            if own.abs() <= 8.0 * f64::EPSILON * terms[j] || after == 0.0 {
                continue;
            }
            let (kept, gain) = (before / after, weight * own / after);
            for i in j + 1..size {
                let factor = self.lower[(i, j)];
                self.lower[(i, j)] = kept * factor + gain * left[i];
                (left[i], terms[i]) = (left[i] - own * factor, terms[i] + (own * factor).abs());
            }
            (self.variances[j], weight) = (after, weight * kept);
        }
    }

    fn share_left(&self, j: usize) -> f64 {
        let original = self.original[self.order[j]];
        if original > 0.0 { self.lower[(j, j)] / original } else { 0.0 }
    }

    fn least_explained(&self, start: usize, end: usize) -> usize {
        (start..end).fold(
            start,
            |best, j| if self.share_left(j) > self.share_left(best) { j } else { best },
        )
    }

    fn eliminate(&mut self, j: usize, variance: f64) {
        let (size, lower) = (self.size, &mut self.lower);
        self.variances[j] = variance;
        lower[(j, j)] = 1.0;
        for i in j + 1..size {
            let (covariance, left) = (lower[(i, j)], lower[(i, i)].max(0.0));
            lower[(j, i)] = 0.0;
            lower[(i, j)] = if variance == 0.0 || covariance == 0.0 {
                0.0
            } else {
                // Only a pivot that is itself typing error can reach this limit.
                let slack = typing_error(size) * self.original[self.order[i]];
                let limit = (left + slack).sqrt() * variance.sqrt();
                covariance.abs().min(limit).copysign(covariance) / variance
            };
        }
        for column in j + 1..size {
            let covariance = lower[(column, j)] * variance;
            if covariance != 0.0 {
                for i in j + 1..size {
                    lower[(i, column)] -= lower[(i, j)] * covariance;
                }
            }
        }
    }

    /// `L`, with rows and columns in the order of elimination.
    pub fn lower(&self) -> View<'_> {
        self.lower.view((0, 0), (self.size, self.size))
    }

    /// The diagonal of `D`.
    pub fn variances(&self) -> &[f64] {
        &self.variances[..self.size]
    }

    /// The elements, in the order of elimination.
    pub fn order(&self) -> &[usize] {
        &self.order[..self.size]
    }

    /// Writes `L` with its rows in their first order, so that `P = L D L'`.
    pub fn unit_root<'a>(&self, root: impl Into<ViewMut<'a>>) {
        let mut root = root.into();
        for (i, &row) in self.order().iter().enumerate() {
            (0..self.size).for_each(|j| root[(row, j)] = self.lower[(i, j)]);
        }
    }

    /// Writes `A` with `A A' = P` into the first columns of `root`, and zeros into the rest.
    /// Returns the rank, which is how many columns `root` needs.
    pub fn root<'a>(&self, root: impl Into<ViewMut<'a>>) -> usize {
        let (mut root, mut rank) = (root.into(), 0);
        root.fill(0.0);
        for (j, variance) in self.variances().iter().enumerate().filter(|(_, d)| **d > 0.0) {
            let sigma = variance.sqrt();
            for i in j..self.size {
                root[(self.order[i], rank)] = self.lower[(i, j)] * sigma;
            }
            rank += 1;
        }
        rank
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::random_matrix;

    fn rebuilt(covariance: &Matrix, pivoting: Pivoting) -> (Matrix, usize) {
        let size = covariance.nrows();
        let (mut cholesky, mut root) = (Cholesky::new(size + 1), Matrix::zeros(size, size));
        cholesky.factor(size, pivoting, |i, j| covariance[(i, j)]);
        let rank = cholesky.root(&mut root);
        (&root * root.transpose(), rank)
    }

    #[test]
    fn finds_the_rank_whatever_the_units() {
        let scales = [1e-9, 1.0, 1e9, 1e-30, 5.0, 1e12];
        for (rank, seed) in (0..=6).flat_map(|rank| (0..50).map(move |seed| (rank, seed))) {
            let factor = random_matrix(6, rank, seed);
            let plain = &factor * factor.transpose();
            let scaled = plain.map_with_location(|i, j, entry| entry * scales[i] * scales[j]);
            let (product, found) = rebuilt(&scaled, Pivoting::Largest { leading: 0 });
            let unscaled = product.map_with_location(|i, j, entry| entry / scales[i] / scales[j]);
            assert_eq!(found, rank);
            assert!((unscaled - plain).amax() < 1e-13);
        }
    }

    #[test]
    fn six_typed_digits_of_a_singular_matrix_are_kept() {
        for seed in 0..200 {
            let factor = random_matrix(5, 2, seed);
            let typed = (&factor * factor.transpose()).map(|x| format!("{x:.5e}").parse().unwrap());
            let (product, _) = rebuilt(&typed, Pivoting::Largest { leading: 0 });
            assert!((product - typed).amax() < 1e-4);
        }
    }

    #[test]
    fn follows_the_order_asked_for() {
        let factor = random_matrix(5, 5, 1);
        let covariance = &factor * factor.transpose();
        let mut cholesky = Cholesky::new(5);
        cholesky.factor(5, Pivoting::Backward, |i, j| covariance[(i, j)]);
        assert_eq!(cholesky.order(), [4, 3, 2, 1, 0]);
        cholesky.factor(5, Pivoting::Largest { leading: 2 }, |i, j| covariance[(i, j)]);
        assert_eq!(cholesky.order()[..2], [0, 1]);
        assert!((rebuilt(&covariance, Pivoting::Backward).0 - covariance).amax() < 1e-14);
    }
}
