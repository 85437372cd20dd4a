//! Sums over the trials, from which the moments of each stage follow. Sums of parts can be added.

use std::ops::Range;

use super::factors::{Factors, reciprocal};
use super::filter::Filter;
use super::lanes::{LANES, Lanes, dot, vectorized};
use super::reporter::Reported;
use super::script::{Script, Step};
use super::sweep::Observer;
use crate::linalg::{Stack, consecutive};
use crate::{Keep, Result, Stage};

/// A filter has diverged if it is off by more of its own sigmas than this.
const DIVERGED: f64 = 10.0;
/// A combination with less than this share of an element's variance is claimed to be known.
const UNRESOLVED: f64 = 1e-24;
/// The most that such a combination may be off, as a share of its terms.
const FORGIVEN: f64 = 1e-9;

/// The sums of a stage begin with these.
pub(super) const COUNT: usize = 0;
pub(super) const NEES: usize = 1;
pub(super) const FREEDOM: usize = 2;
const HEAD: usize = 3;
/// Then each quantity has its first four powers about the centre, and these. The last two are only
/// for a sensor.
pub(super) const CLAIMED: usize = 4;
pub(super) const MAGNITUDE: usize = 5;
pub(super) const MADE: usize = 6;
pub(super) const USED: usize = 7;
const EACH: usize = 8;
/// The sums of all steps end with these.
pub(super) const TOTALS: usize = 2;

/// Where the sums of each stage and step lie. The innovations are of the sensors that report.
pub(super) struct Layout {
    pub is_full: bool,
    pub sizes: Vec<usize>,
    stages: Vec<Range<usize>>,
    per_step: usize,
    steps: usize,
}

impl Layout {
    pub fn new(script: &Script) -> Self {
        let size = |stage| match stage {
            Stage::Innovations => script.sensors,
            _ => script.quantities().len(),
        };
        let sizes = Vec::from_iter(Stage::all(script.options.smooth).map(size));
        let (is_full, mut next) = (script.options.keep == Keep::Full, consecutive(0));
        let end = |&size| if is_full { pair(size, size, 0) } else { quantity(size) };
        let stages = sizes.iter().map(end).map(&mut next).collect();
        Self { is_full, sizes, stages, per_step: next(0).end, steps: script.kept_steps() }
    }

    pub fn len(&self) -> usize {
        self.steps.saturating_mul(self.per_step).saturating_add(TOTALS)
    }

    pub fn range(&self, stage: Stage, slot: usize) -> Range<usize> {
        let (start, within) = (slot * self.per_step, &self.stages[stage as usize]);
        start + within.start..start + within.end
    }

    /// For each stage, a matrix of NaN at each step that is kept.
    pub fn stacks(&self, columns: usize) -> Result<Vec<Stack>> {
        self.sizes.iter().map(|&size| Stack::filled(self.steps, size, columns, f64::NAN)).collect()
    }
}

/// Where the sums of a quantity begin.
pub(super) fn quantity(i: usize) -> usize {
    HEAD + EACH * i
}

/// Where the product of quantity `i` with an earlier one is, and after it their claimed covariance.
pub(super) fn pair(size: usize, i: usize, j: usize) -> usize {
    quantity(size) + i * i.saturating_sub(1) + 2 * j
}

/// The errors of one trial without randomness. Sums about them lose nothing to a large bias.
pub(super) struct Centres(pub Vec<Stack>);

impl Centres {
    fn take(&mut self, stage: Stage, slot: usize, values: &[Lanes]) {
        for (centre, value) in self.0[stage as usize].entries_mut(slot).iter_mut().zip(values) {
            *centre = if value.0[0].is_finite() { value.0[0] } else { 0.0 };
        }
    }
}

impl Observer for Centres {
    fn stage(&mut self, stage: Stage, slot: usize, reported: &Reported, _: &Factors) {
        self.take(stage, slot, &reported.values);
    }

    fn innovations(&mut self, slot: usize, step: &Step, filter: &Filter) {
        self.take(Stage::Innovations, slot, &filter.measurements.innovations[..step.sensors.len()]);
    }

    fn weights(&mut self, _: usize, _: &[[Lanes; 2]]) {}
}

pub(super) struct Accumulator<'a> {
    pub sums: Vec<f64>,
    /// For each stage, the trials that are kept whole, and the first of the present tile.
    pub samples: Option<(&'a std::sync::Mutex<Vec<Stack>>, usize)>,
    /// 1 in the lanes that had diverged at the last step seen.
    pub diverged: Lanes,
    layout: &'a Layout,
    centres: &'a Centres,
    /// The lanes that count, for the innovations last seen.
    measured: Lanes,
    centred: Vec<Lanes>,
    weighted: Vec<Lanes>,
    variances: Vec<Lanes>,
}

impl<'a> Accumulator<'a> {
    pub fn new(script: &Script, layout: &'a Layout, centres: &'a Centres, sums: Vec<f64>) -> Self {
        let elements = script.shared + script.assumed.model.sizes().0;
        let most = layout.sizes.iter().copied().fold(elements, usize::max);
        let [centred, weighted, variances] = [(); 3].map(|()| vec![Lanes::ZERO; most]);
        let (samples, diverged, measured) = (None, Lanes::ZERO, Lanes::ZERO);
        Self { sums, samples, diverged, layout, centres, measured, centred, weighted, variances }
    }

    /// Sums the powers and products of the values, and returns the lanes that count.
    #[inline(always)]
    fn add_errors(&mut self, stage: Stage, slot: usize, values: &[Lanes]) -> Lanes {
        let counts = dot(values, values).map(|sum| f64::from(sum < 1e148));
        let sums = &mut self.sums[self.layout.range(stage, slot)];
        let (size, centres) = (self.layout.sizes[stage as usize], &self.centres.0[stage as usize]);
        sums[COUNT] += counts.sum();
        for (i, (value, centre)) in values.iter().zip(centres.entries(slot)).enumerate() {
            let error = value.map(|value| value - centre).masked(&counts);
            let (square, powers) = (error.times(&error), &mut sums[quantity(i)..]);
            powers[0] += error.sum();
            powers[1] += square.sum();
            powers[2] += square.times(&error).sum();
            powers[3] += square.times(&square).sum();
            self.centred[i] = error;
            for j in 0..if self.layout.is_full { i } else { 0 } {
                sums[pair(size, i, j)] += error.times(&self.centred[j]).sum();
            }
        }
        counts
    }

    /// The normalized square of the errors, and its degrees of freedom.
    #[inline(always)]
    fn normalized(&mut self, reported: &Reported, claimed: &Factors) -> [Lanes; 2] {
        let Reported { values: errors, magnitudes } = reported;
        let (size, [mut square, mut freedom]) = (errors.len(), [Lanes::ZERO; 2]);
        let variables = &mut self.centred;
        for i in (0..size).rev() {
            let row = claimed.row(i, i + 1);
            let own = errors[i].zip(&dot(row, &variables[i + 1..size]), |a, b| a - b);
            let variance = claimed.d[i].zip(&self.variances[i], |own, whole| {
                if own > UNRESOLVED * whole { own } else { 0.0 }
            });
            let weight = reciprocal(&variance);
            let is_resolved = weight.map(|weight| f64::from(weight != 0.0));
            square.add_product(&own.times(&weight), &own);
            freedom.add(&is_resolved);
            if is_resolved.sum() < LANES as f64 {
                let mut terms = magnitudes[i].zip(&errors[i], |a, b| a + b.abs());
                for (j, entry) in (i + 1..).zip(row) {
                    terms.add(&entry.times(&magnitudes[j]).map(f64::abs));
                }
                let is_off = own.zip(&terms, |own, terms| f64::from(own.abs() > FORGIVEN * terms));
                square.add(&is_off.zip(&weight, |off, w| {
                    if off > 0.0 && w == 0.0 { f64::INFINITY } else { 0.0 }
                }));
            }
            variables[i] = own;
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

impl Observer for Accumulator<'_> {
    fn stage(&mut self, stage: Stage, slot: usize, reported: &Reported, claimed: &Factors) {
        let Reported { values: errors, magnitudes } = reported;
        self.keep(stage, slot, errors, None);
        let (size, range) = (errors.len(), self.layout.range(stage, slot));
        vectorized!({
            let counts = self.add_errors(stage, slot, errors);
            let sums = &mut self.sums[range.clone()];
            for i in 0..size {
                self.variances[i] = claimed.variance(i, &mut self.weighted);
                sums[quantity(i) + CLAIMED] += self.variances[i].masked(&counts).sum();
                sums[quantity(i) + MAGNITUDE] += magnitudes[i].masked(&counts).sum();
                for j in 0..if self.layout.is_full { i } else { 0 } {
                    let covariance = dot(claimed.row(j, i), &self.weighted);
                    sums[pair(size, i, j) + 1] += covariance.masked(&counts).sum();
                }
            }
            let [square, freedom] = self.normalized(reported, claimed);
            let sums = &mut self.sums[range];
            sums[NEES] += square.masked(&counts).sum();
            sums[FREEDOM] += freedom.masked(&counts).sum();
        });
        if stage == Stage::Filtered && slot + 1 == self.layout.steps {
            self.diverged = Lanes::from_fn(|lane| {
                f64::from((0..size).any(|i| {
                    let rounding = FORGIVEN * magnitudes[i].0[lane];
                    errors[i].0[lane].abs() > DIVERGED * self.variances[i].0[lane].sqrt() + rounding
                }))
            });
        }
    }

    fn innovations(&mut self, slot: usize, step: &Step, filter: &Filter) {
        let (found, count, stage) = (&filter.measurements, step.sensors.len(), Stage::Innovations);
        let size = self.layout.sizes[stage as usize];
        self.keep(stage, slot, &found.innovations[..count], Some(&found.made));
        self.measured = Lanes::ZERO;
        if count == 0 {
            return;
        }
        vectorized!({
            self.measured = self.add_errors(stage, slot, &found.innovations[..count]);
            let (sums, counts) = (&mut self.sums[self.layout.range(stage, slot)], &self.measured);
            for i in 0..count {
                let offset = step.assumed.measurement.offset[step.sensors[i]].abs();
                let own = &mut sums[quantity(i)..];
                own[CLAIMED] += found.variances[i].masked(counts).sum();
                own[MAGNITUDE] += found.values[i].map(|y| y.abs() + offset).masked(counts).sum();
                own[MADE] += found.made[i].times(counts).sum();
                own[USED] += found.used[i].times(counts).sum();
                if self.layout.is_full {
                    filter.weigh_seen(i, &mut self.weighted);
                    for j in 0..i {
                        let covariance = dot(filter.seen(j), &self.weighted);
                        sums[pair(size, i, j) + 1] += covariance.masked(counts).sum();
                    }
                }
            }
        });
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
