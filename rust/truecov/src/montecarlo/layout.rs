//! Where each variable lives among the rows of a tile.

use std::ops::Range;

use crate::plan::Schedule;
use crate::{Pair, Stage};

/// The first row of a step's normals.
pub(super) const NORMALS: usize = 0;

/// Pairs take turns as this step's and the next one's.
pub(super) struct Layout {
    pub truth: [Range<usize>; 2],
    pub predicted: Range<usize>,
    pub filtered: Range<usize>,
    pub error: Range<usize>,
    pub correction: [Range<usize>; 2],
    /// The outputs' predicted errors, and those of the other stages.
    pub outputs: Option<[Range<usize>; 2]>,
    /// The innovations and the kept predicted errors: of a span for a smoother, else of one step.
    innovations: Tape,
    predicted_errors: Tape,
    schedule: Schedule,
    pub rows: usize,
}

struct Tape {
    start: usize,
    size: usize,
    len: usize,
}

impl Tape {
    fn at(&self, index: usize) -> Range<usize> {
        let start = self.start + index % self.len * self.size;
        start..start + self.size
    }
}

impl Layout {
    pub fn new(pair: &Pair, outputs: Option<usize>, schedule: Schedule) -> Self {
        let ((n, m, _), true_n) = (pair.assumed().sizes(), pair.truth().sizes().0);
        let mut end = NORMALS + true_n.max(m + pair.truth().active_noises());
        let mut take = |count: usize| {
            end += count;
            end - count..end
        };
        // The prediction lies between the true states, so that a checkpoint is one range.
        let (even, predicted, odd) = (take(true_n), take(n), take(true_n));
        let (filtered, error, correction) = (take(n), take(n), [take(n), take(n)]);
        let outputs = outputs.map(|count| [take(count), take(count)]);
        let mut tape = |size, len| Tape { start: take(size * len).start, size, len };
        let steps = if schedule.smooth { schedule.span } else { 1 };
        let (innovations, predicted_errors) = (tape(m, steps), tape(n, schedule.kept.below(steps)));
        let (truth, rows) = ([even, odd], end);
        Self {
            truth,
            predicted,
            filtered,
            error,
            correction,
            outputs,
            innovations,
            predicted_errors,
            schedule,
            rows,
        }
    }

    /// All that a step takes over from the one before.
    pub fn carried(&self, step: usize) -> Range<usize> {
        let truth = &self.truth[step % 2];
        truth.start.min(self.predicted.start)..truth.end.max(self.predicted.end)
    }

    pub fn innovation(&self, step: usize) -> Range<usize> {
        self.innovations.at(step)
    }

    /// The states' errors at a step that is kept.
    pub fn state_errors(&self, stage: Stage, step: usize) -> Range<usize> {
        match stage {
            Stage::Predicted => self.predicted_errors.at(self.schedule.kept.below(step)),
            _ => self.error.clone(),
        }
    }

    /// What a stage reports at such a step.
    pub fn reported(&self, stage: Stage, step: usize) -> Range<usize> {
        match (stage, &self.outputs) {
            (Stage::Innovations, _) => self.innovation(step),
            (_, Some(outputs)) => outputs[usize::from(stage != Stage::Predicted)].clone(),
            (_, None) => self.state_errors(stage, step),
        }
    }
}
