//! Where the error comes from: the mean square that each independent part of the truth causes.
//!
//! A part with noise takes a pass of its own, over only the true states that it can move. All parts
//! that are only initial values share the [`Responses`], with a column for each value.

use super::automatic::Automatic;
use super::disturbance::Disturbance;
use super::driver::{Follower, Setting, Whole, analyze_all};
use super::pass::Pass;
use super::responses::{Responses, Wanted};
use super::tasks::{Task, with_all_stages};
use super::{Analysis, AnalysisStage};
use crate::linalg::{Stack, row_squares, uniform};
use crate::plan::{Purpose, Segment, Visit};
use crate::stages::{Posed, Projection, Quantities};
use crate::threads::Threads;
use crate::{Monitor, Options, Pair, Part, Result};

/// What [`analyze_budget`] splits the error by.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct BudgetRequest {
    /// Each gives one line. If they are independent and hold all of the truth's randomness, the lines
    /// and the square of the bias sum to the mean square error.
    pub parts: Vec<Part>,
    /// The true states, by position, by whose initial values the error is to be differentiated.
    pub sensitive: Vec<usize>,
}

/// [`analyze`](crate::analyze), with a `budget` and a `sensitivity` in each stage.
///
/// ```
/// use truecov::{BudgetRequest, Model, Options, Pair, Part};
///
/// let model = Model::builder(1).f(1.0).q(1.0).h(1.0).r(1.0).p0(1.0).build()?;
/// let (mut prior, mut request) = (Part::default(), BudgetRequest::default());
/// prior.states.push(0);
/// request.parts.push(prior);
/// let result = truecov::analyze_budget(&Pair::new(&model, &model)?, &request, &Options::default())?;
/// // Half of the mean square of 0.5 is what is left of the initial error.
/// assert!((result.filtered.budget[0].at(0)[0] - 0.25).abs() < 1e-15);
/// # Ok::<(), truecov::Error>(())
/// ```
pub fn analyze_budget(pair: &Pair, request: &BudgetRequest, options: &Options) -> Result<Analysis> {
    pair.truth().check_positions("the sensitive states", &request.sensitive, &[])?;
    for part in &request.parts {
        pair.truth().check_positions("a part", &part.states, &part.noises)?;
    }
    let mut posed = Posed::new(std::slice::from_ref(pair), options)?;
    posed.add_parts(&Vec::from_iter(request.parts.iter().filter(|part| part.has_noise())))?;
    Ok(with_all_stages(&posed, &|task| Ok(vec![split(request, task)?]))?.remove(0))
}

/// The task's pairs are the whole one, and then one for each part with noise.
fn split(budget: &BudgetRequest, task: &Task) -> Result<Analysis> {
    let (Task { pairs, options, guard, .. }, parts) = (task, &budget.parts);
    let (noisy, quiet): (Vec<usize>, Vec<usize>) =
        (0..parts.len()).partition(|&i| parts[i].has_noise());
    let differences = task.differences()?;
    let quiet_parts: Vec<&Part> = quiet.iter().map(|&i| &parts[i]).collect();
    let truth = Automatic::new(&differences[0]);
    let wanted =
        Wanted::new(&pairs[0], (&differences[0], truth.sizes()), &budget.sensitive, &quiet_parts);

    let mut setting = Setting::new(guard, options);
    let truths: Vec<_> = differences[1..].iter().map(Automatic::new).collect();
    Whole::expect(&mut setting, &truth);
    truths.iter().for_each(|truth| setting.expect(truth, |size| size));
    wanted.expect(&mut setting, truth.sizes());

    let (whole, responses, lines) = setting.run(
        Purpose::Errors,
        |plan, schedule, threads| {
            let line = |truth: Automatic| {
                let (projections, squares) =
                    (setting.projections(setting.factor_columns(&truth)), setting.stacks(1)?);
                Ok(Line { pass: Pass::new(truth, plan, schedule)?, projections, squares })
            };
            let lines = truths.into_iter().map(line).collect::<Result<Vec<_>>>()?;
            let responses = Responses::new(wanted, &setting, &truth, plan, schedule)?;
            Ok((Whole::new(&setting, truth, plan, schedule, threads)?, responses, lines))
        },
        |(whole, responses, lines)| {
            let lines = lines.iter_mut().map(|line| line as &mut dyn Follower);
            [whole as &mut dyn Follower, responses].into_iter().chain(lines).collect()
        },
    )?;

    let squares = lines.into_iter().map(|line| line.squares).chain(responses.squares);
    let mut squares: Vec<_> =
        noisy.into_iter().chain(quiet).zip(squares.map(Vec::into_iter)).collect();
    squares.sort_unstable_by_key(|line| line.0);
    let mut analysis = whole.into_analysis();
    setting.conclude(std::slice::from_mut(&mut analysis), |twin| {
        analyze_all(twin, vec![Automatic::new(&differences[0])])
    })?;
    let stages = analysis.stages_mut().zip(&setting.stage_quantities);
    for ((stage, quantities), sensitivity) in stages.zip(responses.sensitivities) {
        stage.budget = squares.iter_mut().flat_map(|line| line.1.next()).collect();
        stage.sensitivity = Some(sensitivity);
        screen(stage, quantities)?;
    }
    Ok(analysis)
}

/// Blanks what the analysis has blanked, and checks that the rest is finite.
fn screen(stage: &mut AnalysisStage, quantities: &Quantities) -> Result<()> {
    for stack in stage.budget.iter_mut().chain(&mut stage.sensitivity) {
        for slot in 0..stack.shape().0 {
            let biases = stage.bias.entries(slot);
            for column in stack.entries_mut(slot).chunks_exact_mut(biases.len().max(1)) {
                for (i, (value, bias)) in column.iter_mut().zip(biases).enumerate() {
                    if bias.is_nan() {
                        *value = f64::NAN;
                    } else if !value.is_finite() {
                        return Err(quantities.overflow(
                            "the sensitivity",
                            quantities.kept().step(slot),
                            i,
                        ));
                    }
                }
            }
        }
    }
    Ok(())
}

/// A part with noise.
struct Line<'a> {
    pass: Pass<Automatic>,
    projections: Vec<(Quantities<'a>, Projection)>,
    squares: Vec<Stack>,
}

impl Follower for Line<'_> {
    fn begin(&mut self, visit: &Visit) {
        self.pass.begin(visit);
    }

    fn follow(
        &mut self,
        visit: &Visit,
        segment: &Segment,
        run: (&Monitor, &Threads),
    ) -> Result<()> {
        self.pass.follow(visit, segment, run, |found| {
            let (quantities, projection) = &mut self.projections[found.stage as usize];
            let Some(slot) = quantities.kept().slot(found.step) else { return Ok(()) };
            let factor = projection.apply(
                quantities,
                found.step,
                found.factor.columns_range(..),
                found.start,
            )?;
            // The mean belongs to no part.
            let squares = self.squares[found.stage as usize].entries_mut(slot);
            row_squares(squares, factor.columns_range(1..), uniform(1.0));
            Ok(())
        })
    }
}
