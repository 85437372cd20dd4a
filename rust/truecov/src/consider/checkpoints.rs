//! Where a pass has stood: at the beginning of each span, and at the steps of the present one.

use crate::Result;
use crate::linalg::{Stack, View, ViewMut, copy, try_reserve};
use crate::plan::{Direction, FilterStep, Schedule, Visit};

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
    /// Not touched before it is written, which spreads that cost over the threads.
    entries: Vec<f64>,
    /// Where each factor starts, and its shape. Those of the start are larger.
    factors: Vec<(usize, (usize, usize))>,
}

impl JointTape {
    /// For factors of at most this shape.
    pub fn new(schedule: &Schedule, rows: usize, columns: usize) -> Result<Self> {
        let len = if schedule.smooth { schedule.kept.most_within(schedule.span) } else { 0 };
        Ok(Self { entries: try_reserve(&[len, rows, columns])?, factors: try_reserve(&[len])? })
    }

    /// Takes the factor of a step, if the way back will report it.
    #[inline]
    pub fn push(&mut self, visit: &Visit, plan: &FilterStep, joint: View) {
        if !(visit.is_taped && plan.is_smoothed) {
            return;
        }
        if self.factors.is_empty() {
            self.entries.clear();
        }
        self.factors.push((self.entries.len(), joint.shape()));
        joint.column_iter().for_each(|column| self.entries.extend_from_slice(column.as_slice()));
    }

    /// The last factor that has not been taken yet.
    #[inline]
    pub fn pop(&mut self) -> View<'_> {
        let (first, (rows, columns)) = self.factors.pop().expect("the way forward has left it");
        View::from_slice(&self.entries[first..][..rows * columns], rows, columns)
    }
}
