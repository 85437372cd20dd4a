//! A gain, from its kind and its one argument.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use truecov::Gain;

use crate::series::Series;

pub type GainSpec<'py> = (String, Bound<'py, PyAny>);

pub fn to_gain((kind, argument): GainSpec) -> PyResult<Gain> {
    Ok(match kind.as_str() {
        "Kalman" => Gain::Kalman,
        "Schmidt" => Gain::Schmidt(argument.extract()?),
        "OptimalConsider" => Gain::OptimalConsider(argument.extract()?),
        "SteadyState" => Gain::SteadyState,
        "FixedGain" => Gain::Fixed(argument.extract::<Series>()?.0),
        _ => return Err(PyValueError::new_err("unknown gain")),
    })
}
