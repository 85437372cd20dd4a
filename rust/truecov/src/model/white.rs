//! White sources of measurement noise, kept as factors.
//!
//! Summed into `R`, a vast one would round away the sensors' own noise.

use super::{Model, Series, check_finite};
use crate::linalg::{Cholesky, Pivoting};
use crate::{Error, Result};

/// How the model's `R` came about: `R = own + roots * roots'`.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct WhiteSources {
    pub own: Series,
    /// With a column for each channel.
    pub roots: Series,
    /// The element of `w`, if any, that each channel is too. Nothing else is correlated with it.
    pub noises: Vec<Option<usize>>,
}

impl WhiteSources {
    pub(super) fn check_against(&self, model: &Model) -> Result<()> {
        let m = model.sizes().1;
        for (argument, series, columns) in [
            ("the sensors' own R", &self.own, m),
            ("the white sources", &self.roots, self.noises.len()),
        ] {
            series.require(argument, (m, columns), model.steps)?;
            check_finite(argument, series)?;
            if series.varies() && !model.r.varies() {
                return Err(Error::Invalid { argument, requirement: "constant, as R is".into() });
            }
        }
        let noises: Vec<usize> = self.noises.iter().flatten().copied().collect();
        model.check_positions("the white sources", &[], &noises)
    }
}

/// The covariance of `[v; w]` at one step.
#[derive(Clone, Copy)]
pub(crate) struct JointNoise<'a, Entry> {
    /// Its entries, with the white sources summed in.
    pub entry: Entry,
    pub white: Option<&'a WhiteSources>,
    pub step: usize,
}

impl<Entry: Fn(usize, usize) -> f64> JointNoise<'_, Entry> {
    /// Factors the part of it that has `size` of its elements, at these positions.
    pub fn factor(
        &self,
        cholesky: &mut Cholesky,
        size: usize,
        pivoting: Pivoting,
        element: impl Fn(usize) -> usize,
    ) {
        let Some(WhiteSources { own, roots, noises }) = self.white else {
            return cholesky.factor(size, pivoting, |i, j| (self.entry)(element(i), element(j)));
        };
        let m = own.shape().0;
        let is_white = |i: usize| i >= m && noises.contains(&Some(i - m));
        cholesky.factor(size, pivoting, |i, j| match (element(i), element(j)) {
            (i, j) if i < m && j < m => own.row(self.step, i)[j],
            (i, j) if is_white(i) || is_white(j) => 0.0,
            (i, j) => (self.entry)(i, j),
        });
        for (channel, noise) in noises.iter().enumerate() {
            cholesky.add_square(|i| match element(i) {
                i if i < m => roots.row(self.step, i)[channel],
                i if *noise == Some(i - m) => (self.entry)(i, i).sqrt(),
                _ => 0.0,
            });
        }
    }
}

impl Model {
    /// A sensor's own variance, or that of its white sources if it has none.
    pub(crate) fn sensor_variance(&self, step: usize, sensor: usize) -> f64 {
        let own = self.white.as_ref().map_or(0.0, |white| white.own.row(step, sensor)[sensor]);
        if own > 0.0 { own } else { self.r.row(step, sensor)[sensor] }
    }

    /// Whether a white source ever has more than `ratio` times a sensor's own variance.
    pub(crate) fn has_white_source_above(&self, ratio: f64) -> bool {
        self.white.as_ref().is_some_and(|white| {
            let is_above =
                |step, i: usize| self.r.row(step, i)[i] > ratio * white.own.row(step, i)[i];
            self.r.distinct(self.steps).any(|step| (0..self.sizes().1).any(|i| is_above(step, i)))
        })
    }
}
