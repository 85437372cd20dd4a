//! The errors of the first few trials, kept whole.

use std::sync::{Mutex, PoisonError};

use super::tile::{LANES, Row};
use crate::Result;
use crate::linalg::Stack;
use crate::stages::Quantities;

pub(super) struct Paths {
    count: usize,
    /// For each track, with a column for each trial.
    stacks: Mutex<Vec<Stack>>,
}

impl Paths {
    pub fn new(stage_quantities: &[Quantities], count: usize) -> Result<Self> {
        let stack = |own: &Quantities| Stack::zeros(own.kept_steps(), own.len(), count);
        let stacks = stage_quantities.iter().map(stack).collect::<Result<_>>()?;
        Ok(Self { count, stacks: Mutex::new(stacks) })
    }

    /// Takes what it wants of the tile that begins with this trial.
    #[inline]
    pub fn keep(&self, first: u64, (track, slot): (usize, usize), errors: &[Row]) {
        if first >= self.count as u64 {
            return;
        }
        let mut stacks = self.stacks.lock().unwrap_or_else(PoisonError::into_inner);
        let own = &mut stacks[track].entries_mut(slot)[first as usize * errors.len()..];
        for (lane, trial) in (0..LANES).zip(own.chunks_exact_mut(errors.len().max(1))) {
            trial.iter_mut().zip(errors).for_each(|(to, row)| *to = row.lanes[lane]);
        }
    }

    pub fn into_stacks(self) -> Vec<Stack> {
        self.stacks.into_inner().unwrap_or_else(PoisonError::into_inner)
    }
}
