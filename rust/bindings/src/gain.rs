//! A gain, from its kind and its one argument.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use truecov::Gain;

use crate::model::borrow_series;

pub type GainSpec<'py> = (String, Bound<'py, PyAny>);

pub fn to_gain((kind, argument): GainSpec) -> PyResult<Gain> {
    Ok(match kind.as_str() {
        "Kalman" => Gain::Kalman,
        "Schmidt" => Gain::Schmidt(argument.extract()?),
        "OptimalConsider" => Gain::OptimalConsider(argument.extract()?),
        "SteadyState" => Gain::SteadyState,
        "FixedGain" => Gain::Fixed(borrow_series(argument.cast()?)?),
        _ => return Err(PyValueError::new_err("unknown gain")),
    })
}
