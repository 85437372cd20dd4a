//! Estimates over whole runs of data, and the steady state. Means are `(steps, runs, n)`.

use std::num::NonZero;

use numpy::{PyArray2, PyArrayDyn};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use truecov::{
    Estimate, EstimateOptions, EstimateStage, Keep, Method, OrderStage, ProcessNoise, Smoother,
};

use crate::arrays::{Borrowed, Matrices, Vectors, copy_out, matrices, transposed, vectors};
use crate::gain::{GainSpec, to_gain};
use crate::model::{Model, operations_on};
use crate::runner::{Warnings, messages, run};

type Data<'py> = Bound<'py, PyArrayDyn<f64>>;
type Stage<'py> = (Matrices<'py>, Matrices<'py>);
/// The runs, their stages as an analysis lists them, their log-likelihoods and their warnings.
pub type Group<'py> = (Vec<usize>, Vec<Stage<'py>>, Vec<f64>, Warnings);

pub fn named<T: Copy>(choices: &[T], name_of: fn(T) -> &'static str, name: &str) -> PyResult<T> {
    let found = choices.iter().copied().find(|&choice| name_of(choice) == name);
    found.ok_or_else(|| PyValueError::new_err("unknown choice"))
}

fn stage(py: Python<'_>, stage: EstimateStage) -> PyResult<Stage<'_>> {
    Ok((transposed(py, stage.mean)?, matrices(py, stage.cov)?))
}

fn track(py: Python<'_>, found: EstimateStage) -> PyResult<(Stage<'_>, Warnings)> {
    let warnings = messages(&found.warnings);
    Ok((stage(py, found)?, warnings))
}

#[pyfunction]
pub fn estimate<'py>(
    model: &Model,
    data: (Data<'py>, usize),
    algorithms: (String, Option<String>),
    gain: GainSpec,
    threads: Option<NonZero<usize>>,
    spares_innovations: bool,
) -> PyResult<Vec<Group<'py>>> {
    let ((y, runs), (method, smoother)) = (data, algorithms);
    let (py, model, y, mut options) =
        (y.py(), model.0.clone(), Borrowed::new(&y)?, EstimateOptions::default());
    (options.method, options.gain, options.threads) =
        (named(Method::ALL, Method::name, &method)?, to_gain(gain)?, threads);
    options.spares_innovations = spares_innovations;
    options.smoother =
        smoother.map(|name| named(Smoother::ALL, Smoother::name, &name)).transpose()?;
    let groups = run(py, runs as f64 * operations_on(&model), None, move |monitor| {
        options.monitor = monitor;
        truecov::estimate_runs(&model, y.as_ref(), runs, &options)
    })?;
    groups.into_iter().map(|own| group(py, own)).collect()
}

pub fn group(py: Python<'_>, found: Estimate) -> PyResult<Group<'_>> {
    py.check_signals()?;
    let Estimate { runs, predicted, filtered, innovations, smoothed, .. } = found;
    let stages = [predicted, filtered, innovations].into_iter().chain(smoothed);
    let stages = stages.map(|own| stage(py, own)).collect::<PyResult<_>>()?;
    Ok((runs, stages, found.log_likelihood, messages(&found.warnings)))
}

/// The runs, the mean and the covariance, the spread, and the warnings.
type NoiseGroup<'py> = (Vec<usize>, Stage<'py>, Vectors<'py>, Warnings);

#[pyfunction]
pub fn process_noise<'py>(
    model: &Model,
    data: (Data<'py>, usize),
    keeps_all: bool,
    threads: Option<NonZero<usize>>,
) -> PyResult<Vec<NoiseGroup<'py>>> {
    let ((y, runs), mut options) = (data, EstimateOptions::default());
    let (py, model, y) = (y.py(), model.0.clone(), Borrowed::new(&y)?);
    options.process_noise = Some(if keeps_all { Keep::Full } else { Keep::Diagonal });
    (options.threads, options.spares_innovations) = (threads, true);
    let groups = run(py, runs as f64 * operations_on(&model), None, move |monitor| {
        options.monitor = monitor;
        truecov::estimate_runs(&model, y.as_ref(), runs, &options)
    })?;
    let arrays = |Estimate { runs, process_noise, warnings, .. }| {
        let ProcessNoise { mean, cov, spread, .. } = process_noise.expect("it was asked for");
        let moments = (transposed(py, mean)?, matrices(py, cov)?);
        Ok((runs, moments, vectors(py, spread)?, messages(&warnings)))
    };
    groups.into_iter().map(arrays).collect()
}

#[pyfunction]
pub fn fixed_lag<'py>(model: &Model, y: Data<'py>, lag: usize) -> PyResult<(Stage<'py>, Warnings)> {
    let (py, model, y) = (y.py(), model.0.clone(), Borrowed::new(&y)?);
    let operations = (1.0 + lag as f64) * operations_on(&model);
    track(
        py,
        run(py, operations, None, move |monitor| {
            truecov::fixed_lag(&model, y.as_ref(), lag, &monitor)
        })?,
    )
}

#[pyfunction]
pub fn fixed_point<'py>(
    model: &Model,
    y: Data<'py>,
    step: usize,
) -> PyResult<(Stage<'py>, Warnings)> {
    let (py, operations, model, y) =
        (y.py(), operations_on(&model.0), model.0.clone(), Borrowed::new(&y)?);
    track(
        py,
        run(py, operations, None, move |monitor| {
            truecov::fixed_point(&model, y.as_ref(), step, &monitor)
        })?,
    )
}

#[pyfunction]
pub fn steady_state<'py>(
    py: Python<'py>,
    model: &Model,
) -> PyResult<Vec<Bound<'py, PyArray2<f64>>>> {
    let model = model.0.clone();
    let found = run(py, f64::INFINITY, None, move |_| truecov::steady_state(&model))?;
    let covariances = [found.predicted_cov, found.filtered_cov, found.smoothed_cov];
    covariances
        .iter()
        .chain(&[found.update_gain, found.predictor_gain])
        .map(|m| copy_out(py, m))
        .collect()
}

#[pyclass(frozen, module = "truecov._core")]
pub struct VariableOrder(std::sync::Arc<truecov::VariableOrder>);

#[pymethods]
impl VariableOrder {
    #[new]
    fn new(model: &Model, y: Data<'_>) -> PyResult<Self> {
        let (py, operations, model, y) =
            (y.py(), operations_on(&model.0), model.0.clone(), Borrowed::new(&y)?);
        let work = move |monitor| truecov::VariableOrder::new(&model, y.as_ref(), &monitor);
        Ok(Self(run(py, operations, None, work)?.into()))
    }

    fn warnings(&self) -> Warnings {
        messages(self.0.warnings())
    }

    fn biases(&self) -> usize {
        self.0.biases()
    }

    fn solve_for<'py>(
        &self,
        py: Python<'py>,
        count: usize,
    ) -> PyResult<Vec<(Stage<'py>, Matrices<'py>, Matrices<'py>)>> {
        let arrays = |OrderStage { mean, cov, sensitivity, consider_cov, .. }| {
            Ok((
                (transposed(py, mean)?, matrices(py, cov)?),
                transposed(py, sensitivity)?,
                matrices(py, consider_cov)?,
            ))
        };
        let order = self.0.clone();
        let found = run(py, f64::INFINITY, None, move |_| order.solve_for(count))?;
        [found.filtered, found.smoothed].into_iter().map(arrays).collect()
    }
}
