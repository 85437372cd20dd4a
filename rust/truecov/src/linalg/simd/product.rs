//! The matrix product.
//!
//! A large one looks for the zeros at both ends of each sum and leaves them out. So triangular
//! factors, zero blocks and the bands of a model cost nothing, and no caller has to declare them.

use std::mem::MaybeUninit;
use std::ops::Range;

use pulp::Simd;

use super::{InstructionSet, OverPanels, Panel, RowKernel};
use crate::linalg::{View, ViewMut};

/// With fewer rows, looking at a zero costs as much as multiplying by it.
const LARGE_ROWS: usize = 24;
/// The most target columns that share each load of the left factor.
const GROUP: usize = 6;
/// So short a sum is not worth packing.
const FEW_TERMS: usize = 16;
/// This many groups of the right factor stay in the cache while the panels pass.
const GROUPS: usize = 48;

const PACKED_TERMS: usize = 112;

/// What a product does to its target.
#[derive(Clone, Copy, PartialEq)]
pub enum Update {
    Assign,
    Add,
    Subtract,
}

#[derive(Clone, Copy, PartialEq)]
pub enum ProductKind {
    /// `left * right`
    Plain,
    /// `left * right'`
    Transposed,
    /// The same, for a result that is known to be symmetric.
    Symmetric,
}

/// Views come by reference: copying one stalls on the narrow stores that have just made it.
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
        left: impl Fn(usize) -> [S::f64s; V],
    ) -> usize {
        let (right, (term_stride, column_stride)) = (self.right.as_ptr(), self.right_strides);
        let (target, target_stride) = (self.target.as_mut_ptr(), self.target.strides().1);
        let sign = if self.update == Update::Subtract { -1.0 } else { 1.0 };
        let mut sums = [panel.zeros(); COLUMNS];
        // SAFETY: `multiply` checked the shapes, and `on_panel` asks only for what exists.
        unsafe {
            for term in terms {
                let vectors = left(term);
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

    /// Updates the target's columns below `end`. `left` gives the panel's part of each of `terms`.
    #[inline(always)]
    fn blocks<S: Simd, const V: usize, const M: bool, const PACKED: bool>(
        &mut self,
        panel: Panel<S, V, M>,
        end: usize,
        terms: Range<usize>,
        left: impl Fn(usize) -> [S::f64s; V] + Copy,
    ) {
        let mut done = self.columns.start;
        while done < end {
            let mut terms = terms.clone();
            if let Some(of_right) = self.terms {
                let of_right = &of_right[(done - self.columns.start) / GROUP];
                terms = terms.start.max(of_right.start)..terms.end.min(of_right.end);
            }
            let starts_group = (done - self.columns.start).is_multiple_of(GROUP);
            done += match end - done {
                1 => self.block::<S, V, M, 1>(panel, done, terms, left),
                2 => self.block::<S, V, M, 2>(panel, done, terms, left),
                // With sixteen registers, twelve sums stay in them only beside a packed factor.
                GROUP..
                    if S::REGISTER_COUNT >= 32
                        || S::F64_LANES > 1 && V < 2 + usize::from(PACKED) =>
                {
                    self.block::<S, V, M, GROUP>(panel, done, terms, left)
                }
                4 | 7.. if V < 3 && (!PACKED || end - done == 4 && starts_group) => {
                    self.block::<S, V, M, 4>(panel, done, terms, left)
                }
                _ => self.block::<S, V, M, 3>(panel, done, terms, left),
            };
        }
    }

    #[inline(always)]
    fn load_left<S: Simd, const V: usize, const M: bool>(
        &self,
        panel: Panel<S, V, M>,
    ) -> impl Fn(usize) -> [S::f64s; V] + Copy + use<S, V, M> {
        let (left, stride) = (self.left.as_ptr(), self.left.strides().1);
        // SAFETY: it is called only within the product, for columns of `left`.
        #[inline(always)]
        move |term| unsafe { panel.load(left.add(term * stride)) }
    }
}

impl RowKernel for Product<'_, '_> {
    #[inline(always)]
    fn rows(&self) -> usize {
        self.target.nrows()
    }

    #[inline(always)]
    fn on_panel<S: Simd, const V: usize, const M: bool>(&mut self, panel: Panel<S, V, M>) {
        self.blocks::<S, V, M, false>(
            panel,
            self.columns.end,
            0..self.left.ncols(),
            self.load_left(panel),
        );
    }
}

/// A product in which each panel of the left factor is first copied to where it is aligned, and
/// stays in the nearest cache.
struct Packed<'a, 'b>(Product<'a, 'b>);

impl RowKernel for Packed<'_, '_> {
    const IS_SHORT_OF_REGISTERS: bool = true;

    #[inline(always)]
    fn rows(&self) -> usize {
        self.0.rows()
    }

    #[inline(always)]
    fn on_panel<S: Simd, const V: usize, const M: bool>(&mut self, panel: Panel<S, V, M>) {
        let (update, product) = (self.0.update, &mut self.0);
        let rows = panel.first..product.rows().min(panel.first + V * S::F64_LANES);
        let end =
            if product.lower { product.columns.end.min(rows.end) } else { product.columns.end };
        if end <= product.columns.start {
            return;
        }
        let (mut terms, load) = (nonzero_columns(product.left, rows), product.load_left(panel));
        let mut packed = [const { MaybeUninit::<[S::f64s; V]>::uninit() }; PACKED_TERMS];
        loop {
            let now = terms.start..terms.end.min(terms.start + PACKED_TERMS);
            for (slot, term) in packed.iter_mut().zip(now.clone()) {
                slot.write(load(term));
            }
            let (start, first) = (packed.as_ptr(), now.start);
            // SAFETY: `blocks` asks only for the terms that it is given, which were just written.
            product.blocks::<S, V, M, true>(
                panel,
                end,
                now.clone(),
                #[inline(always)]
                move |term: usize| unsafe { (*start.add(term - first)).assume_init() },
            );
            terms.start = now.end;
            if terms.is_empty() {
                break;
            }
            product.update = if update == Update::Assign { Update::Add } else { update };
        }
        product.update = update;
    }
}

/// From the first to the last column that is not zero in these rows.
#[inline(always)]
fn nonzero_columns(matrix: &View, rows: Range<usize>) -> Range<usize> {
    let is_used = |&j: &usize| !is_zero(&matrix.column(j).as_slice()[rows.clone()]);
    let end = (0..matrix.ncols()).rfind(is_used).map_or(0, |last| last + 1);
    (0..end).find(is_used).unwrap_or(0)..end
}

/// Without an early exit the loop becomes vector code. The shift drops the sign.
#[inline(always)]
fn is_zero(entries: &[f64]) -> bool {
    entries.iter().fold(0, |any, entry| any | entry.to_bits()) << 1 == 0
}

/// The same for the rows of some columns, give or take a few.
fn nonzero_rows(matrix: &View, columns: Range<usize>) -> Range<usize> {
    const STRIDE: usize = 4;
    let (mut start, mut end) = (matrix.nrows(), 0);
    for j in columns {
        let (column, is_empty) = (matrix.column(j), |entries: &&[f64; STRIDE]| is_zero(*entries));
        let column = column.as_slice();
        let leading = STRIDE * column[..start].as_chunks().0.iter().take_while(is_empty).count();
        if start - leading >= STRIDE || !is_zero(&column[leading..start]) {
            start = leading;
        }
        let from = start.max(end);
        let trailing = column[from..].as_rchunks().1.iter().rev().take_while(is_empty).count();
        let last = column.len() - STRIDE * trailing;
        if last - from >= STRIDE || !is_zero(&column[from..last]) {
            end = last;
        }
    }
    start..end
}

#[inline(always)]
pub fn multiply<'a>(
    set: InstructionSet,
    target: &mut ViewMut<'a>,
    update: Update,
    left: &View<'a>,
    right: &View<'a>,
    kind: ProductKind,
) {
    let (rows, columns, stride) = (right.nrows(), right.ncols(), right.strides().1);
    let (right_shape, right_strides) = match kind {
        ProductKind::Plain => ((rows, columns), (1, stride)),
        _ => ((columns, rows), (stride, 1)),
    };
    assert!(target.nrows() == left.nrows() && right_shape == (left.ncols(), target.ncols()));
    match left.nrows() {
        0 => {}
        1 => multiply_tiny::<1>(target, update, left, right, right_strides),
        2 => multiply_tiny::<2>(target, update, left, right, right_strides),
        3 => multiply_tiny::<3>(target, update, left, right, right_strides),
        4 => multiply_tiny::<4>(target, update, left, right, right_strides),
        _ => multiply_in_panels(set, target, update, (left, right), right_strides, kind),
    }
}

/// For so few rows, the cost is that of getting started.
#[inline(never)]
fn multiply_tiny<const ROWS: usize>(
    target: &mut ViewMut,
    update: Update,
    left: &View,
    right: &View,
    (term_stride, column_stride): (usize, usize),
) {
    let (sign, terms) = (if update == Update::Subtract { -1.0 } else { 1.0 }, left.ncols());
    for j in 0..target.ncols() {
        let mut sum = [0.0; ROWS];
        // SAFETY: `multiply` checked the shapes, and that the columns have `ROWS` entries.
        unsafe {
            for term in 0..terms {
                let column = *left.as_ptr().add(term * left.strides().1).cast::<[f64; ROWS]>();
                let factor = *right.as_ptr().add(term * term_stride + j * column_stride);
                sum = std::array::from_fn(|i| sum[i] + column[i] * factor);
            }
            let column = target.as_mut_ptr().add(j * target.strides().1).cast::<[f64; ROWS]>();
            if update != Update::Assign {
                sum = std::array::from_fn(|i| (*column)[i] + sign * sum[i]);
            }
            *column = sum;
        }
    }
}

fn multiply_in_panels<'a>(
    set: InstructionSet,
    target: &mut ViewMut<'a>,
    update: Update,
    (left, right): (&View<'a>, &View<'a>),
    right_strides: (usize, usize),
    kind: ProductKind,
) {
    let (columns, lower) = (0..target.ncols(), kind == ProductKind::Symmetric);
    let mut product =
        Product { target, left, right, right_strides, update, lower, columns, terms: None };
    if left.nrows() < LARGE_ROWS
        || product.columns.end <= GROUP
        || left.ncols() <= FEW_TERMS && !lower
    {
        set.run(OverPanels(&mut product));
    } else {
        multiply_large(set, product, kind);
    }
}

#[inline(never)]
fn multiply_large(set: InstructionSet, whole: Product, kind: ProductKind) {
    let (count, right) = (whole.columns.end, whole.right);
    for first in (0..count).step_by(GROUP * GROUPS) {
        let mut terms = [const { 0..0 }; GROUPS];
        for (terms, start) in terms.iter_mut().zip((first..count).step_by(GROUP)) {
            let group = start..count.min(start + GROUP);
            *terms = match kind {
                ProductKind::Plain => nonzero_rows(right, group),
                _ => nonzero_columns(right, group),
            };
        }
        let (columns, terms) = (first..count.min(first + GROUP * GROUPS), Some(&terms[..]));
        let part = Product { target: &mut *whole.target, columns, terms, ..whole };
        set.run(OverPanels(&mut Packed(part)));
    }
    for j in 1..if whole.lower { count } else { 0 } {
        let (earlier, mut column) = whole.target.columns_range_pair_mut(..j, j);
        column.as_mut_slice()[..j].iter_mut().enumerate().for_each(|(i, to)| *to = earlier[(j, i)]);
    }
}
