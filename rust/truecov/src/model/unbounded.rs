//! What has no prior beyond the diagonal of `P0`: states that start anew, and copies of states.

use super::Model;
use crate::{Error, Result};

/// A noise of infinite variance. Wherever its entry of `G` is not zero, the next value of its state
/// has no prior. `Q` has a zero for it, so a simulation draws nothing.
#[derive(Clone, Copy)]
pub(crate) struct Restart {
    pub noise: usize,
    pub state: usize,
}

/// A state that starts as another does. `P0` says so too, unless the original has no prior. It then
/// has zeros for the copy, as it has for every copy when it is given.
#[derive(Clone, Copy)]
pub(crate) struct InitialCopy {
    pub state: usize,
    pub original: usize,
}

impl Model {
    /// With these noises as restarts, and these pairs of a copy and its original.
    pub(super) fn with_unbounded(
        self,
        noises: &[usize],
        copies: &[(usize, usize)],
    ) -> Result<Self> {
        let states = Vec::from_iter(copies.iter().flat_map(|&pair| <[usize; 2]>::from(pair)));
        self.check_positions("restarts and copies", &states, noises)?;
        let mut driven = vec![Vec::new(); noises.len()];
        if !noises.is_empty() {
            let columns = self.g.select_columns(noises);
            columns.each_nonzero(self.steps - 1, |state, j| driven[j].push(state));
        }
        let mut restarts = Vec::new();
        for (&noise, mut states) in noises.iter().zip(driven) {
            states.dedup();
            if states.len() > 1 {
                let name = &self.noises[noise];
                let requirement = format!("zero in all rows but one for the infinite '{name}'");
                return Err(Error::Invalid { argument: "G", requirement });
            }
            restarts.extend(states.first().map(|&state| Restart { noise, state }));
        }
        let (mut p0, mut like) = (self.p0.clone(), Vec::from_iter(0..self.sizes().0));
        if !copies.is_empty() {
            copies.iter().filter(|own| self.has_prior(own.1)).for_each(|own| like[own.0] = own.1);
            p0 = p0.select(&like, &like);
        }
        let copies = copies.iter().map(|&(state, original)| InitialCopy { state, original });
        Ok(Self { p0, restarts: restarts.into(), copies: copies.collect(), ..self })
    }

    /// The states that have no prior after a step that the model has fetched.
    #[inline]
    pub(crate) fn restarting(&self, step: usize) -> impl Iterator<Item = usize> {
        let is_due = move |own: &&Restart| {
            !self.is_last(step) && self.g.row(step, own.state)[own.noise] != 0.0
        };
        self.restarts.iter().filter(is_due).map(|own| own.state)
    }

    /// Whether a state has no prior after this step. The step need not have been fetched.
    pub(super) fn restart_schedule(&self) -> Result<impl Fn(usize, usize) -> bool + use<>> {
        let mut due = std::collections::HashSet::new();
        for &Restart { noise, state } in self.restarts.iter() {
            let mut entries = self.g.select(&[state], &[noise]);
            for step in 0..self.steps - 1 {
                entries.fetch(step)?;
                due.extend((entries.entries(step)[0] != 0.0).then_some((step, state)));
            }
        }
        Ok(move |step, state| due.contains(&(step, state)))
    }

    pub(crate) fn copies_of(&self, original: usize) -> impl Iterator<Item = usize> {
        self.copies.iter().filter(move |own| own.original == original).map(|own| own.state)
    }

    /// The state whose initial value this one has.
    pub(crate) fn original_of(&self, state: usize) -> usize {
        self.copies.iter().find(|own| own.state == state).map_or(state, |own| own.original)
    }

    /// Whether some state lacks a prior at some step.
    pub(crate) fn lacks_prior(&self) -> bool {
        !self.restarts.is_empty() || self.prior_variances().contains(&f64::INFINITY)
    }
}
