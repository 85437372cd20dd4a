//! The smoothed process noise over a run.

use crate::linalg::{Stack, View, add_mul, copy, mul};
use crate::plan::SmoothedNoise;
use crate::precision::{SIX_DIGITS, agree};
use crate::{Cause, Error, Keep, Model, Result, Warning};

/// The estimate of each `w[k]` from all measurements. It has one entry fewer than the model has steps.
///
/// ```
/// use truecov::{EstimateOptions, Keep, Model};
///
/// let model = Model::builder(2).f(1.0).q(1.0).h(1.0).r(1.0).p0(f64::INFINITY).build()?;
/// let mut options = EstimateOptions::default();
/// options.process_noise = Some(Keep::Full);
/// let noise = truecov::estimate(&model, &[1.0, 7.0], &options)?.process_noise.unwrap();
/// // The data differ by `w` and two measurement noises, so a third of that is put down to `w`.
/// assert!((noise.mean.at(0)[0] - 2.0).abs() < 1e-14);
/// assert!((noise.spread.at(0)[0].powi(2) - 1.0 / 3.0).abs() < 1e-14);
///
/// options.smoother = None;
/// assert!(truecov::estimate(&model, &[1.0, 7.0], &options).is_err());
/// # Ok::<(), truecov::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ProcessNoise {
    /// The estimate, with a column for each run.
    pub mean: Stack,
    /// The covariance of its error, if the model is right. With [`Keep::Diagonal`] it is one column
    /// of variances.
    pub cov: Stack,
    /// The sigma of the estimate itself, as one column: the root of the diagonal of `Q - cov`, but
    /// free of that cancellation. If the model is right, `mean / spread` is a unit normal. Both
    /// are zero for a noise of which the data say nothing.
    pub spread: Stack,
}

impl ProcessNoise {
    /// In the user's steps and noises.
    pub(super) fn zeros(model: &Model, runs: usize, keep: Keep) -> Result<Self> {
        let (steps, p) = (model.original().steps() - 1, model.original().sizes().2);
        Ok(Self {
            mean: Stack::zeros(steps, p, runs)?,
            cov: Stack::zeros(steps, p, if keep == Keep::Full { p } else { 1 })?,
            spread: Stack::zeros(steps, p, 1)?,
        })
    }

    /// The doubles of one step, for so many runs in so many groups.
    pub(super) fn doubles(model: &Model, (runs, groups): (usize, usize), keep: Keep) -> f64 {
        let p = model.sizes().2 as f64;
        p * (runs as f64 + groups as f64 * (1.0 + if keep == Keep::Full { p } else { 1.0 }))
    }

    /// Takes one of the plan's steps.
    pub(super) fn set(
        &mut self,
        (model, step): (&Model, usize),
        plan: &SmoothedNoise,
        innovation: View,
        next_correction: View,
    ) -> Result<()> {
        let step = model.original_step(step);
        mul(self.mean.at_mut(step), &plan.innovation_gain, innovation);
        add_mul(self.mean.at_mut(step), &plan.gain, next_correction);
        copy(self.cov.at_mut(step), &plan.cov);
        self.spread.entries_mut(step).copy_from_slice(&plan.spread);
        let is_finite = |&i: &usize| {
            let figures = [self.cov.variance(step, i), plan.spread[i]];
            self.mean.at(step).row(i).iter().chain(&figures).all(|figure| figure.is_finite())
        };
        let Some(noise) = (0..plan.spread.len()).find(|i| !is_finite(i)) else { return Ok(()) };
        Err(Error::Overflow {
            quantity: "the estimate",
            state: model.noises()[noise].clone(),
            step,
        })
    }

    /// Where it differs from the same on the plan's twin.
    pub(super) fn against_twin(&self, twin: &Self, model: &Model) -> Option<Warning> {
        let (steps, p, runs) = self.mean.shape();
        let agrees = |step: usize, i: usize| {
            let sigmas = [self, twin].map(|own| own.cov.variance(step, i).sqrt());
            let spreads = [self, twin].map(|own| own.spread.entries(step)[i]);
            let prior = sigmas[0].hypot(spreads[0]);
            let is_near = |figures, sigma| agree(figures, SIX_DIGITS, sigma, prior);
            let means = |run: usize| [self, twin].map(|own| own.mean.at(step)[(i, run)]);
            is_near(sigmas, sigmas[0])
                && is_near(spreads, spreads[0])
                && (0..runs).all(|run| is_near(means(run), sigmas[0].min(spreads[0])))
        };
        (0..steps).find_map(|step| {
            let noise = (0..p).find(|&i| !agrees(step, i))?;
            Some(Warning::new(Cause::VastUncertainty, &model.noises()[noise], step))
        })
    }
}
