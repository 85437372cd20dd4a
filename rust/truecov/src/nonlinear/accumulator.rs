//! Adds a tile's errors, and what its estimators claim, to the sums over the trials.

use std::sync::Mutex;

use pulp::Simd;

use super::factors::{Factors, reciprocal};
use super::filter::Filter;
use super::lanes::{LANES, Lanes, OnVectors, dot, on_vectors, vectorized};
use super::moments::{
    CLAIMED, COUNT, Centres, FREEDOM, Layout, MADE, MAGNITUDE, NEES, USED, pair, quantity,
};
use super::reporter::Reported;
use super::script::{Script, Step};
use super::sweep::Observer;
use super::totals::Totals;
use crate::Stage;
use crate::linalg::Stack;

/// A combination with less than this share of an element's variance is claimed to be known.
const UNRESOLVED: f64 = 1e-24;
/// The most that such a combination may be off, as a share of its terms.
const FORGIVEN: f64 = 1e-9;
/// The variance of a smaller error may have been dropped, as too near underflow.
pub(super) const UNDERFLOW: f64 = 1e-140;

pub(super) struct Accumulator<'a> {
    pub sums: Vec<f64>,
    /// For each stage, the trials that are kept whole, and the first of the present tile.
    pub samples: Option<(&'a Mutex<Vec<Stack>>, usize)>,
    layout: &'a Layout,
    centres: &'a Centres,
    /// The lanes that count, for the innovations last seen.
    measured: Lanes,
    centred: Vec<Lanes>,
    weighted: Vec<Lanes>,
    variances: Vec<Lanes>,
}

impl<'a> Accumulator<'a> {
    pub fn new(script: &Script, layout: &'a Layout, centres: &'a Centres) -> Self {
        let elements = script.shared + script.assumed.model.sizes().0;
        let most = layout.sizes.iter().copied().fold(elements, usize::max);
        let [centred, weighted, variances] = [(); 3].map(|()| vec![Lanes::ZERO; most]);
        let (sums, samples, measured) = (Vec::new(), None, Lanes::ZERO);
        Self { sums, samples, layout, centres, measured, centred, weighted, variances }
    }

    /// Sums the powers and the products of the values.
    #[inline(always)]
    fn add_errors<S: Simd, const V: usize>(
        &mut self,
        totals: Totals<S, V>,
        (stage, slot): (Stage, usize),
        values: &[Lanes],
    ) {
        let sums = &mut self.sums[self.layout.range(stage, slot)];
        let (size, centres) = (self.layout.sizes[stage as usize], &self.centres.0[stage as usize]);
        sums[COUNT] += totals.of(totals.counts);
        for (i, (value, &centre)) in values.iter().zip(centres.entries(slot)).enumerate() {
            let powers = totals.of_powers(value, centre, &mut self.centred[i]);
            for (sum, power) in sums[quantity(i)..].iter_mut().zip(powers) {
                *sum += power;
            }
            for j in 0..if self.layout.is_full { i } else { 0 } {
                sums[pair(size, i, j)] += totals.of_centred(&self.centred[i], &self.centred[j]);
            }
        }
    }

    /// The normalized square of the errors, and its degrees of freedom.
    #[inline(always)]
    fn normalized(&mut self, reported: &Reported, claimed: &Factors) -> [Lanes; 2] {
        let Reported { values: errors, magnitudes } = reported;
        let (size, variables, weighted) = (errors.len(), &mut self.centred, &mut self.weighted);
        let mut freedom = Lanes::ZERO;
        for i in (0..size).rev() {
            let explained = dot(claimed.row(i, i + 1), &variables[i + 1..size]);
            variables[i] = errors[i].zip(&explained, |a, b| a - b);
        }
        for (i, weight) in weighted[..size].iter_mut().enumerate() {
            let least = self.variances[i].zip(&magnitudes[i], |whole, magnitude| {
                UNRESOLVED * whole + (4.0 * f64::EPSILON * magnitude).powi(2)
            });
            *weight = reciprocal(
                &claimed.d[i].zip(&least, |own, least| if own > least { own } else { 0.0 }),
            );
        }
        let mut square = Lanes::ZERO;
        for (weight, variable) in weighted[..size].iter().zip(&*variables) {
            square.add_product(&variable.times(weight), variable);
        }
        for weight in &weighted[..size] {
            freedom.add(&Lanes::ONE.masked(weight));
        }
        if freedom.sum() < (size * LANES) as f64 {
            for i in 0..size {
                let mut terms = errors[i].map(f64::abs);
                for (entry, magnitude) in claimed.row(i, i).iter().zip(&magnitudes[i..]) {
                    terms.add_product(&entry.map(f64::abs), magnitude);
                }
                square = Lanes::from_fn(|lane| {
                    let is_off = variables[i].0[lane].abs() > FORGIVEN * terms.0[lane] + UNDERFLOW;
                    if is_off && weighted[i].0[lane] == 0.0 {
                        f64::INFINITY
                    } else {
                        square.0[lane]
                    }
                });
            }
        }
        [square, freedom]
    }

    fn keep(&self, stage: Stage, slot: usize, values: &[Lanes], made: Option<&[Lanes]>) {
        let Some((stacks, first)) = self.samples else { return };
        let mut stacks = stacks.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        let mut samples = stacks[stage as usize].at_mut(slot);
        for lane in 0..LANES.min(samples.ncols() - first) {
            for (i, value) in values.iter().enumerate() {
                let is_made = made.is_none_or(|made| made[i].0[lane] != 0.0);
                samples[(i, first + lane)] = if is_made { value.0[lane] } else { f64::NAN };
            }
        }
    }
}

/// 1 in the lanes whose fourth powers can be summed, and 0 in the others.
#[inline(always)]
fn in_range(values: &[Lanes]) -> Lanes {
    dot(values, values).map(|sum| f64::from(sum < 1e148))
}

impl Observer for Accumulator<'_> {
    fn stage(&mut self, stage: Stage, slot: usize, reported: &Reported, claimed: &Factors) {
        self.keep(stage, slot, &reported.values, None);
        on_vectors(OfStage { accumulator: self, place: (stage, slot), reported, claimed });
    }

    fn innovations(&mut self, slot: usize, step: &Step, filter: &Filter) {
        let (found, count) = (&filter.measurements, step.sensors.len());
        self.keep(Stage::Innovations, slot, &found.innovations[..count], Some(&found.made));
        if count > 0 {
            on_vectors(OfInnovations { accumulator: self, slot, step, filter });
        }
    }

    fn weights(&mut self, slot: usize, weights: &[[Lanes; 2]]) {
        let sums = &mut self.sums[self.layout.range(Stage::Innovations, slot)];
        vectorized!({
            for [weight, square] in weights {
                sums[NEES] += square.masked(&self.measured).sum();
                sums[FREEDOM] += self.measured.masked(weight).sum();
            }
        });
    }
}

struct OfStage<'a, 'b> {
    accumulator: &'a mut Accumulator<'b>,
    place: (Stage, usize),
    reported: &'a Reported,
    claimed: &'a Factors,
}

impl OnVectors for OfStage<'_, '_> {
    #[inline(always)]
    fn run<S: Simd, const VECTORS: usize>(self, simd: S) {
        let Self { accumulator: own, place, reported, claimed } = self;
        let (counts, size) = (in_range(&reported.values), reported.values.len());
        let (totals, range) =
            (Totals::<S, VECTORS> { simd, counts: &counts }, own.layout.range(place.0, place.1));
        own.add_errors(totals, place, &reported.values);
        let sums = &mut own.sums[range.clone()];
        for i in 0..size {
            own.variances[i] = claimed.variance(i, &mut own.weighted);
            for j in 0..if own.layout.is_full { i } else { 0 } {
                sums[pair(size, i, j) + 1] += totals.of_products(claimed.row(j, i), &own.weighted);
            }
            sums[quantity(i) + CLAIMED] += totals.of(&own.variances[i]);
            sums[quantity(i) + MAGNITUDE] += totals.of(&reported.magnitudes[i]);
        }
        let [square, freedom] = own.normalized(reported, claimed);
        let sums = &mut own.sums[range];
        sums[NEES] += totals.of(&square);
        sums[FREEDOM] += totals.of(&freedom);
    }
}

struct OfInnovations<'a, 'b> {
    accumulator: &'a mut Accumulator<'b>,
    slot: usize,
    step: &'a Step,
    filter: &'a Filter<'a>,
}

impl OnVectors for OfInnovations<'_, '_> {
    #[inline(always)]
    fn run<S: Simd, const VECTORS: usize>(self, simd: S) {
        let Self { accumulator: own, slot, step, filter } = self;
        let (found, stage) = (&filter.measurements, Stage::Innovations);
        let innovations = &found.innovations[..step.sensors.len()];
        let (counts, size) = (in_range(innovations), own.layout.sizes[stage as usize]);
        let totals = Totals::<S, VECTORS> { simd, counts: &counts };
        own.measured = counts;
        own.add_errors(totals, (stage, slot), innovations);
        let sums = &mut own.sums[own.layout.range(stage, slot)];
        for (i, &sensor) in step.sensors.iter().enumerate() {
            let offset = step.assumed.measurement.offset[sensor].abs();
            sums[quantity(i) + CLAIMED] += totals.of(&found.variances[i]);
            sums[quantity(i) + MAGNITUDE] += totals.of(&found.values[i].map(|y| y.abs() + offset));
            sums[quantity(i) + MADE] += totals.of(&found.made[i]);
            sums[quantity(i) + USED] += totals.of(&found.used[i]);
            if own.layout.is_full && i > 0 {
                filter.weigh_seen(i, &mut own.weighted);
                for j in 0..i {
                    sums[pair(size, i, j) + 1] += totals.of_products(filter.seen(j), &own.weighted);
                }
            }
        }
    }
}
