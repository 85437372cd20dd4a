//! What a closed loop needs of the plan: `K` times the filtered estimate, at every step.

use super::{FormalReader, Guard, Outputs, Quantities};
use crate::linalg::{Matrix, Stack, View, ViewMut, add_mul, copy, mul, sub_mul};
use crate::model::Loaded;
use crate::plan::{FilterStep, Kept, Plan, Purpose, Rule, Schedule, Segment};
use crate::threads::Threads;
use crate::{Error, Model, Monitor, Result, Stage, Warning};

/// The filter as a system of its own, on the surprises:
///
/// ```text
/// [next xi; K * filtered deviation] = maps[k] * [xi; nu; omega]
/// ```
///
/// `xi` has room for all that the start can add.
pub(crate) struct Steering {
    /// The assumed one, with the sensors that `nu` has.
    pub model: Model,
    /// The map from the first deviation to the first `xi`.
    pub to_first_xi: Matrix,
    pub maps: Stack,
    pub warnings: Vec<Warning>,
}

impl Steering {
    /// The model's sensors may be packed, but its steps are the user's.
    pub fn new(model: &Model, rule: &Rule, gain: &Outputs, monitor: &Monitor) -> Result<Self> {
        let guard = Guard::new(model, rule, Some(gain), 1, monitor)?;
        let ((n, m, _), commands) = (model.sizes(), gain.names.len());
        let size = n + guard.problem.start_columns;
        let mut maps = Stack::zeros(model.steps(), size + commands, size + m + n)?;
        let mut gain = Loaded::new(&gain.matrix);
        let to_first_xi = follow(&guard, Purpose::Errors, |plan, loadings| {
            let mut map = maps.at_mut(plan.step);
            let (next, commanded) = map.rows_range_pair_mut(..size, size..);
            write_commanded(commanded, plan, (gain.at(plan.step)?, loadings), size);
            if !plan.is_last {
                write_transition(next, plan);
            }
            Ok(())
        })?;
        Ok(Self { model: model.clone(), to_first_xi, maps, warnings: guard.warnings(false, 1.0)? })
    }
}

/// For each step of the start, what `K` times the filtered estimate gains from `z'`.
pub(crate) fn start_loadings(guard: &Guard, gain: &Outputs) -> Result<Vec<(usize, Matrix)>> {
    let mut found = Vec::new();
    if guard.problem.has_open_prior() {
        follow(&guard.reporting(gain)?, Purpose::Estimates, |plan, loadings| {
            found.extend(loadings.map(|own| (plan.step, own.into())));
            Ok(())
        })?;
    }
    Ok(found)
}

/// For a guard whose outputs are `K`. Returns the map to the first `xi`.
fn follow(
    guard: &Guard,
    purpose: Purpose,
    mut see: impl FnMut(&FilterStep, Option<View>) -> Result<()> + Send,
) -> Result<Matrix> {
    let (problem, commands) = (&guard.problem, Quantities::of(guard, Stage::Filtered));
    let (steps, footprint) = (problem.model.steps(), Plan::footprint(problem, false));
    let schedule =
        Schedule::new(steps, problem.scales.len(), false, &Kept::Every(1), footprint, 0.0)?;
    let (mut reader, mut variances) = (FormalReader::new(&commands), vec![0.0; commands.len()]);
    let mut follow = |segment: &Segment| {
        let Segment::Filter(segment) = segment else { return Ok(()) };
        segment.steps().try_for_each(|plan| {
            let formal = plan.stages.as_ref().expect("every step is kept").filtered;
            reader.read(&commands, plan.step, formal, &mut variances)?;
            if let Some(element) = variances.iter().position(|variance| variance.is_infinite()) {
                let (command, step) = commands.place(plan.step, element);
                return Err(Error::UndeterminedCommand { command: command.into(), step });
            }
            see(&plan, formal.start.map(|start| start.finite()))
        })
    };
    Threads::run(1, |threads| {
        let mut plan = Plan::new(problem, &schedule, purpose)?;
        schedule.visits().try_for_each(|visit| plan.visit(&visit, threads, &mut follow))?;
        let (to_xi, variances) = plan.beginning();
        let mut to_xi = to_xi.clone();
        forget_undetermined((&mut to_xi).into(), variances);
        Ok(to_xi)
    })
}

fn write_commanded(
    mut map: ViewMut,
    plan: &FilterStep,
    (gain, loadings): (&Matrix, Option<View>),
    size: usize,
) {
    let (of_xi, of_nu) = (plan.update.of_xi(), plan.update.of_nu());
    mul(map.columns_mut(0, of_xi.ncols()), gain, of_xi);
    mul(map.columns_mut(size, of_nu.ncols()), gain, of_nu);
    if let Some((loadings, update)) = loadings.zip(plan.start_update()) {
        let (of_xi, of_nu) = (update.of_xi(), update.of_nu());
        add_mul(map.columns_mut(0, of_xi.ncols()), loadings.columns_range(..), of_xi);
        add_mul(map.columns_mut(size, of_nu.ncols()), loadings.columns_range(..), of_nu);
    }
}

fn write_transition(mut map: ViewMut, plan: &FilterStep) {
    let (transition, size) = (plan.transition(), map.nrows());
    let (mut map, correlation) = (map.rows_mut(0, transition.rows()), plan.matrices.correlation);
    copy(map.columns_mut(0, transition.of_xi().ncols()), transition.of_xi());
    copy(map.columns_range_mut(size..), transition.of_surprises());
    if !correlation.is_empty() {
        let of_nu = map.columns_mut(size, correlation.ncols());
        sub_mul(of_nu, transition.of_omega(), correlation.columns_range(..));
    }
    forget_undetermined(map, plan.matrices.next_variances());
}

/// An undetermined element of `xi` could overflow, and no command needs it.
fn forget_undetermined(mut rows: ViewMut, variances: &[f64]) {
    for (j, _) in variances.iter().enumerate().filter(|(_, variance)| variance.is_infinite()) {
        rows.fill_row(j, 0.0);
    }
}
