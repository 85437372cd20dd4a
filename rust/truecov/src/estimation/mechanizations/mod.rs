//! The mechanizations of the filter: how each [`Method`] keeps its estimate and updates it.
//!
//! The classical ones are from Bierman, "Factorization Methods for Discrete Sequential Estimation".

mod covariance;
mod epoch;
mod general;
mod information;
mod root;
mod rounding;
mod srif;
mod started;
mod structure;
mod substitution;
mod ud;
mod undetermined;

pub(super) use epoch::{EpochState, Link};
use rounding::Rounding;
pub(super) use srif::{Srif, invert_upper};
use substitution::Substitution;
pub(super) use undetermined::{Undetermined, flushed};

use super::Method;
use super::result::blank;
use super::stepper::{Measurements, Transition};
use crate::linalg::{Matrix, View, ViewMut, copy, square, subtract_scaled};
use crate::plan::Start;
use crate::{Error, Model};

/// Why a mechanization cannot go on.
#[derive(Clone, Copy, Debug)]
pub(super) enum Fault {
    Digits,
    SingularTransition,
    SingularPrior,
    NoPrior,
    Restart,
    ExactSensor,
}

impl Fault {
    pub fn into_error(self, estimator: &'static str, step: usize) -> Error {
        let is_smoother = estimator.starts_with("smoother");
        let or_auto = |method| if is_smoother { "smoother \"auto\"" } else { method };
        let (obstacle, alternative) = match self {
            Self::Digits => {
                let alternative = or_auto("method \"ud\" or \"auto\"");
                return Error::Breakdown { estimator, step, alternative };
            }
            Self::SingularTransition => {
                (format!("the singular F at step {step}"), "method \"ud\" or \"auto\"")
            }
            Self::SingularPrior => ("a singular P0".into(), "method \"ud\" or \"auto\""),
            Self::NoPrior => ("a state without a prior".into(), "method \"srif\" or \"auto\""),
            Self::Restart => {
                ("a restart without a prior".into(), "method \"auto\" with Kalman's gain")
            }
            Self::ExactSensor => (format!("the singular R at step {step}"), "method \"auto\""),
        };
        Error::Unsuitable { estimator, obstacle, alternative: or_auto(alternative) }
    }
}

pub(super) type Outcome<T = ()> = Result<T, Fault>;

#[derive(Clone, Copy)]
pub(super) enum Spread<'a> {
    Root(View<'a>),
    Covariance(&'a Matrix),
}

/// An estimate. Where it is undetermined, the mean and the spread are arbitrary but finite.
#[derive(Clone, Copy)]
pub(super) struct Moments<'a> {
    pub mean: &'a [f64],
    pub spread: Spread<'a>,
    /// The directions in which the variance is infinite.
    pub undetermined: View<'a>,
    /// The start and its `z`, while it lasts. The rest is then about the ordinary filter.
    pub start: Option<(&'a Start, &'a [f64])>,
}

pub(super) type Visit<'a> = &'a mut dyn FnMut(&mut [f64]);

/// Replaces a mechanization's memory with the first of these numbers, and returns the others. If
/// they are too few, that is `None`, and the memory is spoiled.
pub(super) fn overwrite<'a>(
    mechanization: &mut dyn Mechanization,
    saved: &'a [f64],
) -> Option<&'a [f64]> {
    let mut rest = Some(saved);
    mechanization.memory(&mut |part| {
        rest = rest.and_then(|rest| rest.split_at_checked(part.len())).map(|(own, rest)| {
            part.copy_from_slice(own);
            rest
        });
    });
    rest
}

/// No method but `make_room` allocates.
pub(super) trait Mechanization: Send + Sync {
    /// Shows all that lasts from one call to the next, part by part. No later call shows more.
    fn memory(&mut self, visit: Visit);

    /// Lets an update have so many measurements, which are more than it could have so far.
    fn make_room(&mut self, _sensors: usize) {}

    fn update(&mut self, measurements: Measurements) -> Outcome;

    fn predict(&mut self, transition: Transition) -> Outcome;

    fn moments(&mut self) -> Outcome<Moments<'_>>;

    /// A bound on the rounding of the covariance, for those that work on it directly.
    fn rounding(&self) -> Option<View<'_>> {
        None
    }
}

/// `considered` are the states that a Schmidt filter leaves alone. Only the U-D filter takes any.
/// A covariance may be off by `tolerance` of its variances.
pub(super) fn new(
    method: Method,
    model: &Model,
    considered: &[usize],
    (scales, has_exact_sensor): (&[f64], bool),
    tolerance: f64,
) -> Outcome<Box<dyn Mechanization>> {
    if method != Method::Auto && !model.restarts.is_empty() {
        return Err(Fault::Restart);
    }
    let has_prior = !model.lacks_prior();
    if method.needs_prior() && !has_prior {
        return Err(Fault::NoPrior);
    }
    let general = || general::General::new(model, scales.to_vec(), has_exact_sensor);
    let started = |own: Box<dyn Mechanization>| -> Box<dyn Mechanization> {
        if has_prior { own } else { Box::new(started::Started { general: general(), own }) }
    };
    Ok(match method {
        Method::Auto => Box::new(general()),
        Method::Srif => started(Box::new(Srif::new(model, scales)?)),
        Method::Information => {
            started(Box::new(information::Information::new(model, scales, tolerance)?))
        }
        Method::EpochState => started(Box::new(EpochState::new(model, scales)?)),
        Method::Ud => Box::new(ud::Ud::new(model, considered)),
        Method::Potter | Method::Carlson => Box::new(root::Root::new(model, method)),
        Method::Joseph | Method::Kalman => {
            Box::new(covariance::Covariance::new(model, method, tolerance))
        }
    })
}

/// Writes an estimate out, with its undetermined states marked.
pub(super) fn read(moments: Moments, mut mean: ViewMut, mut cov: ViewMut) -> Outcome {
    mean.column_mut(0).as_mut_slice().copy_from_slice(moments.mean);
    match moments.spread {
        Spread::Root(root) => square(&mut cov, root),
        Spread::Covariance(covariance) => copy(&mut cov, covariance),
    }
    for (state, estimate) in moments.mean.iter().enumerate() {
        if (0..moments.undetermined.ncols()).any(|j| moments.undetermined[(state, j)] != 0.0) {
            blank(&mut mean, &mut cov, state, f64::INFINITY);
        } else if !estimate.is_finite() || !cov[(state, state)].is_finite() {
            return Err(Fault::Digits);
        }
    }
    Ok(())
}

/// The finite part of `P0`, symmetric to the last bit.
fn prior(model: &Model) -> Matrix {
    let n = model.sizes().0;
    Matrix::from_fn(n, n, |i, j| 0.5 * model.finite_prior(i, j) + 0.5 * model.finite_prior(j, i))
}

/// `mean = f * mean + u`
fn advance_mean(mean: &mut [f64], scratch: &mut [f64], transition: Transition) {
    scratch.copy_from_slice(transition.u.as_slice());
    for (column, &entry) in transition.f.as_slice().chunks_exact(mean.len()).zip(&*mean) {
        subtract_scaled(scratch, column, -entry);
    }
    mean.copy_from_slice(scratch);
}

impl Measurements<'_> {
    pub fn each(&self) -> impl Iterator<Item = (&[f64], f64, f64)> {
        let row = |i| self.rows.column(i).data.into_slice();
        (0..self.values.len()).map(move |i| (row(i), self.values[i], self.variances[i]))
    }
}
