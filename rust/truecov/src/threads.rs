//! The threads of one call. A pool that outlived its call would hang a forked child.

use std::num::NonZero;

use rayon_core::{ThreadPool, ThreadPoolBuilder};

use crate::{Error, Result};

/// With one thread there is no pool, and work runs where it is asked for.
pub(crate) struct Threads(Option<ThreadPool>);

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
        let pool = ThreadPoolBuilder::new().num_threads(threads).build();
        let pool = pool.map_err(|error| Error::Threads { threads, reason: error.to_string() })?;
        let this = Self(Some(pool));
        let (pool, mut result) = (this.0.as_ref().expect("just made"), None);
        pool.install(&mut task(|| work(&this), &mut result) as Task);
        result.expect("the task has run")
    }

    /// Does both. If both fail, the error is the first one's.
    pub fn both<A: Send, B: Send>(
        &self,
        first: impl FnOnce() -> Result<A> + Send,
        second: impl FnOnce() -> Result<B> + Send,
    ) -> Result<(A, B)> {
        let Some(pool) = &self.0 else { return Ok((first()?, second()?)) };
        let (mut a, mut b) = (None, None);
        pool.join(&mut task(first, &mut a) as Task, &mut task(second, &mut b) as Task);
        let (a, b) = a.zip(b).expect("both tasks have run");
        Ok((a?, b?))
    }

    /// What the work gives for each item. If some fail, the error is the first one's.
    pub fn map<T: Sync, U: Send>(
        &self,
        items: &[T],
        work: impl Fn(&T) -> Result<U> + Send + Sync,
    ) -> Result<Vec<U>> {
        let mut slots: Vec<_> = items.iter().map(|item| (item, None)).collect();
        self.each(&mut slots, &|(item, result)| work(item).map(|found| *result = Some(found)))?;
        Ok(slots.into_iter().filter_map(|(_, result)| result).collect())
    }

    /// Works on each item. If some fail, the error is the first one's.
    pub fn each<T: Send>(
        &self,
        items: &mut [T],
        work: &(dyn Fn(&mut T) -> Result<()> + Sync),
    ) -> Result<()> {
        if self.0.is_none() || items.len() <= 1 {
            return items.iter_mut().try_for_each(work);
        }
        let (first, second) = items.split_at_mut(items.len() / 2);
        self.both(|| self.each(first, work), || self.each(second, work)).map(drop)
    }
}

/// The pool takes all work as this one type, so that its scheduler is compiled only once.
type Task<'a> = &'a mut (dyn FnMut() + Send);

fn task<T: Send>(work: impl FnOnce() -> T + Send, result: &mut Option<T>) -> impl FnMut() + Send {
    let mut work = Some(work);
    move || *result = work.take().map(|work| work())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_and_the_first_error_keep_their_order_on_any_number_of_threads() {
        let items: Vec<usize> = (0..37).collect();
        let failure = |step| Error::Exhausted { argument: "F", step };
        let fails_late = |&item: &usize| if item % 10 == 9 { Err(failure(item)) } else { Ok(item) };
        for count in 1..=3 {
            let map = |items| Threads::run(count, |threads| threads.map(items, fails_late));
            assert_eq!(map(&items[..0]), Ok(Vec::new()));
            assert_eq!(map(&items[..9]), Ok(items[..9].to_vec()));
            assert_eq!(map(&items), Err(failure(9)));
        }
    }
}
