//! The smoother of the epoch-state filter (Bierman, appendix X.B).
//!
//! It undoes the time updates one spare variable at a time, each by a change of rank one. It keeps
//! a root of the covariance in (X.B.17), so that the map from the epoch costs half as many digits.

use crate::estimation::Method;
use crate::estimation::data::Data;
use crate::estimation::mechanizations::{EpochState, Fault, Link, Mechanization};
use crate::estimation::result::EstimateStage;
use crate::estimation::stepper::Stepper;
use crate::linalg::{Householder, Matrix, add, add_mul, copy, mul, require_room, square};
use crate::plan::state_scales;
use crate::{Model, Monitor, Result};

/// The data must determine every state, and the filter must have taken the model.
pub(in crate::estimation) fn run(
    model: &Model,
    data: &Data,
    monitor: &Monitor,
) -> Result<EstimateStage> {
    let ((n, _, p), steps) = (model.sizes(), model.steps());
    require_room(steps as f64 * ((n + 8) * (6 * n + 2 * p)) as f64)?;
    let at = |step: usize| move |fault: Fault| fault.into_error(Method::EpochState.title(), step);
    let mut filter = EpochState::new(model, &state_scales(model)?).map_err(at(0))?;
    // Until the way back reaches a step, the result holds the nominal state and the map there.
    let (mut smoothed, mut stepper) = (EstimateStage::zeros(steps, n, 1)?, Stepper::new(model));
    let mut updates = Vec::new();
    for step in 0..steps {
        monitor.check()?;
        stepper.load_step(step, data.at(step))?;
        filter.update(stepper.measurements()).map_err(at(step))?;
        smoothed.set(step, &filter.frame.nominal, filter.frame.map.as_slice());
        if !model.is_last(step) {
            updates.push(filter.predict_for_smoother(stepper.transition()).map_err(at(step))?);
        }
    }
    filter.solve().map_err(at(steps - 1))?;

    // The variables' estimate, a root of their covariance, and room for a column for each spare.
    let (mut moments, mut householder) =
        (Matrix::zeros(n, 1 + 2 * n + p), Householder::new(2 * n + p));
    copy(moments.columns_mut(0, 1), filter.solved.columns(n, 1));
    copy(moments.columns_mut(1, n), filter.solved.columns(0, n));
    let mut present = Matrix::zeros(n, 1 + n);
    for step in (0..steps).rev() {
        monitor.check()?;
        if !model.is_last(step) {
            let links = updates.pop().unwrap_or_default();
            let width =
                links.iter().rev().fold(1 + n, |width, link| undo(link, &mut moments, width));
            householder.lq(moments.columns_range_mut(1..width));
        }
        mul(&mut present, smoothed.cov.at(step), moments.columns(0, 1 + n));
        add(smoothed.mean.at_mut(step), present.columns(0, 1));
        square(smoothed.cov.at_mut(step), present.columns(1, n));
    }
    Ok(smoothed)
}

/// Takes the first `width` columns back through a link, and returns how many there are then.
fn undo(link: &Link, moments: &mut Matrix, width: usize) -> usize {
    let n = moments.nrows();
    match link {
        Link::Epoch { inverse, shift } => {
            add(moments.columns_mut(0, 1), shift);
            let after = moments.columns(0, width).into_owned();
            mul(moments.columns_mut(0, width), inverse, &after);
            width
        }
        Link::Spare { replaced, direction, row, sigma } => {
            let mut spare = Matrix::zeros(1, width + 1);
            mul(spare.columns_mut(0, width), row.columns(0, n), moments.columns(0, width));
            (spare[0], spare[width]) = (spare[0] + row[n], *sigma);
            moments.fill_column(width, 0.0);
            replaced.iter().for_each(|&state| moments.fill_row(state, 0.0));
            add_mul(moments.columns_mut(0, width + 1), direction, &spare);
            width + 1
        }
    }
}
