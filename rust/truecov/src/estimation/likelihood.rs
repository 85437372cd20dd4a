//! The log of the density of one step's innovations.

use std::f64::consts::TAU;

use crate::linalg::{Basis, Matrix, Order, Rows, View, copy, mul, subtract_scaled};
use crate::precision::is_too_large;

/// An exact sensor contradicts what is known if it differs by this share of the terms compared.
pub(super) const CONTRADICTION: f64 = 1e-9;

/// Takes the sensors in their order, each given those before it. One that is then still
/// undetermined, or else certain, does not count.
#[derive(Clone)]
pub(super) struct Likelihood {
    basis: Basis,
    rows: Rows,
    /// What is new in each sensor, with a column for each run.
    fresh: Matrix,
    most_undetermined: usize,
    is_certain: Vec<bool>,
}

impl Likelihood {
    pub fn new(sensors: usize, root_columns: usize, most_undetermined: usize, runs: usize) -> Self {
        // The first columns have no weight. They follow the row operations, and so record them.
        let width = sensors + most_undetermined + root_columns;
        let mut basis = Basis::new(sensors, width);
        basis.weights[sensors + most_undetermined..].fill(1.0);
        let (rows, fresh) = (Rows::new(sensors, width, sensors), Matrix::zeros(sensors, runs));
        Self { basis, rows, fresh, most_undetermined, is_certain: vec![false; sensors] }
    }

    /// Finds the exact sensors that repeat what is known, from the ordinary filter's part of the
    /// covariance. Returns the first of them that differs from it all the same. `terms` gives the
    /// magnitude of what was subtracted for a sensor in a run.
    pub fn find_certain(
        &mut self,
        formal: (View, View),
        values: View,
        terms: impl Fn(usize, usize) -> f64,
    ) -> Option<usize> {
        self.is_certain.fill(false);
        self.factor(formal, values, true);
        self.is_certain
            .iter_mut()
            .zip(self.basis.variances())
            .for_each(|(to, &variance)| *to = variance == 0.0);
        let (m, runs) = self.fresh.shape();
        let differs = |i: usize, run: usize| {
            let factors =
                (0..m).map(|j| (j, self.rows.values[(i, j)])).filter(|pair| pair.1 != 0.0);
            let terms = || factors.map(|(j, factor)| factor.abs() * terms(j, run)).sum::<f64>();
            self.fresh[(i, run)] != 0.0 && self.fresh[(i, run)].abs() > CONTRADICTION * terms()
        };
        (0..m).find(|&i| self.is_certain[i] && (0..runs).any(|run| differs(i, run)))
    }

    /// Adds to the sum of each run, without the sensors that have just been found certain. A sensor
    /// that is not used has zeros in the root, in the undetermined directions and in `values`.
    pub fn add(&mut self, formal: (View, View), values: View, sums: &mut [f64]) {
        self.factor(formal, values, false);
        self.is_certain.fill(false);
        for (i, &variance) in
            self.basis.variances().iter().enumerate().filter(|(_, d)| d.is_normal())
        {
            let (constant, weight) = ((TAU * variance).ln(), variance.recip());
            for (sum, fresh) in sums.iter_mut().zip(&self.fresh.row(i)) {
                *sum -= 0.5 * (constant + fresh * weight * fresh);
            }
        }
    }

    fn factor(&mut self, (root, undetermined): (View, View), values: View, exact_zeros: bool) {
        let (m, rows, basis) = (self.fresh.nrows(), &mut self.rows, &mut self.basis);
        rows.clear(m);
        rows.values.fill_diagonal(1.0);
        copy(rows.values.columns_mut(m, undetermined.ncols()), undetermined);
        copy(rows.values.columns_mut(m + self.most_undetermined, root.ncols()), root);
        (0..m).filter(|&i| self.is_certain[i]).for_each(|i| rows.values.fill_row(i, 0.0));
        basis.clear();
        basis.undetermined.clear();
        basis.undetermined.extend(m..m + undetermined.ncols());
        // With no natural scales at hand, only cancellation decides what is zero.
        basis.exact_zeros = exact_zeros;
        rows.scale.fill(1e100);
        rows.trust_undetermined_entries(&basis.undetermined);
        basis.extend(rows, Order::Given);
        mul(&mut self.fresh, rows.values.columns(0, m), values);
    }
}

/// Whether the terms of `h x` are so large that their rounding spoils an innovation of this variance.
/// The estimate of an undetermined state is not reported, and may grow so unseen.
pub(super) fn swamps_innovation<'a>(
    h: impl Iterator<Item = &'a f64>,
    x: &[f64],
    variance: f64,
) -> bool {
    variance > 0.0 && is_too_large(h.zip(x).map(|(h, x)| (h * x).abs()).sum(), variance, || 0.0)
}

/// The magnitude of the terms of `y - d - h x`. A state may hold the rounding of any other.
pub(super) fn residual_terms<'a>(
    [y, d]: [f64; 2],
    h: impl Iterator<Item = &'a f64>,
    x: &[f64],
    scales: &[f64],
) -> f64 {
    let largest = x.iter().zip(scales).map(|(x, scale)| x.abs() / scale).fold(0.0, f64::max);
    y.abs() + d.abs() + largest * h.zip(scales).map(|(h, scale)| h.abs() * scale).sum::<f64>()
}

/// The same as [`Likelihood`] for one run with a positive definite covariance, which it spoils, and `values` too.
/// `None` if it is not.
pub(super) fn by_covariance(
    covariance: &mut Matrix,
    values: &mut [f64],
    used: &[bool],
) -> Option<f64> {
    let (m, mut sum) = (values.len(), 0.0);
    for j in (0..m).filter(|&j| used[j]) {
        let variance = covariance[(j, j)];
        if variance.is_nan() || variance <= 0.0 {
            return None;
        }
        sum -= 0.5 * ((TAU * variance).ln() + values[j] / variance * values[j]);
        for i in (j + 1..m).filter(|&i| used[i]) {
            let factor = covariance[(i, j)] / variance;
            values[i] -= factor * values[j];
            let (own, mut other) = covariance.columns_range_pair_mut(j, i);
            subtract_scaled(&mut other.as_mut_slice()[i..], &own.as_slice()[i..], factor);
        }
    }
    Some(sum)
}
