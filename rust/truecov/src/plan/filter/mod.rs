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

mod cancellation;
mod formal;
mod prediction;
mod probing;
mod starting;
mod update;

pub(crate) use cancellation::Cancellation;
pub(super) use prediction::Prediction;

use super::Problem;
use super::gain::Rule;
use super::noise::Noise;
use super::records::{FilterRecords, StepMatrices};
use super::start::StartStep;
use crate::linalg::{
    Basis, Cholesky, Matrix, Order, Pivoting, Rows, SpanKeeper, View, ViewMut, add_mul, copy,
    copy_transposed, invert_unit_lower, mul, mul_transposed,
};
use crate::{Error, Model, Result};

pub(super) struct FilterPlanner<'a> {
    problem: &'a Problem,
    /// Brought to the step that is planned.
    model: Model,
    rule: Rule,
    scales: &'a [f64],
    is_for_smoother: bool,
    pub prediction: Prediction,
    /// The map from the first deviation to the first `xi`.
    pub to_first_xi: Matrix,
    pub noise: Noise,
    /// The columns and pivots of the step that was planned last.
    pub array: Basis,
    innovation: Rows,
    pub state: Rows,
    next: Rows,
    keeper: SpanKeeper,
    h: Matrix,
    f: Matrix,
    square: Matrix,
    wide: Matrix,
    /// The innovation of each sensor, in terms of the first pivots.
    mixture: Matrix,
    /// The columns of a gain for the reporting sensors.
    gain: Matrix,
    /// What the start's `delta` has absorbed in this step, in terms of the array's columns.
    pub absorbed: Matrix,
    pub has_absorbed: bool,
}

impl<'a> FilterPlanner<'a> {
    pub fn new(problem: &'a Problem, is_for_smoother: bool) -> Self {
        let Problem { model, rule, scales, .. } = problem;
        let ((n, m, _), noise) = (model.sizes(), Noise::new(model));
        let (width, square) = (n + noise.variances.len(), || Matrix::zeros(n, n));
        let mut planner = Self {
            problem,
            model: model.clone(),
            rule: rule.clone(),
            scales,
            is_for_smoother,
            prediction: Prediction::new(n),
            to_first_xi: Matrix::default(),
            noise,
            array: Basis::new(m + n, width),
            innovation: Rows::new(m, width, m + n),
            state: Rows::new(n, width, m + n),
            next: Rows::new(n, width, m + n),
            keeper: SpanKeeper::new(n),
            h: Matrix::zeros(m, n),
            f: square(),
            square: square(),
            wide: Matrix::zeros(n, n + m),
            mixture: Matrix::zeros(m, m),
            gain: Matrix::zeros(n, m),
            absorbed: Matrix::default(),
            has_absorbed: false,
        };
        planner.array.exact_zeros = problem.has_exact_sensor;
        if !model.f.varies() {
            model.f.load(0, &mut planner.f);
        }
        planner.factor_prior();
        let mut inverse_basis = square();
        planner.adopt_pivots((&mut inverse_basis).into());
        planner.to_first_xi = planner.open_start(inverse_basis);
        planner.prediction.doubt_undetermined();
        planner
    }

    /// The sensors whose measurements the step that was planned last has used.
    pub fn used_sensors(&self) -> &[usize] {
        &self.noise.sensors[..self.innovation.len]
    }

    pub fn report_cancellation(&self) {
        self.problem.note(self.prediction.cancellation);
    }

    /// Gives the array this many columns.
    #[inline(never)]
    fn resize_array(&mut self, width: usize) {
        let ((n, m, _), exact_zeros) = (self.model.sizes(), self.array.exact_zeros);
        self.array = Basis::new(m + n, width);
        self.array.exact_zeros = exact_zeros;
        self.array.weights.fill(1.0);
        self.innovation = Rows::new(m, width, m + n);
        (self.state, self.next) = (Rows::new(n, width, m + n), Rows::new(n, width, m + n));
    }

    /// Leaves the prior in `next`, as if a step before the first had predicted it.
    fn factor_prior(&mut self) {
        let (model, n) = (&self.model, self.scales.len());
        let mut prior = Cholesky::new(n);
        prior.factor(n, Pivoting::Largest { leading: 0 }, |i, j| model.finite_prior(i, j));
        self.next.clear(n);
        for (j, &state) in prior.order().iter().enumerate() {
            self.array.weights[j] = prior.variances()[j];
            self.array.scale[j] = self.scales[state];
            if !model.has_prior(state) {
                self.array.undetermined.push(j);
            }
            self.next.values.view_mut((state, 0), (1, n)).copy_from(&prior.lower().row(j));
        }
        for &j in &self.array.undetermined {
            model.copies_of(prior.order()[j]).for_each(|copy| self.next.values[(copy, j)] = 1.0);
        }
        self.next.scale.copy_from_slice(self.scales);
        self.next.trust_undetermined_entries(&self.array.undetermined);
        self.array.extend(&mut self.next, Order::Largest);
    }

    pub fn advance(
        &mut self,
        step: usize,
        matrices: &mut StepMatrices<ViewMut>,
        (records, index): (&mut FilterRecords, usize),
        is_reported: bool,
    ) -> Result<Option<Box<StartStep>>> {
        let (n, m, _) = self.model.sizes();
        self.model.fetch(step)?;
        if let Rule::Fixed { gain, .. } = &mut self.rule {
            gain.fetch(step)?;
        }
        self.expect_restarts(step);
        self.set_up_columns(step)?;
        copy(&mut matrices.basis, &self.prediction.basis);
        matrices.variances.column_mut(0).copy_from_slice(&self.prediction.variances);
        if is_reported {
            self.record_formal_state(&mut records.predicted, index);
        }

        if self.is_still(step) {
            self.record_formal_state(&mut records.filtered, index);
            self.prediction.write_rounding_scales(
                self.scales,
                matrices.rounding_scales.column_mut(0).as_mut_slice(),
            );
            self.probe(step, matrices, (records, index));
            return Ok(None);
        }

        self.factor_innovation(step);
        if is_reported {
            self.record_formal_innovations(records, index);
        }
        if self.model.is_probe(step) {
            self.array.clear();
            self.innovation.restart(0);
        }
        self.update_state(step);
        in_raw_sensors(
            records.update.at_mut(index),
            self.state.values.columns(0, n + m),
            &self.noise,
        );
        if is_reported {
            self.record_formal_state(&mut records.filtered, index);
        }
        let mut start = (self.prediction.start.is_some())
            .then(|| self.update_start(step, records.update.at(index), is_reported).map(Box::new))
            .transpose()?;
        self.prediction.reach(self.state.uncancelled.iter().copied().enumerate());
        self.prediction.write_rounding_scales(
            self.scales,
            matrices.rounding_scales.column_mut(0).as_mut_slice(),
        );

        if matrices.correlation.ncols() > 0 {
            mul(&mut matrices.correlation, self.noise.process.columns(0, m), &self.noise.unmix);
            self.find_noise_gain(step, (&matrices.correlation).into(), records, index);
        }
        if !self.model.is_last(step) {
            self.factor_prediction(step, records.noise_gain.at(index), start.as_deref_mut());
            let pivots = self.array.pivots();
            copy_transposed(&mut self.wide, pivots.view((0, pivots.ncols() - n), (n + m, n)));
            in_raw_sensors((&mut matrices.transition).into(), (&self.wide).into(), &self.noise);
            self.adopt_pivots(matrices.transition.columns_mut(n + m, n));
            if let Some(start) = &mut start {
                self.record_start_transition(step, start, matrices.transition.columns(n + m, n));
            } else if !self.model.restarts.is_empty() {
                self.prediction.doubt_undetermined();
            }
            self.prediction.inherit_rounding_scales(
                &self.model,
                step,
                matrices.rounding_scales.column(0).data.into_slice(),
            );
            matrices.variances.column_mut(1).copy_from_slice(&self.prediction.variances);
        }
        Ok(start)
    }

    /// Makes the array's last pivots the next `xi`.
    fn adopt_pivots(&mut self, mut inverse_basis: ViewMut) {
        self.prediction
            .reach(self.next.label.iter().copied().zip(self.next.uncancelled.iter().copied()));
        let (n, Prediction { basis, variances, order, .. }) =
            (self.scales.len(), &mut self.prediction);
        let first = self.array.variances().len() - n;
        let lower = self.next.coefficients.columns(first, n);
        variances.copy_from_slice(&self.array.variances()[first..]);
        order.copy_from_slice(&self.next.label);
        invert_unit_lower(&mut self.square, lower);
        basis.as_mut_slice().fill(0.0);
        for (j, column) in basis.as_mut_slice().chunks_exact_mut(n).enumerate() {
            let (entries, inverse) = (lower.column(j), self.square.column(j));
            order.iter().zip(entries.as_slice()).skip(j).for_each(|(&i, entry)| column[i] = *entry);
            inverse_basis.column_mut(order[j]).as_mut_slice().copy_from_slice(inverse.as_slice());
        }
    }

    /// Starts a step's array, with the predicted state as its only rows.
    fn set_up_columns(&mut self, step: usize) -> Result<()> {
        let width =
            self.first_of_start() + self.prediction.start.as_ref().map_or(0, |start| start.len());
        if self.array.weights.len() != width {
            self.resize_array(width);
        }
        let (n, Prediction { basis, variances, order, .. }) = (self.scales.len(), &self.prediction);
        self.array.clear();
        self.array.undetermined.clear();
        for (j, (&state, &variance)) in order.iter().zip(variances).enumerate() {
            if variance.is_nan() {
                let (state, step) =
                    (self.model.states()[state].clone(), self.model.original_step(step));
                return Err(Error::Overflow { quantity: "the formal covariance", state, step });
            }
            if variance.is_infinite() {
                self.array.undetermined.push(j);
            }
            self.array.weights[j] = if variance.is_finite() { variance } else { 0.0 };
            self.array.scale[j] = self.scales[state];
        }
        self.noise.load(&self.model, step);
        self.array.weights[n..][..self.noise.variances.len()]
            .copy_from_slice(&self.noise.variances);
        self.state.clear(n);
        copy(self.state.values.columns_mut(0, n), basis);
        self.state.scale.copy_from_slice(self.scales);
        self.state.trust_undetermined_entries(&self.array.undetermined);
        self.state.measure(0, &self.array.weights);
        Ok(())
    }

    fn find_mixture(&mut self) {
        let rows = &self.innovation;
        self.mixture.as_mut_slice().fill(0.0);
        for (row, &label) in rows.label[..rows.len].iter().enumerate() {
            for pivot in 0..=row {
                self.mixture[(self.noise.sensors[label], pivot)] = rows.coefficients[(row, pivot)];
            }
        }
    }

    fn factor_innovation(&mut self, step: usize) {
        let ((n, m, _), count) = (self.model.sizes(), self.noise.sensors.len());
        for (row, &sensor) in self.noise.sensors.iter().enumerate() {
            let (h, r) = (self.model.h.row(step, sensor), self.model.r.row(step, sensor)[sensor]);
            self.h.row_mut(row).iter_mut().zip(h).for_each(|(to, from)| *to = *from);
            let effects = h.iter().zip(self.scales).map(|(h, scale)| h.abs() * scale);
            self.innovation.scale[row] = effects.fold(r.sqrt().max(f64::MIN_POSITIVE), f64::max);
        }
        for (variable, &row) in self.noise.owner.iter().enumerate() {
            self.array.scale[n + variable] = self.innovation.scale[row];
        }
        self.innovation.assign_product(
            self.h.rows(0, count),
            &self.state,
            &self.array.undetermined,
        );
        copy(self.innovation.values.columns_mut(n, m), &self.noise.measurement);
        // Exact sensors that repeat each other leave the estimator a choice: the first one counts.
        let order = if self.noise.is_exact() { Order::Given } else { Order::Largest };
        self.array.extend(&mut self.innovation, order);
        self.prediction.cancellation.note_innovations(&self.innovation, self.array.variances());
    }

    /// What the update leaves of the innovation estimates `v`, and so the correlated `w`.
    fn find_noise_gain(
        &mut self,
        step: usize,
        correlation: View,
        records: &mut FilterRecords,
        index: usize,
    ) {
        if matches!(self.rule, Rule::Fixed { uses_correlation: false, .. }) {
            return;
        }
        let (n, m, _) = self.model.sizes();
        let (mut gain, h) = (records.noise_gain.at_mut(index), self.model.h.entries(step));
        mul_transposed(&mut self.square, correlation, View::from_slice(h, n, m));
        copy(&mut gain, correlation);
        add_mul(&mut gain, &self.square, records.update.at(index).columns(n, m));
    }

    fn factor_prediction(
        &mut self,
        step: usize,
        noise_gain: View,
        mut start: Option<&mut StartStep>,
    ) {
        let (n, m, _) = self.model.sizes();
        if self.model.f.varies() {
            self.model.f.load(step, &mut self.f);
        }
        self.next.assign_product((&self.f).into(), &self.state, &self.array.undetermined);
        for (variable, process) in self.noise.process.column_iter().enumerate() {
            let (mut column, process) =
                (self.next.values.column_mut(n + variable), process.as_slice());
            column.as_mut_slice().iter_mut().zip(process).for_each(|(sum, g)| *sum += g);
            if variable >= m && self.array.exact_zeros {
                let by_state = self.scales.iter().zip(process).map(|(scale, g)| scale / g.abs());
                self.array.scale[n + variable] = by_state.fold(f64::MAX, f64::min);
            }
        }
        self.next.scale.copy_from_slice(self.scales);
        self.next.flush_faded(&self.array.scale[..n + self.noise.sensors.len()]);
        if let Some(start) = &mut start {
            self.predict_start(start, noise_gain);
        }
        if !matches!(self.rule, Rule::Kalman) {
            self.find_mixture();
            self.take_innovations_by_gain(noise_gain);
        }
        self.next.keep_in_span(
            &mut self.keeper,
            (&self.prediction.basis).into(),
            &self.array.undetermined,
        );
        if !self.model.restarts.is_empty() {
            self.restart(step, start);
        }
        self.prediction.start.take_if(|start| start.len() == 0);
        self.array.extend(&mut self.next, Order::Largest);
        // A product of transitions has rounded the terms that cancelled in it.
        let of_product = |state: usize| {
            let terms = self.model.f_terms.iter().flat_map(|terms| terms.row(step, state));
            terms.zip(&self.state.variance).map(|(f, variance)| f * variance.sqrt()).sum()
        };
        self.prediction.cancellation.note_states(&self.next, &self.array, of_product);
    }
}

/// Turns a map of `xi` and the decorrelated measurement noise into a map of `[xi; nu]`.
pub(super) fn in_raw_sensors(mut target: ViewMut, source: View, noise: &Noise) {
    let (n, m) = (source.nrows(), noise.unmix.nrows());
    copy(target.columns_mut(0, n), source.columns(0, n));
    mul(target.columns_mut(n, m), source.columns(n, m), &noise.unmix);
}
