//! Consider covariance analysis: the true error of the planned estimator.
//!
//! The method is that of Hinks and Psiaki, "A Multipurpose Consider Covariance Analysis for
//! Square-Root Information Smoothers". Every random quantity is carried as a *factor*: a matrix
//! whose first column is its mean, and whose other columns multiply independent unit normals.

mod automatic;
mod backward;
mod budget;
mod channels;
mod checkpoints;
mod closed_loop;
mod dispersion;
mod disturbance;
mod driver;
mod findings;
mod form;
mod forward;
mod influence;
mod nees;
mod pass;
mod responses;
mod sensitivity;
mod stage;
mod tabulated;
mod tasks;
mod twin;
mod unpacking;

pub use budget::{BudgetRequest, analyze_budget};
pub use form::{ConsiderForm, ConsiderMeasurement, ConsiderTransition};
pub use stage::AnalysisStage;

use crate::plan::Design;
use crate::stages::{Guard, Posed};
use crate::{Error, Model, Options, Outputs, Pair, Result, Warning};
use automatic::Automatic;
use driver::{Setting, analyze_all, analyze_honest, guarded};
use tabulated::Tabulated;
use tasks::with_all_stages;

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
    /// With a target: the estimate of that step from the data up to each step.
    pub mapped: Option<AnalysisStage>,
    /// With control: the true value of each assumed state, or output. `bias` is its mean. The
    /// formal figures are those if the assumed model were right, or NaN if they are infinite.
    pub dispersion: Option<AnalysisStage>,
    /// The same of the commands, if the models have any.
    pub command: Option<AnalysisStage>,
    /// Reasons to doubt the figures.
    pub warnings: Vec<Warning>,
}

impl Analysis {
    /// In the order of their [`Stage`](crate::Stage).
    fn stages_mut(&mut self) -> impl Iterator<Item = &mut AnalysisStage> {
        [&mut self.predicted, &mut self.filtered, &mut self.innovations]
            .into_iter()
            .chain(&mut self.smoothed)
    }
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
    let names_true_states = options.outputs.as_ref().is_some_and(Outputs::has_true_states);
    with_all_stages(&Posed::new(pairs, options)?, &|task| {
        if task.is_of_errors && others.is_empty() && first.is_honest() && !names_true_states {
            return guarded(task.guard, task.options, analyze_honest);
        }
        let differences = task.differences()?;
        guarded(task.guard, task.options, |setting| {
            analyze_all(setting, differences.iter().map(Automatic::new).collect())
        })
    })
}

/// The same for a truth that is given in consider form.
pub fn analyze_form(assumed: &Model, form: &ConsiderForm, options: &Options) -> Result<Analysis> {
    assumed.require_feasible_length(options.every.get())?;
    let design = Design::new(&options.gain, assumed)?;
    let needs_model = [
        (!design.copied.is_empty(), "the optimal consider filter"),
        (options.target.is_some(), "an analysis with a target"),
        (options.control.is_some(), "an analysis with control"),
        (
            options.outputs.as_ref().is_some_and(Outputs::has_true_states),
            "an output of true states",
        ),
    ];
    if let Some((_, estimator)) = needs_model.into_iter().find(|own| own.0) {
        let obstacle = "a consider form".into();
        return Err(Error::Unsuitable { estimator, obstacle, alternative: "a model as the truth" });
    }
    let options = Options { smooth: options.smooth && design.has_smoother(), ..options.clone() };
    let Options { outputs, every, monitor, .. } = &options;
    let guard = Guard::new(assumed, &design.rule, outputs.as_ref(), every.get(), monitor)?;
    let analyze =
        |setting: &mut Setting| analyze_all(setting, vec![Tabulated::new(assumed, form)?]);
    Ok(guarded(&guard, &options, analyze)?.remove(0))
}
