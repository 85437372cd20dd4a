//! A digest of a plan's formal covariances, to hold against those of its twin.

use super::{FormalReader, Guard, Quantities, each_formal};
use crate::linalg::{Matrix, Stack, ViewMut, add_mul, dot};
use crate::plan::{FormalCovariance, Purpose, Segment};
use crate::precision::{NEGLIGIBLE, SIX_DIGITS, agree};
use crate::threads::Threads;
use crate::{Cause, Result, Stage, Warning};

/// For each stage, step and quantity: its sigma, a sum of its covariances with all the others, each
/// over the other's sigma, and its rounding scale.
pub(super) struct Figures<'a> {
    stages: Vec<(Quantities<'a>, FormalReader, Stack)>,
}

impl<'a> Figures<'a> {
    pub fn new(guard: &'a Guard, smooth: bool) -> Result<Self> {
        let stage_quantities = Quantities::all(guard, smooth);
        let kept = guard.kept();
        let stage = |quantities: Quantities<'a>| {
            Ok((
                quantities,
                FormalReader::new(&quantities),
                Stack::zeros(quantities.kept_steps(), quantities.len(), 3)?,
            ))
        };
        let mut figures =
            Self { stages: stage_quantities.into_iter().map(stage).collect::<Result<_>>()? };
        let follow = |segment: &Segment| {
            each_formal(segment, |stage, step, formal, scales| {
                figures.note(stage, step, formal, scales)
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
        step: usize,
        formal: FormalCovariance,
        of_states: &[f64],
    ) -> Result<()> {
        let (quantities, reader, figures) = &mut self.stages[stage as usize];
        let (Some(slot), size) = (quantities.kept().slot(step), quantities.len()) else {
            return Ok(());
        };
        let (sigmas, rest) = figures.entries_mut(slot).split_at_mut(size);
        let (sums, scales) = rest.split_at_mut(size);
        let root = reader.read(quantities, step, formal, sigmas)?;
        sigmas.iter_mut().for_each(|variance| *variance = variance.sqrt());

        quantities.uncancelled(step, of_states, scales)?;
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

    /// By more than this share of a sigma.
    pub fn first_difference(&self, other: &Self, share: f64) -> Option<Warning> {
        let of_stage =
            |((quantities, _, ours), (_, _, theirs)): (&(Quantities, _, Stack), &(_, _, Stack))| {
                (0..quantities.kept_steps()).find_map(|slot| {
                    let (ours, theirs) = (ours.at(slot), theirs.at(slot));
                    let differs = |&i: &usize| match (ours[(i, 0)], theirs[(i, 0)]) {
                        (a, b) if a.is_finite() && b.is_finite() => !(0..2).all(|j| {
                            agree([ours[(i, j)], theirs[(i, j)]], share, a.max(b), ours[(i, 2)])
                        }),
                        // The start has its own account of what it leaves undetermined.
                        (a, b) => {
                            a.is_finite() != b.is_finite()
                                && quantities.guard.problem.start_columns == 0
                        }
                    };
                    let element = (0..quantities.len()).find(differs)?;
                    Some(quantities.warning(
                        Cause::VastUncertainty,
                        quantities.kept().step(slot),
                        element,
                    ))
                })
            };
        self.stages
            .iter()
            .zip(&other.stages)
            .filter_map(of_stage)
            .min_by_key(|warning| warning.step)
    }
}
