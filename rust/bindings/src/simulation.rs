//! Monte Carlo, whole or in parts, and single histories. Stages come back by name.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use truecov::{MonteCarlo, SampleStage, Simulation, Trials, nonlinear};

use self::AnySimulation::{Own, Shared};
use crate::analysis::by_name;
use crate::arrays::{Matrices, Vectors, matrices, transposed, vectors};
use crate::model::{Model, Pair, operations_on};
use crate::nonlinear::Setup;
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

/// The result of one filter for all trials, or of a filter for each.
enum Outcome {
    Shared(Box<MonteCarlo>),
    Own(Box<nonlinear::Runs>),
}

impl Outcome {
    fn arrays(self, py: Python<'_>) -> PyResult<Py<PyAny>> {
        match self {
            Self::Shared(runs) => arrays(py, *runs)?.into_py_any(py),
            Self::Own(runs) => crate::nonlinear::arrays(py, *runs)?.into_py_any(py),
        }
    }
}

enum AnySimulation<'a> {
    Shared(Box<Simulation>),
    Own(Box<nonlinear::Simulation<'a>>),
}

/// With a `setup`, each trial runs a filter of its own.
#[pyclass(frozen, module = "truecov._core")]
pub struct Job {
    pair: truecov::Pair,
    setup: Option<nonlinear::Setup>,
    trials: Trials,
    options: Py<Options>,
}

impl Job {
    fn run<T: Send + 'static>(
        &self,
        py: Python<'_>,
        progress: Option<Py<PyAny>>,
        work: impl FnOnce(AnySimulation) -> truecov::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let (pair, setup, trials) = (self.pair.clone(), self.setup.clone(), self.trials);
        let work = move |options: &_| {
            work(match &setup {
                None => Shared(Simulation::new(&pair, trials, options)?.into()),
                Some(own) => Own(nonlinear::Simulation::new(&pair, own, trials, options)?.into()),
            })
        };
        run(py, f64::INFINITY, progress, self.options.get().bind(work))
    }
}

#[pymethods]
impl Job {
    #[new]
    fn new(
        pair: &Pair,
        setup: Option<&Setup>,
        trials: (u64, u64, usize),
        options: Py<Options>,
    ) -> Self {
        let (count, seed, samples) = trials;
        let mut trials = Trials::new(count, seed);
        trials.samples = samples;
        Self { pair: pair.0.clone(), setup: setup.map(|own| own.0.clone()), trials, options }
    }

    fn whole(&self, py: Python<'_>, progress: Option<Py<PyAny>>) -> PyResult<Py<PyAny>> {
        let outcome = self.run(py, progress, |simulation| match simulation {
            Shared(shared) => Ok(Outcome::Shared(shared.run()?.into())),
            Own(own) => Ok(Outcome::Own(own.run()?.into())),
        });
        outcome?.arrays(py)
    }

    fn parts(&self, py: Python<'_>) -> PyResult<u64> {
        self.run(py, None, |simulation| match simulation {
            Shared(shared) => Ok(shared.parts()),
            Own(own) => Ok(own.parts()),
        })
    }

    fn sum_part<'py>(
        &self,
        py: Python<'py>,
        part: u64,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let sums = self.run(py, progress, move |simulation| match simulation {
            Shared(shared) => shared.sum_part(part),
            Own(own) => own.sum_part(part),
        });
        Ok(sums?.into_pyarray(py))
    }

    fn finish(&self, sums: PyReadonlyArray1<'_, f64>) -> PyResult<Py<PyAny>> {
        let (py, sums) = (sums.py(), sums.as_array().to_vec());
        let outcome = self.run(py, None, move |simulation| match simulation {
            Shared(shared) => Ok(Outcome::Shared(shared.finish(&sums)?.into())),
            Own(own) => Ok(Outcome::Own(own.finish(&sums)?.into())),
        });
        outcome?.arrays(py)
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
