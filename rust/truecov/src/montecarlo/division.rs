//! How the trials are divided into tiles, blocks and parts.

use std::ops::Range;

use super::tile::LANES;
use super::world::World;

/// About how many operations a part may take before it is worth dividing further: ten seconds.
const LONG_PART: f64 = 1e11;

#[derive(Clone, Copy)]
pub(super) struct Division {
    trials: u64,
    tiles: u64,
    pub tiles_per_block: u64,
    pub blocks: u64,
    pub blocks_per_part: u64,
}

impl Division {
    pub fn new(world: &World, trials: u64) -> Self {
        let tiles = trials.div_ceil(LANES as u64);
        // Enough blocks to share out, yet each long enough to outweigh its merging.
        let tiles_per_block = (tiles / 32).clamp(1, 64);
        let blocks = tiles.div_ceil(tiles_per_block);
        // Each part is sent the models and makes the plan, so it must have many tiles to run.
        let ((n, m, _), true_n) = (world.assumed.sizes(), world.truth.sizes().0);
        let size = (n + m + true_n + 8) as f64;
        let per_trial = world.assumed.steps() as f64 * size * (size + world.channels().0 as f64);
        let wanted = ((trials as f64 * per_trial / LONG_PART) as u64).clamp(32, 4096);
        let parts = (tiles / 32).clamp(1, wanted);
        Self { trials, tiles, tiles_per_block, blocks, blocks_per_part: blocks.div_ceil(parts) }
    }

    pub fn blocks_of(&self, part: u64) -> Range<u64> {
        let first = |part: u64| part.saturating_mul(self.blocks_per_part).min(self.blocks);
        first(part)..first(part.saturating_add(1))
    }

    /// The blocks that hold so many of the first trials.
    pub fn blocks_with(&self, trials: usize) -> Range<u64> {
        0..(trials as u64).div_ceil(LANES as u64 * self.tiles_per_block)
    }

    pub fn tiles_of(&self, blocks: Range<u64>) -> Range<u64> {
        let first = |block: u64| (block * self.tiles_per_block).min(self.tiles);
        first(blocks.start)..first(blocks.end)
    }

    /// How many lanes of a tile are trials.
    pub fn lanes_of(&self, tile: u64) -> usize {
        (self.trials - tile * LANES as u64).min(LANES as u64) as usize
    }
}
