//! Any number of a model's transitions, composed into one.
//!
//! From the last of them back to the first, with `Psi` the product of the later `F`:
//!
//! ```text
//! u        += Psi u[k]                     noise    gains the columns Psi G[k] sqrt(Q[k])
//! dynamics  = Psi dynamics[k] + dynamics decay[k]               Psi = Psi F[k]
//! ```
//!
//! All matrices are held transposed, as the entries of a series lie.

use std::ops::Range;
use std::sync::Arc;

use super::channels::turn;
use super::{Channels, Model, NoiseRoot, Series, Stepping};
use crate::linalg::{
    Matrix, View, ViewMut, add_mul, consecutive, copy, copy_transposed, mul, triangularize,
};
use crate::{Monitor, Result};

/// The noise's columns are reduced to a triangle when about this many have gathered.
const GATHERED: usize = 192;

/// Where each matrix lies among the columns of one wide one. It has a row for each state, and then
/// one for the channels themselves.
#[derive(Clone)]
struct Columns {
    f: Range<usize>,
    f_terms: Range<usize>,
    u: Range<usize>,
    /// `G` of the first transition, whose noise may be correlated with the measurements.
    first_g: Range<usize>,
    /// A root of all other noise.
    noise: Range<usize>,
    dynamics: Range<usize>,
    noise_dynamics: Range<usize>,
}

pub(super) struct Transitions {
    model: Model,
    stepping: Arc<Stepping>,
    monitor: Monitor,
    at: Columns,
}

impl Transitions {
    pub fn new(model: &Model, stepping: &Arc<Stepping>, monitor: &Monitor) -> Self {
        let ((n, _, p), channels) = (model.sizes(), model.channels.as_deref());
        let (count, noisy) = channels.map_or((0, 0), |own| (own.len(), own.noisy()));
        let has_noise = model.active_noises() + noisy > 0;
        let mut next = consecutive(0);
        let mut take = |count: usize, is_needed: bool| next(if is_needed { count } else { 0 });
        let at = Columns {
            f: take(n, true),
            f_terms: take(n, stepping.merges),
            u: take(1, true),
            first_g: take(p, has_noise && !stepping.merges || model.is_correlated()),
            noise: take(n, has_noise && stepping.merges),
            dynamics: take(count, true),
            noise_dynamics: take(noisy, true),
        };
        Self { model: model.clone(), stepping: stepping.clone(), monitor: monitor.clone(), at }
    }

    /// The model with these transitions. Its sensors are left for the caller to set.
    pub fn into_model(self) -> Result<Model> {
        let (model, stepping, at) = (self.model.clone(), self.stepping.clone(), self.at.clone());
        let (n, len) = (model.sizes().0, stepping.len() - 1);
        let shape = (n + 1, at.noise_dynamics.end);
        let wide = Series::computed(
            (len, model.steps.div_ceil(len.max(1))),
            shape,
            move |substeps, entries| self.write(substeps, entries),
        );
        let part = |rows: Range<usize>, columns: &Range<usize>| {
            wide.select(&Vec::from_iter(rows), &Vec::from_iter(columns.clone()))
        };
        let (first, p) = (at.first_g.len(), at.first_g.len() + at.noise.len());
        let first_q = if first > 0 { stepping.matrices(&model.q) } else { Series::zeros((0, 0)) };
        let unit = Series::identity(at.noise.len())?;
        let channels = model.channels.as_deref().map(|channels| Channels {
            decay: part(n..n + 1, &at.dynamics),
            dynamics: part(0..n, &at.dynamics),
            sigma: part(n..n + 1, &at.noise_dynamics),
            noise_dynamics: part(0..n, &at.noise_dynamics),
            ..channels.clone()
        });
        Ok(Model {
            f: part(0..n, &at.f),
            f_terms: stepping.merges.then(|| part(0..n, &at.f_terms)),
            u: part(0..n, &at.u),
            g: part(0..n, &(at.first_g.start..at.noise.end)),
            q: Series::placed((p, p), &[((0, 0), &first_q), ((first, first), &unit)])?,
            channels: channels.map(Arc::new),
            ..model
        })
    }

    fn write(&self, substeps: Range<usize>, entries: &mut [f64]) -> Result<()> {
        let (at, n) = (&self.at, self.model.sizes().0);
        let mut product = Product::new(&self.model, at);
        let width = at.noise_dynamics.end;
        for (index, entries) in substeps.zip(entries.chunks_exact_mut(width * (n + 1))) {
            let steps = self.stepping.transitions(index);
            product.clear();
            for step in steps.clone().rev() {
                self.monitor.check()?;
                product.precede_by(step, step == steps.start && !at.first_g.is_empty())?;
            }
            product.write(at, steps.len(), entries);
        }
        Ok(())
    }
}

/// The composed transition from some step to the end.
struct Product {
    model: Model,
    root: NoiseRoot,
    channels: Option<Channels>,
    is_empty: bool,
    psi: Matrix,
    /// The largest magnitude that each entry of `psi` has had.
    peaks: Matrix,
    u: Matrix,
    first_g: Matrix,
    step_noise: Matrix,
    noise: Gathered,
    /// For each channel: the product of the later decays, and its influence on the states.
    decay: Vec<f64>,
    dynamics: Matrix,
    /// For each one with noise: the sigma that it has gained, and what comes with that.
    sigma: Vec<f64>,
    noise_dynamics: Matrix,
    turns: Vec<[f64; 2]>,
    scratch: Matrix,
}

impl Product {
    fn new(model: &Model, at: &Columns) -> Self {
        let (model, n) = (model.without_sensors(), model.sizes().0);
        let (root, noisy) = (NoiseRoot::new(&model), at.noise_dynamics.len());
        let rows = |count| Matrix::zeros(count, n);
        let room = if at.noise.is_empty() { 0 } else { GATHERED };
        Self {
            channels: model.channels.as_deref().cloned(),
            is_empty: true,
            psi: rows(n),
            peaks: rows(at.f_terms.len()),
            u: rows(1),
            first_g: rows(at.first_g.len()),
            step_noise: rows(root.width()),
            noise: Gathered { rows: rows(n + room.max(root.width()).max(noisy)), len: 0 },
            decay: vec![1.0; at.dynamics.len()],
            dynamics: rows(at.dynamics.len()),
            sigma: vec![0.0; noisy],
            noise_dynamics: rows(noisy),
            turns: vec![[1.0, 0.0]; noisy],
            scratch: rows(n),
            root,
            model,
        }
    }

    fn clear(&mut self) {
        let Self { psi, peaks, u, first_g, dynamics, noise_dynamics, .. } = self;
        for matrix in [psi, peaks, u, first_g, dynamics, noise_dynamics] {
            matrix.as_mut_slice().fill(0.0);
        }
        self.psi.fill_diagonal(1.0);
        self.decay.fill(1.0);
        self.sigma.fill(0.0);
        self.noise.len = 0;
        self.is_empty = true;
    }

    fn precede_by(&mut self, step: usize, keeps_g: bool) -> Result<()> {
        self.model.fetch(step)?;
        let Self { model, psi, root, step_noise, .. } = self;
        if !model.u.is_zero() {
            add_mul(&mut self.u, model.u.transposed(step), &*psi);
        }
        if keeps_g {
            mul(&mut self.first_g, model.g.transposed(step), &*psi);
        } else {
            if root.load(model, step) {
                copy_transposed(&mut *step_noise, root.process());
            }
            mul(self.noise.more(root.rank()), step_noise.rows(0, root.rank()), &*psi);
        }
        self.move_channels(step)?;
        self.is_empty = false;
        mul(&mut self.scratch, self.model.f.transposed(step), &self.psi);
        std::mem::swap(&mut self.psi, &mut self.scratch);
        let pairs = self.peaks.as_mut_slice().iter_mut().zip(self.psi.as_slice());
        pairs.for_each(|(peak, x)| *peak = if x.abs() > *peak { x.abs() } else { *peak });
        Ok(())
    }

    fn move_channels(&mut self, step: usize) -> Result<()> {
        let Some(channels) = &mut self.channels else { return Ok(()) };
        channels.fetch_dynamics(step)?;
        let (quiet, count, sigmas) = (channels.quiet, channels.len(), channels.sigma.entries(step));
        for (j, sigma) in sigmas.iter().enumerate() {
            // The latest noise stays whole, since a transition on its own has no place for white.
            (self.sigma[j], self.turns[j]) = match self.is_empty {
                true => (*sigma, [0.0, 1.0]),
                false => turn([self.sigma[j], self.decay[quiet + j] * sigma]),
            };
        }
        // What a channel's noise does to the states, and does not leave in the channel, is white.
        let mut white = self.noise.more(sigmas.len());
        mul(&mut white, channels.noise_dynamics.transposed(step), &self.psi);
        let decays = channels.decay.entries(step);
        for (i, later) in self.dynamics.as_mut_slice().chunks_exact_mut(count).enumerate() {
            let (mut own, mut white) = (self.noise_dynamics.column_mut(i), white.column_mut(i));
            let pairs = own.as_mut_slice().iter_mut().zip(white.as_mut_slice());
            let given = self.turns.iter().zip(&later[quiet..]).zip(sigmas);
            for ((own, white), (([cosine, sine], later), sigma)) in pairs.zip(given) {
                let effect = *white + later * sigma;
                (*own, *white) = (cosine * *own + sine * effect, cosine * effect - sine * *own);
            }
            later.iter_mut().zip(decays).for_each(|(later, decay)| *later *= decay);
        }
        add_mul(&mut self.dynamics, channels.dynamics.transposed(step), &self.psi);
        self.decay.iter_mut().zip(decays).for_each(|(product, decay)| *product *= decay);
        Ok(())
    }

    fn write(&mut self, at: &Columns, steps: usize, entries: &mut [f64]) {
        let (n, width) = (self.psi.ncols(), at.noise_dynamics.end);
        // The rounding of the products adds up as a random walk.
        self.peaks *= (steps as f64).sqrt();
        let noise = self.noise.triangle();
        let (of_states, of_channels) = entries.split_at_mut(n * width);
        let mut wide = ViewMut::from_slice(of_states, width, n);
        let parts: [(_, View); 7] = [
            (&at.f, (&self.psi).into()),
            (&at.f_terms, (&self.peaks).into()),
            (&at.u, (&self.u).into()),
            (&at.first_g, (&self.first_g).into()),
            (&at.noise, noise),
            (&at.dynamics, (&self.dynamics).into()),
            (&at.noise_dynamics, (&self.noise_dynamics).into()),
        ];
        for (columns, matrix) in parts {
            let count = columns.len().min(matrix.nrows());
            copy(wide.rows_mut(columns.start, count), matrix.rows(0, count));
        }
        of_channels[at.dynamics.clone()].copy_from_slice(&self.decay);
        of_channels[at.noise_dynamics.clone()].copy_from_slice(&self.sigma);
    }
}

/// The first `len` rows are the transpose of a root.
struct Gathered {
    rows: Matrix,
    len: usize,
}

impl Gathered {
    fn more(&mut self, count: usize) -> ViewMut<'_> {
        if self.len + count > self.rows.nrows() {
            self.triangle();
        }
        self.len += count;
        self.rows.rows_mut(self.len - count, count)
    }

    fn triangle(&mut self) -> View<'_> {
        if self.len > self.rows.ncols() {
            triangularize(self.rows.rows_mut(0, self.len));
            self.len = self.rows.ncols();
        }
        self.rows.rows(0, self.len)
    }
}
