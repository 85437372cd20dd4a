//! The response of the error to the initial values of some true states, a column for each.
//!
//! These are the two passes without any noise, so they need no factorization.

use super::automatic::Automatic;
use super::checkpoints::{Checkpoints, JointTape};
use super::disturbance::{Decorrelated, Disturbance, Sizes};
use super::forward::forget_undetermined;
use crate::linalg::{Matrix, View, add, add_mul, copy, mul};
use crate::plan::{FilterStep, Plan, Schedule, Segment, SmootherStep, Visit};
use crate::stages::StartTerm;
use crate::{Monitor, Pair, Result, Stage};

pub(super) struct Response<'a> {
    truth: Automatic<'a>,
    decorrelated: Decorrelated,
    schedule: Schedule,
    /// `[carried; xi]` before the next measurement, at each step of a span, and at each span's start.
    joint: Matrix,
    tape: JointTape,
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
        let (to_xi, variances) = plan.beginning();
        let size = to_xi.nrows();
        let mut joint = Matrix::zeros(carried + size, count);
        let is_moved = |i: usize, j: usize| f64::from(pair.reaching()[i] == states[j]);
        copy(joint.rows_mut(0, carried), &Matrix::from_fn(carried, count, is_moved));
        let deviation =
            Matrix::from_fn(n, count, |i, j| pair.mapped(i, |k| f64::from(k == states[j])));
        mul(joint.rows_mut(carried, size), to_xi, &deviation);
        forget_undetermined(joint.rows_mut(carried, n), variances);
        let joints = |len| JointTape::new(len, carried + n, count);
        Ok(Self {
            truth,
            decorrelated: Decorrelated::new(sizes),
            schedule,
            joint,
            tape: joints(if schedule.smooth { schedule.span } else { 0 })?,
            checkpoints: Checkpoints::new(schedule, carried + size, count)?,
            outputs: Matrix::zeros(sizes.outputs(), count),
            mu: Matrix::zeros(size, count),
            in_xi: Matrix::zeros(size, count),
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
        mut report: impl FnMut(Stage, usize, View, Option<StartTerm>),
    ) -> Result<()> {
        monitor.check()?;
        match segment {
            Segment::Filter(segment) => segment.steps().for_each(|plan| {
                if visit.is_taped {
                    let rows = self.truth.sizes().with_start(plan.start_columns().0).past() - 1;
                    self.tape.write(plan.step - visit.steps.start, self.joint.rows(0, rows));
                }
                self.advance(&plan, &mut report);
            }),
            Segment::Smoother(segment) => segment.steps().for_each(|plan| {
                self.step_back(&plan, plan.step - visit.steps.start, &mut report);
            }),
        }
        Ok(())
    }

    fn advance(
        &mut self,
        plan: &FilterStep,
        report: &mut impl FnMut(Stage, usize, View, Option<StartTerm>),
    ) {
        let (Sizes { states: n, sensors: m, carried, .. }, step) = (self.truth.sizes(), plan.step);
        let system = self.decorrelated.system(&mut self.truth, step, &plan.matrices);
        mul(&mut self.outputs, system.columns(1, carried), self.joint.rows(0, carried));
        let (xi, nu) = (self.joint.rows(carried, n), self.outputs.rows(0, m));
        let (start, size) = (plan.start_columns().0, n + plan.start_columns().0);
        let (whole_xi, zeta) =
            (self.joint.rows(carried, size), self.joint.rows(carried + n, start));
        if let Some(stages) = &plan.stages {
            mul(&mut self.deviation, plan.matrices.basis, xi);
            report(
                Stage::Predicted,
                step,
                (&self.deviation).into(),
                StartTerm::new(stages.predicted, || zeta),
            );
            mul(&mut self.deviation, plan.update.columns(0, n), xi);
            add_mul(&mut self.deviation, plan.update.columns(n, m), nu);
            if let Some(step) = plan.start {
                mul(self.in_xi.rows_mut(0, start), step.update.columns(0, size), whole_xi);
                add_mul(self.in_xi.rows_mut(0, start), step.update.columns(size, m), nu);
            }
            let term = StartTerm::new(stages.filtered, || self.in_xi.rows(0, start));
            report(Stage::Filtered, step, (&self.deviation).into(), term);
            mul(&mut self.innovation, stages.sensing, xi);
            add(&mut self.innovation, nu);
            report(
                Stage::Innovations,
                step,
                (&self.innovation).into(),
                StartTerm::new(stages.innovations, || zeta),
            );
        }
        if step + 1 < self.schedule.steps {
            let transition = plan.matrices.transition;
            let mut next = self.in_xi.rows_mut(0, transition.nrows());
            mul(&mut next, transition.columns(0, size), whole_xi);
            add_mul(&mut next, transition.columns(size, m + n), self.outputs.rows(0, m + n));
            copy(self.joint.rows_mut(0, carried), self.outputs.rows(m + n, carried));
            copy(self.joint.rows_mut(carried, transition.nrows()), &next);
            forget_undetermined(
                self.joint.rows_mut(carried, n),
                plan.matrices.variances.column(1).as_slice(),
            );
        }
    }

    fn step_back(
        &mut self,
        plan: &SmootherStep,
        slot: usize,
        report: &mut impl FnMut(Stage, usize, View, Option<StartTerm>),
    ) {
        let (Sizes { states: n, sensors: m, carried, .. }, joint) =
            (self.truth.sizes(), self.tape.read(slot));
        let system = self.decorrelated.system(&mut self.truth, plan.step, &plan.matrices);
        mul(
            self.outputs.rows_mut(0, m + n),
            system.view((0, 1), (m + n, carried)),
            joint.rows(0, carried),
        );
        let (size, next_size) = plan.matrices.gain.shape();
        let mut in_xi = self.in_xi.rows_mut(0, size);
        mul(&mut in_xi, plan.matrices.gain, self.mu.rows(0, next_size));
        add_mul(&mut in_xi, plan.surprise, self.outputs.rows(0, m + n));
        copy(self.mu.rows_mut(0, size), &in_xi);
        if let Some(formal) = plan.smoothed {
            add_mul(&mut in_xi, plan.retained, joint.rows(carried, size));
            mul(&mut self.deviation, plan.matrices.basis, in_xi.rows(0, n));
            let term = StartTerm::new(formal, || in_xi.rows(n, size - n));
            report(Stage::Smoothed, plan.step, (&self.deviation).into(), term);
        }
    }
}
