//! Sums of errors and of their products, over trials.
//!
//! With a leading 1, the sums are the lower triangle of one Gram matrix per stage and step.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::pilot::Pilot;
use super::program::Observer;
use super::tile::{LANES, Row, new_tile};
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
    centred: Vec<Row>,
}

impl<'a> Accumulator<'a> {
    pub fn new(set: InstructionSet, pilot: &'a Pilot) -> Result<Self> {
        let sums = Sums::new(pilot)?;
        let centred = new_tile((1 + sums.states).next_multiple_of(BLOCK))?;
        Ok(Self { sums, set, pilot, centred })
    }

    /// Counts only the first `trials` lanes from now on.
    pub fn count_lanes(&mut self, trials: usize) {
        let (counted, spare) = self.centred[0].lanes.split_at_mut(trials);
        counted.fill(1.0);
        spare.fill(0.0);
    }
}

impl Observer for Accumulator<'_> {
    fn errors(&mut self, stage: usize, step: usize, errors: &[Row]) {
        let slot = self.sums.slot(stage, step);
        let (centre, sums) = (self.pilot.centre(stage, step), &mut self.sums.values[slot]);
        self.set.run(Accumulate { errors, centre, centred: &mut self.centred, sums });
    }
}

struct Accumulate<'a> {
    errors: &'a [Row],
    centre: &'a [f64],
    centred: &'a mut [Row],
    sums: &'a mut [f64],
}

impl WithSimd for Accumulate<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { errors, centre, centred, sums } = self;
        let (counts, rest) = centred.split_at_mut(1);
        for ((centred, error), &centre) in rest.iter_mut().zip(errors).zip(centre) {
            let centre = simd.splat_f64s(centre);
            let inputs = error.vectors::<S>().iter().zip(counts[0].vectors::<S>());
            for (centred, (&error, &counts)) in centred.vectors_mut::<S>().iter_mut().zip(inputs) {
                *centred = simd.mul_f64s(simd.sub_f64s(error, centre), counts);
            }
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
