//! Monte Carlo, whole or in parts, and single histories. Stages come back by name.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use truecov::{MonteCarlo, SampleStage, Simulation, Trials};

use crate::analysis::by_name;
use crate::arrays::{Matrices, Vectors, matrices, transposed, vectors};
use crate::model::{Model, Pair, operations_on};
use crate::options::Options;
use crate::runner::{Warnings, messages, run};

/// The covariance, the mean, the resolution, `nees`, and the samples as `(steps, trials, n)`.
pub type Stage<'py> =
    (Matrices<'py>, Vectors<'py>, Vectors<'py>, Bound<'py, PyArray1<f64>>, Matrices<'py>);
/// The stages, whether the simulated states dwarf their errors, and all warnings.
type Runs<'py> = (Vec<(&'static str, Stage<'py>)>, bool, Warnings);

pub fn stage_arrays(py: Python<'_>, stage: SampleStage) -> PyResult<Stage<'_>> {
    let SampleStage { true_cov, bias, resolution, nees, samples, .. } = stage;
    let (nees, samples) = (nees.into_pyarray(py), transposed(py, samples)?);
    Ok((matrices(py, true_cov)?, vectors(py, bias)?, vectors(py, resolution)?, nees, samples))
}

fn arrays(py: Python<'_>, runs: MonteCarlo) -> PyResult<Runs<'_>> {
    let MonteCarlo {
        predicted,
        filtered,
        innovations,
        smoothed,
        mapped,
        dispersion,
        command,
        lost_digits,
        warnings,
        ..
    } = runs;
    let stages =
        [Some(predicted), Some(filtered), Some(innovations), smoothed, mapped, dispersion, command];
    Ok((by_name(stages, |own| stage_arrays(py, own))?, lost_digits.is_some(), messages(&warnings)))
}

#[pyclass(frozen, module = "truecov._core")]
pub struct Job {
    pair: truecov::Pair,
    trials: Trials,
    options: Py<Options>,
}

impl Job {
    fn run<T: Send + 'static>(
        &self,
        py: Python<'_>,
        progress: Option<Py<PyAny>>,
        work: impl FnOnce(Simulation) -> truecov::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let (pair, trials) = (self.pair.clone(), self.trials);
        let work = move |options: &_| work(Simulation::new(&pair, trials, options)?);
        run(py, f64::INFINITY, progress, self.options.get().bind(work))
    }
}

#[pymethods]
impl Job {
    #[new]
    fn new(pair: &Pair, count: u64, seed: u64, samples: usize, options: Py<Options>) -> Self {
        let mut trials = Trials::new(count, seed);
        trials.samples = samples;
        Self { pair: pair.0.clone(), trials, options }
    }

    fn whole<'py>(&self, py: Python<'py>, progress: Option<Py<PyAny>>) -> PyResult<Runs<'py>> {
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

    fn finish<'py>(&self, sums: PyReadonlyArray1<'py, f64>) -> PyResult<Runs<'py>> {
        let (py, sums) = (sums.py(), sums.as_array().to_vec());
        arrays(py, self.run(py, None, move |simulation| simulation.finish(&sums))?)
    }
}

#[pyfunction]
pub fn simulate<'py>(
    py: Python<'py>,
    model: &Model,
    seed: u64,
) -> PyResult<(Vectors<'py>, Vectors<'py>)> {
    let (operations, model) = (operations_on(&model.0), model.0.clone());
    let history =
        run(py, operations, None, move |monitor| truecov::simulate(&model, seed, &monitor))?;
    Ok((vectors(py, history.x)?, vectors(py, history.y)?))
}
