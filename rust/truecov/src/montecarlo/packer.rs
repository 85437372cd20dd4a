//! Writes what a tile of trials does: simulate the truth, filter its measurements, and smooth.
//!
//! It takes the gains from the plan and nothing from the consider form. Errors come from
//! subtracting simulated states from estimates, which is what makes them evidence.

use super::layout::{Layout, NORMALS};
use super::operators::{Operators, Start, minus, plus};
use super::program::{Phase, Program};
use crate::linalg::{Matrix, try_reserve};
use crate::model::{Loaded, NoiseRoot, initial_root};
use crate::plan::{Direction, FilterStep, Schedule, Segment, SmootherStep, Visit};
use crate::{Outputs, Pair, Result, Stage};

pub(super) struct Packer<'a> {
    pub program: Program,
    pair: &'a Pair,
    noise: NoiseRoot<'a>,
    initial: Matrix,
    state_map: Matrix,
    outputs: Option<Loaded>,
    f: Loaded,
    h: Loaded,
    true_f: Loaded,
    true_h: Loaded,
    offset: Vec<f64>,
}

/// The most output rows and factors that the maps of one step can have.
pub(super) fn step_size(pair: &Pair, outputs: Option<&Outputs>) -> (usize, usize) {
    let ((n, m, _), true_n) = (pair.assumed().sizes(), pair.truth().sizes().0);
    let (q, k) = (m + pair.truth().active_noises(), outputs.map_or(0, |o| o.names.len()));
    let errors = 2 * (n * true_n).min(2 * pair.map_entries()) + 3 * k * n;
    let rows = m + true_n + 6 * n + 3 * k;
    (rows, rows + (m + true_n) * (true_n + q) + 3 * n * n + 4 * n * m + errors)
}

impl<'a> Packer<'a> {
    pub fn new(pair: &'a Pair, outputs: Option<&'a Outputs>, schedule: Schedule) -> Result<Self> {
        let (assumed, truth) = (pair.assumed(), pair.truth());
        let ((n, m, _), true_n) = (assumed.sizes(), truth.sizes().0);
        let (rows, factors) = step_size(pair, outputs);
        let program = Program {
            schedule,
            layout: Layout::new(pair, outputs.map(|outputs| outputs.names.len()), schedule),
            operators: Operators::with_room(rows, factors, schedule.span + 1)?,
            start: Phase::default(),
            forward: try_reserve(&[schedule.span])?,
            backward: try_reserve(&[schedule.span])?,
        };
        Ok(Self {
            program,
            pair,
            noise: NoiseRoot::new(truth),
            initial: initial_root(truth),
            state_map: Matrix::from_fn(n, true_n, |i, j| pair.mapped(i, |k| f64::from(k == j))),
            outputs: outputs.map(|outputs| Loaded::new(&outputs.matrix)),
            f: Loaded::new(&assumed.f),
            h: Loaded::new(&assumed.h),
            true_f: Loaded::new(&truth.f),
            true_h: Loaded::new(&truth.h),
            offset: vec![0.0; m],
        })
    }

    /// The way forward starts a new program, and the way back adds to it.
    pub fn begin(&mut self, visit: &Visit) {
        if visit.direction == Direction::Backward {
            return;
        }
        let Program { layout: at, operators: maps, start, forward, backward, .. } =
            &mut self.program;
        maps.clear();
        forward.clear();
        backward.clear();
        let (x0, true_x0) = (self.pair.assumed().x0.entries(0), self.pair.truth().x0.entries(0));
        maps.push(&at.truth[0], Start::Constant(true_x0), &[plus(&self.initial, NORMALS)]);
        maps.push(&at.predicted, Start::Constant(x0), &[]);
        *start = Phase { normals: self.initial.ncols(), maps: 0..maps.position() };
    }

    pub fn follow(&mut self, segment: &Segment) {
        match segment {
            Segment::Filter(segment) => segment.steps().for_each(|plan| self.filter(&plan)),
            Segment::Smoother(segment) => segment.steps().for_each(|plan| self.smooth(&plan)),
        }
    }

    fn filter(&mut self, plan: &FilterStep) {
        let first = self.program.operators.position();
        self.noise.load(plan.step);
        self.update(plan);
        if self.program.schedule.kept.slot(plan.step).is_some() {
            self.subtract_truth(Stage::Predicted, plan.step);
            self.subtract_truth(Stage::Filtered, plan.step);
        }
        if !self.pair.assumed().is_last(plan.step) {
            self.predict(plan);
        }
        let maps = first..self.program.operators.position();
        self.program.forward.push(Phase { normals: self.noise.rank(), maps });
    }

    fn update(&mut self, plan: &FilterStep) {
        let (Program { layout: at, operators: maps, .. }, step) = (&mut self.program, plan.step);
        let (d, true_d) = (self.pair.assumed().d.entries(step), self.pair.truth().d.entries(step));
        self.offset.iter_mut().zip(true_d.iter().zip(d)).for_each(|(to, (a, b))| *to = a - b);
        // The first two terms are the measurement, and the last is the filter's guess at it.
        let terms = [
            plus(self.true_h.at(step), at.truth[step % 2].start),
            plus(self.noise.measurement(), NORMALS),
            minus(self.h.at(step), at.predicted.start),
        ];
        maps.push(&at.innovation(step), Start::Constant(&self.offset), &terms);
        let negated_gain = plan.update.columns_range(at.filtered.len()..);
        let terms = [minus(negated_gain, at.innovation(step).start)];
        maps.push(&at.filtered, Start::Rows(at.predicted.start), &terms);
    }

    fn subtract_truth(&mut self, stage: Stage, step: usize) {
        let Program { layout: at, operators: maps, .. } = &mut self.program;
        let estimate = if stage == Stage::Predicted { &at.predicted } else { &at.filtered };
        let terms = [minus(&self.state_map, at.truth[step % 2].start)];
        maps.push(&at.state_errors(stage, step), Start::Rows(estimate.start), &terms);
        self.take_outputs(stage, step);
    }

    fn take_outputs(&mut self, stage: Stage, step: usize) {
        let Program { layout: at, operators: maps, .. } = &mut self.program;
        if let Some(outputs) = &mut self.outputs {
            let terms = [plus(outputs.at(step), at.state_errors(stage, step).start)];
            maps.push(&at.reported(stage, step), Start::Zero, &terms);
        }
    }

    fn predict(&mut self, plan: &FilterStep) {
        let (Program { layout: at, operators: maps, .. }, step) = (&mut self.program, plan.step);
        let (u, true_u) = (self.pair.assumed().u.entries(step), self.pair.truth().u.entries(step));
        let terms = [
            plus(self.f.at(step), at.filtered.start),
            plus(plan.noise_gain, at.innovation(step).start),
        ];
        maps.push(&at.predicted, Start::Constant(u), &terms);
        let terms = [
            plus(self.true_f.at(step), at.truth[step % 2].start),
            plus(self.noise.process(), NORMALS),
        ];
        maps.push(&at.truth[(step + 1) % 2], Start::Constant(true_u), &terms);
    }

    fn smooth(&mut self, plan: &SmootherStep) {
        let (Program { layout: at, operators: maps, .. }, step) = (&mut self.program, plan.step);
        let first = maps.position();
        let (correction, next) = (&at.correction[step % 2], &at.correction[(step + 1) % 2]);
        let terms = [
            plus(plan.matrices.innovation_gain, at.innovation(step).start),
            plus(plan.matrices.gain, next.start),
        ];
        maps.push(correction, Start::Zero, &terms);
        if plan.smoothed.is_some() {
            let predicted_error = Start::Rows(at.state_errors(Stage::Predicted, step).start);
            maps.push(&at.error, predicted_error, &[plus(plan.matrices.basis, correction.start)]);
            self.take_outputs(Stage::Smoothed, step);
        }
        self.program.backward.push(first..self.program.operators.position());
    }
}
