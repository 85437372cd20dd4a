//! Sums of errors and of their products, over trials.
//!
//! With a leading 1, the sums are the lower triangle of one Gram matrix per stage and step.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::pilot::Pilot;
use super::program::Observer;
use super::tile::{LANES, Tile};
use crate::Result;
use crate::linalg::{InstructionSet, ViewMut, try_zeros};

/// Three rows by three keep the sums and their factors within sixteen registers.
const BLOCK: usize = 3;

pub(super) struct Sums {
    values: Vec<f64>,
    states: usize,
    stages: usize,
}

fn triangle(size: usize) -> usize {
    size * (size + 1) / 2
}

impl Sums {
    pub fn new(pilot: &Pilot) -> Result<Self> {
        let (steps, states, stages) = pilot.centres.shape();
        Ok(Self { values: try_zeros(&[steps, stages, triangle(1 + states)])?, states, stages })
    }

    fn slot(&self, stage: usize, step: usize) -> Range<usize> {
        let size = triangle(1 + self.states);
        let start = (step * self.stages + stage) * size;
        start..start + size
    }

    /// Adds another's sums, and leaves it empty.
    pub fn absorb(&mut self, other: &mut Self) {
        self.values.iter_mut().zip(&mut other.values).for_each(|(a, b)| *a += std::mem::take(b));
    }

    /// The sample mean, and the sample covariance with the number of trials as its divisor.
    pub fn moments(
        &self,
        (stage, step): (usize, usize),
        pilot: &Pilot,
        mean: &mut [f64],
        mut covariance: ViewMut,
    ) {
        let sums = &self.values[self.slot(stage, step)];
        let average = |i: usize, j: usize| sums[triangle(i) + j] / sums[0];
        for (i, centre) in pilot.centre(stage, step).iter().enumerate() {
            mean[i] = centre + average(1 + i, 0);
            for j in 0..=i {
                let entry = average(1 + i, 1 + j) - average(1 + i, 0) * average(1 + j, 0);
                // Identical trials leave only rounding, which may fall below zero.
                let entry = if i == j && entry < 0.0 { 0.0 } else { entry };
                (covariance[(i, j)], covariance[(j, i)]) = (entry, entry);
            }
        }
    }
}

pub(super) struct Accumulator<'a> {
    pub sums: Sums,
    set: InstructionSet,
    pilot: &'a Pilot,
    /// Row 0 is 1 in the lanes that count, then come the centred errors, then zeros.
    centred: Tile,
}

impl<'a> Accumulator<'a> {
    pub fn new(set: InstructionSet, pilot: &'a Pilot) -> Result<Self> {
        let sums = Sums::new(pilot)?;
        let centred = Tile::new((1 + sums.states).next_multiple_of(BLOCK))?;
        Ok(Self { sums, set, pilot, centred })
    }

    /// Counts only the first `trials` lanes from now on.
    pub fn count_lanes(&mut self, trials: usize) {
        let (counted, spare) = self.centred.row_mut(0).split_at_mut(trials);
        counted.fill(1.0);
        spare.fill(0.0);
    }
}

impl Observer for Accumulator<'_> {
    fn errors(&mut self, stage: usize, step: usize, tile: &Tile, rows: Range<usize>) {
        let slot = self.sums.slot(stage, step);
        self.set.run(Accumulate {
            tile,
            first_row: rows.start,
            centre: self.pilot.centre(stage, step),
            centred: &mut self.centred,
            sums: &mut self.sums.values[slot],
        });
    }
}

struct Accumulate<'a> {
    tile: &'a Tile,
    first_row: usize,
    centre: &'a [f64],
    centred: &'a mut Tile,
    sums: &'a mut [f64],
}

impl WithSimd for Accumulate<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        for (state, &centre) in self.centre.iter().enumerate() {
            let centre = simd.splat_f64s(centre);
            for v in 0..LANES / S::F64_LANES {
                let [error] = self.tile.vectors::<S, 1>(self.first_row + state, v);
                let [counts] = self.centred.vectors::<S, 1>(0, v);
                self.centred.vectors_mut::<S>(1 + state)[v] =
                    simd.mul_f64s(simd.sub_f64s(error, centre), counts);
            }
        }
        for top in (0..1 + self.centre.len()).step_by(BLOCK) {
            for left in (0..top).step_by(BLOCK) {
                self.block::<S, false>(simd, top, left);
            }
            self.block::<S, true>(simd, top, top);
        }
    }
}

impl Accumulate<'_> {
    #[inline(always)]
    fn block<S: Simd, const DIAGONAL: bool>(&mut self, simd: S, top: usize, left: usize) {
        let width = |i: usize| if DIAGONAL { i + 1 } else { BLOCK };
        let mut sums = [[simd.splat_f64s(0.0); BLOCK]; BLOCK];
        for v in 0..LANES / S::F64_LANES {
            for (i, sums) in sums.iter_mut().enumerate() {
                let [a] = self.centred.vectors::<S, 1>(top + i, v);
                for (j, sum) in sums[..width(i)].iter_mut().enumerate() {
                    let [b] = self.centred.vectors::<S, 1>(left + j, v);
                    *sum = simd.mul_add_e_f64s(a, b, *sum);
                }
            }
        }
        for (i, sums) in sums.iter().enumerate() {
            if top + i <= self.centre.len() {
                for (j, &sum) in sums[..width(i)].iter().enumerate() {
                    self.sums[triangle(top + i) + left + j] += simd.reduce_sum_f64s(sum);
                }
            }
        }
    }
}
