//! What sets the trials' filters apart, and what such filters cannot take.

use super::script::Side;
use super::system::System;
use crate::{Error, Gain, Options, Result};

/// The functions of the two models, and what happens to the measurements. The default is linear
/// models whose measurements all arrive, and are all used.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Setup {
    /// The functions of the extended filter.
    pub assumed: Option<System>,
    /// The functions that the truth follows.
    pub truth: Option<System>,
    /// The filter leaves out a measurement that is more than this many sigmas from its prediction.
    pub gate: Option<f64>,
    /// The chance that a measurement is lost.
    pub dropouts: f64,
    /// The chance that a measurement is an outlier, and the factor on its noise if it is.
    pub outliers: Option<(f64, f64)>,
    /// So many of the truth's last states are white noise, whose effect an outlier scales too.
    #[doc(hidden)]
    pub white_states: usize,
}

impl Setup {
    /// The filter and the truth have the same functions.
    pub fn of(system: System) -> Self {
        Self { assumed: Some(system.clone()), truth: Some(system), ..Self::default() }
    }

    pub(super) fn check(&self) -> Result<()> {
        let (chance, factor) = self.outliers.unwrap_or((0.0, 1.0));
        let (gate, is_chance) = (self.gate.unwrap_or(1.0), |own| (0.0..=1.0).contains(&own));
        let checks = [
            (gate > 0.0, "gate", "a positive number of sigmas", gate),
            (is_chance(self.dropouts), "dropouts", "a probability from 0 to 1", self.dropouts),
            (is_chance(chance), "the chance of outliers", "a probability from 0 to 1", chance),
            (
                factor.is_finite() && factor >= 0.0,
                "the factor of outliers",
                "finite and not negative",
                factor,
            ),
        ];
        match checks.into_iter().find(|check| !check.0) {
            None => Ok(()),
            Some((_, argument, needed, value)) => {
                Err(Error::Invalid { argument, requirement: format!("{needed}, not {value}") })
            }
        }
    }
}

pub(super) fn unsuitable(obstacle: String, alternative: &'static str) -> Error {
    Error::Unsuitable { estimator: "a filter for each run", obstacle, alternative }
}

pub(super) fn check_filter(Side { model, system }: Side, options: &Options) -> Result<()> {
    const LINEAR: &str = "the linear estimator, without a gate, dropouts or outliers";
    let options_refused = [
        (!matches!(options.gain, Gain::Kalman), "another gain than Kalman's"),
        (options.target.is_some(), "a target"),
        (options.control.is_some(), "control"),
    ];
    if let Some((_, obstacle)) = options_refused.into_iter().find(|own| own.0) {
        return Err(unsuitable(obstacle.into(), LINEAR));
    }
    let at_first = (0..model.sizes().0).filter(|&state| !model.has_prior(state));
    if let Some(state) = at_first.chain(model.restarts.iter().map(|own| own.state)).next() {
        let obstacle = format!("'{}', which has no prior", model.states()[state]);
        return Err(unsuitable(obstacle, "the finite sigma that the real filter starts it with"));
    }
    model.require_feasible_length(options.every.get())?;
    model.require_dense_room()?;
    system.map_or(Ok(()), |system| system.check(model))
}
