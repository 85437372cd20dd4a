//! The one guard on precision, for every call that follows a plan.
//!
//! - The start knows the rounding of what it adds to each figure. The guard makes of that an
//!   undetermined quantity in the first steps, and otherwise a warning.
//! - The ordinary filter only notes where terms have cancelled much. The guard then makes the plan
//!   again with the last digits of `F` and `H` changed, and warns if the figures differ.

use std::sync::{Mutex, OnceLock};

use super::{FormalReader, Outputs, Quantities, each_formal};
use crate::linalg::{Matrix, Stack, ViewMut, add_mul, dot, row_squares, uniform};
use crate::plan::{FormalCovariance, Kept, Problem, Purpose, Rule, Segment, Standing};
use crate::precision::{NEGLIGIBLE, SIX_DIGITS, agree};
use crate::threads::Threads;
use crate::{Cause, Error, Model, Monitor, Result, Stage, Warning};

pub(crate) struct Guard {
    pub problem: Problem,
    pub(super) outputs: Option<Outputs>,
    faintness_lasts: OnceLock<Result<bool>>,
    first: Mutex<Option<Warning>>,
}

impl Guard {
    pub fn new(
        model: &Model,
        rule: &Rule,
        outputs: Option<&Outputs>,
        monitor: &Monitor,
    ) -> Result<Self> {
        outputs.map(|outputs| outputs.check_against(model)).transpose()?;
        Ok(Self {
            problem: Problem::new(model, rule, outputs.map(|outputs| &outputs.matrix), monitor),
            outputs: outputs.cloned(),
            faintness_lasts: OnceLock::new(),
            first: Mutex::new(None),
        })
    }

    /// Says whether a quantity of this standing is to be reported as undetermined.
    pub fn judge(&self, standing: Standing, stage: Stage, name: &str, step: usize) -> Result<bool> {
        let cause = match standing {
            Standing::Sound => return Ok(false),
            Standing::Undetermined => return Ok(true),
            Standing::Faint if stage != Stage::Smoothed && !self.faintness_lasts()? => {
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

    /// Whether some quantity is still only faintly determined at the last step.
    fn faintness_lasts(&self) -> Result<bool> {
        self.faintness_lasts.get_or_init(|| self.look_at_last_step()).clone()
    }

    pub fn has_found_lasting_faintness(&self) -> bool {
        self.faintness_lasts.get() == Some(&Ok(true))
    }

    /// After the plan has been followed for these stages and steps.
    pub fn warnings(&self, smooth: bool, kept: Kept) -> Result<Vec<Warning>> {
        let first = self.first.lock().unwrap_or_else(|poisoned| poisoned.into_inner()).clone();
        if first.is_some() || !self.problem.is_suspect() {
            return Ok(first.into_iter().collect());
        }
        let Problem { model, rule, monitor, .. } = &self.problem;
        let twin = Self::new(&model.dithered()?, rule, self.outputs.as_ref(), monitor)?;
        let (ours, theirs) = (Figures::new(self, smooth, kept)?, Figures::new(&twin, smooth, kept));
        let warning = match theirs {
            Ok(theirs) => ours.first_difference(&theirs, kept),
            Err(Error::Overflow { state, step, .. }) => {
                Some(Warning::new(Cause::VastUncertainty, &state, step))
            }
            Err(error) => return Err(error),
        };
        Ok(warning.into_iter().collect())
    }

    fn look_at_last_step(&self) -> Result<bool> {
        let (model, mut is_faint, mut has_ended) = (&self.problem.model, false, false);
        let stage_quantities = Quantities::all(self, false);
        let mut look = |segment: &Segment| {
            let Segment::Filter(segment) = segment else { return Ok(()) };
            for plan in segment.steps() {
                has_ended = plan.start.is_none();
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
                        reader.root(quantities, plan.step, formal),
                        uniform(1.0),
                    );
                    let mut standings = variances
                        .iter()
                        .enumerate()
                        .map(|(i, variance)| loadings.standing(i, variance.sqrt()));
                    is_faint |= standings.any(|standing| standing == Standing::Faint);
                }
            }
            // Nothing is faint once the start has ended.
            if has_ended { Err(Error::Cancelled) } else { Ok(()) }
        };
        let work = (Purpose::Estimates, false, Kept { every: (model.steps() - 1).max(1) });
        match Threads::run(1, |threads| self.problem.follow(work, threads, &mut look)) {
            Err(Error::Cancelled) if has_ended => Ok(false),
            outcome => outcome.map(|()| is_faint),
        }
    }
}

/// For each stage, step and quantity: its sigma, a sum of its covariances with all the others, each
/// over the other's sigma, and its rounding scale.
struct Figures<'a> {
    stages: Vec<(Quantities<'a>, FormalReader, Stack)>,
    rounding_scales: Stack,
}

impl<'a> Figures<'a> {
    fn new(guard: &'a Guard, smooth: bool, kept: Kept) -> Result<Self> {
        let (model, stage_quantities) = (&guard.problem.model, Quantities::all(guard, smooth));
        let slots = kept.below(model.steps());
        let stage = |quantities: Quantities<'a>| {
            Ok((
                quantities,
                FormalReader::new(&quantities),
                Stack::zeros(slots, quantities.len(), 3)?,
            ))
        };
        let mut figures = Self {
            stages: stage_quantities.into_iter().map(stage).collect::<Result<_>>()?,
            rounding_scales: Stack::zeros(slots, model.sizes().0, 1)?,
        };
        let follow = |segment: &Segment| {
            if let Segment::Filter(segment) = segment {
                for plan in segment.steps().filter(|plan| plan.stages.is_some()) {
                    figures
                        .rounding_scales
                        .at_mut(kept.below(plan.step))
                        .copy_from(&plan.matrices.rounding_scales);
                }
            }
            each_formal(segment, |stage, step, formal| {
                figures.note(stage, (step, kept.below(step)), formal)
            })
        };
        Threads::run(1, |threads| {
            guard.problem.follow((Purpose::Estimates, smooth, kept), threads, follow)
        })?;
        Ok(figures)
    }

    fn note(
        &mut self,
        stage: Stage,
        (step, slot): (usize, usize),
        formal: FormalCovariance,
    ) -> Result<()> {
        let (quantities, reader, figures) = &mut self.stages[stage as usize];
        let size = quantities.len();
        let (sigmas, rest) = figures.entries_mut(slot).split_at_mut(size);
        let (sums, scales) = rest.split_at_mut(size);
        let root = reader.read(quantities, step, formal, sigmas)?;
        sigmas.iter_mut().for_each(|variance| *variance = variance.sqrt());
        quantities.uncancelled(step, self.rounding_scales.entries(slot), scales);
        // Signs that alternate irregularly, so that changes seldom cancel.
        let weight = |i: usize| {
            let floor = NEGLIGIBLE / SIX_DIGITS * scales[i] + f64::MIN_POSITIVE;
            let weight = (2.4 * i as f64).cos() / (sigmas[i] + 1e3 * floor) / (size as f64).sqrt();
            if sigmas[i].is_finite() { weight } else { 0.0 }
        };
        let weights: Vec<f64> = (0..size).map(weight).collect();
        let mixed =
            Matrix::from_fn(root.ncols(), 1, |j, _| dot(root.column(j).as_slice(), &weights));
        add_mul(ViewMut::from_slice(sums, size, 1), root, &mixed);
        Ok(())
    }

    fn first_difference(&self, other: &Self, kept: Kept) -> Option<Warning> {
        (0..self.rounding_scales.shape().0).find_map(|slot| {
            self.stages.iter().zip(&other.stages).find_map(
                |((quantities, _, ours), (_, _, theirs))| {
                    let (ours, theirs) = (ours.at(slot), theirs.at(slot));
                    let differs = |&i: &usize| match (ours[(i, 0)], theirs[(i, 0)]) {
                        (a, b) if a.is_finite() && b.is_finite() => !(0..2)
                            .all(|j| agree([ours[(i, j)], theirs[(i, j)]], a.max(b), ours[(i, 2)])),
                        // The start has its own account of what it leaves undetermined.
                        (a, b) => {
                            a.is_finite() != b.is_finite()
                                && quantities.guard.problem.start_columns == 0
                        }
                    };
                    let name = &quantities.names[(0..quantities.len()).find(differs)?];
                    Some(Warning::new(Cause::VastUncertainty, name, slot * kept.every))
                },
            )
        })
    }
}
