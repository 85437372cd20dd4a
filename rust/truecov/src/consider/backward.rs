//! The backward pass: the true error of the smoother.
//!
//! The plan has the smoothed deviation as `retained * xi + mu`, where `mu` is what this and later
//! surprises add. Those depend on the past through the consider state alone:
//!
//! ```text
//! mu = known * [1; carried] + psi * (normals that stand for this and all later white noise)
//! ```
//!
//! An LQ factorization keeps `psi` square. The forward pass's joint factor supplies the rest, so
//! none of its orthogonal factors is needed.

use super::Actual;
use super::disturbance::{Decorrelated, Disturbance, Sizes};
use crate::estimator::{FilterPlan, SmootherPlan};
use crate::linalg::{Householder, Matrix, Stack, add_mul, copy, mul};
use crate::{Cancel, Model, Result};

pub(super) fn run(
    model: &Model,
    filter: &FilterPlan,
    smoother: &SmootherPlan,
    tape: &Stack,
    truth: &mut impl Disturbance,
    cancel: &Cancel,
) -> Result<Actual> {
    let sizes = truth.sizes();
    let Sizes { states: n, sensors: m, carried, white } = sizes;
    let (known, inputs, past) = (1 + carried, sizes.inputs(), 1 + carried + n);
    let mut smoothed = Actual::allocate(model)?;
    let mut decorrelated = Decorrelated::new(sizes);
    let mut householder = Householder::new(white + n);
    // Columns: known, then psi beside room for the next white noise.
    let mut mu = Matrix::zeros(n, inputs + n);
    let mut next_mu = Matrix::zeros(n, known + n);
    let mut in_xi = Matrix::zeros(n, past + n);
    let mut deviation = Matrix::zeros(n, past + n);

    for step in (0..model.steps()).rev() {
        cancel.check()?;
        let system = decorrelated.system(truth, filter, step);
        mul(&mut next_mu, smoother.gain.at(step), mu.columns(0, known + n));
        mul(mu.columns_mut(0, inputs), smoother.surprise.at(step), system.rows(0, m + n));
        add_mul(
            mu.columns_mut(0, inputs),
            next_mu.columns(1, carried),
            system.rows(m + n, carried),
        );
        mu.column_mut(0).axpy(1.0, &next_mu.column(0), 1.0);
        copy(mu.columns_mut(inputs, n), next_mu.columns(known, n));
        householder.lq(mu.columns_mut(known, white + n));

        let joint = tape.at(step);
        mul(in_xi.columns_mut(0, past), smoother.retained.at(step), joint.rows(carried, n));
        let consider = joint.view((0, 0), (carried, known));
        add_mul(in_xi.columns_mut(0, known), mu.columns(1, carried), consider);
        in_xi.column_mut(0).axpy(1.0, &mu.column(0), 1.0);
        copy(in_xi.columns_mut(past, n), mu.columns(known, n));
        mul(&mut deviation, filter.basis.at(step), &in_xi);
        smoothed.set(model, step, (&deviation).into(), &smoother.smoothed)?;
    }
    Ok(smoothed)
}
