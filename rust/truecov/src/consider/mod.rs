//! Consider covariance analysis: the true error of the planned estimator.
//!
//! The method is that of Hinks and Psiaki, "A Multipurpose Consider Covariance Analysis for
//! Square-Root Information Smoothers". Every random quantity is carried as a *factor*: a matrix
//! whose first column is its mean, and whose other columns multiply independent unit normals.

mod automatic;
mod backward;
mod budget;
mod checkpoints;
mod disturbance;
mod driver;
mod form;
mod forward;
mod nees;
mod pass;
mod sensitivity;
mod stage;
mod tabulated;
mod twin;

pub use budget::{BudgetRequest, analyze_budget};
pub use form::{ConsiderForm, ConsiderMeasurement, ConsiderTransition};
pub use stage::AnalysisStage;

use crate::plan::Design;
use crate::stages::{Guard, Request};
use crate::{Error, Model, Options, Pair, Result, Warning};
use automatic::Automatic;
use driver::analyze_all;

/// The formal and the true error of an estimator.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Analysis {
    /// Before each step's measurement.
    pub predicted: AnalysisStage,
    /// After each step's measurement.
    pub filtered: AnalysisStage,
    /// After all measurements, if asked for.
    pub smoothed: Option<AnalysisStage>,
    /// Each measurement minus its prediction, with a row for each sensor.
    pub innovations: AnalysisStage,
    /// Reasons to doubt the figures.
    pub warnings: Vec<Warning>,
}

/// The error that the estimator for `pair.assumed()` has when the world follows `pair.truth()`.
pub fn analyze(pair: &Pair, options: &Options) -> Result<Analysis> {
    Ok(analyze_each(std::slice::from_ref(pair), options)?.remove(0))
}

/// The same for many truths, in parallel and on one plan. The pairs must share their assumed model.
pub fn analyze_each(pairs: &[Pair], options: &Options) -> Result<Vec<Analysis>> {
    let Some((first, others)) = pairs.split_first() else { return Ok(Vec::new()) };
    if !others.iter().all(|pair| pair.assumed().is_clone_of(first.assumed())) {
        let requirement = "made from one assumed model".into();
        return Err(Error::Invalid { argument: "the pairs", requirement });
    }
    let request = Request::new(first, options)?;
    let others = others.iter().map(|pair| request.adapt(pair)).collect::<Result<Vec<_>>>()?;
    let truths = || Ok([&request.pair].into_iter().chain(&others).map(Automatic::new).collect());
    analyze_all(&request.guard, truths, &request.options)
}

/// The same for a truth that is given in consider form.
pub fn analyze_form(assumed: &Model, form: &ConsiderForm, options: &Options) -> Result<Analysis> {
    let design = Design::new(&options.gain, assumed)?;
    if !design.copied.is_empty() {
        let (estimator, obstacle) = ("the optimal consider filter", "a consider form".into());
        return Err(Error::Unsuitable { estimator, obstacle, alternative: "a model as the truth" });
    }
    let options = Options { smooth: options.smooth && design.has_smoother(), ..options.clone() };
    let truths = || Ok(vec![tabulated::Tabulated::new(assumed, form)?]);
    let guard = Guard::new(assumed, &design.rule, options.outputs.as_ref(), &options.monitor)?;
    Ok(analyze_all(&guard, truths, &options)?.remove(0))
}
