//! Where each variable lives among the rows of a tile.

use std::ops::Range;

use super::world::World;
use crate::Stage;
use crate::linalg::consecutive;
use crate::plan::{Kept, Schedule};

/// The first row of a step's normals.
pub(super) const NORMALS: usize = 0;

/// Pairs take turns as this step's and the next one's.
pub(super) struct Layout {
    pub truth: [Range<usize>; 2],
    /// The truth's channels, which change in place.
    pub channels: Range<usize>,
    pub predicted: Range<usize>,
    /// The start's `z`, before the measurement.
    pub start: Range<usize>,
    pub filtered: Range<usize>,
    pub error: Range<usize>,
    pub correction: [Range<usize>; 2],
    /// What is reported of the prediction, of the other states, and of the innovations, where that
    /// is not just the ordinary filter's error.
    projected: [Range<usize>; 3],
    /// The combinations whose squares make `nees`, for the same three.
    whitened: [Range<usize>; 3],
    pub command: Range<usize>,
    /// The true values of the assumed states, and of the outputs.
    pub dispersion: [Range<usize>; 2],
    /// The true outputs at the target, less what the commands have added to them: as the rehearsal
    /// has found them, and as this pass finds them.
    pub aim: [Range<usize>; 2],
    /// What the commands so far add to them, negated.
    pub commanded: Range<usize>,
    has_outputs: bool,
    /// The innovations with `z'` below, and the kept predicted errors: of a span for a smoother, else of one step.
    innovations: Tape,
    predicted_errors: Tape,
    kept: Kept,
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
    pub fn new(
        world: &World,
        outputs: Option<usize>,
        start_columns: usize,
        schedule: &Schedule,
    ) -> Self {
        let ((n, m, _), true_n) = (world.assumed.sizes(), world.truth.sizes().0);
        let (apart, noisy) = world.channels();
        let mut take =
            consecutive(NORMALS + (true_n + apart).max(m + world.truth.active_noises() + noisy));
        // The prediction lies between the true states, so that a checkpoint is one range.
        let (even, channels, predicted, start, odd) =
            (take(true_n), take(apart), take(n), take(start_columns), take(true_n));
        let (filtered, error, correction) =
            (take(n), take(n), [(); 2].map(|()| take(n + start_columns)));
        let if_start = |count| if start_columns > 0 { count } else { 0 };
        let reported = outputs.unwrap_or(if_start(n));
        let projected = [take(reported), take(reported), take(if_start(m))];
        let whitened = [outputs.unwrap_or(n), outputs.unwrap_or(n), m].map(&mut take);
        let if_loop = |count| if world.reports_loop() { count } else { 0 };
        let (command, dispersion) =
            (take(world.commands()), [n, outputs.unwrap_or(0)].map(if_loop).map(&mut take));
        let aimed = world.target.as_ref().map_or(0, |target| target.names.len());
        let (aim, commanded) = ([aimed; 2].map(&mut take), take(aimed));
        let mut tape = |size, len| Tape { start: take(size * len).start, size, len };
        let steps = if schedule.smooth { schedule.span } else { 1 };
        let (innovations, predicted_errors) =
            (tape(m + start_columns, steps), tape(n, schedule.kept.most_within(steps).max(1)));
        let (truth, rows) = ([even, odd], take(0).end);
        Self {
            truth,
            channels,
            predicted,
            start,
            filtered,
            error,
            correction,
            projected,
            whitened,
            command,
            dispersion,
            aim,
            commanded,
            has_outputs: outputs.is_some(),
            innovations,
            predicted_errors,
            kept: schedule.kept.clone(),
            rows,
        }
    }

    /// All that a step takes over from the one before.
    pub fn carried(&self, step: usize) -> Range<usize> {
        let truth = &self.truth[step % 2];
        truth.start.min(self.channels.start)..truth.end.max(self.start.end)
    }

    pub fn innovation(&self, step: usize) -> Range<usize> {
        let rows = self.innovations.at(step);
        rows.start..rows.end - self.start.len()
    }

    /// The first row of the start's `z'`.
    pub fn updated_start(&self, step: usize) -> usize {
        self.innovation(step).end
    }

    /// The states' errors at a step that is kept.
    pub fn state_errors(&self, stage: Stage, step: usize) -> Range<usize> {
        match stage {
            Stage::Predicted => self.predicted_errors.at(self.kept.below(step)),
            _ => self.error.clone(),
        }
    }

    pub fn whitened(&self, stage: Stage) -> Range<usize> {
        self.whitened[if stage == Stage::Smoothed { 1 } else { stage as usize }].clone()
    }

    /// What a stage reports at such a step.
    pub fn reported(&self, stage: Stage, step: usize, is_in_start: bool) -> Range<usize> {
        match stage {
            Stage::Command => self.command.clone(),
            Stage::Dispersion => self.dispersion[usize::from(self.has_outputs)].clone(),
            Stage::Innovations if is_in_start => self.projected[2].clone(),
            Stage::Innovations => self.innovation(step),
            _ if is_in_start || self.has_outputs => {
                self.projected[usize::from(stage != Stage::Predicted)].clone()
            }
            _ => self.state_errors(stage, step),
        }
    }
}
