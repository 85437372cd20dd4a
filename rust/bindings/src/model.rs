//! Handles on validated models, which borrow their arrays from Python.

use numpy::{PyArrayDyn, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::arrays::{Borrowed, copy_in};
use crate::runner::{operations, run};
use crate::series::Series;

/// The roots of the white sources, and the noise that each channel is too.
type WhiteSpec = (Series, Vec<Option<usize>>);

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
        unbounded: (Vec<usize>, Vec<(usize, usize)>),
        names: [Vec<String>; 4],
        periods: (Vec<(String, f64)>, bool),
    ) -> PyResult<Self> {
        let series = |name| PyResult::Ok(matrices.get_item(name)?.extract::<Series>()?.0);
        let [states, sensors, noises, commands] = names;
        let work = operations(steps, states.len() + sensors.len() + noises.len());
        let mut builder = truecov::Model::builder(steps)
            .f(series("F")?)
            .g(series("G")?)
            .q(series("Q")?)
            .s(series("S")?)
            .u(series("u")?)
            .b(series("B")?)
            .h(series("H")?)
            .r(series("R")?)
            .d(series("d")?)
            .x0(series("x0")?)
            .p0(series("P0")?)
            .unbounded(unbounded.0, unbounded.1)
            .periods(periods.0)
            .of_deviations(periods.1)
            .states(states)
            .sensors(sensors)
            .noises(noises)
            .commands(commands);
        if let Some(mask) = available {
            builder = builder.available(Borrowed::new(mask)?);
        }
        if let Some((roots, noises)) = white {
            builder = builder.white_sources(roots.0, noises);
        }
        run(matrices.py(), work, None, |_| builder.build()).map(Self)
    }
}

pub fn operations_on(model: &truecov::Model) -> f64 {
    operations(model.steps(), model.states().len() + model.sensors().len() + model.noises().len())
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
