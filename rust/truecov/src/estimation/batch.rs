//! Filters and smooths whole runs of data, by the methods that were asked for.

use std::collections::HashMap;
use std::num::NonZero;

use super::audit::first_difference;
use super::data::{Data, check_measurements, presence};
use super::filter::Filter;
use super::packing::Packed;
use super::result::{Estimate, EstimateStage, first_too_large};
use super::unwrapping::unwrapped;
use super::{Method, ProcessNoise, Smoother, planned, smoothers};
use crate::linalg::{Stack, require_room};
use crate::plan::{Design, Rule, state_scales};
use crate::precision::SIX_DIGITS;
use crate::threads::Threads;
use crate::{Cause, Error, Gain, Keep, Model, Monitor, Result};

/// The automatic choice keeps the conventional algorithms' result, which comes several times as
/// fast, if the bound on its rounding stays below this.
const ELEVEN_DIGITS: f64 = 1e-11;
/// With fewer operations than about this, starting threads costs more than it saves.
const WORTH_THREADS: f64 = 1e6;

/// How to estimate.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct EstimateOptions {
    /// The filter's algorithm.
    pub method: Method,
    /// The automatic one by default. Only the Kalman gain has one.
    pub smoother: Option<Smoother>,
    /// The Kalman gain by default. [`Method::Ud`] also takes the two consider gains, and
    /// [`Method::Auto`] takes all.
    pub gain: Gain,
    /// Adds the smoothed [`ProcessNoise`], with so much of its covariance. It is off by default, and
    /// needs a smoother. It follows the plan, whatever the method.
    pub process_noise: Option<Keep>,
    /// The most threads to use. The default is one per core.
    pub threads: Option<NonZero<usize>>,
    /// Stops the call from another thread.
    pub monitor: Monitor,
    /// Gives the innovations only their variances, as one column.
    #[doc(hidden)]
    pub spares_innovations: bool,
}

impl Default for EstimateOptions {
    fn default() -> Self {
        let (method, gain, monitor) = Default::default();
        Self {
            method,
            smoother: Some(Smoother::Auto),
            gain,
            process_noise: None,
            threads: None,
            monitor,
            spares_innovations: false,
        }
    }
}

/// Filters and smooths `y`, which has a value for each sensor at each step in turn. NaN marks a
/// missing one.
///
/// ```
/// use truecov::{EstimateOptions, Model};
///
/// let model = Model::builder(3).f(1.0).q(1.0).h(1.0).r(1.0).p0(1.0).build()?;
/// let found = truecov::estimate(&model, &[1.0, f64::NAN, 3.0], &EstimateOptions::default())?;
/// assert!((found.smoothed.unwrap().mean.at(1)[0] - 11.0 / 7.0).abs() < 1e-14);
/// # Ok::<(), truecov::Error>(())
/// ```
pub fn estimate(model: &Model, y: &[f64], options: &EstimateOptions) -> Result<Estimate> {
    Ok(estimate_runs(model, y, 1, options)?.remove(0))
}

/// The same for several runs that lie end to end, in parallel. Runs may share an [`Estimate`] if they
/// have the same gaps, so look a run up in each one's `runs`.
pub fn estimate_runs(
    model: &Model,
    y: &[f64],
    runs: usize,
    options: &EstimateOptions,
) -> Result<Vec<Estimate>> {
    if runs == 0 {
        return Err(Error::Zero { argument: "the number of runs" });
    }
    check_measurements(model, y, runs.saturating_mul(model.steps()), None)?;
    let design = Design::new(&options.gain, model)?;
    let smoother = match options.smoother {
        Some(named) if named != Smoother::Auto && !design.has_smoother() => {
            let (estimator, obstacle) = (named.title(), "a gain other than Kalman's".into());
            return Err(Error::Unsuitable { estimator, obstacle, alternative: "no smoother" });
        }
        smoother => smoother.filter(|_| design.has_smoother()),
    };
    if options.process_noise.is_some() && smoother.is_none() {
        let requirement = "None without a smoother, which only the Kalman gain has".into();
        return Err(Error::Invalid { argument: "process_noise", requirement });
    }
    let inner =
        if design.copied.is_empty() { model.clone() } else { model.with_copies(&design.copied)? };
    let task = Task {
        model: &inner,
        rule: &design.rule,
        method: options.method,
        smoother,
        process_noise: options.process_noise,
        monitor: &options.monitor,
    };

    let ((n, m, _), run) =
        (inner.sizes(), |index: usize| &y[index * (y.len() / runs)..][..y.len() / runs]);
    let operations = runs as f64 * model.steps() as f64 * (n as f64 + m as f64 + 8.0).powi(3);
    let threads =
        Threads::count(options.threads, if operations < WORTH_THREADS { 1 } else { runs });
    let groups = match task.is_automatic() && runs > 1 {
        true => by_gaps((0..runs).map(|index| presence(model, run(index))), threads),
        false => (0..runs).map(|index| vec![index]).collect(),
    };
    let width = if options.spares_innovations { n } else { n.max(m) };
    let doubles = (3 * n + m) as f64 * (runs + groups.len() * width) as f64;
    let of_noise = |keep| ProcessNoise::doubles(model, (runs, groups.len()), keep);
    require_room(model.steps() as f64 * (doubles + options.process_noise.map_or(0.0, of_noise)))?;
    Threads::run(threads, |threads| {
        threads.map(&groups, |numbers| {
            let runs: Vec<&[f64]> = numbers.iter().map(|&index| run(index)).collect();
            let is_kalman = matches!(design.rule, Rule::Kalman);
            let splits = options.spares_innovations && is_kalman && task.is_automatic();
            let attempt = |splits| -> Result<_> {
                let packed = Packed::new(&inner, &runs, splits, &options.monitor)?;
                let runs: Vec<&[f64]> = packed.runs.iter().map(|run| &**run).collect();
                let found = Task { model: &packed.model, ..task }.run(numbers, &runs, threads);
                Ok((packed, found))
            };
            let (mut packed, mut found) = attempt(splits)?;
            if packed.casts_doubt(&found) {
                (packed, found) = attempt(false)?;
            }
            let found = packed.unpack(found?, !options.spares_innovations)?;
            let mut result = as_reported(found, &design, model.sizes().0)?;
            let scaled = if design.copied.is_empty() { &packed.model } else { model };
            for stage in [&result.filtered].into_iter().chain(&result.smoothed) {
                if result.warnings.iter().all(|warning| warning.cause != Cause::LargeEstimate) {
                    result.warnings.extend(first_too_large(scaled, stage, 0)?);
                }
            }
            Ok(result)
        })
    })
}

/// Groups of runs with the same gaps, cut so that each thread has work.
fn by_gaps(gaps: impl ExactSizeIterator<Item = Vec<bool>>, threads: usize) -> Vec<Vec<usize>> {
    let (longest, mut groups) =
        (gaps.len().div_ceil(threads).max(64), HashMap::<_, Vec<usize>>::new());
    gaps.enumerate().for_each(|(index, gaps)| groups.entry(gaps).or_default().push(index));
    let even = |group: &Vec<usize>| group.len().div_ceil(group.len().div_ceil(longest));
    let cut = groups.values().flat_map(|group| group.chunks(even(group)).map(<[usize]>::to_vec));
    let mut groups: Vec<_> = cut.collect();
    groups.sort_unstable();
    groups
}

#[derive(Clone, Copy)]
struct Task<'a> {
    model: &'a Model,
    rule: &'a Rule,
    method: Method,
    smoother: Option<Smoother>,
    process_noise: Option<Keep>,
    monitor: &'a Monitor,
}

impl Task<'_> {
    fn is_automatic(&self) -> bool {
        self.method == Method::Auto
            && self.smoother.is_none_or(|smoother| smoother == Smoother::Auto)
    }

    fn run(&self, numbers: &[usize], runs: &[&[f64]], threads: &Threads) -> Result<Estimate> {
        let runs = unwrapped(self.model, self.rule, runs, (threads, self.monitor))?;
        let runs: &[&[f64]] = &Vec::from_iter(runs.iter().map(|run| &**run));
        let by_plan = |smooth| {
            let stages = (smooth, self.process_noise);
            planned::run(self.model, self.rule, (numbers, runs), stages, (threads, self.monitor))
        };
        // The conventional algorithms sum the white sources into the innovations' covariance.
        let suits_conventional = || {
            Ok(runs.len() == 1
                && self.process_noise.is_none()
                && matches!(self.rule, Rule::Kalman)
                && !self.model.is_split()
                && !self.model.has_white_source_above(ELEVEN_DIGITS / f64::EPSILON)?)
        };
        if self.is_automatic() && !suits_conventional()? {
            return by_plan(self.smoother.is_some());
        }
        let data = &Data::new(self.model, runs[0])?;
        if self.is_automatic() {
            let quick = self.smoother.map(|_| Smoother::Mbf);
            return match self.classical(Method::Kalman, quick, data, numbers, ELEVEN_DIGITS) {
                Err(Error::Breakdown { .. } | Error::Unsuitable { .. }) => by_plan(quick.is_some()),
                result => result,
            };
        }
        let named = self.smoother.filter(|&smoother| smoother != Smoother::Auto);
        let mut result = self.classical(self.method, named, data, numbers, SIX_DIGITS)?;
        let exact = by_plan(self.smoother.is_some())?;
        let scales = state_scales(self.model)?;
        // A filter cannot know that a faint state will stay so, and leaves it undetermined.
        let is_faint =
            exact.warnings.iter().any(|warning| warning.cause == Cause::FaintlyDetermined);
        let audit = |found, expected, title| match first_difference(
            found,
            expected,
            &exact.predicted,
            &scales,
            is_faint,
        ) {
            Some((step, _)) => {
                Err(Error::Breakdown { estimator: title, step, alternative: "\"auto\"" })
            }
            None => Ok(()),
        };
        audit(&result.filtered, &exact.filtered, self.method.title())?;
        // Information alone cannot tell which smoothed states stay undetermined.
        let is_determined =
            !result.filtered.cov.entries(self.model.steps() - 1).contains(&f64::INFINITY);
        if (self.method, self.smoother) == (Method::EpochState, Some(Smoother::Auto))
            && is_determined
        {
            result.smoothed = Some(smoothers::epoch::run(self.model, data, self.monitor)?);
        }
        let title = named.map_or(self.method.title(), Smoother::title);
        match (&result.smoothed, &exact.smoothed) {
            (Some(found), Some(expected)) => audit(found, expected, title)?,
            _ => result.smoothed = exact.smoothed,
        }
        let Estimate { process_noise, log_likelihood, warnings, .. } = exact;
        Ok(Estimate { process_noise, log_likelihood, warnings, ..result })
    }

    fn classical(
        &self,
        method: Method,
        smoother: Option<Smoother>,
        data: &Data,
        numbers: &[usize],
        tolerance: f64,
    ) -> Result<Estimate> {
        let (model, n) = (self.model, self.model.sizes().0);
        let mut filter = Filter::with_rule(&model.without_periods(), method, self.rule, tolerance)?;
        let mut result = Estimate::zeros(model, numbers)?;
        // How far rounding may have moved each filtered variance, where the method can tell.
        let mut doubts = Stack::zeros(model.steps(), n, 1)?;
        for step in 0..model.steps() {
            self.monitor.check()?;
            result.predicted.set(step, filter.mean(), filter.cov().as_slice());
            let innovation = filter.update(data.at(step))?;
            result.innovations.set(step, innovation.mean, innovation.cov.as_slice());
            result.filtered.set(step, filter.mean(), filter.cov().as_slice());
            if let Some(bound) = filter.rounding() {
                doubts
                    .entries_mut(step)
                    .iter_mut()
                    .enumerate()
                    .for_each(|(i, to)| *to = bound[(i, i)]);
            }
            if !model.is_last(step) {
                filter.predict()?;
            }
        }
        result.log_likelihood[0] = filter.log_likelihood();
        if let Some(smoother) = smoother {
            // A named smoother is judged by the audit, which is not as pessimistic as a bound.
            let tolerance = if self.is_automatic() { tolerance } else { 1.0 };
            let past = smoothers::Past {
                model,
                data,
                result: &result,
                doubts: &doubts,
                tolerance,
                monitor: self.monitor,
            };
            result.smoothed = Some(smoothers::run(smoother, &past)?);
        }
        Ok(result)
    }
}

/// Puts the copies of the optimal consider filter in the place of their `n` originals.
fn as_reported(mut result: Estimate, design: &Design, n: usize) -> Result<Estimate> {
    let rows: Vec<usize> = (0..n).map(|state| design.reported(state, n)).collect();
    for stage in [&mut result.predicted, &mut result.filtered]
        .into_iter()
        .filter(|_| !design.copied.is_empty())
    {
        let (steps, _, runs) = stage.mean.shape();
        let mut picked = EstimateStage::zeros(steps, n, runs)?;
        for step in 0..steps {
            let (mean, cov) = (stage.mean.at(step), stage.cov.at(step).select_rows(&rows));
            picked.set(
                step,
                mean.select_rows(&rows).as_slice(),
                cov.select_columns(&rows).as_slice(),
            );
        }
        *stage = picked;
    }
    Ok(result)
}
