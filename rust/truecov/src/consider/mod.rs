//! Consider covariance analysis: the true error of the planned estimator.
//!
//! The method is that of Hinks and Psiaki, "A Multipurpose Consider Covariance Analysis for
//! Square-Root Information Smoothers". Every random quantity is carried as a *factor*: a matrix
//! whose first column is its mean, and whose other columns multiply independent unit normals.

mod automatic;
mod backward;
mod disturbance;
mod form;
mod forward;
mod tabulated;

pub use form::{ConsiderForm, ConsiderMeasurement, ConsiderTransition};

use crate::estimator::{Formal, Plan};
use crate::linalg::{Stack, View, square};
use crate::{Cancel, Model, Pair, Result};
use disturbance::Disturbance;

/// How to run an analysis.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct AnalysisOptions {
    /// Whether to analyse the smoother too. On by default.
    pub smooth: bool,
    /// Stops the analysis from another thread.
    pub cancel: Cancel,
}

impl Default for AnalysisOptions {
    fn default() -> Self {
        Self { smooth: true, cancel: Cancel::default() }
    }
}

/// The formal and the true error of an estimator.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Analysis {
    /// Before each step's measurement.
    pub predicted: AnalysisStage,
    /// After each step's measurement.
    pub filtered: AnalysisStage,
    /// After all measurements, if asked for.
    pub smoothed: Option<AnalysisStage>,
}

/// One stage at every step. Error is estimate minus truth.
///
/// A state that the data do not yet determine has an infinite formal variance, and NaN elsewhere.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct AnalysisStage {
    /// What the estimator reports.
    pub formal_cov: Stack,
    /// The covariance of the actual error.
    pub true_cov: Stack,
    /// The mean of the actual error, as a column.
    pub bias: Stack,
}

/// The error that the estimator for `pair.assumed()` has when the world follows `pair.truth()`.
pub fn analyze(pair: &Pair, options: &AnalysisOptions) -> Result<Analysis> {
    run(pair.assumed(), automatic::Automatic::new(pair), options)
}

/// The same for a truth that is given in consider form.
pub fn analyze_form(
    assumed: &Model,
    form: &ConsiderForm,
    options: &AnalysisOptions,
) -> Result<Analysis> {
    run(assumed, tabulated::Tabulated::new(assumed, form)?, options)
}

fn run(model: &Model, mut truth: impl Disturbance, options: &AnalysisOptions) -> Result<Analysis> {
    let cancel = &options.cancel;
    let Plan { filter, smoother } = Plan::new(model, options.smooth, cancel)?;
    let forward = forward::run(model, &filter, &mut truth, options.smooth, cancel)?;
    let smoothed = match (smoother, &forward.tape) {
        (Some(smoother), Some(tape)) => {
            let actual = backward::run(model, &filter, &smoother, tape, &mut truth, cancel)?;
            Some(actual.beside(smoother.smoothed))
        }
        _ => None,
    };
    Ok(Analysis {
        predicted: forward.predicted.beside(filter.predicted),
        filtered: forward.filtered.beside(filter.filtered),
        smoothed,
    })
}

/// The moments of the actual error at one stage.
struct Actual {
    covariance: Stack,
    bias: Stack,
}

impl Actual {
    fn allocate(model: &Model) -> Result<Self> {
        let (steps, n) = (model.steps(), model.sizes().0);
        Ok(Self { covariance: Stack::zeros(steps, n, n)?, bias: Stack::zeros(steps, n, 1)? })
    }

    /// Takes the factor of the deviation, which is the error negated.
    fn set(&mut self, model: &Model, step: usize, deviation: View, formal: &Formal) -> Result<()> {
        let random = deviation.columns(1, deviation.ncols() - 1);
        square(self.covariance.at_mut(step), random);
        let bias = self.bias.entries_mut(step);
        bias.iter_mut().zip(&deviation.column(0)).for_each(|(bias, mean)| *bias = 0.0 - mean);
        formal.screen(model, step, self.covariance.at_mut(step), bias)
    }

    fn beside(self, formal: Formal) -> AnalysisStage {
        AnalysisStage { formal_cov: formal.covariance, true_cov: self.covariance, bias: self.bias }
    }
}
