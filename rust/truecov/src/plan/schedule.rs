//! In what pieces, and in what order, a run is computed.
//!
//! A run that fits in memory is one *span*. A longer one is cut into several: the filter passes
//! through all and leaves a checkpoint at each, then the smoother takes them from the last to the
//! first, and replays each from its checkpoint. Within a span the plan is made a *segment* ahead
//! of its use, so that two threads can work at once.

use std::ops::Range;
use std::sync::Arc;

use crate::Result;
use crate::linalg::require_room;

/// About how many operations make a segment long enough to hand to another thread.
const SEGMENT_OPERATIONS: usize = 600_000;
const LONGEST_SEGMENT: usize = 64;

/// The memory of a run, in doubles.
#[derive(Clone, Copy, Default)]
pub(crate) struct Footprint {
    /// What does not depend on the spans.
    pub fixed: f64,
    pub per_step_of_span: f64,
    pub per_checkpoint: f64,
}

impl std::ops::Add for Footprint {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            fixed: self.fixed + other.fixed,
            per_step_of_span: self.per_step_of_span + other.per_step_of_span,
            per_checkpoint: self.per_checkpoint + other.per_checkpoint,
        }
    }
}

/// The steps that a result keeps.
#[derive(Clone)]
pub(crate) enum Kept {
    Every(usize),
    /// For each step and one past the last, how many are kept below it. Then those that are kept.
    Listed(Arc<[usize]>, Arc<[usize]>),
}

impl Kept {
    pub fn those(steps: usize, is_kept: impl Fn(usize) -> bool) -> Self {
        let (mut kept, mut below) = (Vec::new(), vec![0]);
        for step in 0..steps {
            kept.extend(is_kept(step).then_some(step));
            below.push(kept.len());
        }
        Self::Listed(below.into(), kept.into())
    }

    /// The position of a step in the result.
    #[inline]
    pub fn slot(&self, step: usize) -> Option<usize> {
        Some(self.below(step)).filter(|&slot| match self {
            Self::Every(spacing) => slot.checked_mul(*spacing) == Some(step),
            Self::Listed(below, _) => below[step + 1] > slot,
        })
    }

    /// The step at a position in the result.
    #[inline]
    pub fn step(&self, slot: usize) -> usize {
        match self {
            Self::Every(spacing) => slot * spacing,
            Self::Listed(_, kept) => kept[slot],
        }
    }

    /// How many of the steps below this one are kept.
    #[inline]
    pub fn below(&self, step: usize) -> usize {
        match self {
            // A division costs a small model as much as a product does.
            Self::Every(1) => step,
            Self::Every(spacing) => step.div_ceil(*spacing),
            Self::Listed(below, _) => below[step],
        }
    }

    /// The most that are kept of so many steps in a row.
    pub fn most_within(&self, steps: usize) -> usize {
        match self {
            Self::Every(_) => self.below(steps),
            Self::Listed(below, _) => {
                let ends = below.iter().zip(&below[steps..]);
                ends.map(|(start, end)| end - start).max().unwrap_or(0)
            }
        }
    }

    /// The share of the steps that is kept.
    pub fn share(&self) -> f64 {
        match self {
            Self::Every(spacing) => (*spacing as f64).recip(),
            Self::Listed(below, kept) => kept.len() as f64 / (below.len() - 1) as f64,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Direction {
    Forward,
    /// Forward again, only to prepare the way back.
    Replay,
    Backward,
}

/// One pass through one span.
#[derive(Clone)]
pub(crate) struct Visit {
    pub direction: Direction,
    pub span: usize,
    pub steps: Range<usize>,
    /// Whether the way back comes next, and so needs a tape.
    pub is_taped: bool,
}

#[derive(Clone)]
pub(crate) struct Schedule {
    pub steps: usize,
    pub smooth: bool,
    pub kept: Kept,
    /// The steps in a span.
    pub span: usize,
    pub segment: usize,
}

impl Schedule {
    /// One span, if that takes no more than `allowed` doubles and the machine has them.
    pub fn new(
        steps: usize,
        size: usize,
        smooth: bool,
        kept: &Kept,
        footprint: Footprint,
        allowed: f64,
    ) -> Result<Self> {
        let Footprint { fixed, per_step_of_span: per_step, per_checkpoint } = footprint;
        let whole = steps as f64 * per_step;
        let span = if whole <= allowed && require_room(fixed + whole).is_ok() {
            steps
        } else {
            let least_memory = (steps as f64 * per_checkpoint / per_step).sqrt();
            let modest = allowed.min(32e6) / 8.0 / per_step;
            let span = (least_memory.max(modest) as usize).clamp(1, steps);
            let checkpoints = steps.div_ceil(span) as f64 * per_checkpoint;
            require_room(fixed + span as f64 * per_step + checkpoints)?;
            span
        };
        let segment = (SEGMENT_OPERATIONS / size.saturating_pow(3)).clamp(1, LONGEST_SEGMENT);
        Ok(Self { steps, smooth, kept: kept.clone(), span, segment: segment.min(span) })
    }

    pub fn spans(&self) -> usize {
        self.steps.div_ceil(self.span)
    }

    /// How many spans leave a checkpoint.
    pub fn checkpoints(&self) -> usize {
        if self.smooth { self.spans() - 1 } else { 0 }
    }

    /// The steps of all visits together.
    pub fn visited_steps(&self) -> u64 {
        let passes = 1 + u64::from(self.smooth);
        let replayed = (self.checkpoints() * self.span) as u64;
        (self.steps as u64).saturating_mul(passes).saturating_add(replayed)
    }

    pub fn visits(&self) -> impl Iterator<Item = Visit> {
        let last = self.spans() - 1;
        let visit = move |direction, span: usize| Visit {
            direction,
            span,
            steps: span * self.span..(span + 1).saturating_mul(self.span).min(self.steps),
            is_taped: self.smooth && (direction == Direction::Replay || span == last),
        };
        let way_back = (0..=last).rev().take_while(move |_| self.smooth).flat_map(move |span| {
            let replay = (span != last).then(|| visit(Direction::Replay, span));
            replay.into_iter().chain([visit(Direction::Backward, span)])
        });
        (0..=last).map(move |span| visit(Direction::Forward, span)).chain(way_back)
    }
}
