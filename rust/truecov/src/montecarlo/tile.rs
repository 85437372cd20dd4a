//! The working memory of one tile of trials: a row for each variable, a lane for each trial.

use bytemuck::Zeroable;
use pulp::Simd;

use crate::Result;
use crate::linalg::try_zeros;

/// The trials in a tile.
pub(super) const LANES: usize = 128;
pub(super) const ROW_DOUBLES: usize = size_of::<Row>() / size_of::<f64>();

#[derive(Clone, Copy, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Row {
    pub lanes: [f64; LANES],
    /// One more cache line, so that rows do not compete for the same cache sets.
    _gap: [f64; 8],
}

impl Row {
    #[inline(always)]
    pub fn vectors<S: Simd>(&self) -> &[S::f64s] {
        S::as_simd_f64s(&self.lanes).0
    }

    #[inline(always)]
    pub fn vectors_mut<S: Simd>(&mut self) -> &mut [S::f64s] {
        S::as_mut_simd_f64s(&mut self.lanes).0
    }
}

pub(super) type Tile = [Row];

pub(super) fn new_tile(rows: usize) -> Result<Vec<Row>> {
    try_zeros(&[rows])
}
