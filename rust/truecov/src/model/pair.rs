//! An assumed model and a truth, and where they differ.

use super::{Model, Part};
use crate::linalg::Matrix;
use crate::{Error, Result};

/// What an estimator assumes, what is true, and the map `x = M x_truth` between their states.
///
/// Sensors match by position, and the assumed model's tracking schedule applies.
#[derive(Clone, Debug)]
pub struct Pair {
    assumed: Model,
    truth: Model,
    /// The nonzero entries of each row of `M`, as true state and factor.
    map: Vec<Vec<(usize, f64)>>,
    /// The same for each column, as assumed state and factor.
    readers: Vec<Vec<(usize, f64)>>,
    /// The true state that each assumed one is, if `M` only picks them out.
    picked: Option<Vec<usize>>,
    /// The share of its terms below which an entry of a difference is rounding error.
    rounding: f64,
    reaching: Vec<usize>,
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
        for (ours, sensor) in assumed.sensors.iter().enumerate() {
            let theirs = truth.sensors.iter().position(|name| name == sensor).unwrap_or(ours);
            if theirs != ours {
                let requirement = format!(
                    "in the assumed model's order, but '{sensor}' is sensor {theirs} and not {ours}"
                );
                return Err(Error::Invalid { argument: "the truth's sensors", requirement });
            }
        }
        super::check_matrix("state_map".into(), map.into(), (n, true_n))?;
        let nonzeros = |i| (0..true_n).map(|j| (j, map[(i, j)])).filter(|e| e.1 != 0.0).collect();
        // Picking states out rounds nothing, so then even the smallest difference is meant.
        let picks = map.iter().all(|&entry| entry == 0.0 || entry == 1.0)
            && map.row_iter().all(|row| row.sum() <= 1.0);
        let is_picked_twice = map.column_iter().any(|column| column.sum() > 1.0);
        let reader = |j| (0..n).map(|i| (i, map[(i, j)])).filter(|e| e.1 != 0.0).collect();
        let picked = (0..n).map(|i| map.row(i).iter().position(|&entry| picks && entry == 1.0));
        let mut pair = Self {
            readers: (0..true_n).map(reader).collect(),
            picked: picked.collect(),
            assumed: assumed.clone(),
            truth: truth.clone(),
            map: (0..n).map(nonzeros).collect(),
            rounding: if picks && !is_picked_twice {
                0.0
            } else {
                4.0 * (n + true_n) as f64 * f64::EPSILON
            },
            reaching: Vec::new(),
        };
        pair.reaching = pair.find_reaching();
        pair.check_spread()?;
        Ok(pair)
    }

    /// The model that the estimator uses.
    pub fn assumed(&self) -> &Model {
        &self.assumed
    }

    /// The model that the world follows.
    pub fn truth(&self) -> &Model {
        &self.truth
    }

    /// The same for [`Model::with_copies`] of the assumed model.
    pub(crate) fn with_copies(&self, copied: &[usize]) -> Result<Self> {
        if copied.is_empty() {
            return Ok(self.clone());
        }
        let rows: Vec<usize> = (0..self.map.len()).chain(copied.iter().copied()).collect();
        let entry = |i: usize, j| self.mapped(rows[i], |k| f64::from(k == j));
        let map = Matrix::from_fn(rows.len(), self.readers.len(), entry);
        Self::with_state_map(&self.assumed.with_copies(copied)?, &self.truth, &map)
    }

    /// For each part, the pair whose truth has no other randomness. Its mean has no meaning, since
    /// only the states that the part can move count as reaching.
    pub(crate) fn with_parts_alone(&self, parts: &[Part]) -> Result<Vec<Self>> {
        let between = self.truth.steps - 1;
        let driven_by = self.truth.f.envelope(between).transpose();
        let alone = |part: &Part| {
            let truth = self.truth.with_part_alone(part)?;
            let g = truth.g.envelope(between);
            let is_moved =
                |i| part.states.contains(&i) || g.row(i).iter().any(|&entry| entry != 0.0);
            let is_moved = closure((0..g.nrows()).map(is_moved).collect(), &driven_by);
            let reaching = self.reaching.iter().copied().filter(|&state| is_moved[state]).collect();
            Ok(Self { truth, reaching, ..self.clone() })
        };
        parts.iter().map(alone).collect()
    }

    /// One element of `M x_truth`.
    pub(crate) fn mapped(&self, state: usize, truth: impl Fn(usize) -> f64) -> f64 {
        self.map[state].iter().map(|&(j, factor)| factor * truth(j)).sum()
    }

    /// The nonzero entries of `M`.
    pub(crate) fn map_entries(&self) -> usize {
        self.map.iter().map(Vec::len).sum()
    }

    /// The true states that reach either difference, directly or through the true `F`.
    pub(crate) fn reaching(&self) -> &[usize] {
        &self.reaching
    }

    /// One column of `M F_truth - F M`.
    #[inline]
    pub(crate) fn dynamics_difference(&self, step: usize, column: usize, entries: &mut [f64]) {
        let (true_f, true_n) = (self.truth.f.entries(step), self.readers.len());
        let f = self.assumed.f.entries(step);
        if let Some(picked) = &self.picked {
            let true_column = picked.iter().map(|&row| true_f[row * true_n + column]);
            return self.subtract(
                true_column.map(|entry| (entry, entry.abs())),
                f,
                column,
                entries,
            );
        }
        let true_column = self.map.iter().map(|terms| {
            sum_and_magnitude(
                terms.iter().map(|&(row, factor)| factor * true_f[row * true_n + column]),
            )
        });
        self.subtract(true_column, f, column, entries);
    }

    /// One column of `H_truth - H M`.
    #[inline]
    pub(crate) fn measurement_difference(&self, step: usize, column: usize, entries: &mut [f64]) {
        let rows = self.truth.h.entries(step).chunks_exact(self.readers.len());
        let true_column = rows.map(|row| (row[column], row[column].abs()));
        self.subtract(true_column, self.assumed.h.entries(step), column, entries);
    }

    /// Takes a column of `assumed * M` from true entries, each with the magnitude of its terms.
    #[inline]
    fn subtract(
        &self,
        true_column: impl Iterator<Item = (f64, f64)>,
        assumed: &[f64],
        column: usize,
        entries: &mut [f64],
    ) {
        let rows = entries.iter_mut().zip(true_column).zip(assumed.chunks_exact(self.map.len()));
        match self.readers[column][..] {
            [] if self.rounding == 0.0 => rows.for_each(|((entry, (value, _)), _)| *entry = value),
            [(state, _)] if self.rounding == 0.0 => {
                rows.for_each(|((entry, (value, _)), row)| *entry = value - row[state]);
            }
            ref readers => rows.for_each(|((entry, (value, magnitude)), row)| {
                let (sum, of_sum) =
                    sum_and_magnitude(readers.iter().map(|&(i, factor)| row[i] * factor));
                let is_rounding = (value - sum).abs() < self.rounding * (magnitude + of_sum);
                *entry = if is_rounding { 0.0 } else { value - sum };
            }),
        }
    }

    /// A quick answer for the usual truth, which repeats the assumed `F` in its first rows and
    /// columns, and whose other states have been found to reach.
    fn repeats_assumed_dynamics(&self, step: usize, reaches: &[bool]) -> bool {
        let (n, f, true_f) = (self.map.len(), &self.assumed.f, &self.truth.f);
        self.picked.as_ref().is_some_and(|picked| picked.iter().copied().eq(0..n))
            && reaches[n..].iter().all(|&reaches| reaches)
            && (f.entries(step).chunks(n).zip(true_f.entries(step).chunks(reaches.len())))
                .all(|(a, b)| a.iter().zip(b).fold(true, |same, (a, b)| same & (a == b)))
    }

    fn find_reaching(&self) -> Vec<usize> {
        let (assumed, truth) = (&self.assumed, &self.truth);
        let ((n, m, _), true_n, steps) = (assumed.sizes(), truth.sizes().0, assumed.steps);
        let (mut reaches, mut entries) = (vec![false; true_n], vec![0.0; n.max(m)]);
        let varying_f = if assumed.f.varies() { &assumed.f } else { &truth.f };
        for step in varying_f.distinct(steps - 1) {
            if self.repeats_assumed_dynamics(step, &reaches) {
                continue;
            }
            for (column, reaches) in reaches.iter_mut().enumerate().filter(|(_, r)| !**r) {
                self.dynamics_difference(step, column, &mut entries[..n]);
                *reaches = entries[..n].iter().fold(false, |any, &entry| any | (entry != 0.0));
            }
        }
        let varies = assumed.h.varies() || truth.h.varies();
        let ever_reports: Vec<bool> = (0..m)
            .map(|sensor| (0..steps).any(|step| assumed.is_available(step, sensor)))
            .collect();
        for step in 0..if varies { steps } else { 1 } {
            let reports = |i| if varies { assumed.is_available(step, i) } else { ever_reports[i] };
            for (column, reaches) in reaches.iter_mut().enumerate().filter(|(_, r)| !**r) {
                self.measurement_difference(step, column, &mut entries[..m]);
                *reaches = (0..m).any(|sensor| entries[sensor] != 0.0 && reports(sensor));
            }
        }
        let reaches = closure(reaches, &truth.f.envelope(steps - 1));
        (0..true_n).filter(|&j| reaches[j]).collect()
    }

    /// A true state may lack a prior only where the estimator ignores its initial value.
    fn check_spread(&self) -> Result<()> {
        let with_prior = (0..self.map.len()).filter(|&i| self.assumed.has_prior(i));
        let trusted = with_prior.flat_map(|i| self.map[i].iter().map(|entry| entry.0));
        match trusted.chain(self.reaching.iter().copied()).find(|&j| !self.truth.has_prior(j)) {
            Some(j) => Err(Error::InfiniteSpread { state: self.truth.states[j].clone() }),
            None => Ok(()),
        }
    }
}

/// Marks also each `j` to which a nonzero `links[(i, j)]` leads from a marked `i`, and so on.
fn closure(mut marks: Vec<bool>, links: &Matrix) -> Vec<bool> {
    let mut pending: Vec<usize> = (0..marks.len()).filter(|&i| marks[i]).collect();
    while let Some(i) = pending.pop() {
        for j in (0..marks.len()).filter(|&j| links[(i, j)] != 0.0) {
            if !std::mem::replace(&mut marks[j], true) {
                pending.push(j);
            }
        }
    }
    marks
}

fn sum_and_magnitude(terms: impl Iterator<Item = f64>) -> (f64, f64) {
    terms.fold((0.0, 0.0), |(sum, magnitude), term| (sum + term, magnitude + term.abs()))
}
