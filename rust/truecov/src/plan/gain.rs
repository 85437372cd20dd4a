//! Gains other than Kalman's, and the rule by which the plan applies each.
//!
//! The consider filters are from Zanetti and D'Souza, "Recursive Implementations of the Consider
//! Filter".

use super::steady_state;
use crate::model::{Requirement, Stepping};
use crate::{Error, Model, Result, Series};

/// How the filter weighs each innovation. Only the Kalman gain has a smoother.
///
/// The formal covariance is always the error that the filter has if the assumed model is right.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Gain {
    /// The best gain for the assumed model.
    #[default]
    Kalman,
    /// The best gain that leaves the estimates of the states with these names alone.
    Schmidt(Vec<String>),
    /// The Kalman filter, but it reports the states with these names as if they were never updated.
    OptimalConsider(Vec<String>),
    /// The gain at which the Kalman filter settles, from the first step on.
    SteadyState,
    /// `x += K * innovation`, with a column of `K` for each sensor. It makes no use of `S`.
    Fixed(Series),
}

#[derive(Clone)]
pub(crate) enum Rule {
    Kalman,
    /// The states that are left alone.
    Schmidt(Vec<usize>),
    Fixed {
        gain: Series,
        /// Whether the prediction uses what the residual says of correlated process noise.
        uses_correlation: bool,
    },
}

impl Rule {
    /// For a model with further states, so many in all. A fixed gain leaves those alone.
    pub fn with_states(&self, size: usize) -> Result<Self> {
        let mut rule = self.clone();
        if let Self::Fixed { gain, .. } = &mut rule {
            *gain = gain.padded((size, gain.shape().1))?;
        }
        Ok(rule)
    }

    /// The same rule on the substeps, if there are any. They must not split a step.
    pub fn condensed(&self, stepping: Option<&std::sync::Arc<Stepping>>) -> Self {
        match (self, stepping) {
            (&Self::Fixed { ref gain, uses_correlation }, Some(stepping)) => {
                Self::Fixed { gain: stepping.columns(gain), uses_correlation }
            }
            _ => self.clone(),
        }
    }
}

/// A gain, as the plan runs it.
pub(crate) struct Design {
    pub rule: Rule,
    /// The states of which the plan's model has copies at its end, to be reported in their place.
    pub copied: Vec<usize>,
}

impl Design {
    pub fn new(gain: &Gain, model: &Model) -> Result<Self> {
        let (n, m, _) = model.sizes();
        let mut copied = Vec::new();
        let rule = match gain {
            Gain::Kalman => Rule::Kalman,
            Gain::Schmidt(names) => Rule::Schmidt(positions(names, model)?),
            // The filter needs its own estimates for its residuals, so the copies are left alone.
            Gain::OptimalConsider(names) => {
                copied = positions(names, model)?;
                Rule::Schmidt((n..n + copied.len()).collect())
            }
            Gain::SteadyState => Rule::Fixed {
                gain: steady_state(model)?.update_gain.into(),
                uses_correlation: true,
            },
            Gain::Fixed(gain) => {
                gain.require("K", (n, m), model.steps())?;
                Rule::Fixed {
                    gain: gain.checked("K", &Requirement::Finite)?,
                    uses_correlation: false,
                }
            }
        };
        Ok(Self { rule, copied })
    }

    pub fn has_smoother(&self) -> bool {
        matches!(self.rule, Rule::Kalman)
    }

    /// The state of the plan's model that is reported for one of the `n` of the user's.
    pub fn reported(&self, state: usize, n: usize) -> usize {
        self.copied.iter().position(|&copied| copied == state).map_or(state, |copy| n + copy)
    }
}

fn positions(names: &[String], model: &Model) -> Result<Vec<usize>> {
    let position = |name: &String| match model.states().iter().position(|state| state == name) {
        None => Err(Error::UnknownConsidered { state: name.clone() }),
        Some(state)
            if !model.has_prior(model.original_of(state))
                || model.restarts.iter().any(|own| own.state == state) =>
        {
            Err(Error::ConsideredWithoutPrior { state: name.clone() })
        }
        Some(state) => Ok(state),
    };
    let mut states = names.iter().map(position).collect::<Result<Vec<_>>>()?;
    states.sort_unstable();
    states.dedup();
    Ok(states)
}
