//! A natural scale for each state, so that pivots can be compared across units.
//!
//! It is the change in the state that moves some measurement by one sigma, directly or through
//! `F`. It scales with the state's unit, and it does not follow a vast prior or a decaying
//! variance. Only its order of magnitude matters.

use crate::linalg::Matrix;
use crate::{Model, Result};

/// A path through `F` replaces a known scale only if it is this much stronger. Loops in `F` would
/// otherwise shrink the scales without end.
const MUCH_STRONGER: f64 = 1e3;

/// The natural scale of each state.
pub(crate) fn state_scales(model: &Model) -> Result<Vec<f64>> {
    let (coupling, sensing) =
        (model.f.envelope(model.steps() - 1)?, model.h.envelope(model.steps())?);
    // An infinite scale stands for none yet.
    let ((mut scales, is_exact), driven) = (seen_directly(model)?, driven_sigmas(model)?);
    spread_upstream(&coupling, &mut scales);
    let exact = sensing.select_rows(&Vec::from_iter((0..is_exact.len()).filter(|&i| is_exact[i])));
    if limit_by_exact_sensors(model, &exact, &driven, &mut scales) {
        spread_upstream(&coupling, &mut scales);
    }
    // What no noisy sensor sees is scaled against a state that it meets in H or F. Only the first
    // of a separate group goes by its own variance, since that could be a vast prior.
    while let Some(first) = scales.iter().position(|scale| scale.is_infinite()) {
        let (state, scale) = beside_scaled(&sensing, &scales)
            .or_else(|| coupled_to_scaled(&coupling, &scales))
            .or_else(|| {
                without_scale(&scales).find_map(|i| Some((i, own_sigma(model, &driven, i)?)))
            })
            .unwrap_or((first, 1.0));
        scales[state] = scale;
    }
    Ok(scales)
}

/// A noisy sensor may see only faintly what an exact one sees well. The exact one resolves about what
/// the process noise or the priors put into it. Says whether any scale has changed.
fn limit_by_exact_sensors(
    model: &Model,
    exact: &Matrix,
    driven: &[f64],
    scales: &mut [f64],
) -> bool {
    let mut has_changed = false;
    for row in exact.row_iter() {
        let sum = |sigma: &dyn Fn(usize) -> f64| {
            row.iter().enumerate().map(|(i, h)| h * sigma(i)).sum::<f64>()
        };
        let sigmas = [sum(&|i| driven[i]), sum(&|i| model.finite_prior(i, i).sqrt())];
        let Some(sigma) = sigmas.into_iter().find(|sigma| sigma.is_normal()) else { continue };
        for (scale, h) in scales.iter_mut().zip(&row).filter(|pair| pair.0.is_finite()) {
            let limit = MUCH_STRONGER * sigma / h;
            if limit * MUCH_STRONGER < *scale {
                (*scale, has_changed) = (limit, true);
            }
        }
    }
    has_changed
}

/// A state without a scale, and the scale at which it moves an exact sensor as much as the others.
fn beside_scaled(sensing: &Matrix, scales: &[f64]) -> Option<(usize, f64)> {
    sensing.row_iter().find_map(|row| {
        let effects = row.iter().zip(scales).map(|(h, scale)| h * scale);
        let largest = effects.filter(|effect| effect.is_finite()).fold(0.0, f64::max);
        without_scale(scales).map(|i| (i, largest / row[i])).find(|(_, scale)| scale.is_normal())
    })
}

fn coupled_to_scaled(coupling: &Matrix, scales: &[f64]) -> Option<(usize, f64)> {
    without_scale(scales).find_map(|i| {
        let others = || scales.iter().enumerate().filter(|(_, scale)| scale.is_finite());
        let driving = others().map(|(j, s)| s / coupling[(j, i)]).fold(f64::INFINITY, f64::min);
        let driven = others().map(|(j, s)| s * coupling[(i, j)]).fold(0.0, f64::max);
        [driving, driven].into_iter().find(|scale| scale.is_normal()).map(|scale| (i, scale))
    })
}

fn without_scale(scales: &[f64]) -> impl Iterator<Item = usize> {
    (0..scales.len()).filter(|&i| scales[i].is_infinite())
}

/// What the first step's process noise adds to each state.
fn driven_sigmas(model: &Model) -> Result<Vec<f64>> {
    let ((n, _, p), step) = (model.sizes(), model.first_transition());
    if model.is_last(step) {
        return Ok(vec![0.0; n]);
    }
    let (g, q) = (model.g.at(step)?, model.q.at(step)?);
    Ok((0..n).map(|i| (0..p).map(|j| g[i * p + j].abs() * q[j * (p + 1)].sqrt()).sum()).collect())
}

fn own_sigma(model: &Model, driven: &[f64], state: usize) -> Option<f64> {
    let prior = model.p0.row(0, state)[state].sqrt();
    [driven[state], prior].into_iter().find(|sigma| sigma.is_normal())
}

/// The scales that the sensors give, and whether each sensor is ever exact.
fn seen_directly(model: &Model) -> Result<(Vec<f64>, Vec<bool>)> {
    let ((n, m, _), mut model) = (model.sizes(), model.without_dynamics());
    let (mut strongest, mut is_exact) = (vec![0.0_f64; n], vec![false; m]);
    let (varies, ever_reports) = (model.h.varies() || model.r.varies(), model.ever_reports());
    for step in 0..if varies { model.steps() } else { 1 } {
        model.fetch(step)?;
        for sensor in 0..m {
            is_exact[sensor] |= model.r.row(step, sensor)[sensor] == 0.0;
            let reports =
                if varies { model.is_available(step, sensor) } else { ever_reports[sensor] };
            let weight = model.sensor_variance(step, sensor).sqrt().recip();
            if reports && weight.is_finite() {
                let row = model.h.row(step, sensor);
                strongest.iter_mut().zip(row).for_each(|(s, h)| *s = s.max(h.abs() * weight));
            }
        }
    }
    let scale = |strength: f64| if strength.is_normal() { strength.recip() } else { f64::INFINITY };
    Ok((strongest.into_iter().map(scale).collect(), is_exact))
}

fn spread_upstream(coupling: &Matrix, scales: &mut [f64]) {
    let n = scales.len();
    for _ in 0..n {
        let mut changed = false;
        for j in 0..n {
            let through = (0..n).filter(|&i| i != j).map(|i| scales[i] / coupling[(i, j)]);
            let scale = through.fold(f64::INFINITY, f64::min);
            if scale.is_normal() && scale * MUCH_STRONGER < scales[j] {
                (scales[j], changed) = (scale, true);
            }
        }
        if !changed {
            break;
        }
    }
}
