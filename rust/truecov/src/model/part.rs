//! A share of a model's randomness, and the model that has no other.

use super::{Model, Series, WhiteSources, check_finite};
use crate::linalg::dot;
use crate::{Error, Result};

/// Some of a truth's randomness, which must be independent of the rest.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Part {
    /// The states, by position, whose initial spread it holds.
    pub states: Vec<usize>,
    /// The process noises that it holds, with their rows of `S`.
    pub noises: Vec<usize>,
    /// Its share of `R`.
    pub measurement_noise: Option<Series>,
    /// The channels of the model's white sources that it holds beside that.
    #[doc(hidden)]
    pub white_channels: Vec<usize>,
}

impl Part {
    pub(crate) fn has_noise(&self) -> bool {
        !self.noises.is_empty()
            || self.measurement_noise.is_some()
            || !self.white_channels.is_empty()
    }
}

impl Model {
    pub(crate) fn check_positions(
        &self,
        argument: &'static str,
        states: &[usize],
        noises: &[usize],
    ) -> Result<()> {
        let (n, _, p) = self.sizes();
        if states.iter().all(|&state| state < n) && noises.iter().all(|&noise| noise < p) {
            return Ok(());
        }
        let requirement = format!("among the truth's {n} states and {p} noises");
        Err(Error::Invalid { argument, requirement })
    }

    /// A part's `R`, and how it was summed.
    fn with_white_channels(
        &self,
        own: Series,
        part: &Part,
    ) -> Result<(Series, Option<WhiteSources>)> {
        let (m, channels) = (self.sizes().1, &part.white_channels);
        if channels.is_empty() {
            return Ok((own, None));
        }
        let has_all =
            |white: &&WhiteSources| channels.iter().all(|&channel| channel < white.noises.len());
        let Some(WhiteSources { roots, noises, .. }) = self.white.as_ref().filter(has_all) else {
            return Err(Error::Invalid {
                argument: "a part",
                requirement: "among the truth's white sources".into(),
            });
        };
        let roots = Series::from_fn(roots.steps(), (m, channels.len()), |step, i, j| {
            roots.row(step, i)[channels[j]]
        })?;
        let sum = |step, i, j| own.row(step, i)[j] + dot(roots.row(step, i), roots.row(step, j));
        let r = Series::from_fn(own.steps().or(roots.steps()), (m, m), sum)?;
        let position =
            |&channel: &usize| part.noises.iter().position(|&noise| Some(noise) == noises[channel]);
        Ok((r, Some(WhiteSources { own, roots, noises: channels.iter().map(position).collect() })))
    }

    pub(super) fn with_part_alone(&self, part: &Part) -> Result<Self> {
        let ((n, m, _), Part { states, noises, measurement_noise, .. }) = (self.sizes(), part);
        self.check_positions("a part", states, noises)?;
        if let Some(r) = measurement_noise {
            r.require("a part's R", (m, m), self.steps)?;
            check_finite("a part's R", r)?;
        }
        let (p, mut holds) = (noises.len(), vec![false; n]);
        states.iter().for_each(|&state| holds[state] = true);
        let p0 = |_, i: usize, j: usize| {
            if holds[i] && holds[j] { self.finite_prior(i, j) } else { 0.0 }
        };
        let no_noise = || Series::from_fn(None, (m, m), |_, _, _| 0.0);
        let own = measurement_noise.clone().map_or_else(no_noise, Ok)?;
        let (r, white) = self.with_white_channels(own, part)?;
        Ok(Self {
            r,
            white,
            g: Series::from_fn(self.g.steps(), (n, p), |step, i, j| {
                self.g.row(step, i)[noises[j]]
            })?,
            q: Series::from_fn(self.q.steps(), (p, p), |step, i, j| {
                self.q.row(step, noises[i])[noises[j]]
            })?,
            s: Series::from_fn(self.s.steps(), (p, m), |step, i, j| {
                self.s.row(step, noises[i])[j]
            })?,
            p0: Series::from_fn(None, (n, n), p0)?,
            noises: noises.iter().map(|&noise| self.noises[noise].clone()).collect(),
            ..self.clone()
        })
    }
}
