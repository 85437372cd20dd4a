//! Reasons to doubt a filter's figures.

use super::factors::Factors;
use super::lanes::{LANES, Lanes, weighted_squares};
use super::script::Script;
use crate::precision::SIX_DIGITS;
use crate::{Cause, Warning};

/// For each lane, the first step and sensor at which something was amiss.
#[derive(Clone, Default)]
pub(super) struct Doubts {
    swamped: [Option<(usize, usize)>; LANES],
    contradicted: [Option<(usize, usize)>; LANES],
}

fn warning(script: &Script, cause: Cause, place: Option<(usize, usize)>) -> Option<Warning> {
    place.map(|(step, sensor)| Warning::new(cause, &script.assumed.model.sensors()[sensor], step))
}

impl Doubts {
    pub fn swamped(&self, script: &Script, lane: usize) -> impl Iterator<Item = Warning> + use<> {
        warning(script, Cause::VastUncertainty, self.swamped[lane]).into_iter()
    }

    pub fn contradicted(&self, script: &Script, lane: usize) -> Option<Warning> {
        warning(script, Cause::Contradiction, self.contradicted[lane])
    }

    /// Whether the rounding of `U' h` reaches the sixth digit of the innovation's sigma.
    pub fn watch_digits(
        &mut self,
        place: (usize, usize),
        factors: &Factors,
        slopes: &[(usize, Lanes)],
        (seen, sigma): (&[Lanes], f64),
        used: &Lanes,
    ) {
        let mut terms = vec![Lanes::ZERO; seen.len()];
        for (i, slope) in slopes {
            for (sum, entry) in terms[*i..].iter_mut().zip(factors.row(*i, *i)) {
                sum.add(&slope.times(entry).map(f64::abs));
            }
        }
        let terms = weighted_squares(&terms, &factors.d, 0.0).masked(used);
        let variance = weighted_squares(seen, &factors.d, sigma);
        for (lane, first) in self.swamped.iter_mut().enumerate() {
            if f64::EPSILON * terms.0[lane].sqrt() > SIX_DIGITS * variance.0[lane].sqrt() {
                first.get_or_insert(place);
            }
        }
    }

    /// Whether an exact sensor that has been `ignored` differs from what is known.
    pub fn watch_repeats(
        &mut self,
        place: (usize, usize),
        ignored: &Lanes,
        value: &Lanes,
        slopes: &[(usize, Lanes)],
        mean: &[Lanes],
    ) {
        let mut terms = value.map(f64::abs);
        slopes.iter().for_each(|(i, slope)| terms.add(&slope.times(&mean[*i]).map(f64::abs)));
        for (lane, first) in self.contradicted.iter_mut().enumerate() {
            if ignored.0[lane].abs() > SIX_DIGITS * terms.0[lane] {
                first.get_or_insert(place);
            }
        }
    }
}
