//! How the trials are divided into tiles, blocks and parts.

use std::ops::Range;

/// About how many operations a part may take before it is worth dividing further: ten seconds.
const LONG_PART: f64 = 1e11;

#[derive(Clone, Copy)]
pub(crate) struct Division {
    lanes: u64,
    trials: u64,
    tiles: u64,
    pub tiles_per_block: u64,
    pub blocks: u64,
    pub blocks_per_part: u64,
}

impl Division {
    /// Each part is sent the models and must prepare them, so it has at least the `fewest` tiles.
    /// A trial takes about so many `operations`.
    pub fn new(trials: u64, (lanes, fewest): (usize, u64), operations: f64) -> Self {
        let lanes = lanes as u64;
        let tiles = trials.div_ceil(lanes);
        // Enough blocks to share out, yet each long enough to outweigh its merging.
        let tiles_per_block = (tiles / 32).clamp(1, 64);
        let blocks = tiles.div_ceil(tiles_per_block);
        let wanted = ((trials as f64 * operations / LONG_PART) as u64).clamp(32, 4096);
        let parts = (tiles / fewest).clamp(1, wanted);
        Self {
            lanes,
            trials,
            tiles,
            tiles_per_block,
            blocks,
            blocks_per_part: blocks.div_ceil(parts),
        }
    }

    pub fn parts(&self) -> u64 {
        self.blocks.div_ceil(self.blocks_per_part)
    }

    pub fn blocks_of(&self, part: u64) -> Range<u64> {
        let first = |part: u64| part.saturating_mul(self.blocks_per_part).min(self.blocks);
        first(part)..first(part.saturating_add(1))
    }

    /// The blocks that hold so many of the first trials.
    pub fn blocks_with(&self, trials: usize) -> Range<u64> {
        0..(trials as u64).div_ceil(self.lanes * self.tiles_per_block)
    }

    pub fn tiles_of(&self, blocks: Range<u64>) -> Range<u64> {
        let first = |block: u64| (block * self.tiles_per_block).min(self.tiles);
        first(blocks.start)..first(blocks.end)
    }

    /// How many lanes of a tile are trials.
    pub fn lanes_of(&self, tile: u64) -> usize {
        (self.trials - tile * self.lanes).min(self.lanes) as usize
    }
}
