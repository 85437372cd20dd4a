//! A natural size for each state, so that pivots can be compared across units.
//!
//! It is the change in the state that moves some measurement by one sigma, directly or through
//! `F`. It scales with the state's unit, and it does not follow a vast prior or a decaying
//! variance. Only its order of magnitude matters.

use crate::Model;
use crate::linalg::Matrix;

/// A path through `F` replaces a known size only if it is this much stronger. Loops in `F` would
/// otherwise shrink the sizes without end.
const MUCH_STRONGER: f64 = 1e3;

pub(super) fn state_scales(model: &Model) -> Vec<f64> {
    let n = model.sizes().0;
    let coupling = model.f.envelope(model.steps() - 1);
    let mut scales = seen_directly(model);
    spread_upstream(&coupling, &mut scales);
    // What no noisy sensor sees takes its size from its own randomness, or from its neighbours.
    let noise_sigmas = model.q.envelope(model.steps() - 1).diagonal().map(f64::sqrt);
    let driven = model.g.envelope(model.steps() - 1) * noise_sigmas;
    for (i, scale) in scales.iter_mut().enumerate().filter(|(_, scale)| scale.is_infinite()) {
        let prior = model.p0.row(0, i)[i].sqrt();
        *scale = [driven[i], prior].into_iter().find(|size| size.is_normal()).unwrap_or(*scale);
    }
    while let Some(unset) = scales.iter().position(|scale| scale.is_infinite()) {
        let from_neighbour = |(i, j): (usize, usize)| {
            let sizes = [scales[j] * coupling[(i, j)], scales[j] / coupling[(j, i)]];
            let size = sizes.into_iter().find(|size| size.is_normal());
            size.filter(|_| scales[i].is_infinite()).map(|size| (i, size))
        };
        let found = (0..n).flat_map(|i| (0..n).map(move |j| (i, j))).find_map(from_neighbour);
        let (i, size) = found.unwrap_or((unset, 1.0));
        scales[i] = size;
    }
    scales
}

fn seen_directly(model: &Model) -> Vec<f64> {
    let (n, m, _) = model.sizes();
    let mut strongest = vec![0.0_f64; n];
    let distinct = if model.h.varies() || model.r.varies() { model.steps() } else { 1 };
    for sensor in 0..m {
        for step in (0..model.steps()).filter(|&k| model.is_available(k, sensor)).take(distinct) {
            let weight = model.r.row(step, sensor)[sensor].sqrt().recip();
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
            let size = through.fold(f64::INFINITY, f64::min);
            if size.is_normal() && size * MUCH_STRONGER < scales[j] {
                (scales[j], changed) = (size, true);
            }
        }
        if !changed {
            break;
        }
    }
}
