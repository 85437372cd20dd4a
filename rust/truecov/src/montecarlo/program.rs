//! The maps of one span, and a tile of trials on its way through them.

use std::ops::Range;

use super::layout::{Layout, NORMALS};
use super::normal::Normals;
use super::operators::Operators;
use super::tile::{Row, new_tile};
use crate::linalg::{InstructionSet, try_reserve};
use crate::plan::{Direction, Schedule, Visit};
use crate::{Monitor, Result, Stage};

/// Who follows a tile through its steps. A `slot` is a step's position in the result.
pub(super) trait Observer {
    /// May change fresh normals before they are used.
    fn drawn(&mut self, _normals: &mut [Row]) {}

    fn errors(&mut self, stage: Stage, slot: usize, errors: &[Row]);

    /// Sees estimates of the states, or their errors.
    fn states(&mut self, _slot: usize, _rows: &[Row]) {}
}

/// Some fresh normals, and the maps that follow them.
#[derive(Default)]
pub(super) struct Phase {
    pub normals: usize,
    pub maps: Range<usize>,
    pub is_in_start: bool,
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
}

pub(super) struct Runner {
    set: InstructionSet,
    rows: Vec<Row>,
    normals: Normals,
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
            saved_rows: new_tile(checkpoints * program.layout.carried(0).len())?,
            saved_normals: try_reserve(&[checkpoints])?,
        })
    }

    pub fn begin(&mut self, normals: Normals) {
        self.normals = normals;
        self.saved_normals.clear();
    }

    pub fn visit(
        &mut self,
        program: &Program,
        visit: &Visit,
        observer: &mut impl Observer,
        monitor: &Monitor,
    ) -> Result<()> {
        let (at, kept) = (&program.layout, &program.schedule.kept);
        if visit.direction == Direction::Backward {
            for (phase, step) in program.backward.iter().zip(visit.steps.clone().rev()) {
                monitor.check()?;
                program.operators.apply(self.set, phase.maps.clone(), &mut self.rows);
                if let Some(slot) = kept.slot(step) {
                    observer.errors(
                        Stage::Smoothed,
                        slot,
                        &self.rows[at.reported(Stage::Smoothed, step, phase.is_in_start)],
                    );
                    observer.states(slot, &self.rows[at.error.clone()]);
                }
            }
            return Ok(());
        }
        self.enter_span(program, visit, observer);
        for (phase, step) in program.forward.iter().zip(visit.steps.clone()) {
            monitor.check()?;
            self.run(program, phase, observer);
            if let Some(slot) = kept.slot(step).filter(|_| visit.direction == Direction::Forward) {
                for stage in Stage::all(false) {
                    observer.errors(
                        stage,
                        slot,
                        &self.rows[at.reported(stage, step, phase.is_in_start)],
                    );
                }
                let predicted_error = at.state_errors(Stage::Predicted, step);
                for rows in [predicted_error, at.error.clone(), at.filtered.clone()] {
                    observer.states(slot, &self.rows[rows]);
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
            self.run(program, &program.start, observer);
        }
        if visit.span < program.schedule.checkpoints() {
            self.saved_rows[saved].copy_from_slice(&self.rows[carried]);
            self.saved_normals.push(self.normals.clone());
        }
    }

    fn run(&mut self, program: &Program, phase: &Phase, observer: &mut impl Observer) {
        let drawn = &mut self.rows[NORMALS..][..phase.normals];
        self.normals.fill(self.set, drawn);
        observer.drawn(drawn);
        program.operators.apply(self.set, phase.maps.clone(), &mut self.rows);
    }
}
