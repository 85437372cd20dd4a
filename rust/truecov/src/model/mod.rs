//! The one model type, for the estimator's assumptions and for the truth alike.

mod builder;
mod channels;
mod condensed;
mod difference;
mod discretize;
mod limits;
mod loaded;
mod lookahead;
mod merging;
mod noise;
mod pair;
mod part;
mod periods;
mod series;
mod state_map;
mod stepping;
mod unbounded;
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

pub(crate) use channels::{Channel, Channels, FEWEST_CHANNELS, turn};
pub(crate) use difference::Difference;
pub(crate) use loaded::Loaded;
pub(crate) use lookahead::Target;
pub(crate) use noise::{
    NoiseRoot, NoiseWatch, covariance_root, initial_root, joint_entry, joint_noise,
};
pub(crate) use periods::Periods;
pub(crate) use series::Requirement;
pub(crate) use state_map::{StateMap, picking};
pub(crate) use stepping::{Leeway, Merging, Role, Stepping};
pub(crate) use validation::{check_covariance, check_matrix, check_names, first_indefinite};
pub(crate) use white::{JointNoise, WhiteSources};

use crate::Result;
use crate::linalg::require_room;

/// A linear system with Gaussian noise. It is valid by construction, and cheap to clone.
///
/// ```text
/// x[k+1] = F[k] x[k] + G[k] w[k] + u[k]     cov(w[k]) = Q[k]     E[w[k] v[k]'] = S[k]
/// y[k]   = H[k] x[k] + v[k] + d[k]          cov(v[k]) = R[k]     x[0] ~ N(x0, P0)
/// ```
///
/// Under [`Control`](crate::Control), the next state also gains `B[k] c[k]`.
#[derive(Clone)]
pub struct Model {
    pub(crate) steps: usize,
    pub(crate) f: Series,
    pub(crate) g: Series,
    pub(crate) q: Series,
    pub(crate) s: Series,
    pub(crate) u: Series,
    /// It is not fetched with the others, nor merged.
    pub(crate) b: Series,
    pub(crate) h: Series,
    pub(crate) r: Series,
    pub(crate) d: Series,
    pub(crate) x0: Series,
    pub(crate) p0: Series,
    pub(crate) white: Option<WhiteSources>,
    /// If `v` is this matrix times `w`, and `Q` the identity. `R` and `S` then have no meaning.
    pub(crate) v_of_w: Option<Series>,
    pub(crate) restarts: Arc<[unbounded::Restart]>,
    pub(crate) copies: Arc<[unbounded::InitialCopy]>,
    /// Further states, which the matrices above leave out.
    pub(crate) channels: Option<Arc<Channels>>,
    /// If `F` is a product: the magnitude of the terms that each entry was summed from.
    pub(crate) f_terms: Option<Series>,
    /// Only the estimators on data heed them.
    pub(crate) periods: Option<Periods>,
    origin: Option<Arc<condensed::Origin>>,
    available: Option<Shared<bool>>,
    /// The user's names. A model that the crate derives may have other sensors and noises.
    states: Arc<[String]>,
    sensors: Arc<[String]>,
    noises: Arc<[String]>,
    commands: Arc<[String]>,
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

    /// The names of the elements of `c`.
    pub fn commands(&self) -> &[String] {
        &self.commands
    }

    /// The sizes of `x`, `y` and `w`.
    pub(crate) fn sizes(&self) -> (usize, usize, usize) {
        (self.f.shape().0, self.h.shape().0, self.g.shape().1)
    }

    /// Refuses a model whose dense matrices, and their factors, would not fit in memory.
    pub(crate) fn require_dense_room(&self) -> Result<()> {
        let (n, m, p) = self.sizes();
        require_room(8.0 * (n as f64 + m as f64 + p as f64).powi(2))
    }

    pub(crate) fn is_last(&self, step: usize) -> bool {
        step + 1 == self.steps
    }

    /// Makes the entries of a step readable.
    #[inline]
    pub(crate) fn fetch(&mut self, step: usize) -> Result<()> {
        let Self { f, g, q, s, u, h, r, d, white, v_of_w, f_terms, .. } = self;
        for series in [f, g, q, s, u, h, r, d] {
            series.fetch(step)?;
        }
        f_terms.iter_mut().chain(v_of_w).try_for_each(|series| series.fetch(step))?;
        white.iter_mut().try_for_each(|white| white.fetch(step))
    }

    /// Whether each sensor reports at a step, if there is a schedule.
    #[inline]
    fn schedule(&self, step: usize) -> Option<&[bool]> {
        let m = self.sizes().1;
        self.available.as_ref().map(|mask| &(**mask).as_ref()[step * m..][..m])
    }

    #[inline]
    pub(crate) fn is_available(&self, step: usize, sensor: usize) -> bool {
        self.schedule(step).is_none_or(|reports| reports[sensor])
    }

    fn count_reporting(&self, step: usize) -> usize {
        let count = |reports: &[bool]| reports.iter().map(|&own| u32::from(own)).sum::<u32>();
        self.schedule(step).map_or(self.sizes().1, |reports| count(reports) as usize)
    }

    /// Appends the sensors that report.
    #[inline]
    pub(crate) fn list_reporting(&self, step: usize, sensors: &mut Vec<usize>) {
        const STRETCH: usize = 16;
        let Some(reports) = self.schedule(step) else { return sensors.extend(0..self.sizes().1) };
        for (stretch, first) in reports.chunks(STRETCH).zip((0..).step_by(STRETCH)) {
            if stretch != [false; STRETCH] {
                sensors.extend((first..first + stretch.len()).filter(|&sensor| reports[sensor]));
            }
        }
    }

    pub(crate) fn ever_reports(&self) -> Vec<bool> {
        let mut ever = vec![!self.has_schedule(); self.sizes().1];
        for reports in (0..self.steps).map_while(|step| self.schedule(step)) {
            ever.iter_mut().zip(reports).for_each(|(ever, &reports)| *ever |= reports);
        }
        ever
    }

    pub(crate) fn is_clone_of(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.identity, &other.identity)
    }

    pub(crate) fn has_schedule(&self) -> bool {
        self.available.is_some()
    }

    pub(crate) fn has_prior(&self, state: usize) -> bool {
        self.p0.entry(0, state, state) != f64::INFINITY
    }

    /// The diagonal of `P0`.
    pub(crate) fn prior_variances(&self) -> Vec<f64> {
        let mut variances = vec![0.0; self.sizes().0];
        self.p0.write_diagonal(0, &mut variances);
        variances
    }

    /// An entry of `P0`, with zeros for the states that have no prior.
    pub(crate) fn finite_prior(&self, i: usize, j: usize) -> f64 {
        Some(self.p0.row(0, i)[j]).filter(|entry| entry.is_finite()).unwrap_or(0.0)
    }

    /// Whether the process noise may ever be correlated with the measurement noise.
    pub(crate) fn is_correlated(&self) -> bool {
        self.s.has_nonzero(self.steps - 1)
    }

    /// How many elements of `v` may ever have a variance.
    pub(crate) fn noisy_sensors(&self) -> usize {
        self.r.nonzero_variances(self.steps).into_iter().filter(|&is_noisy| is_noisy).count()
    }

    /// How many elements of `w` may ever have a variance.
    pub(crate) fn active_noises(&self) -> usize {
        let is_active = self.q.nonzero_variances(self.steps - 1);
        is_active.into_iter().filter(|&is_active| is_active).count() + self.restarts.len()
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
