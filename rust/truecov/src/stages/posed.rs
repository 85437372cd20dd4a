//! Some pairs and their options, on the states that the plan will have.
//!
//! Those are the assumed states, then any copies that the gain needs, and then an idle state for
//! each true one that the outputs name.

use super::{Control, Outputs};
use crate::model::Requirement;
use crate::plan::{Design, Rule};
use crate::{Error, Model, Options, Pair, Part, Result, Series};

pub(crate) struct Posed {
    pub pairs: Vec<Pair>,
    pub options: Options,
    pub rule: Rule,
    pub feedback: Option<Feedback>,
    /// How many runs share the call's progress: one, and one more each for a target and for control.
    pub runs: usize,
}

/// What [`Control`] adds.
pub(crate) struct Feedback {
    /// `K`, with the names of the commands.
    pub gain: Outputs,
    /// The pairs again, where also the true states that are steered or reported count as reaching.
    pub pairs: Vec<Pair>,
    /// The assumed states that those stand for.
    states: Vec<usize>,
}

impl Feedback {
    pub fn is_closed(&self) -> bool {
        !self.gain.matrix.is_zero()
    }

    /// The assumed model as its own truth, unless it gives one of those states no prior.
    pub fn honest_pair(&self) -> Result<Option<Pair>> {
        match Pair::honest(self.pairs[0].assumed()).reaching(&self.states) {
            Err(Error::InfiniteDispersion { .. }) => Ok(None),
            outcome => outcome.map(Some),
        }
    }
}

impl Posed {
    /// For at least one pair, all of one assumed model.
    pub fn new(pairs: &[Pair], options: &Options) -> Result<Self> {
        let (model, mut options) = (pairs[0].assumed(), options.clone());
        model.require_feasible_length(options.every.get())?;
        let (design, n, steps) =
            (Design::new(&options.gain, model)?, model.sizes().0, model.steps());
        options.smooth &= design.has_smoother();
        if let Some(target) = options.target.filter(|&target| target >= steps) {
            let requirement = format!("a step from 0 to {}, not {target}", steps - 1);
            return Err(Error::Invalid { argument: "target", requirement });
        }
        let true_states =
            options.outputs.as_ref().map_or(Vec::new(), |own| own.true_states.clone());
        let extended = pairs.iter().map(|pair| pair.extended(&design.copied, &true_states));
        let extended = extended.collect::<Result<Vec<_>>>()?;
        let size = extended[0].assumed().sizes().0;
        // Each copied state is replaced by its copy.
        let on_all_states = |matrix: &Series| {
            let mut columns = vec![Vec::new(); size];
            (0..n).for_each(|state| columns[design.reported(state, n)].push((state, 1.0)));
            let idle = columns[n + design.copied.len()..].iter_mut();
            idle.zip(n..matrix.shape().1).for_each(|(column, state)| column.push((state, 1.0)));
            matrix.combine_columns(&columns)
        };
        if size > n {
            let outputs = options.outputs.map_or_else(|| Outputs::of_states(model), Ok)?;
            outputs.check(n + true_states.len(), steps)?;
            options.outputs =
                Some(Outputs::unchecked(outputs.names, on_all_states(&outputs.matrix)));
        }
        let rule = design.rule.with_states(size)?;
        let runs =
            1 + usize::from(options.target.is_some()) + usize::from(options.control.is_some());
        let mut posed = Self { pairs: extended, options, rule, feedback: None, runs };
        if let Some(control) = &posed.options.control {
            let names = pairs[0].commands()?;
            for pair in pairs {
                if pair.commands()?.len() != names.len() {
                    let requirement = "alike in their commands".into();
                    return Err(Error::Invalid { argument: "the pairs", requirement });
                }
            }
            let gain = on_all_states(&checked_gain(control, names.len(), model)?);
            posed.feedback = Some(posed.with_gain(Outputs::unchecked(names.to_vec(), gain))?);
        }
        Ok(posed)
    }

    fn with_gain(&self, gain: Outputs) -> Result<Feedback> {
        let (reported, model) = (self.reported()?, self.pairs[0].assumed());
        let envelopes =
            [gain.matrix.envelope(model.steps())?, reported.matrix.envelope(model.steps())?];
        let is_used = |&state: &usize| envelopes.iter().any(|own| own.column(state).max() != 0.0);
        let states = Vec::from_iter((0..model.sizes().0).filter(is_used));
        let pairs = self.pairs.iter().map(|pair| pair.reaching(&states));
        Ok(Feedback { gain, pairs: pairs.collect::<Result<_>>()?, states })
    }

    /// The outputs, or else the states.
    pub fn reported(&self) -> Result<Outputs> {
        let model = self.pairs[0].assumed();
        let outputs = self.options.outputs.clone().map_or_else(|| Outputs::of_states(model), Ok)?;
        outputs.check(model.sizes().0, model.steps()).map(|()| outputs)
    }

    /// Appends a pair for each part of the first truth.
    pub fn add_parts(&mut self, parts: &[&Part]) -> Result<()> {
        for pairs in
            [&mut self.pairs].into_iter().chain(self.feedback.as_mut().map(|f| &mut f.pairs))
        {
            pairs.extend(pairs[0].with_parts_alone(parts.iter().copied())?);
        }
        Ok(())
    }

    pub fn closed_loop(&self) -> Option<&Feedback> {
        self.feedback.as_ref().filter(|feedback| feedback.is_closed())
    }
}

/// With an entry for the last step too, and with no block if all of it is zero.
fn checked_gain(control: &Control, commands: usize, model: &Model) -> Result<Series> {
    let (shape, steps) = ((commands, model.sizes().0), model.steps());
    let Control::Gain(gain) = control else { return Ok(Series::zeros(shape)) };
    if commands == 0 {
        return Err(Error::Missing { argument: "B, by which the commands move the state," });
    }
    let len = gain.steps().filter(|len| len + 1 == steps).unwrap_or(steps);
    gain.require("control", shape, len)?;
    let gain = gain.checked("control", &Requirement::Finite)?;
    if !gain.differs(&Series::zeros(shape), len)? {
        return Ok(Series::zeros(shape));
    }
    Ok(if len == steps { gain } else { gain.followed_by_zero() })
}
