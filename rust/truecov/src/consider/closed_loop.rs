//! The difference of two models, while the filter's estimate steers the truth.
//!
//! The command is `c = -K (M x_t - filtered deviation)`. So the carried states gain a copy of the
//! plan's `xi`, and the loop is one linear system again:
//!
//! ```text
//! omega   += (M B_t - B) c            next carried += B_t c
//! ```
//!
//! The measurement noise now moves the carried states, so both noises become one set of normals.

use std::ops::Range;
use std::sync::Arc;

use crate::linalg::{Matrix, ViewMut, add_mul, consecutive, copy, copy_transposed, mul};
use crate::model::{Channels, Difference, Loaded, NoiseRoot, picking};
use crate::stages::Steering;
use crate::{Model, Monitor, Pair, Result, Series};

/// Some quantities, in terms of a difference's states, noises and channels.
pub(super) struct Reading {
    pub of_states: Series,
    pub offset: Series,
    pub of_noises: Series,
    pub of_channels: Series,
}

/// One step is a wide matrix with the rows `[omega; next carried; next xi; nu; c]` and these columns.
#[derive(Clone)]
struct Columns {
    /// The carried states, and then the copy of `xi`.
    states: Range<usize>,
    one: Range<usize>,
    normals: Range<usize>,
    channels: Range<usize>,
    channel_normals: Range<usize>,
}

/// The true values of these quantities of the assumed states, in terms of the difference's states.
pub(super) fn true_values(matrix: &Series, pair: &Pair, difference: &Difference) -> Series {
    let mut columns = vec![Vec::new(); difference.model.sizes().0];
    for (column, &state) in columns[difference.gathered..].iter_mut().zip(&difference.carried) {
        column.clone_from(&pair.map.columns[state]);
    }
    matrix.combine_columns(&columns)
}

/// On the steering's sensors. Also returns the commands.
pub(super) fn close(
    (pair, mut open): (&Pair, Difference),
    gain: &Series,
    steering: &Arc<Steering>,
    monitor: &Monitor,
) -> Result<(Difference, Reading)> {
    open.model = open.model.condensed(steering.model.stepping(), monitor)?;
    open.model.require_dense_room()?;
    let ((size, m, _), n) = (open.model.sizes(), open.gathered);
    let (added, commands) = (steering.to_first_xi.nrows(), gain.shape().0);
    let channels = open.model.channels.as_deref();
    let mut take = consecutive(0);
    let at = Columns {
        states: take(size - n + added),
        one: take(1),
        normals: take(NoiseRoot::new(&open.model).width()),
        channels: take(channels.map_or(0, Channels::len)),
        channel_normals: take(channels.map_or(0, Channels::noisy)),
    };
    let (total, steps) = (size + added, open.model.steps());
    let shape = (total + m + commands, at.channel_normals.end);
    let wide = {
        let (mut model, steering, at) = (open.model.clone(), steering.clone(), at.clone());
        model.b = model.b.padded((size, commands))?;
        let carried = Vec::from_iter(n..size);
        let of_truth = true_values(gain, pair, &open).select_columns(&carried);
        Series::computed((steps, 1), shape, move |steps, entries| {
            let mut own = Step::new(&model, &of_truth, &at, shape);
            for (step, entries) in steps.zip(entries.chunks_exact_mut(shape.0 * shape.1)) {
                own.load(step)?;
                own.steer(step, &steering)?;
                copy_transposed(ViewMut::from_slice(entries, shape.1, shape.0), &own.wide);
            }
            Ok(())
        })
    };
    let part = |rows: &Range<usize>, columns: &Range<usize>| {
        wide.select(&Vec::from_iter(rows.clone()), &Vec::from_iter(columns.clone()))
    };
    let (next, nu, command) = (0..total, total..total + m, total + m..shape.0);

    let mut states = picking(&Vec::from_iter(0..size));
    states.resize(total, Vec::new());
    let mut closed = open.rearranged(&states, n);
    let mut change = Matrix::identity(total, total);
    copy(change.view_mut((size - n, total - n), (added, n)), &steering.to_first_xi);
    closed.change_initial(change);
    let (model, gathering) = (&mut closed.model, Vec::from_iter(0..n));
    model.f = model.f.masked(&gathering).plus_at((0, n), &part(&next, &at.states))?;
    (model.u, model.g) = (part(&next, &at.one), part(&next, &at.normals));
    model.take_noise_as_normals(part(&nu, &at.normals))?;
    if let Some(channels) = model.channels.as_mut().map(Arc::make_mut) {
        channels.dynamics = part(&next, &at.channels);
        channels.noise_dynamics = part(&next, &at.channel_normals);
    }
    let reading = Reading {
        of_states: Series::placed((commands, total), &[((0, n), &part(&command, &at.states))])?,
        offset: part(&command, &at.one),
        of_noises: part(&command, &at.normals),
        of_channels: part(&command, &at.channels),
    };
    Ok((closed, reading))
}

struct Step {
    model: Model,
    channels: Option<Channels>,
    noise: NoiseRoot,
    b: Loaded,
    /// `K M`, on the carried states.
    of_truth: Loaded,
    at: Columns,
    wide: Matrix,
    /// `[nu; omega]`
    surprises: Matrix,
}

impl Step {
    fn new(model: &Model, of_truth: &Series, at: &Columns, shape: (usize, usize)) -> Self {
        let (size, m, _) = model.sizes();
        Self {
            model: model.clone(),
            channels: model.channels.as_deref().cloned(),
            noise: NoiseRoot::new(model),
            b: Loaded::new(&model.b),
            of_truth: Loaded::new(of_truth),
            at: at.clone(),
            wide: Matrix::zeros(shape.0, shape.1),
            surprises: Matrix::zeros(m + size - of_truth.shape().1, shape.1),
        }
    }

    /// Writes the open loop.
    fn load(&mut self, step: usize) -> Result<()> {
        let Self { model, channels, noise, at, wide, .. } = self;
        let ((size, m, _), carried) = (model.sizes(), self.of_truth.matrix.ncols());
        let (n, first_of_nu) = (size - carried, size - carried + at.states.len());
        model.fetch(step)?;
        noise.load(model, step);
        wide.fill(0.0);
        let (mut next, mut nu) = wide.rows_range_pair_mut(..size, first_of_nu..first_of_nu + m);
        copy_transposed(nu.columns_mut(0, carried), model.h.transposed(step).rows(n, carried));
        model.d.load(step, nu.columns_range_mut(at.one.clone()));
        copy(nu.columns_range_mut(at.normals.clone()), noise.measurement());
        if let Some(channels) = channels {
            channels.measurement.fetch(step)?;
            channels.measurement.load(step, nu.columns_range_mut(at.channels.clone()));
        }
        if model.is_last(step) {
            return Ok(());
        }
        copy_transposed(next.columns_mut(0, carried), model.f.transposed(step).rows(n, carried));
        model.u.load(step, next.columns_range_mut(at.one.clone()));
        copy(next.columns_range_mut(at.normals.clone()), noise.process());
        if let Some(channels) = channels {
            channels.fetch_dynamics(step)?;
            channels.dynamics.load(step, next.columns_range_mut(at.channels.clone()));
            channels.noise_dynamics.load(step, next.columns_range_mut(at.channel_normals.clone()));
        }
        Ok(())
    }

    /// Adds the command and what it moves, and then the copy of `xi`.
    fn steer(&mut self, step: usize, steering: &Steering) -> Result<()> {
        let ((size, m, _), of_truth) = (self.model.sizes(), self.of_truth.at(step)?);
        let (carried, added) = (of_truth.ncols(), steering.to_first_xi.nrows());
        let (map, n) = (steering.maps.at(step), size - carried);
        let (to_xi, to_command) = (map.rows(0, added), map.rows_range(added..));
        let (mut others, mut command) =
            self.wide.rows_range_pair_mut(..size + added + m, size + added + m..);
        copy(self.surprises.rows_mut(0, m), others.rows(size + added, m));
        command.columns_mut(0, carried).zip_apply(of_truth, |to, from| *to = -from);
        copy(command.columns_mut(carried, added), to_command.columns(0, added));
        add_mul(&mut command, to_command.columns(added, m), self.surprises.rows(0, m));
        if self.model.is_last(step) {
            return Ok(());
        }
        add_mul(others.rows_mut(0, size), self.b.at(step)?, &command);
        copy(self.surprises.rows_mut(m, n), others.rows(0, n));
        mul(others.rows_mut(size, added), to_xi.columns_range(added..), &self.surprises);
        let mut of_xi = others.view_mut((size, carried), (added, added));
        of_xi += to_xi.columns(0, added);
        Ok(())
    }
}
