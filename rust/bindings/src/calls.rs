//! The functions of the extension module. Stages come back as tuples of arrays.

use std::num::NonZero;

use numpy::{PyArray2, PyArray3};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use truecov::{Analysis, AnalysisOptions, Cancel, ConsiderForm, MonteCarloOptions};

use crate::arrays::{matrices, vectors};
use crate::model::{Model, Pair};
use crate::runner::{raise, run};

type Matrices<'py> = Bound<'py, PyArray3<f64>>;
type Vectors<'py> = Bound<'py, PyArray2<f64>>;
type AnalysisStages<'py> = Vec<(Matrices<'py>, Matrices<'py>, Vectors<'py>)>;
type SampleStages<'py> = Vec<(Matrices<'py>, Vectors<'py>)>;
type StepAndState = (usize, usize);

/// A rough count of the operations in one pass over a model.
fn operations(model: &truecov::Model) -> f64 {
    let size = model.states().len() + model.sensors().len() + model.noises().len();
    model.steps() as f64 * (size as f64).powi(3)
}

fn analysis_options(smooth: bool, cancel: Cancel) -> AnalysisOptions {
    let mut options = AnalysisOptions::default();
    (options.smooth, options.cancel) = (smooth, cancel);
    options
}

fn analysis_stages(py: Python<'_>, analysis: Analysis) -> PyResult<AnalysisStages<'_>> {
    let stages = [analysis.predicted, analysis.filtered].into_iter().chain(analysis.smoothed);
    stages
        .map(|s| Ok((matrices(py, s.formal_cov)?, matrices(py, s.true_cov)?, vectors(py, s.bias)?)))
        .collect()
}

#[pyfunction]
pub fn analyze<'py>(py: Python<'py>, pair: &Pair, smooth: bool) -> PyResult<AnalysisStages<'py>> {
    let work = |cancel| truecov::analyze(&pair.0, &analysis_options(smooth, cancel));
    analysis_stages(py, run(py, operations(pair.0.assumed()) + operations(pair.0.truth()), work)?)
}

#[pyfunction]
pub fn analyze_form<'py>(
    assumed: &Model,
    form: &Bound<'py, PyAny>,
    smooth: bool,
) -> PyResult<AnalysisStages<'py>> {
    let (py, form) = (form.py(), crate::form::from_python(form)?);
    let work = |cancel| truecov::analyze_form(&assumed.0, &form, &analysis_options(smooth, cancel));
    analysis_stages(py, run(py, f64::INFINITY, work)?)
}

#[pyfunction]
pub fn consider_form<'py>(py: Python<'py>, pair: &Pair) -> PyResult<Bound<'py, PyDict>> {
    crate::form::to_python(py, &py.detach(|| ConsiderForm::new(&pair.0)).map_err(raise)?)
}

#[pyfunction]
pub fn monte_carlo<'py>(
    py: Python<'py>,
    pair: &Pair,
    trials: u64,
    seed: u64,
    smooth: bool,
    threads: Option<NonZero<usize>>,
) -> PyResult<(SampleStages<'py>, Vectors<'py>, Option<StepAndState>)> {
    let runs = run(py, f64::INFINITY, |cancel| {
        let mut options = MonteCarloOptions::new(trials, seed);
        (options.smooth, options.threads, options.cancel) = (smooth, threads, cancel);
        truecov::monte_carlo(&pair.0, &options)
    })?;
    let stages = [runs.predicted, runs.filtered].into_iter().chain(runs.smoothed);
    let stages = stages.map(|stage| Ok((matrices(py, stage.true_cov)?, vectors(py, stage.bias)?)));
    Ok((stages.collect::<PyResult<_>>()?, vectors(py, runs.resolution)?, runs.lost_digits))
}

#[pyfunction]
pub fn simulate<'py>(
    py: Python<'py>,
    model: &Model,
    seed: u64,
) -> PyResult<(Vectors<'py>, Vectors<'py>)> {
    let work = |cancel| truecov::simulate(&model.0, seed, &cancel);
    let history = run(py, operations(&model.0), work)?;
    Ok((vectors(py, history.x)?, vectors(py, history.y)?))
}
