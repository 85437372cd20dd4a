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
mod nees;
mod pass;
mod stage;
mod tabulated;

pub use form::{ConsiderForm, ConsiderMeasurement, ConsiderTransition};
pub use stage::AnalysisStage;

use crate::estimator::{Design, Footprint, Kept, Plan, Purpose, Rule, Schedule, Segment};
use crate::report::{Request, Subject};
use crate::threads::Threads;
use crate::{Error, Model, Options, Pair, Result};
use disturbance::Disturbance;
use pass::Pass;
use stage::Recorder;

/// The doubles that a run may take to be held whole, beside eight times its result.
const WORKING_MEMORY: f64 = 25e6;
/// With fewer operations than about this, starting a second thread costs more than it saves.
const WORTH_THREADS: f64 = 5e5;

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
}

/// The error that the estimator for `pair.assumed()` has when the world follows `pair.truth()`.
pub fn analyze(pair: &Pair, options: &Options) -> Result<Analysis> {
    let Request { pair, options, rule } = &Request::new(pair, options)?;
    run(pair.assumed(), rule, automatic::Automatic::new(pair), options)
}

/// The same for a truth that is given in consider form.
pub fn analyze_form(assumed: &Model, form: &ConsiderForm, options: &Options) -> Result<Analysis> {
    let design = Design::new(&options.gain, assumed)?;
    if !design.copied.is_empty() {
        let (estimator, obstacle) = ("the optimal consider filter", "a consider form".into());
        return Err(Error::Unsuitable { estimator, obstacle, alternative: "a model as the truth" });
    }
    let options = Options { smooth: options.smooth && design.has_smoother(), ..options.clone() };
    run(assumed, &design.rule, tabulated::Tabulated::new(assumed, form)?, &options)
}

fn run(model: &Model, rule: &Rule, truth: impl Disturbance, options: &Options) -> Result<Analysis> {
    let Options { smooth, keep, monitor, .. } = options;
    let (sizes, kept, steps) = (truth.sizes(), Kept { every: options.every.get() }, model.steps());
    let subjects = Subject::all(model, options.outputs.as_ref(), *smooth)?;
    let columns = sizes.widest() + sizes.states;

    let sum =
        |doubles: &dyn Fn(&Subject) -> usize| subjects.iter().map(|s| doubles(s) as f64).sum();
    let (per_step, scratch): (f64, f64) =
        (sum(&|s| Recorder::doubles(s, *keep)), sum(&|s| 12 * s.len() * (s.len() + columns)));
    let result = kept.below(steps) as f64 * per_step;
    let footprint = Plan::footprint(model, *smooth)
        + pass::footprint(sizes, *smooth, kept)
        + Footprint { fixed: result + scratch, ..Footprint::default() };
    let allowed = options.allowed_doubles(WORKING_MEMORY.max(8.0 * result));
    let schedule = Schedule::new(steps, sizes.outputs(), *smooth, kept, footprint, allowed)?;

    let operations = steps as f64 * (sizes.outputs() as f64 + 8.0).powi(3);
    let useful = if operations < WORTH_THREADS { 1 } else { 2 };
    monitor.expect(schedule.visited_steps());
    let recorders = Threads::run(Threads::count(options.threads, useful), |threads| {
        // Touching this much fresh memory is a fair share of the work.
        let recorder = |&subject: &_| Recorder::new(model, subject, (*keep, kept), columns);
        let ((mut pass, mut plan), mut recorders) = threads.both(
            || {
                let plan = Plan::new(model, rule, schedule, Purpose::Errors, monitor)?;
                Ok((Pass::new(truth, &plan, schedule)?, plan))
            },
            || threads.map(&subjects, recorder),
        )?;
        for visit in schedule.visits() {
            pass.begin(&visit);
            plan.visit(&visit, threads, |segment: &Segment| {
                monitor.advance(segment.len());
                pass.follow(&visit, segment, monitor, |found| {
                    recorders[found.stage as usize].record(found)
                })
            })?;
        }
        Ok(recorders)
    })?;

    let mut stages = recorders.into_iter().map(|recorder| recorder.result);
    let [predicted, filtered, innovations] = [(); 3].map(|()| stages.next().expect("always there"));
    Ok(Analysis { predicted, filtered, innovations, smoothed: stages.next() })
}
