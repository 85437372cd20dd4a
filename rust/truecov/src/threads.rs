//! The threads of one call. A pool that outlived its call would hang a forked child.

use std::num::NonZero;

use rayon::prelude::*;

use crate::{Error, Result};

/// With one thread there is no pool, and work runs where it is asked for.
pub(crate) struct Threads(Option<rayon::ThreadPool>);

impl Threads {
    /// How many to start: as many as are `useful`, within the `limit` or else the cores.
    pub fn count(limit: Option<NonZero<usize>>, useful: usize) -> usize {
        let limit = || limit.or_else(|| std::thread::available_parallelism().ok());
        if useful <= 1 { 1 } else { useful.min(limit().map_or(1, NonZero::get)) }
    }

    /// Does the work on `threads` threads.
    pub fn run<T: Send>(threads: usize, work: impl FnOnce(&Self) -> Result<T> + Send) -> Result<T> {
        if threads <= 1 {
            return work(&Self(None));
        }
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
        let pool = pool.map_err(|error| Error::Threads { threads, reason: error.to_string() })?;
        let this = Self(Some(pool));
        this.0.as_ref().expect("just made").install(|| work(&this))
    }

    /// Does both. If both fail, the error is the first one's.
    pub fn both<A: Send, B: Send>(
        &self,
        first: impl FnOnce() -> Result<A> + Send,
        second: impl FnOnce() -> Result<B> + Send,
    ) -> Result<(A, B)> {
        let Some(pool) = &self.0 else { return Ok((first()?, second()?)) };
        let (first, second) = pool.join(first, second);
        Ok((first?, second?))
    }

    /// What the work gives for each item. If some fail, the error is the first one's.
    pub fn map<T: Sync, U: Send>(
        &self,
        items: &[T],
        work: impl Fn(&T) -> Result<U> + Send + Sync,
    ) -> Result<Vec<U>> {
        let Some(pool) = &self.0 else { return items.iter().map(work).collect() };
        let results: Vec<_> = pool.install(|| items.par_iter().with_max_len(1).map(work).collect());
        results.into_iter().collect()
    }

    /// Works on each item. If some fail, the error is the first one's.
    pub fn each<T: Send>(
        &self,
        items: &mut [T],
        work: impl Fn(&mut T) -> Result<()> + Send + Sync,
    ) -> Result<()> {
        match self.0.as_ref().filter(|_| items.len() > 1) {
            Some(pool) => pool.install(|| {
                let results = items.par_iter_mut().with_max_len(1).map(work);
                results.reduce(|| Ok(()), Result::and)
            }),
            None => items.iter_mut().try_for_each(work),
        }
    }
}
