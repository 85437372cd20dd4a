//! What a result is about: which stages, which quantities, and how much of their covariances.

mod figures;
mod formal;
mod guard;
mod observability;
mod options;
mod outputs;
mod posed;
mod quantities;
mod radius;
mod request;
mod steering;
mod whitening;

pub use observability::{Observability, observability};
pub use options::{Control, Options};
pub use outputs::Outputs;
pub use radius::radii;

pub(crate) use formal::{FormalReader, each_formal, screen};
pub(crate) use guard::Guard;
pub(crate) use posed::{Feedback, Posed};
pub(crate) use quantities::{Projection, Quantities, StartTerm};
pub(crate) use radius::stage_radii;
pub(crate) use request::{Request, Shortcuts};
pub(crate) use steering::{Steering, start_loadings};
pub(crate) use whitening::{Claim, Whitening, forgiven, magnitude, per_freedom};

/// How much of each covariance a result keeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Keep {
    /// The whole matrix.
    Full,
    /// The variances, as one column.
    Diagonal,
}

impl Keep {
    pub(crate) fn columns(self, size: usize) -> usize {
        if self == Self::Full { size } else { 1 }
    }
}

/// One of the parts of a result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Stage {
    /// Before each step's measurement.
    Predicted,
    /// After each step's measurement.
    Filtered,
    /// The measurement minus its prediction.
    Innovations,
    /// After all measurements.
    Smoothed,
    /// The estimate of the target's step, from the data up to each step.
    Mapped,
    /// The true state under control.
    Dispersion,
    /// The command.
    Command,
}

impl Stage {
    /// The stages of one plan. Each one's position is its value as a number.
    pub(crate) fn all(smooth: bool) -> impl Iterator<Item = Self> {
        let all = [Self::Predicted, Self::Filtered, Self::Innovations, Self::Smoothed];
        all.into_iter().filter(move |&stage| smooth || stage != Self::Smoothed)
    }
}
