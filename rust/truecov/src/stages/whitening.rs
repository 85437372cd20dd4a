//! The combinations of a stage's quantities that the estimator takes to be independent.

use crate::linalg::{Basis, Matrix, Order, Rows, View, copy, square, sub_mul_transposed};
use crate::precision::NEGLIGIBLE;

/// The columns of a Cholesky factor that are brought up to date together.
const BLOCK: usize = 18;
/// While no variance exceeds its conditional variance by more than this, covariances keep enough
/// digits. Beyond it, the work is done on their roots.
const WELL_CONDITIONED: f64 = 1e6;
/// A combination that the estimator takes to be exact is wrong if its error exceeds this share
/// of its terms, which the rounding of a singular covariance can reach ...
const OF_TERMS: f64 = 1e-6;
/// ... plus this share of its rounding scale.
const OF_SCALE: f64 = 1e-11;

/// What the estimator says of one step of a stage. Only the quantities with a finite variance count.
#[derive(Clone, Copy)]
pub(crate) struct Claim<'a> {
    pub variances: &'a [f64],
    pub root: View<'a>,
    pub cov: View<'a>,
    pub rounding_scales: &'a [f64],
}

impl Claim<'_> {
    /// Whether a quantity counts, and has a variance that can be told from zero.
    pub fn is_resolved(&self, element: usize) -> bool {
        let variance = self.variances[element];
        variance.is_finite() && variance > (NEGLIGIBLE * self.rounding_scales[element]).powi(2)
    }
}

/// How much error a quantity may bring to a combination that is taken to be exact.
pub(crate) fn forgiven(formal_variance: f64, mean_square: f64, rounding_scale: f64) -> f64 {
    OF_TERMS * (formal_variance + mean_square).sqrt() + OF_SCALE * rounding_scale
}

pub(crate) struct Whitening {
    /// A Cholesky factor, and below it the transpose of its inverse.
    stacked: Matrix,
    precision: Matrix,
    root_columns: usize,
    /// Most runs never need them.
    by_roots: Option<(Basis, Rows, Vec<f64>)>,
}

impl Whitening {
    pub fn new(size: usize, root_columns: usize) -> Self {
        let (stacked, precision) = (Matrix::zeros(2 * size, size), Matrix::zeros(size, size));
        Self { stacked, precision, root_columns, by_roots: None }
    }

    /// The inverse of the covariance and a root of that, if it is well conditioned.
    pub fn precision(&mut self, claim: &Claim) -> Option<(&Matrix, View<'_>)> {
        let size = self.precision.nrows();
        self.stacked.as_mut_slice().fill(0.0);
        copy(self.stacked.rows_mut(0, size), claim.cov);
        self.stacked.rows_mut(size, size).fill_diagonal(1.0);
        for first in (0..size).step_by(BLOCK) {
            let end = size.min(first + BLOCK);
            let (done, mut block) = self.stacked.columns_range_pair_mut(..first, first..end);
            let (rows, own) = (done.rows(first, size), done.rows(first, end - first));
            if first > 0 {
                sub_mul_transposed(block.rows_mut(first, size), rows, own);
            }
            for j in first..end {
                let (done, mut column) = self.stacked.columns_range_pair_mut(first..j, j..j + 1);
                if j > first {
                    sub_mul_transposed(
                        column.rows_mut(j, size),
                        done.rows(j, size),
                        done.rows(j, 1),
                    );
                }
                let mut column = column.column_mut(0);
                let column = &mut column.as_mut_slice()[j..=j + size];
                let inverse = column[0].sqrt().recip();
                column.iter_mut().for_each(|entry| *entry *= inverse);
            }
        }
        square(&mut self.precision, self.stacked.rows(size, size));
        let is_mild = |j: usize| self.precision[(j, j)] * claim.cov[(j, j)] <= WELL_CONDITIONED;
        (0..size).all(is_mild).then(|| (&self.precision, self.stacked.rows(size, size)))
    }

    /// For any claim: a row for each combination, and its variance. That is zero where the estimator
    /// is certain.
    pub fn combinations(&mut self, claim: &Claim) -> (View<'_>, &[f64]) {
        let (size, width) = (self.precision.nrows(), self.precision.nrows() + self.root_columns);
        let (basis, rows, variances) = self.by_roots.get_or_insert_with(|| {
            // The columns of weight zero follow the row operations, and so record them.
            let mut basis = Basis::new(size, width);
            basis.weights[size..].fill(1.0);
            basis.exact_zeros = true;
            (basis, Rows::new(size, width, size), vec![0.0; size])
        });
        rows.clear(size);
        rows.values.fill_diagonal(1.0);
        copy(rows.values.columns_mut(size, claim.root.ncols()), claim.root);
        for (i, variance) in claim.variances.iter().enumerate() {
            rows.scale[i] = variance.sqrt();
            if !claim.is_resolved(i) {
                rows.scale[i] = 1.0;
                rows.values.fill_row(i, 0.0);
                rows.values[(i, i)] = f64::from(variance.is_finite());
            }
        }
        basis.clear();
        basis.extend(rows, Order::Largest);
        let combinations = rows.values.columns(0, size);
        for (pivot, (own, &variance)) in variances.iter_mut().zip(basis.variances()).enumerate() {
            let scale = magnitude(combinations, pivot, |i| claim.rounding_scales[i]);
            *own = if variance.sqrt() > NEGLIGIBLE * scale { variance } else { 0.0 };
        }
        (combinations, variances)
    }
}

/// Of one combination, from those of the quantities, if none of its terms cancel.
pub(crate) fn magnitude(combinations: View, pivot: usize, of: impl Fn(usize) -> f64) -> f64 {
    let weights = (0..combinations.ncols()).map(|i| (i, combinations[(pivot, i)]));
    weights.filter(|own| own.1 != 0.0).map(|(i, weight)| weight.abs() * of(i)).sum()
}

/// The normalized error per degree of freedom. An estimator that is certain of everything, and right,
/// is honest.
pub(crate) fn per_freedom(sum: f64, freedom: f64) -> f64 {
    if freedom > 0.0 || sum != 0.0 { sum / freedom } else { 1.0 }
}
