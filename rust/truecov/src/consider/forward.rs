//! The forward pass: the true error of the filter.
//!
//! It carries the joint factor of the consider state and `xi`. Each step widens that by the new
//! white noise, and an LQ factorization narrows it again:
//!
//! ```text
//!              mean   beta   alpha  white             mean   beta   alpha
//! carried    [  .      .      0      .  ]    LQ     [  .      L      0   ]
//! xi         [  .      .      .      .  ]    ->     [  .      .      L   ]
//! ```
//!
//! Hinks and Psiaki put `xi` first. With the consider state first it never mixes with `alpha`, so
//! the surprises have fewer columns.

use super::disturbance::{Disturbance, Sizes};
use super::stage::Finding;
use crate::linalg::{
    Householder, Matrix, View, ViewMut, add, add_mul, copy, mul, row_squares, uniform,
};
use crate::plan::{FilterStep, Plan};
use crate::stages::StartTerm;
use crate::{Result, Stage};

pub(super) struct Forward {
    /// With the most that the start can add.
    sizes: Sizes,
    householder: Householder,
    /// Its first columns are the joint factor before the next measurement.
    joint: Matrix,
    widened: Matrix,
    /// The step's outputs, in the columns for the mean and `beta`.
    known: Matrix,
    deviation: Matrix,
    innovation: Matrix,
    /// The start's `zeta`, before or after the measurement.
    zeta: Matrix,
    squares_of_xi: Vec<f64>,
    uncancelled: Vec<f64>,
}

impl Forward {
    pub fn new(truth: &impl Disturbance, sizes: Sizes, plan: &Plan) -> Self {
        let Sizes { states: n, sensors: m, carried, measured, .. } = sizes;
        let (to_xi, variances) = plan.beginning();
        let initial = truth.initial();
        let xi = to_xi * initial.rows(carried, n);
        let mut joint = initial.resize_vertically(carried + sizes.xi(), 0.0);
        copy(joint.rows_mut(carried, xi.nrows()), &xi);
        forget_undetermined(joint.rows_mut(carried, n), variances);
        let normals = joint.ncols() - 1;
        let mut householder = Householder::new(normals.max(sizes.widest()));
        householder.lq(joint.columns_mut(1, normals));
        Self {
            sizes,
            householder,
            joint: joint.resize_horizontally(sizes.widest(), 0.0),
            widened: Matrix::zeros(carried + sizes.xi(), sizes.widest()),
            known: Matrix::zeros(sizes.outputs(), sizes.known()),
            deviation: Matrix::zeros(n, sizes.past() + measured),
            innovation: Matrix::zeros(m, sizes.past() + measured),
            zeta: Matrix::zeros(sizes.start, sizes.past() + measured),
            squares_of_xi: vec![0.0; n],
            uncancelled: vec![0.0; n],
        }
    }

    /// At a step whose start has this many columns.
    pub fn joint(&self, start: usize) -> View<'_> {
        let past = self.sizes.with_start(start).past();
        self.joint.view((0, 0), (past - 1, past))
    }

    pub fn joint_mut(&mut self) -> ViewMut<'_> {
        self.joint.columns_mut(0, self.sizes.past())
    }

    pub fn advance(
        &mut self,
        plan: &FilterStep,
        system: View,
        is_last: bool,
        report: &mut impl FnMut(Finding) -> Result<()>,
    ) -> Result<()> {
        let Sizes { carried, .. } = self.sizes;
        let consider = self.joint.view((0, 0), (carried, self.sizes.known()));
        mul(&mut self.known, system.columns(1, carried), consider);
        add(self.known.columns_mut(0, 1), system.columns(0, 1));
        let white = system.columns(self.sizes.known(), self.sizes.white);
        self.report(plan, white, report)?;
        if !is_last {
            self.predict(plan, white);
        }
        Ok(())
    }

    fn report(
        &mut self,
        plan: &FilterStep,
        white: View,
        report: &mut impl FnMut(Finding) -> Result<()>,
    ) -> Result<()> {
        let Some(stages) = &plan.stages else { return Ok(()) };
        let sizes = self.sizes.with_start(plan.start_columns().0);
        let Sizes { states: n, sensors: m, carried, measured, start, .. } = sizes;
        let (known, past, step) = (sizes.known(), sizes.past(), plan.step);
        let rounding_scales = plan.matrices.rounding_scales.column(0).data.into_slice();
        let xi = self.joint.view((carried, 0), (n, past));
        let (known_nu, white_nu) = (self.known.rows(0, m), white.view((0, 0), (m, measured)));

        mul(self.deviation.columns_mut(0, past), plan.matrices.basis, xi);
        row_squares(&mut self.squares_of_xi, xi, uniform(1.0));
        row_squares(&mut self.uncancelled, plan.matrices.basis, |j| self.squares_of_xi[j]);
        let (factor, uncancelled) = (self.deviation.columns(0, past), Some(&*self.uncancelled));
        report(Finding {
            rounding_scales,
            stage: Stage::Predicted,
            step,
            formal: stages.predicted,
            factor,
            start: StartTerm::new(stages.predicted, || {
                self.joint.view((carried + n, 0), (start, past))
            }),
            uncancelled,
        })?;

        let (of_xi, of_nu) = (plan.update.columns(0, n), plan.update.columns(n, m));
        let update = |mut factor: ViewMut, of_xi: View, of_nu: View| {
            let xi = self.joint.view((carried, 0), (of_xi.ncols(), past));
            mul(factor.columns_mut(0, past), of_xi.columns_range(..), xi);
            add_mul(factor.columns_mut(0, known), of_nu.columns_range(..), known_nu);
            mul(factor.columns_mut(past, measured), of_nu.columns_range(..), white_nu);
        };
        update((&mut self.deviation).into(), of_xi, of_nu);
        if let Some(step) = plan.start {
            let (of_xi, of_nu) =
                (step.update.columns(0, n + start), step.update.columns(n + start, m));
            update(self.zeta.rows_mut(0, start), of_xi, of_nu);
        }
        let (formal, factor) = (stages.filtered, self.deviation.columns(0, past + measured));
        report(Finding {
            stage: Stage::Filtered,
            step,
            start: StartTerm::new(formal, || self.zeta.view((0, 0), (start, past + measured))),
            rounding_scales,
            formal,
            factor,
            uncancelled: None,
        })?;

        mul(self.innovation.columns_mut(0, past), stages.sensing, xi);
        add(self.innovation.columns_mut(0, known), known_nu);
        copy(self.innovation.columns_mut(past, measured), white_nu);
        if start > 0 {
            self.zeta.fill(0.0);
            copy(
                self.zeta.view_mut((0, 0), (start, past)),
                self.joint.view((carried + n, 0), (start, past)),
            );
        }
        let (formal, factor) = (stages.innovations, self.innovation.columns(0, past + measured));
        report(Finding {
            stage: Stage::Innovations,
            step,
            start: StartTerm::new(formal, || self.zeta.view((0, 0), (start, past + measured))),
            rounding_scales,
            formal,
            factor,
            uncancelled: None,
        })
    }

    fn predict(&mut self, plan: &FilterStep, white: View) {
        let (sizes, transition) =
            (self.sizes.with_start(plan.start_columns().0), plan.matrices.transition);
        let Sizes { states: n, sensors: m, carried, white: count, .. } = sizes;
        let (known, past) = (sizes.known(), sizes.past());
        let mut widened =
            self.widened.view_mut((0, 0), (carried + transition.nrows(), sizes.widest()));
        let (mut consider, mut xi) = widened.rows_range_pair_mut(..carried, carried..);
        copy(consider.columns_mut(0, known), self.known.rows(m + n, carried));
        copy(consider.columns_mut(past, count), white.rows(m + n, carried));

        let (of_xi, of_surprises) =
            (transition.columns(0, sizes.xi()), transition.columns(sizes.xi(), m + n));
        mul(xi.columns_mut(0, past), of_xi, self.joint.view((carried, 0), (sizes.xi(), past)));
        add_mul(xi.columns_mut(0, known), of_surprises, self.known.rows(0, m + n));
        mul(xi.columns_mut(past, count), of_surprises, white.rows(0, m + n));

        forget_undetermined(xi, plan.matrices.variances.column(1).as_slice());
        self.householder.lq(widened.columns_range_mut(1..));
        std::mem::swap(&mut self.joint, &mut self.widened);
    }
}

/// The error of an undetermined element of `xi` could overflow, and no determined state needs it.
pub(super) fn forget_undetermined(mut xi: ViewMut, variances: &[f64]) {
    for (j, _) in variances.iter().enumerate().filter(|(_, variance)| variance.is_infinite()) {
        xi.fill_row(j, 0.0);
    }
}
