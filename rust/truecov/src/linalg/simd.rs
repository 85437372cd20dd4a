//! The choice of instruction set, and the two vector kernels that need raw pointers.
//!
//! This is the crate's only `unsafe`. Both kernels walk down columns in panels of a few vectors,
//! and mask the last vector of the last panel, so they read and write only the views they get.

#![allow(unsafe_code)]

use std::sync::LazyLock;

use pulp::{Arch, MemMask, Simd, WithSimd};

use super::{View, ViewMut};

/// A vector instruction set that this processor has.
#[derive(Clone, Copy, Debug)]
pub struct InstructionSet {
    name: &'static str,
    arch: Arch,
}

impl InstructionSet {
    /// Every set that this processor has, from the portable one to the widest.
    pub fn available() -> Vec<Self> {
        let candidates = [
            ("portable", Some(Arch::Scalar)),
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            ("AVX2", pulp::x86::V3::try_new().map(Arch::V3)),
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            ("AVX-512", pulp::x86::V4::try_new().map(Arch::V4)),
            #[cfg(target_arch = "aarch64")]
            ("NEON", pulp::aarch64::Neon::try_new().map(Arch::Neon)),
        ];
        candidates.into_iter().filter_map(|(name, arch)| Some(Self { name, arch: arch? })).collect()
    }

    /// `"portable"`, `"AVX2"`, `"AVX-512"` or `"NEON"`.
    pub fn name(self) -> &'static str {
        self.name
    }

    #[inline(always)]
    pub(crate) fn run<Kernel: WithSimd>(self, kernel: Kernel) -> Kernel::Output {
        self.arch.dispatch(kernel)
    }
}

impl Default for InstructionSet {
    /// The widest set, detected once.
    #[inline]
    fn default() -> Self {
        static WIDEST: LazyLock<InstructionSet> = LazyLock::new(|| {
            InstructionSet::available().pop().expect("the portable set is always there")
        });
        *WIDEST
    }
}

/// `VECTORS` vectors of a column, from row `first`. With `MASKED`, the last one is partial.
#[derive(Clone, Copy)]
struct Panel<S: Simd, const VECTORS: usize, const MASKED: bool> {
    simd: S,
    first: usize,
    mask: S::m64s,
}

impl<S: Simd, const VECTORS: usize, const MASKED: bool> Panel<S, VECTORS, MASKED> {
    /// # Safety
    /// `column` must point at a column with all the rows that this panel was cut from.
    #[inline(always)]
    unsafe fn load(self, column: *const f64) -> [S::f64s; VECTORS] {
        let mut vectors = [self.simd.splat_f64s(0.0); VECTORS];
        for (index, vector) in vectors.iter_mut().enumerate() {
            // SAFETY: whole vectors lie within the rows, and the mask hides the lanes past them.
            *vector = unsafe {
                let start = column.add(self.first + index * S::F64_LANES);
                if MASKED && index + 1 == VECTORS {
                    self.simd.mask_load_ptr_f64s(MemMask::new(self.mask), start)
                } else {
                    start.cast::<S::f64s>().read_unaligned()
                }
            };
        }
        vectors
    }

    /// # Safety
    /// As for `load`, and the column must be writable.
    #[inline(always)]
    unsafe fn store(self, column: *mut f64, vectors: [S::f64s; VECTORS]) {
        for (index, &vector) in vectors.iter().enumerate() {
            // SAFETY: as in `load`.
            unsafe {
                let start = column.add(self.first + index * S::F64_LANES);
                if MASKED && index + 1 == VECTORS {
                    self.simd.mask_store_ptr_f64s(MemMask::new(self.mask), start, vector);
                } else {
                    start.cast::<S::f64s>().write_unaligned(vector);
                }
            }
        }
    }

    /// `sum + vectors * factor`
    #[inline(always)]
    fn add_scaled(
        self,
        mut sum: [S::f64s; VECTORS],
        vectors: [S::f64s; VECTORS],
        factor: f64,
    ) -> [S::f64s; VECTORS] {
        let factor = self.simd.splat_f64s(factor);
        for index in 0..VECTORS {
            sum[index] = self.simd.mul_add_e_f64s(vectors[index], factor, sum[index]);
        }
        sum
    }

    #[inline(always)]
    fn zeros(self) -> [S::f64s; VECTORS] {
        [self.simd.splat_f64s(0.0); VECTORS]
    }
}

/// Work that treats every row alike.
trait RowKernel {
    fn rows(&self) -> usize;
    fn on_panel<S: Simd, const V: usize, const M: bool>(&mut self, panel: Panel<S, V, M>);
}

struct OverPanels<Kernel>(Kernel);

impl<Kernel: RowKernel> WithSimd for OverPanels<Kernel> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (mut kernel, lanes) = (self.0, S::F64_LANES);
        let rows = kernel.rows();
        let last_lanes = (rows + lanes - 1) % lanes + 1;
        let mask = simd.mask_between_m64s(0, last_lanes as u64).mask();
        let mut first = 0;
        while rows - first >= 3 * lanes {
            kernel.on_panel(Panel::<S, 3, false> { simd, first, mask });
            first += 3 * lanes;
        }
        match (rows - first).div_ceil(lanes) {
            0 => {}
            1 => kernel.on_panel(Panel::<S, 1, true> { simd, first, mask }),
            2 => kernel.on_panel(Panel::<S, 2, true> { simd, first, mask }),
            _ => kernel.on_panel(Panel::<S, 3, true> { simd, first, mask }),
        }
    }
}

/// What a product does to its target.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Update {
    Assign,
    Add,
    Subtract,
}

struct Product<'a> {
    target: ViewMut<'a>,
    left: View<'a>,
    right: View<'a>,
    /// The distance in `right` from one term of a sum to the next, and between target columns.
    right_strides: (usize, usize),
    update: Update,
}

impl Product<'_> {
    #[inline(always)]
    fn columns<S: Simd, const V: usize, const M: bool, const COLUMNS: usize>(
        &mut self,
        panel: Panel<S, V, M>,
        first: usize,
    ) {
        let (left, left_stride) = (self.left.as_ptr(), self.left.strides().1);
        let (right, (term_stride, column_stride)) = (self.right.as_ptr(), self.right_strides);
        let (target, target_stride) = (self.target.as_mut_ptr(), self.target.strides().1);
        let sign = if self.update == Update::Subtract { -1.0 } else { 1.0 };
        let mut sums = [panel.zeros(); COLUMNS];
        // SAFETY: `multiply` checked the shapes, and `on_panel` asks only for columns that exist.
        unsafe {
            for term in 0..self.left.ncols() {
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
    }
}

impl RowKernel for Product<'_> {
    #[inline(always)]
    fn rows(&self) -> usize {
        self.target.nrows()
    }

    #[inline(always)]
    fn on_panel<S: Simd, const V: usize, const M: bool>(&mut self, panel: Panel<S, V, M>) {
        let (count, mut done) = (self.target.ncols(), 0);
        while count - done >= 4 {
            self.columns::<S, V, M, 4>(panel, done);
            done += 4;
        }
        match count - done {
            0 => {}
            1 => self.columns::<S, V, M, 1>(panel, done),
            2 => self.columns::<S, V, M, 2>(panel, done),
            _ => self.columns::<S, V, M, 3>(panel, done),
        }
    }
}

/// Updates `target` with `left * right`, or with `left * right'` if `transposed`.
#[inline]
pub(super) fn multiply<'a>(
    set: InstructionSet,
    target: ViewMut<'a>,
    update: Update,
    left: View<'a>,
    right: View<'a>,
    transposed: bool,
) {
    let (rows, columns, stride) = (right.nrows(), right.ncols(), right.strides().1);
    let (right_shape, right_strides) =
        if transposed { ((columns, rows), (stride, 1)) } else { ((rows, columns), (1, stride)) };
    assert!(target.nrows() == left.nrows() && right_shape == (left.ncols(), target.ncols()));
    set.run(OverPanels(Product { target, left, right, right_strides, update }));
}

struct Deflation<'a> {
    rows: ViewMut<'a>,
    dual: &'a [f64],
    pivot: &'a [f64],
    coefficients: &'a mut [f64],
}

impl RowKernel for Deflation<'_> {
    #[inline(always)]
    fn rows(&self) -> usize {
        self.rows.nrows()
    }

    #[inline(always)]
    fn on_panel<S: Simd, const V: usize, const M: bool>(&mut self, panel: Panel<S, V, M>) {
        let (start, stride) = (self.rows.as_mut_ptr(), self.rows.strides().1);
        // Two sums in turn, so that neither waits for its last multiply-add.
        let (mut sum, mut other) = (panel.zeros(), panel.zeros());
        // SAFETY: `deflate` checked that the slices match the columns and the rows.
        unsafe {
            for (index, &factor) in self.dual.iter().enumerate() {
                let column = panel.load(start.add(index * stride));
                (sum, other) = (other, panel.add_scaled(sum, column, factor));
            }
            let coefficients = panel.add_scaled(sum, other, 1.0);
            panel.store(self.coefficients.as_mut_ptr(), coefficients);
            let negated = panel.add_scaled(panel.zeros(), coefficients, -1.0);
            for (index, &factor) in self.pivot.iter().enumerate() {
                let column = start.add(index * stride);
                panel.store(column, panel.add_scaled(panel.load(column), negated, factor));
            }
        }
    }
}

/// `coefficients = rows * dual`, then `rows -= coefficients * pivot'`: one Householder reflection,
/// or one step of Gram-Schmidt.
#[inline]
pub(super) fn deflate<'a>(
    set: InstructionSet,
    rows: ViewMut<'a>,
    dual: &'a [f64],
    pivot: &'a [f64],
    coefficients: &'a mut [f64],
) {
    assert!(rows.shape() == (coefficients.len(), dual.len()) && pivot.len() == dual.len());
    set.run(OverPanels(Deflation { rows, dual, pivot, coefficients }));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::random_matrix;

    /// Each case works on an inner block, so a stray write shows in the border.
    fn cases() -> impl Iterator<Item = (InstructionSet, usize, usize)> {
        let shapes = || (0..52).flat_map(|rows| (0..10).map(move |columns| (rows, columns)));
        let sets = InstructionSet::available().into_iter();
        sets.flat_map(move |set| shapes().map(move |(rows, columns)| (set, rows, columns)))
    }

    #[test]
    fn products_match_nalgebra_on_every_instruction_set() {
        let updates =
            [(Update::Assign, 0.0, 1.0), (Update::Add, 1.0, 1.0), (Update::Subtract, 1.0, -1.0)];
        for (set, rows, columns) in cases() {
            let terms = (rows + columns) % 7;
            let (left, right) = (random_matrix(rows, terms, 1), random_matrix(terms, columns, 2));
            for (update, kept, sign) in updates {
                for (given, transposed) in [(right.clone(), false), (right.transpose(), true)] {
                    let mut actual = random_matrix(rows + 2, columns + 2, 3);
                    let mut expected = actual.clone();
                    let mut block = expected.view_mut((1, 1), (rows, columns));
                    block.copy_from(&(&block * kept + &left * &right * sign));
                    let target = actual.view_mut((1, 1), (rows, columns));
                    multiply(set, target, update, (&left).into(), (&given).into(), transposed);
                    assert!((actual - expected).amax() < 1e-14, "{} {rows} {columns}", set.name());
                }
            }
        }
    }

    #[test]
    fn deflation_matches_nalgebra_on_every_instruction_set() {
        for (set, rows, columns) in cases() {
            let (dual, pivot) = (random_matrix(columns, 1, 1), random_matrix(columns, 1, 2));
            let mut actual = random_matrix(rows + 2, columns + 2, 3);
            let mut expected = actual.clone();
            let mut block = expected.view_mut((1, 1), (rows, columns));
            let expected_coefficients = &block * &dual;
            block -= &expected_coefficients * pivot.transpose();
            let mut coefficients = random_matrix(rows, 1, 4);
            let block = actual.view_mut((1, 1), (rows, columns));
            deflate(set, block, dual.as_slice(), pivot.as_slice(), coefficients.as_mut_slice());
            assert!((actual - expected).amax() < 1e-14, "{} {rows} {columns}", set.name());
            assert!((coefficients - expected_coefficients).amax() < 1e-14);
        }
    }
}
