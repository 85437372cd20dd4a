//! The step-by-step filter. Its calls are short, so they keep the interpreter lock.

use numpy::{PyArray1, PyArray2, PyReadonlyArray2, ToPyArray};
use pyo3::prelude::*;
use truecov::linalg::{Matrix, View};
use truecov::{Dynamics, FilterOptions, Method, Sensing};

use crate::arrays::{copy_in, copy_out};
use crate::estimation::named;
use crate::gain::{GainSpec, to_gain};
use crate::model::Model;
use crate::runner::{Warnings, messages, raise};

type Given<'py> = Option<PyReadonlyArray2<'py, f64>>;
type Moments<'py> = (Bound<'py, PyArray1<f64>>, Bound<'py, PyArray2<f64>>);

fn view(matrix: &Option<Matrix>) -> Option<View<'_>> {
    matrix.as_ref().map(View::from)
}

#[pyclass(module = "truecov._core")]
pub struct Filter(truecov::Filter);

#[pymethods]
impl Filter {
    #[new]
    fn new(model: &Model, method: &str, gain: GainSpec, gate: Option<f64>) -> PyResult<Self> {
        let mut options = FilterOptions::default();
        (options.method, options.gain, options.gate) =
            (named(Method::ALL, Method::name, method)?, to_gain(gain)?, gate);
        truecov::Filter::new(&model.0, &options).map(Self).map_err(raise)
    }

    /// `given` is `H`, `R` and `d`.
    fn update<'py>(
        &mut self,
        py: Python<'py>,
        y: Vec<f64>,
        given: [Given<'py>; 3],
    ) -> PyResult<(Moments<'py>, Vec<bool>)> {
        let (given, mut sensing) =
            (given.map(|array| array.as_ref().map(copy_in)), Sensing::default());
        [sensing.h, sensing.r, sensing.d] = given.each_ref().map(view);
        let seen = self.0.update_with(&y, sensing).map_err(raise)?;
        Ok(((seen.mean.to_pyarray(py), copy_out(py, seen.cov)?), seen.used.to_vec()))
    }

    /// `given` is `F`, `G`, `Q` and `u`.
    fn predict(&mut self, given: [Given<'_>; 4]) -> PyResult<()> {
        let (given, mut dynamics) =
            (given.map(|array| array.as_ref().map(copy_in)), Dynamics::default());
        [dynamics.f, dynamics.g, dynamics.q, dynamics.u] = given.each_ref().map(view);
        self.0.predict_with(dynamics).map_err(raise)
    }

    fn moments<'py>(&self, py: Python<'py>) -> PyResult<Moments<'py>> {
        Ok((self.0.mean().to_pyarray(py), copy_out(py, self.0.cov())?))
    }

    /// All but the `known` first ones.
    fn warnings(&self, known: usize) -> Warnings {
        messages(self.0.warnings().get(known..).unwrap_or_default())
    }

    fn step(&self) -> usize {
        self.0.step()
    }

    fn log_likelihood(&self) -> f64 {
        self.0.log_likelihood()
    }

    fn save(&mut self) -> Vec<f64> {
        self.0.save()
    }

    fn restore(&mut self, saved: Vec<f64>) -> PyResult<()> {
        self.0.restore(&saved).map_err(raise)
    }
}
