//! What one tile of trials does: simulate the truth, filter its measurements, and smooth.
//!
//! It takes the gains from the plan and nothing from the consider form. Errors come from
//! subtracting simulated states from estimates, which is what makes them evidence.

use std::ops::Range;

use super::normal::Normals;
use super::operators::{Operators, Start, minus, plus};
use super::tile::{Row, Tile, new_tile};
use crate::estimator::{Plan, SmootherPlan};
use crate::linalg::{InstructionSet, Matrix, add_mul, copy, mul, try_reserve};
use crate::model::{NoiseRoot, initial_root};
use crate::{Cancel, Pair, Result};

/// The stages, in the order of their slots.
pub(super) const PREDICTED: usize = 0;
pub(super) const FILTERED: usize = 1;
pub(super) const SMOOTHED: usize = 2;

/// The first row of a step's normals.
const NORMALS: usize = 0;

/// Who follows a tile through its steps.
pub(super) trait Observer {
    /// May change fresh normals before they are used.
    fn drawn(&mut self, _normals: &mut [Row]) {}

    fn errors(&mut self, stage: usize, step: usize, errors: &[Row]);

    /// Sees the filtered estimates.
    fn estimates(&mut self, _step: usize, _estimates: &[Row]) {}
}

/// Where each variable lives in a tile. Pairs take turns as this step's and the next one's.
struct Layout {
    truth: [Range<usize>; 2],
    predicted: Range<usize>,
    filtered: Range<usize>,
    error: Range<usize>,
    correction: [Range<usize>; 2],
    /// The innovations and predicted errors: of every step for a smoother, else of the last.
    tape: usize,
    tape_steps: usize,
    sensors: usize,
}

impl Layout {
    fn new(pair: &Pair, normals: usize, smooth: bool) -> Self {
        let ((n, sensors, _), true_n) = (pair.assumed().sizes(), pair.truth().sizes().0);
        let mut end = NORMALS + normals;
        let mut take = |count: usize| {
            end += count;
            end - count..end
        };
        Self {
            truth: [take(true_n), take(true_n)],
            predicted: take(n),
            filtered: take(n),
            error: take(n),
            correction: [take(n), take(n)],
            tape: take(0).start,
            tape_steps: if smooth { pair.assumed().steps() } else { 1 },
            sensors,
        }
    }

    fn innovation(&self, step: usize) -> Range<usize> {
        let start = self.tape + step.min(self.tape_steps - 1) * (self.sensors + self.error.len());
        start..start + self.sensors
    }

    fn predicted_error(&self, step: usize) -> Range<usize> {
        let start = self.innovation(step).end;
        start..start + self.error.len()
    }
}

/// Some fresh normals, and the maps that follow them.
struct Phase {
    normals: usize,
    maps: Range<usize>,
}

pub(super) struct Program {
    layout: Layout,
    operators: Operators,
    start: Phase,
    forward: Vec<Phase>,
    /// From the last step to the first.
    backward: Vec<Range<usize>>,
}

impl Program {
    pub fn new(pair: &Pair, plan: &Plan, cancel: &Cancel) -> Result<Self> {
        let (assumed, truth) = (pair.assumed(), pair.truth());
        let ((n, m, _), true_n, steps) = (assumed.sizes(), truth.sizes().0, assumed.steps());
        let (initial, noise) = (initial_root(truth), NoiseRoot::new(truth));
        let (q, smooth) = (noise.width(), plan.smoother.is_some());
        let layout = Layout::new(pair, q.max(initial.ncols()), smooth);
        let shapes = [(m + true_n, true_n + q + n), (2 * n, true_n), (3 * n, n + m), (n, m)];
        let mut operators = Operators::with_room(&shapes, steps + 1)?;

        let random = [plus(&initial, NORMALS)];
        operators.push(&layout.truth[0], Start::Constant(truth.x0.entries(0)), &random);
        operators.push(&layout.predicted, Start::Constant(assumed.x0.entries(0)), &[]);
        let mut program = Self {
            start: Phase { normals: initial.ncols(), maps: 0..operators.position() },
            layout,
            operators,
            forward: try_reserve(&[steps])?,
            backward: try_reserve(&[steps])?,
        };
        program.pack_filter(pair, plan, noise, cancel)?;
        if let Some(smoother) = &plan.smoother {
            program.pack_smoother(plan, smoother, cancel)?;
        }
        Ok(program)
    }

    fn pack_filter(
        &mut self,
        pair: &Pair,
        plan: &Plan,
        mut noise: NoiseRoot,
        cancel: &Cancel,
    ) -> Result<()> {
        let (assumed, truth, at, maps) =
            (pair.assumed(), pair.truth(), &self.layout, &mut self.operators);
        let ((n, m, _), true_n) = (assumed.sizes(), truth.sizes().0);
        let state_map = Matrix::from_fn(n, true_n, |i, j| pair.mapped(i, |k| f64::from(k == j)));
        let (mut f, mut true_f) = (Matrix::zeros(n, n), Matrix::zeros(true_n, true_n));
        let (mut h, mut true_h) = (Matrix::zeros(m, n), Matrix::zeros(m, true_n));
        let (mut offset, mut noise_gain, mut left_over) =
            (vec![0.0; m], Matrix::zeros(n, m), Matrix::zeros(m, m));

        for step in 0..assumed.steps() {
            cancel.check()?;
            let first = maps.position();
            let (x, innovation) = (at.truth[step % 2].start, at.innovation(step));
            let (predicted, filtered) = (at.predicted.start, at.filtered.start);
            let update = plan.filter.update.at(step);
            let negated_gain = update.columns(n, m);
            noise.load(step);
            assumed.h.load(step, &mut h);
            truth.h.load(step, &mut true_h);
            for (sensor, offset) in offset.iter_mut().enumerate() {
                *offset = truth.d.entries(step)[sensor] - assumed.d.entries(step)[sensor];
            }

            // The first two terms are the measurement, and the last is the filter's guess at it.
            let terms =
                [plus(&true_h, x), plus(noise.measurement(), NORMALS), minus(&h, predicted)];
            maps.push(&innovation, Start::Constant(&offset), &terms);
            maps.push(
                &at.filtered,
                Start::Rows(predicted),
                &[minus(negated_gain, innovation.start)],
            );
            maps.push(&at.predicted_error(step), Start::Rows(predicted), &[minus(&state_map, x)]);
            maps.push(&at.error, Start::Rows(filtered), &[minus(&state_map, x)]);

            if !assumed.is_last(step) {
                assumed.f.load(step, &mut f);
                truth.f.load(step, &mut true_f);
                // What the update leaves of the innovation estimates v, and so the correlated w.
                if let Some(correlation) = &plan.filter.correlation {
                    mul(&mut left_over, &h, negated_gain);
                    copy(&mut noise_gain, correlation.at(step));
                    add_mul(&mut noise_gain, correlation.at(step), &left_over);
                }
                let terms = [plus(&f, filtered), plus(&noise_gain, innovation.start)];
                maps.push(&at.predicted, Start::Constant(assumed.u.entries(step)), &terms);
                let terms = [plus(&true_f, x), plus(noise.process(), NORMALS)];
                maps.push(
                    &at.truth[(step + 1) % 2],
                    Start::Constant(truth.u.entries(step)),
                    &terms,
                );
            }
            self.forward.push(Phase { normals: noise.rank(), maps: first..maps.position() });
        }
        Ok(())
    }

    fn pack_smoother(
        &mut self,
        plan: &Plan,
        smoother: &SmootherPlan,
        cancel: &Cancel,
    ) -> Result<()> {
        let (at, maps) = (&self.layout, &mut self.operators);
        for step in (0..self.forward.len()).rev() {
            cancel.check()?;
            let first = maps.position();
            let (correction, next) = (&at.correction[step % 2], &at.correction[(step + 1) % 2]);
            let terms = [
                plus(smoother.innovation_gain.at(step), at.innovation(step).start),
                plus(smoother.gain.at(step), next.start),
            ];
            maps.push(correction, Start::Zero, &terms);
            let in_states = [plus(plan.filter.basis.at(step), correction.start)];
            maps.push(&at.error, Start::Rows(at.predicted_error(step).start), &in_states);
            self.backward.push(first..maps.position());
        }
        Ok(())
    }

    pub fn new_tile(&self) -> Result<Vec<Row>> {
        new_tile(self.layout.predicted_error(usize::MAX).end)
    }

    pub fn run(
        &self,
        set: InstructionSet,
        mut normals: Normals,
        tile: &mut Tile,
        observer: &mut impl Observer,
        cancel: &Cancel,
    ) -> Result<()> {
        let at = &self.layout;
        for (phase, step) in [&self.start].into_iter().chain(&self.forward).zip(-1_isize..) {
            cancel.check()?;
            let drawn = &mut tile[NORMALS..][..phase.normals];
            normals.fill(set, drawn);
            observer.drawn(drawn);
            self.operators.apply(set, phase.maps.clone(), tile);
            if let Ok(step) = usize::try_from(step) {
                observer.errors(PREDICTED, step, &tile[at.predicted_error(step)]);
                observer.errors(FILTERED, step, &tile[at.error.clone()]);
                observer.estimates(step, &tile[at.filtered.clone()]);
            }
        }
        for (maps, step) in self.backward.iter().zip((0..self.forward.len()).rev()) {
            cancel.check()?;
            self.operators.apply(set, maps.clone(), tile);
            observer.errors(SMOOTHED, step, &tile[at.error.clone()]);
        }
        Ok(())
    }
}
