//! Holds a named algorithm's result against the plan's, and the plan's against its twin's.
//!
//! Each classical algorithm has models on which it loses its digits, and few can tell by themselves.

use super::result::EstimateStage;
use crate::linalg::View;
use crate::plan::Problem;
use crate::precision::{NEGLIGIBLE, SIX_DIGITS, agree, covariance_unit};
use crate::{Cause, Warning};

/// An error below this share of the largest that its state has had so far is rounding.
const ROUNDING: f64 = 1e-12;

/// The first step and state at which the two differ by more than a millionth of a sigma. `predicted` is the
/// plan's first stage, and `scales` are the states' natural scales. If it `may_lag`, `found` may leave
/// a state undetermined that is not.
pub(super) fn first_difference(
    found: &EstimateStage,
    expected: &EstimateStage,
    predicted: &EstimateStage,
    scales: &[f64],
    may_lag: bool,
) -> Option<(usize, usize)> {
    let (steps, n, _) = expected.cov.shape();
    let (mut widest, mut farthest) = (vec![0.0_f64; n], vec![0.0_f64; n]);
    let finite = |value: f64| if value.is_finite() { value.abs() } else { 0.0 };
    (0..steps).find_map(|step| {
        let (mean, cov) = (expected.mean.entries(step), expected.cov.at(step));
        for i in 0..n {
            widest[i] = widest[i].max(finite(predicted.cov.at(step)[(i, i)]).sqrt());
            farthest[i] =
                farthest[i].max(finite(predicted.mean.entries(step)[i])).max(finite(mean[i]));
        }
        // The rounding of a vast prior is excused only where it stands for a sigma of zero.
        let floor = |i: usize| {
            let zero = (ROUNDING * widest[i]).min(SIX_DIGITS * scales[i]);
            let is_zero = cov[(i, i)].sqrt() <= zero;
            (if is_zero { zero } else { ROUNDING * widest[i].min(scales[i]) })
                + f64::MIN_POSITIVE.sqrt()
        };
        let sigma = |i: usize| cov[(i, i)].sqrt() + floor(i);
        // The gains pass the rounding of a large estimate on to the others, sigma for sigma.
        let in_sigmas = (0..n).map(|i| finite(mean[i]) / sigma(i)).fold(0.0, f64::max);
        let share = (8.0 * f64::EPSILON * in_sigmas).clamp(SIX_DIGITS, 1e-3);
        // Both mark an undetermined state alike.
        let is_near = |a: f64, b: f64, slack: f64| {
            let is_lagging = may_lag && !a.is_finite();
            if b.is_finite() {
                is_lagging || (a - b).abs() <= slack
            } else {
                a.total_cmp(&b).is_eq()
            }
        };
        let is_right = |i: usize| {
            let slack = share * sigma(i) + floor(i) + 10.0 * ROUNDING * farthest[i];
            let slack_of =
                |j| SIX_DIGITS * sigma(i) * sigma(j) + floor(i) * sigma(j) + floor(j) * sigma(i);
            is_near(found.mean.entries(step)[i], mean[i], slack)
                && (0..n).all(|j| is_near(found.cov.at(step)[(i, j)], cov[(i, j)], slack_of(j)))
        };
        (0..n).find(|&i| !is_right(i)).map(|state| (step, state))
    })
}

/// The first state in which two pairs of means and a covariance differ by a millionth of a sigma.
/// The means have a column for each run.
pub(super) fn differing_state(pair: [(View, View); 2], scales: &[f64]) -> Option<usize> {
    let sigma = |i: usize| pair[0].1[(i, i)].max(pair[1].1[(i, i)]).sqrt();
    let determined = || (0..scales.len()).filter(|&i| sigma(i).is_finite());
    determined().find(|&i| {
        let is_near = |figures| agree(figures, SIX_DIGITS, sigma(i), scales[i]);
        let covariances =
            |j: usize| pair.map(|(_, cov)| cov[(i, j)] / covariance_unit(sigma(j), scales[j]));
        // The rounding of a large estimate has a warning of its own, and that of an exact one adds up.
        let share = if sigma(i) > NEGLIGIBLE * scales[i] { 64.0 * f64::EPSILON } else { 1e-9 };
        let gap = |(a, b): (&f64, &f64)| [((a - b).abs() - share * a.abs()).max(0.0), 0.0];
        let means = [pair[0].0.row(i), pair[1].0.row(i)];
        !means[0].iter().zip(&means[1]).map(gap).chain(determined().map(covariances)).all(is_near)
    })
}

/// Where a stage that begins at the step `first` differs from the same on the plan's twin.
pub(super) fn against_twin(
    pair: [&EstimateStage; 2],
    problem: &Problem,
    first: usize,
) -> Option<Warning> {
    (0..pair[0].mean.shape().0).find_map(|index| {
        let moments = pair.map(|stage| (stage.mean.at(index), stage.cov.at(index)));
        let state = differing_state(moments, &problem.scales)?;
        let step = problem.model.original_step(first + index);
        Some(Warning::new(Cause::VastUncertainty, &problem.model.states()[state], step))
    })
}
