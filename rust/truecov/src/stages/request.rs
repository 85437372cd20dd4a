//! The steps on which a plan is made, and the plans for the errors and for the mapped errors.

use std::sync::Arc;

use super::{Guard, Outputs, Posed};
use crate::linalg::{Matrix, require_room};
use crate::model::{FEWEST_CHANNELS, Leeway, Merging, Stepping, Target};
use crate::plan::Rule;
use crate::{Keep, Model, Options, Pair, Result};

/// Over a merged transition, no mode may grow by more. Beside a mode that grows, the product keeps
/// one that shrinks only to the rounding of the first.
const MOST_GROWTH: f64 = 1e3;

/// The shortcuts that a request may take.
#[derive(Clone, Copy)]
pub(crate) struct Shortcuts<'a> {
    pub merges: bool,
    pub splits: bool,
    /// The fewest rows in the tallest step from which splitting pays.
    pub fewest_split: usize,
    /// The steps and sensors that come after the others where a step is split.
    pub late: &'a [(usize, usize)],
}

impl Shortcuts<'_> {
    pub const ALL: Self = Self { merges: true, splits: true, fewest_split: 0, late: &[] };

    pub const NONE: Self = Self { merges: false, splits: false, ..Self::ALL };

    /// Parts spare the plan the cube of the rows, but add to each trial's work on every row.
    pub fn for_trials(count: u64) -> Self {
        Self { fewest_split: 4 * count.min(1 << 16).isqrt() as usize, ..Self::ALL }
    }
}

/// One run of a plan.
pub(crate) struct Request {
    pub options: Options,
    /// Its model is the assumed one, condensed.
    pub guard: Guard,
}

impl Request {
    pub fn new(posed: &Posed, shortcuts: Shortcuts) -> Result<Self> {
        let (Posed { pairs, rule, .. }, mut options) = (posed, posed.options.clone());
        options.monitor = options.monitor.for_run(0, posed.runs);
        let truths: Vec<&Model> = pairs.iter().map(Pair::truth).collect();
        // Only the Kalman gain takes parts as it takes the whole, and parts have no covariances.
        let splits = matches!(rule, Rule::Kalman) && options.keep == Keep::Diagonal;
        let (every, target) = (options.every.get(), options.target);
        let leeway = Leeway {
            merging: shortcuts.merges.then_some(Merging {
                every,
                first: 0,
                longest: every,
                target,
            }),
            splitting: (splits && shortcuts.splits).then_some(&truths),
            fewest_split: shortcuts.fewest_split,
            late: shortcuts.late,
        };
        let guarded = |leeway| merged_where_safe(pairs[0].assumed(), rule, &options, leeway);
        let mut guard = guarded(leeway)?;
        if guard.problem.has_exact_sensor
            && guard.problem.model.stepping().is_some_and(|own| own.blurs_exact_sensors())
        {
            guard = guarded(Leeway::default())?;
        }
        Ok(Self { options, guard })
    }

    /// If there is a target: the run on the same steps whose predictions are the mapped estimates.
    pub fn mapped(&self, posed: &Posed) -> Result<Option<(Self, Target)>> {
        let Some(step) = self.options.target else { return Ok(None) };
        // The lists of the steps that are kept.
        require_room(8.0 * self.guard.problem.model.steps() as f64)?;
        let (Outputs { names, matrix, .. }, monitor) = (posed.reported()?, &posed.options.monitor);
        let target = Target { step, names, matrix: matrix.to_matrix(step)? };
        let (model, matrix) = posed.pairs[0].assumed().looking_ahead(&target, monitor)?;
        let (scales, size) = (&self.guard.problem.scales, model.sizes().0);
        // Only the Kalman gain has a smoother, so any other leaves the held outputs alone.
        let mut rule = posed.rule.with_states(size)?;
        if let Rule::Schmidt(considered) = &mut rule {
            considered.extend(scales.len()..size);
        }
        let outputs = Some(Outputs::unchecked(target.names.clone(), matrix));
        let monitor = monitor.for_run(1, posed.runs);
        let options = Options { smooth: false, outputs, monitor, ..self.options.clone() };
        let Options { outputs, every, monitor, .. } = &options;
        let mut guard =
            Guard::new(&self.condensed(&model)?, &rule, outputs.as_ref(), every.get(), monitor)?;
        let of_outputs = target.matrix.row_iter().map(|row| {
            let scale: f64 = row.iter().zip(scales).map(|(c, scale)| c.abs() * scale).sum();
            if scale.is_normal() { scale } else { 1.0 }
        });
        guard.problem.extend_scales(&self.guard.problem, of_outputs);
        guard.keep_cut_offs();
        Ok(Some((Self { options, guard }, target)))
    }

    pub fn keeps_last_step(&self) -> bool {
        (self.guard.problem.model.original().steps() - 1).is_multiple_of(self.guard.every)
    }

    pub fn stepping(&self) -> Option<&Arc<Stepping>> {
        self.guard.problem.model.stepping()
    }

    /// A model of the same steps and sensors, on the plan's.
    pub fn condensed(&self, model: &Model) -> Result<Model> {
        model.condensed(self.stepping(), &self.options.monitor)
    }

    /// How many channels are worth keeping apart from the other true states.
    pub fn fewest_channels(&self) -> usize {
        let merges = self.stepping().is_some_and(|stepping| stepping.merges);
        if merges { 1 } else { FEWEST_CHANNELS.max(self.guard.problem.scales.len()) }
    }
}

/// What is undetermined, or known exactly, is told from rounding by the user's own `F`. A product of
/// many would blur that, so steps are merged only where there is nothing of the kind.
fn merged_where_safe(
    model: &Model,
    rule: &Rule,
    options: &Options,
    leeway: Leeway,
) -> Result<Guard> {
    let (every, monitor) = (options.every.get(), &options.monitor);
    let guard_with = |merging: Option<Merging>| {
        let condensed = model.packed(Leeway { merging, ..leeway }, monitor)?;
        Guard::new(&condensed, rule, options.outputs.as_ref(), every, monitor)
    };
    let mut merging = leeway.merging;
    let (merged, merging) = loop {
        let guard = guard_with(merging)?;
        let condensed = &guard.problem.model;
        let (Some(terms), Some(stepping), Some(tried)) =
            (&condensed.f_terms, condensed.stepping(), merging)
        else {
            return Ok(guard);
        };
        if guard.problem.has_exact_sensor {
            merging = None;
        } else if has_radius_below(terms.envelope(condensed.steps() - 1)?, MOST_GROWTH) {
            break (guard, tried);
        } else {
            merging = Some(Merging { longest: (stepping.longest() / 4).max(1), ..tried });
        }
    };
    if !merged.problem.has_open_prior() {
        return Ok(merged);
    }
    let whole = guard_with(None)?;
    let Some(first) = whole.problem.first_ordinary_step()? else { return Ok(whole) };
    let first = whole.problem.model.original_step(first) + 1;
    let mut merged = guard_with(Some(Merging { first, ..merging }))?;
    merged.problem.adopt_scales(&whole.problem);
    Ok(merged)
}

/// Whether the spectral radius of a matrix of magnitudes, which no choice of units changes, is below
/// `bound`. It is just when `bound I - matrix` has only positive pivots.
fn has_radius_below(mut matrix: Matrix, bound: f64) -> bool {
    let size = matrix.nrows();
    matrix.iter().all(|entry| entry.is_finite())
        && (0..size).all(|k| {
            let pivot = bound - matrix[(k, k)];
            for j in k + 1..size {
                let factor = matrix[(k, j)] / pivot;
                (k + 1..size).for_each(|i| matrix[(i, j)] += matrix[(i, k)] * factor);
            }
            pivot > 0.0
        })
}
