//! The one guard on precision, for every call that follows a plan.
//!
//! - The start knows the rounding of what it adds to each figure. The guard makes of that an
//!   undetermined quantity in the first steps, and otherwise a warning.
//! - The ordinary filter only notes where terms have cancelled much. The guard then makes the plan
//!   again with the last digits of `F` and `H` changed, and warns if the figures differ.

use std::sync::{Mutex, OnceLock};

use super::figures::Figures;
use super::{FormalReader, Outputs, Quantities};
use crate::linalg::{row_squares, uniform};
use crate::model::Stepping;
use crate::plan::{Kept, Problem, Purpose, Rule, Segment, Standing};
use crate::precision::SIX_DIGITS;
use crate::threads::Threads;
use crate::{Cause, Error, Model, Monitor, Result, Stage, Warning};

/// Two sound plans agree to this share of a sigma, and need not do better.
const FINEST: f64 = 1e-12;

/// What becomes of the quantities that the data determine only faintly.
#[derive(Clone, Copy, PartialEq)]
enum Outlook {
    /// By the user's step.
    SettledAt(usize),
    EndsFaint,
    EndsSound,
}

pub(crate) struct Guard {
    pub problem: Problem,
    pub(super) outputs: Option<Outputs>,
    /// The spacing of the user's steps that are kept, and the plan's steps that each stage keeps.
    pub(super) every: usize,
    pub(super) stage_kept: [Kept; 4],
    kept: Kept,
    /// Up to where the start first settles, and up to the end.
    outlooks: [OnceLock<Result<Outlook>>; 2],
    first: Mutex<Option<Warning>>,
}

impl Guard {
    /// The model may be condensed. The rule and the outputs are as the user gave them.
    pub fn new(
        model: &Model,
        rule: &Rule,
        outputs: Option<&Outputs>,
        every: usize,
        monitor: &Monitor,
    ) -> Result<Self> {
        outputs.map(|own| own.check(model.sizes().0, model.original().steps())).transpose()?;
        let (stepping, mut outputs) = (model.stepping(), outputs.cloned());
        if let Some((outputs, stepping)) = outputs.as_mut().zip(stepping) {
            outputs.matrix = stepping.matrices(&outputs.matrix);
        }
        let kept = |is_due: fn(&Stepping, usize) -> bool| match stepping {
            Some(own) if own.merges || own.splits => Kept::those(own.len(), |index| {
                own.substeps[index].step.is_multiple_of(every) && is_due(own, index)
            }),
            _ => Kept::Every(every),
        };
        let (opening, closing) = (kept(Stepping::opens_step), kept(Stepping::closes_step));
        let matrix = outputs.as_ref().map(|outputs| &outputs.matrix);
        let problem = Problem::new(model, &rule.condensed(stepping), matrix, monitor)?;
        let (kept, (outlooks, first)) = (kept(|_, _| true), Default::default());
        let stage_kept = [opening, closing.clone(), kept.clone(), closing];
        Ok(Self { problem, outputs, every, stage_kept, kept, outlooks, first })
    }

    /// Keeps only what follows from the data up to each kept step and from none later: the
    /// prediction for the next of the plan's steps, and the filtered stage at the last.
    pub(super) fn keep_cut_offs(&mut self) {
        let (steps, closing) =
            (self.problem.model.steps(), &self.stage_kept[Stage::Filtered as usize]);
        let follows = |step: usize| step > 0 && closing.slot(step - 1).is_some();
        let (predicted, none) = (Kept::those(steps, follows), Kept::those(steps, |_| false));
        self.kept = Kept::those(steps, |step| follows(step) || step + 1 == steps);
        self.stage_kept =
            [predicted, Kept::those(steps, |step| step + 1 == steps), none.clone(), none];
    }

    fn twin(&self) -> Result<Self> {
        let Problem { model, rule, outputs, monitor, .. } = &self.problem;
        let mut problem = Problem::new(&model.dithered()?, rule, outputs.as_ref(), monitor)?;
        problem.adopt_scales(&self.problem);
        let (outputs, stage_kept, kept) =
            (self.outputs.clone(), self.stage_kept.clone(), self.kept.clone());
        let (outlooks, first) = Default::default();
        Ok(Self { problem, outputs, every: self.every, stage_kept, kept, outlooks, first })
    }

    /// The same plan, with other outputs at every step. Its steps must be the user's.
    pub(super) fn reporting(&self, outputs: &Outputs) -> Result<Self> {
        let Problem { model, rule, monitor, .. } = &self.problem;
        let mut guard = Self::new(model, &Rule::Kalman, Some(outputs), 1, monitor)?;
        guard.problem.rule = rule.clone();
        guard.problem.adopt_scales(&self.problem);
        Ok(guard)
    }

    /// The steps at which some stage is kept.
    pub fn kept(&self) -> &Kept {
        &self.kept
    }

    /// Says whether a quantity of this standing is to be reported as undetermined. `step` is the
    /// user's.
    pub fn judge(&self, standing: Standing, stage: Stage, name: &str, step: usize) -> Result<bool> {
        let cause = match standing {
            Standing::Sound => return Ok(false),
            Standing::Undetermined => return Ok(true),
            Standing::Faint if stage != Stage::Smoothed && !self.faintness_lasts(step)? => {
                return Ok(true);
            }
            Standing::Faint => Cause::FaintlyDetermined,
            Standing::Swamped => Cause::VastUncertainty,
        };
        let mut first = self.first.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        // Threads come here in any order.
        if first.as_ref().is_none_or(|first| (step, name) < (first.step, &first.name)) {
            *first = Some(Warning::new(cause, name, step));
        }
        Ok(false)
    }

    /// Whether what is faint at this step does not pass, and some quantity is still so at the last.
    fn faintness_lasts(&self, step: usize) -> Result<bool> {
        let look =
            |which: usize| self.outlooks[which].get_or_init(|| self.look_ahead(which == 0)).clone();
        let outlook = match look(0)? {
            Outlook::SettledAt(settled) if settled < step => look(1)?,
            outlook => outlook,
        };
        Ok(outlook == Outlook::EndsFaint)
    }

    pub fn has_found_lasting_faintness(&self) -> bool {
        self.outlooks.iter().any(|own| own.get() == Some(&Ok(Outlook::EndsFaint)))
    }

    /// After the plan has been followed. If it is suspect, `compare` gets the guard of a twin, and
    /// returns the first figure that differs there. Some figures must be right to a sigma that is
    /// smaller than the formal one by `magnification`.
    pub fn conclude(
        &self,
        magnification: f64,
        compare: impl FnOnce(&Self) -> Result<Option<Warning>>,
    ) -> Result<Vec<Warning>> {
        let first = self.first.lock().unwrap_or_else(|poisoned| poisoned.into_inner()).clone();
        if first.is_some() || !self.problem.cancellation().is_suspect(magnification) {
            return Ok(first.into_iter().collect());
        }
        match compare(&self.twin()?) {
            Ok(warning) => Ok(warning.into_iter().collect()),
            Err(
                Error::Overflow { state, step, .. }
                | Error::LostPrecision { state, step }
                | Error::LostOutput { output: state, step },
            ) => Ok(vec![Warning::new(Cause::VastUncertainty, &state, step)]),
            Err(error) => Err(error),
        }
    }

    /// The same, comparing the formal covariances of these stages.
    pub fn warnings(&self, smooth: bool, magnification: f64) -> Result<Vec<Warning>> {
        self.conclude(magnification, |twin| {
            let (ours, theirs) = (Figures::new(self, smooth)?, Figures::new(twin, smooth)?);
            Ok(ours.first_difference(&theirs, (SIX_DIGITS / magnification).max(FINEST)))
        })
    }

    /// Makes the plan again. The start may outlast its doubts by far, as for a bias that is not yet
    /// measured, so the first look `stops_early`.
    fn look_ahead(&self, stops_early: bool) -> Result<Outlook> {
        let (model, mut outlook, mut was_unsettled) =
            (&self.problem.model, Outlook::EndsSound, false);
        let stage_quantities = Quantities::all(self, false);
        let mut look = |segment: &Segment| {
            let Segment::Filter(segment) = segment else { return Ok(()) };
            for plan in segment.steps() {
                let is_settled = plan.start.is_none_or(|start| start.is_settled);
                let has_ended = plan.start.is_none() && model.restarts.is_empty();
                was_unsettled |= !is_settled;
                if !model.is_last(plan.step)
                    && (has_ended || stops_early && was_unsettled && is_settled)
                {
                    outlook = Outlook::SettledAt(model.original_step(plan.step));
                    return Err(Error::Cancelled);
                }
                let Some(stages) = plan.stages.filter(|_| model.is_last(plan.step)) else {
                    continue;
                };
                for (stage, formal) in
                    [(Stage::Filtered, stages.filtered), (Stage::Innovations, stages.innovations)]
                {
                    let (quantities, Some(loadings)) =
                        (&stage_quantities[stage as usize], formal.start)
                    else {
                        continue;
                    };
                    let (mut reader, mut variances) =
                        (FormalReader::new(quantities), vec![0.0; quantities.len()]);
                    row_squares(
                        &mut variances,
                        reader.root(quantities, plan.step, formal)?,
                        uniform(1.0),
                    );
                    let mut standings = variances
                        .iter()
                        .enumerate()
                        .map(|(i, variance)| loadings.standing(i, variance.sqrt()));
                    if standings.any(|standing| standing == Standing::Faint) {
                        outlook = Outlook::EndsFaint;
                    }
                }
            }
            Ok(())
        };
        let work = (Purpose::Estimates, false, &Kept::Every((model.steps() - 1).max(1)));
        match Threads::run(1, |threads| self.problem.follow(work, threads, &mut look)) {
            Err(Error::Cancelled) if matches!(outlook, Outlook::SettledAt(_)) => Ok(outlook),
            outcome => outcome.map(|()| outlook),
        }
    }
}
