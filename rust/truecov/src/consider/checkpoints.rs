//! Where a pass stood at the start of each span.

use crate::Result;
use crate::linalg::{Stack, ViewMut, copy};
use crate::plan::{Direction, Schedule, Visit};

pub(super) struct Checkpoints(Stack);

impl Checkpoints {
    pub fn new(schedule: Schedule, rows: usize, columns: usize) -> Result<Self> {
        Stack::zeros(schedule.checkpoints(), rows, columns).map(Self)
    }

    /// Keeps `joint` on the way forward, and puts it back for a replay.
    pub fn begin(&mut self, visit: &Visit, joint: ViewMut) {
        match visit.direction {
            Direction::Forward if visit.span < self.0.shape().0 => {
                copy(self.0.at_mut(visit.span), &joint);
            }
            Direction::Replay => copy(joint, self.0.at(visit.span)),
            _ => {}
        }
    }
}
