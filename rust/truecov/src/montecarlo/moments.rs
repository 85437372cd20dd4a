//! Sums of errors and of their products, over trials.
//!
//! With a leading 1, the sums are the lower triangle of one Gram matrix per stage and step. If only
//! variances are kept, they are the count, and then each error's sum and sum of squares. The
//! whitened errors are summed in the second way.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::gram::{add_squares, add_triangle, triangle};
use super::paths::Paths;
use super::pilot::PilotRun;
use super::program::Observer;
use super::tile::{LANES, Row, new_tile};
use crate::linalg::{InstructionSet, ViewMut, consecutive};
use crate::stages::Quantities;
use crate::{Keep, Result};

/// Where the sums of each stage and step lie.
pub(super) struct Slots {
    keep: Keep,
    /// For each track: its errors, and its whitened errors.
    stages: Vec<[Range<usize>; 2]>,
    pub per_step: usize,
    most_errors: usize,
}

impl Slots {
    pub fn new(stage_quantities: &[Quantities], keep: Keep) -> Self {
        let mut next = consecutive(0);
        let take = |quantities: &Quantities| {
            let size = if quantities.kept_steps() > 0 { quantities.len() } else { 0 };
            let of_errors = if keep == Keep::Full { triangle(1 + size) } else { 1 + 2 * size };
            [of_errors, 1 + 2 * size].map(&mut next)
        };
        let stages = stage_quantities.iter().map(take).collect();
        let most_errors = stage_quantities.iter().map(Quantities::len).max().unwrap_or(0);
        Self { keep, stages, per_step: next(0).end, most_errors }
    }

    pub fn range(&self, track: usize, slot: usize, is_whitened: bool) -> Range<usize> {
        let (start, within) = (slot * self.per_step, &self.stages[track][usize::from(is_whitened)]);
        start + within.start..start + within.end
    }

    /// The mean square of each whitened error.
    pub fn squares(sums: &[f64]) -> impl Iterator<Item = f64> {
        sums.iter().skip(2).step_by(2).map(|sum| sum / sums[0])
    }

    /// Moves `mean` from the centre to the sample mean, and writes the sample covariance with the
    /// number of trials as its divisor.
    pub fn moments(&self, sums: &[f64], mean: &mut [f64], covariance: &mut ViewMut) {
        let is_full = self.keep == Keep::Full;
        let row = |i: usize| &sums[if is_full { triangle(1 + i) } else { 1 + 2 * i }..];
        let shift = |i: usize| row(i)[0] / sums[0];
        for (i, mean) in mean.iter_mut().enumerate() {
            *mean += shift(i);
            let own = if is_full { i } else { 0 };
            for j in 0..own {
                let entry = row(i)[1 + j] / sums[0] - shift(i) * shift(j);
                (covariance[(i, j)], covariance[(j, i)]) = (entry, entry);
            }
            // Identical trials leave only rounding, which may fall below zero.
            let variance = row(i)[1 + own] / sums[0] - shift(i) * shift(i);
            covariance[(i, own)] = if variance < 0.0 { 0.0 } else { variance };
        }
    }
}

pub(super) struct Accumulator<'a> {
    pub sums: Vec<f64>,
    set: InstructionSet,
    slots: &'a Slots,
    /// The first row is 1 in the lanes that count. The others are scratch for centred errors.
    rows: Vec<Row>,
    trials: usize,
    first_trial: u64,
    paths: &'a Paths,
    zeros: Vec<f64>,
}

impl<'a> Accumulator<'a> {
    pub fn new(
        set: InstructionSet,
        slots: &'a Slots,
        paths: &'a Paths,
        sums: Vec<f64>,
    ) -> Result<Self> {
        let (rows, zeros) = (new_tile(1 + slots.most_errors)?, vec![0.0; slots.most_errors]);
        Ok(Self { sums, set, slots, rows, trials: 0, first_trial: 0, paths, zeros })
    }

    /// Takes this tile from now on, and counts only its first `trials` lanes.
    pub fn begin_tile(&mut self, tile: u64, trials: usize) {
        let (counted, spare) = self.rows[0].lanes.split_at_mut(trials);
        counted.fill(1.0);
        spare.fill(0.0);
        (self.trials, self.first_trial) = (trials, tile * LANES as u64);
    }

    /// An observer that sums about the pilot run's centres.
    pub fn about(&mut self, pilot: &PilotRun) -> impl Observer {
        (self, pilot)
    }
}

impl Observer for (&mut Accumulator<'_>, &PilotRun<'_>) {
    #[inline]
    fn errors(&mut self, track: usize, step: usize, errors: &[Row]) {
        let Accumulator { sums, set, slots, rows, trials, first_trial, paths, .. } = self.0;
        let (known, slot) = (&self.1.stages[track], self.1.kept.below(step));
        paths.keep(*first_trial, (track, known.quantities.kept().below(step)), errors);
        let centre = known.centres.entries(slot);
        let is_centred = *trials == LANES && centre.iter().all(|&centre| centre == 0.0);
        let (sums, keep) = (&mut sums[slots.range(track, slot, false)], slots.keep);
        let centre = if is_centred { &[] } else { centre };
        set.run(Accumulate { errors, centre, rows, sums, keep });
    }

    fn whitened(&mut self, track: usize, step: usize, errors: &[Row]) {
        let Accumulator { sums, set, slots, rows, trials, zeros, .. } = self.0;
        let sums = &mut sums[slots.range(track, self.1.kept.below(step), true)];
        let centre = &zeros[..if *trials == LANES { 0 } else { errors.len() }];
        set.run(Accumulate { errors, centre, rows, sums, keep: Keep::Diagonal });
    }
}

struct Accumulate<'a> {
    errors: &'a [Row],
    /// Empty if the errors can be summed as they are.
    centre: &'a [f64],
    rows: &'a mut [Row],
    sums: &'a mut [f64],
    keep: Keep,
}

impl WithSimd for Accumulate<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { errors, centre, rows, sums, keep } = self;
        let (counts, centred) = rows.split_first_mut().expect("the counts are always there");
        for ((centred, error), &centre) in centred.iter_mut().zip(errors).zip(centre) {
            let centre = simd.splat_f64s(centre);
            let inputs = error.vectors::<S>().iter().zip(counts.vectors::<S>());
            for (centred, (&error, &counts)) in centred.vectors_mut::<S>().iter_mut().zip(inputs) {
                *centred = simd.mul_f64s(simd.sub_f64s(error, centre), counts);
            }
        }
        let errors = if centre.is_empty() { errors } else { &centred[..errors.len()] };
        match keep {
            Keep::Full => add_triangle(simd, counts, errors, sums),
            Keep::Diagonal => add_squares(simd, counts, errors, sums),
        }
    }
}
