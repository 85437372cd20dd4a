//! Makes the plan a segment at a time, and hands each segment to whoever follows it.

use std::ops::Range;

use super::Problem;
use super::filter::{FilterPlanner, Prediction};
use super::gatherer::Gatherer;
use super::records::{
    FilterRecords, FilterStages, FilterStep, SmootherRecords, SmootherStep, StepMap, TapeLayout,
};
use super::schedule::{Direction, Footprint, Schedule, Visit};
use super::smoother::SmootherPlanner;
use super::start::StartStep;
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
    start: &'a [Option<Box<StartStep>>],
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
    model: &'a Model,
    first_smoothed: usize,
}

impl FilterSegment<'_> {
    pub fn steps(&self) -> impl Iterator<Item = FilterStep<'_>> {
        let (Placed { steps, tape, layout, schedule, model, first_smoothed }, filter_records) =
            (&self.place, self.filter_records);
        steps.clone().enumerate().map(move |(index, step)| {
            let (mut matrices, start) = (layout.read(tape, index), self.start[index].as_deref());
            if let Some(start) = start {
                matrices.transition = (&start.transition).into();
            }
            let loadings =
                |stage: usize| start.and_then(|start| Some(&start.loadings.as_ref()?[stage]));
            let update = filter_records.update.at(index);
            let (is_kept, is_still) =
                (schedule.kept.slot(step).is_some(), start.is_none() && model.is_probe(step));
            FilterStep {
                step,
                is_last: step + 1 == schedule.steps,
                is_still,
                is_smoothed: is_kept && !is_still && step >= *first_smoothed,
                matrices,
                update: StepMap::new(update, update.nrows(), update.ncols() - update.nrows()),
                noise_gain: filter_records.noise_gain.at(index),
                stages: (is_kept && !self.is_replay).then(|| FilterStages {
                    sensing: filter_records.sensing.at(index),
                    predicted: filter_records.predicted.at(index, loadings(0)),
                    filtered: filter_records.filtered.at(index, loadings(1)),
                    innovations: filter_records.innovations.at(index, loadings(2)),
                }),
                start,
            }
        })
    }
}

impl SmootherSegment<'_> {
    /// From the last step to the first.
    pub fn steps(&self) -> impl Iterator<Item = SmootherStep<'_>> {
        let (Placed { steps, tape, layout, schedule, model, first_smoothed }, smoother_records) =
            (&self.place, self.smoother_records);
        let smoothed = steps.clone().enumerate().rev().take_while(|own| own.1 >= *first_smoothed);
        smoothed.map(move |(index, step)| {
            let start = smoother_records.start[index].as_ref();
            let loadings = start.and_then(|start| start.loadings.as_ref());
            let mut plan = SmootherStep {
                step,
                is_last: step + 1 == schedule.steps,
                is_still: start.is_none() && model.is_probe(step),
                is_in_start: start.is_some(),
                matrices: layout.read(tape, index),
                retained: smoother_records.retained.at(index),
                surprise: smoother_records.surprise.at(index),
                smoothed: schedule
                    .kept
                    .slot(step)
                    .map(|_| smoother_records.smoothed.at(index, loadings)),
            };
            if let Some(start) = start {
                plan.matrices.gain = (&start.gain).into();
                plan.matrices.innovation_gain = (&start.innovation_gain).into();
                (plan.retained, plan.surprise) =
                    ((&start.retained).into(), (&start.surprise).into());
            }
            plan
        })
    }
}

pub(crate) struct Plan<'a> {
    schedule: Schedule,
    model: &'a Model,
    monitor: &'a Monitor,
    /// The smoother need not go back through the parts of a first step that is split.
    first_smoothed: usize,
    planner: FilterPlanner<'a>,
    /// The prediction at the start of each span.
    checkpoints: Vec<Prediction>,
    layout: TapeLayout,
    /// A span of steps for a smoother, else two segments that take turns.
    tape: Vec<f64>,
    /// What the start adds to each step of the tape.
    start_tape: Vec<Option<Box<StartStep>>>,
    /// One for the segment that is being made, and one for the segment in use.
    filter_records: [FilterRecords; 2],
    gatherer: Option<Gatherer>,
    way_back: Option<(SmootherPlanner<'a>, [SmootherRecords; 2])>,
}

impl<'a> Plan<'a> {
    pub fn footprint(problem: &Problem, smooth: bool) -> Footprint {
        let (model, (n, m, p)) = (&problem.model, problem.model.sizes());
        let (size, smooth_only) = ((n + m + p) as f64, f64::from(smooth));
        // The start may last for the whole run.
        let start = match problem.start_columns {
            0 => 0.0,
            count => 300.0 + 5.0 * size * (n + count) as f64 + 16.0 * (count * (n + count)) as f64,
        };
        Footprint {
            fixed: 60.0 * size * (n + m) as f64 + 2.0 * size * size + 8.0 * start,
            per_step_of_span: smooth_only * (TapeLayout::new(model, smooth).len as f64 + start),
            per_checkpoint: smooth_only * ((n * (n + 2) + 16) as f64 + start),
        }
    }

    pub fn new(problem: &'a Problem, schedule: &Schedule, purpose: Purpose) -> Result<Self> {
        let Problem { model, monitor, .. } = problem;
        let &Schedule { smooth, segment, .. } = schedule;
        let is_forward = purpose == Purpose::ForwardSmoothing;
        let (planner, layout) = (
            FilterPlanner::new(problem, smooth || is_forward),
            TapeLayout::new(model, smooth || is_forward),
        );
        let mut checkpoints = try_reserve(&[1 + schedule.checkpoints()])?;
        checkpoints.push(planner.prediction.clone());
        let way_back = || {
            let smoother_records =
                [SmootherRecords::new(problem, segment)?, SmootherRecords::new(problem, segment)?];
            Ok((SmootherPlanner::new(problem, purpose), smoother_records))
        };
        Ok(Self {
            schedule: schedule.clone(),
            first_smoothed: model.first_transition(),
            model,
            monitor,
            planner,
            checkpoints,
            layout,
            tape: Vec::new(),
            start_tape: (0..Self::slots(schedule)).map(|_| None).collect(),
            filter_records: [
                FilterRecords::new(problem, segment)?,
                FilterRecords::new(problem, segment)?,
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
        try_zeros(&[Self::slots(&self.schedule), self.layout.len])
    }

    /// The steps that the tape holds.
    fn slots(schedule: &Schedule) -> usize {
        if schedule.smooth { schedule.span } else { 2 * schedule.segment }
    }

    /// The map from the first deviation to the first `xi`, and the variances of the ordinary one.
    pub fn beginning(&self) -> (&Matrix, &[f64]) {
        (&self.planner.to_first_xi, &self.checkpoints[0].variances)
    }

    /// The most elements that the start adds to `xi`.
    pub fn start_columns(&self) -> usize {
        self.planner.to_first_xi.nrows() - self.planner.to_first_xi.ncols()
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
        self.forward(visit, threads, follow)?;
        self.planner.report_cancellation();
        Ok(())
    }

    fn forward(
        &mut self,
        visit: &Visit,
        threads: &Threads,
        mut follow: impl FnMut(&Segment) -> Result<()> + Send,
    ) -> Result<()> {
        let first_smoothed = self.first_smoothed;
        let Self {
            schedule,
            model,
            monitor,
            planner,
            layout,
            tape,
            start_tape,
            filter_records,
            gatherer,
            ..
        } = self;
        let is_replay = visit.direction == Direction::Replay;
        let mut gatherer = gatherer.as_mut().filter(|_| visit.is_taped || !schedule.smooth);
        let (slots, len) = (start_tape.len(), layout.len);
        let room = |steps: &Range<usize>, len: usize| match steps.len() {
            0 => 0..0,
            count => {
                // What the way back will not read takes turns in two segments, and stays in the cache.
                let is_passing = !visit.is_taped || steps.end <= first_smoothed;
                let slot = (steps.start - visit.steps.start)
                    % if is_passing { slots.min(2 * schedule.segment) } else { slots };
                slot * len..(slot + count) * len
            }
        };
        let mut used = 0..0;
        for made in segments(visit, schedule).chain(std::iter::once(0..0)) {
            let [tape_used, tape_made] = tape
                .get_disjoint_mut([room(&used, len), room(&made, len)])
                .expect("segments do not overlap");
            let [start_used, start_made] = start_tape
                .get_disjoint_mut([room(&used, 1), room(&made, 1)])
                .expect("segments do not overlap");
            filter_records.swap(0, 1);
            let [records_used, records_made] = filter_records;
            let place =
                Placed { steps: used, tape: tape_used, layout, schedule, model, first_smoothed };
            let segment = Segment::Filter(FilterSegment {
                place,
                filter_records: records_used,
                start: start_used,
                is_replay,
            });
            let make = || {
                for (index, step) in made.clone().enumerate() {
                    monitor.check()?;
                    let mut matrices = layout.write(tape_made, index);
                    let is_reported = !is_replay && schedule.kept.slot(step).is_some();
                    let is_still = planner.is_still(step);
                    start_made[index] =
                        planner.advance(step, &mut matrices, (records_made, index), is_reported)?;
                    if let Some(gatherer) =
                        gatherer.as_mut().filter(|_| !is_still && step >= first_smoothed)
                    {
                        gatherer.record(planner, &mut matrices, start_made[index].as_deref_mut());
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
        let first_smoothed = self.first_smoothed;
        let Self { schedule, model, monitor, layout, tape, start_tape, way_back, .. } = self;
        let (smoother, smoother_records) = way_back.as_mut().expect("only a smoother goes back");
        let tape_of = |steps: &Range<usize>| {
            &tape[steps.start.saturating_sub(visit.steps.start) * layout.len..]
        };
        let mut used = 0..0;
        for made in segments(visit, schedule).rev().chain(std::iter::once(0..0)) {
            smoother_records.swap(0, 1);
            let [records_used, records_made] = smoother_records;
            let place = Placed {
                tape: tape_of(&used),
                steps: used,
                layout,
                schedule,
                model,
                first_smoothed,
            };
            let segment =
                Segment::Smoother(SmootherSegment { place, smoother_records: records_used });
            let make = || {
                for (index, step) in
                    made.clone().enumerate().rev().take_while(|own| own.1 >= first_smoothed)
                {
                    monitor.check()?;
                    let (matrices, is_reported) =
                        (layout.read(tape_of(&made), index), schedule.kept.slot(step).is_some());
                    let start = start_tape[step - visit.steps.start].as_deref();
                    smoother.step_back(
                        step,
                        (&matrices, start),
                        (records_made, index),
                        is_reported,
                    )?;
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
