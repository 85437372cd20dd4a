//! Estimates by the plan's gains, for any number of runs with the same gaps.

use super::data::presence;
use super::likelihood::Likelihood;
use super::result::{Estimate, EstimateStage, blank};
use crate::linalg::{Matrix, Stack, View, add_mul, copy, mul, square, sub_mul};
use crate::model::Loaded;
use crate::plan::{
    FilterStep, FormalCovariance, Kept, Plan, Purpose, Rule, Schedule, Segment, SmootherStep,
};
use crate::stages::{FormalReader, Quantities};
use crate::threads::Threads;
use crate::{Error, Model, Monitor, Result, Stage};

/// The doubles that a plan may take to be held whole.
const WORKING_MEMORY: f64 = 25e6;

/// The filter's means, with a column for each run.
pub(super) struct Means<'a> {
    model: &'a Model,
    runs: &'a [&'a [f64]],
    h: Loaded,
    f: Loaded,
    /// The prediction for the step that comes next.
    pub predicted: Matrix,
    pub innovation: Matrix,
    pub filtered: Matrix,
}

impl<'a> Means<'a> {
    pub fn new(model: &'a Model, runs: &'a [&'a [f64]]) -> Self {
        let ((n, m, _), count) = (model.sizes(), runs.len());
        let predicted = Matrix::from_fn(n, count, |i, _| model.x0.entries(0)[i]);
        let (innovation, filtered) = (Matrix::zeros(m, count), Matrix::zeros(n, count));
        let (h, f) = (Loaded::new(&model.h), Loaded::new(&model.f));
        Self { model, runs, h, f, predicted, innovation, filtered }
    }

    pub fn advance(&mut self, plan: &FilterStep) {
        let (model, step, (n, m, _)) = (self.model, plan.step, self.model.sizes());
        let d = model.d.entries(step);
        for (mut innovation, y) in self.innovation.column_iter_mut().zip(self.runs) {
            (0..m).for_each(|sensor| innovation[sensor] = y[step * m + sensor] - d[sensor]);
        }
        sub_mul(&mut self.innovation, self.h.at(step), &self.predicted);
        for sensor in (0..m).filter(|&sensor| !model.is_available(step, sensor)) {
            self.innovation.fill_row(sensor, 0.0);
        }
        copy(&mut self.filtered, &self.predicted);
        sub_mul(&mut self.filtered, plan.update.columns(n, m), &self.innovation);
        if !model.is_last(step) {
            let u = model.u.entries(step);
            self.predicted.as_mut_slice().chunks_exact_mut(n).for_each(|x| x.copy_from_slice(u));
            add_mul(&mut self.predicted, self.f.at(step), &self.filtered);
            if !plan.noise_gain.is_empty() {
                add_mul(&mut self.predicted, plan.noise_gain, &self.innovation);
            }
        }
    }
}

/// Makes the plan for these gaps, and hands it to `follow`.
pub(super) fn follow_plan(
    model: &Model,
    rule: &Rule,
    (purpose, smooth): (Purpose, bool),
    (threads, monitor): (&Threads, &Monitor),
    mut follow: impl FnMut(&Segment) -> Result<()> + Send,
) -> Result<()> {
    let ((n, m, p), footprint) = (model.sizes(), Plan::footprint(model, smooth));
    let (steps, kept) = (model.steps(), Kept { every: 1 });
    let schedule = Schedule::new(steps, n + m + p, smooth, kept, footprint, WORKING_MEMORY)?;
    let mut plan = Plan::new(model, rule, schedule, purpose, monitor)?;
    schedule.visits().try_for_each(|visit| plan.visit(&visit, threads, &mut follow))
}

struct Follower<'a> {
    means: Means<'a>,
    result: Estimate,
    stage_quantities: Vec<(Quantities<'a>, FormalReader)>,
    /// The formal variances of each stage, which say what to blank in the end.
    variances: Vec<Stack>,
    likelihood: Likelihood,
    correction: [Matrix; 2],
}

pub(super) fn run(
    model: &Model,
    rule: &Rule,
    (numbers, runs): (&[usize], &[&[f64]]),
    smooth: bool,
    context: (&Threads, &Monitor),
) -> Result<Estimate> {
    let model = &model.with_schedule(presence(model, runs[0]));
    let ((n, m, _), steps, count) = (model.sizes(), model.steps(), runs.len());
    let stage_quantities = Quantities::all(model, None, smooth)?;
    let mut result = Estimate::zeros(model, numbers)?;
    result.smoothed = smooth.then(|| EstimateStage::zeros(steps, n, count)).transpose()?;
    let mut follower = Follower {
        means: Means::new(model, runs),
        result,
        variances: stage_quantities
            .iter()
            .map(|s| Stack::zeros(steps, s.len(), 1))
            .collect::<Result<_>>()?,
        stage_quantities: stage_quantities
            .iter()
            .map(|&quantities| (quantities, FormalReader::new(model, &quantities)))
            .collect(),
        likelihood: Likelihood::new(m, m, m, count),
        correction: [(); 2].map(|()| Matrix::zeros(n, count)),
    };
    follow_plan(model, rule, (Purpose::Estimates, smooth), context, |segment| match segment {
        Segment::Filter(segment) => segment.steps().try_for_each(|plan| follower.filter(&plan)),
        Segment::Smoother(segment) => segment.steps().try_for_each(|plan| follower.smooth(&plan)),
    })?;
    // The smoother needed the arbitrary values of undetermined states until now.
    for (quantities, variances) in stage_quantities.iter().zip(&follower.variances) {
        let stage = stage_of(&mut follower.result, quantities.stage);
        (0..steps)
            .try_for_each(|step| screen(stage, step, variances.entries(step), quantities.names))?;
    }
    Ok(follower.result)
}

/// Blanks the quantities without a finite variance, and checks that the others are finite.
pub(super) fn screen(
    stage: &mut EstimateStage,
    step: usize,
    variances: &[f64],
    names: &[String],
) -> Result<()> {
    let (mut mean, mut cov) = (stage.mean.at_mut(step), stage.cov.at_mut(step));
    for (i, &variance) in variances.iter().enumerate() {
        if !variance.is_finite() {
            blank(&mut mean, &mut cov, i, variance);
        } else if !mean.row(i).iter().all(|value| value.is_finite()) {
            return Err(Error::Overflow {
                quantity: "the estimate",
                state: names[i].clone(),
                step,
            });
        }
    }
    Ok(())
}

fn stage_of(result: &mut Estimate, stage: Stage) -> &mut EstimateStage {
    match stage {
        Stage::Predicted => &mut result.predicted,
        Stage::Filtered => &mut result.filtered,
        Stage::Innovations => &mut result.innovations,
        Stage::Smoothed => result.smoothed.as_mut().expect("only a smoother goes back"),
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
        copy(self.result.predicted.mean.at_mut(step), &self.means.predicted);
        self.means.advance(plan);
        copy(self.result.filtered.mean.at_mut(step), &self.means.filtered);
        copy(self.result.innovations.mean.at_mut(step), &self.means.innovation);
        let (values, sums): (View, _) =
            ((&self.means.innovation).into(), &mut self.result.log_likelihood);
        let has_exact = stages.innovations.root.column_iter().any(|c| c.iter().all(|&x| x == 0.0));
        self.likelihood.add(stages.innovations, values, has_exact, sums);
        self.note(Stage::Predicted, step, stages.predicted)?;
        self.note(Stage::Filtered, step, stages.filtered)?;
        self.note(Stage::Innovations, step, stages.innovations)
    }

    fn smooth(&mut self, plan: &SmootherStep) -> Result<()> {
        self.correction.swap(0, 1);
        let ([correction, next], step) = (&mut self.correction, plan.step);
        mul(&mut *correction, plan.matrices.gain, &*next);
        add_mul(
            &mut *correction,
            plan.matrices.innovation_gain,
            self.result.innovations.mean.at(step),
        );
        let (Some(smoothed), Some(formal)) = (&mut self.result.smoothed, plan.smoothed) else {
            return Ok(());
        };
        copy(smoothed.mean.at_mut(step), self.result.predicted.mean.at(step));
        add_mul(smoothed.mean.at_mut(step), plan.matrices.basis, &*correction);
        self.note(Stage::Smoothed, step, formal)
    }
}
