//! Many rows become pivots a panel at a time, so that most of the work is in matrix products.
//!
//! A panel is a copy of the largest rows, which is factored by itself. Its pivots count up to the
//! first one on which some other row has a large coefficient, and so should have gone before it.

use std::ops::Range;

use super::{Basis, Order, Rows};
use crate::linalg::{View, add_mul, sub_mul_transposed};

/// The rows of a panel.
pub(super) const PANEL: usize = 16;
/// With fewer rows left, they stay in the cache and are as well taken one by one.
pub(super) const FEWEST_ROWS: usize = 3 * PANEL;
/// The largest coefficient in natural units. Strict pivoting would keep it below one.
const MOST_GROWTH: f64 = 3.0;

impl Basis {
    /// Makes pivots of some of the rows from `next` on, which are orthogonal to the present ones.
    /// Returns how many, which is at least one.
    pub(super) fn take_panel(&mut self, rows: &mut Rows, next: usize, panel: &mut Rows) -> usize {
        let (first, left) = (self.len(), rows.len - next);
        panel.restart(PANEL);
        for (to, from) in largest(rows, next).into_iter().enumerate() {
            panel.copy_row(to, rows, from, first);
        }
        (0..PANEL).for_each(|row| self.take_best(panel, row, Order::Largest));

        let mut coefficients = rows.coefficients.view_mut((next, first), (left, PANEL));
        coefficients.fill(0.0);
        let duals = self.duals();
        for run in used_runs(duals.columns(first, PANEL)) {
            let values = rows.values.view_range(next..rows.len, run.clone());
            add_mul(&mut coefficients, values, duals.view_range(run, first..));
        }
        let is_too_early = |&j: &usize| {
            let (column, limit) = (coefficients.column(j), MOST_GROWTH / panel.scale[j]);
            let pairs = column.as_slice().iter().zip(&rows.scale[next..]);
            pairs.fold(false, |any, (coefficient, scale)| any | (coefficient.abs() > limit * scale))
        };
        let count = (1..PANEL).find(is_too_early).unwrap_or(PANEL);
        coefficients.columns_range_mut(count..).fill(0.0);
        self.truncate(first + count);
        for taken in 0..count {
            let place = (next + taken..rows.len).find(|&row| rows.label[row] == panel.label[taken]);
            rows.displace(next + taken, place.expect("the panel's rows are copies"), first + count);
            rows.copy_row(next + taken, panel, taken, first + count);
        }

        let (below, pivots) = (next + count, self.pivots());
        let coefficients = rows.coefficients.view_range(below..rows.len, first..first + count);
        for run in used_runs(pivots.columns(first, count)) {
            let values = rows.values.view_range_mut(below..rows.len, run.clone());
            sub_mul_transposed(values, coefficients, pivots.view_range(run, first..));
        }
        for (column, pivot) in coefficients.column_iter().zip(&self.variances()[first..]) {
            let pairs = rows.variance[below..].iter_mut().zip(column.as_slice());
            pairs
                .for_each(|(variance, coefficient)| *variance -= coefficient * pivot * coefficient);
        }
        count
    }
}

/// The rows from `next` on that fill a panel, with the largest first.
fn largest(rows: &Rows, next: usize) -> [usize; PANEL] {
    let mut best: [(usize, f64); PANEL] =
        std::array::from_fn(|i| (next + i, rows.magnitude(next + i)));
    best.sort_unstable_by(|a, b| b.1.total_cmp(&a.1));
    for row in next + PANEL..rows.len {
        let magnitude = rows.magnitude(row);
        if magnitude > best[PANEL - 1].1 {
            let place = best.iter().position(|own| magnitude > own.1).unwrap_or(PANEL - 1);
            best[place..].rotate_right(1);
            best[place] = (row, magnitude);
        }
    }
    best.map(|(row, _)| row)
}

/// The stretches of variables in which some of these pivots are not zero. A noise enters only with
/// the first state that it drives, so early pivots lack most of them.
fn used_runs(pivots: View) -> impl Iterator<Item = Range<usize>> {
    const STRETCH: usize = 6;
    let width = pivots.nrows();
    let is_used = move |&first: &usize| {
        let stretch = pivots.rows_range(first..width.min(first + STRETCH));
        stretch.column_iter().any(|column| column.as_slice().iter().any(|&entry| entry != 0.0))
    };
    let mut end = 0;
    std::iter::from_fn(move || {
        let start = (end..width).step_by(STRETCH).find(is_used)?;
        end = (start..width).step_by(STRETCH).find(|first| !is_used(first)).unwrap_or(width);
        Some(start..end)
    })
}
