//! The analysis. Its stages come back by name.

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use truecov::{Analysis, AnalysisStage, BudgetRequest, ConsiderForm, Part};

use crate::arrays::{Matrices, Vectors, matrices, transposed, vectors};
use crate::model::{Model, Pair, operations_on};
use crate::options::Options;
use crate::runner::{Warnings, messages, run};
use crate::series::Series;

type Figures<'py> = (Matrices<'py>, Vectors<'py>, Matrices<'py>, Bound<'py, PyArray1<f64>>);
/// The figures, the lines of any budget, any sensitivity as `(steps, columns, n)`, and any formal mean.
type Stage<'py> = (Figures<'py>, Vec<Vectors<'py>>, Option<Matrices<'py>>, Option<Vectors<'py>>);
type Stages<'py> = (Vec<(&'static str, Stage<'py>)>, Warnings);
/// The states, the noises, the share of the sensors' own `R` and the white channels of a part.
type PartSpec = (Vec<usize>, Vec<usize>, Option<Series>, Vec<usize>);

/// Those that are there.
pub fn by_name<T, U>(
    stages: [Option<T>; 7],
    convert: impl Fn(T) -> PyResult<U>,
) -> PyResult<Vec<(&'static str, U)>> {
    let names =
        ["predicted", "filtered", "innovations", "smoothed", "mapped", "dispersion", "command"];
    let present = names.into_iter().zip(stages).filter_map(|(name, stage)| Some((name, stage?)));
    present.map(|(name, stage)| Ok((name, convert(stage)?))).collect()
}

fn stages(py: Python<'_>, analysis: Analysis) -> PyResult<Stages<'_>> {
    let Analysis {
        predicted,
        filtered,
        innovations,
        smoothed,
        mapped,
        dispersion,
        command,
        warnings,
        ..
    } = analysis;
    let arrays = |AnalysisStage {
                      true_cov,
                      bias,
                      formal_cov,
                      formal_mean,
                      nees,
                      budget,
                      sensitivity,
                      ..
                  }| {
        let nees = nees.into_pyarray(py);
        let figures =
            (matrices(py, true_cov)?, vectors(py, bias)?, matrices(py, formal_cov)?, nees);
        let budget = budget.into_iter().map(|line| vectors(py, line)).collect::<PyResult<_>>()?;
        let sensitivity = sensitivity.map(|stack| transposed(py, stack)).transpose()?;
        Ok((figures, budget, sensitivity, formal_mean.map(|own| vectors(py, own)).transpose()?))
    };
    let stages =
        [Some(predicted), Some(filtered), Some(innovations), smoothed, mapped, dispersion, command];
    Ok((by_name(stages, arrays)?, messages(&warnings)))
}

#[pyfunction]
pub fn analyze_each<'py>(
    py: Python<'py>,
    pairs: Vec<PyRef<'py, Pair>>,
    options: &Options,
    progress: Option<Py<PyAny>>,
) -> PyResult<Vec<Stages<'py>>> {
    let pairs: Vec<_> = pairs.iter().map(|pair| pair.0.clone()).collect();
    let operations =
        pairs.iter().map(|pair| operations_on(pair.assumed()) + operations_on(pair.truth())).sum();
    let work = options.bind(move |options| truecov::analyze_each(&pairs, options));
    run(py, operations, progress, work)?.into_iter().map(|analysis| stages(py, analysis)).collect()
}

#[pyfunction]
pub fn analyze_budget<'py>(
    py: Python<'py>,
    pair: &Pair,
    parts: Vec<PartSpec>,
    sensitive: Vec<usize>,
    options: &Options,
    progress: Option<Py<PyAny>>,
) -> PyResult<Stages<'py>> {
    let (pair, mut request) = (pair.0.clone(), BudgetRequest::default());
    request.sensitive = sensitive;
    for (states, noises, r, channels) in parts {
        let mut part = Part::default();
        (part.states, part.noises, part.white_channels) = (states, noises, channels);
        part.measurement_noise = r.map(|r| r.0);
        request.parts.push(part);
    }
    let operations = (2 + request.parts.len()) as f64 * operations_on(pair.truth());
    let work = options.bind(move |options| truecov::analyze_budget(&pair, &request, options));
    stages(py, run(py, operations, progress, work)?)
}

#[pyfunction]
pub fn analyze_form<'py>(
    assumed: &Model,
    form: &Bound<'py, PyAny>,
    options: &Options,
    progress: Option<Py<PyAny>>,
) -> PyResult<Stages<'py>> {
    let (py, assumed, form) = (form.py(), assumed.0.clone(), crate::form::from_python(form)?);
    let work = options.bind(move |options| truecov::analyze_form(&assumed, &form, options));
    stages(py, run(py, f64::INFINITY, progress, work)?)
}

#[pyfunction]
pub fn consider_form<'py>(py: Python<'py>, pair: &Pair) -> PyResult<Bound<'py, PyDict>> {
    let (operations, pair) = (operations_on(pair.0.truth()), pair.0.clone());
    crate::form::to_python(py, &run(py, operations, None, move |_| ConsiderForm::new(&pair))?)
}
