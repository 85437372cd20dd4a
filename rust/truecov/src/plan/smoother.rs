//! The plan of the Rauch-Tung-Striebel smoother.
//!
//! Projecting `xi` itself on the pivots of the filter's array splits it in three:
//!
//! ```text
//! xi = innovation_gain * innovation + gain * next xi + remainder
//! ```
//!
//! No later measurement says anything of the remainder, so the smoothed deviation is
//! `gain * next smoothed deviation + remainder`. That gives the formal covariance as a sum with no
//! subtraction. It is no safe way to the true error, though: where `F` contracts, `gain` expands,
//! and rounding in a disturbance that the model does not expect would grow at every step back.
//! So the plan has the smoothed deviation as what `xi` leaves in it, plus what later surprises add.

use super::filter::{FilterPlanner, in_raw_sensors};
use super::records::{FormalCovariances, SmootherRecords, StepMatrices};
use super::scale::state_scales;
use super::segments::Purpose;
use super::unobservable::Unobservable;
use crate::Model;
use crate::linalg::{
    Householder, Matrix, Rows, View, ViewMut, add_mul, copy, mul, mul_transposed, scale_columns,
    square, sub_mul, uniform,
};

/// The share of a coordinate's variance that the data must explain before `retained` is read off
/// the smoothed covariance.
const INFORMED: f64 = 1e-6;

/// Splits `xi` on the way forward, while the filter's array is at hand.
pub(super) struct Gatherer {
    rows: Rows,
    from_innovation: Matrix,
}

impl Gatherer {
    pub fn new(model: &Model) -> Self {
        let (n, m, _) = model.sizes();
        let width = n + m + model.active_noises();
        Self { rows: Rows::new(n, width, m + n), from_innovation: Matrix::zeros(n, n + m) }
    }

    pub fn record(&mut self, planner: &mut FilterPlanner, matrices: &mut StepMatrices<ViewMut>) {
        let (array, noise, rows) = (&mut planner.array, &planner.noise, &mut self.rows);
        let (n, m, count) = (rows.values.nrows(), noise.unmix.nrows(), noise.sensors.len());
        rows.assign_identity(n, &array.weights);
        rows.scale.copy_from_slice(&array.scale[..n]);
        rows.trust_undetermined_entries(&array.undetermined);
        array.project(rows);

        let pivots = array.pivots();
        let innovations = pivots.view((0, 0), (n + m, count));
        mul_transposed(&mut self.from_innovation, rows.coefficients.columns(0, count), innovations);
        in_raw_sensors((&mut matrices.own_effects).into(), (&self.from_innovation).into(), noise);
        copy(&mut matrices.innovation_gain, matrices.own_effects.columns(n, m));
        mul(matrices.own_effects.columns_mut(n, m), rows.values.columns(n, m), &noise.unmix);
        copy(&mut matrices.gain, rows.coefficients.columns(count, n));

        scale_columns(&mut matrices.remainder, &rows.values, |j| array.weights[j].sqrt());
        for &j in &array.undetermined {
            matrices.remainder.column_mut(j).copy_from(&rows.values.column(j));
        }
        for (state, filtered) in matrices.filtered.iter_mut().enumerate() {
            let is_undetermined = planner.state.is_undetermined(state, &array.undetermined);
            *filtered = if is_undetermined { f64::INFINITY } else { planner.state.variance[state] };
        }
    }
}

/// The recursion of the way back.
pub(super) struct SmootherPlanner<'a> {
    model: &'a Model,
    purpose: Purpose,
    scales: Vec<f64>,
    householder: Householder,
    unobservable: Unobservable,
    /// Its first columns are a root of the smoothed covariance of `xi`.
    array: Matrix,
    retained: Matrix,
    /// `I - retained`
    removed: Matrix,
    scratch: Matrix,
    kept_noise: Matrix,
    removed_noise: Matrix,
}

impl<'a> SmootherPlanner<'a> {
    pub fn new(model: &'a Model, purpose: Purpose) -> Self {
        let (n, m, _) = model.sizes();
        let width = n + n + m + model.active_noises();
        Self {
            model,
            purpose,
            scales: state_scales(model),
            householder: Householder::new(width),
            unobservable: Unobservable::new(n),
            array: Matrix::zeros(n, width),
            retained: Matrix::zeros(n, n),
            removed: Matrix::zeros(n, n),
            scratch: Matrix::zeros(n, n),
            kept_noise: Matrix::zeros(n, m),
            removed_noise: Matrix::zeros(n, m),
        }
    }

    pub fn step_back(
        &mut self,
        step: usize,
        matrices: &StepMatrices<View>,
        (records, index): (&mut SmootherRecords, usize),
        is_reported: bool,
    ) {
        let is_last = self.model.is_last(step);
        if is_last {
            self.array.as_mut_slice().fill(0.0);
            self.unobservable.count = 0;
        }
        let SmootherRecords { gain, retained, surprise, smoothed } = records;
        let mut matrices = *matrices;
        if gain.shape().2 > 0 {
            copy(gain.at_mut(index), matrices.gain);
            self.unobservable.step_back(matrices.gain, gain.at_mut(index));
            matrices.gain = gain.at(index);
        }
        self.factor_covariance(&matrices);
        if self.purpose == Purpose::Errors {
            self.pass_back_surprises(&matrices, surprise.at_mut(index), is_last);
            self.complement(matrices.variances.column(0).as_slice());
            copy(retained.at_mut(index), &self.retained);
        }
        if is_reported {
            self.record_formal(&matrices, smoothed, index);
        }
    }

    fn factor_covariance(&mut self, matrices: &StepMatrices<View>) {
        let (n, width) = matrices.remainder.shape();
        let (mut own, later) = self.array.columns_range_pair_mut(..width, width..);
        mul(later, matrices.gain, own.columns(0, n));
        copy(&mut own, matrices.remainder);
        for j in (0..n).filter(|&j| matrices.variances[(j, 0)].is_infinite()) {
            self.unobservable.add(self.array.column(j).as_slice());
            self.array.fill_column(j, 0.0);
        }
        self.unobservable.separate(|j| {
            let by_state =
                self.scales.iter().zip(matrices.basis.column(j)).map(|(scale, u)| scale / u.abs());
            by_state.fold(f64::MAX, f64::min)
        });
        self.householder.lq(&mut self.array);
    }

    /// Writes this step's `surprise`, and takes `removed` back to this step.
    fn pass_back_surprises(
        &mut self,
        matrices: &StepMatrices<View>,
        mut surprise: ViewMut,
        is_last: bool,
    ) {
        let (n, m) = self.kept_noise.shape();
        let StepMatrices { gain, transition, own_effects, .. } = matrices;
        copy(surprise.columns_mut(0, m), own_effects.columns(n, m));
        scale_columns(surprise.columns_mut(m, n), gain, uniform(0.0));
        if is_last {
            return copy(&mut self.removed, own_effects.columns(0, n));
        }
        mul(&mut self.kept_noise, &self.retained, transition.columns(n, m));
        mul(&mut self.removed_noise, &self.removed, transition.columns(n, m));
        // `nu` acts through what is kept of it, or through what is removed. Both give the same,
        // and the smaller one loses less to cancellation.
        let next_variances = matrices.variances.column(1);
        for sensor in 0..m {
            let length = |noise: &Matrix| {
                in_sigmas(noise.column(sensor).as_slice(), next_variances.as_slice())
            };
            if length(&self.removed_noise) < length(&self.kept_noise) {
                let (own, later) = (matrices.innovation_gain, &self.removed_noise);
                scale_columns(
                    surprise.columns_mut(sensor, 1),
                    own.columns(sensor, 1),
                    uniform(-1.0),
                );
                let kept = self.kept_noise.columns_mut(sensor, 1);
                scale_columns(kept, later.columns(sensor, 1), uniform(-1.0));
            }
        }
        add_mul(surprise.columns_mut(0, m), gain, &self.kept_noise);
        mul(&mut self.scratch, gain, &self.removed);
        sub_mul(surprise.columns_mut(m, n), &self.scratch, transition.columns(n + m, n));
        copy(&mut self.removed, own_effects.columns(0, n));
        add_mul(&mut self.removed, &self.scratch, transition.columns(0, n));
    }

    /// Makes `retained + removed = I`, taking each column from the side that is accurate.
    ///
    /// The recursion for `removed` cancels where the smoother gains much. `retained` is also
    /// `covariance / variance`, but that has nothing to divide by where the filter is certain.
    fn complement(&mut self, variances: &[f64]) {
        let n = variances.len();
        square(&mut self.retained, self.array.columns(0, n));
        let retained = self.retained.as_mut_slice().chunks_exact_mut(n);
        let columns = retained.zip(self.removed.as_mut_slice().chunks_exact_mut(n));
        for (j, ((retained, removed), variance)) in columns.zip(variances).enumerate() {
            let (accurate, other) = if variance.is_infinite() || removed[j] > INFORMED {
                let information = variance.recip();
                retained.iter_mut().for_each(|covariance| *covariance *= information);
                (retained, removed)
            } else {
                (removed, retained)
            };
            other.iter_mut().zip(&*accurate).for_each(|(other, entry)| *other = -entry);
            other[j] += 1.0;
        }
    }

    /// Smoothing loses nothing that the filter knows, and rounding must not say otherwise.
    fn record_formal(
        &self,
        matrices: &StepMatrices<View>,
        formals: &mut FormalCovariances,
        index: usize,
    ) {
        let (n, mut root) = (matrices.basis.nrows(), formals.roots.at_mut(index));
        mul(&mut root, matrices.basis, self.array.columns(0, n));
        for state in (0..n).filter(|&state| matrices.filtered[state] == 0.0) {
            root.fill_row(state, 0.0);
        }
        formals.set_undetermined(index, self.unobservable.count, |state, j| {
            let is_undetermined = matrices.filtered[state].is_infinite();
            if is_undetermined { self.unobservable.mapped(matrices.basis, state, j) } else { 0.0 }
        });
    }
}

/// The squared length of a change in `xi`, over the coordinates that the smoother can correct.
fn in_sigmas(change: &[f64], variances: &[f64]) -> f64 {
    change.iter().zip(variances).filter(|(_, d)| **d > 0.0).map(|(x, d)| x * x / d).sum()
}
