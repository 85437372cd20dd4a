//! The choice of instruction set, and the vector kernels that need raw pointers.
//!
//! The kernels walk down columns in panels of a few vectors. The last vector overlaps the one
//! before it, or is masked if it stands alone, so they read and write only the views they get.
//!
//! All that a kernel calls with vectors must be `#[inline(always)]`, closures too. A function that
//! is compiled apart, such as an array's `map`, lacks the instruction set and makes each one a call.

#![allow(unsafe_code)]

mod columns;
mod product;
mod reduce;
#[cfg(test)]
mod tests;

use std::sync::LazyLock;

use pulp::{Arch, MemMask, Scalar, Simd, WithSimd};

pub(super) use columns::{deflate, scale, weighted_squares};
pub(super) use product::{ProductKind, Update, multiply};
pub(crate) use reduce::sum_lanes;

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

    /// Compiles plain loops for this set. The closure must be `#[inline(always)]`.
    #[inline(always)]
    pub(crate) fn vectorize<T>(self, work: impl FnOnce() -> T) -> T {
        self.arch.dispatch(work)
    }

    #[inline(always)]
    fn over_panels(self, kernel: &mut impl RowKernel) {
        // A vector spans several such short columns, and its load would wait for their stores.
        let (simd, first, mask) = (Scalar::new(), 0, true);
        match kernel.rows() {
            0 => {}
            1 => kernel.on_panel(Panel::<_, 1, false> { simd, first, last: 0, mask }),
            2 => kernel.on_panel(Panel::<_, 2, false> { simd, first, last: 1, mask }),
            3 => kernel.on_panel(Panel::<_, 3, false> { simd, first, last: 2, mask }),
            4 => kernel.on_panel(Panel::<_, 4, false> { simd, first, last: 3, mask }),
            _ => self.run(OverPanels(kernel)),
        }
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
    /// The row at which the last vector starts.
    last: usize,
    mask: S::m64s,
}

impl<S: Simd, const VECTORS: usize, const MASKED: bool> Panel<S, VECTORS, MASKED> {
    #[inline(always)]
    fn row(self, index: usize) -> usize {
        if index + 1 == VECTORS { self.last } else { self.first + index * S::F64_LANES }
    }

    /// # Safety
    /// `column` must point at a column with all the rows that this panel was cut from.
    #[inline(always)]
    unsafe fn load(self, column: *const f64) -> [S::f64s; VECTORS] {
        let mut vectors = [self.simd.splat_f64s(0.0); VECTORS];
        for (index, vector) in vectors.iter_mut().enumerate() {
            // SAFETY: whole vectors lie within the rows, and the mask hides the lanes past them.
            *vector = unsafe {
                let start = column.add(self.row(index));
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
                let start = column.add(self.row(index));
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
    /// Whether panels of two vectors suit it better where there are only sixteen registers.
    const IS_SHORT_OF_REGISTERS: bool = false;

    fn rows(&self) -> usize;
    fn on_panel<S: Simd, const V: usize, const M: bool>(&mut self, panel: Panel<S, V, M>);
}

struct OverPanels<'a, Kernel>(&'a mut Kernel);

impl<Kernel: RowKernel> WithSimd for OverPanels<'_, Kernel> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (kernel, lanes) = (self.0, S::F64_LANES);
        let rows = kernel.rows();
        let last_lanes = (rows + lanes - 1) % lanes + 1;
        let mask = simd.mask_between_m64s(0, last_lanes as u64).mask();
        let mut first = 0;
        while first < rows {
            let left = (rows - first).div_ceil(lanes);
            // A vector that stands alone is masked, which is slow, so none is left over.
            let prefers_two = Kernel::IS_SHORT_OF_REGISTERS && S::REGISTER_COUNT < 32 && lanes > 1;
            let count = if left == 4 || left > 4 && prefers_two { 2 } else { left.min(3) };
            let last = (first + (count - 1) * lanes).min(rows.max(lanes) - lanes);
            match count {
                3 => kernel.on_panel(Panel::<S, 3, false> { simd, first, last, mask }),
                2 => kernel.on_panel(Panel::<S, 2, false> { simd, first, last, mask }),
                _ => kernel.on_panel(Panel::<S, 1, true> { simd, first, last: first, mask }),
            }
            first += count * lanes;
        }
    }
}
