//! The forward pass: the true error of the filter.
//!
//! It carries the joint factor of the consider state and `xi`. Each step widens that by the new
//! white noise, and an LQ factorization narrows it again:
//!
//! ```text
//!              mean   beta   white  alpha             mean   beta   alpha
//! carried    [  .      .      .      0  ]    LQ     [  .      L      0   ]
//! xi         [  .      .      .      .  ]    ->     [  .      .      L   ]
//! ```
//!
//! Hinks and Psiaki put `xi` first. With the consider state first it never mixes with `alpha`, so
//! the surprises have fewer columns.

use super::Actual;
use super::disturbance::{Decorrelated, Disturbance, Sizes};
use crate::estimator::FilterPlan;
use crate::linalg::{Householder, Matrix, Stack, UNDERFLOW, View, add_mul, copy, mul};
use crate::{Cancel, Error, Model, Result};

/// The most that terms may exceed their sum, so that it keeps at least six digits.
const MOST_CANCELLATION: f64 = 1e9;

pub(super) struct Forward {
    pub predicted: Actual,
    pub filtered: Actual,
    /// The joint factor before each measurement, for the backward pass.
    pub tape: Option<Stack>,
}

pub(super) fn run(
    model: &Model,
    plan: &FilterPlan,
    truth: &mut impl Disturbance,
    keep_tape: bool,
    cancel: &Cancel,
) -> Result<Forward> {
    let sizes = truth.sizes();
    let Sizes { states: n, sensors: m, carried, white } = sizes;
    let (rows, inputs) = (carried + n, sizes.inputs());
    let mut result = Forward {
        predicted: Actual::allocate(model)?,
        filtered: Actual::allocate(model)?,
        tape: keep_tape.then(|| Stack::zeros(model.steps(), rows, 1 + rows)).transpose()?,
    };
    let mut decorrelated = Decorrelated::new(sizes);
    let mut householder = Householder::new(inputs + n);
    let mut joint = initial_joint(truth, plan);
    let mut outputs = sizes.system();
    let mut xi_and_nu = Matrix::zeros(n + m, inputs + n);
    let mut deviation = Matrix::zeros(n, inputs + n);
    let mut widened = Matrix::zeros(rows, inputs + n);
    let mut sizes_of_xi = vec![0.0; n];

    for step in 0..model.steps() {
        cancel.check()?;
        if let Some(tape) = &mut result.tape {
            copy(tape.at_mut(step), &joint);
        }
        let xi = joint.rows(carried, n);
        mul(deviation.columns_mut(0, 1 + rows), plan.basis.at(step), xi);
        result.predicted.set(model, step, deviation.columns(0, 1 + rows), &plan.predicted)?;
        check_cancellation(model, plan, step, xi, &result.predicted, &mut sizes_of_xi)?;

        let system = decorrelated.system(truth, plan, step);
        let consider = joint.view((0, 0), (carried, 1 + carried));
        mul(outputs.columns_mut(0, 1 + carried), system.columns(1, carried), consider);
        outputs.column_mut(0).axpy(1.0, &system.column(0), 1.0);
        copy(outputs.columns_mut(1 + carried, white), system.columns(1 + carried, white));

        copy(xi_and_nu.view_mut((0, 0), (n, 1 + carried)), xi.columns(0, 1 + carried));
        copy(xi_and_nu.view_mut((0, inputs), (n, n)), xi.columns(1 + carried, n));
        copy(xi_and_nu.view_mut((n, 0), (m, inputs)), outputs.rows(0, m));
        mul(&mut deviation, plan.update.at(step), &xi_and_nu);
        result.filtered.set(model, step, (&deviation).into(), &plan.filtered)?;
        if model.is_last(step) {
            break;
        }

        copy(widened.view_mut((0, 0), (carried, inputs)), outputs.rows(m + n, carried));
        let mut next_xi = widened.rows_mut(carried, n);
        mul(&mut next_xi, plan.transition.at(step), &xi_and_nu);
        add_mul(
            next_xi.columns_mut(0, inputs),
            plan.inverse_basis.at(step + 1),
            outputs.rows(m, n),
        );
        forget_diffuse(&mut widened, plan.variances.entries(step + 1));
        householder.lq(widened.columns_mut(1, inputs + n - 1));
        copy(&mut joint, widened.columns(0, 1 + rows));
    }
    Ok(result)
}

fn initial_joint(truth: &impl Disturbance, plan: &FilterPlan) -> Matrix {
    let Sizes { states: n, carried, .. } = truth.sizes();
    let mut joint = truth.initial();
    let xi = plan.inverse_basis.at(0) * joint.rows(carried, n);
    copy(joint.rows_mut(carried, n), &xi);
    forget_diffuse(&mut joint, plan.variances.entries(0));
    let normals = joint.ncols() - 1;
    Householder::new(normals.max(carried + n)).lq(joint.columns_mut(1, normals));
    joint.resize_horizontally(1 + carried + n, 0.0)
}

/// No determined state depends on a diffuse element of `xi`, and its error could grow without end.
fn forget_diffuse(joint: &mut Matrix, variances: &[f64]) {
    let carried = joint.nrows() - variances.len();
    for (j, _) in variances.iter().enumerate().filter(|(_, variance)| variance.is_infinite()) {
        joint.fill_row(carried + j, 0.0);
    }
}

/// Refuses a true error that is only the rounding of much larger terms of `basis * xi`.
fn check_cancellation(
    model: &Model,
    plan: &FilterPlan,
    step: usize,
    xi: View,
    actual: &Actual,
    sizes: &mut [f64],
) -> Result<()> {
    sizes.fill(0.0);
    for column in xi.column_iter() {
        sizes.iter_mut().zip(column.as_slice()).for_each(|(size, x)| *size = size.max(x.abs()));
    }
    let (basis, covariance) = (plan.basis.at(step), actual.covariance.at(step));
    for (state, bias) in actual.bias.entries(step).iter().enumerate() {
        let terms: f64 = basis.row(state).iter().zip(&*sizes).map(|(u, size)| u.abs() * size).sum();
        let squares =
            covariance[(state, state)] + bias * bias + plan.predicted.variance(step, state);
        if terms > MOST_CANCELLATION * (squares + UNDERFLOW).sqrt() {
            return Err(Error::LostPrecision { state: model.states()[state].clone(), step });
        }
    }
    Ok(())
}
