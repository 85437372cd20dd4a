//! Where the error comes from: the mean square that each independent part of the truth causes.
//!
//! A part with noise takes a pass of its own, over only the true states that it can move. All parts
//! that are only initial values share one pass, with a column for each value.

use super::automatic::Automatic;
use super::disturbance::Disturbance;
use super::driver::{Follower, Setting, Whole};
use super::pass::Pass;
use super::sensitivity::Response;
use super::{Analysis, AnalysisStage};
use crate::linalg::{Matrix, Stack, View, mul, row_squares, scale_columns, uniform};
use crate::model::initial_root;
use crate::plan::{Footprint, Kept, Segment, Visit};
use crate::stages::{Projection, Quantities, Request};
use crate::{Error, Monitor, Options, Pair, Part, Result, Stage};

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
    let Request { pair, options, guard, .. } = &Request::new(pair, options)?;
    pair.truth().check_positions("the sensitive states", &request.sensitive, &[])?;
    let alone = pair.with_parts_alone(&request.parts)?;
    let (noisy, quiet): (Vec<usize>, Vec<usize>) =
        (0..alone.len()).partition(|&i| request.parts[i].has_noise());
    let mut columns = request.sensitive.clone();
    for &state in quiet.iter().flat_map(|&i| &request.parts[i].states) {
        if !columns.contains(&state) {
            columns.push(state);
        }
    }

    let mut setting = Setting::new(guard, options);
    let truth = Automatic::new(pair);
    let truths: Vec<_> = noisy.iter().map(|&i| Automatic::new(&alone[i])).collect();
    Whole::expect(&mut setting, &truth);
    truths.iter().for_each(|truth| setting.expect(truth.sizes(), |quantities| quantities.len()));
    let joint = f64::from(options.smooth)
        * ((setting.with_start(truth.sizes()).past() - 1) * columns.len()) as f64;
    let per_step = setting.stage_quantities.iter().map(Quantities::len).sum::<usize>()
        * (request.sensitive.len() + quiet.len());
    let footprint =
        Footprint { fixed: 4.0 * joint, per_step_of_span: joint, per_checkpoint: joint };
    setting.add(footprint, setting.kept_steps() as f64 * per_step as f64, truth.sizes().outputs());

    let (whole, shared, lines) = setting.run(
        |plan, schedule, threads| {
            let mut lines = Vec::new();
            for truth in truths {
                let projections = projections(&setting, setting.factor_columns(truth.sizes()));
                let (squares, kept) = (stacks(&setting, 1)?, setting.kept);
                lines.push(Line {
                    pass: Pass::new(truth, plan, schedule)?,
                    projections,
                    squares,
                    kept,
                });
            }
            let root = |&i: &usize| initial_root(alone[i].truth()).select_rows(&columns);
            let shared = Shared {
                response: Response::new(pair, Automatic::new(pair), &columns, plan, schedule)?,
                projections: projections(&setting, columns.len()),
                sensitivities: stacks(&setting, request.sensitive.len())?,
                parts: quiet
                    .iter()
                    .map(|i| Ok((root(i), stacks(&setting, 1)?)))
                    .collect::<Result<_>>()?,
                product: Matrix::zeros(
                    setting.stage_quantities.iter().map(Quantities::len).max().unwrap_or(0),
                    columns.len(),
                ),
                kept: setting.kept,
            };
            Ok((Whole::new(&setting, truth, plan, schedule, threads)?, shared, lines))
        },
        |(whole, shared, lines)| {
            let lines = lines.iter_mut().map(|line| line as &mut dyn Follower);
            [whole as &mut dyn Follower, shared].into_iter().chain(lines).collect()
        },
    )?;

    let squares = lines
        .into_iter()
        .map(|line| line.squares)
        .chain(shared.parts.into_iter().map(|part| part.1));
    let mut squares: Vec<_> =
        noisy.into_iter().chain(quiet).zip(squares.map(Vec::into_iter)).collect();
    squares.sort_unstable_by_key(|line| line.0);
    let mut analysis = whole.into_analysis();
    setting.conclude(std::slice::from_mut(&mut analysis), || Ok(vec![Automatic::new(pair)]))?;
    let Analysis { predicted, filtered, innovations, smoothed, .. } = &mut analysis;
    let stages = [predicted, filtered, innovations].into_iter().chain(smoothed);
    for ((stage, quantities), sensitivity) in
        stages.zip(&setting.stage_quantities).zip(shared.sensitivities)
    {
        stage.budget = squares.iter_mut().flat_map(|line| line.1.next()).collect();
        stage.sensitivity = Some(sensitivity);
        screen(stage, quantities, setting.kept)?;
    }
    Ok(analysis)
}

/// Blanks what the analysis has blanked, and checks that the rest is finite.
fn screen(stage: &mut AnalysisStage, quantities: &Quantities, kept: Kept) -> Result<()> {
    for stack in stage.budget.iter_mut().chain(&mut stage.sensitivity) {
        for slot in 0..stack.shape().0 {
            let biases = stage.bias.entries(slot).iter().enumerate().cycle();
            for (value, (i, bias)) in stack.entries_mut(slot).iter_mut().zip(biases) {
                if bias.is_nan() {
                    *value = f64::NAN;
                } else if !value.is_finite() {
                    let (state, step) = (quantities.names[i].clone(), slot * kept.every);
                    return Err(Error::Overflow { quantity: "the sensitivity", state, step });
                }
            }
        }
    }
    Ok(())
}

/// One for each stage.
fn stacks(setting: &Setting, columns: usize) -> Result<Vec<Stack>> {
    setting
        .stage_quantities
        .iter()
        .map(|quantities| Stack::zeros(setting.kept_steps(), quantities.len(), columns))
        .collect()
}

fn projections<'a>(setting: &Setting<'a>, columns: usize) -> Vec<(Quantities<'a>, Projection)> {
    setting
        .stage_quantities
        .iter()
        .map(|quantities| (*quantities, Projection::new(quantities, columns)))
        .collect()
}

/// A part with noise.
struct Line<'a> {
    pass: Pass<Automatic<'a>>,
    projections: Vec<(Quantities<'a>, Projection)>,
    squares: Vec<Stack>,
    kept: Kept,
}

impl Follower for Line<'_> {
    fn begin(&mut self, visit: &Visit) {
        self.pass.begin(visit);
    }

    fn follow(&mut self, visit: &Visit, segment: &Segment, monitor: &Monitor) -> Result<()> {
        self.pass.follow(visit, segment, monitor, |found| {
            // The mean belongs to no part.
            let (quantities, projection) = &mut self.projections[found.stage as usize];
            let factor = projection.apply(
                quantities,
                found.step,
                found.factor.columns_range(..),
                found.start,
            );
            let random = factor.columns_range(1..);
            let squares =
                self.squares[found.stage as usize].entries_mut(self.kept.below(found.step));
            row_squares(squares, random, uniform(1.0));
            Ok(())
        })
    }
}

/// The sensitivities, and the parts without noise.
struct Shared<'a> {
    response: Response<'a>,
    projections: Vec<(Quantities<'a>, Projection)>,
    sensitivities: Vec<Stack>,
    /// A root of each part's covariance, in the response's columns, and its mean squares.
    parts: Vec<(Matrix, Vec<Stack>)>,
    product: Matrix,
    kept: Kept,
}

impl Follower for Shared<'_> {
    fn begin(&mut self, visit: &Visit) {
        self.response.begin(visit);
    }

    fn follow(&mut self, visit: &Visit, segment: &Segment, monitor: &Monitor) -> Result<()> {
        self.response.follow(visit, segment, monitor, |stage, step, response: View, start| {
            let ((quantities, projection), slot) =
                (&mut self.projections[stage as usize], self.kept.below(step));
            let response = projection.apply(quantities, step, response.columns_range(..), start);
            let (sensitivity, sign) = (
                self.sensitivities[stage as usize].at_mut(slot),
                if stage == Stage::Innovations { 1.0 } else { -1.0 },
            );
            let asked = response.columns(0, sensitivity.ncols());
            scale_columns(sensitivity, asked, uniform(sign));
            for (root, squares) in &mut self.parts {
                let mut product = self.product.view_mut((0, 0), (response.nrows(), root.ncols()));
                mul(&mut product, response, &*root);
                row_squares(squares[stage as usize].entries_mut(slot), &product, uniform(1.0));
            }
        })
    }
}
