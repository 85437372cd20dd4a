//! How long a run may be. A longer one is a slip of the hand, and would not end.

use super::Model;
use crate::linalg::require_room;
use crate::{Error, Result};

/// The smallest model takes hours for these, and steps cannot be shared out.
const MOST_STEPS: u64 = 10_u64.pow(11);
/// These give a sigma to a millionth of itself, which is all that the arithmetic promises.
const MOST_TRIALS: u64 = 10_u64.pow(12);
/// Of all trials together. The smallest model takes a core months for these.
const MOST_TRIAL_STEPS: u64 = 10_u64.pow(15);

impl Model {
    /// Refuses a pass over too many steps, or one whose results at `every` step cannot be held.
    pub(crate) fn require_feasible_length(&self, every: usize) -> Result<()> {
        let steps = self.steps();
        if steps as u64 <= MOST_STEPS {
            return Ok(());
        }
        require_room((steps / every) as f64 * self.sizes().0 as f64)?;
        let requirement = format!("at most {MOST_STEPS:e} in one run, not {steps:e}");
        Err(Error::Invalid { argument: "steps", requirement })
    }

    /// A step-by-step filter keeps no results, but first looks at each step that a function gives.
    pub(crate) fn require_feasible_survey(&self) -> Result<()> {
        let matrices = [&self.f, &self.g, &self.q, &self.s, &self.h, &self.r];
        match matrices.iter().any(|series| series.is_computed()) {
            true => self.require_feasible_length(self.steps()),
            false => Ok(()),
        }
    }

    /// Refuses too many trials of this model.
    pub(crate) fn require_feasible_trials(&self, trials: u64) -> Result<()> {
        let steps = self.steps() as u64;
        let requirement = if trials > MOST_TRIALS {
            format!("at most {MOST_TRIALS:e}, not {trials:e}")
        } else if trials.saturating_mul(steps) > MOST_TRIAL_STEPS {
            format!(
                "at most {} for {steps} steps, not {trials:e}: the limit on trials times steps is \
                 {MOST_TRIAL_STEPS:e}",
                MOST_TRIAL_STEPS / steps
            )
        } else {
            return Ok(());
        };
        Err(Error::Invalid { argument: "trials", requirement })
    }
}
