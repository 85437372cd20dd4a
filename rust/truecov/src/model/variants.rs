//! Models that the estimators derive from a user's. They stay valid by construction.

use std::sync::Arc;

use super::{Model, Series, WhiteSources};
use crate::linalg::{Matrix, dithered, dithered_transition};
use crate::{Error, Result};

impl Model {
    /// With another tracking schedule.
    pub(crate) fn with_schedule(&self, mask: Vec<bool>) -> Self {
        Self { available: Some(Arc::new(mask)), ..self.clone() }
    }

    /// For data that have been unwrapped.
    pub(crate) fn without_periods(&self) -> Self {
        Self { periods: None, ..self.clone() }
    }

    /// With no prior on any state.
    pub(crate) fn without_prior(&self) -> Result<Self> {
        let variance = |i, _| if self.original_of(i) == i { f64::INFINITY } else { 0.0 };
        let p0 = Series::diagonal(Matrix::from_fn(self.sizes().0, 1, variance))?;
        Ok(Self { p0, ..self.clone() })
    }

    pub(crate) fn without_sensors(&self) -> Self {
        let (n, _, p) = self.sizes();
        let [h, r, d, s] = [(0, n), (0, 0), (0, 1), (p, 0)].map(Series::zeros);
        Self { h, r, d, s, white: None, v_of_w: None, available: None, ..self.clone() }
    }

    /// With so many other sensors, whose matrices are yet to be given.
    pub(crate) fn with_unnamed_rows(&self, m: usize) -> Result<Self> {
        let model =
            self.with_exact_sensors(Series::zeros((m, self.sizes().0)), Series::zeros((m, 1)));
        model.require_dense_room()?;
        let sensors = (0..m).map(|row| format!("row {row}")).collect();
        Ok(Self { sensors, periods: None, ..model })
    }

    /// For a look at the sensors alone, which then fetches nothing else.
    pub(crate) fn without_dynamics(&self) -> Self {
        let (n, m, _) = self.sizes();
        let [f, g, q, s, u] = [(n, n), (n, 0), (0, 0), (0, m), (n, 1)].map(Series::zeros);
        Self { f, g, q, s, u, f_terms: None, restarts: Default::default(), ..self.clone() }
    }

    pub(crate) fn without_noise(&self) -> Self {
        let (n, m, _) = self.sizes();
        let [g, q, r, s] = [(n, 0), (0, 0), (m, m), (0, m)].map(Series::zeros);
        let (white, v_of_w) = (None, None);
        Self { g, q, r, s, white, v_of_w, restarts: Default::default(), ..self.clone() }
    }

    /// With the last digits of the user's `F` and `H` changed.
    pub(crate) fn dithered(&self) -> Result<Self> {
        if let Some(origin) = &self.origin {
            return origin.model.dithered()?.condensed(Some(&origin.stepping), &origin.monitor);
        }
        Ok(Self {
            f: self.f.with_each(dithered_transition)?,
            h: self.h.with_each(dithered)?,
            ..self.clone()
        })
    }

    /// Two steps with all sensors, if the matrices that the gains depend on never change.
    pub(crate) fn constant(&self) -> Result<Self> {
        if !self.restarts.is_empty() {
            let (estimator, obstacle) = ("a steady state", "a restart without a prior".into());
            return Err(Error::Unsuitable { estimator, obstacle, alternative: "a finite sigma" });
        }
        let first = |argument, series: &Series, count: usize| {
            let count = count.min(series.steps().unwrap_or(1));
            if count == 0 {
                return Err(Error::Varies { argument });
            }
            let (first, mut series) = (series.at(0)?.into_owned(), series.clone());
            for step in 1..count {
                series.fetch(step)?;
                if series.entries(step) != first {
                    return Err(Error::Varies { argument });
                }
            }
            Series::shared(Arc::new(first), None, series.shape())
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
            u: Series::zeros(self.u.shape()),
            d: Series::zeros(self.d.shape()),
            available: None,
            ..self.clone()
        })
    }

    /// With further states at the end, which are always zero.
    pub(crate) fn with_idle_states(&self, names: &[String]) -> Result<Self> {
        let (size, m) = (self.sizes().0 + names.len(), self.sizes().1);
        let taller = |series: &Series| series.padded((size, series.shape().1));
        Ok(Self {
            f: self.f.padded((size, size))?,
            g: taller(&self.g)?,
            u: taller(&self.u)?,
            b: taller(&self.b)?,
            h: self.h.padded((m, size))?,
            x0: taller(&self.x0)?,
            p0: self.p0.padded((size, size))?,
            states: self.states.iter().chain(names).cloned().collect(),
            ..self.clone()
        })
    }

    /// Adds independent noises with the covariance `q`, which drive the states from `first` on by `g`.
    pub(super) fn add_noises(&mut self, first: usize, g: &Series, q: &Series) -> Result<()> {
        let (n, m, p) = self.sizes();
        let wider = p + q.shape().0;
        self.g = self.g.padded((n, wider))?.plus_at((first, p), g)?;
        self.q = self.q.padded((wider, wider))?.plus_at((p, p), q)?;
        self.s = self.s.padded((wider, m))?;
        self.v_of_w = self.v_of_w.as_ref().map(|own| own.padded((m, wider))).transpose()?;
        Ok(())
    }

    /// With other sensors, which have no noise and always report.
    pub(crate) fn with_exact_sensors(&self, h: Series, d: Series) -> Self {
        let (m, p) = (h.shape().0, self.sizes().2);
        Self { h, d, r: Series::zeros((m, m)), s: Series::zeros((p, m)), ..self.without_sensors() }
    }

    /// Makes the elements of `w` independent unit normals, and `v` this matrix times them.
    pub(crate) fn take_noise_as_normals(&mut self, v_of_w: Series) -> Result<()> {
        let (m, p) = v_of_w.shape();
        (self.q, self.r, self.s) =
            (Series::identity(p)?, Series::zeros((m, m)), Series::zeros((p, m)));
        (self.white, self.v_of_w) = (None, Some(v_of_w));
        Ok(())
    }

    /// Sensors of these names that see nothing. Their innovations are whatever the truth measures.
    pub(crate) fn blind(steps: usize, sensors: Vec<String>) -> Result<Self> {
        let (h, r) = (Series::zeros((sensors.len(), 1)), Series::identity(sensors.len())?);
        let model = Self::builder(steps).f(0.0).q(1.0).h(h).r(r).p0(1.0).build()?;
        Ok(Self { sensors: sensors.into(), ..model })
    }

    /// With a copy of each of these states at the end. No sensor and no other state sees a copy.
    pub(crate) fn with_copies(&self, copied: &[usize]) -> Result<Self> {
        let (n, m, _) = self.sizes();
        let originals: Vec<usize> = (0..n).chain(copied.iter().copied()).collect();
        let size = originals.len();
        // A copy is driven by the other copies, in place of their originals.
        let of_copies = self.f.select_rows(copied);
        let by_others = of_copies.combine_columns(&Vec::from_iter(
            (0..n).map(|j| Vec::from_iter((!copied.contains(&j)).then_some((j, 1.0)))),
        ));
        let blocks =
            [((0, 0), &self.f), ((n, 0), &by_others), ((n, n), &of_copies.select_columns(copied))];
        Ok(Self {
            f: Series::placed((size, size), &blocks)?,
            g: self.g.select_rows(&originals),
            u: self.u.select_rows(&originals),
            b: self.b.select_rows(&originals),
            h: Series::placed((m, size), &[((0, 0), &self.h)])?,
            x0: self.x0.select_rows(&originals),
            p0: self.p0.select(&originals, &originals),
            states: originals.iter().map(|&state| self.states[state].clone()).collect(),
            ..self.clone()
        })
    }
}
