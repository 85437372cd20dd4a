//! Tells what is known exactly from what is only small, for a filter that has exact sensors.
//!
//! Rounding leaves a tiny variance where there should be none. A sensor with noise gives that no
//! weight, but an exact one would take it at its word. So such a variance is measured against the
//! terms that it is left of, and is dropped before it can pass for a real one.

use super::factors::Factors;
use super::lanes::Lanes;

/// The share of its terms' variances below which a sensor's variance is rounding, and a state's.
const REPEATED: f64 = 1e-24;
const KNOWN: f64 = 1e-26;

#[derive(Clone)]
pub(super) struct Exactness {
    /// Of each element.
    variances: Vec<Lanes>,
    /// What the exact sensors of the present step have taken from those.
    removed: Vec<Lanes>,
    scratch: Vec<Lanes>,
}

impl Exactness {
    pub fn new(size: usize) -> Self {
        let zeros = vec![Lanes::ZERO; size];
        Self { variances: zeros.clone(), removed: zeros.clone(), scratch: zeros }
    }

    /// The variance below which an element of the prior follows from the later ones.
    pub fn prior_floor(variance: f64) -> Lanes {
        Lanes::splat(KNOWN * variance)
    }

    pub fn begin_update(&mut self, predicted: &Factors) {
        self.removed.fill(Lanes::ZERO);
        self.take_variances(predicted);
    }

    /// 0 where an exact sensor with this variance only repeats what is known, and else 1.
    pub fn is_news(&self, variance: &Lanes, slopes: &[(usize, Lanes)]) -> Lanes {
        variance
            .zip(&self.terms(slopes), |own, terms| if own <= REPEATED * terms { 0.0 } else { 1.0 })
    }

    /// From an exact sensor's gain times its innovation's variance, and the reciprocal of that.
    pub fn take_gain(&mut self, gain: &[Lanes], weight: &Lanes) {
        for (removed, gain) in self.removed.iter_mut().zip(gain) {
            removed.add_product(&gain.times(weight), gain);
        }
    }

    pub fn begin_prediction(&mut self, filtered: &Factors) {
        self.take_variances(filtered);
        self.variances.iter_mut().zip(&self.removed).for_each(|(own, removed)| own.add(removed));
    }

    /// The variance below which a next state, with these slopes and this noise, follows from others.
    pub fn floor(&self, slopes: &[(usize, Lanes)], noise: f64) -> Lanes {
        self.terms(slopes).map(|terms| KNOWN * (terms + noise))
    }

    fn take_variances(&mut self, factors: &Factors) {
        for (i, variance) in self.variances.iter_mut().enumerate() {
            *variance = factors.variance(i, &mut self.scratch);
        }
    }

    fn terms(&self, slopes: &[(usize, Lanes)]) -> Lanes {
        let mut sum = Lanes::ZERO;
        slopes
            .iter()
            .for_each(|(i, slope)| sum.add_product(&slope.times(slope), &self.variances[*i]));
        sum
    }
}
