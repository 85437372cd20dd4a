//! The fixed-point and fixed-lag smoothers, on the plan.
//!
//! The plan splits each `xi` into what the innovation says, what the next `xi` says, and a remainder
//! that nothing later does. So one step's state can be followed forward:
//!
//! ```text
//! deviation = link * present xi + the remainders so far
//! ```

use super::audit::against_twin;
use super::data::check_measurements;
use super::means::Means;
use super::packing::Packed;
use super::planned::screen;
use super::result::{EstimateStage, first_too_large};
use super::unwrapping::unwrapped_run;
use crate::linalg::{Householder, Matrix, add_mul, copy, mul, require_room, scale_columns, square};
use crate::plan::{FilterStep, Loadings, Purpose, Rule, Segment, StartLink};
use crate::stages::{FormalReader, Guard, Quantities};
use crate::threads::Threads;
use crate::{Cause, Error, Model, Monitor, Result, Stage};

/// The estimate of each step from the data up to `lag` steps later, or up to the end.
///
/// Beside the result, memory depends on the lag alone. `y` is as [`estimate`](crate::estimate) takes it.
pub fn fixed_lag(model: &Model, y: &[f64], lag: usize, monitor: &Monitor) -> Result<EstimateStage> {
    let (n, window) = (model.sizes().0, lag.saturating_add(1).min(model.steps()));
    require_room((2 * window + model.steps()) as f64 * (n * (n + 2)) as f64)?;
    guarded(model, y, monitor, 0, &|guard, y| {
        let (result, mut points) =
            (EstimateStage::zeros(model.steps(), n, 1)?, vec![Point::new(n); window]);
        follow(guard, y, result, |present, result| {
            let step = present.plan.step;
            points[step % window].begin(present);
            for earlier in (step + 1).saturating_sub(window)..=step {
                monitor.check()?;
                let point = &mut points[earlier % window];
                point.advance(present);
                if step - earlier == lag || model.is_last(step) {
                    point.write(present, result, earlier)?;
                }
            }
            Ok(())
        })
    })
}

/// The estimate of the state at `step`, from the data up to that step and up to each later one.
pub fn fixed_point(
    model: &Model,
    y: &[f64],
    step: usize,
    monitor: &Monitor,
) -> Result<EstimateStage> {
    if step >= model.steps() {
        let requirement = format!("below the model's {} steps, not {step}", model.steps());
        return Err(Error::Invalid { argument: "step", requirement });
    }
    let (n, len) = (model.sizes().0, model.steps() - step);
    require_room(len as f64 * (n * (n + 1)) as f64)?;
    guarded(model, y, monitor, step, &|guard, y| {
        let (result, mut point) = (EstimateStage::zeros(len, n, 1)?, Point::new(n));
        follow(guard, y, result, |present, result| {
            let Some(index) = present.plan.step.checked_sub(step) else { return Ok(()) };
            if index == 0 {
                point.begin(present);
            }
            point.advance(present);
            point.write(present, result, index)
        })
    })
}

type Run<'a> = dyn Fn(&Guard, &[f64]) -> Result<EstimateStage> + 'a;

/// Gives its warnings to the result of `run`, whose entries are for the steps from `first` on.
fn guarded(
    model: &Model,
    y: &[f64],
    monitor: &Monitor,
    first: usize,
    run: &Run,
) -> Result<EstimateStage> {
    check_measurements(model, y, model.steps(), None)?;
    let packed = Packed::new(model, &[y], false, monitor)?;
    let model = &packed.model;
    let y = &*unwrapped_run(model, &packed.runs[0], monitor)?;
    let guard = Guard::new(model, &Rule::Kalman, None, 1, monitor)?;
    let mut result = run(&guard, y)?;
    let warnings = guard
        .conclude(1.0, |twin| Ok(against_twin([&result, &run(twin, y)?], &guard.problem, first)))?;
    result.warnings.splice(0..0, warnings);
    if result.warnings.iter().all(|warning| warning.cause != Cause::LargeEstimate) {
        result.warnings.extend(first_too_large(model, &result, first)?);
    }
    Ok(result)
}

/// The step that the points are taken through, after its measurement.
struct Present<'a> {
    plan: &'a FilterStep<'a>,
    means: &'a Means<'a>,
    guard: &'a Guard,
    scratch: &'a mut Scratch,
}

/// Lets `see` fill in the result.
fn follow(
    guard: &Guard,
    y: &[f64],
    mut result: EstimateStage,
    mut see: impl FnMut(&mut Present, &mut EstimateStage) -> Result<()> + Send,
) -> Result<EstimateStage> {
    let (runs, kept, mut scratch) = ([y], guard.kept(), Scratch::new(guard));
    let innovations = Quantities::of(guard, Stage::Innovations);
    let (mut means, mut reader) =
        (Means::new(&guard.problem, &runs), FormalReader::new(&innovations));
    let follow = |segment: &Segment| {
        let Segment::Filter(segment) = segment else { return Ok(()) };
        segment.steps().try_for_each(|plan| {
            means.update(&plan)?;
            if let Some(stages) = plan.stages.as_ref().filter(|_| guard.problem.has_exact_sensor) {
                let root = reader.root(&innovations, plan.step, stages.innovations)?;
                means.weigh(plan.step, stages.innovations, root, &mut [0.0]);
            }
            see(
                &mut Present { plan: &plan, means: &means, guard, scratch: &mut scratch },
                &mut result,
            )?;
            means.predict(&plan)
        })
    };
    Threads::run(1, |threads| {
        guard.problem.follow((Purpose::ForwardSmoothing, false, kept), threads, follow)
    })?;
    result.warnings.extend(means.into_warnings());
    Ok(result)
}

#[derive(Clone)]
struct Point {
    mean: Matrix,
    link: Matrix,
    /// A root of the covariance of the remainders.
    root: Matrix,
    is_new: bool,
    /// While the start lasts, the link to its `delta`, and the loadings on its present `zeta'`.
    start_link: StartLink,
    loadings: Option<Loadings>,
    /// The states that an undetermined column has moved, which the start has since given up.
    is_lost: Vec<bool>,
}

struct Scratch {
    householder: Householder,
    array: Matrix,
    square: Matrix,
    correction: Matrix,
    variances: Vec<f64>,
}

impl Scratch {
    fn new(guard: &Guard) -> Self {
        let (model, (n, m, _)) = (&guard.problem.model, guard.problem.model.sizes());
        let width = 2 * n + m + model.active_noises() + guard.problem.start_columns;
        Self {
            householder: Householder::new(width),
            array: Matrix::zeros(n, width),
            square: Matrix::zeros(n, n),
            correction: Matrix::zeros(n, 1),
            variances: vec![0.0; n],
        }
    }
}

impl Point {
    fn new(n: usize) -> Self {
        let (mean, link, root) = (Matrix::zeros(n, 1), Matrix::zeros(n, n), Matrix::zeros(n, n));
        Self {
            mean,
            link,
            root,
            is_new: true,
            start_link: StartLink::default(),
            loadings: None,
            is_lost: vec![false; n],
        }
    }

    fn begin(&mut self, present: &Present) {
        copy(&mut self.mean, &present.means.predicted);
        copy(&mut self.link, present.plan.matrices.basis);
        self.root.fill(0.0);
        self.is_lost.fill(false);
        self.start_link.clear(self.mean.len());
        self.is_new = true;
    }

    fn advance(&mut self, present: &mut Present) {
        let (matrices, n) = (&present.plan.matrices, self.mean.len());
        mul(&mut present.scratch.correction, matrices.innovation_gain, present.means.innovation(0));
        add_mul(&mut self.mean, &self.link, &present.scratch.correction);
        let whole_link = self.advance_start(present);
        let (link, scratch) = (whole_link.as_ref().unwrap_or(&self.link), &mut *present.scratch);
        let (gain, remainder) = match present.plan.start.and_then(|start| start.split.as_ref()) {
            Some(split) => ((&split.gain).into(), (&split.remainder).into()),
            None => (matrices.gain, matrices.remainder),
        };
        let mut array = scratch.array.columns_mut(0, n + remainder.ncols());
        copy(array.columns_mut(0, n), &self.root);
        mul(array.columns_range_mut(n..), link, remainder);
        mul(&mut scratch.square, link, gain);
        std::mem::swap(&mut self.link, &mut scratch.square);
        scratch.householder.lq(&mut array);
        copy(&mut self.root, array.columns(0, n));
        self.is_new = false;
    }

    /// While the start lasts, returns the link with columns for the start's rows too.
    fn advance_start(&mut self, present: &Present) -> Option<Matrix> {
        self.loadings = None;
        let (step, problem, n) = (present.plan.start?, &present.guard.problem, self.mean.len());
        if self.is_new {
            self.start_link.begin(step);
        } else {
            let gain = present.plan.matrices.innovation_gain;
            let mut whole_gain = Matrix::zeros(n, gain.ncols());
            mul(&mut whole_gain, &self.link, gain);
            self.start_link.advance(step, (&whole_gain).into());
        }
        let (loadings, factors) = self.start_link.read(step, &problem.scales, problem.margin);
        let (first, folded) = (step.staying, step.folded.ncols());
        add_mul(
            &mut self.mean,
            factors.columns(first, folded),
            present.means.updated_start().rows(first, folded),
        );
        for (is_lost, row) in self.is_lost.iter_mut().zip(loadings.undetermined().row_iter()) {
            *is_lost |= row.iter().skip(first).any(|&entry| entry != 0.0);
        }
        self.start_link.keep_staying(step);
        self.loadings = Some(loadings);
        let mut link = self.link.clone().resize_horizontally(n + step.len(), 0.0);
        copy(link.columns_range_mut(n..), &factors);
        Some(link)
    }

    fn write(&self, present: &mut Present, result: &mut EstimateStage, index: usize) -> Result<()> {
        let Present { plan, means, guard, scratch } = present;
        // After the last step the link is zero, whatever the tape says of a next one.
        let (n, next, staying) =
            (self.mean.len(), plan.matrices.next_variances(), plan.start_columns().1);
        copy(scratch.array.columns_mut(0, n), &self.root);
        scale_columns(scratch.array.columns_mut(n, n), &self.link, |j| next[j].sqrt());
        copy(result.mean.at_mut(index), &self.mean);
        if let Some(loadings) = self.loadings.as_ref().map(Loadings::finite) {
            copy(scratch.array.columns_mut(2 * n, staying), loadings.columns(0, staying));
            add_mul(
                result.mean.at_mut(index),
                loadings.columns(0, staying),
                means.updated_start().rows(0, staying),
            );
        }
        square(result.cov.at_mut(index), scratch.array.columns(0, 2 * n + staying));
        let names = guard.problem.model.states();
        for (i, variance) in scratch.variances.iter_mut().enumerate() {
            *variance = result.cov.at(index)[(i, i)];
            let standing =
                self.loadings.as_ref().map(|loadings| loadings.standing(i, variance.sqrt()));
            let stage = if guard.problem.model.is_last(plan.step) {
                Stage::Smoothed
            } else {
                Stage::Filtered
            };
            if self.is_lost[i]
                || standing.map_or(Ok(false), |standing| {
                    guard.judge(standing, stage, &names[i], plan.step)
                })?
            {
                *variance = f64::INFINITY;
            } else if !variance.is_finite() {
                let (quantity, state) = ("the formal covariance", names[i].clone());
                return Err(Error::Overflow { quantity, state, step: plan.step });
            }
        }
        screen(result, index, &scratch.variances, |i| (&names[i], index))
    }
}
