//! The promise on precision, and what is said when it cannot be kept.

use std::fmt;

/// The share of its sigma by which a figure may be off.
pub(crate) const SIX_DIGITS: f64 = 1e-6;
/// A sigma below this share of its quantity's scale cannot be told from rounding.
pub(crate) const NEGLIGIBLE: f64 = 1e-13;
/// An estimate of more sigmas than this has no six digits of its error in a double.
const MOST_SIGMAS: f64 = 2.0 * SIX_DIGITS / f64::EPSILON;

/// Whether the rounding of an estimate reaches the sixth digit of its error. An estimator that is
/// far more certain than its sensors is held to their resolution, which is the state's `scale`.
pub(crate) fn is_too_large(estimate: f64, variance: f64, scale: impl FnOnce() -> f64) -> bool {
    let rounding = estimate.abs() / MOST_SIGMAS;
    rounding * rounding > variance && rounding > scale()
}

/// The sigma against which a true error is measured. A truth with a smaller prior than the model's
/// can make that error far smaller than the formal one, and an error of zero has no digits at all.
#[inline]
pub(crate) fn yardstick(true_rms: f64, formal_sigma: f64, scale: f64) -> f64 {
    true_rms.max(1e-4 * formal_sigma.min(scale))
}

/// What a covariance with a quantity is divided by. The rounding that stands for a sigma of zero is
/// no unit to measure by.
pub(crate) fn covariance_unit(sigma: f64, scale: f64) -> f64 {
    sigma + 1e-4 * scale + f64::MIN_POSITIVE
}

/// Whether two figures of a quantity with this `sigma` and `scale` agree to a `share` of the sigma.
pub(crate) fn agree([a, b]: [f64; 2], share: f64, sigma: f64, scale: f64) -> bool {
    // A sigma of zero comes out as rounding, of which no digit counts.
    let zero = 100.0 * NEGLIGIBLE * scale;
    (a - b).abs() <= if sigma <= zero { zero } else { share * sigma + NEGLIGIBLE * scale }
}

/// A reason to doubt a result. The message names the cure.
///
/// A result without warnings is right to a millionth of each figure's sigma.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Warning {
    /// What is wrong.
    pub cause: Cause,
    /// The state, output or sensor that shows it first.
    pub name: String,
    /// The step at which it does.
    pub step: usize,
}

/// What a [`Warning`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cause {
    /// Some states without a prior can hardly be told apart, even at the end.
    FaintlyDetermined,
    /// A vast uncertainty magnifies the rounding of the model's matrices.
    VastUncertainty,
    /// The square-root information filter has lost digits that the automatic method keeps.
    Breakdown,
    /// An estimate dwarfs its sigma.
    LargeEstimate,
    /// Simulated states dwarf their errors.
    LargeSimulation,
    /// An exact sensor contradicts what is known. This is a fault of the model, and not of precision.
    Contradiction,
    /// The true states dwarf a dispersion or a command that is made of them.
    LargeDispersion,
    /// Filters of their own have turned NaN or overflowed. The `name` says which, or how many. This
    /// too is no fault of precision.
    Failed,
}

impl Warning {
    pub(crate) fn new(cause: Cause, name: &str, step: usize) -> Self {
        Self { cause, name: name.into(), step }
    }
}

/// One of each cause is enough.
pub(crate) fn add_warnings(warnings: &mut Vec<Warning>, others: &[Warning]) {
    for other in others {
        if warnings.iter().all(|own| own.cause != other.cause) {
            warnings.push(other.clone());
        }
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { name, step, .. } = self;
        match self.cause {
            Cause::FaintlyDetermined => write!(
                f,
                "the figures of '{name}' at step {step} may have fewer than six digits: the data \
                 tell some states without a prior apart only by the last digits of F and H. Give \
                 one of them a realistic prior, or choose states that differ more, such as powers \
                 of the time from the middle of the run"
            ),
            Cause::VastUncertainty => write!(
                f,
                "the figures of '{name}' at step {step} may have fewer than six digits: some \
                 combination of states is so uncertain, beside what the sensors resolve, that the \
                 last digits of F and H change them. Replace a vast prior with inf or a realistic \
                 one, give exact sensors some noise, or model only the differences that are measured"
            ),
            Cause::Breakdown => write!(
                f,
                "the figures of '{name}' at step {step} have fewer than six digits: the square-root \
                 information filter cannot tell some states apart. Give them realistic priors, or \
                 use estimate on a model with only the biases to solve for"
            ),
            Cause::LargeEstimate => write!(
                f,
                "the estimate of '{name}' at step {step} has terms of over {MOST_SIGMAS:.0e} sigmas, \
                 so their rounding exceeds a millionth of one. Subtract a nominal value from the \
                 state and the data, or leave out an unstable mode that no sensor sees"
            ),
            Cause::LargeSimulation => write!(
                f,
                "Monte Carlo has lost its digits: at step {step} the error of '{name}' is so small \
                 beside the simulated state that it is near rounding. Simulate fewer steps, or \
                 give the truth a smaller mean and prior"
            ),
            Cause::LargeDispersion => write!(
                f,
                "the dispersion or command '{name}' at step {step} may have fewer than six digits, \
                 and so may errors that depend on it: it is the small difference of true states \
                 that are, or once were, far larger. Give the truth a realistic prior, or leave \
                 out an unstable mode that the control does not hold"
            ),
            Cause::Failed => write!(
                f,
                "{name} failed, first by step {step}: a function gave NaN, a state overflowed, or \
                 a step was too stiff or too rough to integrate. The figures leave out what has \
                 failed from then on, and in the whole smoothed stage"
            ),
            Cause::Contradiction => write!(
                f,
                "the exact sensor '{name}' contradicts at step {step} what is already known, and \
                 is ignored there. Give it some noise in R, or the state some in Q"
            ),
        }
    }
}
