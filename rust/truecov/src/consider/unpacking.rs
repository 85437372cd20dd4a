//! The innovations of a condensed model, back in the rows of the user's sensors.

use super::AnalysisStage;
use crate::linalg::Stack;
use crate::model::{Role, Stepping};
use crate::stages::Quantities;
use crate::{Keep, Result};

/// The positions in the result of the substeps of each step.
fn by_step<'a>(
    stage: &AnalysisStage,
    quantities: &'a Quantities,
    stepping: &'a Stepping,
) -> Vec<Vec<usize>> {
    let step = |slot: &usize| stepping.substeps[quantities.kept().step(*slot)].step;
    let slots: Vec<usize> = (0..stage.nees.len()).collect();
    slots.chunk_by(|a, b| step(a) == step(b)).map(<[usize]>::to_vec).collect()
}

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
    let Some(stepping) = quantities.stepping() else { return Ok(stage) };
    let rows = |packed: &Stack| quantities.unpack(packed, false);
    let covariances = |packed: &Stack| quantities.unpack(packed, keep == Keep::Full);
    let nees = match stepping.splits {
        true => by_step(&stage, quantities, stepping)
            .iter()
            .map(|own| joint_nees(&stage, own))
            .collect(),
        false => stage.nees,
    };
    Ok(AnalysisStage {
        formal_cov: covariances(&stage.formal_cov)?,
        true_cov: covariances(&stage.true_cov)?,
        bias: rows(&stage.bias)?,
        nees,
        freedom: Vec::new(),
        budget: stage.budget.iter().map(rows).collect::<Result<_>>()?,
        sensitivity: stage.sensitivity.as_ref().map(rows).transpose()?,
    })
}

/// From a whole step, or from the probes and then the parts of a split one.
fn joint_nees(stage: &AnalysisStage, slots: &[usize]) -> f64 {
    let (probes, parts) = slots.split_at(slots.len() / 2);
    if probes.is_empty() {
        return stage.nees[parts[0]];
    }
    let determined = probes.iter().take_while(|&&slot| stage.formal_sigma(slot, 0).is_finite());
    let parts = &parts[..determined.count()];
    let weighted = |&slot: &usize| match stage.nees[slot] {
        f64::INFINITY => f64::INFINITY,
        nees => nees * stage.freedom[slot],
    };
    let (sum, freedom): (f64, f64) =
        (parts.iter().map(weighted).sum(), parts.iter().map(|&slot| stage.freedom[slot]).sum());
    match (parts.len(), sum, freedom) {
        (0, ..) => f64::NAN,
        (_, 0.0, 0.0) => 1.0,
        _ => sum / freedom,
    }
}
