//! An assumed model and a truth, and where they differ.

use std::collections::HashMap;
use std::sync::Arc;

use super::{Channel, Model, Part, Series, StateMap};
use crate::linalg::Matrix;
use crate::{Error, Result};

/// What an estimator assumes, what is true, and the map `x = M x_truth` between their states.
///
/// Sensors match by position, and the assumed model's tracking schedule applies.
#[derive(Clone, Debug)]
pub struct Pair {
    assumed: Model,
    truth: Model,
    pub(crate) map: Arc<StateMap>,
    /// The truth's channels, among the states that `M` does not read.
    pub(crate) channels: Vec<Channel>,
    /// Whether each true state reaches either difference, directly or through the true `F`.
    pub(crate) reaches: Vec<bool>,
}

impl Pair {
    /// Matches states by name, or by position if neither model names them.
    ///
    /// Sensors match by position. It is an error if a name stands at two different ones.
    pub fn new(assumed: &Model, truth: &Model) -> Result<Self> {
        let (n, true_n) = (assumed.sizes().0, truth.sizes().0);
        if !assumed.named && !truth.named && n != true_n {
            return Err(Error::Mismatch { what: "unnamed states", assumed: n, truth: true_n });
        }
        let mut map = Matrix::zeros(n, true_n);
        for (i, state) in assumed.states.iter().enumerate() {
            let position = truth.states.iter().position(|name| name == state);
            map[(i, position.ok_or_else(|| Error::UnknownState { state: state.clone() })?)] = 1.0;
        }
        Self::with_state_map(assumed, truth, &map)
    }

    /// Takes the estimator's states to be `map * x_truth`.
    pub fn with_state_map(assumed: &Model, truth: &Model, map: &Matrix) -> Result<Self> {
        let ((n, m, _), (true_n, true_m, _)) = (assumed.sizes(), truth.sizes());
        for (what, assumed, truth) in
            [("steps", assumed.steps, truth.steps), ("sensors", m, true_m)]
        {
            if assumed != truth {
                return Err(Error::Mismatch { what, assumed, truth });
            }
        }
        check_order(("the truth's sensors", "sensor"), &assumed.sensors, &truth.sensors)?;
        super::check_matrix("state_map".into(), map.into(), (n, true_n))?;
        let mut pair = Self::unexamined(assumed, truth.clone(), Arc::new(StateMap::new(map)));
        pair.reaches = pair.find_reaching()?;
        pair.check_spread()?;
        Ok(pair)
    }

    fn unexamined(assumed: &Model, truth: Model, map: Arc<StateMap>) -> Self {
        let unread: Vec<usize> =
            (0..map.columns.len()).filter(|&state| map.columns[state].is_empty()).collect();
        let channels = truth.find_channels(&unread);
        Self { assumed: assumed.clone(), truth, map, channels, reaches: Vec::new() }
    }

    /// A model as its own truth.
    pub(crate) fn honest(model: &Model) -> Self {
        let n = model.sizes().0;
        let map = Arc::new(StateMap::new(&Matrix::identity(n, n)));
        Self { reaches: vec![false; n], ..Self::unexamined(model, model.clone(), map) }
    }

    /// The model that the estimator uses.
    pub fn assumed(&self) -> &Model {
        &self.assumed
    }

    /// The model that the world follows.
    pub fn truth(&self) -> &Model {
        &self.truth
    }

    /// Whether the truth is the assumed model itself.
    pub(crate) fn is_honest(&self) -> bool {
        self.truth.is_clone_of(&self.assumed) && self.map.is_identity()
    }

    /// The same for [`Model::with_copies`] of the assumed model, followed by idle states that stand
    /// for these true ones. Their estimate is zero, so their error is the true state negated.
    pub(crate) fn extended(&self, copied: &[usize], true_states: &[String]) -> Result<Self> {
        if copied.is_empty() && true_states.is_empty() {
            return Ok(self.clone());
        }
        let rows: Vec<usize> = (0..self.map.rows.len()).chain(copied.iter().copied()).collect();
        let all: Vec<usize> = (0..self.map.columns.len()).collect();
        let map = self.map.select_columns(&all).select_rows(&rows);
        let mut map = map.resize_vertically(rows.len() + true_states.len(), 0.0);
        for (row, state) in (rows.len()..).zip(true_states) {
            map[(row, self.true_state(state)?)] = 1.0;
        }
        let assumed = self.assumed.with_copies(copied)?.with_idle_states(true_states)?;
        Self::with_state_map(&assumed, &self.truth, &map)
    }

    /// The position in the truth of a state that an output names and the assumed model lacks.
    pub(crate) fn true_state(&self, state: &str) -> Result<usize> {
        self.truth.states.iter().position(|name| name == state).ok_or_else(|| Error::Invalid {
            argument: "outputs",
            requirement: format!("about states of the two models, but neither has '{state}'"),
        })
    }

    /// The names of the commands. A model without a `B` takes no notice of them.
    pub(crate) fn commands(&self) -> Result<&[String]> {
        let (ours, theirs) = (self.assumed.commands(), self.truth.commands());
        if ours.is_empty() || theirs.is_empty() {
            return Ok(if ours.is_empty() { theirs } else { ours });
        }
        if ours.len() != theirs.len() {
            return Err(Error::Mismatch {
                what: "commands",
                assumed: ours.len(),
                truth: theirs.len(),
            });
        }
        check_order(("the truth's commands", "command"), ours, theirs).map(|()| ours)
    }

    /// With the true values of these assumed states among those that reach.
    pub(crate) fn reaching(&self, states: &[usize]) -> Result<Self> {
        let (truth, mut reaches) = (&self.truth, self.reaches.clone());
        let others = truth.states_beside(&self.channels);
        states.iter().flat_map(|&state| &self.map.rows[state]).for_each(|e| reaches[e.0] = true);
        spread(&mut reaches, |state| {
            if others.binary_search(&state).is_err() {
                return Ok(Vec::new());
            }
            let row = truth.f.select_rows(&[state]).envelope(truth.steps - 1)?;
            Ok((0..row.len()).filter(|&j| row[j] != 0.0).collect())
        })?;
        let priors = truth.prior_variances();
        let at_first = (0..priors.len()).filter(|&j| priors[truth.original_of(j)].is_infinite());
        match at_first.chain(truth.restarts.iter().map(|own| own.state)).find(|&j| reaches[j]) {
            Some(state) => Err(Error::InfiniteDispersion { state: truth.states[state].clone() }),
            None => Ok(Self { reaches, ..self.clone() }),
        }
    }

    /// Whether commands can change the estimator's error.
    pub(crate) fn feels_commands(&self) -> Result<bool> {
        let (truth, between) = (&self.truth, self.truth.steps - 1);
        let mut is_moved = vec![false; self.reaches.len()];
        truth.b.each_nonzero(between, |state, _| is_moved[state] = true);
        let driven = self.driven_states();
        spread(&mut is_moved, |state| Ok(driven[state].clone()))?;
        let difference = self.command_difference(&truth.b.combine_rows(&self.map.rows))?;
        Ok(is_moved.iter().zip(&self.reaches).any(|(a, b)| a & b)
            || difference.differs(&Series::zeros(difference.shape()), between)?)
    }

    /// For each true state, those that it drives.
    fn driven_states(&self) -> Vec<Vec<usize>> {
        let mut driven = vec![Vec::new(); self.truth.sizes().0];
        self.truth.f.each_nonzero(self.truth.steps - 1, |i, j| driven[j].push(i));
        driven
    }

    /// For each part, the pair whose truth has no other randomness. Its mean has no meaning, since
    /// only the states that the part can move count as reaching.
    pub(crate) fn with_parts_alone<'a>(
        &self,
        parts: impl Iterator<Item = &'a Part>,
    ) -> Result<Vec<Self>> {
        let (between, true_n) = (self.truth.steps - 1, self.truth.sizes().0);
        let driven = self.driven_states();
        let alone = |part: &Part| {
            let (truth, mut is_moved) = (self.truth.with_part_alone(part)?, vec![false; true_n]);
            part.states.iter().for_each(|&state| is_moved[state] = true);
            for inputs in [&truth.g, &truth.b] {
                inputs.each_nonzero(between, |state, _| is_moved[state] = true);
            }
            spread(&mut is_moved, |state| Ok(driven[state].clone()))?;
            let reaches = is_moved.iter().zip(&self.reaches).map(|(a, b)| a & b).collect();
            Ok(Self { reaches, ..Self::unexamined(&self.assumed, truth, self.map.clone()) })
        };
        parts.map(alone).collect()
    }

    /// These columns of `M F_truth - F M`.
    pub(crate) fn dynamics_difference(&self, columns: &[usize]) -> Result<Series> {
        self.map.difference([&self.truth.f, &self.assumed.f], columns, true)
    }

    /// These columns of `H_truth - H M`.
    pub(crate) fn measurement_difference(&self, columns: &[usize]) -> Result<Series> {
        self.map.difference([&self.truth.h, &self.assumed.h], columns, false)
    }

    fn find_reaching(&self) -> Result<Vec<bool>> {
        let (assumed, truth, steps) = (&self.assumed, &self.truth, self.assumed.steps);
        let others = truth.states_beside(&self.channels);
        let mut marks = vec![false; others.len()];
        // What a state is to become does not matter where the estimator lets it start anew.
        let (moved, is_restart) = (self.dynamics_difference(&others)?, assumed.restart_schedule()?);
        let varies = moved.varies();
        mark_columns(moved, steps - 1, |step, i| !(varies && is_restart(step, i)), &mut marks)?;
        let seen = self.measurement_difference(&others)?;
        if seen.varies() {
            mark_columns(seen, steps, |step, i| assumed.is_available(step, i), &mut marks)?;
        } else if !seen.is_zero() {
            let ever_reports = assumed.ever_reports();
            mark_columns(seen, steps, |_, i| ever_reports[i], &mut marks)?;
        }
        spread(&mut marks, |i| {
            let row = truth.f.select(&others[i..=i], &others).envelope(steps - 1)?;
            Ok((0..row.len()).filter(|&j| row[j] != 0.0).collect())
        })?;
        let mut reaches = vec![false; truth.sizes().0];
        others.iter().zip(marks).for_each(|(&state, mark)| reaches[state] = mark);

        // A channel has a prior and drives no other channel, so it is enough that it may reach.
        if !self.channels.is_empty() {
            let counts = |&state: &usize| reaches[state] || !self.map.columns[state].is_empty();
            let rows: Vec<usize> = others.iter().copied().filter(counts).collect();
            let channels: Vec<usize> = self.channels.iter().map(|own| own.state).collect();
            let (driving, seen) =
                (truth.f.select(&rows, &channels), truth.h.select_columns(&channels));
            driving.each_nonzero(steps - 1, |_, j| reaches[channels[j]] = true);
            let ever_reports = assumed.ever_reports();
            seen.each_nonzero(steps, |i, j| reaches[channels[j]] |= ever_reports[i]);
        }
        Ok(reaches)
    }

    /// A true state may lack a prior only where the estimator ignores the value that it starts with.
    fn check_spread(&self) -> Result<()> {
        let (assumed, truth) = (&self.assumed, &self.truth);
        let (priors, true_priors) = (assumed.prior_variances(), truth.prior_variances());
        let readers = |state: usize| self.map.columns[state].iter().map(|entry| entry.0);
        let is_ignored = |state: usize, i: usize| {
            let (original, true_original) = (assumed.original_of(i), truth.original_of(state));
            priors[original].is_infinite()
                && (original == i || readers(true_original).any(|other| other == original))
        };
        let at_first = (0..true_priors.len())
            .filter(|&state| true_priors[truth.original_of(state)].is_infinite())
            .filter(|&state| self.reaches[state] || readers(state).any(|i| !is_ignored(state, i)));
        let (ours, theirs) = (assumed.restart_schedule()?, truth.restart_schedule()?);
        let later = truth.restarts.iter().map(|own| own.state).filter(|&state| {
            let is_missed = |step| theirs(step, state) && readers(state).any(|i| !ours(step, i));
            self.reaches[state] || (0..truth.steps - 1).any(is_missed)
        });
        match at_first.chain(later).next() {
            Some(state) => Err(Error::InfiniteSpread { state: truth.states[state].clone() }),
            None => Ok(()),
        }
    }
}

fn check_order(
    (argument, kind): (&'static str, &str),
    ours: &[String],
    theirs: &[String],
) -> Result<()> {
    if ours == theirs {
        return Ok(());
    }
    let positions: HashMap<&String, usize> = theirs.iter().zip(0..).collect();
    for (ours, name) in ours.iter().enumerate() {
        if let Some(theirs) = positions.get(name).filter(|&&theirs| theirs != ours) {
            let requirement = format!(
                "in the assumed model's order, but '{name}' is {kind} {theirs} and not {ours}"
            );
            return Err(Error::Invalid { argument, requirement });
        }
    }
    Ok(())
}

/// Marks the columns that have an entry in the first `count` steps, in a row that `counts` there.
fn mark_columns(
    mut series: Series,
    count: usize,
    counts: impl Fn(usize, usize) -> bool,
    marks: &mut [bool],
) -> Result<()> {
    for step in series.distinct(count) {
        if series.is_zero() || marks.iter().all(|&mark| mark) {
            break;
        }
        series.fetch(step)?;
        for row in (0..series.shape().0).filter(|&row| counts(step, row)) {
            marks.iter_mut().zip(series.row(step, row)).for_each(|(mark, &x)| *mark |= x != 0.0);
        }
    }
    Ok(())
}

/// Marks also the elements to which a marked one `leads`, and so on.
fn spread(marks: &mut [bool], leads: impl Fn(usize) -> Result<Vec<usize>>) -> Result<()> {
    let mut pending: Vec<usize> = (0..marks.len()).filter(|&i| marks[i]).collect();
    while let Some(i) = pending.pop() {
        pending.extend(leads(i)?.into_iter().filter(|&j| !std::mem::replace(&mut marks[j], true)));
    }
    Ok(())
}
