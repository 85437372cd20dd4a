//! Watching and stopping a long call from another thread.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use crate::{Error, Result};

/// A handle on a running call. Clones share it.
#[derive(Clone, Debug, Default)]
pub struct Monitor {
    shared: Arc<Shared>,
    /// How many runs of the call come before the one that this handle is for, and after it.
    others: (u64, u64),
    is_unwatched: bool,
}

#[derive(Debug, Default)]
struct Shared {
    cancelled: AtomicBool,
    done: AtomicU64,
    expected: AtomicU64,
}

impl Monitor {
    /// Makes every call that holds this monitor return [`Error::Cancelled`] after its present step.
    pub fn cancel(&self) {
        self.shared.cancelled.store(true, Relaxed);
    }

    /// The share of the latest call that is done, from 0 to 1.
    pub fn progress(&self) -> f64 {
        (self.shared.done.load(Relaxed) as f64 / self.shared.expected.load(Relaxed).max(1) as f64)
            .min(1.0)
    }

    /// [`Error::Cancelled`] if it has been cancelled, for a loop of the caller's own.
    #[doc(hidden)]
    pub fn check(&self) -> Result<()> {
        if self.shared.cancelled.load(Relaxed) { Err(Error::Cancelled) } else { Ok(()) }
    }

    /// For one of the runs of a call, each of which has an equal share of its progress.
    pub(crate) fn for_run(&self, index: usize, runs: usize) -> Self {
        Self { others: (index as u64, (runs - 1 - index) as u64), ..self.clone() }
    }

    /// For work that can be cancelled, but does not count as progress.
    pub(crate) fn unwatched(&self) -> Self {
        Self { is_unwatched: true, ..self.clone() }
    }

    pub(crate) fn expect(&self, units: u64) {
        if self.is_unwatched {
            return;
        }
        let (before, after) = self.others;
        self.shared.done.store(units.saturating_mul(before), Relaxed);
        self.shared.expected.store(units.saturating_mul(before + 1 + after), Relaxed);
    }

    pub(crate) fn advance(&self, units: usize) {
        if !self.is_unwatched {
            self.shared.done.fetch_add(units as u64, Relaxed);
        }
    }
}
