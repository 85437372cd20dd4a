//! The classical fixed-interval smoothers.
//!
//! They are from chapter X of Bierman, "Factorization Methods for Discrete Sequential Estimation",
//! and from Crassidis's notes on smoothing. Three work on any filter's means and covariances. The
//! others need the by-products of a square-root information filter, and run one of their own.

pub(super) mod epoch;
mod information;
mod mbf;
mod rts;
mod two_filter;

pub(super) use information::InformationPass;

use super::Smoother;
use super::data::Data;
use super::mechanizations::{Fault, Outcome};
use super::result::{Estimate, EstimateStage};
use super::stepper::Stepper;
use crate::linalg::{Cholesky, Matrix, Pivoting, Stack, View, ViewMut, invert_unit_lower, square};
use crate::{Model, Monitor, Result};

/// A filter's run.
pub(super) struct Past<'a> {
    pub model: &'a Model,
    pub data: &'a Data,
    pub result: &'a Estimate,
    /// How far rounding may have moved each filtered variance.
    pub doubts: &'a Stack,
    /// The share of a variance that rounding may reach.
    pub tolerance: f64,
    pub monitor: &'a Monitor,
}

/// One step back. The stepper has that step loaded, and `mean` and `cov` start as the filtered ones.
trait Backward {
    fn step_back(
        &mut self,
        past: &Past,
        step: usize,
        stepper: &Stepper,
        mean: ViewMut,
        cov: ViewMut,
    ) -> Outcome;
}

pub(super) fn run(smoother: Smoother, past: &Past) -> Result<EstimateStage> {
    let (n, m, p) = past.model.sizes();
    match smoother {
        Smoother::Rts => sweep(smoother, past, rts::Rts::new(n)),
        Smoother::TwoFilter => sweep(smoother, past, two_filter::TwoFilter::new(n, p)),
        Smoother::Mbf | Smoother::Auto => sweep(smoother, past, mbf::Mbf::new(n, m)),
        Smoother::Sris | Smoother::DyerMcReynolds => information::run(smoother, past),
    }
}

fn sweep(smoother: Smoother, past: &Past, mut backward: impl Backward) -> Result<EstimateStage> {
    let (model, n, mut stepper) = (past.model, past.model.sizes().0, Stepper::new(past.model));
    if model.lacks_prior() {
        let fault = if model.restarts.is_empty() { Fault::NoPrior } else { Fault::Restart };
        return Err(fault.into_error(smoother.title(), 0));
    }
    let (filtered, mut smoothed) =
        (&past.result.filtered, EstimateStage::zeros(model.steps(), n, 1)?);
    for step in (0..model.steps()).rev() {
        past.monitor.check()?;
        stepper.load_step(step, past.data.at(step))?;
        smoothed.set(step, filtered.mean.entries(step), filtered.cov.entries(step));
        let outcome = match stepper.measurements().variances.contains(&0.0) {
            true => Err(Fault::ExactSensor),
            false => backward.step_back(
                past,
                step,
                &stepper,
                smoothed.mean.at_mut(step),
                smoothed.cov.at_mut(step),
            ),
        };
        outcome.map_err(|fault| fault.into_error(smoother.title(), step))?;
    }
    Ok(smoothed)
}

/// A generalized inverse of a semidefinite matrix.
struct Precision {
    cholesky: Cholesky,
    unmix: Matrix,
    root: Matrix,
    inverse: Matrix,
}

impl Precision {
    fn new(capacity: usize) -> Self {
        let [unmix, root, inverse] = [(); 3].map(|()| Matrix::zeros(capacity, capacity));
        Self { cholesky: Cholesky::new(capacity), unmix, root, inverse }
    }

    fn of(&mut self, matrix: View) -> View<'_> {
        let (corner, shape) = ((0, 0), self.root_of(matrix).shape());
        square(self.inverse.view_mut(corner, shape), self.root.view(corner, shape));
        self.inverse.view(corner, shape)
    }

    fn root_of(&mut self, matrix: View) -> View<'_> {
        let (size, corner) = (matrix.nrows(), (0, 0));
        self.cholesky.factor(size, Pivoting::Largest { leading: 0 }, |i, j| matrix[(i, j)]);
        invert_unit_lower(self.unmix.view_mut(corner, (size, size)), self.cholesky.lower());
        for (j, &variance) in self.cholesky.variances().iter().enumerate() {
            let weight = if variance > 0.0 { variance.sqrt().recip() } else { 0.0 };
            for (i, &row) in self.cholesky.order().iter().enumerate() {
                self.root[(row, j)] = self.unmix[(j, i)] * weight;
            }
        }
        self.root.view(corner, (size, size))
    }
}
