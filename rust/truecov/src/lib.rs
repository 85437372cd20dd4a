//! The true error of a mismodelled Kalman filter and smoother.
//!
//! The estimator assumes one [`Model`], and the world follows another. [`analyze`] computes the
//! error that results, and [`monte_carlo`] simulates it. [`estimate`] runs the estimators on data,
//! and [`Filter`] does so a step at a time, without allocating.
//!
//! ```
//! use truecov::nalgebra::{self, dmatrix, dvector};
//! use truecov::{Model, Options, Pair};
//!
//! let assumed = Model::builder(1).f(1.0).h(1.0).r(1.0).p0(1.0).states(["level"]).build()?;
//! // In truth the sensor has a bias of variance 4.
//! let truth = Model::builder(1)
//!     .f(dmatrix![1.0, 0.0; 0.0, 1.0])
//!     .h(dmatrix![1.0, 1.0])
//!     .r(1.0)
//!     .x0(dvector![0.0, 0.0])
//!     .p0(dmatrix![1.0, 0.0; 0.0, 4.0])
//!     .states(["level", "bias"])
//!     .build()?;
//!
//! let result = truecov::analyze(&Pair::new(&assumed, &truth)?, &Options::default())?;
//! assert!((result.filtered.formal_cov.at(0)[(0, 0)] - 0.5).abs() < 1e-15);
//! assert!((result.filtered.true_cov.at(0)[(0, 0)] - 1.5).abs() < 1e-15);
//! # Ok::<(), truecov::Error>(())
//! ```

#![deny(unsafe_code)]
#![warn(missing_docs)]

mod consider;
mod error;
mod estimation;
pub mod linalg;
mod model;
mod monitor;
mod montecarlo;
pub mod nonlinear;
mod plan;
mod precision;
mod stages;
mod threads;

pub use consider::{
    Analysis, AnalysisStage, BudgetRequest, ConsiderForm, ConsiderMeasurement, ConsiderTransition,
    analyze, analyze_budget, analyze_each, analyze_form,
};
pub use error::{Error, ErrorKind, Failure, Place, Reason, Result};
pub use estimation::{
    Dynamics, Estimate, EstimateOptions, EstimateStage, Filter, FilterOptions, Innovation, Method,
    OrderEstimate, OrderStage, ProcessNoise, Sensing, Smoother, VariableOrder, estimate,
    estimate_runs, fixed_lag, fixed_point,
};
#[doc(hidden)]
pub use model::Shared;
pub use model::{Discretization, Model, ModelBuilder, Pair, Part, Series, discretize};
pub use monitor::Monitor;
pub use montecarlo::{
    History, LostDigits, MonteCarlo, SampleStage, Simulation, Trials, monte_carlo, simulate,
};
pub use nalgebra;
pub use plan::{Gain, SteadySolution, steady_state};
pub use precision::{Cause, Warning};
#[doc(hidden)]
pub use stages::radii;
pub use stages::{Control, Keep, Observability, Options, Outputs, Stage, observability};

#[cfg(feature = "bench")]
#[doc(hidden)]
pub use {linalg::bench::linear_algebra, montecarlo::bench::simulation};
