//! What the steps from each one up to a target add to some outputs there.
//!
//! From the target back to the first step, with `L = C` at the target:
//!
//! ```text
//! C x[target] = L[k] x[k] + (the channels' term) + offset[k] + root[k] * (normals for later noise)
//! ```
//!
//! A model then gets one more state `z` for each output. Before the target `z` is all of this sum but
//! the term of the estimator's states, and after it `z` holds the outputs. So the outputs are always
//! `L[k] x[k] + z[k]`, and the ordinary filter predicts them before the target, and smooths them after.
//!
//! All matrices are held transposed, as the entries of a series lie.

use std::ops::Range;
use std::sync::Arc;

use super::state_map::picking;
use super::unbounded::Restart;
use super::{Channels, Difference, Model, NoiseRoot, Series};
use crate::linalg::{
    Matrix, Stack, View, ViewMut, add_mul, consecutive, copy, copy_transposed, mul, scale_rows,
    triangularize,
};
use crate::{Error, Monitor, Result};

/// What has decayed below this becomes zero, before it slows the processor as a subnormal number.
const UNDERFLOWING: f64 = 1e-290;

/// Some outputs at one step.
#[derive(Clone)]
pub(crate) struct Target {
    pub step: usize,
    pub names: Vec<String>,
    pub matrix: Matrix,
}

/// Where each matrix lies among the columns of a wide one, which has a row for each output.
#[derive(Clone)]
struct Columns {
    of_states: Range<usize>,
    of_channels: Range<usize>,
    offset: Range<usize>,
    root: Range<usize>,
    /// One if a later restart without a prior moves the output.
    lost: Range<usize>,
    /// From here on: what the next `z` is made of.
    f: Range<usize>,
    g: Range<usize>,
    u: Range<usize>,
    dynamics: Range<usize>,
    noise_dynamics: Range<usize>,
    next_root: Range<usize>,
    next_lost: Range<usize>,
}

impl Columns {
    fn new(model: &Model, carried: usize, outputs: usize) -> Self {
        let (size, _, p) = model.sizes();
        let (count, noisy) = model.channels.as_ref().map_or((0, 0), |own| (own.len(), own.noisy()));
        let mut take = consecutive(0);
        Self {
            of_states: take(size),
            of_channels: take(count),
            offset: take(1),
            root: take(outputs),
            lost: take(1),
            f: take(carried),
            g: take(if carried > 0 { p } else { 0 }),
            u: take(1),
            dynamics: take(count),
            noise_dynamics: take(noisy),
            next_root: take(outputs),
            next_lost: take(1),
        }
    }
}

/// The recursion. The model's states after the estimator's `n` are the carried ones of a difference.
struct Recursion {
    model: Model,
    channels: Option<Channels>,
    noise: NoiseRoot,
    n: usize,
    at: Columns,
    /// The wide matrix of the step that was taken last, and room for the one before.
    wide: Matrix,
    earlier: Matrix,
    step_noise: Matrix,
    gathered: Matrix,
}

impl Recursion {
    fn new(model: &Model, n: usize, at: &Columns, wide: View) -> Self {
        let noise = NoiseRoot::new(model);
        let rows = at.root.len() + noise.width() + at.noise_dynamics.len();
        Self {
            channels: model.channels.as_deref().cloned(),
            model: model.clone(),
            n,
            at: at.clone(),
            wide: wide.into(),
            earlier: wide.into(),
            step_noise: Matrix::zeros(noise.width(), model.sizes().0),
            gathered: Matrix::zeros(rows, at.root.len()),
            noise,
        }
    }

    fn step_back(&mut self, step: usize) -> Result<()> {
        self.model.fetch(step)?;
        let Self { model, n, at, wide, earlier, gathered, .. } = self;
        let (n, carried, outputs) = (*n, at.f.len(), at.root.len());
        let next = |rows: &Range<usize>| wide.rows_range(rows.clone());
        let (of_states, of_carried) = (next(&at.of_states), wide.rows(n, carried));
        let (f, u) = (model.f.transposed(step), model.u.transposed(step));
        mul(rows(earlier, &at.of_states), f, of_states);
        mul(rows(earlier, &at.f), f.view_range(n.., n..), of_carried);
        if carried > 0 {
            mul(rows(earlier, &at.g), model.g.transposed(step).columns_range(n..), of_carried);
        }
        for (to, from) in [
            (&at.offset, &at.offset),
            (&at.u, &at.offset),
            (&at.next_root, &at.root),
            (&at.lost, &at.lost),
            (&at.next_lost, &at.lost),
        ] {
            copy(rows(earlier, to), next(from));
        }
        add_mul(rows(earlier, &at.offset), u, of_states);
        add_mul(rows(earlier, &at.u), u.columns_range(n..), of_carried);
        for state in model.restarting(step) {
            let moved = (0..outputs).filter(|&i| of_states[(state, i)] != 0.0);
            moved.for_each(|i| earlier[(at.lost.start, i)] = 1.0);
        }

        if self.noise.load(model, step) {
            copy_transposed(&mut self.step_noise, self.noise.process());
        }
        let first_channel = outputs + self.step_noise.nrows();
        copy(gathered.rows_mut(0, outputs), next(&at.root));
        mul(gathered.rows_range_mut(outputs..first_channel), &self.step_noise, of_states);
        if let Some(channels) = &mut self.channels {
            channels.fetch_dynamics(step)?;
            let (later, decay) = (next(&at.of_channels), channels.decay.entries(step));
            let dynamics = channels.dynamics.transposed(step);
            for (to, first) in [(&at.of_channels, 0), (&at.dynamics, n)] {
                scale_rows(rows(earlier, to), later, decay);
                let (moved, by) = (dynamics.columns_range(first..), of_states.rows_range(first..));
                add_mul(rows(earlier, to), moved, by);
            }
            let (later, sigma) = (later.rows_range(channels.quiet..), channels.sigma.entries(step));
            let dynamics = channels.noise_dynamics.transposed(step);
            let white = gathered.rows_range_mut(first_channel..);
            for (mut to, first) in [(white, 0), (rows(earlier, &at.noise_dynamics), n)] {
                scale_rows(&mut to, later, sigma);
                add_mul(to, dynamics.columns_range(first..), of_states.rows_range(first..));
            }
        }
        triangularize(gathered.columns_range_mut(..));
        copy(rows(earlier, &at.root), gathered.rows(0, outputs));
        for entry in earlier.as_mut_slice().iter_mut().filter(|x| x.abs() < UNDERFLOWING) {
            *entry = 0.0;
        }
        std::mem::swap(wide, earlier);
        Ok(())
    }
}

fn rows<'a>(matrix: &'a mut Matrix, range: &Range<usize>) -> ViewMut<'a> {
    matrix.rows_range_mut(range.clone())
}

/// The wide matrix of every step. It is computed again from checkpoints as it is read.
struct Lookahead {
    wide: Series,
    at: Columns,
}

impl Lookahead {
    fn new(model: &Model, target: &Target, monitor: &Monitor) -> Result<Self> {
        let (model, (outputs, n), last) =
            (model.without_sensors(), target.matrix.shape(), target.step);
        let at = Columns::new(&model, model.sizes().0 - n, outputs);
        let shape = (outputs, at.next_lost.end);
        let window = Series::window(shape).max(last.isqrt());
        // Each is for the step after a window, or else for the target.
        let mut checkpoints = Stack::zeros(last / window + 1, shape.1, outputs)?;
        copy_transposed(checkpoints.at_mut(last / window).rows_mut(0, n), &target.matrix);
        let mut recursion = Recursion::new(&model, n, &at, checkpoints.at(last / window));
        for step in (0..=last).rev() {
            monitor.check()?;
            if step < last {
                recursion.step_back(step)?;
            }
            if let Some(index) = recursion.wide.iter().position(|x| !(x * x).is_finite()) {
                let state = target.names[index / shape.1].clone();
                return Err(Error::Overflow { quantity: "the mapped error", state, step });
            }
            if step > 0 && step.is_multiple_of(window) {
                copy(checkpoints.at_mut(step / window - 1), &recursion.wide);
            }
        }
        let (steps, columns, monitor) = (model.steps, at.clone(), monitor.clone());
        let write = move |steps: Range<usize>, entries: &mut [f64]| {
            if steps.start > last {
                return Ok(());
            }
            let checkpoint = checkpoints.at(steps.start / window);
            let mut recursion = Recursion::new(&model, n, &columns, checkpoint);
            let each = steps.zip(entries.chunks_exact_mut(shape.0 * shape.1));
            for (step, entries) in each.rev().filter(|own| own.0 <= last) {
                monitor.check()?;
                if step < last {
                    recursion.step_back(step)?;
                }
                entries.copy_from_slice(recursion.wide.as_slice());
            }
            Ok(())
        };
        Ok(Self { wide: Series::computed_in((steps, window), shape, write), at })
    }

    fn part(&self, columns: &Range<usize>) -> Series {
        self.wide.select_columns(&Vec::from_iter(columns.clone()))
    }
}

impl Target {
    /// The rows of `F` by which `z` takes the outputs at the target, and then holds them.
    fn holding(&self, steps: usize) -> Result<Series> {
        let ((outputs, n), last) = (self.matrix.shape(), self.step);
        if last + 1 == steps {
            return Ok(Series::zeros((outputs, n + outputs)));
        }
        let taking = self.matrix.transpose().resize_vertically(n + outputs, 0.0);
        Ok(Series::computed((steps, 1), (outputs, n + outputs), move |steps, entries| {
            for (step, entries) in steps.zip(entries.chunks_exact_mut(taking.len())) {
                if step == last {
                    entries.copy_from_slice(taking.as_slice());
                } else if step > last {
                    (0..outputs).for_each(|i| entries[i * (n + outputs) + n + i] = 1.0);
                }
            }
            Ok(())
        }))
    }
}

impl Model {
    /// With the states `z` at the end, and the matrix `[L, I]` of the outputs.
    pub(crate) fn looking_ahead(
        &self,
        target: &Target,
        monitor: &Monitor,
    ) -> Result<(Self, Series)> {
        let (ahead, (n, _, _)) = (Lookahead::new(self, target, monitor)?, self.sizes());
        let (outputs, holding) = (target.names.len(), target.holding(self.steps)?);
        let mut model = self.with_idle_states(&target.names)?;
        model.f = model.f.plus_at((n, 0), &holding)?;
        model.u = model.u.plus_at((n, 0), &ahead.part(&ahead.at.u))?;
        let unit = Series::identity(outputs)?;
        model.add_noises(n, &ahead.part(&ahead.at.next_root), &unit)?;
        if !self.restarts.is_empty() {
            let (lost, first) =
                (Series::diagonal(ahead.part(&ahead.at.next_lost))?, model.sizes().2);
            model.add_noises(n, &lost, &Series::zeros((outputs, outputs)))?;
            let added = (0..outputs).map(|i| Restart { noise: first + i, state: n + i });
            model.restarts = self.restarts.iter().copied().chain(added).collect();
        }
        let parts = [((0, 0), &ahead.part(&ahead.at.of_states)), ((0, n), &unit)];
        Ok((model, Series::placed((outputs, n + outputs), &parts)?))
    }
}

impl Difference {
    /// The same against [`Model::looking_ahead`] of the assumed model.
    pub fn looking_ahead(&self, target: &Target, monitor: &Monitor) -> Result<Self> {
        let (ahead, n) = (Lookahead::new(&self.model, target, monitor)?, self.gathered);
        let (outputs, size) = (target.names.len(), self.model.sizes().0);
        let mut states = picking(&Vec::from_iter(0..size));
        states.splice(n..n, vec![Vec::new(); outputs]);
        let mut own = self.rearranged(&states, n + outputs);
        let (model, at) = (&mut own.model, &ahead.at);
        let with = |series: &Series, columns| series.plus_at((n, 0), &ahead.part(columns));
        model.f = (model.f.plus_at((n, 0), &target.holding(model.steps)?)?)
            .plus_at((n, n + outputs), &ahead.part(&at.f))?;
        (model.g, model.u) = (with(&model.g, &at.g)?, with(&model.u, &at.u)?);
        if let Some(channels) = model.channels.as_mut().map(Arc::make_mut) {
            channels.dynamics = with(&channels.dynamics, &at.dynamics)?;
            channels.noise_dynamics = with(&channels.noise_dynamics, &at.noise_dynamics)?;
        }
        model.add_noises(n, &ahead.part(&at.next_root), &Series::identity(outputs)?)?;
        Ok(own)
    }
}
