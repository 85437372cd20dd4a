//! A filter for each trial.
#![allow(dead_code)]

mod lanes;
mod tape;

#[doc(hidden)]
pub use tape::Tape;
