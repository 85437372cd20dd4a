//! Sums of errors and of their products, over trials.
//!
//! With a leading 1, the sums are the lower triangle of one Gram matrix per stage and step. If only
//! variances are kept, they are the count, and then each error's sum and sum of squares.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::pilot::Pilot;
use super::program::Observer;
use super::tile::{LANES, Row, new_tile};
use crate::linalg::{InstructionSet, ViewMut};
use crate::report::Subject;
use crate::{Keep, Result, Stage};

/// Three rows by three keep the sums and their factors within sixteen registers.
const BLOCK: usize = 3;

/// Where the sums of each stage and step lie.
pub(super) struct Slots {
    keep: Keep,
    stages: Vec<Range<usize>>,
    pub per_step: usize,
    most_errors: usize,
}

fn triangle(size: usize) -> usize {
    size * (size + 1) / 2
}

impl Slots {
    pub fn new(subjects: &[Subject], keep: Keep) -> Self {
        let mut end = 0;
        let take = |subject: &Subject| {
            let size = subject.len();
            let len = if keep == Keep::Full { triangle(1 + size) } else { 1 + 2 * size };
            end += len;
            end - len..end
        };
        let stages = subjects.iter().map(take).collect();
        let most_errors = subjects.iter().map(Subject::len).max().unwrap_or(0);
        Self { keep, stages, per_step: end, most_errors }
    }

    pub fn range(&self, stage: Stage, slot: usize) -> Range<usize> {
        let (start, within) = (slot * self.per_step, &self.stages[stage as usize]);
        start + within.start..start + within.end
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
    /// Row 0 is 1 in the lanes that count. Then come the centred errors, and some padding.
    centred: Vec<Row>,
}

impl<'a> Accumulator<'a> {
    pub fn new(set: InstructionSet, slots: &'a Slots, sums: Vec<f64>) -> Result<Self> {
        let centred = new_tile((1 + slots.most_errors).next_multiple_of(BLOCK))?;
        Ok(Self { sums, set, slots, centred })
    }

    /// Counts only the first `trials` lanes from now on.
    pub fn count_lanes(&mut self, trials: usize) {
        let (counted, spare) = self.centred[0].lanes.split_at_mut(trials);
        counted.fill(1.0);
        spare.fill(0.0);
    }

    /// An observer that sums about the pilot's centres.
    pub fn about(&mut self, pilot: &Pilot) -> impl Observer {
        (self, pilot)
    }
}

impl Observer for (&mut Accumulator<'_>, &Pilot<'_>) {
    fn errors(&mut self, stage: Stage, slot: usize, errors: &[Row]) {
        let Accumulator { sums, set, slots, centred } = self.0;
        let centre = self.1.stages[stage as usize].centres.entries(slot);
        let (sums, keep) = (&mut sums[slots.range(stage, slot)], slots.keep);
        let centred = &mut centred[..(1 + errors.len()).next_multiple_of(BLOCK)];
        set.run(Accumulate { errors, centre, centred, sums, keep });
    }
}

struct Accumulate<'a> {
    errors: &'a [Row],
    centre: &'a [f64],
    centred: &'a mut [Row],
    sums: &'a mut [f64],
    keep: Keep,
}

impl WithSimd for Accumulate<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { errors, centre, centred, sums, keep } = self;
        let (counts, rest) = centred.split_at_mut(1);
        for ((centred, error), &centre) in rest.iter_mut().zip(errors).zip(centre) {
            let centre = simd.splat_f64s(centre);
            let inputs = error.vectors::<S>().iter().zip(counts[0].vectors::<S>());
            for (centred, (&error, &counts)) in centred.vectors_mut::<S>().iter_mut().zip(inputs) {
                *centred = simd.mul_f64s(simd.sub_f64s(error, centre), counts);
            }
        }
        if keep == Keep::Diagonal {
            sums[0] += dot(simd, &counts[0], &counts[0]);
            for (sums, row) in sums[1..].as_chunks_mut::<2>().0.iter_mut().zip(&*rest) {
                *sums = [sums[0] + dot(simd, row, &counts[0]), sums[1] + dot(simd, row, row)];
            }
            return;
        }
        let (blocks, _) = centred.as_chunks::<BLOCK>();
        for (top, rows) in blocks.iter().enumerate() {
            // The last block may have rows of padding, whose sums have no place.
            let real_rows = (1 + errors.len() - top * BLOCK).min(BLOCK);
            let start = |i: usize, left: usize| triangle(top * BLOCK + i) + left * BLOCK;
            for (left, columns) in blocks[..top].iter().enumerate() {
                let products = products::<S, false>(simd, rows, columns);
                for (i, products) in products[..real_rows].iter().enumerate() {
                    sums[start(i, left)..].iter_mut().zip(products).for_each(|(a, b)| *a += b);
                }
            }
            let products = products::<S, true>(simd, rows, rows);
            for (i, products) in products[..real_rows].iter().enumerate() {
                sums[start(i, top)..][..=i].iter_mut().zip(products).for_each(|(a, b)| *a += b);
            }
        }
    }
}

#[inline(always)]
fn dot<S: Simd>(simd: S, a: &Row, b: &Row) -> f64 {
    let mut sum = simd.splat_f64s(0.0);
    for (&a, &b) in a.vectors::<S>().iter().zip(b.vectors::<S>()) {
        sum = simd.mul_add_e_f64s(a, b, sum);
    }
    simd.reduce_sum_f64s(sum)
}

/// The dot product of each of `rows` with each of `columns`, or only the lower triangle of those.
#[inline(always)]
fn products<S: Simd, const LOWER: bool>(
    simd: S,
    rows: &[Row; BLOCK],
    columns: &[Row; BLOCK],
) -> [[f64; BLOCK]; BLOCK] {
    let width = |i: usize| if LOWER { i + 1 } else { BLOCK };
    let mut sums = [[simd.splat_f64s(0.0); BLOCK]; BLOCK];
    for v in 0..LANES / S::F64_LANES {
        for (i, sums) in sums.iter_mut().enumerate() {
            for (sum, column) in sums[..width(i)].iter_mut().zip(columns) {
                *sum =
                    simd.mul_add_e_f64s(rows[i].vectors::<S>()[v], column.vectors::<S>()[v], *sum);
            }
        }
    }
    let mut products = [[0.0; BLOCK]; BLOCK];
    for i in 0..BLOCK {
        for j in 0..width(i) {
            products[i][j] = simd.reduce_sum_f64s(sums[i][j]);
        }
    }
    products
}
