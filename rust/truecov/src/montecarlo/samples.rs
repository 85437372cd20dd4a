//! The result of a Monte Carlo, from its sums.

use super::Run;
use super::moments::Slots;
use super::nees::Sample;
use super::sweep::Swept;
use crate::linalg::Stack;
use crate::model::Role;
use crate::precision::{SIX_DIGITS, add_warnings};
use crate::stages::{Request, screen, stage_radii};
use crate::{Cause, Keep, Result, Stage, Warning};

/// An error this many times the spacing of doubles still has three digits.
pub(crate) const THREE_DIGITS: f64 = 1e3;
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
    /// With a target: the estimate of that step from the data up to each step.
    pub mapped: Option<SampleStage>,
    /// With control: the true value of each assumed state, or output.
    pub dispersion: Option<SampleStage>,
    /// The same of the commands, if the models have any.
    pub command: Option<SampleStage>,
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
    /// The mean normalized error squared, per degree of freedom. It is NaN for what is no error, and
    /// where the estimator claims to know a combination that the simulation does not resolve.
    pub nees: Vec<f64>,
    /// The first [`samples`](crate::Trials::samples) trials, with a column for each.
    pub samples: Stack,
}

impl MonteCarlo {
    /// With the mapped stage, from the run whose predictions and last estimate make it.
    pub(super) fn with_mapped(mut self, run: Self, request: &Request) -> Self {
        let (mut own, last) = (run.predicted, run.filtered);
        if request.keeps_last_step() {
            own = SampleStage {
                true_cov: own.true_cov.followed_by(&last.true_cov),
                bias: own.bias.followed_by(&last.bias),
                resolution: own.resolution.followed_by(&last.resolution),
                nees: [own.nees, last.nees].concat(),
                samples: own.samples.followed_by(&last.samples),
            };
        }
        let lost = run.lost_digits.map(|lost| LostDigits { stage: Stage::Mapped, ..lost });
        (self.mapped, self.lost_digits) = (Some(own), self.lost_digits.or(lost));
        add_warnings(&mut self.warnings, &run.warnings);
        self
    }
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

pub(super) fn gather(simulation: &Run, mut swept: Swept) -> Result<MonteCarlo> {
    let (mut stages, mut lost_digits) = (Vec::new(), None);
    for (track, samples) in std::mem::take(&mut swept.samples).into_iter().enumerate() {
        let (stage, lost) = sample(simulation, &swept, track, samples)?;
        lost_digits = lost_digits.into_iter().chain(lost).min();
        stages.push(stage);
    }
    let (mut stages, pilot) = (stages.into_iter(), &swept.pilot);
    let [predicted, filtered, innovations] = [(); 3].map(|()| stages.next().expect("always there"));
    let smoothed = simulation.options.smooth.then(|| stages.next()).flatten();
    let (dispersion, command) = (stages.next(), stages.find(|own| own.bias.shape().1 > 0));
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
    Ok(MonteCarlo {
        predicted,
        filtered,
        smoothed,
        innovations,
        mapped: None,
        dispersion,
        command,
        lost_digits,
        warnings,
    })
}

fn sample(
    simulation: &Run,
    Swept { pilot, weights, sums, .. }: &Swept,
    track: usize,
    mut samples: Stack,
) -> Result<(SampleStage, Option<LostDigits>)> {
    let (known, Run { options, slots, kept, .. }) = (&pilot.stages[track], simulation);
    let quantities = &known.quantities;
    let (stage, len, size) = (quantities.stage, quantities.kept_steps(), quantities.len());
    let stack = |columns| Stack::zeros(len, size, columns);
    let (mut true_cov, mut bias) = (stack(options.keep.columns(size))?, stack(1)?);
    let (mut resolution, mut scales, mut lost) = (stack(1)?, vec![0.0; size], None);
    let (mut nees, mut freedom) = (vec![f64::NAN; len], vec![0.0; len]);
    for own in 0..len {
        options.monitor.check()?;
        let step = quantities.kept().step(own);
        let (slot, formal) = (kept.below(step), known.formal_variances.entries(kept.below(step)));
        let (mean, mut covariance) = (bias.entries_mut(own), true_cov.at_mut(own));
        mean.copy_from_slice(known.centres.entries(slot));
        slots.moments(&sums[slots.range(track, slot, false)], mean, &mut covariance);
        screen(quantities, step, formal, (&mut covariance).into(), mean)?;
        (0..size)
            .filter(|&i| mean[i].is_nan())
            .for_each(|i| samples.at_mut(own).fill_row(i, f64::NAN));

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
        if let Some(weights) = weights.get(track) {
            let (cov, squares) = ((&covariance).into(), &sums[slots.range(track, slot, true)]);
            let sample = Sample {
                formal_variances: formal,
                rounding_scales: &scales,
                resolution,
                mean,
                cov,
            };
            (nees[own], freedom[own]) = weights.nees(own, &sample, Slots::squares(squares));
        }
    }
    if let Some(stepping) = quantities.stepping() {
        // The parts are in no order that would leave out just the undetermined sensors.
        for own in (0..len).filter(|_| stepping.splits) {
            let index = quantities.kept().step(own);
            if known.formal_variances.entries(kept.below(index)).contains(&f64::INFINITY)
                && stepping.substeps[index].role != Role::Whole
            {
                nees[own] = f64::NAN;
            }
        }
        nees = quantities.unpack_nees(&nees, &freedom, |_| true);
        true_cov = quantities.unpack(&true_cov, options.keep == Keep::Full)?;
        for rows in [&mut bias, &mut resolution, &mut samples] {
            *rows = quantities.unpack(rows, false)?;
        }
    }
    Ok((SampleStage { true_cov, bias, resolution, nees, samples }, lost))
}
