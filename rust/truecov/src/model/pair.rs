//! An assumed model and a truth, and where they differ.

use super::Model;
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
    /// The share of its terms below which an entry of a difference is rounding error.
    rounding: f64,
    reaching: Vec<usize>,
}

impl Pair {
    /// Matches states by name, or by position if neither model names them.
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
        super::check_matrix("state_map".into(), map.into(), (n, true_n))?;
        let nonzeros = |i| (0..true_n).map(|j| (j, map[(i, j)])).filter(|e| e.1 != 0.0).collect();
        // Picking states out rounds nothing, so then even the smallest difference is meant.
        let picks = map.iter().all(|&entry| entry == 0.0 || entry == 1.0)
            && map.row_iter().all(|row| row.sum() <= 1.0)
            && map.column_iter().all(|column| column.sum() <= 1.0);
        let mut pair = Self {
            assumed: assumed.clone(),
            truth: truth.clone(),
            map: (0..n).map(nonzeros).collect(),
            rounding: if picks { 0.0 } else { 4.0 * (n + true_n) as f64 * f64::EPSILON },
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

    /// One element of `M x_truth`.
    pub(crate) fn mapped(&self, state: usize, truth: impl Fn(usize) -> f64) -> f64 {
        self.map[state].iter().map(|&(j, factor)| factor * truth(j)).sum()
    }

    /// The true states that reach either difference, directly or through the true `F`.
    pub(crate) fn reaching(&self) -> &[usize] {
        &self.reaching
    }

    /// Scratch for one row of a difference.
    pub(crate) fn difference(&self) -> Difference<'_> {
        let zeros = vec![0.0; self.truth.sizes().0];
        Difference { pair: self, entries: zeros.clone(), terms: zeros }
    }

    fn find_reaching(&self) -> Vec<usize> {
        let (assumed, truth) = (&self.assumed, &self.truth);
        let ((n, m, _), true_n, steps) = (assumed.sizes(), truth.sizes().0, assumed.steps);
        let (mut reaches, mut difference) = (vec![false; true_n], self.difference());
        let mut mark = |row: &[f64]| reaches.iter_mut().zip(row).for_each(|(r, e)| *r |= *e != 0.0);
        let varying_f = if assumed.f.varies() { &assumed.f } else { &truth.f };
        for step in varying_f.distinct(steps - 1) {
            (0..n).for_each(|state| mark(difference.dynamics(step, state)));
        }
        let varying_h = if assumed.h.varies() { &assumed.h } else { &truth.h };
        for sensor in 0..m {
            let reports = (0..steps).filter(|&step| assumed.is_available(step, sensor));
            for step in reports.take(varying_h.distinct(steps).len()) {
                mark(difference.measurement(step, sensor));
            }
        }
        let coupling = truth.f.envelope(steps - 1);
        let mut pending: Vec<usize> = (0..true_n).filter(|&j| reaches[j]).collect();
        while let Some(i) = pending.pop() {
            for j in (0..true_n).filter(|&j| coupling[(i, j)] != 0.0) {
                if !std::mem::replace(&mut reaches[j], true) {
                    pending.push(j);
                }
            }
        }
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

/// Rows of `M F_truth - F M` and of `H_truth - H M`.
pub(crate) struct Difference<'a> {
    pair: &'a Pair,
    entries: Vec<f64>,
    terms: Vec<f64>,
}

impl Difference<'_> {
    pub fn dynamics(&mut self, step: usize, state: usize) -> &[f64] {
        let Pair { assumed, truth, map, .. } = self.pair;
        let true_rows = map[state].iter().map(|&(j, factor)| (truth.f.row(step, j), factor));
        self.subtract(true_rows, assumed.f.row(step, state))
    }

    pub fn measurement(&mut self, step: usize, sensor: usize) -> &[f64] {
        let Pair { assumed, truth, .. } = self.pair;
        self.subtract([(truth.h.row(step, sensor), 1.0)], assumed.h.row(step, sensor))
    }

    fn subtract<'r>(
        &mut self,
        true_rows: impl IntoIterator<Item = (&'r [f64], f64)>,
        assumed_row: &[f64],
    ) -> &[f64] {
        let (entries, terms) = (&mut self.entries, &mut self.terms);
        entries.fill(0.0);
        terms.fill(0.0);
        for (row, factor) in true_rows {
            for ((entry, terms), value) in entries.iter_mut().zip(terms.iter_mut()).zip(row) {
                *entry += factor * value;
                *terms += (factor * value).abs();
            }
        }
        for (value, map_row) in assumed_row.iter().zip(&self.pair.map) {
            for &(j, factor) in map_row {
                entries[j] -= value * factor;
                terms[j] += (value * factor).abs();
            }
        }
        for (entry, terms) in entries.iter_mut().zip(&*terms) {
            if entry.abs() < self.pair.rounding * terms {
                *entry = 0.0;
            }
        }
        entries
    }
}
