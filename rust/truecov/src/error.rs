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
    /// A required argument is not given.
    #[error("{argument} is required")]
    #[non_exhaustive]
    Missing { argument: &'static str },

    /// A count is zero.
    #[error("{argument} must be at least 1")]
    #[non_exhaustive]
    Zero { argument: &'static str },

    /// A matrix has the wrong shape.
    #[error("{place} has shape {found:?}, but the model needs {expected:?}")]
    #[non_exhaustive]
    Shape { place: Place, expected: (usize, usize), found: (usize, usize) },

    /// A list or a series has the wrong length.
    #[error("{argument} has {found} entries, but the model needs {expected}")]
    #[non_exhaustive]
    Length { argument: &'static str, expected: usize, found: usize },

    /// A matrix holds NaN or an infinity.
    #[error("{place} holds {value} in row {row}, column {column}; it must be finite")]
    #[non_exhaustive]
    NotFinite { place: Place, row: usize, column: usize, value: f64 },

    /// A covariance has a negative diagonal entry.
    #[error("{place} gives '{name}' the negative variance {value:?}")]
    #[non_exhaustive]
    NegativeVariance { place: Place, name: String, value: f64 },

    /// A covariance is not symmetric.
    #[error("{place} is not symmetric: its two entries for '{first}' and '{second}' differ")]
    #[non_exhaustive]
    Unsymmetric { place: Place, first: String, second: String },

    /// A covariance is not semidefinite.
    #[error(
        "{place} is not positive semidefinite: the correlations of '{name}' are larger than the \
         variances allow"
    )]
    #[non_exhaustive]
    Indefinite { place: Place, name: String },

    /// `S` is larger than `Q` and `R` allow.
    #[error(
        "{place} is impossible: [[R, S'], [S, Q]] is not positive semidefinite, because '{name}' \
         is more correlated with the measurement noise than Q and R allow"
    )]
    #[non_exhaustive]
    ImpossibleCorrelation { place: Place, name: String },

    /// A state without a prior is correlated with another.
    #[error(
        "P0 gives '{state}' no prior, so the rest of its row and column must be zero, but it is \
         correlated with '{other}'"
    )]
    #[non_exhaustive]
    CorrelatedWithoutPrior { state: String, other: String },

    /// A name is used twice.
    #[error("{argument} holds the name '{name}' twice")]
    #[non_exhaustive]
    DuplicateName { argument: &'static str, name: String },

    /// The two models differ in a size.
    #[error("the assumed model has {assumed} {what}, but the truth has {truth}")]
    #[non_exhaustive]
    Mismatch { what: &'static str, assumed: usize, truth: usize },

    /// The truth lacks an assumed state.
    #[error("the truth lacks the assumed state '{state}'; add it there, or give a state map")]
    #[non_exhaustive]
    UnknownState { state: String },

    /// A true state without a prior reaches the estimator's error.
    #[error(
        "the truth gives '{state}' an infinite variance, and that spread reaches the \
         estimator's error; give it a finite variance in the truth"
    )]
    #[non_exhaustive]
    InfiniteSpread { state: String },

    /// A true state without a prior is steered, or its dispersion is asked for.
    #[error(
        "the truth gives '{state}' an infinite variance, so its dispersion is infinite; give it a \
         finite variance in the truth, or leave it out of the outputs and the control"
    )]
    #[non_exhaustive]
    InfiniteDispersion { state: String },

    /// A command uses an estimate that does not exist yet.
    #[error(
        "the command '{command}' at step {step} uses a state that the data do not yet determine; \
         let the control begin later, or give the assumed model a prior"
    )]
    #[non_exhaustive]
    UndeterminedCommand { command: String, step: usize },

    /// A result is beyond the range of doubles.
    #[error(
        "{quantity} of '{state}' overflows at step {step}; analyse fewer steps, or look for an \
         unstable mode"
    )]
    #[non_exhaustive]
    Overflow { quantity: &'static str, state: String, step: usize },

    /// The step of a continuous system is beyond the range of doubles.
    #[error(
        "{quantity} overflows over dt = {dt}; take shorter steps, or look for an unstable mode"
    )]
    #[non_exhaustive]
    StepOverflow { quantity: &'static str, dt: f64 },

    /// A state's true error has fewer than six digits.
    #[error(
        "the true error of '{state}' at step {step} is lost in rounding: the assumed model is \
         certain of a combination of states that is in truth far off; give it some process noise"
    )]
    #[non_exhaustive]
    LostPrecision { state: String, step: usize },

    /// An output's error has fewer than six digits.
    #[error(
        "the error of '{output}' at step {step} is lost in rounding, as the small difference of \
         far larger errors; make the output a state of the model"
    )]
    #[non_exhaustive]
    LostOutput { output: String, step: usize },

    /// The work would not fit in free memory.
    #[error(
        "this needs {:.1} GB of memory, which is more than is free; use fewer steps or states, or \
         keep less of a result with keep=\"diagonal\" and every=",
        *bytes / 1e9
    )]
    #[non_exhaustive]
    OutOfMemory { bytes: f64 },

    /// A gain considers a state that the model lacks.
    #[error("cannot consider '{state}': the assumed model has no such state")]
    #[non_exhaustive]
    UnknownConsidered { state: String },

    /// A gain considers a state without a prior.
    #[error(
        "cannot consider '{state}', which has no prior: give it a finite variance in P0, or its source a finite sigma"
    )]
    #[non_exhaustive]
    ConsideredWithoutPrior { state: String },

    /// A steady state is asked of a model that varies.
    #[error("a steady state needs a constant model, but {argument} varies with time")]
    #[non_exhaustive]
    Varies { argument: &'static str },

    /// A mode neither decays nor is seen.
    #[error(
        "there is no steady state: the model has a mode that does not decay and that no sensor sees"
    )]
    Undetectable,

    /// The gain has no limit, or reaches it too slowly.
    #[error(
        "there is no steady state: the gain keeps changing for more than a billion steps, as it \
         does for a bias or another undamped mode that no process noise drives"
    )]
    NeverSettles,

    /// The algorithm cannot take this model or option.
    #[error("{estimator} cannot take {obstacle}; use {alternative}")]
    #[non_exhaustive]
    Unsuitable { estimator: &'static str, obstacle: String, alternative: &'static str },

    /// The algorithm has lost its digits.
    #[error(
        "{estimator} breaks down at step {step}: rounding or overflow leaves it fewer than six \
         digits; use {alternative}"
    )]
    #[non_exhaustive]
    Breakdown { estimator: &'static str, step: usize, alternative: &'static str },

    /// A filter has run past the end of a varying matrix.
    #[error("the model's {argument} has no entry for step {step}; give it more steps")]
    #[non_exhaustive]
    Exhausted { argument: &'static str, step: usize },

    /// The function of a [lazy series](crate::Series::lazy) has failed.
    #[error("the function for {place} failed: {reason}")]
    #[non_exhaustive]
    Function { place: Place, reason: Reason },

    /// An argument is outside its range.
    #[error("{argument} must be {requirement}")]
    #[non_exhaustive]
    Invalid { argument: &'static str, requirement: String },

    /// The threads cannot be started.
    #[error("cannot start {threads} threads: {reason}")]
    #[non_exhaustive]
    Threads { threads: usize, reason: String },

    /// The [`Monitor`](crate::Monitor) was cancelled.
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

/// What the function of a [lazy series](crate::Series::lazy) may fail with.
pub type Failure = Box<dyn std::error::Error + Send + Sync>;

/// A [`Failure`] inside an [`Error`]. It dereferences to the failure, and compares by its message.
#[derive(Clone, Debug)]
pub struct Reason(std::sync::Arc<dyn std::error::Error + Send + Sync>);

impl std::ops::Deref for Reason {
    type Target = dyn std::error::Error + Send + Sync;

    fn deref(&self) -> &Self::Target {
        &*self.0
    }
}

impl PartialEq for Reason {
    fn eq(&self, other: &Self) -> bool {
        self.to_string() == other.to_string()
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Error {
    /// The failure of a series' function at a step.
    #[doc(hidden)]
    pub fn function(step: usize, failure: Failure) -> Self {
        let place = Place { argument: "the series", step: Some(step) };
        Self::Function { place, reason: Reason(failure.into()) }
    }

    /// An error of a series, with the name that it has in a model.
    pub(crate) fn about(mut self, argument: &'static str) -> Self {
        if let Self::Function { place, .. } | Self::Shape { place, .. } = &mut self {
            place.argument = argument;
        }
        self
    }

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
