//! One truth followed through the plan: forward, and then back.

use super::backward::Backward;
use super::checkpoints::{Checkpoints, JointTape};
use super::disturbance::{Decorrelated, Disturbance, Sizes};
use super::forward::Forward;
use super::stage::Finding;
use crate::plan::{Footprint, Kept, Plan, Schedule, Segment, Visit};
use crate::{Monitor, Result};

pub(super) struct Pass<Truth> {
    schedule: Schedule,
    truth: Truth,
    decorrelated: Decorrelated,
    forward: Forward,
    backward: Option<Backward>,
    /// The joint factor at each kept step of a span, and at the start of each span.
    tape: JointTape,
    checkpoints: Checkpoints,
}

pub(super) fn footprint(sizes: Sizes, smooth: bool, kept: Kept) -> Footprint {
    let joint = f64::from(smooth) * ((sizes.past() - 1) * sizes.past()) as f64;
    Footprint {
        fixed: 8.0 * sizes.outputs() as f64 * sizes.widest() as f64,
        per_step_of_span: (1.0 + f64::from(sizes.start > 0)) * joint / kept.every as f64,
        per_checkpoint: joint,
    }
}

impl<Truth: Disturbance> Pass<Truth> {
    pub fn new(truth: Truth, plan: &Plan, schedule: Schedule) -> Result<Self> {
        let (ordinary, sizes) = (truth.sizes(), truth.sizes().with_start(plan.start_columns()));
        let joints = |len| JointTape::new(len, ordinary.past() - 1, ordinary.past());
        Ok(Self {
            schedule,
            decorrelated: Decorrelated::new(sizes),
            forward: Forward::new(&truth, sizes, plan),
            backward: schedule.smooth.then(|| Backward::new(sizes)),
            tape: joints(if schedule.smooth { schedule.kept.below(schedule.span) } else { 0 })?,
            checkpoints: Checkpoints::new(schedule, sizes.past() - 1, sizes.past())?,
            truth,
        })
    }

    pub fn begin(&mut self, visit: &Visit) {
        self.checkpoints.begin(visit, self.forward.joint_mut());
    }

    pub fn follow(
        &mut self,
        visit: &Visit,
        segment: &Segment,
        monitor: &Monitor,
        mut report: impl FnMut(Finding) -> Result<()>,
    ) -> Result<()> {
        let (kept, steps) = (self.schedule.kept, self.schedule.steps);
        let on_tape = |step| kept.slot(step).map(|slot| slot - kept.below(visit.steps.start));
        match segment {
            Segment::Filter(segment) => segment.steps().try_for_each(|plan| {
                monitor.check()?;
                if let Some(slot) = on_tape(plan.step).filter(|_| visit.is_taped) {
                    self.tape.write(slot, self.forward.joint(plan.start_columns().0));
                }
                let system = self.decorrelated.system(&mut self.truth, plan.step, &plan.matrices);
                self.forward.advance(&plan, system, plan.step + 1 == steps, &mut report)
            }),
            Segment::Smoother(segment) => segment.steps().try_for_each(|plan| {
                monitor.check()?;
                let backward = self.backward.as_mut().expect("only a smoother goes back");
                let system = self.decorrelated.system(&mut self.truth, plan.step, &plan.matrices);
                backward.step_back(&plan, system);
                match on_tape(plan.step).zip(plan.smoothed) {
                    Some((slot, formal)) => {
                        report(backward.finding(&plan, formal, self.tape.read(slot)))
                    }
                    None => Ok(()),
                }
            }),
        }
    }
}
