//! Models that the estimators derive from a user's. They stay valid by construction.

use std::sync::Arc;

use super::{Model, Series, WhiteSources};
use crate::linalg::{dithered, dithered_transition};
use crate::{Error, Result};

impl Model {
    /// With another tracking schedule.
    pub(crate) fn with_schedule(&self, mask: Vec<bool>) -> Self {
        Self { available: Some(Arc::new(mask)), ..self.clone() }
    }

    /// With no prior on any state.
    pub(crate) fn without_prior(&self) -> Result<Self> {
        let entry = |_, i, j| if i == j { f64::INFINITY } else { 0.0 };
        Ok(Self { p0: Series::from_fn(None, self.p0.shape(), entry)?, ..self.clone() })
    }

    /// With the last digits of `F` and `H` changed.
    pub(crate) fn dithered(&self) -> Result<Self> {
        let changed = |series: &Series, change: fn(f64) -> f64| {
            Series::from_fn(series.steps(), series.shape(), |step, i, j| {
                change(series.row(step, i)[j])
            })
        };
        Ok(Self {
            f: changed(&self.f, dithered_transition)?,
            h: changed(&self.h, dithered)?,
            ..self.clone()
        })
    }

    /// Two steps with all sensors, if the matrices that the gains depend on never change.
    pub(crate) fn constant(&self) -> Result<Self> {
        let first = |argument, series: &Series, count: usize| {
            let count = count.min(series.steps().unwrap_or(1));
            if count == 0 || (1..count).any(|step| series.entries(step) != series.entries(0)) {
                return Err(Error::Varies { argument });
            }
            Series::from_fn(None, series.shape(), |_, i, j| series.row(0, i)[j])
        };
        let between = (self.steps - 1).max(1);
        let white = |white: &WhiteSources| {
            let (own, roots) =
                (first("R", &white.own, self.steps)?, first("R", &white.roots, self.steps)?);
            Ok(WhiteSources { own, roots, noises: white.noises.clone() })
        };
        Ok(Self {
            white: self.white.as_ref().map(white).transpose()?,
            steps: 2,
            f: first("F", &self.f, between)?,
            g: first("G", &self.g, between)?,
            q: first("Q", &self.q, between)?,
            s: first("S", &self.s, between)?,
            h: first("H", &self.h, self.steps)?,
            r: first("R", &self.r, self.steps)?,
            u: Series::from_fn(None, self.u.shape(), |_, _, _| 0.0)?,
            d: Series::from_fn(None, self.d.shape(), |_, _, _| 0.0)?,
            available: None,
            ..self.clone()
        })
    }

    /// With a copy of each of these states at the end. No sensor and no other state sees a copy.
    pub(crate) fn with_copies(&self, copied: &[usize]) -> Result<Self> {
        let n = self.sizes().0;
        let (size, original) =
            (n + copied.len(), |i: usize| i.checked_sub(n).map_or(i, |c| copied[c]));
        let taller = |series: &Series| {
            let shape = (size, series.shape().1);
            Series::from_fn(series.steps(), shape, |step, i, j| series.row(step, original(i))[j])
        };
        let drives =
            |i: usize, j: usize| if i < n { j < n } else { j >= n || !copied.contains(&j) };
        let f = |step, i, j| {
            if drives(i, j) { self.f.row(step, original(i))[original(j)] } else { 0.0 }
        };
        let h = |step, i, j| self.h.row(step, i).get(j).copied().unwrap_or(0.0);
        let p0 = |_, i, j| self.p0.row(0, original(i))[original(j)];
        Ok(Self {
            f: Series::from_fn(self.f.steps(), (size, size), f)?,
            g: taller(&self.g)?,
            u: taller(&self.u)?,
            h: Series::from_fn(self.h.steps(), (self.sizes().1, size), h)?,
            x0: taller(&self.x0)?,
            p0: Series::from_fn(None, (size, size), p0)?,
            states: (0..size).map(|i| self.states[original(i)].clone()).collect(),
            ..self.clone()
        })
    }
}
