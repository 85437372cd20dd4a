//! The guard on precision, for a filter that cannot run its past again.
//!
//! From the step at which terms have cancelled much, a copy of the filter runs beside it with the
//! last digits of `F` and `H` changed.

use super::audit::differing_state;
use super::mechanizations::{Mechanization, Outcome, overwrite};
use super::reading::Reading;
use super::stepper::{Measurements, Transition};
use crate::linalg::{Matrix, dithered, dithered_transition};
use crate::plan::Cancellation;

pub(super) struct Twin {
    mechanization: Box<dyn Mechanization>,
    reading: Reading,
    scales: Vec<f64>,
    cancellation: Cancellation,
    is_running: bool,
    rows: Matrix,
    f: Matrix,
}

/// A call that the filter has completed.
#[derive(Clone, Copy)]
pub(super) enum Change<'a> {
    Update(Measurements<'a>),
    Prediction(Transition<'a>),
}

impl Twin {
    pub fn new(
        mechanization: Box<dyn Mechanization>,
        reading: Reading,
        scales: Vec<f64>,
        sensors: usize,
    ) -> Self {
        let (rows, f) =
            (Matrix::zeros(scales.len(), sensors), Matrix::zeros(scales.len(), scales.len()));
        Self {
            mechanization,
            reading,
            scales,
            cancellation: Cancellation::default(),
            is_running: false,
            rows,
            f,
        }
    }

    /// Runs from the first call on.
    pub fn suspicious(self) -> Self {
        Self { cancellation: Cancellation(f64::INFINITY), ..self }
    }

    pub fn make_room(&mut self, sensors: usize) {
        self.mechanization.make_room(sensors);
        self.rows = Matrix::zeros(self.scales.len(), sensors);
    }

    pub fn scales(&self) -> &[f64] {
        &self.scales
    }

    /// Forgets the past, which a filter has been given anew.
    pub fn stop(&mut self) {
        self.is_running = false;
    }

    /// Follows a change of the filter whose `memory` from before it is given.
    /// Returns the first state in which the two then differ.
    pub fn follow(&mut self, change: Change, memory: &[f64], found: &Reading) -> Option<usize> {
        let [sigmas, after] = &found.ordinary_sigmas;
        if !self.is_running {
            self.note_cancellation(change, sigmas, after);
            if !self.cancellation.is_suspect(1.0) {
                return None;
            }
            self.is_running = overwrite(&mut *self.mechanization, memory).is_some();
        }
        if self.repeat(change).is_err() {
            self.is_running = false;
            return (0..sigmas.len()).max_by(|&a, &b| {
                (sigmas[a] / self.scales[a]).total_cmp(&(sigmas[b] / self.scales[b]))
            });
        }
        let pair = [found, &self.reading].map(|own| ((&own.mean).into(), (&own.cov).into()));
        differing_state(pair, &self.scales)
    }

    fn note_cancellation(&mut self, change: Change, before: &[f64], after: &[f64]) {
        let terms = |factors: &mut dyn Iterator<Item = &f64>| {
            factors.zip(before).map(|(factor, sigma)| factor.abs() * sigma).sum::<f64>()
        };
        match change {
            Change::Update(measurements) => {
                // An exact sensor has no noise to compare with, and may magnify any rounding.
                let noise = |variance: f64| variance.max(f64::MIN_POSITIVE);
                self.cancellation.note(
                    measurements
                        .each()
                        .map(|(h, _, variance)| (terms(&mut h.iter()), noise(variance))),
                );
            }
            Change::Prediction(transition) => {
                let variance = |i: usize| after[i].powi(2) + self.scales[i].powi(2);
                self.cancellation.note(
                    (0..after.len()).map(|i| (terms(&mut transition.f.row(i).iter()), variance(i))),
                );
            }
        }
    }

    fn repeat(&mut self, change: Change) -> Outcome {
        match change {
            Change::Update(measurements) => {
                let mut rows = self.rows.columns_mut(0, measurements.rows.ncols());
                rows.zip_apply(&measurements.rows, |to, from| *to = dithered(from));
                self.mechanization.update(Measurements { rows: (&rows).into(), ..measurements })?;
            }
            Change::Prediction(transition) => {
                self.f.zip_apply(transition.f, |to, from| *to = dithered_transition(from));
                self.mechanization.predict(Transition { f: &self.f, ..transition })?;
            }
        }
        self.reading.take(self.mechanization.moments()?)
    }
}
