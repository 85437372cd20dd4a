//! White sources of measurement noise, kept as factors.
//!
//! Summed into `R`, a vast one would round away the sensors' own noise.

use super::{Model, Requirement, Series};
use crate::Result;
use crate::linalg::{Cholesky, Pivoting};

/// How the model's `R` came about: `R = own + roots * roots'`.
#[derive(Clone, Debug)]
pub(crate) struct WhiteSources {
    pub own: Series,
    /// With a column for each channel.
    pub roots: Series,
    /// The element of `w`, if any, that each channel is too. Nothing else is correlated with it.
    pub noises: Vec<Option<usize>>,
}

impl WhiteSources {
    /// Those beside the `R` of this model.
    pub(super) fn new(model: &Model, roots: &Series, noises: Vec<Option<usize>>) -> Result<Self> {
        let (argument, linked) =
            ("the white sources", Vec::from_iter(noises.iter().flatten().copied()));
        roots.require(argument, (model.sizes().1, noises.len()), model.steps)?;
        model.check_positions(argument, &[], &linked)?;
        // Their squares must be finite too.
        if !roots.is_computed() {
            roots.squared()?.checked("R", &Requirement::Finite)?;
        }
        Ok(Self {
            own: model.r.clone(),
            roots: roots.checked(argument, &Requirement::Finite)?,
            noises,
        })
    }

    pub(super) fn sum(&self) -> Result<Series> {
        Series::placed(self.own.shape(), &[((0, 0), &self.own), ((0, 0), &self.roots.squared()?)])
    }

    pub fn fetch(&mut self, step: usize) -> Result<()> {
        self.own.fetch(step).and_then(|()| self.roots.fetch(step))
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
    pub(crate) fn has_white_source_above(&self, ratio: f64) -> Result<bool> {
        let Some(white) = &self.white else { return Ok(false) };
        let (mut own, mut sum) = (white.own.clone(), self.r.clone());
        for step in self.r.distinct(self.steps) {
            own.seek(step).and_then(|()| sum.seek(step))?;
            if (0..self.sizes().1).any(|i| sum.entry(step, i, i) > ratio * own.entry(step, i, i)) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
