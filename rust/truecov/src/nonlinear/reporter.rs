//! From the states to the quantities of the result, which are the outputs if there are any.

use super::factors::{Factors, Sums};
use super::filter::Belief;
use super::lanes::{Lanes, vectorized};
use super::script::{Script, Step};

#[derive(Clone, Default)]
pub(super) struct Reported {
    pub values: Vec<Lanes>,
    /// Of the numbers that each value is made of, which sets its rounding.
    pub magnitudes: Vec<Lanes>,
}

impl Reported {
    pub fn copy_from(&mut self, other: &Self) {
        self.values.clone_from(&other.values);
        self.magnitudes.clone_from(&other.magnitudes);
    }
}

pub(super) struct Reporter {
    pub reported: Reported,
    has_outputs: bool,
    nominals: Vec<Option<usize>>,
    /// The largest of each state in the present step.
    magnitudes: Vec<Lanes>,
    factors: Factors,
    sums: Sums,
}

impl Reporter {
    pub fn new(script: &Script) -> Self {
        let (n, size) = (script.assumed.model.sizes().0, script.quantities().len());
        let (nominals, values) = (script.nominals(), vec![Lanes::ZERO; size]);
        Self {
            reported: Reported { magnitudes: values.clone(), values },
            has_outputs: script.options.outputs.is_some(),
            nominals,
            magnitudes: vec![Lanes::ZERO; n],
            factors: Factors::identity(size),
            sums: Sums::default(),
        }
    }

    /// Takes a prediction, or the estimate that follows it, and returns the values.
    pub fn take(&mut self, step: &Step, belief: &Belief, is_prediction: bool) -> &mut [Lanes] {
        let (n, nominal) = (self.nominals.len(), &step.assumed.measurement.nominal);
        let states = &belief.mean[belief.mean.len() - n..];
        vectorized!({
            for (i, magnitude) in self.magnitudes.iter_mut().enumerate() {
                let least = self.nominals[i].map_or(0.0, |argument| nominal[argument].abs());
                let before = if is_prediction { Lanes::splat(least) } else { *magnitude };
                *magnitude = before.zip(&states[i], |a, b| if a > b.abs() { a } else { b.abs() });
            }
            let Reported { values, magnitudes } = &mut self.reported;
            for i in 0..values.len() {
                values[i] = Lanes::ZERO;
                magnitudes[i] = if self.has_outputs { Lanes::ZERO } else { self.magnitudes[i] };
            }
            for entry in step.outputs.iter().filter(|entry| entry.column < n) {
                magnitudes[entry.row].add_scaled(&self.magnitudes[entry.column], entry.value.abs());
            }
        });
        self.add(step, states, &belief.spoilt);
        &mut self.reported.values
    }

    /// Adds a change of the states to the values.
    pub fn add(&mut self, step: &Step, states: &[Lanes], spoilt: &Lanes) {
        let values = &mut self.reported.values;
        vectorized!({
            for (i, value) in values.iter_mut().enumerate() {
                value.add(if self.has_outputs { spoilt } else { &states[i] });
            }
            for entry in step.outputs.iter().filter(|entry| entry.column < states.len()) {
                values[entry.row].add_scaled(&states[entry.column], entry.value);
            }
        });
    }

    /// With the quantities' covariance, from `factors` whose last elements are the states.
    pub fn claim<'a>(
        &'a mut self,
        step: &Step,
        factors: &'a Factors,
    ) -> (&'a Reported, &'a Factors) {
        let (n, size) = (self.nominals.len(), self.factors.size());
        let first = factors.size() - n;
        if !self.has_outputs && first == 0 {
            return (&self.reported, factors);
        }
        vectorized!({
            self.sums.begin(size, &[&factors.d[first..]], 0);
            for i in 0..if self.has_outputs { 0 } else { size } {
                factors.add_row(first + i, first, &Lanes::ONE, self.sums.row(i));
            }
            for entry in step.outputs.iter().filter(|entry| entry.column < n) {
                let factor = Lanes::splat(entry.value);
                factors.add_row(first + entry.column, first, &factor, self.sums.row(entry.row));
            }
        });
        self.sums.factor(size, &mut self.factors, &mut []);
        (&self.reported, &self.factors)
    }
}
