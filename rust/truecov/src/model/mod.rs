//! The one model type, for the estimator's assumptions and for the truth alike.

mod builder;
mod discretize;
mod loaded;
mod noise;
mod pair;
mod part;
mod series;
mod validation;
mod variants;
mod white;

use std::fmt;
use std::sync::Arc;

pub use builder::ModelBuilder;
pub use discretize::{Discretization, discretize};
pub use pair::Pair;
pub use part::Part;
pub use series::{Series, Shared};
pub use white::WhiteSources;

pub(crate) use loaded::Loaded;
pub(crate) use noise::{NoiseRoot, initial_root, joint_entry, joint_noise};
pub(crate) use validation::{
    check_covariance, check_finite, check_matrix, check_names, first_indefinite,
};
pub(crate) use white::JointNoise;

/// A linear system with Gaussian noise. It is valid by construction, and cheap to clone.
///
/// ```text
/// x[k+1] = F[k] x[k] + G[k] w[k] + u[k]     cov(w[k]) = Q[k]     E[w[k] v[k]'] = S[k]
/// y[k]   = H[k] x[k] + v[k] + d[k]          cov(v[k]) = R[k]     x[0] ~ N(x0, P0)
/// ```
#[derive(Clone)]
pub struct Model {
    pub(crate) steps: usize,
    pub(crate) f: Series,
    pub(crate) g: Series,
    pub(crate) q: Series,
    pub(crate) s: Series,
    pub(crate) u: Series,
    pub(crate) h: Series,
    pub(crate) r: Series,
    pub(crate) d: Series,
    pub(crate) x0: Series,
    pub(crate) p0: Series,
    pub(crate) white: Option<WhiteSources>,
    available: Option<Shared<bool>>,
    states: Vec<String>,
    sensors: Vec<String>,
    noises: Vec<String>,
    /// Whether the user named the states.
    named: bool,
    /// Shared by clones alone.
    identity: Arc<()>,
}

impl Model {
    /// Starts a model with this many measurement times.
    pub fn builder(steps: usize) -> ModelBuilder {
        ModelBuilder::new(steps)
    }

    /// The number of measurement times.
    pub fn steps(&self) -> usize {
        self.steps
    }

    /// The names of the elements of `x`.
    pub fn states(&self) -> &[String] {
        &self.states
    }

    /// The names of the elements of `y`.
    pub fn sensors(&self) -> &[String] {
        &self.sensors
    }

    /// The names of the elements of `w`.
    pub fn noises(&self) -> &[String] {
        &self.noises
    }

    /// The sizes of `x`, `y` and `w`.
    pub(crate) fn sizes(&self) -> (usize, usize, usize) {
        (self.states.len(), self.sensors.len(), self.noises.len())
    }

    pub(crate) fn is_last(&self, step: usize) -> bool {
        step + 1 == self.steps
    }

    pub(crate) fn is_available(&self, step: usize, sensor: usize) -> bool {
        let index = step * self.sensors.len() + sensor;
        self.available.as_ref().is_none_or(|mask| (**mask).as_ref()[index])
    }

    pub(crate) fn is_clone_of(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.identity, &other.identity)
    }

    pub(crate) fn has_schedule(&self) -> bool {
        self.available.is_some()
    }

    pub(crate) fn has_prior(&self, state: usize) -> bool {
        self.p0.row(0, state)[state] != f64::INFINITY
    }

    /// An entry of `P0`, with zeros for the states that have no prior.
    pub(crate) fn finite_prior(&self, i: usize, j: usize) -> f64 {
        if self.has_prior(i) { self.p0.row(0, i)[j] } else { 0.0 }
    }

    /// Whether the process noise is ever correlated with the measurement noise.
    pub(crate) fn is_correlated(&self) -> bool {
        self.s.envelope(self.steps - 1).iter().any(|&entry| entry != 0.0)
    }

    /// Whether any of `G`, `Q`, `R` and `S` changes with time.
    pub(crate) fn noise_varies(&self) -> bool {
        [&self.g, &self.q, &self.r, &self.s].iter().any(|series| series.varies())
    }

    /// How many elements of `v` ever have a variance.
    pub(crate) fn noisy_sensors(&self) -> usize {
        self.r.envelope(self.steps).diagonal().iter().filter(|&&r| r > 0.0).count()
    }

    /// How many elements of `w` ever have a variance.
    pub(crate) fn active_noises(&self) -> usize {
        self.q.envelope(self.steps - 1).diagonal().iter().filter(|&&q| q > 0.0).count()
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Model")
            .field("steps", &self.steps)
            .field("states", &self.states)
            .field("sensors", &self.sensors)
            .finish_non_exhaustive()
    }
}
