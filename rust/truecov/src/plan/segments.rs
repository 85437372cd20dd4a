//! Makes the plan a segment at a time, and hands each segment to whoever follows it.

use std::ops::Range;

use super::filter::{Planner, Prediction};
use super::gain::Rule;
use super::records::{Ahead, Behind, FilterReport, FilterStep, SmootherStep, TapeLayout, Taped};
use super::schedule::{Direction, Footprint, Schedule, Visit};
use super::smoother::{Gatherer, Smoother};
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
    ahead: &'a Ahead,
    is_replay: bool,
}

pub(crate) struct SmootherSegment<'a> {
    place: Placed<'a>,
    behind: &'a Behind,
}

struct Placed<'a> {
    steps: Range<usize>,
    tape: &'a [f64],
    layout: &'a TapeLayout,
    schedule: &'a Schedule,
}

impl FilterSegment<'_> {
    pub fn steps(&self) -> impl Iterator<Item = FilterStep<'_>> {
        let (Placed { steps, tape, layout, schedule }, ahead) = (&self.place, self.ahead);
        steps.clone().enumerate().map(move |(index, step)| FilterStep {
            step,
            taped: layout.read(tape, index),
            update: ahead.update.at(index),
            noise_gain: ahead.noise_gain.at(index),
            report: schedule.kept.slot(step).filter(|_| !self.is_replay).map(|_| FilterReport {
                sensing: ahead.sensing.at(index),
                predicted: ahead.predicted.at(index),
                filtered: ahead.filtered.at(index),
                innovations: ahead.innovations.at(index),
            }),
        })
    }
}

impl SmootherSegment<'_> {
    /// From the last step to the first.
    pub fn steps(&self) -> impl Iterator<Item = SmootherStep<'_>> {
        let (Placed { steps, tape, layout, schedule }, behind) = (&self.place, self.behind);
        steps.clone().enumerate().rev().map(move |(index, step)| SmootherStep {
            step,
            taped: match (layout.read(tape, index), behind.gain.at(index)) {
                (taped, gain) if gain.is_empty() => taped,
                (taped, gain) => Taped { gain, ..taped },
            },
            retained: behind.retained.at(index),
            surprise: behind.surprise.at(index),
            smoothed: schedule.kept.slot(step).map(|_| behind.smoothed.at(index)),
        })
    }
}

pub(crate) struct Plan<'a> {
    schedule: Schedule,
    monitor: &'a Monitor,
    planner: Planner<'a>,
    /// The prediction at the start of each span.
    checkpoints: Vec<Prediction>,
    layout: TapeLayout,
    /// A span of steps for a smoother, else two segments that take turns.
    tape: Vec<f64>,
    /// One for the segment that is being made, and one for the segment in use.
    ahead: [Ahead; 2],
    gatherer: Option<Gatherer>,
    way_back: Option<(Smoother<'a>, [Behind; 2])>,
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
            (Planner::new(model, rule), TapeLayout::new(model, smooth || is_forward));
        let mut checkpoints = try_reserve(&[1 + schedule.checkpoints()])?;
        checkpoints.push(planner.prediction.clone());
        let way_back = || {
            let behind = [Behind::new(model, segment)?, Behind::new(model, segment)?];
            Ok((Smoother::new(model, purpose), behind))
        };
        Ok(Self {
            schedule,
            monitor,
            planner,
            checkpoints,
            layout,
            tape: Vec::new(),
            ahead: [Ahead::new(model, segment)?, Ahead::new(model, segment)?],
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
        let Self { schedule, monitor, planner, layout, tape, ahead, gatherer, .. } = self;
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
            ahead.swap(0, 1);
            let [ahead_used, ahead_made] = ahead;
            let place = Placed { steps: used, tape: tape_used, layout, schedule };
            let segment = Segment::Filter(FilterSegment { place, ahead: ahead_used, is_replay });
            let make = || {
                for (index, step) in made.clone().enumerate() {
                    monitor.check()?;
                    let mut taped = layout.write(tape_made, index);
                    let is_reported = !is_replay && schedule.kept.slot(step).is_some();
                    planner.advance(step, &mut taped, (ahead_made, index), is_reported)?;
                    if let Some(gatherer) = &mut gatherer {
                        gatherer.record(planner, &mut taped);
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
        let (smoother, behind) = way_back.as_mut().expect("only a smoother goes back");
        let tape_of = |steps: &Range<usize>| {
            &tape[steps.start.saturating_sub(visit.steps.start) * layout.len..]
        };
        let mut used = 0..0;
        for made in segments(visit, schedule).rev().chain(std::iter::once(0..0)) {
            behind.swap(0, 1);
            let [behind_used, behind_made] = behind;
            let place = Placed { tape: tape_of(&used), steps: used, layout, schedule };
            let segment = Segment::Smoother(SmootherSegment { place, behind: behind_used });
            let make = || {
                for (index, step) in made.clone().enumerate().rev() {
                    monitor.check()?;
                    let (taped, is_reported) =
                        (layout.read(tape_of(&made), index), schedule.kept.slot(step).is_some());
                    smoother.step_back(step, &taped, (behind_made, index), is_reported);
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
