//! One truth followed through the plan: forward, and then back.

use super::backward::Backward;
use super::channels::ChannelGroups;
use super::checkpoints::{Checkpoints, JointTape};
use super::disturbance::{Decorrelated, Disturbance, Sizes};
use super::findings::{Finding, Findings};
use super::forward::Forward;
use crate::plan::{Footprint, Kept, Plan, Schedule, Segment, Visit};
use crate::threads::Threads;
use crate::{Monitor, Result};

pub(super) struct Pass<Truth> {
    truth: Truth,
    decorrelated: Decorrelated,
    channels: ChannelGroups,
    forward: Forward,
    backward: Option<Backward>,
    findings: Findings,
    /// The joint factor at each kept step of a span, and at the start of each span.
    tape: JointTape,
    checkpoints: Checkpoints,
}

pub(super) fn footprint(sizes: Sizes, smooth: bool, kept: &Kept) -> Footprint {
    let joint = f64::from(smooth) * ((sizes.past() - 1) * sizes.past()) as f64;
    Footprint {
        fixed: 8.0 * sizes.outputs() as f64 * sizes.widest() as f64,
        per_step_of_span: joint * kept.share(),
        per_checkpoint: joint,
    }
}

impl<Truth: Disturbance> Pass<Truth> {
    pub fn new(truth: Truth, plan: &Plan, schedule: &Schedule) -> Result<Self> {
        let sizes = truth.sizes().with_start(plan.start_columns());
        let channels = truth.channels().map(|own| ChannelGroups::new(own, sizes, plan, schedule));
        let channels = channels.transpose()?.unwrap_or_default();
        let apart = channels.columns();
        Ok(Self {
            decorrelated: Decorrelated::new(sizes),
            channels,
            forward: Forward::new(&truth, sizes, apart, plan),
            backward: schedule.smooth.then(|| Backward::new(sizes, apart)),
            findings: Findings::new(sizes, sizes.widest() + sizes.xi() + apart),
            tape: JointTape::new(schedule, sizes.past() - 1, sizes.past())?,
            checkpoints: Checkpoints::new(schedule, sizes.past() - 1, sizes.past())?,
            truth,
        })
    }

    pub fn begin(&mut self, visit: &Visit) {
        self.checkpoints.begin(visit, self.forward.joint_mut());
        self.channels.begin(visit);
    }

    pub fn follow(
        &mut self,
        visit: &Visit,
        segment: &Segment,
        (monitor, threads): (&Monitor, &Threads),
        mut report: impl FnMut(Finding) -> Result<()>,
    ) -> Result<()> {
        self.channels.follow(visit, segment, (monitor, threads))?;
        let Self { truth, decorrelated, channels, forward, findings, tape, .. } = self;
        match segment {
            Segment::Filter(segment) => {
                segment.steps().enumerate().try_for_each(|(index, plan)| {
                    monitor.check()?;
                    tape.push(visit, &plan, forward.joint(plan.start_columns().0));
                    let system = decorrelated.system(truth, plan.step, &plan.matrices)?;
                    forward.find_outputs(system);
                    if plan.stages.is_some() {
                        let factor =
                            forward.xi_and_nu(&plan, system, |own| channels.write(index, own));
                        findings.of_filter(&plan, factor, &mut report)?;
                    }
                    if !plan.is_last && !plan.is_still {
                        forward.predict(&plan, system);
                    }
                    Ok(())
                })
            }
            Segment::Smoother(segment) => {
                segment.steps().enumerate().try_for_each(|(index, plan)| {
                    monitor.check()?;
                    if plan.is_still {
                        return Ok(());
                    }
                    let backward = self.backward.as_mut().expect("only a smoother goes back");
                    backward
                        .step_back(&plan, decorrelated.system(truth, plan.step, &plan.matrices)?);
                    if plan.smoothed.is_none() {
                        return Ok(());
                    }
                    let in_xi =
                        backward.smoothed(&plan, tape.pop(), |own| channels.write(index, own));
                    findings.of_smoother(&plan, in_xi, &mut report)
                })
            }
        }
    }
}
