//! Splits `xi` for the smoother, on the way forward, while the filter's array is at hand.
//!
//! Projecting `xi` itself on the pivots of that array splits it in three:
//!
//! ```text
//! xi = innovation_gain * innovation + gain * next xi + remainder
//! ```

use super::filter::{FilterPlanner, in_raw_sensors};
use super::records::StepMatrices;
use super::start::{Split, StartStep};
use crate::Model;
use crate::linalg::{Matrix, Rows, ViewMut, copy, mul, mul_transposed, scale_columns};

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

    pub fn record(
        &mut self,
        planner: &mut FilterPlanner,
        matrices: &mut StepMatrices<ViewMut>,
        start: Option<&mut StartStep>,
    ) {
        matrices.filtered.column_mut(0).copy_from_slice(&planner.state.variance);
        if let Some(start) = start {
            return split_start(planner, matrices, start);
        }
        let count = planner.used_sensors().len();
        let (array, noise, rows) = (&mut planner.array, &planner.noise, &mut self.rows);
        let (n, m) = (rows.values.nrows(), noise.unmix.nrows());
        rows.assign_identity(n, &array.weights);
        rows.scale.copy_from_slice(&array.scale[..n]);
        array.project(rows);

        let pivots = array.pivots();
        let innovations = pivots.view((0, 0), (n + m, count));
        mul_transposed(&mut self.from_innovation, rows.coefficients.columns(0, count), innovations);
        in_raw_sensors((&mut matrices.own_effects).into(), (&self.from_innovation).into(), noise);
        copy(&mut matrices.innovation_gain, matrices.own_effects.columns(n, m));
        mul(matrices.own_effects.columns_mut(n, m), rows.values.columns(n, m), &noise.unmix);
        copy(&mut matrices.gain, rows.coefficients.columns(count, n));
        scale_columns(&mut matrices.remainder, &rows.values, |j| array.weights[j].sqrt());
    }
}

/// The same with the start's rows below. Of the tape's split, only `innovation_gain` is written.
#[inline(never)]
fn split_start(
    planner: &mut FilterPlanner,
    matrices: &mut StepMatrices<ViewMut>,
    step: &mut StartStep,
) {
    let ((n, m), first) = (matrices.innovation_gain.shape(), planner.first_of_start());
    let (size, width, count) = (n + step.len(), first + step.len(), planner.used_sensors().len());
    let mut own = Matrix::zeros(size, width);
    copy(own.rows_mut(n, step.len()), &-&planner.absorbed);
    (step.staying..step.len()).for_each(|j| own[(n + j, first + j)] = 1.0);

    let mut rows = Rows::new(size, width, m + n);
    rows.restart(size);
    copy(&mut rows.values, &own);
    rows.values.view_mut((0, 0), (n, n)).fill_diagonal(1.0);
    rows.scale[..n].copy_from_slice(&planner.array.scale[..n]);
    rows.scale[n + step.staying..].copy_from_slice(&planner.array.scale[first + step.staying..]);
    rows.measure(0, &planner.array.weights);
    planner.array.project(&mut rows);

    let mut taken = Matrix::zeros(size, width);
    mul_transposed(
        &mut taken,
        rows.coefficients.columns(0, count),
        planner.array.pivots().columns(0, count),
    );
    let removed = planner.in_xi_and_nu(&(taken - own), step);
    copy(&mut matrices.innovation_gain, removed.view((0, size), (n, m)));
    let mut remainder = Matrix::zeros(size, width);
    scale_columns(&mut remainder, &rows.values, |j| planner.array.weights[j].sqrt());
    step.split = Some(Split {
        gain: rows.coefficients.columns(count, n).into(),
        remainder,
        removed,
        left_by_noise: planner.in_xi_and_nu(&rows.values, step).columns(size, m).into(),
        has_absorbed: planner.has_absorbed,
    });
}
