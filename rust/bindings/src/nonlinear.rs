//! Monte Carlo with a filter for each trial, and the extended estimator on data.

use std::num::NonZero;

use numpy::PyArrayDyn;
use pyo3::prelude::*;
use truecov::EstimateOptions;
use truecov::nonlinear::{Runs, RunsStage, estimate_leading};

use crate::analysis::by_name;
use crate::arrays::{Borrowed, Matrices, Vectors, matrices, vectors};
use crate::estimation::{Group, group};
use crate::model::Model;
use crate::runner::{Warnings, messages, run};
use crate::simulation::{Stage, stage_arrays};
use crate::system::System;

/// Also the claimed covariance, the kurtosis and the trials counted.
type OwnStage<'py> = (Stage<'py>, Matrices<'py>, Vectors<'py>, Vec<u64>);
/// What a linear run gives, and then the trials that failed and that diverged, and the share of the
/// measurements that the gate refused.
type Arrays<'py> =
    (Vec<(&'static str, OwnStage<'py>)>, bool, Warnings, u64, u64, Option<Vectors<'py>>);

pub fn arrays(py: Python<'_>, runs: Runs) -> PyResult<Arrays<'_>> {
    let stage = |RunsStage { sample, formal_cov, kurtosis, counted, .. }| {
        Ok((stage_arrays(py, sample)?, matrices(py, formal_cov)?, vectors(py, kurtosis)?, counted))
    };
    let Runs { predicted, filtered, innovations, smoothed, rejected, .. } = runs;
    let stages = [Some(predicted), Some(filtered), Some(innovations), smoothed, None, None, None];
    let (stages, warnings) = (by_name(stages, stage)?, messages(&runs.warnings));
    let rejected = rejected.map(|own| vectors(py, own)).transpose()?;
    Ok((stages, runs.lost_digits.is_some(), warnings, runs.failed, runs.diverged, rejected))
}

/// What sets the trials' filters apart.
#[pyclass(frozen, module = "truecov._core")]
pub struct Setup(pub truecov::nonlinear::Setup);

#[pymethods]
impl Setup {
    #[new]
    fn new(
        systems: Option<(System, System, usize)>,
        handling: (Option<f64>, f64, Option<(f64, f64)>),
    ) -> Self {
        let mut setup = truecov::nonlinear::Setup::default();
        (setup.gate, setup.dropouts, setup.outliers) = handling;
        if let Some((System(ours), System(theirs), white_states)) = systems {
            (setup.assumed, setup.truth, setup.white_states) =
                (Some(ours), Some(theirs), white_states);
        }
        Self(setup)
    }
}

/// Each run is a group of its own, with only so many of the first `states`.
#[pyfunction]
pub fn estimate_extended<'py>(
    model: &Model,
    system: System,
    y: Bound<'py, PyArrayDyn<f64>>,
    states: usize,
    smooths: bool,
    threads: Option<NonZero<usize>>,
) -> PyResult<Vec<Group<'py>>> {
    let (py, model, y) = (y.py(), model.0.clone(), Borrowed::new(&y)?);
    let mut options = EstimateOptions::default();
    (options.smoother, options.threads) = (options.smoother.filter(|_| smooths), threads);
    let runs = run(py, f64::INFINITY, None, move |monitor| {
        options.monitor = monitor;
        estimate_leading(&model, &system.0, y.as_ref(), states, &options)
    })?;
    runs.into_iter().map(|run| group(py, run)).collect()
}
