//! Where the sums over the trials lie, and what they are taken about. Sums of parts can be added.

use std::ops::Range;

use super::factors::Factors;
use super::filter::Filter;
use super::lanes::Lanes;
use super::reporter::Reported;
use super::script::{Script, Step};
use super::sweep::Observer;
use crate::linalg::{Stack, consecutive};
use crate::{Keep, Result, Stage};

/// The sums of a stage begin with these.
pub(super) const COUNT: usize = 0;
pub(super) const NEES: usize = 1;
pub(super) const FREEDOM: usize = 2;
const HEAD: usize = 3;
/// Then each quantity has its first four powers about the centre, and these. The last two are only
/// for a sensor.
pub(super) const CLAIMED: usize = 4;
pub(super) const MAGNITUDE: usize = 5;
pub(super) const MADE: usize = 6;
pub(super) const USED: usize = 7;
const EACH: usize = 8;
/// The sums of all steps end with these.
pub(super) const TOTALS: usize = 2;

/// Where the sums of each stage and step lie. The innovations are of the sensors that report.
pub(super) struct Layout {
    pub is_full: bool,
    pub sizes: Vec<usize>,
    stages: Vec<Range<usize>>,
    per_step: usize,
    steps: usize,
}

impl Layout {
    pub fn new(script: &Script) -> Self {
        let size = |stage| match stage {
            Stage::Innovations => script.sensors,
            _ => script.quantities().len(),
        };
        let sizes = Vec::from_iter(Stage::all(script.options.smooth).map(size));
        let (is_full, mut next) = (script.options.keep == Keep::Full, consecutive(0));
        let end = |&size| if is_full { pair(size, size, 0) } else { quantity(size) };
        let stages = sizes.iter().map(end).map(&mut next).collect();
        Self { is_full, sizes, stages, per_step: next(0).end, steps: script.kept_steps() }
    }

    pub fn len(&self) -> usize {
        self.steps.saturating_mul(self.per_step).saturating_add(TOTALS)
    }

    pub fn range(&self, stage: Stage, slot: usize) -> Range<usize> {
        let (start, within) = (slot * self.per_step, &self.stages[stage as usize]);
        start + within.start..start + within.end
    }

    /// For each stage, a matrix of NaN at each step that is kept.
    pub fn stacks(&self, columns: usize) -> Result<Vec<Stack>> {
        self.sizes.iter().map(|&size| Stack::filled(self.steps, size, columns, f64::NAN)).collect()
    }
}

/// Where the sums of a quantity begin.
pub(super) fn quantity(i: usize) -> usize {
    HEAD + EACH * i
}

/// Where the product of quantity `i` with an earlier one is, and after it their claimed covariance.
pub(super) fn pair(size: usize, i: usize, j: usize) -> usize {
    quantity(size) + i * i.saturating_sub(1) + 2 * j
}

/// The errors of one trial without randomness. Sums about them lose nothing to a large bias.
pub(super) struct Centres(pub Vec<Stack>);

impl Centres {
    fn take(&mut self, stage: Stage, slot: usize, values: &[Lanes]) {
        for (centre, value) in self.0[stage as usize].entries_mut(slot).iter_mut().zip(values) {
            *centre = if value.0[0].is_finite() { value.0[0] } else { 0.0 };
        }
    }
}

impl Observer for Centres {
    fn stage(&mut self, stage: Stage, slot: usize, reported: &Reported, _: &Factors) {
        self.take(stage, slot, &reported.values);
    }

    fn innovations(&mut self, slot: usize, step: &Step, filter: &Filter) {
        self.take(Stage::Innovations, slot, &filter.measurements.innovations[..step.sensors.len()]);
    }

    fn weights(&mut self, _: usize, _: &[[Lanes; 2]]) {}
}
