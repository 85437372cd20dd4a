//! Handles on validated models, which borrow their arrays from Python.

use std::sync::Arc;

use numpy::{PyArrayDyn, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use truecov::Series;

use crate::arrays::{Borrowed, copy_in};
use crate::runner::raise;

#[pyclass(frozen, module = "truecov._core")]
pub struct Model(pub truecov::Model);

#[pymethods]
impl Model {
    #[new]
    fn new(
        steps: usize,
        matrices: &Bound<'_, PyAny>,
        available: Option<&Bound<'_, PyArrayDyn<bool>>>,
        states: Vec<String>,
        sensors: Vec<String>,
        noises: Vec<String>,
    ) -> PyResult<Self> {
        let series = |name| borrow_series(matrices.get_item(name)?.cast()?);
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
        matrices.py().detach(|| builder.build()).map(Self).map_err(raise)
    }
}

fn borrow_series(array: &Bound<'_, PyArrayDyn<f64>>) -> PyResult<Series> {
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
        let map = copy_in(&state_map);
        let pair = || truecov::Pair::with_state_map(&assumed.0, &truth.0, &map);
        state_map.py().detach(pair).map(Self).map_err(raise)
    }
}
