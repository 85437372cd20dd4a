//! The estimators themselves, on data.
//!
//! Each classical filter is a [`mechanizations::Mechanization`], and [`Filter`] drives them all.
//! The automatic choice follows the plan, and so takes every model.

mod audit;
mod batch;
mod choices;
mod data;
mod filter;
mod fixed;
mod given;
mod likelihood;
mod means;
mod mechanizations;
mod packing;
mod planned;
mod process_noise;
mod reading;
mod result;
mod seen;
mod smoothers;
mod stepper;
mod turns;
mod twin;
mod unwrapping;
mod variable_order;
mod witnessed;

pub use batch::{EstimateOptions, estimate, estimate_runs};
pub use choices::{Method, Smoother};
pub use filter::{Filter, FilterOptions, Innovation};
pub use fixed::{fixed_lag, fixed_point};
pub use process_noise::ProcessNoise;
pub use result::{Estimate, EstimateStage};
pub use stepper::{Dynamics, Sensing};
pub use variable_order::{OrderEstimate, OrderStage, VariableOrder};

pub(crate) use data::check_measurements;
