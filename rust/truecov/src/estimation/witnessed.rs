//! A mechanization that is held against the automatic one after every call.
//!
//! An inverse of a nearly singular `F` costs digits that no pivot shows, and a filter that a user
//! steps has no plan to be audited by.

use super::audit::differing_state;
use super::mechanizations::{Fault, Mechanization, Moments, Outcome, Visit};
use super::reading::Reading;
use super::stepper::{Measurements, Transition};

pub(super) struct Witnessed {
    pub own: Box<dyn Mechanization>,
    pub witness: Box<dyn Mechanization>,
    /// Of those two.
    pub readings: [Reading; 2],
    pub scales: Vec<f64>,
}

impl Mechanization for Witnessed {
    /// Its own comes first, which is all that a twin takes.
    fn memory(&mut self, visit: Visit) {
        self.own.memory(visit);
        self.witness.memory(visit);
    }

    fn make_room(&mut self, sensors: usize) {
        self.own.make_room(sensors);
        self.witness.make_room(sensors);
    }

    fn update(&mut self, measurements: Measurements) -> Outcome {
        self.own.update(measurements).and_then(|()| self.witness.update(measurements))
    }

    fn predict(&mut self, transition: Transition) -> Outcome {
        self.own.predict(transition).and_then(|()| self.witness.predict(transition))
    }

    fn moments(&mut self) -> Outcome<Moments<'_>> {
        let moments = self.own.moments()?;
        self.readings[0].take(moments)?;
        self.readings[1].take(self.witness.moments()?)?;
        let pair = self.readings.each_ref().map(|own| ((&own.mean).into(), (&own.cov).into()));
        differing_state(pair, &self.scales).map_or(Ok(moments), |_| Err(Fault::Digits))
    }
}
