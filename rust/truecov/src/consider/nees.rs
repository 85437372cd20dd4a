//! The expected normalized error squared, `trace(formal⁻¹ mse)`, per degree of freedom.
//!
//! A combination of which the estimator is certain is no degree of freedom. If it is wrong all the
//! same, the result is infinite.

use crate::linalg::{
    Basis, Matrix, Order, Rows, View, copy, dot, mul, row_squares, square, sub_mul_transposed,
    uniform,
};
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

/// One step of a stage. Only the quantities with a finite formal variance count.
pub(super) struct Errors<'a> {
    pub formal_variances: &'a [f64],
    pub formal_root: View<'a>,
    pub formal_cov: View<'a>,
    /// The mean of the true error, and then a root of its covariance.
    pub factor: View<'a>,
    pub true_cov: &'a Matrix,
    pub rounding_scales: &'a [f64],
}

pub(super) struct Nees {
    /// A Cholesky factor, and below it the transpose of its inverse.
    stacked: Matrix,
    precision: Matrix,
    columns: (usize, usize),
    /// Most runs never need it.
    by_roots: Option<ByRoots>,
}

struct ByRoots {
    basis: Basis,
    rows: Rows,
    factor: Matrix,
    combined: Matrix,
    squares: Vec<f64>,
}

impl Nees {
    pub fn new(size: usize, root_columns: usize, factor_columns: usize) -> Self {
        let (stacked, precision) = (Matrix::zeros(2 * size, size), Matrix::zeros(size, size));
        Self { stacked, precision, columns: (root_columns, factor_columns), by_roots: None }
    }

    /// With the degrees of freedom.
    pub fn of(&mut self, errors: &Errors) -> (f64, f64) {
        if !errors.formal_variances.iter().any(|variance| variance.is_finite()) {
            return (f64::NAN, 0.0);
        }
        let size = self.precision.nrows();
        self.by_covariances(errors).map(|nees| (nees, size as f64)).unwrap_or_else(|| {
            let (root, factor) = self.columns;
            self.by_roots.get_or_insert_with(|| ByRoots::new(size, root, factor)).of(errors)
        })
    }

    fn by_covariances(&mut self, errors: &Errors) -> Option<f64> {
        let (size, variances) = (self.precision.nrows(), errors.formal_variances);
        if !(0..size).all(|i| variances[i].is_finite() && is_resolved(errors, i)) {
            return None;
        }
        if let [variance] = variances {
            return Some((errors.true_cov[0] + errors.factor[(0, 0)].powi(2)) / variance);
        }
        self.stacked.as_mut_slice().fill(0.0);
        copy(self.stacked.rows_mut(0, size), errors.formal_cov);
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
        let (mean, mut trace) = (errors.factor.column(0), 0.0);
        for (j, precision) in self.precision.column_iter().enumerate() {
            let conditioning = precision[j] * variances[j];
            if conditioning.is_nan() || conditioning > WELL_CONDITIONED {
                return None;
            }
            if mean[j] != 0.0 {
                trace += dot(precision.as_slice(), mean.as_slice()) * mean[j];
            }
        }
        Some((trace + dot(self.precision.as_slice(), errors.true_cov.as_slice())) / size as f64)
    }
}

impl ByRoots {
    fn new(size: usize, root_columns: usize, factor_columns: usize) -> Self {
        // The columns of weight zero follow the row operations, and so record them.
        let mut basis = Basis::new(size, size + root_columns);
        basis.weights[size..].fill(1.0);
        basis.exact_zeros = true;
        Self {
            basis,
            rows: Rows::new(size, size + root_columns, size),
            factor: Matrix::zeros(size, factor_columns),
            combined: Matrix::zeros(size, factor_columns),
            squares: vec![0.0; size],
        }
    }

    fn of(&mut self, errors: &Errors) -> (f64, f64) {
        let (size, variances) = (self.squares.len(), errors.formal_variances);
        let (rows, columns) = (&mut self.rows, errors.factor.ncols());
        let mut factor = self.factor.columns_mut(0, columns);
        rows.clear(size);
        rows.values.fill_diagonal(1.0);
        copy(rows.values.columns_mut(size, errors.formal_root.ncols()), errors.formal_root);
        copy(&mut factor, errors.factor);
        for (i, variance) in variances.iter().enumerate() {
            rows.scale[i] = variance.sqrt();
            if !variance.is_finite() || !is_resolved(errors, i) {
                rows.scale[i] = 1.0;
                rows.values.fill_row(i, 0.0);
                rows.values[(i, i)] = f64::from(variance.is_finite());
            }
            if !variance.is_finite() {
                factor.fill_row(i, 0.0);
            }
        }
        self.basis.clear();
        self.basis.extend(rows, Order::Largest);
        let combinations = rows.values.columns(0, size);
        mul(self.combined.columns_mut(0, columns), combinations, &factor);
        row_squares(&mut self.squares, self.combined.columns(0, columns), uniform(1.0));

        let (mut sum, mut freedom) = (0.0, 0.0);
        for (pivot, (&square, &variance)) in
            self.squares.iter().zip(self.basis.variances()).enumerate()
        {
            let (mut terms, mut scale) = (0.0, 0.0);
            for (i, weight) in combinations.row(pivot).iter().enumerate().filter(|e| *e.1 != 0.0) {
                let mean_square = errors.true_cov[(i, i)] + factor[(i, 0)].powi(2);
                terms += weight.abs() * (variances[i] + mean_square).sqrt();
                scale += weight.abs() * errors.rounding_scales[i];
            }
            if variance.sqrt() > NEGLIGIBLE * scale {
                (sum, freedom) = (sum + square / variance, freedom + 1.0);
            } else if square.sqrt() > OF_TERMS * terms + OF_SCALE * scale {
                return (f64::INFINITY, freedom);
            }
        }
        // An estimator that is certain of everything, and right, is honest.
        (if freedom > 0.0 { sum / freedom } else { 1.0 }, freedom)
    }
}

fn is_resolved(errors: &Errors, element: usize) -> bool {
    errors.formal_variances[element] > (NEGLIGIBLE * errors.rounding_scales[element]).powi(2)
}
