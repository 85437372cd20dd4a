//! The maps of one span, and a tile of trials on its way through them.

use std::ops::Range;

use super::layout::{Layout, NORMALS};
use super::normal::Normals;
use super::operators::Operators;
use super::tile::{Row, new_tile};
use crate::linalg::{InstructionSet, try_reserve};
use crate::plan::{Direction, Schedule, Visit};
use crate::{Monitor, Result};

/// Who follows a tile through its steps. A `track` is a stage's position among those of the run.
pub(super) trait Observer {
    /// May change fresh normals before they are used.
    fn drawn(&mut self, _normals: &mut [Row]) {}

    fn errors(&mut self, track: usize, step: usize, errors: &[Row]);

    /// Sees the combinations of those errors whose squares make `nees`.
    fn whitened(&mut self, _track: usize, _step: usize, _rows: &[Row]) {}

    /// Sees estimates of the states from the `first` on, or their errors.
    fn states(&mut self, _step: usize, _first: usize, _rows: &[Row]) {}
}

/// Which of an observer's methods sees some rows.
#[derive(Clone, Copy)]
pub(super) enum Kind {
    Errors { track: usize },
    Whitened { track: usize },
    States { first: usize },
}

pub(super) struct Report {
    pub kind: Kind,
    pub step: usize,
    pub rows: Range<usize>,
}

/// Some fresh normals, the maps that follow them, and what is then reported.
#[derive(Default)]
pub(super) struct Phase {
    pub normals: usize,
    pub maps: Range<usize>,
    pub reports: Range<usize>,
}

/// A visit of the trials to a span.
pub(super) struct Pass {
    pub visit: Visit,
    /// In a rehearsal, how many of its steps are taken. That runs the trials up to the target and
    /// reports nothing, so that each knows its true state there when it runs again.
    pub rehearsed: Option<usize>,
}

pub(super) fn passes(schedule: &Schedule, target: Option<usize>) -> impl Iterator<Item = Pass> {
    let end = target.map_or(0, |step| step + 1);
    let rehearsal =
        schedule.visits().take_while(move |visit| visit.steps.start < end).map(move |visit| Pass {
            rehearsed: Some(end.min(visit.steps.end) - visit.steps.start),
            visit,
        });
    rehearsal.chain(schedule.visits().map(|visit| Pass { visit, rehearsed: None }))
}

pub(super) struct Program {
    pub schedule: Schedule,
    pub layout: Layout,
    pub operators: Operators,
    /// What comes before the first step of the run.
    pub start: Phase,
    pub forward: Vec<Phase>,
    /// From the last step to the first.
    pub backward: Vec<Phase>,
    pub reports: Vec<Report>,
}

pub(super) struct Runner {
    set: InstructionSet,
    rows: Vec<Row>,
    normals: Normals,
    first_normals: Normals,
    /// The carried rows and the random stream at the start of each span.
    saved_rows: Vec<Row>,
    saved_normals: Vec<Normals>,
}

impl Runner {
    pub fn new(program: &Program, set: InstructionSet) -> Result<Self> {
        let checkpoints = program.schedule.checkpoints();
        Ok(Self {
            set,
            rows: new_tile(program.layout.rows)?,
            normals: Normals::new(0, 0),
            first_normals: Normals::new(0, 0),
            saved_rows: new_tile(checkpoints * program.layout.carried(0).len())?,
            saved_normals: try_reserve(&[checkpoints])?,
        })
    }

    pub fn begin(&mut self, normals: Normals) {
        (self.first_normals, self.normals) = (normals.clone(), normals);
        self.saved_normals.clear();
    }

    pub fn visit(
        &mut self,
        program: &Program,
        Pass { visit, rehearsed }: &Pass,
        observer: &mut impl Observer,
        monitor: &Monitor,
    ) -> Result<()> {
        let phases = match visit.direction {
            Direction::Backward => &program.backward[..],
            _ => {
                self.enter_span(program, visit, observer);
                &program.forward[..rehearsed.unwrap_or(program.forward.len())]
            }
        };
        for phase in phases {
            monitor.check()?;
            self.run(program, phase, observer);
            for report in
                program.reports[phase.reports.clone()].iter().filter(|_| rehearsed.is_none())
            {
                let rows = &self.rows[report.rows.clone()];
                match report.kind {
                    Kind::Errors { track } => observer.errors(track, report.step, rows),
                    Kind::Whitened { track } => observer.whitened(track, report.step, rows),
                    Kind::States { first } => observer.states(report.step, first, rows),
                }
            }
        }
        Ok(())
    }

    fn enter_span(&mut self, program: &Program, visit: &Visit, observer: &mut impl Observer) {
        let carried = program.layout.carried(visit.steps.start);
        let saved = visit.span * carried.len()..(visit.span + 1) * carried.len();
        if visit.direction == Direction::Replay {
            self.rows[carried].copy_from_slice(&self.saved_rows[saved]);
            self.normals = self.saved_normals[visit.span].clone();
            return;
        }
        if visit.span == 0 {
            self.normals = self.first_normals.clone();
            self.run(program, &program.start, observer);
        }
        if visit.span < program.schedule.checkpoints() {
            self.saved_rows[saved].copy_from_slice(&self.rows[carried]);
            self.saved_normals.push(self.normals.clone());
        }
    }

    fn run(&mut self, program: &Program, phase: &Phase, observer: &mut impl Observer) {
        if phase.normals > 0 {
            let drawn = &mut self.rows[NORMALS..][..phase.normals];
            self.normals.fill(self.set, drawn);
            observer.drawn(drawn);
        }
        program.operators.apply(self.set, phase.maps.clone(), &mut self.rows);
    }
}
