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

use super::disturbance::Sizes;
use super::stage::Finding;
use crate::Stage;
use crate::linalg::{Householder, Matrix, View, add, add_mul, copy, mul};
use crate::plan::{FormalCovariance, SmootherStep};

pub(super) struct Backward {
    sizes: Sizes,
    householder: Householder,
    /// The columns are `known`, then `psi` with room for the next white noise.
    mu: Matrix,
    next_mu: Matrix,
    in_xi: Matrix,
    deviation: Matrix,
}

impl Backward {
    pub fn new(sizes: Sizes) -> Self {
        let n = sizes.states;
        Self {
            sizes,
            householder: Householder::new(sizes.white + n),
            mu: Matrix::zeros(n, sizes.widest()),
            next_mu: Matrix::zeros(n, sizes.past()),
            in_xi: Matrix::zeros(n, sizes.past() + n),
            deviation: Matrix::zeros(n, sizes.past() + n),
        }
    }

    pub fn step_back(&mut self, plan: &SmootherStep, system: View) {
        let Self { sizes, mu, next_mu, .. } = self;
        let (Sizes { states: n, sensors: m, carried, .. }, inputs) = (*sizes, sizes.inputs());
        mul(&mut *next_mu, plan.matrices.gain, mu.columns(0, sizes.past()));
        mul(mu.columns_mut(0, inputs), plan.surprise, system.rows(0, m + n));
        let (of_carried, next_carried) = (next_mu.columns(1, carried), system.rows(m + n, carried));
        add_mul(mu.columns_mut(0, inputs), of_carried, next_carried);
        add(mu.columns_mut(0, 1), next_mu.columns(0, 1));
        copy(mu.columns_mut(inputs, n), next_mu.columns(sizes.known(), n));
        self.householder.lq(mu.columns_range_mut(sizes.known()..));
    }

    /// The smoothed deviation of the step that was taken last, from its forward joint factor.
    pub fn finding<'a>(
        &'a mut self,
        plan: &'a SmootherStep,
        formal: FormalCovariance<'a>,
        joint: View,
    ) -> Finding<'a> {
        let Self { sizes, mu, in_xi, deviation, .. } = self;
        let (Sizes { states: n, carried, .. }, known, past) = (*sizes, sizes.known(), sizes.past());
        mul(in_xi.columns_mut(0, past), plan.retained, joint.rows(carried, n));
        let consider = joint.view((0, 0), (carried, known));
        add_mul(in_xi.columns_mut(0, known), mu.columns(1, carried), consider);
        add(in_xi.columns_mut(0, 1), mu.columns(0, 1));
        copy(in_xi.columns_mut(past, n), mu.columns(known, n));
        mul(&mut *deviation, plan.matrices.basis, &*in_xi);
        let rounding_scales = plan.matrices.rounding_scales.column(0).data.into_slice();
        let factor = (&*deviation).into();
        Finding {
            stage: Stage::Smoothed,
            step: plan.step,
            rounding_scales,
            formal,
            factor,
            uncancelled: None,
        }
    }
}
