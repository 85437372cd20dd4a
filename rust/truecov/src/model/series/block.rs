//! One term of a series: a rectangle of some values, put in its place.

use std::ops::Range;
use std::sync::Arc;

use nalgebra::{Dyn, U1};

use super::values::{Layout, Values, Window};
use crate::Result;
use crate::linalg::View;

/// Consecutive rows or columns, and where they go.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Run {
    pub from: usize,
    pub to: usize,
    pub len: usize,
}

impl Run {
    pub fn whole(len: usize) -> Self {
        Self { from: 0, to: 0, len }
    }

    pub fn sources(self) -> Range<usize> {
        self.from..self.from + self.len
    }

    pub fn targets(self) -> Range<usize> {
        self.to..self.to + self.len
    }

    /// What is left of this run after `next`, which takes from its targets.
    pub fn then(self, next: Self) -> Option<Self> {
        let (start, end) = (self.to.max(next.from), self.targets().end.min(next.sources().end));
        let (from, to) = (self.from + (start - self.to), next.to + (start - next.from));
        (start < end).then(|| Self { from, to, len: end - start })
    }
}

#[derive(Clone)]
pub(super) struct Block {
    pub values: Arc<Values>,
    pub window: Window,
    pub rows: Run,
    pub columns: Run,
    pub factor: f64,
}

impl Block {
    pub fn whole(values: Values) -> Self {
        let (rows, columns) = (Run::whole(values.shape.0), Run::whole(values.shape.1));
        Self { window: values.at_hand(), values: Arc::new(values), rows, columns, factor: 1.0 }
    }

    /// Whether it can have an entry at all.
    pub fn is_occupied(&self) -> bool {
        let (rows, columns) = (self.rows.sources(), self.columns.sources());
        let meets_diagonal = rows.start.max(columns.start) < rows.end.min(columns.end);
        let is_diagonal = matches!(self.values.layout, Layout::Diagonal);
        self.values.width > 0 && self.factor != 0.0 && (meets_diagonal || !is_diagonal)
    }

    pub fn is_on_diagonal(&self) -> bool {
        matches!(self.values.layout, Layout::Diagonal) && self.rows == self.columns
    }

    pub fn cancels(&self, other: &Self) -> bool {
        (self.rows, self.columns, self.factor) == (other.rows, other.columns, -other.factor)
            && self.values.is_same(&other.values)
    }

    #[inline]
    pub fn seek(&mut self, step: usize) -> Result<()> {
        if !self.window.steps.contains(&step) {
            self.window = self.values.window(step)?;
        }
        Ok(())
    }

    /// Of a step that it has been brought to.
    #[inline]
    pub fn numbers(&self, step: usize) -> &[f64] {
        self.values.numbers(&self.window, step)
    }

    /// Whether its entries are a rectangle of the numbers.
    pub fn is_as_given(&self) -> bool {
        self.factor == 1.0 && matches!(self.values.layout, Layout::Dense)
    }

    /// The transpose of such a rectangle.
    #[inline]
    pub fn transposed(&self, step: usize) -> View<'_> {
        let width = self.values.shape.1;
        let entries = &self.numbers(step)[self.rows.from * width + self.columns.from..];
        View::from_slice_with_strides_generic(
            entries,
            Dyn(self.columns.len),
            Dyn(self.rows.len),
            U1,
            Dyn(width),
        )
    }

    /// Its rows.
    #[inline]
    fn dense_rows(&self, step: usize) -> impl Iterator<Item = &[f64]> {
        let rows = self.numbers(step).chunks_exact(self.values.shape.1);
        rows.skip(self.rows.from).take(self.rows.len).map(|row| &row[self.columns.sources()])
    }

    #[inline]
    pub fn copy_to(&self, step: usize, entries: &mut [f64]) {
        let rows = entries.chunks_exact_mut(self.columns.len).zip(self.dense_rows(step));
        rows.for_each(|(to, from)| to.copy_from_slice(from));
    }

    /// Adds it to all entries of the series, which has so many columns.
    #[inline]
    pub fn add_to(&self, step: usize, sums: &mut [f64], columns: usize) {
        let Layout::Dense = self.values.layout else {
            return self
                .each_entry(self.numbers(step), |i, j, value| sums[i * columns + j] += value);
        };
        for (sums, row) in
            sums.chunks_exact_mut(columns).skip(self.rows.to).zip(self.dense_rows(step))
        {
            let pairs = sums[self.columns.to..].iter_mut().zip(row);
            pairs.for_each(|(sum, entry)| *sum += self.factor * entry);
        }
    }

    /// Adds its share of a row of the series to `sums`.
    #[inline]
    pub fn add_row(&self, numbers: &[f64], row: usize, sums: &mut [f64]) {
        if !self.rows.targets().contains(&row) {
            return;
        }
        let (row, columns) = (self.rows.from + row - self.rows.to, self.columns.sources());
        let (sums, factor) = (&mut sums[self.columns.targets()], self.factor);
        if let Layout::Dense = self.values.layout {
            let entries = &numbers[row * self.values.shape.1..][columns];
            sums.iter_mut().zip(entries).for_each(|(sum, entry)| *sum += factor * entry);
        } else {
            let add = |j: usize, entry: f64| sums[j - self.columns.from] += factor * entry;
            self.values.each_in_row(numbers, (row, columns), add);
        }
    }

    /// Its share of an entry of the series.
    #[inline]
    pub fn entry(&self, numbers: &[f64], row: usize, column: usize) -> f64 {
        let (i, j) = (row.wrapping_sub(self.rows.to), column.wrapping_sub(self.columns.to));
        if i >= self.rows.len || j >= self.columns.len {
            return 0.0;
        }
        self.factor * self.values.entry(numbers, self.rows.from + i, self.columns.from + j)
    }

    /// The rows of the series in which it crosses the diagonal.
    pub fn diagonal(&self) -> Range<usize> {
        self.rows.to.max(self.columns.to)..self.rows.targets().end.min(self.columns.targets().end)
    }

    /// Calls `visit` with the row and the column in the series, and the value, of each entry.
    #[inline]
    pub fn each_entry(&self, numbers: &[f64], mut visit: impl FnMut(usize, usize, f64)) {
        for (row, target) in self.rows.sources().zip(self.rows.targets()) {
            self.values.each_in_row(numbers, (row, self.columns.sources()), |j, value| {
                visit(target, self.columns.to + j - self.columns.from, self.factor * value);
            });
        }
    }

    /// Numbers that are zero only where all of the first `count` steps' are. No function is called.
    pub fn pattern(&self, count: usize) -> Vec<f64> {
        let values = &self.values;
        let count = count.min(values.len.unwrap_or(1));
        let is_full = || values.numbers(&self.window, 0).iter().all(|&x| x != 0.0);
        if count > 0 && (values.is_computed() || is_full()) {
            return vec![1.0; values.width];
        }
        values.envelope(count).expect("held values do not fail")
    }
}
