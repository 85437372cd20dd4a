//! The working memory of one tile of trials: a row for each variable, a lane for each trial.

use bytemuck::{Pod, Zeroable};
use pulp::Simd;

use crate::Result;
use crate::linalg::try_zeros;

/// The trials in a tile.
pub(super) const LANES: usize = 128;

/// One cache line more than the lanes, so that rows do not compete for the same cache sets.
const STRIDE: usize = LANES + 8;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct CacheLine([f64; 8]);

pub(super) struct Tile(Vec<CacheLine>);

impl Tile {
    pub fn new(rows: usize) -> Result<Self> {
        try_zeros(&[rows, STRIDE / 8]).map(Self)
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> &[f64] {
        &bytemuck::cast_slice(&self.0)[row * STRIDE..][..LANES]
    }

    #[inline(always)]
    pub fn row_mut(&mut self, row: usize) -> &mut [f64] {
        &mut bytemuck::cast_slice_mut(&mut self.0)[row * STRIDE..][..LANES]
    }

    /// `COUNT` vectors of a row, from vector `first`.
    #[inline(always)]
    pub fn vectors<S: Simd, const COUNT: usize>(
        &self,
        row: usize,
        first: usize,
    ) -> [S::f64s; COUNT] {
        let vectors: &[S::f64s] = bytemuck::cast_slice(self.row(row));
        *vectors[first..].first_chunk().expect("within the row")
    }

    #[inline(always)]
    pub fn vectors_mut<S: Simd>(&mut self, row: usize) -> &mut [S::f64s] {
        bytemuck::cast_slice_mut(self.row_mut(row))
    }
}
