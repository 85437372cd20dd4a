//! Everything that can go wrong, as one typed enum.

use std::fmt;

/// The result of any fallible call in this crate.
pub type Result<T> = std::result::Result<T, Error>;

/// The argument at fault, and the step if it varies with time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Place {
    /// The argument's name in the model equations, such as `"F"`.
    pub argument: &'static str,
    /// The step, for an argument that varies with time.
    pub step: Option<usize>,
}

impl From<&'static str> for Place {
    fn from(argument: &'static str) -> Self {
        Self { argument, step: None }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.step {
            Some(step) => write!(f, "{} at step {step}", self.argument),
            None => f.write_str(self.argument),
        }
    }
}

/// Why a call gave no result. [`Error::kind`] sorts the variants by what the caller can do.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)] // The messages say what each field is.
pub enum Error {
    #[error("{argument} is required")]
    Missing { argument: &'static str },

    #[error("{argument} must be at least 1")]
    Zero { argument: &'static str },

    #[error("{place} has shape {found:?}, but the model needs {expected:?}")]
    Shape { place: Place, expected: (usize, usize), found: (usize, usize) },

    #[error("{argument} has {found} entries, but the model needs {expected}")]
    Length { argument: &'static str, expected: usize, found: usize },

    #[error("{place} holds {value} in row {row}, column {column}; it must be finite")]
    NotFinite { place: Place, row: usize, column: usize, value: f64 },

    #[error("{place} gives '{name}' the negative variance {value:?}")]
    NegativeVariance { place: Place, name: String, value: f64 },

    #[error("{place} is not symmetric: its two entries for '{first}' and '{second}' differ")]
    Unsymmetric { place: Place, first: String, second: String },

    #[error(
        "{place} is not positive semidefinite: the correlations of '{name}' are larger than the \
         variances allow"
    )]
    Indefinite { place: Place, name: String },

    #[error(
        "{place} is impossible: [[R, S'], [S, Q]] is not positive semidefinite, because '{name}' \
         is more correlated with the measurement noise than Q and R allow"
    )]
    ImpossibleCorrelation { place: Place, name: String },

    #[error(
        "P0 gives '{state}' no prior, so the rest of its row and column must be zero, but it is \
         correlated with '{other}'"
    )]
    CorrelatedWithoutPrior { state: String, other: String },

    #[error("{argument} holds the name '{name}' twice")]
    DuplicateName { argument: &'static str, name: String },

    #[error("the assumed model has {assumed} {what}, but the truth has {truth}")]
    Mismatch { what: &'static str, assumed: usize, truth: usize },

    #[error("the truth lacks the assumed state '{state}'; add it there, or give a state map")]
    UnknownState { state: String },

    #[error(
        "the truth gives '{state}' an infinite variance in P0, and that spread reaches the \
         estimator's error; give it a finite variance in the truth"
    )]
    InfiniteSpread { state: String },

    #[error(
        "{quantity} of '{state}' overflows at step {step}; analyse fewer steps, or look for an \
         unstable mode"
    )]
    Overflow { quantity: &'static str, state: String, step: usize },

    #[error(
        "{quantity} overflows over dt = {dt}; take shorter steps, or look for an unstable mode"
    )]
    StepOverflow { quantity: &'static str, dt: f64 },

    #[error(
        "the true error of '{state}' at step {step} is lost in rounding: the assumed model is \
         certain of a combination of states that is in truth far off; give it some process noise"
    )]
    LostPrecision { state: String, step: usize },

    #[error(
        "the error of '{output}' at step {step} is lost in rounding, as the small difference of \
         far larger errors; in place of a vast prior, give none"
    )]
    LostOutput { output: String, step: usize },

    #[error(
        "this needs {:.1} GB of memory, which is more than is free; use fewer steps or states, or \
         keep less of a result with keep=\"diagonal\" and every=",
        *bytes / 1e9
    )]
    OutOfMemory { bytes: f64 },

    #[error("cannot consider '{state}': the assumed model has no such state")]
    UnknownConsidered { state: String },

    #[error("cannot consider '{state}', which has no prior: give it a finite variance in P0")]
    ConsideredWithoutPrior { state: String },

    #[error("a steady state needs a constant model, but {argument} varies with time")]
    Varies { argument: &'static str },

    #[error(
        "there is no steady state: the model has a mode that does not decay and that no sensor sees"
    )]
    Undetectable,

    #[error(
        "there is no steady state: the gain keeps changing for more than a billion steps, as it \
         does for a bias or another undamped mode that no process noise drives"
    )]
    NeverSettles,

    #[error("{estimator} cannot take {obstacle}; use {alternative}")]
    Unsuitable { estimator: &'static str, obstacle: String, alternative: &'static str },

    #[error(
        "{estimator} breaks down at step {step}: rounding or overflow leaves it fewer than six \
         digits; use {alternative}"
    )]
    Breakdown { estimator: &'static str, step: usize, alternative: &'static str },

    #[error("the model's {argument} has no entry for step {step}; give it more steps")]
    Exhausted { argument: &'static str, step: usize },

    #[error("{argument} must be {requirement}")]
    Invalid { argument: &'static str, requirement: String },

    #[error("cannot start {threads} threads: {reason}")]
    Threads { threads: usize, reason: String },

    #[error("cancelled")]
    Cancelled,
}

/// The broad class of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The input makes no sense.
    Model,
    /// The input is valid, but double precision cannot compute it.
    Numerical,
    /// The machine lacks the memory or the threads.
    Resources,
    /// The caller asked to stop.
    Cancelled,
}

impl Error {
    /// The broad class of this error.
    pub fn kind(&self) -> ErrorKind {
        match self {
            Self::Overflow { .. }
            | Self::StepOverflow { .. }
            | Self::LostPrecision { .. }
            | Self::LostOutput { .. }
            | Self::Undetectable
            | Self::NeverSettles
            | Self::Breakdown { .. } => ErrorKind::Numerical,
            Self::OutOfMemory { .. } | Self::Threads { .. } => ErrorKind::Resources,
            Self::Cancelled => ErrorKind::Cancelled,
            _ => ErrorKind::Model,
        }
    }
}
