//! One tile run ahead of the trials, to learn where the errors lie and how finely they resolve.

use std::ops::Range;

use super::normal::Normals;
use super::program::{Observer, Program};
use super::tile::Tile;
use crate::linalg::{InstructionSet, Stack};
use crate::{Cancel, Model, Result};

pub(super) struct Pilot {
    /// The errors of a trial with no randomness, a column per stage. Moments are summed about
    /// these, so a large bias costs the covariance no digits.
    pub centres: Stack,
    /// The spacing of doubles at the size of each estimate and its errors.
    pub resolution: Stack,
}

impl Pilot {
    pub fn fly(
        model: &Model,
        stages: usize,
        program: &Program,
        set: InstructionSet,
        cancel: &Cancel,
    ) -> Result<Self> {
        let (steps, n) = (model.steps(), model.sizes().0);
        let mut pilot = Self {
            centres: Stack::zeros(steps, n, stages)?,
            resolution: Stack::zeros(steps, n, 1)?,
        };
        program.run(set, Normals::new(0, 0), &mut program.new_tile()?, &mut pilot, cancel)?;
        Ok(pilot)
    }

    pub fn centre(&self, stage: usize, step: usize) -> &[f64] {
        let n = self.centres.shape().1;
        &self.centres.entries(step)[stage * n..][..n]
    }
}

impl Observer for Pilot {
    fn drawn(&mut self, tile: &mut Tile, rows: Range<usize>) {
        rows.for_each(|row| tile.row_mut(row)[0] = 0.0);
    }

    fn errors(&mut self, stage: usize, step: usize, tile: &Tile, rows: Range<usize>) {
        for (state, row) in rows.clone().enumerate() {
            self.centres.at_mut(step)[(state, stage)] = tile.row(row)[0];
        }
        self.estimates(step, tile, rows);
    }

    fn estimates(&mut self, step: usize, tile: &Tile, rows: Range<usize>) {
        for (resolution, row) in self.resolution.entries_mut(step).iter_mut().zip(rows) {
            let largest = tile.row(row).iter().fold(0.0, |largest, x| x.abs().max(largest));
            *resolution = resolution.max(f64::EPSILON * largest);
        }
    }
}
