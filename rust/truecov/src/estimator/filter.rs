//! The filter's plan: one weighted Gram-Schmidt array per step.
//!
//! ```text
//!                       xi      v       w
//! innovation         [ H U      I       0 ]    become the first pivots
//! filtered           [   U      0       0 ]    lose their part along those
//! next predicted       F * filtered + G w      become the other pivots, which are the next xi
//! ```
//!
//! Nothing here inverts `F`, `P0`, `Q` or `R`.

use super::formal::{Formal, overflow};
use super::noise::Noise;
use super::scale::state_scales;
use crate::linalg::{
    Basis, Cholesky, Matrix, Order, Pivoting, Rows, Stack, View, ViewMut, copy, copy_transposed,
    invert_unit_lower, mul, scale_columns,
};
use crate::{Model, Result};

/// With `omega' = omega - correlation * nu`, each step does
///
/// ```text
/// predicted deviation = basis * xi
/// filtered deviation  = update * [xi; nu]
/// next xi             = transition * [xi; nu] + next inverse_basis * omega'
/// ```
///
/// The columns of `update` that multiply `nu` are the Kalman gain, negated. A sensor that does not
/// report has zero columns.
pub(crate) struct FilterPlan {
    pub basis: Stack,
    pub inverse_basis: Stack,
    /// The formal variance of each element of `xi`.
    pub variances: Stack,
    pub update: Stack,
    pub transition: Stack,
    /// `G S R⁻¹`, if the model has an `S`.
    pub correlation: Option<Stack>,
    pub predicted: Formal,
    pub filtered: Formal,
}

impl FilterPlan {
    pub(super) fn allocate(model: &Model) -> Result<Self> {
        let (n, m, _) = model.sizes();
        let stack = |columns| Stack::zeros(model.steps(), n, columns);
        Ok(Self {
            basis: stack(n)?,
            inverse_basis: stack(n)?,
            variances: stack(1)?,
            update: stack(n + m)?,
            transition: stack(n + m)?,
            correlation: model.is_correlated().then(|| stack(m)).transpose()?,
            predicted: Formal::allocate(model)?,
            filtered: Formal::allocate(model)?,
        })
    }
}

/// The state of the forward recursion. A clone is a checkpoint.
#[derive(Clone)]
pub(super) struct Planner<'a> {
    model: &'a Model,
    scales: Vec<f64>,
    pub noise: Noise,
    /// The columns and pivots of the step that was planned last.
    pub array: Basis,
    innovation: Rows,
    state: Rows,
    next: Rows,
    /// The first pivot that belongs to `next`.
    first_next: usize,
    h: Matrix,
    f: Matrix,
    square: Matrix,
    wide: Matrix,
}

impl<'a> Planner<'a> {
    pub fn new(model: &'a Model) -> Self {
        let ((n, m, _), noise) = (model.sizes(), Noise::new(model));
        let width = n + noise.variances.len();
        let mut planner = Self {
            model,
            scales: state_scales(model),
            noise,
            array: Basis::new(m + n, width),
            innovation: Rows::new(m, width, m + n),
            state: Rows::new(n, width, m + n),
            next: Rows::new(n, width, m + n),
            first_next: 0,
            h: Matrix::zeros(m, n),
            f: Matrix::zeros(n, n),
            square: Matrix::zeros(n, n),
            wide: Matrix::zeros(n, width),
        };
        planner.array.exact_zeros = Noise::is_ever_exact(model);
        planner.factor_prior();
        planner
    }

    /// Leaves the prior in `next`, as if a step before the first had predicted it.
    fn factor_prior(&mut self) {
        let (model, n) = (self.model, self.scales.len());
        let mut prior = Cholesky::new(n);
        prior.factor(n, Pivoting::Largest { leading: 0 }, |i, j| model.finite_prior(i, j));
        self.next.clear(n);
        for (j, &state) in prior.order().iter().enumerate() {
            self.array.weights[j] = prior.variances()[j];
            self.array.scale[j] = self.scales[state];
            if !model.has_prior(state) {
                self.array.diffuse.push(j);
            }
            self.next.values.view_mut((state, 0), (1, n)).copy_from(&prior.lower().row(j));
        }
        self.next.scale.copy_from_slice(&self.scales);
        self.next.trust_diffuse_entries(&self.array.diffuse);
        self.array.extend(&mut self.next, Order::Largest);
    }

    pub fn advance(&mut self, step: usize, plan: &mut FilterPlan) -> Result<()> {
        let (n, m, _) = self.model.sizes();
        self.adopt_prediction(step, plan)?;
        self.noise.advance(self.model, step);
        self.array.weights[n..].copy_from_slice(&self.noise.variances);
        self.state.measure(0, &self.array.weights);
        self.report(step, &mut plan.predicted)?;

        self.factor_innovation(step);
        self.array.project(&mut self.state);
        self.report(step, &mut plan.filtered)?;
        in_raw_sensors(plan.update.at_mut(step), self.state.values.columns(0, n + m), &self.noise);

        self.first_next = self.innovation.len;
        if !self.model.is_last(step) {
            self.factor_prediction(step);
            let pivots = self.array.pivots();
            copy_transposed(
                self.wide.columns_mut(0, n + m),
                pivots.view((0, self.first_next), (n + m, n)),
            );
            in_raw_sensors(plan.transition.at_mut(step), self.wide.columns(0, n + m), &self.noise);
            if let Some(correlation) = &mut plan.correlation {
                mul(correlation.at_mut(step), self.noise.process.columns(0, m), &self.noise.unmix);
            }
        }
        Ok(())
    }

    /// Makes the last array's pivots this array's `xi` columns.
    fn adopt_prediction(&mut self, step: usize, plan: &mut FilterPlan) -> Result<()> {
        let (n, order) = (self.scales.len(), &self.next.label);
        let lower = self.next.coefficients.columns(self.first_next, n);
        let variances = plan.variances.entries_mut(step);
        variances.copy_from_slice(&self.array.variances()[self.first_next..]);
        invert_unit_lower(&mut self.square, lower);

        self.array.clear();
        self.array.diffuse.clear();
        self.state.clear(n);
        let mut inverse_basis = plan.inverse_basis.at_mut(step);
        for (j, &state) in order.iter().enumerate() {
            if variances[j].is_nan() {
                return Err(overflow("the formal covariance", self.model, step, state));
            }
            if variances[j].is_infinite() {
                self.array.diffuse.push(j);
            }
            self.array.weights[j] = if variances[j].is_finite() { variances[j] } else { 0.0 };
            self.array.scale[j] = self.scales[state];
            inverse_basis.column_mut(state).copy_from(&self.square.column(j));
            (j..n).for_each(|i| self.state.values[(order[i], j)] = lower[(i, j)]);
        }
        copy(plan.basis.at_mut(step), self.state.values.columns(0, n));
        self.state.scale.copy_from_slice(&self.scales);
        self.state.trust_diffuse_entries(&self.array.diffuse);
        Ok(())
    }

    fn report(&mut self, step: usize, formal: &mut Formal) -> Result<()> {
        scale_columns(&mut self.wide, &self.state.values, |j| self.array.weights[j].sqrt());
        let (n, m, _) = self.model.sizes();
        let is_undetermined = |state| self.state.is_diffuse(state, &self.array.diffuse);
        formal.set(self.model, step, self.wide.columns(0, n + m), is_undetermined)
    }

    fn factor_innovation(&mut self, step: usize) {
        let ((n, m, _), count) = (self.model.sizes(), self.noise.sensors.len());
        for (row, &sensor) in self.noise.sensors.iter().enumerate() {
            let (h, r) = (self.model.h.row(step, sensor), self.model.r.row(step, sensor)[sensor]);
            self.h.row_mut(row).iter_mut().zip(h).for_each(|(to, from)| *to = *from);
            let effects = h.iter().zip(&self.scales).map(|(h, scale)| h.abs() * scale);
            self.innovation.scale[row] = effects.fold(r.sqrt().max(f64::MIN_POSITIVE), f64::max);
        }
        for (variable, &row) in self.noise.owner.iter().enumerate() {
            self.array.scale[n + variable] = self.innovation.scale[row];
        }
        self.innovation.assign_product(self.h.rows(0, count), &self.state, &self.array.diffuse);
        copy(self.innovation.values.columns_mut(n, m), &self.noise.measurement);
        // Exact sensors that repeat each other leave the estimator a choice: the first one counts.
        let order = if self.noise.is_exact() { Order::Given } else { Order::Largest };
        self.array.extend(&mut self.innovation, order);
    }

    fn factor_prediction(&mut self, step: usize) {
        let (n, m, _) = self.model.sizes();
        if step == 0 || self.model.f.varies() {
            self.model.f.load(step, &mut self.f);
        }
        self.next.assign_product((&self.f).into(), &self.state, &self.array.diffuse);
        for (variable, process) in self.noise.process.column_iter().enumerate() {
            let mut column = self.next.values.column_mut(n + variable);
            column += process;
            if variable >= m {
                let sizes = self.scales.iter().zip(&process).map(|(scale, g)| scale / g.abs());
                self.array.scale[n + variable] = sizes.fold(f64::MAX, f64::min);
            }
        }
        self.next.scale.copy_from_slice(&self.scales);
        self.array.extend(&mut self.next, Order::Largest);
    }
}

/// Turns a map of `xi` and the decorrelated measurement noise into a map of `[xi; nu]`.
pub(super) fn in_raw_sensors(mut target: ViewMut, source: View, noise: &Noise) {
    let (n, m) = (source.nrows(), noise.unmix.nrows());
    copy(target.columns_mut(0, n), source.columns(0, n));
    mul(target.columns_mut(n, m), source.columns(n, m), &noise.unmix);
}
