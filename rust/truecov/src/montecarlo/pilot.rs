//! What is known ahead of the trials: the formal variances, and from one tile that runs first, where
//! the errors lie and how finely they resolve.

use super::Run;
use super::program::Observer;
use super::tile::Row;
use crate::linalg::{Stack, copy};
use crate::plan::{Claim, Kept, Segment};
use crate::stages::{Formal, Subject};
use crate::{Result, Stage};

pub(super) struct Pilot<'a> {
    pub stages: Vec<PilotStage<'a>>,
    /// The spacing of doubles at the size of each state's estimate and errors.
    pub resolution: Stack,
    /// The size of each state against which an error counts as rounding.
    pub sizes: Stack,
    kept: Kept,
}

pub(super) struct PilotStage<'a> {
    pub subject: Subject<'a>,
    /// The errors of a trial with no randomness. Moments are summed about these, so a large bias
    /// costs the covariance no digits.
    pub centres: Stack,
    pub formal_variances: Stack,
    formal: Formal,
}

impl<'a> Pilot<'a> {
    pub fn new(simulation: &Run<'a>) -> Result<Self> {
        let columns = |rows| Stack::zeros(simulation.kept_steps(), rows, 1);
        let stage = |&subject: &Subject<'a>| {
            let (centres, formal_variances) = (columns(subject.len())?, columns(subject.len())?);
            let formal = Formal::new(simulation.pair.assumed(), &subject);
            Ok(PilotStage { subject, centres, formal_variances, formal })
        };
        Ok(Self {
            stages: simulation.subjects.iter().map(stage).collect::<Result<_>>()?,
            resolution: columns(simulation.pair.assumed().sizes().0)?,
            sizes: columns(simulation.pair.assumed().sizes().0)?,
            kept: simulation.kept,
        })
    }

    pub fn follow(&mut self, segment: &Segment) -> Result<()> {
        match segment {
            Segment::Filter(segment) => segment.steps().try_for_each(|plan| {
                let Some(claims) = plan.report else { return Ok(()) };
                copy(self.sizes.at_mut(self.kept.below(plan.step)), plan.taped.sizes);
                self.note(Stage::Predicted, plan.step, claims.predicted)?;
                self.note(Stage::Filtered, plan.step, claims.filtered)?;
                self.note(Stage::Innovations, plan.step, claims.innovations)
            }),
            Segment::Smoother(segment) => segment.steps().try_for_each(|plan| {
                plan.smoothed.map_or(Ok(()), |claim| self.note(Stage::Smoothed, plan.step, claim))
            }),
        }
    }

    fn note(&mut self, stage: Stage, step: usize, claim: Claim) -> Result<()> {
        let PilotStage { subject, formal_variances, formal, .. } = &mut self.stages[stage as usize];
        let variances = formal_variances.entries_mut(self.kept.below(step));
        formal.read(subject, step, claim, variances).map(drop)
    }
}

impl Observer for Pilot<'_> {
    fn drawn(&mut self, normals: &mut [Row]) {
        normals.iter_mut().for_each(|row| row.lanes[0] = 0.0);
    }

    fn errors(&mut self, stage: Stage, slot: usize, errors: &[Row]) {
        let centres = self.stages[stage as usize].centres.entries_mut(slot);
        centres.iter_mut().zip(errors).for_each(|(centre, row)| *centre = row.lanes[0]);
    }

    fn states(&mut self, slot: usize, rows: &[Row]) {
        for (resolution, row) in self.resolution.entries_mut(slot).iter_mut().zip(rows) {
            // The bits of sizes have the order of the sizes, and compare as vector code.
            let largest = row.lanes.iter().map(|x| x.abs().to_bits()).max().unwrap_or(0);
            *resolution = resolution.max(f64::EPSILON * f64::from_bits(largest));
        }
    }
}
