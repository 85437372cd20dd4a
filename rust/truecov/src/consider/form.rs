//! The consider form of Hinks and Psiaki's Table 1.

use super::automatic::Automatic;
use super::disturbance::{Disturbance, Sizes};
use super::tabulated::InformationRoot;
use crate::linalg::{Matrix, require_room, solve_upper, try_reserve};
use crate::{Error, Pair, Result};

/// A truth, written as a perturbation of the assumed model by a consider state `xc`:
///
/// ```text
/// x[k+1]  = F x[k] + G w[k] + u + gamma_xc xc[k] + b_x
/// y[k]    = H x[k] + d + h_c xc[k] + b_y
/// xc[k+1] = phi_c xc[k] + gamma_cc wc[k]
/// R_ww w[k]          = -s_wc xc[k] - b_w
/// R_xx0 (x[0] - x0)  = -s_xc0 xc[0] - b_c0
/// ```
///
/// `xc[0]` and each `wc[k]` are independent unit normals, and their sizes may change from step to
/// step. `R_ww` and `R_xx0` are the upper triangular information roots of the assumed `Q` and `P0`,
/// with a positive diagonal. Where a root would have a zero or infinite pivot, it has 1.
/// Biases are single columns. The paper fixes the fields, so these structs will gain none.
#[derive(Clone, Debug, PartialEq)]
pub struct ConsiderForm {
    /// The random part of the initial information error.
    pub s_xc0: Matrix,
    /// Its mean.
    pub b_c0: Matrix,
    /// One for each step.
    pub measurements: Vec<ConsiderMeasurement>,
    /// One for each step but the last.
    pub transitions: Vec<ConsiderTransition>,
}

/// The measurement equation of one step of a [`ConsiderForm`].
#[derive(Clone, Debug, PartialEq)]
pub struct ConsiderMeasurement {
    /// All that is random in the measurement's error, its noise included.
    pub h_c: Matrix,
    /// The mean of that error.
    pub b_y: Matrix,
}

/// The dynamics of one step of a [`ConsiderForm`].
#[derive(Clone, Debug, PartialEq)]
pub struct ConsiderTransition {
    /// The consider state's transition, which may be singular or rectangular.
    pub phi_c: Matrix,
    /// The influence of new noise on the consider state.
    pub gamma_cc: Matrix,
    /// The influence of the consider state on the next state.
    pub gamma_xc: Matrix,
    /// A deterministic disturbance of the next state.
    pub b_x: Matrix,
    /// The random part of the process noise information error.
    pub s_wc: Matrix,
    /// Its mean.
    pub b_w: Matrix,
}

impl ConsiderForm {
    /// The form that [`analyze`](crate::analyze) works with, written out.
    ///
    /// The consider state is the random part of the true states that reach the error, followed by
    /// the step's noise as unit normals. The true process noise all goes through `gamma_xc`.
    pub fn new(pair: &Pair) -> Result<Self> {
        pair.truth().require_feasible_length(1)?;
        pair.truth().require_dense_room()?;
        // The form has a column for each of the truth's initial normals.
        let mut whole = pair.clone();
        whole.channels.clear();
        let difference = whole.difference(usize::MAX)?;
        let (model, mut truth) = (pair.assumed(), Automatic::new(&difference));
        let Sizes { states: n, sensors: m, carried, white, .. } = truth.sizes();
        let (initial, p) = (truth.initial(), model.sizes().2);
        let normals = initial.ncols() - 1;
        let per_step = (m + n + p + carried + 2 * white) * (1 + carried + white) + 64;
        require_room(model.steps() as f64 * per_step as f64)?;

        let mut information_error = -initial.rows(carried, n);
        let mut root = InformationRoot::new(n);
        solve_upper(root.inverse(model.p0.entries(0)), &mut information_error);
        let mut form = Self {
            s_xc0: information_error.columns(1, normals).resize_horizontally(normals + white, 0.0),
            b_c0: information_error.columns(0, 1).into(),
            measurements: try_reserve(&[model.steps()])?,
            transitions: try_reserve(&[model.steps() - 1])?,
        };

        // A step's inputs `[1; carried; white]`, in terms of `[1; xc]`.
        let mut inputs = Matrix::zeros(1 + carried + white, 1 + normals + white);
        inputs[(0, 0)] = 1.0;
        inputs.view_mut((1, 0), (carried, 1 + normals)).copy_from(&initial.rows(0, carried));
        inputs.view_mut((1 + carried, 1 + normals), (white, white)).fill_diagonal(1.0);
        let gamma_cc = Matrix::identity(white, white).insert_rows(0, carried, 0.0);

        for step in 0..model.steps() {
            let outputs = truth.system(step)? * &inputs;
            if let Some(row) = (m + n..outputs.nrows()).find(|&i| !outputs[(i, 0)].is_finite()) {
                let state = pair.truth().states()[difference.carried[row - m - n]].clone();
                return Err(Error::Overflow { quantity: "the true mean", state, step });
            }
            let (mean, random) = (outputs.columns(0, 1), outputs.columns(1, outputs.ncols() - 1));
            let (h_c, b_y) = (random.rows(0, m).into(), mean.rows(0, m).into());
            form.measurements.push(ConsiderMeasurement { h_c, b_y });
            if model.is_last(step) {
                break;
            }
            form.transitions.push(ConsiderTransition {
                phi_c: random.rows(m + n, carried).resize_vertically(carried + white, 0.0),
                gamma_cc: gamma_cc.clone(),
                gamma_xc: random.rows(m, n).into(),
                b_x: mean.rows(m, n).into(),
                s_wc: Matrix::zeros(p, random.ncols()),
                b_w: Matrix::zeros(p, 1),
            });
            inputs = Matrix::identity(inputs.nrows(), inputs.nrows());
            inputs.view_mut((1, 0), (carried, 1)).copy_from(&mean.rows(m + n, carried));
        }
        Ok(form)
    }
}
