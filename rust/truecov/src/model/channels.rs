//! The states of a model that nothing else drives: biases, Markov processes and random walks.
//!
//! Each such *channel* `c` is independent of all others, has zero mean, and follows
//!
//! ```text
//! c[k+1] = decay c[k] + sigma e[k]                          e[k] is a unit normal
//! x[k+1] = ... + dynamics c[k] + noise_dynamics e[k]        y[k] = ... + measurement c[k]
//! ```
//!
//! Kept apart from the other states, channels cost in proportion to their number.

use std::sync::Arc;

use super::state_map::{Sums, picking};
use super::{Model, Series, WhiteSources};
use crate::Result;

/// Fewer channels than this cost less as ordinary states.
pub(crate) const FEWEST_CHANNELS: usize = 32;

/// A channel's place among a model's states, and that of its noise.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Channel {
    pub state: usize,
    pub noise: Option<usize>,
}

/// Each series has a column for each channel.
#[derive(Clone)]
pub(crate) struct Channels {
    /// Their positions among the states that they were taken from.
    pub states: Vec<usize>,
    /// How many, from the first on, have no noise.
    pub quiet: usize,
    pub initial_sigmas: Vec<f64>,
    pub decay: Series,
    pub dynamics: Series,
    pub measurement: Series,
    /// These two have columns only for the channels with noise.
    pub sigma: Series,
    pub noise_dynamics: Series,
}

impl Channels {
    /// `rows` gives the other states in terms of the model's.
    fn new(model: &Model, channels: &[Channel], rows: &Sums) -> Result<Self> {
        let states: Vec<usize> = channels.iter().map(|channel| channel.state).collect();
        let noises: Vec<usize> = channels.iter().filter_map(|channel| channel.noise).collect();
        let (count, quiet) = (noises.len(), states.len() - noises.len());
        let variances = model.q.select(&noises, &noises).diagonal_as_row()?;
        let times_sigma = |g: &Series| match g.has_nonzero(model.steps - 1) {
            true => Series::derived([g, &variances], g.shape(), move |[g, q], i, j| {
                g[i * count + j] * q[j].sqrt()
            }),
            false => Ok(Series::zeros(g.shape())),
        };
        let priors = model.prior_variances();
        Ok(Self {
            quiet,
            initial_sigmas: states.iter().map(|&state| priors[state].sqrt()).collect(),
            decay: model.f.select(&states, &states).diagonal_as_row()?,
            dynamics: model.f.select_columns(&states).combine_rows(rows),
            measurement: model.h.select_columns(&states),
            sigma: times_sigma(&model.g.select(&states[quiet..], &noises).diagonal_as_row()?)?,
            noise_dynamics: times_sigma(&model.g.select_columns(&noises).combine_rows(rows))?,
            states,
        })
    }

    pub fn len(&self) -> usize {
        self.states.len()
    }

    pub fn noisy(&self) -> usize {
        self.len() - self.quiet
    }

    /// `columns` must be in ascending order.
    pub fn select(&self, columns: &[usize]) -> Self {
        let noisy: Vec<usize> = columns.iter().filter_map(|j| j.checked_sub(self.quiet)).collect();
        Self {
            states: columns.iter().map(|&j| self.states[j]).collect(),
            quiet: columns.len() - noisy.len(),
            initial_sigmas: columns.iter().map(|&j| self.initial_sigmas[j]).collect(),
            decay: self.decay.select_columns(columns),
            dynamics: self.dynamics.select_columns(columns),
            measurement: self.measurement.select_columns(columns),
            sigma: self.sigma.select_columns(&noisy),
            noise_dynamics: self.noise_dynamics.select_columns(&noisy),
        }
    }

    /// The same channels, each starting from one and without noise.
    pub fn at_unit_value(self) -> Self {
        let [sigma, noise_dynamics] =
            [&self.sigma, &self.noise_dynamics].map(|own| own.select_columns(&[]));
        Self {
            quiet: self.len(),
            initial_sigmas: vec![1.0; self.len()],
            sigma,
            noise_dynamics,
            ..self
        }
    }

    /// Brings the blocks of a step's transition to it.
    pub fn seek_dynamics(&mut self, step: usize) -> Result<()> {
        [&mut self.decay, &mut self.dynamics, &mut self.sigma, &mut self.noise_dynamics]
            .into_iter()
            .try_for_each(|series| series.seek(step))
    }

    /// Makes the entries of a step's transition readable.
    pub fn fetch_dynamics(&mut self, step: usize) -> Result<()> {
        [&mut self.decay, &mut self.dynamics, &mut self.sigma, &mut self.noise_dynamics]
            .into_iter()
            .try_for_each(|series| series.fetch(step))
    }
}

/// Two independent normals that move a channel by `sigmas`, turned so that only the first does.
/// Returns its sigma, and the cosine and the sine of the turn.
#[inline]
pub(crate) fn turn([first, second]: [f64; 2]) -> (f64, [f64; 2]) {
    let squares = first * first + second * second;
    let sigma = if squares.is_normal() { squares.sqrt() } else { first.hypot(second) };
    if sigma == 0.0 { (0.0, [1.0, 0.0]) } else { (sigma, [first / sigma, second / sigma]) }
}

impl Model {
    /// The channels among these states: first those without noise.
    pub(crate) fn find_channels(&self, candidates: &[usize]) -> Vec<Channel> {
        if candidates.is_empty() {
            return Vec::new();
        }
        let (between, priors, x0) = (self.steps - 1, self.prior_variances(), self.x0.entries(0));
        let mut is_channel: Vec<bool> =
            candidates.iter().map(|&state| priors[state].is_finite() && x0[state] == 0.0).collect();
        let copied = self.copies.iter().flat_map(|own| [own.state, own.original]);
        for state in copied.chain(self.restarts.iter().map(|own| own.state)) {
            candidates.binary_search(&state).into_iter().for_each(|i| is_channel[i] = false);
        }
        for inputs in [&self.u, &self.b] {
            inputs.select_rows(candidates).each_nonzero(between, |i, _| is_channel[i] = false);
        }
        for (series, count) in [(&self.f, between), (&self.p0, 1)] {
            let rows = series.select_rows(candidates);
            rows.each_nonzero(count, |i, j| is_channel[i] &= candidates[i] == j);
        }

        let is_active = self.q.nonzero_variances(between);
        let mut is_shared = vec![false; is_active.len()];
        self.q.each_nonzero(between, |i, j| is_shared[i] |= i != j);
        self.s.each_nonzero(between, |i, _| is_shared[i] = true);
        let white = self.white.iter().flat_map(|white| white.noises.iter().flatten());
        white.for_each(|&noise| is_shared[noise] = true);
        let (mut noises, mut driven) = (vec![None; candidates.len()], vec![None; is_active.len()]);
        self.g.select_rows(candidates).each_nonzero(between, |i, j| {
            if is_active[j] {
                is_channel[i] &= *noises[i].get_or_insert(j) == j;
                is_shared[j] |= *driven[j].get_or_insert(i) != i;
            }
        });

        let found = candidates.iter().zip(noises).zip(is_channel);
        let mut channels: Vec<Channel> = found
            .filter(|((_, noise), is_channel)| *is_channel && noise.is_none_or(|j| !is_shared[j]))
            .map(|((&state, noise), _)| Channel { state, noise })
            .collect();
        channels.sort_by_key(|channel| channel.noise.is_some());
        channels
    }

    /// The states that are none of these channels.
    pub(crate) fn states_beside(&self, channels: &[Channel]) -> Vec<usize> {
        complement(self.sizes().0, channels.iter().map(|channel| channel.state))
    }

    /// With these channels kept apart, and the `others` as its states.
    pub(crate) fn separated(&self, others: &[usize], channels: &[Channel]) -> Result<Self> {
        if channels.is_empty() {
            return Ok(self.clone());
        }
        Ok(Self {
            f: self.f.select(others, others),
            h: self.h.select_columns(others),
            x0: self.x0.select_rows(others),
            p0: self.p0.select(others, others),
            states: others.iter().map(|&state| self.states[state].clone()).collect(),
            ..self.driving(&picking(others), channels)?
        })
    }

    /// With the inputs, the noises and these channels as they drive the given sums of the states.
    /// All else that is about the states is left for the caller to set.
    pub(crate) fn driving(&self, rows: &Sums, channels: &[Channel]) -> Result<Self> {
        let noises =
            complement(self.sizes().2, channels.iter().filter_map(|channel| channel.noise));
        let position = |noise: &Option<usize>| noises.binary_search(&(*noise)?).ok();
        let white = self.white.as_ref().map(|white| WhiteSources {
            noises: white.noises.iter().map(position).collect(),
            ..white.clone()
        });
        let apart = (!channels.is_empty()).then(|| Channels::new(self, channels, rows));
        Ok(Self {
            g: self.g.select_columns(&noises).combine_rows(rows),
            q: self.q.select(&noises, &noises),
            s: self.s.select_rows(&noises),
            u: self.u.combine_rows(rows),
            b: self.b.combine_rows(rows),
            white,
            restarts: Default::default(),
            copies: Default::default(),
            channels: apart.transpose()?.map(Arc::new),
            ..self.clone()
        })
    }
}

fn complement(size: usize, taken: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut is_left = vec![true; size];
    taken.for_each(|element| is_left[element] = false);
    (0..size).filter(|&element| is_left[element]).collect()
}
