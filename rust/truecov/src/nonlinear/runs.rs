//! The result of a Monte Carlo with a filter for each trial, from its sums.

use super::moments::{
    CLAIMED, COUNT, FREEDOM, Layout, MADE, MAGNITUDE, NEES, TOTALS, USED, pair, quantity,
};
use super::script::Script;
use super::setup::Setup;
use super::simulation::Swept;
use crate::linalg::Stack;
use crate::montecarlo::THREE_DIGITS;
use crate::stages::per_freedom;
use crate::{Cause, LostDigits, Result, SampleStage, Stage, Warning};

/// The sample moments of the errors of the trials' own estimators.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Runs {
    /// Before each step's measurement.
    pub predicted: RunsStage,
    /// After each step's measurement.
    pub filtered: RunsStage,
    /// After all measurements, if asked for.
    pub smoothed: Option<RunsStage>,
    /// Each measurement minus its prediction, whether or not it has passed the gate. Only `nees` is
    /// of those that were used.
    pub innovations: RunsStage,
    /// How many trials turned NaN, overflowed or could not be integrated. Each is left out from that
    /// step on, and from the whole smoothed stage.
    pub failed: u64,
    /// Those, and the trials that at the last step have a filtered state off by over ten of their
    /// own sigmas. These stay in the moments.
    pub diverged: u64,
    /// With a gate: the share of each sensor's measurements that it refused, as a column.
    pub rejected: Option<Stack>,
    /// The first error, if any, that is left with fewer than three digits.
    pub lost_digits: Option<LostDigits>,
    /// Reasons to doubt the figures, that one and failed trials included.
    pub warnings: Vec<Warning>,
}

/// One stage at every step that is kept.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct RunsStage {
    /// The moments of the errors. In `nees`, each is weighed by its own estimator's covariance.
    pub sample: SampleStage,
    /// The mean of the covariances that the estimators claim.
    pub formal_cov: Stack,
    /// The central fourth moment over the square of the variance, as a column.
    pub kurtosis: Stack,
    /// How many trials the moments hold.
    pub counted: Vec<u64>,
}

pub(super) fn gather(
    script: &Script,
    layout: &Layout,
    setup: &Setup,
    mut swept: Swept,
) -> Result<Runs> {
    let (options, sensors) = (script.options, script.assumed.model.sensors().len());
    let (len, mut stages) = (script.kept_steps(), Vec::new());
    let mut rejected = setup.gate.map(|_| Stack::filled(len, sensors, 1, f64::NAN)).transpose()?;
    for (stage, samples) in Stage::all(options.smooth).zip(std::mem::take(&mut swept.samples)) {
        let is_measured = stage == Stage::Innovations;
        let size = if is_measured { sensors } else { script.quantities().len() };
        let blank = |columns| Stack::filled(len, size, columns, f64::NAN);
        let (covariance, nees) = (|| blank(options.keep.columns(size)), vec![f64::NAN; len]);
        // The innovations have been held for the sensors that report alone.
        let (packed, samples) = if is_measured {
            (Some(samples.clone()), blank(samples.shape().2)?)
        } else {
            (None, samples)
        };
        let sample = SampleStage {
            true_cov: covariance()?,
            bias: blank(1)?,
            resolution: blank(1)?,
            nees,
            samples,
        };
        let mut own = RunsStage {
            sample,
            formal_cov: covariance()?,
            kurtosis: blank(1)?,
            counted: vec![0; len],
        };
        let mut places = Vec::from_iter(0..size);
        for slot in 0..len {
            options.monitor.check()?;
            let sums = &swept.sums[layout.range(stage, slot)];
            if let Some(packed) = &packed {
                places.clear();
                script.assumed.model.list_reporting(slot * options.every.get(), &mut places);
                for (i, &sensor) in places.iter().enumerate() {
                    own.sample.samples.at_mut(slot).set_row(sensor, &packed.at(slot).row(i));
                    if let Some(rejected) = &mut rejected {
                        let sums = &sums[quantity(i)..];
                        rejected.entries_mut(slot)[sensor] = (sums[MADE] - sums[USED]) / sums[MADE];
                    }
                }
            }
            let centres = swept.centres.0[stage as usize].entries(slot);
            own.take(
                slot,
                (sums, centres),
                &places,
                layout.is_full.then_some(layout.sizes[stage as usize]),
            );
            if is_measured && (0..places.len()).all(|i| sums[quantity(i) + USED] == 0.0) {
                own.sample.nees[slot] = f64::NAN;
            }
        }
        stages.push(own);
    }

    let [failed, diverged] =
        swept.sums.last_chunk::<TOTALS>().expect("they are there").map(|own| own as u64);
    let (mut warnings, names) = (swept.warnings, script.quantities());
    let lost_digits = first_lost(&stages, options.every.get());
    warnings.extend(
        lost_digits.map(|own| Warning::new(Cause::LargeSimulation, &names[own.element], own.step)),
    );
    let mut stages = stages.into_iter();
    let [predicted, filtered, innovations] = [(); 3].map(|()| stages.next().expect("always there"));
    if failed > 0 {
        let left = filtered.counted.iter().position(|&count| count < predicted.counted[0]);
        let step = left.map_or(script.steps() - 1, |slot| slot * options.every.get());
        warnings.push(Warning::new(Cause::Failed, &format!("{failed} of the trials"), step));
    }
    let smoothed = stages.next();
    Ok(Runs {
        predicted,
        filtered,
        smoothed,
        innovations,
        failed,
        diverged,
        rejected,
        lost_digits,
        warnings,
    })
}

impl RunsStage {
    /// The quantities of the `sums` go to these `places`. With pairs, they are laid out for so many.
    fn take(
        &mut self,
        slot: usize,
        (sums, centres): (&[f64], &[f64]),
        places: &[usize],
        paired: Option<usize>,
    ) {
        let (count, sample) = (sums[COUNT], &mut self.sample);
        self.counted[slot] = count as u64;
        if count > 0.0 {
            sample.nees[slot] = per_freedom(sums[NEES], sums[FREEDOM]);
        }
        let (mut true_cov, mut formal_cov) =
            (sample.true_cov.at_mut(slot), self.formal_cov.at_mut(slot));
        for (i, &row) in places.iter().enumerate() {
            let mean = |index| sums[quantity(i) + index] / count;
            let [shift, second, third, fourth] = [0, 1, 2, 3].map(mean);
            // Identical trials leave only rounding, which may fall below zero.
            let variance = Some(second - shift * shift)
                .filter(|own| own.is_nan() || *own > 0.0)
                .unwrap_or(0.0);
            let central =
                fourth - shift * (4.0 * third - shift * (6.0 * second - 3.0 * shift * shift));
            let has_digits = variance > 1e-6 * second && fourth.is_normal();
            self.kurtosis.entries_mut(slot)[row] =
                if has_digits { central / variance / variance } else { f64::NAN };
            sample.bias.entries_mut(slot)[row] = centres[i] + shift;
            sample.resolution.entries_mut(slot)[row] = f64::EPSILON * mean(MAGNITUDE);
            let diagonal = (row, if paired.is_some() { row } else { 0 });
            (true_cov[diagonal], formal_cov[diagonal]) = (variance, mean(CLAIMED));
            let Some(size) = paired else { continue };
            for (j, &column) in places[..i].iter().enumerate() {
                let [product, claimed] = [0, 1].map(|own| sums[pair(size, i, j) + own] / count);
                let covariance = product - shift * sums[quantity(j)] / count;
                for place in [(row, column), (column, row)] {
                    (true_cov[place], formal_cov[place]) = (covariance, claimed);
                }
            }
        }
    }
}

/// What the filters know exactly has no digits to lose, and their claim is then zero or rounding.
fn first_lost(stages: &[RunsStage], every: usize) -> Option<LostDigits> {
    let of_states = Stage::all(true).zip(stages).filter(|own| own.0 != Stage::Innovations);
    let first = |(stage, own): (Stage, &RunsStage)| {
        let ((len, size, _), sample) = (own.kurtosis.shape(), &own.sample);
        let largest =
            |i| (0..len).map(|slot| stages[0].formal_cov.variance(slot, i)).fold(0.0, f64::max);
        let zeros = Vec::from_iter((0..size).map(|i| 1e-24 * largest(i)));
        let is_lost = |&(slot, i): &(usize, usize)| {
            let formal = own.formal_cov.variance(slot, i);
            let sigma = formal.max(sample.true_cov.variance(slot, i)).sqrt();
            formal > zeros[i] && sigma < THREE_DIGITS * sample.resolution.entries(slot)[i]
        };
        let (slot, element) =
            (0..len).flat_map(|slot| (0..size).map(move |i| (slot, i))).find(is_lost)?;
        Some(LostDigits { step: slot * every, stage, element })
    };
    of_states.filter_map(first).min()
}
