//! A share of a model's randomness, and the model that has no other.

use super::{Model, Requirement, Series, WhiteSources};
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
    pub(crate) fn distinct_states(&self) -> Vec<usize> {
        let mut states = self.states.clone();
        states.sort_unstable();
        states.dedup();
        states
    }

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
        let channels = &part.white_channels;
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
        let position =
            |&channel: &usize| part.noises.iter().position(|&noise| Some(noise) == noises[channel]);
        let (roots, noises) = (roots.select_columns(channels), channels.iter().map(position));
        let white = WhiteSources { own, roots, noises: noises.collect() };
        Ok((white.sum()?, Some(white)))
    }

    pub(super) fn with_part_alone(&self, part: &Part) -> Result<Self> {
        let (m, Part { states, noises, measurement_noise, .. }) = (self.sizes().1, part);
        self.check_positions("a part", states, noises)?;
        let checked = |r: &Series| {
            r.require("a part's R", (m, m), self.steps)?;
            r.checked("a part's R", &Requirement::Finite)
        };
        let own = measurement_noise.as_ref().map_or_else(|| Ok(Series::zeros((m, m))), checked)?;
        let (r, white) = self.with_white_channels(own, part)?;
        Ok(Self {
            r,
            white,
            restarts: Default::default(),
            g: self.g.select_columns(noises),
            q: self.q.select(noises, noises),
            s: self.s.select_rows(noises),
            p0: self.p0.masked(&part.distinct_states()),
            ..self.clone()
        })
    }
}
