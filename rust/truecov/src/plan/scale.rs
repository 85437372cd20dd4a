//! A natural scale for each state, so that pivots can be compared across units.
//!
//! It is the change in the state that moves some measurement by one sigma, directly or through
//! `F`. It scales with the state's unit, and it does not follow a vast prior or a decaying
//! variance. Only its order of magnitude matters.

use crate::Model;
use crate::linalg::Matrix;

/// A path through `F` replaces a known scale only if it is this much stronger. Loops in `F` would
/// otherwise shrink the scales without end.
const MUCH_STRONGER: f64 = 1e3;

/// The natural scale of each state.
pub fn state_scales(model: &Model) -> Vec<f64> {
    let (coupling, sensing) =
        (model.f.envelope(model.steps() - 1), model.h.envelope(model.steps()));
    // An infinite scale stands for none yet.
    let mut scales = seen_directly(model);
    spread_upstream(&coupling, &mut scales);
    if limit_by_exact_sensors(model, &sensing, &mut scales) {
        spread_upstream(&coupling, &mut scales);
    }
    // What no noisy sensor sees is scaled against a state that it meets in H or F. Only the first
    // of a separate group goes by its own variance, since that could be a vast prior.
    while let Some(first) = scales.iter().position(|scale| scale.is_infinite()) {
        let (state, scale) = beside_scaled(&sensing, &scales)
            .or_else(|| coupled_to_scaled(&coupling, &scales))
            .or_else(|| without_scale(&scales).find_map(|i| Some((i, own_sigma(model, i)?))))
            .unwrap_or((first, 1.0));
        scales[state] = scale;
    }
    scales
}

/// A noisy sensor may see only faintly what an exact one sees well. The exact one resolves about what
/// the process noise or the priors put into it. Says whether any scale has changed.
fn limit_by_exact_sensors(model: &Model, sensing: &Matrix, scales: &mut [f64]) -> bool {
    let is_exact =
        |&i: &usize| model.r.distinct(model.steps()).any(|step| model.r.row(step, i)[i] == 0.0);
    let mut has_changed = false;
    for row in (0..sensing.nrows()).filter(is_exact).map(|i| sensing.row(i)) {
        let sum = |sigma: &dyn Fn(usize) -> f64| {
            row.iter().enumerate().map(|(i, h)| h * sigma(i)).sum::<f64>()
        };
        let sigmas = [sum(&|i| driven_sigma(model, i)), sum(&|i| model.finite_prior(i, i).sqrt())];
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

/// What the first step's process noise adds to a state.
fn driven_sigma(model: &Model, state: usize) -> f64 {
    let noise = |j: usize| model.g.row(0, state)[j].abs() * model.q.row(0, j)[j].sqrt();
    if model.is_last(0) { 0.0 } else { (0..model.sizes().2).map(noise).sum() }
}

fn own_sigma(model: &Model, state: usize) -> Option<f64> {
    let prior = model.p0.row(0, state)[state].sqrt();
    [driven_sigma(model, state), prior].into_iter().find(|sigma| sigma.is_normal())
}

fn seen_directly(model: &Model) -> Vec<f64> {
    let (n, m, _) = model.sizes();
    let mut strongest = vec![0.0_f64; n];
    let distinct = if model.h.varies() || model.r.varies() { model.steps() } else { 1 };
    for sensor in 0..m {
        for step in (0..model.steps()).filter(|&k| model.is_available(k, sensor)).take(distinct) {
            let weight = model.sensor_variance(step, sensor).sqrt().recip();
            if weight.is_finite() {
                let row = model.h.row(step, sensor);
                strongest.iter_mut().zip(row).for_each(|(s, h)| *s = s.max(h.abs() * weight));
            }
        }
    }
    strongest.into_iter().map(|s| if s.is_normal() { s.recip() } else { f64::INFINITY }).collect()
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
