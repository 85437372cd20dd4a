//! The disturbance that follows from two models. With `x = M x_t`:
//!
//! ```text
//! nu    = (H_t - H M) x_t + v_t + (d_t - d)
//! omega = (M F_t - F M) x_t + M G_t w_t + (M u_t - u)
//! ```
//!
//! Only the true states that reach one of the two differences are carried. That is faster, and it
//! keeps the error exact when the other states grow without bound.

use super::disturbance::{Disturbance, Sizes};
use crate::Pair;
use crate::linalg::{Matrix, View, copy};
use crate::model::{NoiseRoot, initial_root};

pub(super) struct Automatic<'a> {
    pair: &'a Pair,
    sizes: Sizes,
    noise: NoiseRoot<'a>,
    /// Only the blocks that vary are written again at each step.
    system: Matrix,
    has_measurement: bool,
    has_dynamics: bool,
}

impl<'a> Automatic<'a> {
    pub fn new(pair: &'a Pair) -> Self {
        let ((states, sensors, _), noise) = (pair.assumed().sizes(), NoiseRoot::new(pair.truth()));
        let (carried, white, measured) = (pair.reaching().len(), noise.width(), noise.measured());
        let sizes = Sizes { states, sensors, carried, white, measured, start: 0 };
        Self {
            pair,
            sizes,
            noise,
            system: sizes.system(),
            has_measurement: false,
            has_dynamics: false,
        }
    }

    fn write_noise(&mut self) {
        let (pair, Sizes { states: n, sensors: m, white, .. }) = (self.pair, self.sizes);
        let mut columns = self.system.columns_mut(self.sizes.known(), white);
        copy(columns.rows_mut(0, m), self.noise.measurement());
        for (mut column, gw) in columns.column_iter_mut().zip(self.noise.process().column_iter()) {
            write_mapped(pair, &mut column.as_mut_slice()[m..], n, gw.as_slice());
        }
    }

    fn write_measurement(&mut self, step: usize) {
        let (pair, m) = (self.pair, self.sizes.sensors);
        let (d, true_d) = (pair.assumed().d.entries(step), pair.truth().d.entries(step));
        let mut columns = self.system.as_mut_slice().chunks_exact_mut(self.sizes.outputs());
        let mean = columns.next().expect("the mean is always there");
        mean.iter_mut().zip(true_d.iter().zip(d)).for_each(|(mean, (a, b))| *mean = a - b);
        for (column, &state) in columns.zip(pair.reaching()) {
            pair.measurement_difference(step, state, &mut column[..m]);
        }
    }

    fn write_dynamics(&mut self, step: usize) {
        let (pair, Sizes { states: n, sensors: m, .. }) = (self.pair, self.sizes);
        let (truth, reaching) = (pair.truth(), pair.reaching());
        let (true_f, true_n) = (truth.f.entries(step), truth.sizes().0);
        let mut columns = self.system.as_mut_slice().chunks_exact_mut(self.sizes.outputs());
        let mean = &mut columns.next().expect("the mean is always there")[m..];
        write_mapped(pair, mean, n, truth.u.entries(step));
        mean.iter_mut().zip(pair.assumed().u.entries(step)).for_each(|(mean, u)| *mean -= u);
        for (column, &state) in columns.zip(reaching) {
            let (omega, next) = column[m..].split_at_mut(n);
            pair.dynamics_difference(step, state, omega);
            next.iter_mut().zip(reaching).for_each(|(to, row)| *to = true_f[row * true_n + state]);
        }
    }
}

/// Writes what a change in the next true state does to `omega`, and then to the carried states.
fn write_mapped(pair: &Pair, entries: &mut [f64], states: usize, change: &[f64]) {
    let (omega, next) = entries.split_at_mut(states);
    omega.iter_mut().enumerate().for_each(|(state, to)| *to = pair.mapped(state, |j| change[j]));
    next.iter_mut().zip(pair.reaching()).for_each(|(to, &state)| *to = change[state]);
}

impl Disturbance for Automatic<'_> {
    fn sizes(&self) -> Sizes {
        self.sizes
    }

    fn initial(&self) -> Matrix {
        let (pair, Sizes { states, carried, .. }) = (self.pair, self.sizes);
        let (x0, true_x0) = (pair.assumed().x0.entries(0), pair.truth().x0.entries(0));
        let mut true_state = initial_root(pair.truth()).insert_column(0, 0.0);
        true_state.column_mut(0).copy_from_slice(true_x0);
        Matrix::from_fn(carried + states, true_state.ncols(), |row, column| {
            let Some(state) = row.checked_sub(carried) else {
                return true_state[(pair.reaching()[row], column)];
            };
            let estimate = if column == 0 { x0[state] } else { 0.0 };
            pair.mapped(state, |j| true_state[(j, column)]) - estimate
        })
    }

    fn system(&mut self, step: usize) -> View<'_> {
        let models = [self.pair.assumed(), self.pair.truth()];
        if self.noise.load(step) {
            self.write_noise();
        }
        if !self.has_measurement {
            self.write_measurement(step);
            self.has_measurement = !models.iter().any(|model| model.h.varies() || model.d.varies());
        }
        if !self.has_dynamics && !models[0].is_last(step) {
            self.write_dynamics(step);
            self.has_dynamics = !models.iter().any(|model| model.f.varies() || model.u.varies());
        }
        (&self.system).into()
    }
}
