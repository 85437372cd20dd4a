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
use crate::linalg::{Householder, Matrix, View, ViewMut, add, add_mul, copy, mul};
use crate::plan::SmootherStep;

pub(super) struct Backward {
    /// With the most that the start can add.
    sizes: Sizes,
    householder: Householder,
    /// The columns are `known`, then `psi` with room for the next white noise.
    mu: Matrix,
    next_mu: Matrix,
    in_xi: Matrix,
    /// The columns that the truth's channels add to that.
    apart: usize,
}

impl Backward {
    pub fn new(sizes: Sizes, apart: usize) -> Self {
        let size = sizes.xi();
        Self {
            sizes,
            householder: Householder::new(sizes.white + size),
            mu: Matrix::zeros(size, sizes.widest()),
            next_mu: Matrix::zeros(size, sizes.past()),
            in_xi: Matrix::zeros(size, sizes.past() + size + apart),
            apart,
        }
    }

    pub fn step_back(&mut self, plan: &SmootherStep, system: View) {
        let (Sizes { states: n, sensors: m, carried, .. }, inputs) =
            (self.sizes, self.sizes.inputs());
        let (known, (size, next_size)) = (self.sizes.known(), plan.matrices.gain.shape());
        let mut next_mu = self.next_mu.view_mut((0, 0), (size, known + next_size));
        mul(&mut next_mu, plan.matrices.gain, self.mu.view((0, 0), (next_size, known + next_size)));
        let mut mu = self.mu.view_mut((0, 0), (size, inputs + size.max(next_size)));
        mul(mu.columns_mut(0, inputs), plan.surprise, system.rows(0, m + n));
        let (of_carried, next_carried) = (next_mu.columns(1, carried), system.rows(m + n, carried));
        add_mul(mu.columns_mut(0, inputs), of_carried, next_carried);
        add(mu.columns_mut(0, 1), next_mu.columns(0, 1));
        copy(mu.columns_mut(inputs, next_size), next_mu.columns(known, next_size));
        if next_size < size {
            mu.columns_range_mut(inputs + next_size..).fill(0.0);
        }
        self.householder.lq(mu.columns_range_mut(known..));
    }

    /// The smoothed `xi` of the step that was taken last, from its forward joint factor.
    #[inline]
    pub fn smoothed(
        &mut self,
        plan: &SmootherStep,
        joint: View,
        write_channels: impl FnOnce(ViewMut),
    ) -> View<'_> {
        let (Sizes { carried, .. }, size) = (self.sizes, plan.retained.nrows());
        let (known, past, mu) = (self.sizes.known(), joint.ncols(), self.mu.rows(0, size));
        let shape = (size, past + size + self.apart);
        let mut in_xi = self.in_xi.view_mut((0, 0), shape);
        mul(in_xi.columns_mut(0, past), plan.retained, joint.rows(carried, size));
        let consider = joint.view((0, 0), (carried, known));
        add_mul(in_xi.columns_mut(0, known), mu.columns(1, carried), consider);
        add(in_xi.columns_mut(0, 1), mu.columns(0, 1));
        copy(in_xi.columns_mut(past, size), mu.columns(known, size));
        write_channels(in_xi.columns_range_mut(past + size..));
        self.in_xi.view((0, 0), shape)
    }
}
