//! Rows on their way through Gram-Schmidt, with what is known of their rounding errors.

use super::{FADED, flush};
use crate::linalg::{Matrix, SpanKeeper, View, mul, row_squares};

#[derive(Clone)]
pub(crate) struct Rows {
    /// How many rows are in use.
    pub len: usize,
    pub values: Matrix,
    /// What has been taken out: `original = coefficients * pivots + values`.
    pub coefficients: Matrix,
    /// The natural scale of each row's quantity, in its own units.
    pub scale: Vec<f64>,
    /// Each row's position before pivoting.
    pub label: Vec<usize>,
    /// The variance from the finite columns.
    pub variance: Vec<f64>,
    /// What each row's sigma would be if none of its terms had cancelled.
    pub uncancelled: Vec<f64>,
    /// The variance when the row was last known to be orthogonal to the pivots.
    pub(super) last_checked: Vec<f64>,
    /// In undetermined columns, the summed magnitudes of each entry's terms.
    pub(super) terms: Matrix,
}

impl Rows {
    pub fn new(capacity: usize, width: usize, pivots: usize) -> Self {
        Self {
            len: 0,
            values: Matrix::zeros(capacity, width),
            coefficients: Matrix::zeros(capacity, pivots),
            scale: vec![1.0; capacity],
            label: vec![0; capacity],
            variance: vec![0.0; capacity],
            uncancelled: vec![0.0; capacity],
            last_checked: vec![0.0; capacity],
            terms: Matrix::zeros(capacity, width),
        }
    }

    /// Starts over with `len` rows of zeros.
    pub fn clear(&mut self, len: usize) {
        self.values.as_mut_slice().fill(0.0);
        self.restart(len);
    }

    /// Starts over with the present values.
    pub fn restart(&mut self, len: usize) {
        self.len = len;
        self.coefficients.as_mut_slice().fill(0.0);
        self.uncancelled.fill(0.0);
        self.label.iter_mut().enumerate().for_each(|(row, label)| *label = row);
    }

    /// Starts over with the rows `left * source`.
    pub fn assign_product(&mut self, left: View, source: &Rows, undetermined: &[usize]) {
        let len = left.nrows();
        self.restart(len);
        mul(self.values.rows_mut(0, len), left, &source.values);
        for (factors, variance) in left.column_iter().zip(&source.variance) {
            let sigma = variance.sqrt();
            for (sum, factor) in self.uncancelled.iter_mut().zip(factors.as_slice()) {
                *sum += factor.abs() * sigma;
            }
        }
        for &j in undetermined {
            for row in 0..len {
                let terms = (0..source.len).map(|i| (left[(row, i)] * source.values[(i, j)]).abs());
                self.terms[(row, j)] = terms.sum();
                self.values[(row, j)] = flush(self.values[(row, j)], self.terms[(row, j)]);
            }
        }
    }

    /// Starts over with the first `len` of the columns' own variables as rows, measured.
    pub fn assign_identity(&mut self, len: usize, weights: &[f64]) {
        self.clear(len);
        for (row, weight) in weights[..len].iter().enumerate() {
            self.values[(row, row)] = 1.0;
            (self.variance[row], self.uncancelled[row]) = (*weight, weight.sqrt());
        }
    }

    /// Takes the present values as exact, and the undetermined entries with them.
    pub fn trust_undetermined_entries(&mut self, undetermined: &[usize]) {
        for &j in undetermined {
            for row in 0..self.len {
                self.terms[(row, j)] = self.values[(row, j)].abs();
            }
        }
    }

    /// Zeros undetermined entries that have since cancelled to the rounding of their terms.
    pub fn flush_undetermined_entries(&mut self, undetermined: &[usize]) {
        for &j in undetermined {
            for row in 0..self.len {
                self.values[(row, j)] = flush(self.values[(row, j)], self.terms[(row, j)]);
            }
        }
    }

    /// Zeros what is left of rows that have died out, in the first columns, which have these natural
    /// scales. It would else sink into the subnormal numbers, on which many processors are slow.
    #[inline]
    pub fn flush_faded(&mut self, column_scales: &[f64]) {
        for row in 0..self.len {
            let least = FADED * self.scale[row];
            if self.uncancelled[row] < least {
                for (entry, scale) in self.values.row_mut(row).iter_mut().zip(column_scales) {
                    *entry = if entry.abs() * scale < least { 0.0 } else { *entry };
                }
            }
        }
    }

    /// The rows are the states after a step. Keeps their undetermined columns in the span of those
    /// of `basis`, which is unit triangular with its rows in some order.
    pub fn keep_in_span(&mut self, keeper: &mut SpanKeeper, basis: View, undetermined: &[usize]) {
        let directions = undetermined.iter().enumerate().filter_map(|(taken, &j)| {
            let is_own = |&i: &usize| {
                basis[(i, j)] == 1.0
                    && undetermined[taken + 1..].iter().all(|&k| basis[(i, k)] == 0.0)
            };
            Some((basis.column(j).data.into_slice(), (0..basis.nrows()).find(is_own)?))
        });
        for &j in undetermined {
            let (mut mapped, terms) = (self.values.column_mut(j), self.terms.column(j));
            let (mapped, terms) =
                (&mut mapped.as_mut_slice()[..self.len], &terms.as_slice()[..self.len]);
            keeper.keep(mapped, terms, directions.clone());
        }
    }

    pub(super) fn swap(&mut self, a: usize, b: usize, pivots: usize, undetermined: &[usize]) {
        if a != b {
            let (height, width) = self.values.shape();
            assert!(a < height && b < height);
            for (matrix, used) in [(&mut self.values, width), (&mut self.coefficients, pivots)] {
                let columns = matrix.as_mut_slice()[..height * used].chunks_exact_mut(height);
                columns.for_each(|column| column.swap(a, b));
            }
            undetermined.iter().for_each(|&j| self.terms.swap((a, j), (b, j)));
            let lists = [
                &mut self.scale,
                &mut self.variance,
                &mut self.uncancelled,
                &mut self.last_checked,
            ];
            lists.into_iter().for_each(|list| list.swap(a, b));
            self.label.swap(a, b);
        }
    }

    /// The variance in natural units.
    #[inline]
    pub(super) fn magnitude(&self, row: usize) -> f64 {
        self.variance[row] / self.scale[row] / self.scale[row]
    }

    /// With its coefficients on so many pivots. No column may be undetermined.
    pub(super) fn copy_row(&mut self, to: usize, source: &Rows, from: usize, pivots: usize) {
        copy_entries((&mut self.values, to), (&source.values, from), usize::MAX);
        copy_entries((&mut self.coefficients, to), (&source.coefficients, from), pivots);
        self.set_notes(to, source.notes(from));
    }

    /// Puts one row in the place of another.
    pub(super) fn displace(&mut self, from: usize, to: usize, pivots: usize) {
        let (height, width) = self.values.shape();
        if from != to {
            for (matrix, used) in [(&mut self.values, width), (&mut self.coefficients, pivots)] {
                let columns = matrix.as_mut_slice()[..height * used].chunks_exact_mut(height);
                columns.for_each(|column| column[to] = column[from]);
            }
            self.set_notes(to, self.notes(from));
        }
    }

    fn notes(&self, row: usize) -> (usize, [f64; 4]) {
        let lists = [&self.scale, &self.variance, &self.uncancelled, &self.last_checked];
        (self.label[row], lists.map(|list| list[row]))
    }

    fn set_notes(&mut self, row: usize, (label, notes): (usize, [f64; 4])) {
        self.label[row] = label;
        [self.scale[row], self.variance[row], self.uncancelled[row], self.last_checked[row]] =
            notes;
    }

    /// Measures rows that terms may have cancelled in, so that a large loss shows.
    pub(super) fn remeasure(&mut self, first: usize, weights: &[f64]) {
        self.measure(first, weights);
        self.expect_uncancelled(first);
    }

    pub(super) fn expect_uncancelled(&mut self, first: usize) {
        (first..self.len).for_each(|row| self.last_checked[row] = self.uncancelled[row].powi(2));
    }

    /// Computes `variance` afresh for the rows from `first` on.
    pub fn measure(&mut self, first: usize, weights: &[f64]) {
        let (sums, rows) =
            (&mut self.variance[first..self.len], self.values.rows(first, self.len - first));
        row_squares(sums, rows, |j| weights[j]);
        for (uncancelled, variance) in
            self.uncancelled[first..self.len].iter_mut().zip(&self.variance[first..])
        {
            if *variance > *uncancelled * *uncancelled {
                *uncancelled = variance.sqrt();
            }
        }
    }
}

/// The first entries of one matrix's row, into another's.
fn copy_entries(
    (target, to): (&mut Matrix, usize),
    (source, from): (&Matrix, usize),
    count: usize,
) {
    let (height, entries) =
        (target.nrows(), source.as_slice()[from..].iter().step_by(source.nrows()));
    let places = target.as_mut_slice()[to..].iter_mut().step_by(height);
    places.zip(entries.take(count)).for_each(|(place, entry)| *place = *entry);
}
