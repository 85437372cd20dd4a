//! A share of a model's randomness, and the model that has no other.

use super::{Model, Series, check_finite};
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
}

impl Part {
    pub(crate) fn has_noise(&self) -> bool {
        !self.noises.is_empty() || self.measurement_noise.is_some()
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

    pub(super) fn with_part_alone(&self, part: &Part) -> Result<Self> {
        let ((n, m, _), Part { states, noises, measurement_noise }) = (self.sizes(), part);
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
        Ok(Self {
            g: Series::from_fn(self.g.steps(), (n, p), |step, i, j| {
                self.g.row(step, i)[noises[j]]
            })?,
            q: Series::from_fn(self.q.steps(), (p, p), |step, i, j| {
                self.q.row(step, noises[i])[noises[j]]
            })?,
            s: Series::from_fn(self.s.steps(), (p, m), |step, i, j| {
                self.s.row(step, noises[i])[j]
            })?,
            r: measurement_noise.clone().map_or_else(no_noise, Ok)?,
            p0: Series::from_fn(None, (n, n), p0)?,
            noises: noises.iter().map(|&noise| self.noises[noise].clone()).collect(),
            ..self.clone()
        })
    }
}
