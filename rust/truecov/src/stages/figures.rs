//! A digest of a plan's formal covariances, to hold against those of its twin.

use super::{FormalReader, Guard, Quantities, each_formal};
use crate::linalg::{Matrix, Stack, ViewMut, add_mul, dot};
use crate::plan::{FormalCovariance, Kept, Purpose, Segment};
use crate::precision::{NEGLIGIBLE, SIX_DIGITS, agree};
use crate::threads::Threads;
use crate::{Cause, Result, Stage, Warning};

/// For each stage, step and quantity: its sigma, a sum of its covariances with all the others, each
/// over the other's sigma, and its rounding scale.
pub(super) struct Figures<'a> {
    stages: Vec<(Quantities<'a>, FormalReader, Stack)>,
    rounding_scales: Stack,
}

impl<'a> Figures<'a> {
    pub fn new(guard: &'a Guard, smooth: bool, kept: Kept) -> Result<Self> {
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

    /// By more than this share of a sigma.
    pub fn first_difference(&self, other: &Self, share: f64, kept: Kept) -> Option<Warning> {
        (0..self.rounding_scales.shape().0).find_map(|slot| {
            self.stages.iter().zip(&other.stages).find_map(
                |((quantities, _, ours), (_, _, theirs))| {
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
                    let name = &quantities.names[(0..quantities.len()).find(differs)?];
                    Some(Warning::new(Cause::VastUncertainty, name, slot * kept.every))
                },
            )
        })
    }
}
