//! The innovations of a condensed model, back in the rows of the user's sensors.

use super::AnalysisStage;
use crate::linalg::Stack;
use crate::model::Role;
use crate::stages::Quantities;
use crate::{Keep, Result};

/// The normalized error of a split step is summed over its parts, in which the innovations are
/// independent. An undetermined one does not count, and so must come after those that do. Returns
/// all undetermined steps and sensors if some do not.
pub(super) fn misplaced_sensors(
    stage: &AnalysisStage,
    quantities: &Quantities,
) -> Vec<(usize, usize)> {
    let Some(stepping) = quantities.stepping().filter(|stepping| stepping.splits) else {
        return Vec::new();
    };
    let (mut late, mut is_misplaced) = (Vec::<(usize, usize)>::new(), false);
    for slot in 0..stage.nees.len() {
        let index = quantities.kept().step(slot);
        let (substep, sensors) = (&stepping.substeps[index], stepping.sensors(index));
        let before = late.len();
        if substep.role == Role::Probe {
            let undetermined =
                (0..sensors.len()).filter(|&row| stage.formal_sigma(slot, row).is_infinite());
            late.extend(undetermined.map(|row| (substep.step, sensors[row])));
            let has_determined = late.len() - before < sensors.len();
            is_misplaced |=
                has_determined && late.last().is_some_and(|last| last.0 == substep.step);
        }
    }
    late.sort_unstable();
    if is_misplaced { late } else { Vec::new() }
}

pub(super) fn unpack(
    stage: AnalysisStage,
    quantities: &Quantities,
    keep: Keep,
) -> Result<AnalysisStage> {
    if quantities.stepping().is_none() {
        return Ok(stage);
    }
    let rows = |packed: &Stack| quantities.unpack(packed, false);
    let covariances = |packed: &Stack| quantities.unpack(packed, keep == Keep::Full);
    let is_determined = |slot: usize| stage.formal_sigma(slot, 0).is_finite();
    let nees = quantities.unpack_nees(&stage.nees, &stage.freedom, is_determined);
    Ok(AnalysisStage {
        formal_cov: covariances(&stage.formal_cov)?,
        true_cov: covariances(&stage.true_cov)?,
        bias: rows(&stage.bias)?,
        formal_mean: None,
        nees,
        freedom: Vec::new(),
        budget: stage.budget.iter().map(rows).collect::<Result<_>>()?,
        sensitivity: stage.sensitivity.as_ref().map(rows).transpose()?,
    })
}
