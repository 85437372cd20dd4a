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
use crate::linalg::{FADED, Householder, Matrix, View, ViewMut, add, add_mul, copy, mul};
use crate::plan::{FilterStep, Plan};

pub(super) struct Forward {
    /// With the most that the start can add.
    sizes: Sizes,
    householder: Householder,
    /// Its first columns are the joint factor before the next measurement.
    joint: Matrix,
    widened: Matrix,
    /// The step's outputs, in the columns for the mean and `beta`.
    known: Matrix,
    /// A factor of `[xi; nu]`. The columns for the truth's channels follow the joint factor's.
    reported: Matrix,
    apart: usize,
}

impl Forward {
    pub fn new(truth: &impl Disturbance, sizes: Sizes, apart: usize, plan: &Plan) -> Self {
        let Sizes { states: n, sensors: m, carried, measured, .. } = sizes;
        let (to_xi, variances) = plan.beginning();
        let initial = truth.initial();
        let xi = to_xi * initial.rows(carried, n);
        let mut joint = initial.resize_vertically(carried + sizes.xi(), 0.0);
        copy(joint.rows_mut(carried, xi.nrows()), &xi);
        forget(joint.rows_mut(carried, n), variances);
        let normals = joint.ncols() - 1;
        let mut householder = Householder::new(normals.max(sizes.widest()));
        householder.lq(joint.columns_mut(1, normals));
        Self {
            sizes,
            householder,
            joint: joint.resize_horizontally(sizes.widest(), 0.0),
            widened: Matrix::zeros(carried + sizes.xi(), sizes.widest()),
            known: Matrix::zeros(sizes.outputs(), sizes.known()),
            reported: Matrix::zeros(sizes.xi() + m, sizes.past() + apart + measured),
            apart,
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

    pub fn find_outputs(&mut self, system: View) {
        let Sizes { carried, .. } = self.sizes;
        let consider = self.joint.view((0, 0), (carried, self.sizes.known()));
        mul(&mut self.known, system.columns(1, carried), consider);
        add(self.known.columns_mut(0, 1), system.columns(0, 1));
    }

    /// A factor of `[xi; nu]`, and how many of its columns reach `xi`.
    #[inline]
    pub fn xi_and_nu(
        &mut self,
        plan: &FilterStep,
        system: View,
        write_channels: impl FnOnce(ViewMut),
    ) -> (View<'_>, usize) {
        let sizes = self.sizes.with_start(plan.start_columns().0);
        let Sizes { sensors: m, carried, measured, .. } = sizes;
        let (known, past, size) = (sizes.known(), sizes.past(), sizes.xi());
        let shape = (size + m, past + self.apart + measured);
        // The start changes the sizes. Otherwise the zero blocks stay as they are.
        if self.sizes.start > 0 {
            self.reported.as_mut_slice().fill(0.0);
        }
        let mut factor = self.reported.view_mut((0, 0), shape);
        copy(factor.view_mut((0, 0), (size, past)), self.joint.view((carried, 0), (size, past)));
        copy(factor.view_mut((size, 0), (m, known)), self.known.rows(0, m));
        write_channels(factor.columns_mut(past, self.apart));
        let white = system.view((0, known), (m, measured));
        copy(factor.view_mut((size, past + self.apart), (m, measured)), white);
        (self.reported.view((0, 0), shape), past + self.apart)
    }

    pub fn predict(&mut self, plan: &FilterStep, system: View) {
        let (sizes, transition) =
            (self.sizes.with_start(plan.start_columns().0), plan.transition());
        let white = system.columns(sizes.known(), sizes.white);
        let Sizes { states: n, sensors: m, carried, white: count, .. } = sizes;
        let (known, past) = (sizes.known(), sizes.past());
        // Restarts may add more rows than the noise adds columns.
        let rows = carried + transition.rows();
        let mut widened = self.widened.view_mut((0, 0), (rows, sizes.widest().max(1 + rows)));
        widened.columns_range_mut(sizes.widest()..).fill(0.0);
        let (mut consider, mut xi) = widened.rows_range_pair_mut(..carried, carried..);
        copy(consider.columns_mut(0, known), self.known.rows(m + n, carried));
        copy(consider.columns_mut(past, count), white.rows(m + n, carried));

        let (of_xi, of_surprises) = (transition.of_xi(), transition.of_surprises());
        mul(xi.columns_mut(0, past), of_xi, self.joint.view((carried, 0), (sizes.xi(), past)));
        add_mul(xi.columns_mut(0, known), of_surprises, self.known.rows(0, m + n));
        mul(xi.columns_mut(past, count), of_surprises, white.rows(0, m + n));

        forget(xi, plan.matrices.next_variances());
        self.householder.lq(widened.columns_range_mut(1..));
        std::mem::swap(&mut self.joint, &mut self.widened);
    }
}

/// The error of an undetermined element of `xi` could overflow, and no determined state needs it.
/// One that has died out would sink into the subnormal numbers, on which many processors are slow.
fn forget(mut xi: ViewMut, variances: &[f64]) {
    for (j, &variance) in variances.iter().enumerate() {
        if variance.is_infinite() || variance == 0.0 && xi.row(j).iter().all(|x| x.abs() < FADED) {
            xi.fill_row(j, 0.0);
        }
    }
}
