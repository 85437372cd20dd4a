//! Makes the plan a segment at a time, and hands each segment to whoever follows it.

use std::ops::Range;

use super::filter::{FilterPlanner, Prediction};
use super::gain::Rule;
use super::records::{
    FilterRecords, FilterStages, FilterStep, SmootherRecords, SmootherStep, StepMatrices,
    TapeLayout,
};
use super::schedule::{Direction, Footprint, Schedule, Visit};
use super::smoother::{Gatherer, SmootherPlanner};
use crate::linalg::{Matrix, try_reserve, try_zeros};
use crate::threads::Threads;
use crate::{Model, Monitor, Result};

/// What a follower takes from the smoother's plan.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    /// Only the gains. `retained` and `surprise` stay zero.
    Estimates,
    Errors,
    /// The gains and the remainders, on the way forward. There is no way back.
    ForwardSmoothing,
}

pub(crate) enum Segment<'a> {
    Filter(FilterSegment<'a>),
    Smoother(SmootherSegment<'a>),
}

impl Segment<'_> {
    /// The number of steps.
    pub fn len(&self) -> usize {
        match self {
            Self::Filter(segment) => segment.place.steps.len(),
            Self::Smoother(segment) => segment.place.steps.len(),
        }
    }
}

pub(crate) struct FilterSegment<'a> {
    place: Placed<'a>,
    filter_records: &'a FilterRecords,
    is_replay: bool,
}

pub(crate) struct SmootherSegment<'a> {
    place: Placed<'a>,
    smoother_records: &'a SmootherRecords,
}

struct Placed<'a> {
    steps: Range<usize>,
    tape: &'a [f64],
    layout: &'a TapeLayout,
    schedule: &'a Schedule,
}

impl FilterSegment<'_> {
    pub fn steps(&self) -> impl Iterator<Item = FilterStep<'_>> {
        let (Placed { steps, tape, layout, schedule }, filter_records) =
            (&self.place, self.filter_records);
        steps.clone().enumerate().map(move |(index, step)| FilterStep {
            step,
            matrices: layout.read(tape, index),
            update: filter_records.update.at(index),
            noise_gain: filter_records.noise_gain.at(index),
            stages: schedule.kept.slot(step).filter(|_| !self.is_replay).map(|_| FilterStages {
                sensing: filter_records.sensing.at(index),
                predicted: filter_records.predicted.at(index),
                filtered: filter_records.filtered.at(index),
                innovations: filter_records.innovations.at(index),
            }),
        })
    }
}

impl SmootherSegment<'_> {
    /// From the last step to the first.
    pub fn steps(&self) -> impl Iterator<Item = SmootherStep<'_>> {
        let (Placed { steps, tape, layout, schedule }, smoother_records) =
            (&self.place, self.smoother_records);
        steps.clone().enumerate().rev().map(move |(index, step)| SmootherStep {
            step,
            matrices: match (layout.read(tape, index), smoother_records.gain.at(index)) {
                (matrices, gain) if gain.is_empty() => matrices,
                (matrices, gain) => StepMatrices { gain, ..matrices },
            },
            retained: smoother_records.retained.at(index),
            surprise: smoother_records.surprise.at(index),
            smoothed: schedule.kept.slot(step).map(|_| smoother_records.smoothed.at(index)),
        })
    }
}

pub(crate) struct Plan<'a> {
    schedule: Schedule,
    monitor: &'a Monitor,
    planner: FilterPlanner<'a>,
    /// The prediction at the start of each span.
    checkpoints: Vec<Prediction>,
    layout: TapeLayout,
    /// A span of steps for a smoother, else two segments that take turns.
    tape: Vec<f64>,
    /// One for the segment that is being made, and one for the segment in use.
    filter_records: [FilterRecords; 2],
    gatherer: Option<Gatherer>,
    way_back: Option<(SmootherPlanner<'a>, [SmootherRecords; 2])>,
}

impl<'a> Plan<'a> {
    pub fn footprint(model: &Model, smooth: bool) -> Footprint {
        let (n, m, p) = model.sizes();
        let (size, smooth_only) = ((n + m + p) as f64, f64::from(smooth));
        Footprint {
            fixed: 60.0 * size * (n + m) as f64 + 2.0 * size * size,
            per_step_of_span: smooth_only * TapeLayout::new(model, smooth).len as f64,
            per_checkpoint: smooth_only * (n * (n + 2) + 16) as f64,
        }
    }

    pub fn new(
        model: &'a Model,
        rule: &'a Rule,
        schedule: Schedule,
        purpose: Purpose,
        monitor: &'a Monitor,
    ) -> Result<Self> {
        let Schedule { smooth, segment, .. } = schedule;
        let is_forward = purpose == Purpose::ForwardSmoothing;
        let (planner, layout) =
            (FilterPlanner::new(model, rule), TapeLayout::new(model, smooth || is_forward));
        let mut checkpoints = try_reserve(&[1 + schedule.checkpoints()])?;
        checkpoints.push(planner.prediction.clone());
        let way_back = || {
            let smoother_records =
                [SmootherRecords::new(model, segment)?, SmootherRecords::new(model, segment)?];
            Ok((SmootherPlanner::new(model, purpose), smoother_records))
        };
        Ok(Self {
            schedule,
            monitor,
            planner,
            checkpoints,
            layout,
            tape: Vec::new(),
            filter_records: [
                FilterRecords::new(model, segment)?,
                FilterRecords::new(model, segment)?,
            ],
            gatherer: (smooth || is_forward).then(|| Gatherer::new(model)),
            way_back: smooth.then(way_back).transpose()?,
        })
    }

    /// Does other work while the tape's memory is first touched, which takes a while.
    pub fn prepare_beside<T: Send>(
        &mut self,
        threads: &Threads,
        work: impl FnOnce(&Self) -> Result<T> + Send,
    ) -> Result<T> {
        let result;
        (self.tape, result) = threads.both(|| self.new_tape(), || work(self))?;
        Ok(result)
    }

    fn new_tape(&self) -> Result<Vec<f64>> {
        let Schedule { smooth, span, segment, .. } = self.schedule;
        try_zeros(&[if smooth { span } else { 2 * segment }, self.layout.len])
    }

    /// The map from the first deviation to the first `xi`, and the formal variances of that.
    pub fn start(&self) -> (&Matrix, &[f64]) {
        (&self.planner.first_inverse_basis, &self.checkpoints[0].variances)
    }

    /// Plans one of the schedule's visits. After the last, they may begin again.
    pub fn visit(
        &mut self,
        visit: &Visit,
        threads: &Threads,
        follow: impl FnMut(&Segment) -> Result<()> + Send,
    ) -> Result<()> {
        if self.tape.is_empty() {
            self.tape = self.new_tape()?;
        }
        if visit.direction == Direction::Backward {
            return self.backward(visit, threads, follow);
        }
        if let Some(checkpoint) = self.checkpoints.get(visit.span) {
            self.planner.prediction.clone_from(checkpoint);
        } else if visit.span < self.schedule.checkpoints() {
            self.checkpoints.push(self.planner.prediction.clone());
        }
        self.forward(visit, threads, follow)
    }

    fn forward(
        &mut self,
        visit: &Visit,
        threads: &Threads,
        mut follow: impl FnMut(&Segment) -> Result<()> + Send,
    ) -> Result<()> {
        let Self { schedule, monitor, planner, layout, tape, filter_records, gatherer, .. } = self;
        let is_replay = visit.direction == Direction::Replay;
        let mut gatherer = gatherer.as_mut().filter(|_| visit.is_taped || !schedule.smooth);
        let (slots, len) = (tape.len() / layout.len, layout.len);
        let room = |steps: &Range<usize>| match steps.len() {
            0 => 0..0,
            count => {
                let slot = (steps.start - visit.steps.start) % slots;
                slot * len..(slot + count) * len
            }
        };
        let mut used = 0..0;
        for made in segments(visit, schedule).chain(std::iter::once(0..0)) {
            let [tape_used, tape_made] =
                tape.get_disjoint_mut([room(&used), room(&made)]).expect("segments do not overlap");
            filter_records.swap(0, 1);
            let [records_used, records_made] = filter_records;
            let place = Placed { steps: used, tape: tape_used, layout, schedule };
            let segment =
                Segment::Filter(FilterSegment { place, filter_records: records_used, is_replay });
            let make = || {
                for (index, step) in made.clone().enumerate() {
                    monitor.check()?;
                    let mut matrices = layout.write(tape_made, index);
                    let is_reported = !is_replay && schedule.kept.slot(step).is_some();
                    planner.advance(step, &mut matrices, (records_made, index), is_reported)?;
                    if let Some(gatherer) = &mut gatherer {
                        gatherer.record(planner, &mut matrices);
                    }
                }
                Ok(())
            };
            threads.both(|| follow(&segment), make)?;
            used = made;
        }
        Ok(())
    }

    fn backward(
        &mut self,
        visit: &Visit,
        threads: &Threads,
        mut follow: impl FnMut(&Segment) -> Result<()> + Send,
    ) -> Result<()> {
        let Self { schedule, monitor, layout, tape, way_back, .. } = self;
        let (smoother, smoother_records) = way_back.as_mut().expect("only a smoother goes back");
        let tape_of = |steps: &Range<usize>| {
            &tape[steps.start.saturating_sub(visit.steps.start) * layout.len..]
        };
        let mut used = 0..0;
        for made in segments(visit, schedule).rev().chain(std::iter::once(0..0)) {
            smoother_records.swap(0, 1);
            let [records_used, records_made] = smoother_records;
            let place = Placed { tape: tape_of(&used), steps: used, layout, schedule };
            let segment =
                Segment::Smoother(SmootherSegment { place, smoother_records: records_used });
            let make = || {
                for (index, step) in made.clone().enumerate().rev() {
                    monitor.check()?;
                    let (matrices, is_reported) =
                        (layout.read(tape_of(&made), index), schedule.kept.slot(step).is_some());
                    smoother.step_back(step, &matrices, (records_made, index), is_reported);
                }
                Ok(())
            };
            threads.both(|| follow(&segment), make)?;
            used = made;
        }
        Ok(())
    }
}

fn segments(
    visit: &Visit,
    schedule: &Schedule,
) -> impl DoubleEndedIterator<Item = Range<usize>> + use<> {
    let (end, len) = (visit.steps.end, schedule.segment);
    visit.steps.clone().step_by(len).map(move |start| start..end.min(start.saturating_add(len)))
}
