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

use super::filter::{FilterPlan, Planner, in_raw_sensors};
use super::formal::Formal;
use crate::linalg::{
    Householder, Matrix, Rows, Stack, View, ViewMut, add_mul, copy, flush, mul, mul_transposed,
    scale_columns, sub_mul,
};
use crate::{Cancel, Model, Result};

/// The share of a coordinate's variance that the data must explain before `retained` is read off
/// the smoothed covariance.
const INFORMED: f64 = 1e-6;

/// In the coordinates `xi`, with `omega'` as in the filter's plan:
///
/// ```text
/// correction         = innovation_gain * innovation + gain * next correction
/// smoothed deviation = xi - correction = retained * xi + mu
/// mu                 = surprise * [nu; omega'] + gain * next mu
/// ```
pub(crate) struct SmootherPlan {
    pub gain: Stack,
    pub innovation_gain: Stack,
    pub retained: Stack,
    pub surprise: Stack,
    pub smoothed: Formal,
}

impl SmootherPlan {
    pub(super) fn allocate(model: &Model) -> Result<Self> {
        let (n, m, _) = model.sizes();
        let stack = |columns| Stack::zeros(model.steps(), n, columns);
        Ok(Self {
            gain: stack(n)?,
            innovation_gain: stack(m)?,
            retained: stack(n)?,
            surprise: stack(m + n)?,
            smoothed: Formal::allocate(model)?,
        })
    }
}

/// What the forward sweep gathers for the backward one.
pub(super) struct Gathered {
    /// The remainder, with each finite column scaled by its sigma.
    remainder: Stack,
    rows: Rows,
    from_innovation: Matrix,
    in_raw_sensors: Matrix,
}

impl Gathered {
    pub fn allocate(model: &Model) -> Result<Self> {
        let (n, m, _) = model.sizes();
        let width = n + m + model.active_noises();
        Ok(Self {
            remainder: Stack::zeros(model.steps(), n, width)?,
            rows: Rows::new(n, width, m + n),
            from_innovation: Matrix::zeros(n, n + m),
            in_raw_sensors: Matrix::zeros(n, n + m),
        })
    }

    /// Fills in this step's own part of the plan. `retained` holds what the innovation removes.
    pub fn record(&mut self, step: usize, planner: &mut Planner, plan: &mut SmootherPlan) {
        let (array, noise, rows) = (&mut planner.array, &planner.noise, &mut self.rows);
        let (n, m, count) = (rows.values.nrows(), noise.unmix.nrows(), noise.sensors.len());
        rows.clear(n);
        rows.values.fill_diagonal(1.0);
        rows.scale.copy_from_slice(&array.scale[..n]);
        rows.trust_diffuse_entries(&array.diffuse);
        array.project(rows);

        let pivots = array.pivots();
        let innovations = pivots.view((0, 0), (n + m, count));
        mul_transposed(&mut self.from_innovation, rows.coefficients.columns(0, count), innovations);
        in_raw_sensors((&mut self.in_raw_sensors).into(), (&self.from_innovation).into(), noise);
        copy(plan.retained.at_mut(step), self.in_raw_sensors.columns(0, n));
        copy(plan.innovation_gain.at_mut(step), self.in_raw_sensors.columns(n, m));
        copy(plan.gain.at_mut(step), rows.coefficients.columns(count, n));
        mul(plan.surprise.at_mut(step).columns_mut(0, m), rows.values.columns(n, m), &noise.unmix);

        let mut remainder = self.remainder.at_mut(step);
        scale_columns(&mut remainder, &rows.values, |j| array.weights[j].sqrt());
        for &j in &array.diffuse {
            remainder.column_mut(j).copy_from(&rows.values.column(j));
        }
    }

    pub fn sweep_back(
        self,
        model: &Model,
        filter: &FilterPlan,
        plan: &mut SmootherPlan,
        cancel: &Cancel,
    ) -> Result<()> {
        let (n, m, _) = model.sizes();
        let width = self.remainder.shape().2;
        let mut householder = Householder::new(n + width);
        let mut undetermined = Undetermined::new(n);
        let mut array = Matrix::zeros(n, n + width);
        // `root` factors the smoothed covariance of `xi`, and `removed` is `I - retained`.
        let [mut root, mut removed, mut covariance, mut square] =
            [(); 4].map(|()| Matrix::zeros(n, n));
        let [mut kept_noise, mut removed_noise] = [(); 2].map(|()| Matrix::zeros(n, m));

        for step in (0..model.steps()).rev() {
            cancel.check()?;
            let (gain, transition) = (plan.gain.at(step), filter.transition.at(step));
            let variances = filter.variances.entries(step);

            mul(array.columns_mut(width, n), gain, &root);
            copy(array.columns_mut(0, width), self.remainder.at(step));
            undetermined.step_back(gain);
            for j in (0..n).filter(|&j| variances[j].is_infinite()) {
                undetermined.add(array.column(j).as_slice());
                array.fill_column(j, 0.0);
            }
            householder.lq(&mut array);
            copy(&mut root, array.columns(0, n));

            if !model.is_last(step) {
                mul(&mut kept_noise, plan.retained.at(step + 1), transition.columns(n, m));
                mul(&mut removed_noise, &removed, transition.columns(n, m));
                let mut surprise = plan.surprise.at_mut(step);
                // `nu` acts through what is kept of it, or through what is removed. Both give the
                // same, and the smaller one loses less to cancellation.
                let next_variances = filter.variances.entries(step + 1);
                for sensor in 0..m {
                    let size =
                        |noise: &Matrix| in_sigmas(noise.column(sensor).as_slice(), next_variances);
                    if size(&removed_noise) < size(&kept_noise) {
                        surprise.set_column(sensor, &plan.innovation_gain.at(step).column(sensor));
                        surprise.column_mut(sensor).neg_mut();
                        kept_noise.set_column(sensor, &removed_noise.column(sensor));
                        kept_noise.column_mut(sensor).neg_mut();
                    }
                }
                add_mul(surprise.columns_mut(0, m), gain, &kept_noise);
                mul(&mut square, gain, &removed);
                sub_mul(surprise.columns_mut(m, n), &square, filter.inverse_basis.at(step + 1));
                mul(&mut removed, &square, transition.columns(0, n));
            }
            removed += plan.retained.at(step);

            mul_transposed(&mut covariance, &root, &root);
            complement(plan.retained.at_mut(step), &mut removed, &covariance, variances);

            let basis = filter.basis.at(step);
            mul(&mut square, basis, &root);
            // Smoothing loses nothing that the filter knows, and rounding must not say otherwise.
            for state in (0..n).filter(|&state| filter.filtered.variance(step, state) == 0.0) {
                square.fill_row(state, 0.0);
            }
            plan.smoothed.set(model, step, (&square).into(), |state| {
                filter.filtered.variance(step, state).is_infinite()
                    && undetermined.moves(basis, state)
            })?;
        }
        Ok(())
    }
}

/// Makes `retained + removed = I`, taking each column from the side that is accurate.
///
/// The recursion for `removed` cancels where the smoother gains much. `retained` is also
/// `covariance / variance`, but that has nothing to divide by where the filter is certain.
fn complement(mut retained: ViewMut, removed: &mut Matrix, covariance: &Matrix, variances: &[f64]) {
    for (j, &variance) in variances.iter().enumerate() {
        let informed = variance.is_infinite() || removed[(j, j)] > INFORMED;
        for i in 0..variances.len() {
            let identity = f64::from(i == j);
            if informed {
                retained[(i, j)] = covariance[(i, j)] / variance;
                removed[(i, j)] = identity - retained[(i, j)];
            } else {
                retained[(i, j)] = identity - removed[(i, j)];
            }
        }
    }
}

/// The squared length of a change in `xi`, over the coordinates that the smoother can correct.
fn in_sigmas(change: &[f64], variances: &[f64]) -> f64 {
    change.iter().zip(variances).filter(|(_, d)| **d > 0.0).map(|(x, d)| x * x / d).sum()
}

/// The directions of `xi` that no measurement ever fixes.
struct Undetermined {
    directions: Matrix,
    count: usize,
    scratch: Vec<f64>,
}

impl Undetermined {
    fn new(n: usize) -> Self {
        // Each direction ends one of the at most `n` diffuse columns of the prior.
        Self { directions: Matrix::zeros(n, n), count: 0, scratch: vec![0.0; n] }
    }

    fn add(&mut self, direction: &[f64]) {
        if self.count < self.directions.ncols() && direction.iter().any(|&entry| entry != 0.0) {
            self.directions.column_mut(self.count).copy_from_slice(direction);
            self.count += 1;
        }
    }

    fn step_back(&mut self, gain: View) {
        for j in 0..self.count {
            for row in 0..self.scratch.len() {
                self.scratch[row] = self.mapped(gain, row, j);
            }
            // Only the direction matters, and its length would overflow in time.
            let length = self.scratch.iter().fold(f64::MIN_POSITIVE, |a, b| a.max(b.abs()));
            self.scratch.iter_mut().for_each(|entry| *entry /= length);
            self.directions.column_mut(j).copy_from_slice(&self.scratch);
        }
    }

    fn moves(&self, basis: View, state: usize) -> bool {
        (0..self.count).any(|j| self.mapped(basis, state, j) != 0.0)
    }

    fn mapped(&self, map: View, row: usize, j: usize) -> f64 {
        let terms = || (0..map.ncols()).map(|i| map[(row, i)] * self.directions[(i, j)]);
        flush(terms().sum(), terms().map(f64::abs).sum())
    }
}
