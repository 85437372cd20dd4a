//! The pilot run: one tile that goes before the trials, to find where the errors lie and how finely
//! they resolve. It also notes the formal variances, as the plan passes.

use super::Run;
use super::program::Observer;
use super::tile::Row;
use crate::linalg::Stack;
use crate::plan::{FormalCovariance, Kept, Segment};
use crate::stages::{FormalReader, Quantities, each_formal};
use crate::{Result, Stage};

pub(super) struct PilotRun<'a> {
    pub stages: Vec<PilotStage<'a>>,
    /// The spacing of doubles at the magnitude of each state's estimate and errors.
    pub resolution: Stack,
    /// The magnitude of each state against which an error counts as rounding.
    pub rounding_scales: Stack,
    pub kept: &'a Kept,
}

pub(super) struct PilotStage<'a> {
    pub quantities: Quantities<'a>,
    /// The errors of a trial with no randomness. Moments are summed about these, so a large bias
    /// costs the covariance no digits.
    pub centres: Stack,
    pub formal_variances: Stack,
    reader: FormalReader,
}

impl<'a> PilotRun<'a> {
    pub fn new(simulation: &Run<'a>) -> Result<Self> {
        let columns = |rows| Stack::zeros(simulation.kept_steps(), rows, 1);
        let stage = |&quantities: &Quantities<'a>| {
            let (centres, formal_variances) =
                (columns(quantities.len())?, columns(quantities.len())?);
            let reader = FormalReader::new(&quantities);
            Ok(PilotStage { quantities, centres, formal_variances, reader })
        };
        Ok(Self {
            stages: simulation.stage_quantities.iter().map(stage).collect::<Result<_>>()?,
            resolution: columns(simulation.world.assumed.sizes().0)?,
            rounding_scales: columns(simulation.world.assumed.sizes().0)?,
            kept: simulation.kept,
        })
    }

    pub fn follow(&mut self, segment: &Segment) -> Result<()> {
        each_formal(segment, |stage, step, formal, scales| {
            self.rounding_scales.entries_mut(self.kept.below(step)).copy_from_slice(scales);
            self.note(stage, step, formal)
        })
    }

    fn note(&mut self, stage: Stage, step: usize, formal: FormalCovariance) -> Result<()> {
        let PilotStage { quantities, formal_variances, reader, .. } =
            &mut self.stages[stage as usize];
        if quantities.kept().slot(step).is_none() {
            return Ok(());
        }
        let variances = formal_variances.entries_mut(self.kept.below(step));
        reader.read(quantities, step, formal, variances).map(drop)
    }
}

impl Observer for PilotRun<'_> {
    fn drawn(&mut self, normals: &mut [Row]) {
        normals.iter_mut().for_each(|row| row.lanes[0] = 0.0);
    }

    fn errors(&mut self, track: usize, step: usize, errors: &[Row]) {
        let centres = self.stages[track].centres.entries_mut(self.kept.below(step));
        centres.iter_mut().zip(errors).for_each(|(centre, row)| *centre = row.lanes[0]);
    }

    fn states(&mut self, step: usize, first: usize, rows: &[Row]) {
        let resolutions = &mut self.resolution.entries_mut(self.kept.below(step))[first..];
        for (resolution, row) in resolutions.iter_mut().zip(rows) {
            // Magnitudes sort as their bits do, and integers compare as vector code.
            let largest = row.lanes.iter().map(|x| x.abs().to_bits()).max().unwrap_or(0);
            *resolution = resolution.max(f64::EPSILON * f64::from_bits(largest));
        }
    }
}
