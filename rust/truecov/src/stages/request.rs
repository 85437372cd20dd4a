//! Some pairs and their options, with the gain and the tracking schedule worked into both.

use std::sync::Arc;

use super::{Guard, Outputs};
use crate::model::{FEWEST_CHANNELS, Leeway, Stepping};
use crate::plan::{Design, Rule};
use crate::{Keep, Model, Options, Pair, Result, Series};

pub(crate) struct Request {
    pub pairs: Vec<Pair>,
    pub options: Options,
    /// Its model is the assumed one, condensed.
    pub guard: Guard,
}

impl Request {
    /// For at least one pair, all of one assumed model. Where a step is split, the `late` steps and
    /// sensors come after the others.
    pub fn new(pairs: &[Pair], options: &Options, late: &[(usize, usize)]) -> Result<Self> {
        let (model, mut options) = (pairs[0].assumed(), options.clone());
        let design = Design::new(&options.gain, model)?;
        options.smooth &= design.has_smoother();
        if !design.copied.is_empty() {
            options.outputs = Some(of_copies(model, options.outputs, &design)?);
        }
        let pairs = pairs.iter().map(|pair| pair.with_copies(&design.copied));
        let pairs = pairs.collect::<Result<Vec<_>>>()?;
        let truths: Vec<&Model> = pairs.iter().map(Pair::truth).collect();
        // Only the Kalman gain takes parts as it takes the whole, and parts have no covariances.
        let splits = matches!(design.rule, Rule::Kalman) && options.keep == Keep::Diagonal;
        let leeway = Leeway { merging: None, splitting: splits.then_some(&truths), late };
        let guarded =
            |leeway| merged_where_safe(pairs[0].assumed(), &design.rule, &options, leeway);
        let mut guard = guarded(leeway)?;
        // Of exact sensors that repeat each other, the first one counts.
        if guard.problem.has_exact_sensor
            && guard.problem.model.stepping().is_some_and(|own| own.reorders())
        {
            guard = guarded(Leeway::default())?;
        }
        Ok(Self { pairs, options, guard })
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
    let merging_from = |first: Option<usize>| {
        let leeway = Leeway { merging: first.map(|first| (every, first)), ..leeway };
        let condensed =
            model.condensed(Stepping::new(model, leeway)?.map(Arc::new).as_ref(), monitor)?;
        Guard::new(&condensed, rule, options.outputs.as_ref(), every, monitor)
    };
    let overflows = |guard: &Guard| match &guard.problem.model.f_terms {
        Some(terms) => Ok(terms.envelope(guard.problem.model.steps() - 1)?.amax().is_infinite()),
        None => Ok(false),
    };
    let merged = merging_from(Some(0))?;
    if merged.problem.model.f_terms.is_none() {
        return Ok(merged);
    } else if merged.problem.has_exact_sensor || overflows(&merged)? {
        return merging_from(None);
    } else if !merged.problem.has_open_prior() {
        return Ok(merged);
    }
    let whole = merging_from(None)?;
    let Some(first) = whole.problem.first_ordinary_step()? else { return Ok(whole) };
    let mut merged = merging_from(Some(whole.problem.model.original_step(first) + 1))?;
    merged.problem.adopt_scales(&whole.problem);
    Ok(merged)
}

/// The outputs, or else the states, with each copied state replaced by its copy.
fn of_copies(model: &Model, outputs: Option<Outputs>, design: &Design) -> Result<Outputs> {
    let n = model.sizes().0;
    let states = || Ok(Outputs { names: model.states().to_vec(), matrix: Series::identity(n)? });
    let outputs = outputs.map_or_else(states, Ok)?;
    outputs.check_against(model)?;
    let mut columns = vec![Vec::new(); n + design.copied.len()];
    (0..n).for_each(|state| columns[design.reported(state, n)].push((state, 1.0)));
    Ok(Outputs { matrix: outputs.matrix.combine_columns(&columns), ..outputs })
}
