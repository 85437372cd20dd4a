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
use crate::linalg::{Matrix, View};
use crate::model::{Difference, NoiseRoot, initial_root};

pub(super) struct Automatic<'a> {
    pair: &'a Pair,
    sizes: Sizes,
    noise: NoiseRoot<'a>,
    difference: Difference<'a>,
    system: Matrix,
}

impl<'a> Automatic<'a> {
    pub fn new(pair: &'a Pair) -> Self {
        let ((states, sensors, _), noise) = (pair.assumed().sizes(), NoiseRoot::new(pair.truth()));
        let sizes = Sizes { states, sensors, carried: pair.reaching().len(), white: noise.width() };
        Self { pair, sizes, noise, difference: pair.difference(), system: sizes.system() }
    }

    fn set_row(
        system: &mut Matrix,
        row: usize,
        mean: f64,
        carried: impl Iterator<Item = f64>,
        white: impl Iterator<Item = f64>,
    ) {
        for (column, entry) in [mean].into_iter().chain(carried).chain(white).enumerate() {
            system[(row, column)] = entry;
        }
    }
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
        let (pair, Sizes { states, sensors, white, .. }) = (self.pair, self.sizes);
        let (assumed, truth, reaching) = (pair.assumed(), pair.truth(), pair.reaching());
        let system = &mut self.system;
        self.noise.load(step);
        let (v, gw) = (self.noise.measurement(), self.noise.process());

        for sensor in 0..sensors {
            let row = self.difference.measurement(step, sensor);
            let mean = truth.d.entries(step)[sensor] - assumed.d.entries(step)[sensor];
            let noise = (0..white).map(|j| v[(sensor, j)]);
            Self::set_row(system, sensor, mean, reaching.iter().map(|&j| row[j]), noise);
        }
        if !assumed.is_last(step) {
            let (u, true_u) = (assumed.u.entries(step), truth.u.entries(step));
            for (state, u) in u.iter().enumerate() {
                let row = self.difference.dynamics(step, state);
                let mean = pair.mapped(state, |j| true_u[j]) - u;
                let noise = (0..white).map(|column| pair.mapped(state, |j| gw[(j, column)]));
                Self::set_row(
                    system,
                    sensors + state,
                    mean,
                    reaching.iter().map(|&j| row[j]),
                    noise,
                );
            }
            for (index, &state) in reaching.iter().enumerate() {
                let row = truth.f.row(step, state);
                let carried = reaching.iter().map(|&j| row[j]);
                let noise = (0..white).map(|j| gw[(state, j)]);
                Self::set_row(system, sensors + states + index, true_u[state], carried, noise);
            }
        }
        (&self.system).into()
    }
}
