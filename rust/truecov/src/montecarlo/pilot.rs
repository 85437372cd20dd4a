//! One tile run ahead of the trials, to learn where the errors lie and how finely they resolve.

use super::normal::Normals;
use super::program::{Observer, Program};
use super::tile::Row;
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
    fn drawn(&mut self, normals: &mut [Row]) {
        normals.iter_mut().for_each(|row| row.lanes[0] = 0.0);
    }

    fn errors(&mut self, stage: usize, step: usize, errors: &[Row]) {
        for (state, row) in errors.iter().enumerate() {
            self.centres.at_mut(step)[(state, stage)] = row.lanes[0];
        }
        self.estimates(step, errors);
    }

    fn estimates(&mut self, step: usize, estimates: &[Row]) {
        for (resolution, row) in self.resolution.entries_mut(step).iter_mut().zip(estimates) {
            let largest = row.lanes.iter().fold(0.0, |largest, x| x.abs().max(largest));
            *resolution = resolution.max(f64::EPSILON * largest);
        }
    }
}
