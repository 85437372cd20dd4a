//! The matrix product.
//!
//! A large one looks for the zeros at both ends of each sum and leaves them out. So triangular
//! factors, zero blocks and the bands of a model cost nothing, and no caller has to declare them.

use std::ops::Range;

use pulp::Simd;

use super::{InstructionSet, OverPanels, Panel, RowKernel};
use crate::linalg::{View, ViewMut};

/// With fewer rows, looking at a zero costs as much as multiplying by it.
const ROWS_TO_SKIP_ZEROS: usize = 24;
/// The most target columns that share each load of the left factor.
const GROUP: usize = 8;
/// This many groups of the right factor stay in the cache while the panels pass.
const GROUPS: usize = 16;

/// What a product does to its target.
#[derive(Clone, Copy, PartialEq)]
pub enum Update {
    Assign,
    Add,
    Subtract,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    /// `left * right`
    Plain,
    /// `left * right'`
    Transposed,
    /// The same, but entries above the diagonal may be left as they are.
    TransposedLower,
}

struct Product<'a, 'b> {
    target: &'b mut ViewMut<'a>,
    left: &'b View<'a>,
    right: &'b View<'a>,
    /// The distance in `right` from one term of a sum to the next, and between target columns.
    right_strides: (usize, usize),
    update: Update,
    lower: bool,
    columns: Range<usize>,
    /// For each group of `columns`, the terms outside which `right` is zero.
    terms: Option<&'b [Range<usize>]>,
}

impl Product<'_, '_> {
    #[inline(always)]
    fn block<S: Simd, const V: usize, const M: bool, const COLUMNS: usize>(
        &mut self,
        panel: Panel<S, V, M>,
        first: usize,
        terms: Range<usize>,
    ) -> usize {
        let (left, left_stride) = (self.left.as_ptr(), self.left.strides().1);
        let (right, (term_stride, column_stride)) = (self.right.as_ptr(), self.right_strides);
        let (target, target_stride) = (self.target.as_mut_ptr(), self.target.strides().1);
        let sign = if self.update == Update::Subtract { -1.0 } else { 1.0 };
        let mut sums = [panel.zeros(); COLUMNS];
        // SAFETY: `multiply` checked the shapes, and `on_panel` asks only for what exists.
        unsafe {
            for term in terms {
                let vectors = panel.load(left.add(term * left_stride));
                for (index, sum) in sums.iter_mut().enumerate() {
                    let factor = *right.add(term * term_stride + (first + index) * column_stride);
                    *sum = panel.add_scaled(*sum, vectors, factor);
                }
            }
            for (index, mut sum) in sums.into_iter().enumerate() {
                let column = target.add((first + index) * target_stride);
                if self.update != Update::Assign {
                    sum = panel.add_scaled(panel.load(column), sum, sign);
                }
                panel.store(column, sum);
            }
        }
        COLUMNS
    }
}

impl RowKernel for Product<'_, '_> {
    #[inline(always)]
    fn rows(&self) -> usize {
        self.target.nrows()
    }

    #[inline(always)]
    fn on_panel<S: Simd, const V: usize, const M: bool>(&mut self, panel: Panel<S, V, M>) {
        let rows = panel.first..self.rows().min(panel.first + V * S::F64_LANES);
        let end = if self.lower { self.columns.end.min(rows.end) } else { self.columns.end };
        let of_left = match self.terms {
            Some(_) => nonzero_columns(self.left, rows),
            None => 0..self.left.ncols(),
        };
        let mut done = self.columns.start;
        while done < end {
            let mut terms = of_left.clone();
            if let Some(of_right) = self.terms {
                let of_right = &of_right[(done - self.columns.start) / GROUP];
                terms = terms.start.max(of_right.start)..terms.end.min(of_right.end);
            }
            done += match end - done {
                1 => self.block::<S, V, M, 1>(panel, done, terms),
                2 => self.block::<S, V, M, 2>(panel, done, terms),
                3 => self.block::<S, V, M, 3>(panel, done, terms),
                GROUP.. if S::REGISTER_COUNT >= 32 => {
                    self.block::<S, V, M, GROUP>(panel, done, terms)
                }
                _ => self.block::<S, V, M, 4>(panel, done, terms),
            };
        }
    }
}

/// From the first to the last column that is not zero in these rows.
#[inline(always)]
fn nonzero_columns(matrix: &View, rows: Range<usize>) -> Range<usize> {
    let is_used = |&j: &usize| {
        // Without an early exit the loop becomes vector code. The shift drops the sign.
        matrix.column(j).as_slice()[rows.clone()].iter().fold(0, |any, x| any | x.to_bits()) << 1
            != 0
    };
    let end = (0..matrix.ncols()).rfind(is_used).map_or(0, |last| last + 1);
    (0..end).find(is_used).unwrap_or(0)..end
}

/// From the first to the last row that is not zero in these columns.
fn nonzero_rows(matrix: &View, columns: Range<usize>) -> Range<usize> {
    let (mut start, mut end) = (matrix.nrows(), 0);
    for j in columns {
        let column = matrix.column(j);
        let column = column.as_slice();
        start = column[..start].iter().position(|&x| x != 0.0).unwrap_or(start);
        let from = start.max(end);
        end = column[from..].iter().rposition(|&x| x != 0.0).map_or(end, |last| from + last + 1);
    }
    start..end
}

#[inline]
pub fn multiply<'a>(
    set: InstructionSet,
    mut target: ViewMut<'a>,
    update: Update,
    left: View<'a>,
    right: View<'a>,
    form: Form,
) {
    let (rows, columns, stride) = (right.nrows(), right.ncols(), right.strides().1);
    let (right_shape, right_strides) = match form {
        Form::Plain => ((rows, columns), (1, stride)),
        _ => ((columns, rows), (stride, 1)),
    };
    assert!(target.nrows() == left.nrows() && right_shape == (left.ncols(), target.ncols()));
    let (count, lower) = (target.ncols(), form == Form::TransposedLower);
    let mut run = |columns, terms: Option<&[Range<usize>]>| {
        let (target, left, right) = (&mut target, &left, &right);
        let product = Product { target, left, right, right_strides, update, lower, columns, terms };
        set.run(OverPanels(product));
    };
    if left.nrows() < ROWS_TO_SKIP_ZEROS {
        return run(0..count, None);
    }
    for first in (0..count).step_by(GROUP * GROUPS) {
        let terms: [Range<usize>; GROUPS] = std::array::from_fn(|index| {
            let group = count.min(first + index * GROUP)..count.min(first + (index + 1) * GROUP);
            match form {
                _ if group.is_empty() => 0..0,
                Form::Plain => nonzero_rows(&right, group),
                _ => nonzero_columns(&right, group),
            }
        });
        run(first..count.min(first + GROUP * GROUPS), Some(&terms));
    }
}
