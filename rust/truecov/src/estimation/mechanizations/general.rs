//! A U-D filter whose variances may be zero or infinite, and which therefore takes every model.
//!
//! Both updates are weighted Gram-Schmidt, as in the plan. Here they are apart, because a
//! step-by-step filter learns of each matrix only when it is used.

use super::{Fault, Mechanization, Moments, Outcome, Spread, advance_mean, prior};
use crate::Model;
use crate::estimation::stepper::{Measurements, Transition};
use crate::linalg::{
    Basis, Cholesky, Matrix, Order, Pivoting, Rows, SpanKeeper, add, copy, copy_transposed, dot,
    scale_columns, subtract_scaled,
};

pub(super) struct General {
    /// `U`, the variances, their natural scales, the mean, and whether a sensor was ever exact.
    memory: Matrix,
    scales: Vec<f64>,
    array: Basis,
    state: Rows,
    other: Rows,
    keeper: SpanKeeper,
    h: Matrix,
    residuals: Vec<f64>,
    vector: Vec<f64>,
    root: Matrix,
}

impl General {
    pub fn new(model: &Model, scales: Vec<f64>) -> Self {
        let ((n, m, p), covariance) = (model.sizes(), prior(model));
        let (mut memory, mut cholesky) = (Matrix::zeros(n, n + 4), Cholesky::new(n));
        cholesky.factor(n, Pivoting::Largest { leading: 0 }, |i, j| covariance[(i, j)]);
        cholesky.unit_root(memory.columns_mut(0, n));
        for (j, (&state, &variance)) in
            cholesky.order().iter().zip(cholesky.variances()).enumerate()
        {
            memory[(j, n)] = if model.has_prior(state) { variance } else { f64::INFINITY };
            memory[(j, n + 1)] = scales[state];
        }
        memory.column_mut(n + 2).copy_from_slice(model.x0.entries(0));
        let (width, most) = (n + m.max(p), n.max(m));
        Self {
            memory,
            scales,
            array: Basis::new(most, width),
            state: Rows::new(n, width, most),
            other: Rows::new(most, width, most),
            keeper: SpanKeeper::new(n),
            h: Matrix::zeros(m, n),
            residuals: vec![0.0; m],
            vector: vec![0.0; n],
            root: Matrix::zeros(n, 2 * n),
        }
    }

    /// Makes the state the array's rows, with columns for some noises beside its own.
    fn set_up(&mut self, noise_variances: &[f64]) {
        let (n, array) = (self.scales.len(), &mut self.array);
        array.clear();
        array.undetermined.clear();
        array.undetermined.extend((0..n).filter(|&j| self.memory[(j, n)].is_infinite()));
        array.weights.fill(0.0);
        for j in 0..n {
            array.weights[j] = Some(self.memory[(j, n)]).filter(|d| d.is_finite()).unwrap_or(0.0);
            array.scale[j] = self.memory[(j, n + 1)];
        }
        array.weights[n..][..noise_variances.len()].copy_from_slice(noise_variances);
        array.exact_zeros = self.memory[(0, n + 3)] != 0.0;
        self.state.clear(n);
        copy(self.state.values.columns_mut(0, n), self.memory.columns(0, n));
        self.state.scale.copy_from_slice(&self.scales);
        self.state.trust_undetermined_entries(&array.undetermined);
        self.state.measure(0, &array.weights);
    }
}

/// Factors the rows, which stand for the states, into the memory.
fn adopt(array: &mut Basis, rows: &mut Rows, scales: &[f64], memory: &mut Matrix) -> Outcome {
    let n = scales.len();
    array.clear();
    rows.scale[..n].copy_from_slice(scales);
    array.extend(rows, Order::Largest);
    for (i, &state) in rows.label[..n].iter().enumerate() {
        (0..n).for_each(|j| memory[(state, j)] = rows.coefficients[(i, j)]);
        (memory[(i, n)], memory[(i, n + 1)]) = (array.variances()[i], scales[state]);
    }
    if array.variances().iter().any(|variance| variance.is_nan()) {
        Err(Fault::Digits)
    } else {
        Ok(())
    }
}

impl Mechanization for General {
    fn memory(&mut self) -> &mut [f64] {
        self.memory.as_mut_slice()
    }

    fn update(&mut self, measurements: Measurements) -> Outcome {
        let ((n, count), is_exact) =
            (measurements.rows.shape(), measurements.variances.contains(&0.0));
        if is_exact {
            self.memory[(0, n + 3)] = 1.0;
        }
        self.set_up(measurements.variances);
        let Self { memory, scales, array, state, other: innovation, residuals, .. } = self;
        copy_transposed(self.h.rows_mut(0, count), measurements.rows);
        innovation.assign_product(self.h.rows(0, count), state, &array.undetermined);
        for (i, (h, _, variance)) in measurements.each().enumerate() {
            let effects = h.iter().zip(&*scales).map(|(h, scale)| h.abs() * scale);
            innovation.scale[i] = effects.fold(variance.sqrt().max(f64::MIN_POSITIVE), f64::max);
            (innovation.values[(i, n + i)], array.scale[n + i]) = (1.0, innovation.scale[i]);
        }
        array.extend(innovation, if is_exact { Order::Given } else { Order::Largest });
        array.project(state);

        let mut mean = memory.column_mut(n + 2);
        for (pivot, &i) in innovation.label[..count].iter().enumerate() {
            let known: f64 =
                (0..pivot).map(|j| innovation.coefficients[(pivot, j)] * residuals[j]).sum();
            let expected = dot(measurements.rows.column(i).as_slice(), mean.as_slice());
            residuals[pivot] = measurements.values[i] - expected - known;
        }
        for (gain, residual) in state.coefficients.column_iter().zip(&residuals[..count]) {
            subtract_scaled(mean.as_mut_slice(), gain.as_slice(), -residual);
        }
        state.restart(n);
        adopt(array, state, scales, memory)
    }

    fn predict(&mut self, transition: Transition) -> Outcome {
        let (n, count) = transition.noise.shape();
        self.set_up(transition.variances);
        let Self { memory, scales, array, state, other: next, .. } = self;
        advance_mean(memory.column_mut(n + 2).as_mut_slice(), &mut self.vector, transition);
        next.assign_product(transition.f.into(), state, &array.undetermined);
        next.keep_in_span(&mut self.keeper, memory.columns(0, n), &array.undetermined);
        add(next.values.view_mut((0, n), (n, count)), transition.noise);
        for (j, noise) in transition.noise.column_iter().enumerate() {
            let by_state = scales.iter().zip(&noise).map(|(scale, g)| scale / g.abs());
            array.scale[n + j] = by_state.fold(f64::MAX, f64::min);
        }
        adopt(array, next, scales, memory)
    }

    fn moments(&mut self) -> Outcome<Moments<'_>> {
        let (n, memory) = (self.scales.len(), &self.memory);
        let sigma = |j| Some(memory[(j, n)]).filter(|d: &f64| d.is_finite()).unwrap_or(0.0).sqrt();
        scale_columns(self.root.columns_mut(0, n), memory.columns(0, n), sigma);
        let mut count = 0;
        for j in (0..n).filter(|&j| memory[(j, n)].is_infinite()) {
            self.root.set_column(n + count, &memory.column(j));
            count += 1;
        }
        let (spread, undetermined) =
            (Spread::Root(self.root.columns(0, n)), self.root.columns(n, count));
        Ok(Moments { mean: &memory.as_slice()[n * (n + 2)..][..n], spread, undetermined })
    }
}
