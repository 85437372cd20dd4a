//! Estimates for any number of trailing biases solved for, from one pass over the data.
//!
//! The leading rows of a triangular information equation do not depend on whether the later
//! variables are estimated (Bierman, "Factorization Methods for Discrete Sequential Estimation",
//! chapter VII and section X.3).

use super::audit::first_difference;
use super::data::{Data, check_measurements, presence};
use super::mechanizations::{Mechanization, Moments, Outcome, Spread, Srif, invert_upper, read};
use super::planned;
use super::result::{EstimateStage, blank};
use super::smoothers::InformationPass;
use super::unwrapping::unwrapped_run;
use crate::linalg::{Matrix, Stack, add_mul_transposed, copy, mul, require_room, sub_mul};
use crate::plan::{Rule, state_scales};
use crate::threads::Threads;
use crate::{Cause, Error, Model, Monitor, Result, Series, Warning};

const TITLE: &str = "variable order";

/// A run of a square-root information filter and smoother, kept as equations.
#[derive(Clone, Debug)]
pub struct VariableOrder {
    model: Model,
    biases: usize,
    /// For each step `[R, -z]`, and a column that is not zero for the undetermined states.
    filtered: Stack,
    smoothed: Stack,
    warnings: Vec<Warning>,
}

/// An estimator that takes the last biases to be at their prior mean.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct OrderEstimate {
    /// After each step's measurement.
    pub filtered: OrderStage,
    /// After all measurements.
    pub smoothed: OrderStage,
}

/// One stage of an [`OrderEstimate`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct OrderStage {
    /// Its estimate of the other states, as a column.
    pub mean: Stack,
    /// The covariance that it reports.
    pub cov: Stack,
    /// The derivative of its error, estimate minus truth, with respect to each bias left out.
    pub sensitivity: Stack,
    /// The covariance of its error, with the prior spread of those biases.
    pub consider_cov: Stack,
}

impl VariableOrder {
    /// Runs over `y`, as [`estimate`](crate::estimate) takes it. The model must suit
    /// [`Method::Srif`](crate::Method::Srif).
    pub fn new(model: &Model, y: &[f64], monitor: &Monitor) -> Result<Self> {
        check_measurements(model, y, model.steps(), None)?;
        let y = &*unwrapped_run(&model.with_schedule(presence(model, y)), y, monitor)?;
        let (n, data) = (model.sizes().0, Data::new(model, y)?);
        require_room(model.steps() as f64 * (3 * n * (n + 2)) as f64)?;
        let stack = || Stack::zeros(model.steps(), n, n + 2);
        let (mut filtered, mut smoothed) = (stack()?, stack()?);
        let mut keep_filtered = |step, filter: &mut Srif| keep(&mut filtered, step, filter);
        let pass = InformationPass::run(model, &data, TITLE, monitor, &mut keep_filtered)?;
        pass.smooth(monitor, &mut |step, filter| keep(&mut smoothed, step, filter))?;
        let biases = trailing_biases(model)?;
        let order = Self { model: model.clone(), biases, filtered, smoothed, warnings: Vec::new() };
        Ok(Self { warnings: order.audit(y, monitor)?, ..order })
    }

    /// Reasons to doubt the estimates.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    /// Holds the estimator that solves for all biases against the plan's.
    fn audit(&self, y: &[f64], monitor: &Monitor) -> Result<Vec<Warning>> {
        let model = &self.model;
        let exact = Threads::run(1, |threads| {
            planned::run(model, &Rule::Kalman, (&[0], &[y]), (true, None), (threads, monitor))
        })?;
        let scales = state_scales(model)?;
        for (equations, expected) in [&self.filtered, &self.smoothed]
            .into_iter()
            .zip([&exact.filtered].into_iter().chain(&exact.smoothed))
        {
            let OrderStage { mean, cov, .. } = self.stage(equations, 0)?;
            let found = EstimateStage { mean, cov, warnings: Vec::new() };
            if let Some((step, state)) =
                first_difference(&found, expected, &exact.predicted, &scales, false)
            {
                return Ok(vec![Warning::new(Cause::Breakdown, &model.states()[state], step)]);
            }
        }
        Ok(exact.warnings)
    }

    /// How many states at the end are constants with a prior.
    pub fn biases(&self) -> usize {
        self.biases
    }

    /// The filter and the smoother that solve for only the first `count` of those.
    pub fn solve_for(&self, count: usize) -> Result<OrderEstimate> {
        let Some(left_out) = self.biases.checked_sub(count) else {
            let requirement = format!("at most {}, the trailing biases, not {count}", self.biases);
            return Err(Error::Invalid { argument: "the number to solve for", requirement });
        };
        Ok(OrderEstimate {
            filtered: self.stage(&self.filtered, left_out)?,
            smoothed: self.stage(&self.smoothed, left_out)?,
        })
    }

    fn stage(&self, equations: &Stack, left_out: usize) -> Result<OrderStage> {
        let (model, (steps, n, _)) = (&self.model, equations.shape());
        let size = n - left_out;
        let prior = Matrix::from_fn(left_out, left_out, |i, j| model.p0.row(0, size + i)[size + j]);
        let prior_mean = Matrix::from_column_slice(left_out, 1, &model.x0.entries(0)[size..]);
        let mut stage = OrderStage {
            mean: Stack::zeros(steps, size, 1)?,
            cov: Stack::zeros(steps, size, size)?,
            sensitivity: Stack::zeros(steps, size, left_out)?,
            consider_cov: Stack::zeros(steps, size, size)?,
        };
        let [mut own, mut solved] = [(); 2].map(|()| Matrix::zeros(size, size + 1));
        let mut spread = Matrix::zeros(size, left_out);
        for step in 0..steps {
            let (whole, OrderStage { mean: means, cov: covs, sensitivity, consider_cov }) =
                (equations.at(step), &mut stage);
            let (coupling, undetermined) =
                (whole.view((0, size), (size, left_out)), whole.view((0, n + 1), (size, 1)));
            copy(own.columns_mut(0, size), whole.view((0, 0), (size, size)));
            copy(own.columns_mut(size, 1), whole.view((0, n), (size, 1)));
            sub_mul(own.columns_mut(size, 1), coupling, &-&prior_mean);
            invert_upper((&mut solved).into(), (&own).into())
                .and_then(|()| {
                    let (mean, spread) =
                        (&solved.as_slice()[size * size..], Spread::Root(solved.columns(0, size)));
                    let moments = Moments { mean, spread, undetermined, start: None };
                    read(moments, means.at_mut(step), covs.at_mut(step))
                })
                .map_err(|fault| fault.into_error(TITLE, step))?;

            let (mut sensitivity, mut cov) = (sensitivity.at_mut(step), consider_cov.at_mut(step));
            mul(&mut sensitivity, solved.columns(0, size), coupling);
            mul(&mut spread, &sensitivity, &prior);
            copy(&mut cov, covs.at(step));
            add_mul_transposed(&mut cov, &spread, &sensitivity);
            cov.fill_upper_triangle_with_lower_triangle();
            for state in (0..size).filter(|&state| undetermined[state] != 0.0) {
                blank(&mut sensitivity, &mut cov, state, f64::INFINITY);
            }
        }
        Ok(stage)
    }
}

fn keep(equations: &mut Stack, step: usize, filter: &mut Srif) -> Outcome {
    let (mut kept, undetermined) = (equations.at_mut(step), filter.moments()?.undetermined);
    let n = kept.nrows();
    (0..n)
        .for_each(|i| kept[(i, n + 1)] = f64::from(undetermined.row(i).iter().any(|&x| x != 0.0)));
    copy(kept.columns_mut(0, n + 1), filter.anchored.rows(0, n));
    Ok(())
}

fn trailing_biases(model: &Model) -> Result<usize> {
    let ((n, _, _), between) = (model.sizes(), model.steps() - 1);
    let (g, q, u) =
        (model.g.envelope(between)?, model.q.envelope(between)?, model.u.envelope(between)?);
    let moved = model.f.minus(&Series::identity(n)?)?.summed()?.envelope(between)?;
    let is_bias = |&i: &usize| {
        let is_driven = g.row(i).iter().zip(&q.diagonal()).any(|(g, q)| g * q != 0.0);
        model.has_prior(i) && u[i] == 0.0 && !is_driven && moved.row(i).amax() == 0.0
    };
    Ok((1..n).rev().take_while(is_bias).count())
}
