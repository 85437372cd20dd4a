//! Watching and stopping a long call from another thread.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use crate::{Error, Result};

/// A handle on a running call. Clones share it.
#[derive(Clone, Debug, Default)]
pub struct Monitor(Arc<Shared>);

#[derive(Debug, Default)]
struct Shared {
    cancelled: AtomicBool,
    done: AtomicU64,
    expected: AtomicU64,
}

impl Monitor {
    /// Makes every call that holds this monitor return [`Error::Cancelled`] after its present step.
    pub fn cancel(&self) {
        self.0.cancelled.store(true, Relaxed);
    }

    /// The share of the latest call that is done, from 0 to 1.
    pub fn progress(&self) -> f64 {
        (self.0.done.load(Relaxed) as f64 / self.0.expected.load(Relaxed).max(1) as f64).min(1.0)
    }

    /// [`Error::Cancelled`] if it has been cancelled, for a loop of the caller's own.
    #[doc(hidden)]
    pub fn check(&self) -> Result<()> {
        if self.0.cancelled.load(Relaxed) { Err(Error::Cancelled) } else { Ok(()) }
    }

    pub(crate) fn expect(&self, units: u64) {
        self.0.done.store(0, Relaxed);
        self.0.expected.store(units, Relaxed);
    }

    pub(crate) fn advance(&self, units: usize) {
        self.0.done.fetch_add(units as u64, Relaxed);
    }
}
