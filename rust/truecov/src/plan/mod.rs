//! The plan of the filter and its smoother: all that follows from the assumed model alone.
//!
//! The plan is written for the *deviation* `x - estimate`, in decorrelated coordinates `xi`:
//!
//! ```text
//! predicted deviation = U xi          formal covariance of xi = diag(variances)
//! ```
//!
//! This is the state information equation of a square-root information filter, with the scale of
//! each row kept apart: the information root is `diag(variances)^(-1/2) U⁻¹`. Because `U` is unit
//! triangular it stays invertible when a variance is zero (a known combination of states), so one
//! recursion serves every model. A missing or vast prior is kept apart, in the [`start`].
//!
//! The world enters through two *surprises*, which the model takes to be `v` and `G w`:
//!
//! ```text
//! nu    = y[k] - H x[k] - d           omega = x[k+1] - F x[k] - u
//! ```
//!
//! Every map of the plan is linear in `xi`, `nu` and `omega`, whatever their true statistics.

mod filter;
mod gain;
mod gatherer;
mod noise;
mod problem;
mod process_noise;
mod records;
mod scale;
mod schedule;
mod segments;
mod smoother;
mod start;
mod steady;

pub use gain::Gain;
pub use steady::{SteadySolution, steady_state};

pub(crate) use filter::Cancellation;
pub(crate) use gain::{Design, Rule};
pub(crate) use noise::has_exact_sensor;
pub(crate) use problem::Problem;
pub(crate) use process_noise::SmoothedNoise;
pub(crate) use records::{FilterStep, FormalCovariance, SmootherStep, StepMatrices};
pub(crate) use scale::state_scales;
pub(crate) use schedule::{Direction, Footprint, Kept, Schedule, Visit};
pub(crate) use segments::{Plan, Purpose, Segment};
pub(crate) use start::{Loadings, MARGIN, Standing, Start, StartLink, Update};
