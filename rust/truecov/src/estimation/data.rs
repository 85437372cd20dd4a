//! Measurements over a run: step after step, with a value for each sensor. NaN marks a missing one.

use crate::linalg::try_reserve;
use crate::{Error, Model, Place, Result};

/// Checks `steps` steps. `first` is the step of the first, if the place of a fault is to be named.
pub(crate) fn check_measurements(
    model: &Model,
    y: &[f64],
    steps: usize,
    first: Option<usize>,
) -> Result<()> {
    check_rows(model, y, (steps, model.sizes().1), first)
}

/// The same for `m` rows in each step, which need not be the model's sensors.
pub(super) fn check_rows(
    model: &Model,
    y: &[f64],
    (steps, m): (usize, usize),
    first: Option<usize>,
) -> Result<()> {
    if y.len() != steps.saturating_mul(m) {
        return Err(Error::Length {
            argument: "y",
            expected: steps.saturating_mul(m),
            found: y.len(),
        });
    }
    let Some(index) = y.iter().position(|value| value.is_infinite()) else { return Ok(()) };
    let step = first.unwrap_or(0) + index / m % model.steps();
    let place = Place { argument: "y", step: Some(step) };
    Err(Error::NotFinite { place, row: index % m, column: 0, value: y[index] })
}

/// Which values of one run are there, and also in the model's schedule.
pub(super) fn presence(model: &Model, y: &[f64]) -> Vec<bool> {
    let m = model.sizes().1;
    let is_scheduled =
        |index: usize| !model.has_schedule() || model.is_available(index / m, index % m);
    y.iter().enumerate().map(|(index, value)| !value.is_nan() && is_scheduled(index)).collect()
}

/// One run, with NaN for all that is not to be used.
pub(super) struct Data {
    values: Vec<f64>,
    sensors: usize,
}

impl Data {
    pub fn new(model: &Model, y: &[f64]) -> Result<Self> {
        let mut values = try_reserve(&[y.len()])?;
        let pairs = y.iter().zip(presence(model, y));
        values.extend(pairs.map(|(&value, is_there)| if is_there { value } else { f64::NAN }));
        Ok(Self { values, sensors: model.sizes().1 })
    }

    pub fn at(&self, step: usize) -> &[f64] {
        &self.values[step * self.sensors..][..self.sensors]
    }
}
