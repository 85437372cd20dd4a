//! Estimates by the plan's gains, for any number of runs with the same gaps.

use super::ProcessNoise;
use super::audit::against_twin;
use super::data::presence;
use super::means::{Means, add_start};
use super::result::{Estimate, EstimateStage, blank};
use crate::linalg::{Matrix, Stack, add_mul, copy, mul, square};
use crate::plan::{FilterStep, FormalCovariance, Purpose, Rule, Segment, SmootherStep};
use crate::stages::{FormalReader, Guard, Quantities};
use crate::threads::Threads;
use crate::{Error, Keep, Model, Monitor, Result, Stage};

struct Follower<'a> {
    model: &'a Model,
    means: Means<'a>,
    result: Estimate,
    stage_quantities: Vec<(Quantities<'a>, FormalReader)>,
    /// The formal variances of each stage, which say what to blank in the end.
    variances: Vec<Stack>,
    /// For each step of the start, the ordinary prediction, and its innovation with `z'` below.
    start: Vec<(Matrix, Matrix)>,
    correction: [Matrix; 2],
}

pub(super) fn run(
    model: &Model,
    rule: &Rule,
    (numbers, runs): (&[usize], &[&[f64]]),
    (smooth, noise): (bool, Option<Keep>),
    (threads, monitor): (&Threads, &Monitor),
) -> Result<Estimate> {
    let guard = Guard::new(&model.with_schedule(presence(model, runs[0])), rule, None, 1, monitor)?;
    let mut result = follow(&guard, (numbers, runs), (smooth, noise), threads)?;
    let warnings = guard.conclude(1.0, |twin| {
        let other = follow(twin, (numbers, runs), (smooth, noise), threads)?;
        let [ours, theirs] = [&result, &other]
            .map(|own| [&own.predicted, &own.filtered].into_iter().chain(&own.smoothed));
        let noises = result.process_noise.as_ref().zip(other.process_noise.as_ref());
        Ok(ours
            .zip(theirs)
            .find_map(|(ours, theirs)| against_twin([ours, theirs], &guard.problem, 0))
            .or_else(|| noises.and_then(|(ours, theirs)| ours.against_twin(theirs, model))))
    })?;
    result.warnings.splice(0..0, warnings);
    Ok(result)
}

fn follow(
    guard: &Guard,
    (numbers, runs): (&[usize], &[&[f64]]),
    (smooth, noise): (bool, Option<Keep>),
    threads: &Threads,
) -> Result<Estimate> {
    let model = &guard.problem.model;
    let (n, steps, count) = (model.sizes().0, model.steps(), runs.len());
    let stage_quantities = Quantities::all(guard, smooth);
    let mut result = Estimate::zeros(model, numbers)?;
    result.smoothed = smooth.then(|| EstimateStage::zeros(steps, n, count)).transpose()?;
    result.process_noise = noise.map(|keep| ProcessNoise::zeros(model, count, keep)).transpose()?;
    let purpose = noise
        .map_or(Purpose::Estimates, |keep| Purpose::ProcessNoise { is_full: keep == Keep::Full });
    let mut follower = Follower {
        model,
        means: Means::new(&guard.problem, runs),
        result,
        variances: stage_quantities
            .iter()
            .map(|s| Stack::zeros(steps, s.len(), 1))
            .collect::<Result<_>>()?,
        stage_quantities: stage_quantities
            .iter()
            .map(|&quantities| (quantities, FormalReader::new(&quantities)))
            .collect(),
        start: Vec::new(),
        correction: [(); 2].map(|()| Matrix::zeros(n + guard.problem.start_columns, count)),
    };
    guard.problem.follow((purpose, smooth, guard.kept()), threads, |segment| match segment {
        Segment::Filter(segment) => segment.steps().try_for_each(|plan| follower.filter(&plan)),
        Segment::Smoother(segment) => segment.steps().try_for_each(|plan| follower.smooth(&plan)),
    })?;
    // The smoother needed the arbitrary values of undetermined states until now.
    for (quantities, variances) in stage_quantities.iter().zip(&follower.variances) {
        let stage = stage_of(&mut follower.result, quantities.stage);
        (0..steps).try_for_each(|step| {
            screen(stage, step, variances.entries(step), |i| quantities.place(step, i))
        })?;
    }
    follower.result.warnings.extend(follower.means.into_warnings());
    Ok(follower.result)
}

/// Blanks the quantities without a finite variance, and checks that the others are finite.
pub(super) fn screen<'a>(
    stage: &mut EstimateStage,
    step: usize,
    variances: &[f64],
    place: impl Fn(usize) -> (&'a str, usize),
) -> Result<()> {
    let (mut mean, mut cov) = (stage.mean.at_mut(step), stage.cov.at_mut(step));
    for (i, &variance) in variances.iter().enumerate() {
        if !variance.is_finite() {
            blank(&mut mean, &mut cov, i, variance);
        } else if !mean.row(i).iter().all(|value| value.is_finite()) {
            let (name, step) = place(i);
            return Err(Error::Overflow { quantity: "the estimate", state: name.into(), step });
        }
    }
    Ok(())
}

fn stage_of(result: &mut Estimate, stage: Stage) -> &mut EstimateStage {
    match stage {
        Stage::Predicted => &mut result.predicted,
        Stage::Filtered => &mut result.filtered,
        Stage::Innovations => &mut result.innovations,
        _ => result.smoothed.as_mut().expect("only a smoother goes back"),
    }
}

impl Follower<'_> {
    fn note(&mut self, stage: Stage, step: usize, formal: FormalCovariance) -> Result<()> {
        let (quantities, reader) = &mut self.stage_quantities[stage as usize];
        let root = reader.read(
            quantities,
            step,
            formal,
            self.variances[stage as usize].entries_mut(step),
        )?;
        square(stage_of(&mut self.result, stage).cov.at_mut(step), root);
        Ok(())
    }

    fn filter(&mut self, plan: &FilterStep) -> Result<()> {
        let (Some(stages), step) = (&plan.stages, plan.step) else { return Ok(()) };
        let Self { means, result, .. } = self;
        means.update(plan)?;
        copy(result.predicted.mean.at_mut(step), &means.predicted);
        add_start(result.predicted.mean.at_mut(step), stages.predicted, (&means.start).into());
        copy(result.filtered.mean.at_mut(step), &means.filtered);
        add_start(result.filtered.mean.at_mut(step), stages.filtered, means.updated_start());
        let (quantities, reader) = &mut self.stage_quantities[Stage::Innovations as usize];
        let root = reader.root(quantities, step, stages.innovations)?;
        let innovation = means.weigh(step, stages.innovations, root, &mut result.log_likelihood);
        copy(result.innovations.mean.at_mut(step), innovation);
        if let Some(start) = plan.start.filter(|_| result.smoothed.is_some()) {
            self.start.push((means.predicted.clone(), means.innovation(start.len()).into()));
        }
        means.predict(plan)?;
        self.note(Stage::Predicted, step, stages.predicted)?;
        self.note(Stage::Filtered, step, stages.filtered)?;
        self.note(Stage::Innovations, step, stages.innovations)
    }

    fn smooth(&mut self, plan: &SmootherStep) -> Result<()> {
        self.correction.swap(0, 1);
        let (Estimate { predicted, innovations, smoothed, process_noise, .. }, step) =
            (&mut self.result, plan.step);
        let in_start = plan.is_in_start.then(|| self.start.pop()).flatten();
        let (predicted, innovation) = match &in_start {
            Some((predicted, innovation)) => (predicted.into(), innovation.into()),
            None => (predicted.mean.at(step), innovations.mean.at(step)),
        };
        let ([correction, next], (size, next_size)) =
            (&mut self.correction, plan.matrices.gain.shape());
        let (mut correction, n) = (correction.rows_mut(0, size), predicted.nrows());
        mul(&mut correction, plan.matrices.gain, next.rows(0, next_size));
        add_mul(&mut correction, plan.matrices.innovation_gain, innovation);
        if let Some((found, plan)) = process_noise.as_mut().zip(plan.process_noise) {
            found.set((self.model, step), plan, innovation, next.rows(0, next_size))?;
        }
        let (Some(smoothed), Some(formal)) = (smoothed, plan.smoothed) else { return Ok(()) };
        copy(smoothed.mean.at_mut(step), predicted);
        add_mul(smoothed.mean.at_mut(step), plan.matrices.basis, correction.rows(0, n));
        add_start(smoothed.mean.at_mut(step), formal, correction.rows_range(n..));
        self.note(Stage::Smoothed, step, formal)
    }
}
