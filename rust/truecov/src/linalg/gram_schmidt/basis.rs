//! The orthogonal pivot rows, and the two things to do with them: project, and extend.

use std::ops::Range;

use super::panels::{FEWEST_ROWS, PANEL};
use super::{Rows, UNDERFLOW, flush};
use crate::linalg::simd::deflate;
use crate::linalg::{InstructionSet, Matrix, View, dot, mul, sub_mul, sub_mul_transposed};

/// A row whose variance falls to this share is orthogonalized again.
const DOUBTFUL: f64 = 1e-6;
/// Each pass takes up to 32 orders of ten from a row's variance. A pivot must be orthogonal however
/// small it is, so it may need the whole range of doubles. Other rows need only to be accurate.
const PASSES_FOR_PIVOTS: usize = 40;
const PASSES: usize = 2;
/// With `exact_zeros`, a row has no variance if its sigma is below this share of its uncancelled
/// sigma ...
const VANISHED: f64 = 1e-10;
/// ... and each entry is below this in natural units. A true residual beside a vast prior meets the
/// first condition too, but not the second.
const NEGLIGIBLE: f64 = 1e-9;

/// The order in which rows become pivots.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Order {
    Given,
    /// Undetermined rows first, then by sigma in natural units. That keeps the coefficients small.
    Largest,
}

#[derive(Clone)]
pub(crate) struct Basis {
    /// The variance of each column's variable; zero for an undetermined one.
    pub weights: Vec<f64>,
    /// The columns of infinite variance.
    pub undetermined: Vec<usize>,
    /// The natural scale of each column's variable.
    pub scale: Vec<f64>,
    /// Whether to clear a row that is only rounding error. Noise is harmless as a tiny variance,
    /// until an exact measurement divides by it.
    pub exact_zeros: bool,
    len: usize,
    /// One pivot per column.
    pivots: Matrix,
    /// One column per pivot: its product with a row is that row's coefficient. It is zero if the
    /// pivot is undetermined.
    duals: Matrix,
    variances: Vec<f64>,
    /// The undetermined column that each pivot clears, and the sigma of its finite part.
    cleared: Vec<Option<(usize, f64)>>,
    row: Matrix,
    terms: Vec<f64>,
    correction: Matrix,
    panel: Option<Box<Rows>>,
}

impl Basis {
    pub fn new(capacity: usize, width: usize) -> Self {
        Self {
            weights: vec![0.0; width],
            undetermined: Vec::with_capacity(width),
            scale: vec![1.0; width],
            exact_zeros: false,
            len: 0,
            pivots: Matrix::zeros(width, capacity),
            duals: Matrix::zeros(width, capacity),
            variances: vec![0.0; capacity],
            cleared: vec![None; capacity],
            row: Matrix::zeros(width, 1),
            terms: vec![0.0; width],
            correction: Matrix::zeros(capacity, 1),
            panel: (capacity >= FEWEST_ROWS).then(|| Box::new(Rows::new(PANEL, width, capacity))),
        }
    }

    /// Forgets the pivots.
    pub fn clear(&mut self) {
        self.len = 0;
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// Keeps only the first pivots.
    pub(super) fn truncate(&mut self, len: usize) {
        self.len = len;
    }

    pub(super) fn duals(&self) -> View<'_> {
        self.duals.columns(0, self.len)
    }

    /// The pivot rows, as columns.
    pub fn pivots(&self) -> View<'_> {
        self.pivots.columns(0, self.len)
    }

    /// The variance of each pivot: zero, finite or infinite.
    pub fn variances(&self) -> &[f64] {
        &self.variances[..self.len]
    }

    /// Takes all pivots out of the rows, which must have been measured.
    pub fn project(&mut self, rows: &mut Rows) {
        self.project_once(rows);
        self.refine_doubtful(rows, 0, PASSES);
    }

    fn project_once(&mut self, rows: &mut Rows) {
        if self.undetermined.is_empty() {
            let (len, pivots) = (rows.len, self.len);
            let mut coefficients = rows.coefficients.view_mut((0, 0), (len, pivots));
            mul(&mut coefficients, rows.values.rows(0, len), self.duals.columns(0, pivots));
            sub_mul_transposed(rows.values.rows_mut(0, len), &coefficients, self.pivots());
        } else {
            for pivot in 0..self.len {
                self.take_out(pivot, rows, 0);
            }
        }
        rows.remeasure(0, &self.weights);
    }

    /// Projects the rows, then makes pivots of them. Afterwards they stand in the order taken,
    /// their values are the new pivots, and their coefficients on those are unit lower triangular.
    pub fn extend(&mut self, rows: &mut Rows, order: Order) {
        rows.measure(0, &self.weights);
        if self.len > 0 {
            self.project_once(rows);
        } else {
            rows.expect_uncancelled(0);
        }
        self.take_all(rows, order);
    }

    /// The same for rows that are sums of projected ones and of new variables. To project them again
    /// gains three digits at most, which are not worth their cost where the rows are many.
    pub fn extend_projected(&mut self, rows: &mut Rows) {
        if rows.len < FEWEST_ROWS || self.exact_zeros || !self.undetermined.is_empty() {
            return self.extend(rows, Order::Largest);
        }
        rows.remeasure(0, &self.weights);
        self.take_all(rows, Order::Largest);
    }

    fn take_all(&mut self, rows: &mut Rows, order: Order) {
        let mut next = 0;
        let has_panels = order == Order::Largest && self.undetermined.is_empty();
        if let Some(mut panel) = self.panel.take_if(|_| has_panels) {
            while rows.len - next >= FEWEST_ROWS {
                self.refine_doubtful(rows, next, PASSES_FOR_PIVOTS);
                next += self.take_panel(rows, next, &mut panel);
            }
            self.panel = Some(panel);
        }
        (next..rows.len).for_each(|next| self.take_best(rows, next, order));
    }

    /// Brings one of the rows from `next` on into that place, and makes it a pivot.
    #[inline]
    pub(super) fn take_best(&mut self, rows: &mut Rows, next: usize, order: Order) {
        self.refine_doubtful(rows, next, PASSES_FOR_PIVOTS);
        let candidates = next..if order == Order::Given { next + 1 } else { rows.len };
        if let Some((row, column)) = self.largest_undetermined_entry(rows, candidates.clone()) {
            rows.swap(next, row, self.len, &self.undetermined);
            self.take(rows, next, Some(column));
            rows.remeasure(next + 1, &self.weights);
        } else {
            let row = first_largest(candidates.map(|row| (row, rows.magnitude(row))));
            rows.swap(next, row.unwrap_or(next), self.len, &self.undetermined);
            self.take(rows, next, None);
        }
    }

    fn largest_undetermined_entry(
        &self,
        rows: &Rows,
        among: Range<usize>,
    ) -> Option<(usize, usize)> {
        let entries =
            self.undetermined.iter().flat_map(|&j| among.clone().map(move |row| (row, j)));
        let magnitude = |(row, j): (usize, usize)| {
            rows.values[(row, j)].abs() * self.scale[j] / rows.scale[row]
        };
        first_largest(entries.filter(|&at| rows.values[at] != 0.0).map(|at| (at, magnitude(at))))
    }

    /// Makes `row` a pivot, and takes it out of the rows below.
    fn take(&mut self, rows: &mut Rows, row: usize, undetermined_column: Option<usize>) {
        let pivot = self.len;
        let (mut entries, mut duals) =
            (self.pivots.column_mut(pivot), self.duals.column_mut(pivot));
        let (entries, duals) = (entries.as_mut_slice(), duals.as_mut_slice());
        let columns = rows.values.as_slice().chunks_exact(rows.values.nrows());
        for (((entry, dual), weight), column) in
            entries.iter_mut().zip(&mut *duals).zip(&self.weights).zip(columns)
        {
            (*entry, *dual) = (column[row], weight * column[row]);
        }
        let variance = dot(entries, duals);
        self.cleared[pivot] = undetermined_column.map(|j| (j, variance.sqrt()));
        self.variances[pivot] = match undetermined_column {
            Some(_) => f64::INFINITY,
            None if variance < UNDERFLOW => 0.0,
            // An overflow must not pass for an undetermined pivot.
            None if variance.is_infinite() => f64::NAN,
            None => variance,
        };
        let inverse = if self.variances[pivot] == 0.0 { 0.0 } else { 1.0 / self.variances[pivot] };
        duals.iter_mut().for_each(|dual| *dual *= inverse);
        self.len += 1;
        rows.coefficients[(row, pivot)] = 1.0;
        self.take_out(pivot, rows, row + 1);
    }

    /// Takes one pivot out of the rows from `first` on.
    fn take_out(&mut self, pivot: usize, rows: &mut Rows, first: usize) {
        if let Some((column, sigma)) = self.cleared[pivot] {
            return self.eliminate(pivot, column, sigma, rows, first);
        }
        if first == rows.len {
            return;
        }
        let mut coefficients = rows.coefficients.column_mut(pivot);
        let coefficients = &mut coefficients.as_mut_slice()[first..rows.len];
        let below = rows.values.rows_mut(first, rows.len - first);
        let (duals, entries) = (self.duals.column(pivot), self.pivots.column(pivot));
        let terms = duals.as_slice().iter().zip(entries.as_slice()).enumerate();
        let terms = terms.map(|(j, (&dual, &entry))| (j, dual, entry));
        deflate(InstructionSet::default(), below, terms, 1.0, coefficients);
        for (variance, coefficient) in rows.variance[first..].iter_mut().zip(&*coefficients) {
            *variance -= coefficient * self.variances[pivot] * coefficient;
        }
    }

    /// Clears an undetermined column of the rows from `first` on.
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
            for &j in &self.undetermined {
                rows.terms[(row, j)] += (coefficient * entries[j]).abs();
                rows.values[(row, j)] = flush(rows.values[(row, j)], rows.terms[(row, j)]);
            }
        }
    }

    #[inline]
    fn refine_doubtful(&mut self, rows: &mut Rows, first: usize, passes: usize) {
        let pairs = rows.variance[first..rows.len].iter().zip(&rows.last_checked[first..]);
        if !pairs.fold(false, |any, (now, checked)| any | (*now < DOUBTFUL * checked)) {
            return;
        }
        for row in first..rows.len {
            if rows.variance[row] < DOUBTFUL * rows.last_checked[row] {
                self.refine(rows, row, passes);
            }
        }
    }

    /// Orthogonalizes one row again, until its variance stops falling.
    #[inline(never)]
    fn refine(&mut self, rows: &mut Rows, row: usize, passes: usize) {
        self.row.tr_copy_from(&rows.values.row(row));
        self.drop_rounding(rows, row);
        let mut variance = self.row_variance();
        for _ in 0..passes {
            let mut correction = self.correction.rows_mut(0, self.len);
            for (correction, dual) in correction.iter_mut().zip(self.duals.column_iter()) {
                *correction = dot(dual.as_slice(), self.row.as_slice());
            }
            sub_mul(&mut self.row, self.pivots.columns(0, self.len), &correction);
            for (pivot, correction) in correction.iter().enumerate() {
                rows.coefficients[(row, pivot)] += correction;
            }
            let before = std::mem::replace(&mut variance, self.row_variance());
            if variance >= DOUBTFUL * before || variance < UNDERFLOW {
                break;
            }
        }
        let weighted = || (0..self.weights.len()).filter(|&j| self.weights[j] > 0.0);
        if self.exact_zeros
            && variance.sqrt() <= VANISHED * rows.uncancelled[row]
            && weighted().all(|j| self.row[j].abs() * self.scale[j] <= NEGLIGIBLE * rows.scale[row])
        {
            weighted().for_each(|j| self.row[j] = 0.0);
            variance = 0.0;
        }
        rows.values.row_mut(row).tr_copy_from(&self.row);
        (rows.variance[row], rows.last_checked[row]) = (variance, variance);
    }

    /// Zeros entries that cancelled to their last bits. Under a vast weight, such rounding would
    /// pass for a weak measurement of something that nothing measures.
    fn drop_rounding(&mut self, rows: &Rows, row: usize) {
        self.terms.fill(0.0);
        for (pivot, entries) in self.pivots.columns(0, self.len).column_iter().enumerate() {
            let coefficient = rows.coefficients[(row, pivot)];
            for (terms, entry) in self.terms.iter_mut().zip(entries.as_slice()) {
                *terms += (coefficient * entry).abs();
            }
        }
        for (entry, terms) in self.row.iter_mut().zip(&self.terms) {
            if entry.abs() <= 8.0 * f64::EPSILON * terms {
                *entry = 0.0;
            }
        }
    }

    fn row_variance(&self) -> f64 {
        self.row.iter().zip(&self.weights).map(|(entry, weight)| weight * entry * entry).sum()
    }
}

fn first_largest<T>(candidates: impl Iterator<Item = (T, f64)>) -> Option<T> {
    candidates.reduce(|best, next| if next.1 > best.1 { next } else { best }).map(|best| best.0)
}
