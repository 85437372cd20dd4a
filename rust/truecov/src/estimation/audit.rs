//! Holds a named algorithm's result against the plan's.
//!
//! Each classical algorithm has models on which it loses its digits, and few can tell by themselves.

use super::result::EstimateStage;
use crate::precision::SIX_DIGITS;

/// An error below this share of the largest that its state has had so far is rounding.
const ROUNDING: f64 = 1e-12;

/// The first step at which the two differ by more than a millionth of a sigma. `predicted` is the
/// plan's first stage, and `scales` are the states' natural scales.
pub(super) fn first_difference(
    found: &EstimateStage,
    expected: &EstimateStage,
    predicted: &EstimateStage,
    scales: &[f64],
) -> Option<usize> {
    let (steps, n, _) = expected.cov.shape();
    let (mut widest, mut farthest) = (vec![0.0_f64; n], vec![0.0_f64; n]);
    let finite = |value: f64| if value.is_finite() { value.abs() } else { 0.0 };
    (0..steps).find(|&step| {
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
        let agree = |a: f64, b: f64, slack: f64| {
            if b.is_finite() { (a - b).abs() <= slack } else { a.total_cmp(&b).is_eq() }
        };
        !(0..n).all(|i| {
            let slack = share * sigma(i) + floor(i) + 10.0 * ROUNDING * farthest[i];
            let slack_of =
                |j| SIX_DIGITS * sigma(i) * sigma(j) + floor(i) * sigma(j) + floor(j) * sigma(i);
            agree(found.mean.entries(step)[i], mean[i], slack)
                && (0..n).all(|j| agree(found.cov.at(step)[(i, j)], cov[(i, j)], slack_of(j)))
        })
    })
}
