//! The orthogonal pivot rows, and the two things to do with them: project, and extend.

use super::{Rows, UNDERFLOW, flush};
use crate::linalg::product::sub_mul_transposed;
use crate::linalg::simd::deflate;
use crate::linalg::{InstructionSet, Matrix, View, mul, mul_transposed, sub_mul};

/// A row whose variance falls to this share is orthogonalized again.
const DOUBTFUL: f64 = 1e-6;
/// A row has no variance if its sigma is below this share of its uncancelled sigma ...
const VANISHED: f64 = 1e-10;
/// ... and each entry is below this in natural units. A true residual beside a vast prior meets the
/// first condition too, but not the second.
const NEGLIGIBLE: f64 = 1e-6;

/// The order in which rows of finite variance become pivots.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Order {
    Given,
    /// Largest sigma first, in natural units, which keeps the coefficients small in those units.
    Largest,
}

#[derive(Clone)]
pub(crate) struct Basis {
    /// The variance of each column's variable; zero for a diffuse one.
    pub weights: Vec<f64>,
    /// The columns of infinite variance.
    pub diffuse: Vec<usize>,
    /// The natural size of each column's variable.
    pub scale: Vec<f64>,
    len: usize,
    /// One pivot per column.
    pivots: Matrix,
    /// One row per pivot: its product with a row is that row's coefficient. Zero if diffuse.
    duals: Matrix,
    variances: Vec<f64>,
    /// The diffuse column that each pivot clears, and the sigma of its finite part.
    cleared: Vec<Option<(usize, f64)>>,
    row: Matrix,
    correction: Matrix,
}

impl Basis {
    pub fn new(capacity: usize, width: usize) -> Self {
        Self {
            weights: vec![0.0; width],
            diffuse: Vec::with_capacity(width),
            scale: vec![1.0; width],
            len: 0,
            pivots: Matrix::zeros(width, capacity),
            duals: Matrix::zeros(capacity, width),
            variances: vec![0.0; capacity],
            cleared: vec![None; capacity],
            row: Matrix::zeros(width, 1),
            correction: Matrix::zeros(capacity, 1),
        }
    }

    /// Forgets the pivots.
    pub fn clear(&mut self) {
        self.len = 0;
    }

    /// The pivot rows, as columns.
    pub fn pivots(&self) -> View<'_> {
        self.pivots.columns(0, self.len)
    }

    /// The variance of each pivot: zero, finite or infinite.
    pub fn variances(&self) -> &[f64] {
        &self.variances[..self.len]
    }

    /// Takes all pivots out of the rows.
    pub fn project(&mut self, rows: &mut Rows) {
        rows.measure(0, &self.weights);
        if self.diffuse.is_empty() {
            let (len, pivots) = (rows.len, self.len);
            let mut coefficients = rows.coefficients.view_mut((0, 0), (len, pivots));
            mul_transposed(&mut coefficients, rows.values.rows(0, len), self.duals.rows(0, pivots));
            sub_mul_transposed(rows.values.rows_mut(0, len), &coefficients, self.pivots());
        } else {
            for pivot in 0..self.len {
                self.take_out(pivot, rows, 0);
            }
        }
        rows.measure(0, &self.weights);
        for row in 0..rows.len {
            rows.last_checked[row] = rows.uncancelled[row].powi(2);
        }
        self.refine_doubtful(rows, 0);
    }

    /// Projects the rows, then makes pivots of them. Afterwards they stand in the order taken,
    /// and their coefficients on the new pivots are unit lower triangular.
    pub fn extend(&mut self, rows: &mut Rows, order: Order) {
        self.project(rows);
        let mut taken = 0;
        while let Some((row, column)) = self.largest_diffuse_entry(rows, taken) {
            rows.swap(taken, row);
            self.take(rows, taken, Some(column));
            taken += 1;
            rows.measure(taken, &self.weights);
            for row in taken..rows.len {
                rows.last_checked[row] = rows.uncancelled[row].powi(2);
            }
        }
        for next in taken..rows.len {
            self.refine_doubtful(rows, next);
            if order == Order::Largest {
                let size = |row: usize| rows.variance[row] / rows.scale[row] / rows.scale[row];
                let mut largest = (next, size(next));
                for row in next + 1..rows.len {
                    if size(row) > largest.1 {
                        largest = (row, size(row));
                    }
                }
                rows.swap(next, largest.0);
            }
            self.take(rows, next, None);
        }
    }

    fn largest_diffuse_entry(&self, rows: &Rows, first: usize) -> Option<(usize, usize)> {
        let (mut best, mut to_beat) = (None, 0.0);
        for row in first..rows.len {
            for &j in &self.diffuse {
                let size = rows.values[(row, j)].abs() * self.scale[j] / rows.scale[row];
                if size > to_beat {
                    // The margin keeps rounding from deciding between equals.
                    (best, to_beat) = (Some((row, j)), 1.5 * size);
                }
            }
        }
        best
    }

    /// Makes `row` a pivot, and takes it out of the rows below.
    fn take(&mut self, rows: &mut Rows, row: usize, diffuse_column: Option<usize>) {
        let pivot = self.len;
        let mut variance = 0.0;
        for (j, weight) in self.weights.iter().enumerate() {
            let entry = rows.values[(row, j)];
            self.pivots[(j, pivot)] = entry;
            variance += weight * entry * entry;
        }
        self.cleared[pivot] = diffuse_column.map(|j| (j, variance.sqrt()));
        self.variances[pivot] = match diffuse_column {
            Some(_) => f64::INFINITY,
            None if variance < UNDERFLOW => 0.0,
            // An overflow must not pass for a diffuse pivot.
            None if variance.is_infinite() => f64::NAN,
            None => variance,
        };
        let inverse = if self.variances[pivot] == 0.0 { 0.0 } else { 1.0 / self.variances[pivot] };
        for (j, weight) in self.weights.iter().enumerate() {
            self.duals[(pivot, j)] = weight * self.pivots[(j, pivot)] * inverse;
        }
        self.len += 1;
        rows.coefficients[(row, pivot)] = 1.0;
        self.take_out(pivot, rows, row + 1);
    }

    /// Takes one pivot out of the rows from `first` on.
    fn take_out(&mut self, pivot: usize, rows: &mut Rows, first: usize) {
        if let Some((column, sigma)) = self.cleared[pivot] {
            return self.eliminate(pivot, column, sigma, rows, first);
        }
        self.row.tr_copy_from(&self.duals.row(pivot));
        let mut coefficients = rows.coefficients.column_mut(pivot);
        let coefficients = &mut coefficients.as_mut_slice()[first..rows.len];
        let below = rows.values.rows_mut(first, rows.len - first);
        let entries = self.pivots.column(pivot);
        let set = InstructionSet::default();
        deflate(set, below, self.row.as_slice(), entries.as_slice(), coefficients);
        for (variance, coefficient) in rows.variance[first..].iter_mut().zip(&*coefficients) {
            *variance -= coefficient * self.variances[pivot] * coefficient;
        }
    }

    /// Clears a diffuse column of the rows from `first` on.
    fn eliminate(&self, pivot: usize, column: usize, sigma: f64, rows: &mut Rows, first: usize) {
        let entries = self.pivots.column(pivot);
        for row in first..rows.len {
            let coefficient = rows.values[(row, column)] / entries[column];
            rows.coefficients[(row, pivot)] = coefficient;
            if coefficient == 0.0 {
                continue;
            }
            rows.uncancelled[row] += coefficient.abs() * sigma;
            for (j, entry) in entries.iter().enumerate() {
                rows.values[(row, j)] -= coefficient * entry;
            }
            for &j in &self.diffuse {
                rows.terms[(row, j)] += (coefficient * entries[j]).abs();
                rows.values[(row, j)] = flush(rows.values[(row, j)], rows.terms[(row, j)]);
            }
        }
    }

    fn refine_doubtful(&mut self, rows: &mut Rows, first: usize) {
        for row in first..rows.len {
            if rows.variance[row] < DOUBTFUL * rows.last_checked[row] {
                self.refine(rows, row);
            }
        }
    }

    /// Orthogonalizes one row again, and clears it if only rounding error is left.
    fn refine(&mut self, rows: &mut Rows, row: usize) {
        self.row.tr_copy_from(&rows.values.row(row));
        let mut variance = self.row_variance();
        // Each pass gains sixteen digits, or shows that there was nothing to gain.
        for _ in 0..3 {
            let mut correction = self.correction.rows_mut(0, self.len);
            mul(&mut correction, self.duals.rows(0, self.len), &self.row);
            sub_mul(&mut self.row, self.pivots.columns(0, self.len), &correction);
            for (pivot, correction) in correction.iter().enumerate() {
                rows.coefficients[(row, pivot)] += correction;
            }
            let before = std::mem::replace(&mut variance, self.row_variance());
            if variance >= DOUBTFUL * before {
                break;
            }
        }
        let weighted = || (0..self.weights.len()).filter(|&j| self.weights[j] > 0.0);
        if variance.sqrt() <= VANISHED * rows.uncancelled[row]
            && weighted().all(|j| self.row[j].abs() * self.scale[j] <= NEGLIGIBLE * rows.scale[row])
        {
            weighted().for_each(|j| self.row[j] = 0.0);
            variance = 0.0;
        }
        rows.values.row_mut(row).tr_copy_from(&self.row);
        (rows.variance[row], rows.last_checked[row]) = (variance, variance);
    }

    fn row_variance(&self) -> f64 {
        self.row.iter().zip(&self.weights).map(|(entry, weight)| weight * entry * entry).sum()
    }
}
