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
//! triangular it stays invertible when a variance is zero (a known combination of states) or
//! infinite (no prior), so one form serves every model.
//!
//! The world enters through two *surprises*, which the model takes to be `v` and `G w`:
//!
//! ```text
//! nu    = y[k] - H x[k] - d           omega = x[k+1] - F x[k] - u
//! ```
//!
//! Every map of the plan is linear in `xi`, `nu` and `omega`, whatever their true statistics.

mod filter;
mod formal;
mod noise;
mod scale;
mod smoother;

pub(crate) use filter::FilterPlan;
pub(crate) use formal::Formal;
pub(crate) use smoother::SmootherPlan;

use crate::{Cancel, Model, Result};

pub(crate) struct Plan {
    pub filter: FilterPlan,
    pub smoother: Option<SmootherPlan>,
}

impl Plan {
    pub fn new(model: &Model, smooth: bool, cancel: &Cancel) -> Result<Self> {
        let mut filter = FilterPlan::allocate(model)?;
        let mut smoother = smooth.then(|| SmootherPlan::allocate(model)).transpose()?;
        let mut gathered = smooth.then(|| smoother::Gathered::allocate(model)).transpose()?;
        let mut planner = filter::Planner::new(model);
        for step in 0..model.steps() {
            cancel.check()?;
            planner.advance(step, &mut filter)?;
            if let (Some(smoother), Some(gathered)) = (&mut smoother, &mut gathered) {
                gathered.record(step, &mut planner, smoother);
            }
        }
        if let (Some(smoother), Some(gathered)) = (&mut smoother, gathered) {
            gathered.sweep_back(model, &filter, smoother, cancel)?;
        }
        Ok(Self { filter, smoother })
    }
}
