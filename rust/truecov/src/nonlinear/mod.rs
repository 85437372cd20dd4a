//! A filter for each trial: extended filters and smoothers, gates, dropouts and outliers.
//!
//! The rest of the crate shares one plan of gains among all trials. Here the gains depend on each
//! trial's own estimate, and on which measurements it has. A [`System`] gives a
//! [`Model`](crate::Model) its nonlinear [`Functions`], and the model gives the prior and the noise.
//!
//! ```
//! use truecov::linalg::ViewMut;
//! use truecov::nonlinear::{self, Functions, Setup, System};
//! use truecov::{Model, Options, Pair, Trials};
//!
//! /// A constant, of which a sensor sees the square.
//! struct Squared;
//!
//! impl Functions for Squared {
//!     fn sizes(&self) -> (usize, usize) {
//!         (1, 1)
//!     }
//!     fn dynamics(&self, _: f64, x: &[f64], next: &mut [f64], jacobian: Option<ViewMut>) {
//!         next[0] = x[0];
//!         jacobian.into_iter().for_each(|mut f| f[(0, 0)] = 1.0);
//!     }
//!     fn measurement(&self, _: f64, x: &[f64], y: &mut [f64], jacobian: Option<ViewMut>) {
//!         y[0] = x[0] * x[0];
//!         jacobian.into_iter().for_each(|mut h| h[(0, 0)] = 2.0 * x[0]);
//!     }
//! }
//!
//! // F and H are the Jacobians at x0, so that `analyze` can take the same model.
//! let model = Model::builder(1).f(1.0).h(2.0).r(1e-4).x0(1.0).p0(0.01).build()?;
//! let (pair, options) = (Pair::new(&model, &model)?, Options::default());
//! let setup = Setup::of(System::discrete(Squared, &[0.0]));
//! let runs = nonlinear::monte_carlo(&pair, &setup, Trials::new(100_000, 1), &options)?;
//! // The filter claims a sigma of 0.005, but the curvature doubles its error.
//! assert!((runs.filtered.formal_cov.at(0)[(0, 0)].sqrt() - 0.005).abs() < 1e-5);
//! assert!((runs.filtered.sample.rms(0, 0) - 0.01).abs() < 2e-4);
//! # Ok::<(), truecov::Error>(())
//! ```

mod accumulator;
mod angle;
mod doubts;
mod estimate;
mod evaluator;
mod exact;
mod factors;
mod filter;
mod flow;
mod function;
mod lanes;
mod machine;
mod moments;
mod reporter;
mod runs;
mod script;
mod setup;
mod simulation;
mod smoother;
mod sweep;
mod system;
mod tableau;
mod tape;
mod totals;
mod truth;

pub use estimate::estimate;
pub use runs::{Runs, RunsStage};
pub use setup::Setup;
pub use simulation::{Simulation, monte_carlo};
pub use system::{Functions, System};
#[doc(hidden)]
pub use {
    estimate::estimate_leading,
    function::{Callback, Function},
    system::{Integration, Term, Wired},
    tape::Tape,
};
