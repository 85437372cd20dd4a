//! The true error of a mismodelled Kalman filter and smoother.

#![deny(unsafe_code)]
#![warn(missing_docs)]

mod cancel;
mod consider;
mod error;
mod estimator;
pub mod linalg;
mod model;
mod montecarlo;

pub use cancel::Cancel;
pub use consider::{
    Analysis, AnalysisOptions, AnalysisStage, ConsiderForm, ConsiderMeasurement,
    ConsiderTransition, analyze, analyze_form,
};
pub use error::{Error, ErrorKind, Place, Result};
pub use model::{Model, ModelBuilder, Pair, Series, Shared};
pub use montecarlo::{History, MonteCarlo, MonteCarloOptions, SampleStage, monte_carlo, simulate};
pub use nalgebra;
