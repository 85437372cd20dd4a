//! Holds an analysis against one on the plan of the guard's twin.

use super::{Analysis, AnalysisStage};
use crate::linalg::Stack;
use crate::precision::{SIX_DIGITS, agree, covariance_unit, yardstick};
use crate::stages::Quantities;
use crate::{Cause, Result, Warning};

pub(super) fn first_difference(
    pair: [&Analysis; 2],
    stage_quantities: &[Quantities],
) -> Result<Option<Warning>> {
    let [ours, theirs] = pair.map(|own| {
        [&own.predicted, &own.filtered, &own.innovations].into_iter().chain(&own.smoothed)
    });
    let mut found = Vec::new();
    for ((ours, theirs), quantities) in ours.zip(theirs).zip(stage_quantities) {
        let mut scales = vec![0.0; quantities.len()];
        for slot in 0..ours.nees.len() {
            let step = quantities.kept().step(slot);
            quantities.scales(step, &mut scales)?;
            let differs = |&i: &usize| differs([ours, theirs], slot, i, quantities, &scales);
            if let Some(element) = (0..scales.len()).find(differs) {
                found.push(quantities.warning(Cause::VastUncertainty, step, element));
                break;
            }
        }
    }
    Ok(found.into_iter().min_by_key(|warning| warning.step))
}

fn differs(
    pair: [&AnalysisStage; 2],
    slot: usize,
    i: usize,
    quantities: &Quantities,
    scales: &[f64],
) -> bool {
    let is_determined = |i: usize| pair.map(|own| own.formal_sigma(slot, i).is_finite());
    if is_determined(i) != [true; 2] {
        // The start has its own account of what it leaves undetermined.
        return is_determined(i) != [false; 2] && quantities.guard.problem.start_columns == 0;
    }
    let formal = |i: usize| pair[0].formal_sigma(slot, i).max(pair[1].formal_sigma(slot, i));
    let actual = |i: usize| yardstick(pair[0].rms(slot, i), formal(i), scales[i]);
    let covariances_agree = |of: fn(&AnalysisStage) -> &Stack, sigma: &dyn Fn(usize) -> f64| {
        let columns = of(pair[0]).shape().2;
        (0..columns).all(|column| {
            let j = if columns == 1 { i } else { column };
            let unit = covariance_unit(sigma(j), scales[j]);
            let entries = pair.map(|own| of(own).at(slot)[(i, column)] / unit);
            is_determined(j) != [true; 2] || agree(entries, SIX_DIGITS, sigma(i), scales[i])
        })
    };
    !(agree(pair.map(|own| own.bias.at(slot)[i]), SIX_DIGITS, actual(i), scales[i])
        && covariances_agree(|own| &own.formal_cov, &formal)
        && covariances_agree(|own| &own.true_cov, &actual))
}
