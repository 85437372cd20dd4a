//! Writes what a tile of trials does: simulate the truth, filter its measurements, and smooth.
//!
//! It takes the gains from the plan and nothing from the consider form. Errors come from
//! subtracting simulated states from estimates, which is what makes them evidence.

use super::layout::{Layout, NORMALS};
use super::operators::{Operators, Start, minus, plus};
use super::program::{Phase, Program};
use crate::linalg::{Matrix, View, try_reserve};
use crate::model::{Loaded, NoiseRoot, initial_root};
use crate::plan::{
    Direction, FilterStep, FormalCovariance, Schedule, Segment, SmootherStep, Visit,
};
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
pub(super) fn step_size(pair: &Pair, outputs: Option<&Outputs>, start: usize) -> (usize, usize) {
    let ((n, m, _), true_n) = (pair.assumed().sizes(), pair.truth().sizes().0);
    let (q, k) = (m + pair.truth().active_noises(), outputs.map_or(0, |o| o.names.len()));
    let errors = 2 * (n * true_n).min(2 * pair.map_entries()) + 3 * k * n;
    let in_start = if start > 0 { 3 * (n.max(k) + start) + m } else { 0 };
    let rows = m + true_n + 6 * n + 3 * k + in_start;
    let of_start = in_start * start + 2 * start * (n + m);
    (rows, rows + (m + true_n) * (true_n + q) + 3 * n * n + 4 * n * m + errors + of_start)
}

impl<'a> Packer<'a> {
    pub fn new(
        pair: &'a Pair,
        outputs: Option<&'a Outputs>,
        start: usize,
        schedule: Schedule,
    ) -> Result<Self> {
        let (assumed, truth) = (pair.assumed(), pair.truth());
        let ((n, m, _), true_n) = (assumed.sizes(), truth.sizes().0);
        let (rows, factors) = step_size(pair, outputs, start);
        let program = Program {
            schedule,
            layout: Layout::new(pair, outputs.map(|outputs| outputs.names.len()), start, schedule),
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
        maps.push(&at.start, Start::Zero, &[]);
        *start =
            Phase { normals: self.initial.ncols(), maps: 0..maps.position(), is_in_start: false };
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
        }
        if let Some(stages) = &plan.stages {
            let at = &self.program.layout;
            let (before, after) = (at.start.start, at.updated_start(plan.step));
            self.subtract_truth(Stage::Filtered, plan.step);
            self.report(Stage::Predicted, plan.step, stages.predicted, before);
            self.report(Stage::Filtered, plan.step, stages.filtered, after);
            self.report(Stage::Innovations, plan.step, stages.innovations, before);
        }
        if !self.pair.assumed().is_last(plan.step) {
            self.predict(plan);
        }
        let maps = first..self.program.operators.position();
        self.program.forward.push(Phase {
            normals: self.noise.rank(),
            maps,
            is_in_start: plan.start.is_some(),
        });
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
        if let Some(start) = plan.start {
            let (first, count) = (at.updated_start(step), start.len());
            let terms = [
                plus(start.rotation.columns(0, count), at.start.start),
                plus(start.rotation.columns_range(count..), at.innovation(step).start),
            ];
            maps.push(&(first..first + count), Start::Zero, &terms);
        }
    }

    fn subtract_truth(&mut self, stage: Stage, step: usize) {
        let Program { layout: at, operators: maps, .. } = &mut self.program;
        let estimate = if stage == Stage::Predicted { &at.predicted } else { &at.filtered };
        let terms = [minus(&self.state_map, at.truth[step % 2].start)];
        maps.push(&at.state_errors(stage, step), Start::Rows(estimate.start), &terms);
    }

    /// Takes the outputs, and adds what the start estimates from its rows at `start`.
    fn report(&mut self, stage: Stage, step: usize, formal: FormalCovariance, start: usize) {
        let Program { layout: at, operators: maps, .. } = &mut self.program;
        let reported = at.reported(stage, step, formal.start.is_some());
        let loadings: View = formal.start.map_or(formal.root.columns(0, 0), |start| start.finite());
        let errors = at.state_errors(stage, step).start;
        match (stage, &mut self.outputs, formal.start) {
            (Stage::Innovations, _, Some(_)) => {
                maps.push(
                    &reported,
                    Start::Rows(at.innovation(step).start),
                    &[minus(loadings, start)],
                );
            }
            (Stage::Innovations, _, None) | (_, None, None) => {}
            (_, None, Some(_)) => {
                maps.push(&reported, Start::Rows(errors), &[plus(loadings, start)])
            }
            (_, Some(outputs), _) => {
                maps.push(
                    &reported,
                    Start::Zero,
                    &[plus(outputs.at(step), errors), plus(loadings, start)],
                );
            }
        }
    }

    fn predict(&mut self, plan: &FilterStep) {
        let (Program { layout: at, operators: maps, .. }, step) = (&mut self.program, plan.step);
        let (u, true_u) = (self.pair.assumed().u.entries(step), self.pair.truth().u.entries(step));
        let staying = plan.start_columns().1;
        let folded: View =
            plan.start.map_or(plan.update.columns(0, 0), |start| (&start.folded).into());
        let terms = [
            plus(self.f.at(step), at.filtered.start),
            plus(plan.noise_gain, at.innovation(step).start),
            plus(folded, at.updated_start(step) + staying),
        ];
        maps.push(&at.predicted, Start::Constant(u), &terms);
        if staying > 0 {
            maps.push(
                &(at.start.start..at.start.start + staying),
                Start::Rows(at.updated_start(step)),
                &[],
            );
        }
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
        let (n, size) = (at.error.len(), plan.matrices.gain.nrows());
        maps.push(&(correction.start..correction.start + size), Start::Zero, &terms);
        if let Some(formal) = plan.smoothed {
            let predicted_error = Start::Rows(at.state_errors(Stage::Predicted, step).start);
            maps.push(&at.error, predicted_error, &[plus(plan.matrices.basis, correction.start)]);
            let start = correction.start + n;
            self.report(Stage::Smoothed, step, formal, start);
        }
        let maps = first..self.program.operators.position();
        self.program.backward.push(Phase { normals: 0, maps, is_in_start: size > n });
    }
}
