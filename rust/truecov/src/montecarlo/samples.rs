//! The result of a Monte Carlo, from its sums.

use super::Run;
use super::pilot::{PilotRun, PilotStage};
use crate::linalg::Stack;
use crate::precision::SIX_DIGITS;
use crate::stages::{screen, stage_radii};
use crate::{Cause, Keep, Result, Stage, Warning};

/// An error this many times the spacing of doubles still has three digits.
const THREE_DIGITS: f64 = 1e3;
/// A smoothed formal sigma below this share of its rounding scale may be the rounding of a zero.
const SMOOTHED_ZERO: f64 = 1e-11;

/// The sample moments of an estimator's error.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct MonteCarlo {
    /// Before each step's measurement.
    pub predicted: SampleStage,
    /// After each step's measurement.
    pub filtered: SampleStage,
    /// After all measurements, if asked for.
    pub smoothed: Option<SampleStage>,
    /// Each measurement minus its prediction, with a row for each sensor.
    pub innovations: SampleStage,
    /// The first error, if any, that is left with fewer than three digits.
    pub lost_digits: Option<LostDigits>,
    /// Reasons to doubt the figures, that one included.
    pub warnings: Vec<Warning>,
}

/// One stage at every step that is kept, laid out as an [`AnalysisStage`](crate::AnalysisStage).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SampleStage {
    /// The sample covariance, with the number of trials as its divisor.
    pub true_cov: Stack,
    /// The sample mean, as a column.
    pub bias: Stack,
    /// The spacing of doubles at the simulated magnitude of each quantity. An error is the
    /// difference of two such numbers, so one that is not far above this has lost its digits.
    pub resolution: Stack,
}

impl SampleStage {
    /// The root mean square error of one element, at the step with this position in the result.
    pub fn rms(&self, index: usize, element: usize) -> f64 {
        (self.true_cov.variance(index, element) + self.bias.at(index)[element].powi(2)).sqrt()
    }

    /// The [`radius`](crate::AnalysisStage::radius) of a Gaussian with the sample mean and
    /// covariance. It is not a percentile counted among the trials.
    pub fn radius(&self, elements: &[usize], probability: f64) -> Result<Vec<f64>> {
        stage_radii(&self.true_cov, Some(&self.bias), elements, probability)
    }
}

/// Where simulated states dwarf their error.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct LostDigits {
    /// The step.
    pub step: usize,
    /// The stage.
    pub stage: Stage,
    /// The position of the state, or of the output.
    pub element: usize,
}

pub(super) fn gather(simulation: &Run, pilot: &PilotRun, sums: &[f64]) -> Result<MonteCarlo> {
    let mut stages = pilot.stages.iter().map(|stage| sample(simulation, pilot, stage, sums));
    let mut lost_digits = None;
    let mut next = || -> Result<Option<SampleStage>> {
        let Some((stage, lost)) = stages.next().transpose()? else { return Ok(None) };
        lost_digits = lost_digits.into_iter().chain(lost).min();
        Ok(Some(stage))
    };
    let [predicted, filtered, innovations] =
        [next()?, next()?, next()?].map(|stage| stage.expect("always there"));
    let smoothed = next()?;
    let (Run { guard, options, kept, .. }, known) =
        (simulation, &pilot.stages[Stage::Filtered as usize]);
    let errors = |slot, i| {
        let formal =
            known.formal_variances.variance(kept.below(known.quantities.kept().step(slot)), i);
        (formal.sqrt(), filtered.rms(slot, i))
    };
    // Samples are held to three digits, and not to six.
    let magnification = known.quantities.magnification(errors)? * THREE_DIGITS * SIX_DIGITS;
    let mut warnings = guard.warnings(options.smooth, magnification.max(1.0))?;
    warnings.extend(lost_digits.map(|LostDigits { step, stage, element }| {
        pilot.stages[stage as usize].quantities.warning(Cause::LargeSimulation, step, element)
    }));
    let step_of = |lost: LostDigits| guard.problem.model.original_step(lost.step);
    let lost_digits = lost_digits.map(|lost| LostDigits { step: step_of(lost), ..lost });
    Ok(MonteCarlo { predicted, filtered, smoothed, innovations, lost_digits, warnings })
}

fn sample(
    simulation: &Run,
    pilot: &PilotRun,
    known: &PilotStage,
    sums: &[f64],
) -> Result<(SampleStage, Option<LostDigits>)> {
    let (quantities, Run { options, slots, kept, .. }) = (&known.quantities, simulation);
    let (stage, size) = (quantities.stage, quantities.len());
    let stack = |columns| Stack::zeros(quantities.kept_steps(), size, columns);
    let (mut true_cov, mut bias) = (stack(options.keep.columns(size))?, stack(1)?);
    let (mut resolution, mut scales, mut lost) = (stack(1)?, vec![0.0; size], None);
    for own in 0..quantities.kept_steps() {
        options.monitor.check()?;
        let step = quantities.kept().step(own);
        let (slot, formal) = (kept.below(step), known.formal_variances.entries(kept.below(step)));
        let (mean, mut covariance) = (bias.entries_mut(own), true_cov.at_mut(own));
        mean.copy_from_slice(known.centres.entries(slot));
        slots.moments(&sums[slots.range(stage, slot)], mean, &mut covariance);
        screen(quantities, step, formal, (&mut covariance).into(), mean)?;

        let resolution = resolution.entries_mut(own);
        quantities.uncancelled(step, pilot.resolution.entries(slot), resolution)?;
        quantities.uncancelled(step, pilot.rounding_scales.entries(slot), &mut scales)?;
        // What the estimator knows exactly has no digits to lose. The filter's zeros for states are
        // exact, but the others are only rounding.
        let is_rounded = stage == Stage::Smoothed || quantities.outputs().is_some();
        let is_lost = |&i: &usize| {
            let zero = if is_rounded { SMOOTHED_ZERO * scales[i] } else { 0.0 };
            let sigma = formal[i].max(covariance[(i, i.min(covariance.ncols() - 1))]).sqrt();
            formal[i].sqrt() > zero && sigma < THREE_DIGITS * resolution[i]
        };
        if lost.is_none() && stage != Stage::Innovations {
            lost = (0..size).find(is_lost).map(|element| LostDigits { step, stage, element });
        }
    }
    if quantities.stepping().is_some() {
        true_cov = quantities.unpack(&true_cov, options.keep == Keep::Full)?;
        (bias, resolution) =
            (quantities.unpack(&bias, false)?, quantities.unpack(&resolution, false)?);
    }
    Ok((SampleStage { true_cov, bias, resolution }, lost))
}
