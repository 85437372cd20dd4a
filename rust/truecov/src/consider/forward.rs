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
use crate::{Result, Stage};

pub(super) struct Forward {
    sizes: Sizes,
    householder: Householder,
    /// Its first columns are the joint factor before the next measurement.
    joint: Matrix,
    widened: Matrix,
    /// The step's outputs, in the columns for the mean and `beta`.
    known: Matrix,
    deviation: Matrix,
    innovation: Matrix,
    squares_of_xi: Vec<f64>,
    uncancelled: Vec<f64>,
}

impl Forward {
    pub fn new(truth: &impl Disturbance, plan: &Plan) -> Self {
        let sizes = truth.sizes();
        let Sizes { states: n, sensors: m, carried, measured, .. } = sizes;
        let (inverse_basis, variances) = plan.start();
        let mut joint = truth.initial();
        let xi = inverse_basis * joint.rows(carried, n);
        copy(joint.rows_mut(carried, n), &xi);
        forget_undetermined(&mut joint, variances);
        let normals = joint.ncols() - 1;
        let mut householder = Householder::new(normals.max(sizes.widest()));
        householder.lq(joint.columns_mut(1, normals));
        Self {
            sizes,
            householder,
            joint: joint.resize_horizontally(sizes.widest(), 0.0),
            widened: Matrix::zeros(carried + n, sizes.widest()),
            known: Matrix::zeros(sizes.outputs(), sizes.known()),
            deviation: Matrix::zeros(n, sizes.past() + measured),
            innovation: Matrix::zeros(m, sizes.past() + measured),
            squares_of_xi: vec![0.0; n],
            uncancelled: vec![0.0; n],
        }
    }

    pub fn joint(&self) -> View<'_> {
        self.joint.columns(0, self.sizes.past())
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
        let Sizes { states: n, sensors: m, carried, measured, .. } = self.sizes;
        let (known, past, step) = (self.sizes.known(), self.sizes.past(), plan.step);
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
            uncancelled,
        })?;

        let (of_xi, of_nu) = (plan.update.columns(0, n), plan.update.columns(n, m));
        mul(self.deviation.columns_mut(0, past), of_xi, xi);
        add_mul(self.deviation.columns_mut(0, known), of_nu, known_nu);
        mul(self.deviation.columns_mut(past, measured), of_nu, white_nu);
        let (formal, factor) = (stages.filtered, (&self.deviation).into());
        report(Finding {
            stage: Stage::Filtered,
            step,
            rounding_scales,
            formal,
            factor,
            uncancelled: None,
        })?;

        mul(self.innovation.columns_mut(0, past), stages.sensing, xi);
        add(self.innovation.columns_mut(0, known), known_nu);
        copy(self.innovation.columns_mut(past, measured), white_nu);
        let (formal, factor) = (stages.innovations, (&self.innovation).into());
        report(Finding {
            stage: Stage::Innovations,
            step,
            rounding_scales,
            formal,
            factor,
            uncancelled: None,
        })
    }

    fn predict(&mut self, plan: &FilterStep, white: View) {
        let Sizes { states: n, sensors: m, carried, white: count, .. } = self.sizes;
        let (known, past, transition) =
            (self.sizes.known(), self.sizes.past(), plan.matrices.transition);
        let (mut consider, mut xi) = self.widened.rows_range_pair_mut(..carried, carried..);
        copy(consider.columns_mut(0, known), self.known.rows(m + n, carried));
        copy(consider.columns_mut(past, count), white.rows(m + n, carried));

        let (of_xi, of_surprises) = (transition.columns(0, n), transition.columns(n, m + n));
        mul(xi.columns_mut(0, past), of_xi, self.joint.view((carried, 0), (n, past)));
        add_mul(xi.columns_mut(0, known), of_surprises, self.known.rows(0, m + n));
        mul(xi.columns_mut(past, count), of_surprises, white.rows(0, m + n));

        forget_undetermined(&mut self.widened, plan.matrices.variances.column(1).as_slice());
        self.householder.lq(self.widened.columns_range_mut(1..));
        std::mem::swap(&mut self.joint, &mut self.widened);
    }
}

/// The error of an undetermined element of `xi` could overflow, and no determined state needs it.
pub(super) fn forget_undetermined(joint: &mut Matrix, variances: &[f64]) {
    let carried = joint.nrows() - variances.len();
    for (j, _) in variances.iter().enumerate().filter(|(_, variance)| variance.is_infinite()) {
        joint.fill_row(carried + j, 0.0);
    }
}
