//! An information filter without a prior, which reports only once the start has ended.
//!
//! Until then its array cannot tell what it lacks from what it has lost to rounding. So the general
//! filter runs beside it, and reports in its place.

use super::general::General;
use super::{Mechanization, Moments, Outcome, Visit};
use crate::estimation::stepper::{Measurements, Transition};

pub(super) struct Started {
    pub general: General,
    pub own: Box<dyn Mechanization>,
}

impl Mechanization for Started {
    fn memory(&mut self, visit: Visit) {
        self.own.memory(visit);
        self.general.memory(visit);
    }

    fn make_room(&mut self, sensors: usize) {
        self.general.make_room(sensors);
        self.own.make_room(sensors);
    }

    fn update(&mut self, measurements: Measurements) -> Outcome {
        if self.general.is_starting() {
            self.general.update(measurements)?;
        }
        self.own.update(measurements)
    }

    fn predict(&mut self, transition: Transition) -> Outcome {
        if self.general.is_starting() {
            self.general.predict(transition)?;
        }
        self.own.predict(transition)
    }

    fn moments(&mut self) -> Outcome<Moments<'_>> {
        if self.general.is_starting() { self.general.moments() } else { self.own.moments() }
    }
}
