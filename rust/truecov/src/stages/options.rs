//! What an analysis and a Monte Carlo can be asked for.

use std::num::NonZero;

use crate::{Gain, Keep, Monitor, Outputs, Series};

/// How the filter's estimate steers the truth, through the `B` of each model.
///
/// The truth moves by its own `B`, and the estimator predicts with the assumed one.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Control {
    /// All commands are zero.
    OpenLoop,
    /// The command is `-K[k] * filtered estimate[k]`, with a row of `K` for each command. A `K` that
    /// varies may leave out the last step, whose command is then zero.
    Gain(Series),
}

/// The options of [`analyze`](crate::analyze) and [`monte_carlo`](crate::monte_carlo).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The Kalman gain by default.
    pub gain: Gain,
    /// Whether to include the smoother, if the gain has one. On by default.
    pub smooth: bool,
    /// Linear functions of the state, to report in its place.
    pub outputs: Option<Outputs>,
    /// Adds the stage `mapped`: the estimate of this step from the data up to each step.
    pub target: Option<usize>,
    /// Adds the stages `dispersion` and `command`.
    pub control: Option<Control>,
    /// How much of each covariance to keep. All of it by default.
    pub keep: Keep,
    /// Keeps only steps 0, `every`, `2 * every` and so on. The default is 1.
    pub every: NonZero<usize>,
    /// The most threads to use. The default is one per core. Results do not depend on it.
    pub threads: Option<NonZero<usize>>,
    /// The most bytes to spend on holding the whole run at once. Beyond that, it is computed in
    /// spans, and the smoother recomputes from checkpoints. Results do not depend on it.
    pub working_memory: Option<usize>,
    /// Watches or stops the call from another thread.
    pub monitor: Monitor,
}

impl Options {
    pub(crate) fn allowed_doubles(&self, default: f64) -> f64 {
        self.working_memory.map_or(default, |bytes| (bytes / size_of::<f64>()) as f64)
    }
}

impl Default for Options {
    fn default() -> Self {
        Self {
            gain: Gain::Kalman,
            smooth: true,
            outputs: None,
            target: None,
            control: None,
            keep: Keep::Full,
            every: NonZero::<usize>::MIN,
            threads: None,
            working_memory: None,
            monitor: Monitor::default(),
        }
    }
}
