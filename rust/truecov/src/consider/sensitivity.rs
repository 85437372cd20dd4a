//! The response of the error to the initial values of some true states, a column for each.
//!
//! These are the two passes without any noise, so they need no factorization.

use super::automatic::Automatic;
use super::checkpoints::Checkpoints;
use super::disturbance::{Decorrelated, Disturbance, Sizes};
use super::forward::forget_undetermined;
use crate::linalg::{Matrix, Stack, View, add, add_mul, copy, mul};
use crate::plan::{FilterStep, Plan, Schedule, Segment, SmootherStep, Visit};
use crate::{Monitor, Pair, Result, Stage};

pub(super) struct Response<'a> {
    truth: Automatic<'a>,
    decorrelated: Decorrelated,
    schedule: Schedule,
    /// `[carried; xi]` before the next measurement, at each step of a span, and at each span's start.
    joint: Matrix,
    tape: Stack,
    checkpoints: Checkpoints,
    /// `[nu; omega; next carried]`
    outputs: Matrix,
    mu: Matrix,
    in_xi: Matrix,
    deviation: Matrix,
    innovation: Matrix,
}

impl<'a> Response<'a> {
    pub fn new(
        pair: &'a Pair,
        truth: Automatic<'a>,
        states: &[usize],
        plan: &Plan,
        schedule: Schedule,
    ) -> Result<Self> {
        let (sizes, count) = (truth.sizes(), states.len());
        let Sizes { states: n, sensors: m, carried, .. } = sizes;
        let (inverse_basis, variances) = plan.start();
        let mut joint = Matrix::zeros(carried + n, count);
        let is_moved = |i: usize, j: usize| f64::from(pair.reaching()[i] == states[j]);
        copy(joint.rows_mut(0, carried), &Matrix::from_fn(carried, count, is_moved));
        let deviation =
            Matrix::from_fn(n, count, |i, j| pair.mapped(i, |k| f64::from(k == states[j])));
        mul(joint.rows_mut(carried, n), inverse_basis, &deviation);
        forget_undetermined(&mut joint, variances);
        let joints = |len| Stack::zeros(len, carried + n, count);
        Ok(Self {
            truth,
            decorrelated: Decorrelated::new(sizes),
            schedule,
            joint,
            tape: joints(if schedule.smooth { schedule.span } else { 0 })?,
            checkpoints: Checkpoints::new(schedule, carried + n, count)?,
            outputs: Matrix::zeros(sizes.outputs(), count),
            mu: Matrix::zeros(n, count),
            in_xi: Matrix::zeros(n, count),
            deviation,
            innovation: Matrix::zeros(m, count),
        })
    }

    pub fn begin(&mut self, visit: &Visit) {
        self.checkpoints.begin(visit, (&mut self.joint).into());
    }

    /// Reports the response of the deviation, or of the innovation, at each kept step.
    pub fn follow(
        &mut self,
        visit: &Visit,
        segment: &Segment,
        monitor: &Monitor,
        mut report: impl FnMut(Stage, usize, View),
    ) -> Result<()> {
        monitor.check()?;
        match segment {
            Segment::Filter(segment) => segment.steps().for_each(|plan| {
                if visit.is_taped {
                    copy(self.tape.at_mut(plan.step - visit.steps.start), &self.joint);
                }
                self.advance(&plan, &mut report);
            }),
            Segment::Smoother(segment) => segment.steps().for_each(|plan| {
                self.step_back(&plan, plan.step - visit.steps.start, &mut report);
            }),
        }
        Ok(())
    }

    fn advance(&mut self, plan: &FilterStep, report: &mut impl FnMut(Stage, usize, View)) {
        let (Sizes { states: n, sensors: m, carried, .. }, step) = (self.truth.sizes(), plan.step);
        let system = self.decorrelated.system(&mut self.truth, step, &plan.matrices);
        mul(&mut self.outputs, system.columns(1, carried), self.joint.rows(0, carried));
        let (xi, nu) = (self.joint.rows(carried, n), self.outputs.rows(0, m));
        if let Some(stages) = &plan.stages {
            mul(&mut self.deviation, plan.matrices.basis, xi);
            report(Stage::Predicted, step, (&self.deviation).into());
            mul(&mut self.deviation, plan.update.columns(0, n), xi);
            add_mul(&mut self.deviation, plan.update.columns(n, m), nu);
            report(Stage::Filtered, step, (&self.deviation).into());
            mul(&mut self.innovation, stages.sensing, xi);
            add(&mut self.innovation, nu);
            report(Stage::Innovations, step, (&self.innovation).into());
        }
        if step + 1 < self.schedule.steps {
            let transition = plan.matrices.transition;
            mul(&mut self.in_xi, transition.columns(0, n), xi);
            add_mul(&mut self.in_xi, transition.columns(n, m + n), self.outputs.rows(0, m + n));
            copy(self.joint.rows_mut(0, carried), self.outputs.rows(m + n, carried));
            copy(self.joint.rows_mut(carried, n), &self.in_xi);
            forget_undetermined(&mut self.joint, plan.matrices.variances.column(1).as_slice());
        }
    }

    fn step_back(
        &mut self,
        plan: &SmootherStep,
        slot: usize,
        report: &mut impl FnMut(Stage, usize, View),
    ) {
        let (Sizes { states: n, sensors: m, carried, .. }, joint) =
            (self.truth.sizes(), self.tape.at(slot));
        let system = self.decorrelated.system(&mut self.truth, plan.step, &plan.matrices);
        mul(
            self.outputs.rows_mut(0, m + n),
            system.view((0, 1), (m + n, carried)),
            joint.rows(0, carried),
        );
        mul(&mut self.in_xi, plan.matrices.gain, &self.mu);
        add_mul(&mut self.in_xi, plan.surprise, self.outputs.rows(0, m + n));
        copy(&mut self.mu, &self.in_xi);
        if plan.smoothed.is_some() {
            add_mul(&mut self.in_xi, plan.retained, joint.rows(carried, n));
            mul(&mut self.deviation, plan.matrices.basis, &self.in_xi);
            report(Stage::Smoothed, plan.step, (&self.deviation).into());
        }
    }
}
