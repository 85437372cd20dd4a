//! Monte Carlo with a filter for each trial, and the extended estimator on data.

use std::num::NonZero;

use numpy::{IntoPyArray, PyArray1, PyArrayDyn, PyReadonlyArray1};
use pyo3::prelude::*;
use truecov::nonlinear::{Runs, RunsStage, Setup, Simulation, estimate_leading};
use truecov::{EstimateOptions, Trials};

use crate::analysis::by_name;
use crate::arrays::{Borrowed, Matrices, Vectors, matrices, vectors};
use crate::estimation::{Group, group};
use crate::model::{Model, Pair};
use crate::options::Options;
use crate::runner::{Warnings, messages, run};
use crate::simulation::{Stage, stage_arrays};
use crate::system::System;

/// Also the claimed covariance, the kurtosis and the trials counted.
type OwnStage<'py> = (Stage<'py>, Matrices<'py>, Vectors<'py>, Vec<u64>);
/// What a linear run gives, and then the trials that failed and that diverged, and the share of the
/// measurements that the gate refused.
type Arrays<'py> =
    (Vec<(&'static str, OwnStage<'py>)>, bool, Warnings, u64, u64, Option<Vectors<'py>>);

fn arrays(py: Python<'_>, runs: Runs) -> PyResult<Arrays<'_>> {
    let stage = |RunsStage { sample, formal_cov, kurtosis, counted, .. }| {
        Ok((stage_arrays(py, sample)?, matrices(py, formal_cov)?, vectors(py, kurtosis)?, counted))
    };
    let Runs { predicted, filtered, innovations, smoothed, rejected, .. } = runs;
    let stages = [Some(predicted), Some(filtered), Some(innovations), smoothed, None, None, None];
    let (stages, warnings) = (by_name(stages, stage)?, messages(&runs.warnings));
    let rejected = rejected.map(|own| vectors(py, own)).transpose()?;
    Ok((stages, runs.lost_digits.is_some(), warnings, runs.failed, runs.diverged, rejected))
}

#[pyclass(frozen, module = "truecov._core")]
pub struct FilterJob {
    pair: truecov::Pair,
    setup: Setup,
    trials: Trials,
    options: Py<Options>,
}

impl FilterJob {
    fn run<T: Send + 'static>(
        &self,
        py: Python<'_>,
        progress: Option<Py<PyAny>>,
        work: impl FnOnce(Simulation) -> truecov::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let (pair, setup, trials) = (self.pair.clone(), self.setup.clone(), self.trials);
        let work = move |options: &_| work(Simulation::new(&pair, &setup, trials, options)?);
        run(py, f64::INFINITY, progress, self.options.get().bind(work))
    }
}

#[pymethods]
impl FilterJob {
    #[new]
    fn new(
        pair: &Pair,
        systems: Option<(System, System, usize)>,
        handling: (Option<f64>, f64, Option<(f64, f64)>),
        trials: (u64, u64, usize),
        options: Py<Options>,
    ) -> Self {
        let (mut setup, (count, seed, samples)) = (Setup::default(), trials);
        (setup.gate, setup.dropouts, setup.outliers) = handling;
        if let Some((System(ours), System(theirs), white_states)) = systems {
            (setup.assumed, setup.truth, setup.white_states) =
                (Some(ours), Some(theirs), white_states);
        }
        let mut trials = Trials::new(count, seed);
        trials.samples = samples;
        Self { pair: pair.0.clone(), setup, trials, options }
    }

    fn whole<'py>(&self, py: Python<'py>, progress: Option<Py<PyAny>>) -> PyResult<Arrays<'py>> {
        arrays(py, self.run(py, progress, |simulation| simulation.run())?)
    }

    fn parts(&self, py: Python<'_>) -> PyResult<u64> {
        self.run(py, None, |simulation| Ok(simulation.parts()))
    }

    fn sum_part<'py>(
        &self,
        py: Python<'py>,
        part: u64,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        Ok(self.run(py, progress, move |simulation| simulation.sum_part(part))?.into_pyarray(py))
    }

    fn finish<'py>(&self, sums: PyReadonlyArray1<'py, f64>) -> PyResult<Arrays<'py>> {
        let (py, sums) = (sums.py(), sums.as_array().to_vec());
        arrays(py, self.run(py, None, move |simulation| simulation.finish(&sums))?)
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
