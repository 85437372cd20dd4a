//! Where a pass has stood: at the beginning of each span, and at the steps of the present one.

use crate::Result;
use crate::linalg::{Matrix, Stack, View, ViewMut, copy};
use crate::plan::{Direction, Schedule, Visit};

pub(super) struct Checkpoints(Stack);

impl Checkpoints {
    pub fn new(schedule: &Schedule, rows: usize, columns: usize) -> Result<Self> {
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

/// Where a pass stood at the steps of a span, for the way back.
pub(super) struct JointTape {
    ordinary: Stack,
    /// The steps of the start have larger factors, and are mostly few.
    start: Vec<Option<Matrix>>,
}

impl JointTape {
    /// For factors of this shape, when there is no start.
    pub fn new(len: usize, rows: usize, columns: usize) -> Result<Self> {
        Ok(Self { ordinary: Stack::zeros(len, rows, columns)?, start: Vec::new() })
    }

    #[inline]
    pub fn write(&mut self, slot: usize, joint: View) {
        self.start.truncate(slot);
        if joint.ncols() == self.ordinary.shape().2 {
            copy(self.ordinary.at_mut(slot), joint.columns_range(..));
        } else {
            self.start.resize(slot, None);
            self.start.push(Some(joint.into()));
        }
    }

    #[inline]
    pub fn read(&self, slot: usize) -> View<'_> {
        match self.start.get(slot) {
            Some(Some(joint)) => joint.into(),
            _ => self.ordinary.at(slot),
        }
    }
}
