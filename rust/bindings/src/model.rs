//! Handles on validated models, which borrow their arrays from Python.

use std::sync::Arc;

use numpy::{PyArrayDyn, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use truecov::{Series, WhiteSources};

use crate::arrays::{Borrowed, copy_in};
use crate::runner::{operations, raise, run};

/// The sensors' own `R`, the roots of the white sources, and the noise that each channel is too.
type WhiteSpec<'py> =
    (Bound<'py, PyArrayDyn<f64>>, Bound<'py, PyArrayDyn<f64>>, Vec<Option<usize>>);

#[pyclass(frozen, module = "truecov._core")]
pub struct Model(pub truecov::Model);

#[pymethods]
impl Model {
    #[new]
    fn new(
        steps: usize,
        matrices: &Bound<'_, PyAny>,
        available: Option<&Bound<'_, PyArrayDyn<bool>>>,
        white: Option<WhiteSpec>,
        states: Vec<String>,
        sensors: Vec<String>,
        noises: Vec<String>,
    ) -> PyResult<Self> {
        let series = |name| borrow_series(matrices.get_item(name)?.cast()?);
        let work = operations(steps, states.len() + sensors.len() + noises.len());
        let mut builder = truecov::Model::builder(steps)
            .f(series("F")?)
            .g(series("G")?)
            .q(series("Q")?)
            .s(series("S")?)
            .u(series("u")?)
            .h(series("H")?)
            .r(series("R")?)
            .d(series("d")?)
            .x0(series("x0")?)
            .p0(series("P0")?)
            .states(states)
            .sensors(sensors)
            .noises(noises);
        if let Some(mask) = available {
            builder = builder.available(Borrowed::new(mask)?);
        }
        if let Some((own, roots, noises)) = white {
            let (own, roots) = (borrow_series(&own)?, borrow_series(&roots)?);
            builder = builder.white_sources(WhiteSources { own, roots, noises });
        }
        run(matrices.py(), work, None, |_| builder.build()).map(Self)
    }
}

pub fn operations_on(model: &truecov::Model) -> f64 {
    operations(model.steps(), model.states().len() + model.sensors().len() + model.noises().len())
}

pub fn borrow_series(array: &Bound<'_, PyArrayDyn<f64>>) -> PyResult<Series> {
    let (len, shape) = match *array.shape() {
        [rows, columns] => (None, (rows, columns)),
        [len, rows, columns] => (Some(len), (rows, columns)),
        _ => return Err(PyValueError::new_err("expected two or three axes")),
    };
    Series::shared(Arc::new(Borrowed::new(array)?), len, shape).map_err(raise)
}

#[pyclass(frozen, module = "truecov._core")]
pub struct Pair(pub truecov::Pair);

#[pymethods]
impl Pair {
    #[new]
    fn new(assumed: &Model, truth: &Model, state_map: PyReadonlyArray2<'_, f64>) -> PyResult<Self> {
        let (work, map) = (operations_on(&truth.0), copy_in(&state_map));
        let (assumed, truth) = (assumed.0.clone(), truth.0.clone());
        let pair = move |_| truecov::Pair::with_state_map(&assumed, &truth, &map);
        run(state_map.py(), work, None, pair).map(Self)
    }
}
