//! The sensors that measure angles, or anything else that repeats.

use std::collections::HashMap;
use std::sync::Arc;

use crate::{Error, Result};

#[derive(Clone)]
pub(crate) struct Periods {
    /// For each of the user's sensors. It is infinite for one that does not wrap.
    pub each: Arc<[f64]>,
    /// What a sensor's first value is held against, if its prediction is undetermined: zero for
    /// deviations from a nominal, and else NaN, which leaves the value as it is.
    pub before_first: f64,
}

impl Periods {
    /// `None` if no sensor wraps.
    pub(super) fn new(
        given: &[(String, f64)],
        sensors: &[String],
        are_deviations: bool,
    ) -> Result<Option<Self>> {
        if given.is_empty() {
            return Ok(None);
        }
        let positions: HashMap<&String, usize> = sensors.iter().zip(0..).collect();
        let mut each = vec![f64::INFINITY; sensors.len()];
        let invalid = |requirement| Error::Invalid { argument: "periods", requirement };
        for (name, period) in given {
            let unknown = || invalid(format!("about the model's sensors, but '{name}' is none"));
            let own = &mut each[*positions.get(name).ok_or_else(unknown)?];
            if own.is_finite() {
                return Err(Error::DuplicateName { argument: "periods", name: name.clone() });
            }
            if !(period.is_finite() && *period > 0.0) {
                return Err(invalid(format!("positive and finite, not {period} for '{name}'")));
            }
            *own = *period;
        }
        let before_first = if are_deviations { 0.0 } else { f64::NAN };
        Ok(Some(Self { each: each.into(), before_first }))
    }
}
