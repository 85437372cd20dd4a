//! The analysis. Its stages come back in a list: predicted, filtered, innovations, smoothed.

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use truecov::{Analysis, AnalysisStage, ConsiderForm};

use crate::arrays::{Matrices, Vectors, matrices, vectors};
use crate::model::{Model, Pair, operations_on};
use crate::options::Options;
use crate::runner::run;

type Stage<'py> = (Matrices<'py>, Vectors<'py>, Matrices<'py>, Bound<'py, PyArray1<f64>>);

fn stages(py: Python<'_>, analysis: Analysis) -> PyResult<Vec<Stage<'_>>> {
    let Analysis { predicted, filtered, innovations, smoothed, .. } = analysis;
    let arrays = |AnalysisStage { true_cov, bias, formal_cov, nees, .. }| {
        let nees = nees.into_pyarray(py);
        Ok((matrices(py, true_cov)?, vectors(py, bias)?, matrices(py, formal_cov)?, nees))
    };
    [predicted, filtered, innovations].into_iter().chain(smoothed).map(arrays).collect()
}

#[pyfunction]
pub fn analyze<'py>(
    py: Python<'py>,
    pair: &Pair,
    options: &Options,
    progress: Option<Py<PyAny>>,
) -> PyResult<Vec<Stage<'py>>> {
    let pair = pair.0.clone();
    let operations = operations_on(pair.assumed()) + operations_on(pair.truth());
    let work = options.bind(move |options| truecov::analyze(&pair, options));
    stages(py, run(py, operations, progress, work)?)
}

#[pyfunction]
pub fn analyze_form<'py>(
    assumed: &Model,
    form: &Bound<'py, PyAny>,
    options: &Options,
    progress: Option<Py<PyAny>>,
) -> PyResult<Vec<Stage<'py>>> {
    let (py, assumed, form) = (form.py(), assumed.0.clone(), crate::form::from_python(form)?);
    let work = options.bind(move |options| truecov::analyze_form(&assumed, &form, options));
    stages(py, run(py, f64::INFINITY, progress, work)?)
}

#[pyfunction]
pub fn consider_form<'py>(py: Python<'py>, pair: &Pair) -> PyResult<Bound<'py, PyDict>> {
    let (operations, pair) = (operations_on(pair.0.truth()), pair.0.clone());
    crate::form::to_python(py, &run(py, operations, None, move |_| ConsiderForm::new(&pair))?)
}
