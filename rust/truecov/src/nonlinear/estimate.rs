//! The extended filter and smoother on data. Several runs go side by side, as trials do.

use std::f64::consts::TAU;

use super::factors::Factors;
use super::filter::{Belief, Filter, Measurements};
use super::lanes::{LANES, Lanes, dot};
use super::reporter::Reported;
use super::script::{Script, Side, Step};
use super::setup::{check_filter, unsuitable};
use super::sweep::{Observer, Sweep, World};
use super::system::System;
use crate::estimation::check_measurements;
use crate::linalg::{Stack, require_room};
use crate::precision::is_too_large;
use crate::threads::Threads;
use crate::{
    Cause, Error, Estimate, EstimateOptions, EstimateStage, Method, Model, Options, Outputs,
    Result, Series, Smoother, Stage, Warning,
};

/// Runs the extended filter and smoother on one or more runs of data, and gives an estimate for each.
///
/// `y` has run after run, each as the linear [`estimate`](crate::estimate()) takes it. The options
/// must leave the algorithms and the gain as they are. A run whose estimate turns NaN or overflows
/// is NaN from that step on, and has a warning.
pub fn estimate(
    model: &Model,
    system: &System,
    y: &[f64],
    options: &EstimateOptions,
) -> Result<Vec<Estimate>> {
    estimate_leading(model, system, y, model.sizes().0, options)
}

/// The same, with only so many of the first states in the result.
pub fn estimate_leading(
    model: &Model,
    system: &System,
    y: &[f64],
    states: usize,
    given: &EstimateOptions,
) -> Result<Vec<Estimate>> {
    let is_usual = matches!(given.method, Method::Auto | Method::Ud)
        && matches!(given.smoother, None | Some(Smoother::Auto | Smoother::Rts))
        && given.process_noise.is_none();
    if !is_usual {
        let obstacle = "another method or smoother, nor smooth the process noise".into();
        return Err(unsuitable(obstacle, "the automatic ones, which are U-D and RTS"));
    }
    let ((n, m, _), steps) = (model.sizes(), model.steps());
    let (side, states) = (Side { model, system: Some(system) }, states.min(n));
    let leading =
        || Outputs::new(&model.states()[..states], Series::identity(states)?.padded((states, n))?);
    let options = Options {
        gain: given.gain.clone(),
        smooth: given.smoother.is_some(),
        outputs: (states < n).then(leading).transpose()?,
        monitor: given.monitor.clone(),
        ..Options::default()
    };
    check_filter(side, &options)?;
    let each = steps
        .checked_mul(m)
        .filter(|&each| each > 0)
        .ok_or(Error::Zero { argument: "the number of sensors" })?;
    let runs = (y.len() / each).max(1);
    check_measurements(model, y, runs * steps, Some(0))?;
    require_room(runs as f64 * steps as f64 * (3 * states * (states + 1) + m * (m + 1)) as f64)?;
    let (script, tiles) =
        (Script::new(side, None, &options)?, Vec::from_iter(y.chunks(LANES * each).enumerate()));
    let threads = Threads::count(given.threads, tiles.len());
    Sweep::check(&script, threads)?;
    options.monitor.expect((tiles.len() * steps * (1 + usize::from(options.smooth))) as u64);
    let found = Threads::run(threads, |pool| {
        pool.map(&tiles, |&(tile, y)| {
            estimate_tile(&script, Data { y, each, sensors: m }, tile * LANES)
        })
    })?;
    Ok(found.into_iter().flatten().collect())
}

fn estimate_tile(script: &Script, mut data: Data, first: usize) -> Result<Vec<Estimate>> {
    let (steps, size, count) =
        (script.steps(), script.quantities().len(), data.y.len() / data.each);
    let stage = |size| {
        let [mean, cov] = [1, size].map(|columns| Stack::filled(steps, size, columns, f64::NAN));
        Ok::<_, Error>(EstimateStage { mean: mean?, cov: cov?, warnings: Vec::new() })
    };
    let blank = |run| {
        Ok(Estimate {
            runs: vec![first + run],
            predicted: stage(size)?,
            filtered: stage(size)?,
            smoothed: script.options.smooth.then(|| stage(size)).transpose()?,
            process_noise: None,
            innovations: stage(data.sensors)?,
            log_likelihood: vec![0.0],
            warnings: Vec::new(),
        })
    };
    let (runs, weighted) = ((0..count).map(blank).collect::<Result<_>>()?, Vec::new());
    let mut recorder = Recorder { runs, weighted, too_large: [None; LANES] };
    let doubts = Sweep::new(script, f64::INFINITY).run_watched(count, &mut data, &mut recorder)?;
    for (lane, run) in recorder.runs.iter_mut().enumerate() {
        run.warnings.extend(doubts.swamped(script, lane).chain(doubts.contradicted(script, lane)));
        if let Some(step) = (0..steps).find(|&step| run.filtered.mean.entries(step)[0].is_nan()) {
            run.warnings =
                vec![Warning::new(Cause::Failed, &format!("run {}", first + lane), step)];
            run.log_likelihood[0] = f64::NAN;
        } else if let Some((step, i)) = recorder.too_large[lane] {
            run.warnings.push(Warning::new(Cause::LargeEstimate, &script.quantities()[i], step));
        }
    }
    Ok(recorder.runs)
}

/// The runs of one tile, with `each` values in a run.
struct Data<'a> {
    y: &'a [f64],
    each: usize,
    sensors: usize,
}

impl World for Data<'_> {
    type Saved = ();

    fn save(&self) {}

    fn restore(&mut self, (): ()) {}

    fn measure(&mut self, step: &Step, found: &mut Measurements) -> Result<()> {
        for (i, sensor) in step.sensors.iter().enumerate() {
            let value = |run| self.y.get(run * self.each + step.index * self.sensors + sensor);
            found.values[i] = Lanes::from_fn(|run| value(run).copied().unwrap_or(f64::NAN));
            found.made[i] = found.values[i].map(|value| f64::from(!value.is_nan()));
        }
        Ok(())
    }

    fn subtract(&mut self, _: &Step, _: &mut [Lanes]) {}

    fn diverged(&mut self, _: &Step, _: &Belief) -> Lanes {
        Lanes::ZERO
    }

    fn advance(&mut self, _: &Step, _: &mut Filter) -> Result<()> {
        Ok(())
    }
}

struct Recorder {
    runs: Vec<Estimate>,
    weighted: Vec<Lanes>,
    /// For each run, the first step and state whose estimate dwarfs its sigma.
    too_large: [Option<(usize, usize)>; LANES],
}

impl Observer for Recorder {
    fn stage(&mut self, stage: Stage, step: usize, reported: &Reported, claimed: &Factors) {
        self.weighted.resize(claimed.size(), Lanes::ZERO);
        for i in 0..claimed.size() {
            let variance = claimed.variance(i, &mut self.weighted);
            for j in 0..=i {
                let covariance = dot(claimed.row(j, i), &self.weighted);
                for (lane, run) in self.runs.iter_mut().enumerate() {
                    let own = match (stage, &mut run.smoothed) {
                        (Stage::Smoothed, Some(smoothed)) => smoothed,
                        (Stage::Predicted, _) => &mut run.predicted,
                        _ => &mut run.filtered,
                    };
                    set(own, step, (i, j), reported.values[i].0[lane], covariance.0[lane]);
                }
            }
            for (lane, first) in self.too_large[..self.runs.len()].iter_mut().enumerate() {
                // What is known exactly has no digits to lose.
                let largest = self.runs[lane]
                    .predicted
                    .cov
                    .variance(step, i)
                    .max(self.runs[lane].predicted.cov.variance(0, i));
                let (magnitude, variance) = (reported.magnitudes[i].0[lane], variance.0[lane]);
                if variance > 1e-24 * largest && is_too_large(magnitude, variance, || 0.0) {
                    first.get_or_insert((step, i));
                }
            }
        }
    }

    fn innovations(&mut self, _: usize, step: &Step, filter: &Filter) {
        let found = &filter.measurements;
        for (i, &row) in step.sensors.iter().enumerate() {
            filter.weigh_seen(i, &mut self.weighted);
            for (j, &column) in step.sensors[..=i].iter().enumerate() {
                let covariance =
                    if i == j { found.variances[i] } else { dot(filter.seen(j), &self.weighted) };
                for (lane, run) in self.runs.iter_mut().enumerate() {
                    if found.made[i].0[lane] * found.made[j].0[lane] != 0.0 {
                        let (mean, covariance) = (found.innovations[i].0[lane], covariance.0[lane]);
                        set(&mut run.innovations, step.index, (row, column), mean, covariance);
                    }
                }
            }
        }
    }

    fn weights(&mut self, _: usize, weights: &[[Lanes; 2]]) {
        for (lane, run) in self.runs.iter_mut().enumerate() {
            for [weight, square] in weights.iter().filter(|own| own[0].0[lane] != 0.0) {
                run.log_likelihood[0] += 0.5 * ((weight.0[lane] / TAU).ln() - square.0[lane]);
            }
        }
    }
}

/// Writes the mean of element `i`, and its covariance with `j`, unless the run has failed.
fn set(stage: &mut EstimateStage, step: usize, (i, j): (usize, usize), mean: f64, covariance: f64) {
    if !mean.is_nan() {
        stage.mean.entries_mut(step)[i] = mean;
        let mut cov = stage.cov.at_mut(step);
        (cov[(i, j)], cov[(j, i)]) = (covariance, covariance);
    }
}
