//! The fixed-point and fixed-lag smoothers, on the plan.
//!
//! The plan splits each `xi` into what the innovation says, what the next `xi` says, and a remainder
//! that nothing later does. So one step's state can be followed forward:
//!
//! ```text
//! deviation = link * present xi + the remainders so far
//! ```

use super::data::{check_measurements, presence};
use super::mechanizations::flushed;
use super::planned::{Means, follow_plan, screen};
use super::result::EstimateStage;
use crate::linalg::{
    Householder, Matrix, View, add_mul, copy, mul, require_room, scale_columns, square,
};
use crate::plan::{FilterStep, Purpose, Rule, Segment};
use crate::threads::Threads;
use crate::{Error, Model, Monitor, Result};

/// The estimate of each step from the data up to `lag` steps later, or up to the end.
///
/// Beside the result, memory depends on the lag alone. `y` is as [`estimate`](crate::estimate) takes it.
pub fn fixed_lag(model: &Model, y: &[f64], lag: usize, monitor: &Monitor) -> Result<EstimateStage> {
    let (n, window) = (model.sizes().0, lag.saturating_add(1).min(model.steps()));
    require_room((2 * window + model.steps()) as f64 * (n * (n + 2)) as f64)?;
    let mut result = EstimateStage::zeros(model.steps(), n, 1)?;
    let (mut points, mut scratch) = (vec![Point::new(n); window], Scratch::new(model));
    follow(model, y, monitor, |plan, predicted, innovation| {
        let step = plan.step;
        points[step % window].start(plan, predicted);
        for earlier in (step + 1).saturating_sub(window)..=step {
            monitor.check()?;
            let point = &mut points[earlier % window];
            point.advance(plan, innovation, &mut scratch);
            if step - earlier == lag || model.is_last(step) {
                point.write(model, plan, (&mut result, earlier), &mut scratch)?;
            }
        }
        Ok(())
    })?;
    Ok(result)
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
    let mut result = EstimateStage::zeros(len, n, 1)?;
    let (mut point, mut scratch) = (Point::new(n), Scratch::new(model));
    follow(model, y, monitor, |plan, predicted, innovation| {
        let Some(index) = plan.step.checked_sub(step) else { return Ok(()) };
        if index == 0 {
            point.start(plan, predicted);
        }
        point.advance(plan, innovation, &mut scratch);
        point.write(model, plan, (&mut result, index), &mut scratch)
    })?;
    Ok(result)
}

/// Hands over each step's plan, predicted estimate and innovation.
fn follow(
    model: &Model,
    y: &[f64],
    monitor: &Monitor,
    mut see: impl FnMut(&FilterStep, &Matrix, &Matrix) -> Result<()> + Send,
) -> Result<()> {
    check_measurements(model, y, model.steps(), None)?;
    let (model, runs) = (&model.with_schedule(presence(model, y)), [y]);
    let mut means = Means::new(model, &runs);
    let mut predicted = means.predicted.clone();
    Threads::run(1, |threads| {
        let purpose = (Purpose::ForwardSmoothing, false);
        follow_plan(model, &Rule::Kalman, purpose, (threads, monitor), |segment| {
            let Segment::Filter(segment) = segment else { return Ok(()) };
            segment.steps().try_for_each(|plan| {
                copy(&mut predicted, &means.predicted);
                means.advance(&plan);
                see(&plan, &predicted, &means.innovation)
            })
        })
    })
}

#[derive(Clone)]
struct Point {
    mean: Matrix,
    link: Matrix,
    /// A root of the covariance of the remainders, and the states that they leave undetermined.
    root: Matrix,
    is_undetermined: Vec<bool>,
}

struct Scratch {
    householder: Householder,
    array: Matrix,
    square: Matrix,
    correction: Matrix,
    variances: Vec<f64>,
}

impl Scratch {
    fn new(model: &Model) -> Self {
        let (n, m, _) = model.sizes();
        let width = 2 * n + m + model.active_noises();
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
        let (link, root) = (Matrix::zeros(n, n), Matrix::zeros(n, n));
        Self { mean: Matrix::zeros(n, 1), link, root, is_undetermined: vec![false; n] }
    }

    fn start(&mut self, plan: &FilterStep, predicted: &Matrix) {
        copy(&mut self.mean, predicted);
        copy(&mut self.link, plan.matrices.basis);
        self.root.fill(0.0);
        self.is_undetermined.fill(false);
    }

    fn advance(&mut self, plan: &FilterStep, innovation: &Matrix, scratch: &mut Scratch) {
        let (matrices, n) = (&plan.matrices, self.is_undetermined.len());
        mul(&mut scratch.correction, matrices.innovation_gain, innovation);
        add_mul(&mut self.mean, &self.link, &scratch.correction);
        copy(scratch.array.columns_mut(0, n), &self.root);
        mul(scratch.array.columns_range_mut(n..), &self.link, matrices.remainder);
        mul(&mut scratch.square, &self.link, matrices.gain);
        for j in 0..n {
            let entry = |i, of: &View| flushed(self.link.row(i).iter().zip(&of.column(j)));
            if matrices.variances[(j, 0)].is_infinite() {
                (0..n)
                    .for_each(|i| self.is_undetermined[i] |= entry(i, &matrices.remainder) != 0.0);
                scratch.array.fill_column(n + j, 0.0);
            }
            if matrices.variances[(j, 1)].is_infinite() {
                (0..n).for_each(|i| scratch.square[(i, j)] = entry(i, &matrices.gain));
            }
        }
        std::mem::swap(&mut self.link, &mut scratch.square);
        scratch.householder.lq(&mut scratch.array);
        copy(&mut self.root, scratch.array.columns(0, n));
    }

    fn write(
        &self,
        model: &Model,
        plan: &FilterStep,
        (result, index): (&mut EstimateStage, usize),
        scratch: &mut Scratch,
    ) -> Result<()> {
        // After the last step the link is zero, whatever the tape says of a next one.
        let (n, next) = (self.is_undetermined.len(), plan.matrices.variances.column(1));
        copy(scratch.array.columns_mut(0, n), &self.root);
        let sigma = |j: usize| if next[j].is_finite() { next[j].sqrt() } else { 0.0 };
        scale_columns(scratch.array.columns_mut(n, n), &self.link, sigma);
        square(result.cov.at_mut(index), scratch.array.columns(0, 2 * n));
        copy(result.mean.at_mut(index), &self.mean);
        for (i, variance) in scratch.variances.iter_mut().enumerate() {
            let is_linked = (0..n).any(|j| next[j].is_infinite() && self.link[(i, j)] != 0.0);
            *variance = result.cov.at(index)[(i, i)];
            if self.is_undetermined[i] || is_linked {
                *variance = f64::INFINITY;
            } else if !variance.is_finite() {
                let (quantity, state) = ("the formal covariance", model.states()[i].clone());
                return Err(Error::Overflow { quantity, state, step: plan.step });
            }
        }
        screen(result, index, &scratch.variances, model.states())
    }
}
