//! A U-D filter whose variances may be zero, with the plan's start for those that are vast or
//! infinite. It therefore takes every model.
//!
//! Both updates are weighted Gram-Schmidt, as in the plan. Here they are apart, because a
//! step-by-step filter learns of each matrix only when it is used.

use super::{Fault, Mechanization, Moments, Outcome, Spread, Visit, advance_mean, prior};
use crate::Model;
use crate::estimation::stepper::{Measurements, Transition};
use crate::linalg::{
    Basis, Cholesky, Matrix, Order, Pivoting, Rows, View, ViewMut, add, copy, copy_transposed, dot,
    mul, scale_columns, subtract_scaled,
};
use crate::plan::{MARGIN, Start, Update};

pub(super) struct General {
    /// `U`, the variances, their natural scales, the mean, and whether a sensor was ever exact.
    memory: Matrix,
    scales: Vec<f64>,
    start: Start,
    /// The start's `z`, and room for the innovations below it.
    start_data: Vec<f64>,
    /// For the filter alone, and with columns for the start too.
    arrays: [Arrays; 2],
    noises: usize,
    h: Matrix,
    sensors: Vec<usize>,
    residuals: Vec<f64>,
    vector: Vec<f64>,
    root: Matrix,
}

struct Arrays {
    array: Basis,
    state: Rows,
    other: Rows,
}

impl Arrays {
    fn new(n: usize, most_rows: usize, width: usize) -> Self {
        let (state, other) =
            (Rows::new(n, width, most_rows), Rows::new(most_rows, width, most_rows));
        Self { array: Basis::new(most_rows, width), state, other }
    }

    /// Without and with room for so many columns of the start.
    fn both((n, m, p): (usize, usize, usize), capacity: usize) -> [Self; 2] {
        let (width, most) = (n + m.max(p), n.max(m));
        let starting =
            if capacity > 0 { Self::new(n, most, width + capacity) } else { Self::new(0, 0, 0) };
        [Self::new(n, most, width), starting]
    }

    /// Makes the state the array's rows, with columns for some noises beside its own.
    fn set_up(&mut self, memory: &Matrix, scales: &[f64], noise_variances: &[f64]) {
        let (n, array) = (scales.len(), &mut self.array);
        array.clear();
        array.weights.fill(0.0);
        array.weights[..n].copy_from_slice(memory.column(n).as_slice());
        array.scale[..n].copy_from_slice(memory.column(n + 1).as_slice());
        array.weights[n..][..noise_variances.len()].copy_from_slice(noise_variances);
        array.exact_zeros = memory[(0, n + 3)] != 0.0;
        self.state.clear(n);
        copy(self.state.values.columns_mut(0, n), memory.columns(0, n));
        self.state.scale.copy_from_slice(scales);
        self.state.measure(0, &array.weights);
    }
}

impl General {
    pub fn new(model: &Model, scales: Vec<f64>, has_exact_sensor: bool) -> Self {
        let ((n, m, p), covariance) = (model.sizes(), prior(model));
        let capacity = Start::capacity(model, &scales);
        let mut start = Start::new(model, &scales, capacity, MARGIN, has_exact_sensor);
        let (mut memory, mut cholesky) = (Matrix::zeros(n, n + 4), Cholesky::new(n));
        cholesky.factor(n, Pivoting::Largest { leading: 0 }, |i, j| covariance[(i, j)]);
        cholesky.unit_root(memory.columns_mut(0, n));
        for (j, (&state, &variance)) in
            cholesky.order().iter().zip(cholesky.variances()).enumerate()
        {
            let mut variance = variance;
            if !model.has_prior(state) {
                variance = f64::INFINITY;
                model.copies_of(state).for_each(|copy| memory[(copy, j)] = 1.0);
            }
            start.take_over(memory.column(j).as_slice(), &mut variance, scales[state]);
            (memory[(j, n)], memory[(j, n + 1)]) = (variance, scales[state]);
        }
        memory.column_mut(n + 2).copy_from_slice(model.x0.entries(0));
        Self {
            memory,
            scales,
            start,
            start_data: vec![0.0; capacity + m],
            arrays: Arrays::both((n, m, p), capacity),
            noises: p,
            h: Matrix::zeros(m, n),
            sensors: (0..m).collect(),
            residuals: vec![0.0; m],
            vector: vec![0.0; n.max(capacity)],
            root: Matrix::zeros(n, n),
        }
    }

    pub fn is_starting(&self) -> bool {
        self.start.len() > 0
    }

    /// After the ordinary update, whose innovations are in `start_data`.
    fn update_start(&mut self) {
        let Self { memory, start, start_data, arrays: [_, arrays], vector, .. } = self;
        let (Arrays { array, state, other: innovation }, (m, n)) = (arrays, self.h.shape());
        start.update(&Update {
            sensors: &self.sensors[..innovation.len],
            h: (&self.h).into(),
            innovation,
            innovation_variances: array.variances(),
            negated_gain: state.values.columns(n, m),
            filtered_variances: &state.variance,
        });
        let count = start.len();
        let data = View::from_slice(&start_data[..count + m], count + m, 1);
        mul(ViewMut::from_slice(&mut vector[..count], count, 1), start.rotation(), data);
        start_data[..count].copy_from_slice(&vector[..count]);
        start.absorb(state, None);
        for (j, column) in (start.staying()..count).zip((0..array.weights.len()).rev()) {
            for i in 0..n {
                state.values[(i, column)] = start.loading(i, j);
                memory[(i, n + 2)] += start.loading(i, j) * start_data[j];
            }
            (array.weights[column], array.scale[column]) = (1.0, start.natural_scale(j));
        }
        start.drop_folded();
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
    fn memory(&mut self, visit: Visit) {
        visit(self.memory.as_mut_slice());
        self.start.memory(visit);
        visit(&mut self.start_data[..self.start.len()]);
    }

    fn make_room(&mut self, sensors: usize) {
        let (n, capacity) = (self.scales.len(), self.start_data.len() - self.sensors.len());
        self.start.make_room(sensors);
        self.start_data.resize(capacity + sensors, 0.0);
        self.arrays = Arrays::both((n, sensors, self.noises), capacity);
        self.h = Matrix::zeros(sensors, n);
        (self.sensors, self.residuals) = ((0..sensors).collect(), vec![0.0; sensors]);
    }

    fn update(&mut self, measurements: Measurements) -> Outcome {
        let ((n, count), is_exact) =
            (measurements.rows.shape(), measurements.variances.contains(&0.0));
        if is_exact {
            self.memory[(0, n + 3)] = 1.0;
        }
        let (wide, innovations) =
            (usize::from(self.is_starting()), &mut self.start_data[self.start.len()..]);
        let Self { memory, scales, residuals, .. } = self;
        self.arrays[wide].set_up(memory, scales, measurements.variances);
        let Arrays { array, state, other: innovation } = &mut self.arrays[wide];
        copy_transposed(self.h.rows_mut(0, count), measurements.rows);
        innovation.assign_product(self.h.rows(0, count), state, &[]);
        let mut mean = memory.column_mut(n + 2);
        innovations.fill(0.0);
        for (i, (h, value, variance)) in measurements.each().enumerate() {
            let effects = h.iter().zip(&*scales).map(|(h, scale)| h.abs() * scale);
            innovation.scale[i] = effects.fold(variance.sqrt().max(f64::MIN_POSITIVE), f64::max);
            (innovation.values[(i, n + i)], array.scale[n + i]) = (1.0, innovation.scale[i]);
            innovations[i] = value - dot(h, mean.as_slice());
        }
        array.extend(innovation, if is_exact { Order::Given } else { Order::Largest });
        array.project(state);

        for (pivot, &i) in innovation.label[..count].iter().enumerate() {
            let known: f64 =
                (0..pivot).map(|j| innovation.coefficients[(pivot, j)] * residuals[j]).sum();
            residuals[pivot] = innovations[i] - known;
        }
        for (gain, residual) in state.coefficients.column_iter().zip(&residuals[..count]) {
            subtract_scaled(mean.as_mut_slice(), gain.as_slice(), -residual);
        }
        if self.is_starting() {
            self.update_start();
        }
        let Arrays { array, state, .. } = &mut self.arrays[wide];
        state.restart(n);
        adopt(array, state, &self.scales, &mut self.memory)
    }

    fn predict(&mut self, transition: Transition) -> Outcome {
        let (n, count) = transition.noise.shape();
        let Self { memory, scales, arrays: [arrays, _], .. } = self;
        arrays.set_up(memory, scales, transition.variances);
        let Arrays { array, state, other: next } = arrays;
        advance_mean(memory.column_mut(n + 2).as_mut_slice(), &mut self.vector[..n], transition);
        next.assign_product(transition.f.into(), state, &[]);
        add(next.values.view_mut((0, n), (n, count)), transition.noise);
        for (j, noise) in transition.noise.column_iter().enumerate() {
            let by_state = scales.iter().zip(&noise).map(|(scale, g)| scale / g.abs());
            array.scale[n + j] = by_state.fold(f64::MAX, f64::min);
        }
        if self.start.len() > 0 {
            self.start.predict(transition.f, memory.columns(0, 0));
        }
        // `Q` has zeros for the restarts, so the noise leaves a column for each.
        for (&state, j) in transition.restarting.iter().zip(n + count..) {
            self.start_data[self.start.len()] = 0.0;
            (next.values[(state, j)], array.scale[j]) = (1.0, scales[state]);
            array.weights[j] = self.start.open(state);
        }
        adopt(array, next, scales, memory)
    }

    fn moments(&mut self) -> Outcome<Moments<'_>> {
        let (n, memory) = (self.scales.len(), &self.memory);
        scale_columns(&mut self.root, memory.columns(0, n), |j| memory[(j, n)].sqrt());
        Ok(Moments {
            mean: &memory.as_slice()[n * (n + 2)..][..n],
            spread: Spread::Root((&self.root).into()),
            undetermined: memory.columns(0, 0),
            start: self.is_starting().then(|| (&self.start, &self.start_data[..self.start.len()])),
        })
    }
}
