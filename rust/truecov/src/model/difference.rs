//! The difference between a truth and the assumed model, as a system of its own. With `x = M x_t`:
//!
//! ```text
//! nu    = (H_t - H M) x_t + v_t + (d_t - d)
//! omega = (M F_t - F M) x_t + M G_t w_t + (M u_t - u)
//! ```
//!
//! Only the true states that reach one of the two are *carried*. That is faster, and it keeps the
//! error exact when the other states grow without bound.

use std::sync::Arc;

use super::state_map::Sums;
use super::{Channel, Model, Pair, Series, covariance_root, picking};
use crate::Result;
use crate::linalg::{Matrix, require_room};

#[derive(Clone)]
pub(crate) struct Difference {
    /// Its first states gather `omega` through the assumed `F`, and the carried ones follow. It
    /// measures `nu`. Merging its steps thus subtracts no large numbers.
    pub model: Model,
    /// How many states gather `omega`.
    pub gathered: usize,
    /// The carried states, among those of the truth. Those of a closed loop follow them.
    pub carried: Vec<usize>,
    /// `[carried; x - x0]` at the first step: its mean, and then a root of its covariance.
    pub initial: Matrix,
    /// What has become of the rows of that since the pair gave them.
    changes: Vec<Arc<Matrix>>,
}

impl Difference {
    /// For a difference that has gained or lost states: `initial` becomes `change * initial`.
    pub fn change_initial(&mut self, change: Matrix) {
        self.initial = &change * &self.initial;
        self.changes.push(change.into());
    }

    /// The same changes to other columns of `[carried; x - x0]`, with the pair's own states.
    pub fn changed(&self, initial: Matrix) -> Matrix {
        self.changes.iter().fold(initial, |own, change| &**change * own)
    }

    /// With other states, each of which picks one of these or is zero.
    pub fn rearranged(&self, states: &Sums, gathered: usize) -> Self {
        let mut own = Self { gathered, ..self.clone() };
        let Model { f, g, u, b, h, channels, .. } = &mut own.model;
        (*f, *h) = (f.combine_columns(states), h.combine_columns(states));
        let channels = channels.as_mut().map(Arc::make_mut);
        let of_channels =
            channels.into_iter().flat_map(|c| [&mut c.dynamics, &mut c.noise_dynamics]);
        for series in [f, g, u, b].into_iter().chain(of_channels) {
            *series = series.combine_rows(states);
        }
        let (size, old_size) = (states.len(), self.model.sizes().0);
        let mut change = Matrix::zeros(size, old_size);
        for (state, sum) in states.iter().enumerate() {
            let row = (state + size - gathered) % size;
            sum.iter()
                .for_each(|e| change[(row, (e.0 + old_size - self.gathered) % old_size)] = e.1);
        }
        own.change_initial(change);
        own
    }
}

impl Pair {
    /// The truth's channels are kept apart if so many of them reach, and are else carried.
    pub(crate) fn difference(&self, fewest_apart: usize) -> Result<Difference> {
        let (assumed, truth, (n, m, _)) = (self.assumed(), self.truth(), self.assumed().sizes());
        let (mut apart, mut left_out): (Vec<Channel>, Vec<Channel>) =
            self.channels.iter().partition(|channel| self.reaches[channel.state]);
        if apart.len() < fewest_apart {
            apart.clear();
        }
        left_out.extend(&apart);
        let others = truth.states_beside(&left_out);
        require_room(8.0 * (others.len() as f64).powi(2))?;
        let carried: Vec<usize> = others.iter().copied().filter(|&j| self.reaches[j]).collect();

        let (size, rows) = (n + carried.len(), [self.map.rows.clone(), picking(&carried)].concat());
        let driven = truth.driving(&rows, &apart)?;
        let (coupling, own) =
            (self.dynamics_difference(&carried)?, truth.f.select(&carried, &carried));
        let blocks = [((0, 0), &assumed.f), ((0, n), &coupling), ((n, n), &own)];
        let model = Model {
            f: Series::placed((size, size), &blocks)?,
            u: driven.u.minus(&Series::placed((size, 1), &[((0, 0), &assumed.u)])?)?,
            b: self.command_difference(&driven.b)?,
            h: Series::placed((m, size), &[((0, n), &self.measurement_difference(&carried)?)])?,
            d: truth.d.minus(&assumed.d)?,
            ..driven
        };
        let (initial, changes) = (self.initial(&others), Vec::new());
        Ok(Difference { model, gathered: n, initial, carried, changes })
    }

    /// Takes the assumed `B` from the first rows of the true one. A model without a `B` has zeros.
    pub(super) fn command_difference(&self, true_b: &Series) -> Result<Series> {
        let b = &self.assumed().b;
        let shape = (true_b.shape().0, b.shape().1.max(true_b.shape().1));
        true_b.padded(shape)?.minus(&b.padded(shape)?)
    }

    fn initial(&self, states: &[usize]) -> Matrix {
        let (x0, truth) = (self.assumed().x0.entries(0), self.truth());
        let mut factor = covariance_root(&truth.p0.select(states, states)).insert_column(0, 0.0);
        factor.column_mut(0).copy_from_slice(truth.x0.select_rows(states).entries(0));
        let carried: Vec<usize> = (0..states.len()).filter(|&i| self.reaches[states[i]]).collect();
        let position = |state| states.binary_search(state).expect("M reads no channel");
        Matrix::from_fn(carried.len() + x0.len(), factor.ncols(), |row, column| {
            let Some(state) = row.checked_sub(carried.len()) else {
                return factor[(carried[row], column)];
            };
            let terms = self.map.rows[state].iter().map(|(j, m)| m * factor[(position(j), column)]);
            terms.sum::<f64>() - if column == 0 { x0[state] } else { 0.0 }
        })
    }
}
