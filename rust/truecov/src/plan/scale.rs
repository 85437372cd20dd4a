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

fn own_sigma(model: &Model, state: usize) -> Option<f64> {
    let noise = |j: usize| model.g.row(0, state)[j].abs() * model.q.row(0, j)[j].sqrt();
    let driven = if model.is_last(0) { 0.0 } else { (0..model.sizes().2).map(noise).sum() };
    let prior = model.p0.row(0, state)[state].sqrt();
    [driven, prior].into_iter().find(|sigma| sigma.is_normal())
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
