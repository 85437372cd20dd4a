//! One variable of the trials that run side by side.
//!
//! These are plain loops, which become vector code inside `vectorized!`.

use bytemuck::Zeroable;
use pulp::{Simd, WithSimd};

use crate::linalg::InstructionSet;

/// Compiles a block for the widest instruction set. All that it calls must be inlined.
macro_rules! vectorized {
    ($work:block) => {
        $crate::linalg::InstructionSet::default().vectorize(
            #[inline(always)]
            || $work,
        )
    };
}
pub(super) use vectorized;

/// Work in explicit vector code, for lanes that fill so many `VECTORS`.
pub(super) trait OnVectors {
    fn run<S: Simd, const VECTORS: usize>(self, simd: S);
}

pub(super) struct Dispatch<Work>(pub Work);

impl<Work: OnVectors> WithSimd for Dispatch<Work> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        if const { S::F64_LANES == 8 } {
            self.0.run::<S, { LANES / 8 }>(simd);
        } else if const { S::F64_LANES == 4 } {
            self.0.run::<S, { LANES / 4 }>(simd);
        } else if const { S::F64_LANES == 2 } {
            self.0.run::<S, { LANES / 2 }>(simd);
        } else {
            self.0.run::<S, LANES>(simd);
        }
    }
}

#[inline(always)]
pub(super) fn on_vectors(work: impl OnVectors) {
    InstructionSet::default().run(Dispatch(work));
}

/// The trials in a tile. With more, the variables of a traced function outgrow the first cache.
pub const LANES: usize = 32;

/// A value for each trial of a tile.
#[derive(Clone, Copy, Debug, Zeroable)]
#[repr(C, align(64))]
pub struct Lanes(pub [f64; LANES]);

impl Lanes {
    pub(super) const ZERO: Self = Self::splat(0.0);
    pub(super) const ONE: Self = Self::splat(1.0);

    #[inline(always)]
    pub(super) const fn splat(value: f64) -> Self {
        Self([value; LANES])
    }

    #[inline(always)]
    pub(super) fn vectors<S: Simd, const VECTORS: usize>(&self) -> &[S::f64s; VECTORS] {
        S::as_simd_f64s(&self.0).0.first_chunk().expect("the lanes hold so many")
    }

    #[inline(always)]
    pub(super) fn vectors_mut<S: Simd, const VECTORS: usize>(&mut self) -> &mut [S::f64s; VECTORS] {
        S::as_mut_simd_f64s(&mut self.0).0.first_chunk_mut().expect("the lanes hold so many")
    }

    #[inline(always)]
    pub(super) fn from_fn(mut value: impl FnMut(usize) -> f64) -> Self {
        let mut lanes = Self::ZERO;
        for lane in 0..LANES {
            lanes.0[lane] = value(lane);
        }
        lanes
    }

    #[inline(always)]
    pub(super) fn map(&self, function: impl Fn(f64) -> f64) -> Self {
        Self::from_fn(|lane| function(self.0[lane]))
    }

    #[inline(always)]
    pub(super) fn zip(&self, other: &Self, function: impl Fn(f64, f64) -> f64) -> Self {
        Self::from_fn(|lane| function(self.0[lane], other.0[lane]))
    }

    /// For a costly function. What depends on the time alone is often the same in each lane.
    #[inline(never)]
    pub(super) fn zip_once(&self, other: &Self, function: impl Fn(f64, f64) -> f64) -> Self {
        let (mut known, mut value) = (None, 0.0);
        Self::from_fn(|lane| {
            let operands = Some((self.0[lane].to_bits(), other.0[lane].to_bits()));
            if operands != known {
                (known, value) = (operands, function(self.0[lane], other.0[lane]));
            }
            value
        })
    }

    #[inline(always)]
    pub(super) fn times(&self, other: &Self) -> Self {
        self.zip(other, |a, b| a * b)
    }

    #[inline(always)]
    pub(super) fn add(&mut self, other: &Self) {
        *self = self.zip(other, |a, b| a + b);
    }

    #[inline(always)]
    pub(super) fn add_scaled(&mut self, other: &Self, factor: f64) {
        *self = self.zip(other, |a, b| a + factor * b);
    }

    #[inline(always)]
    pub(super) fn add_product(&mut self, a: &Self, b: &Self) {
        *self = Self::from_fn(|lane| self.0[lane] + a.0[lane] * b.0[lane]);
    }

    #[inline(always)]
    pub(super) fn subtract_product(&mut self, a: &Self, b: &Self) {
        *self = Self::from_fn(|lane| self.0[lane] - a.0[lane] * b.0[lane]);
    }

    /// Zero where the `mask` is, even in place of NaN.
    #[inline(always)]
    pub(super) fn masked(&self, mask: &Self) -> Self {
        self.zip(mask, |value, mask| if mask == 0.0 { 0.0 } else { value })
    }

    #[inline(always)]
    pub(super) fn sum(&self) -> f64 {
        let mut sums = [0.0; 8];
        for chunk in self.0.as_chunks::<8>().0 {
            for i in 0..8 {
                sums[i] += chunk[i];
            }
        }
        let halves = [sums[0] + sums[4], sums[1] + sums[5], sums[2] + sums[6], sums[3] + sums[7]];
        (halves[0] + halves[2]) + (halves[1] + halves[3])
    }
}

/// For each lane, the sum of the products of two lists.
#[inline(always)]
pub(super) fn dot(a: &[Lanes], b: &[Lanes]) -> Lanes {
    let mut sum = Lanes::ZERO;
    for (a, b) in a.iter().zip(b) {
        sum.add_product(a, b);
    }
    sum
}

/// For each lane, the weighted sum of the squares, and the square of `sigma`.
#[inline(always)]
pub(super) fn weighted_squares(values: &[Lanes], weights: &[Lanes], sigma: f64) -> Lanes {
    let mut sum = Lanes::splat(sigma * sigma);
    for (value, weight) in values.iter().zip(weights) {
        sum.add_product(&value.times(weight), value);
    }
    sum
}
