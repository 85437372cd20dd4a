//! Estimates over a run.

use std::cell::OnceCell;

use super::ProcessNoise;
use crate::linalg::{Stack, ViewMut, require_room};
use crate::plan::state_scales;
use crate::precision::is_too_large;
use crate::{Cause, Model, Result, Warning};

/// The estimates from one set of data, or from several that have the same gaps.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// Which runs of the data these are.
    pub runs: Vec<usize>,
    /// Before each step's measurement.
    pub predicted: EstimateStage,
    /// After each step's measurement.
    pub filtered: EstimateStage,
    /// After all measurements, if asked for.
    pub smoothed: Option<EstimateStage>,
    /// The process noise after all measurements, if
    /// [asked for](crate::EstimateOptions::process_noise).
    pub process_noise: Option<ProcessNoise>,
    /// Each measurement minus its prediction, with a row for each sensor.
    pub innovations: EstimateStage,
    /// For each run, the log of the density of its data. Measurements that only make up for a
    /// missing prior do not count, nor do exact ones that repeat what is known. With another gain
    /// than Kalman's, it only sums the log densities of the innovations.
    pub log_likelihood: Vec<f64>,
    /// Reasons to doubt the estimates.
    pub warnings: Vec<Warning>,
}

/// One stage at every step.
///
/// A quantity that the data do not yet determine has an infinite variance, and NaN elsewhere. The
/// innovation of a missing measurement is NaN throughout.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct EstimateStage {
    /// The estimate, with a column for each run.
    pub mean: Stack,
    /// The covariance of its error, if the model is right.
    pub cov: Stack,
    /// Reasons to doubt a fixed-lag or fixed-point estimate. An [`Estimate`] holds its stages' itself.
    pub warnings: Vec<Warning>,
}

impl Estimate {
    pub(super) fn zeros(model: &Model, runs: &[usize]) -> Result<Self> {
        let ((n, m, _), steps, count) = (model.sizes(), model.steps(), runs.len());
        require_room(steps as f64 * (3 * n * (n + count) + m * (m + count)) as f64)?;
        Ok(Self {
            runs: runs.to_vec(),
            predicted: EstimateStage::zeros(steps, n, count)?,
            filtered: EstimateStage::zeros(steps, n, count)?,
            smoothed: None,
            process_noise: None,
            innovations: EstimateStage::zeros(steps, m, count)?,
            log_likelihood: vec![0.0; count],
            warnings: Vec::new(),
        })
    }
}

impl EstimateStage {
    pub(super) fn zeros(steps: usize, size: usize, runs: usize) -> Result<Self> {
        Ok(Self {
            mean: Stack::zeros(steps, size, runs)?,
            cov: Stack::zeros(steps, size, size)?,
            warnings: Vec::new(),
        })
    }

    pub(super) fn set(&mut self, step: usize, mean: &[f64], cov: &[f64]) {
        self.mean.entries_mut(step).copy_from_slice(mean);
        self.cov.entries_mut(step).copy_from_slice(cov);
    }
}

/// The first estimate of a state that dwarfs its sigma, in a stage that begins at the step `first`.
pub(super) fn first_too_large(
    model: &Model,
    stage: &EstimateStage,
    first: usize,
) -> Result<Option<Warning>> {
    let ((steps, n, _), scales) = (stage.mean.shape(), OnceCell::new());
    let scale =
        |i: usize| scales.get_or_init(|| state_scales(model)).as_ref().map_or(0.0, |own| own[i]);
    let found = (0..steps).find_map(|step| {
        let cov = stage.cov.entries(step);
        let state = stage.mean.entries(step).chunks_exact(n).find_map(|mean| {
            (0..n).find(|&i| is_too_large(mean[i], cov[i * (n + 1)], || scale(i)))
        })?;
        Some(Warning::new(Cause::LargeEstimate, &model.states()[state], first + step))
    });
    scales.into_inner().transpose().map(|_| found)
}

/// Marks a quantity as undetermined, with an infinite `variance`, or as missing, with NaN.
pub(super) fn blank(mean: &mut ViewMut, cov: &mut ViewMut, element: usize, variance: f64) {
    mean.fill_row(element, f64::NAN);
    cov.fill_row(element, f64::NAN);
    cov.fill_column(element, f64::NAN);
    cov[(element, element)] = variance;
}
