//! Monte Carlo: simulate the truth, run the estimator on each trial, and take sample moments.
//!
//! Trials run side by side in *tiles*, each with its own random stream. Tiles are summed into
//! *blocks*, blocks into *parts*, and parts into the total, always in order and between bounds that
//! depend on the problem alone. So threads and machines decide only how soon the result comes, and
//! not one bit of it.

#[cfg(feature = "bench")]
pub(crate) mod bench;
mod division;
mod gram;
mod history;
mod layout;
mod moments;
mod normal;
mod operators;
mod packer;
mod pilot;
mod program;
mod samples;
mod sweep;
mod tile;

pub use history::{History, simulate};
pub use samples::{LostDigits, MonteCarlo, SampleStage};

use crate::estimator::Kept;
use crate::linalg::InstructionSet;
use crate::report::Subject;
use crate::{Error, Options, Pair, Result};
use division::Division;
use moments::Slots;

/// Which histories to simulate.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Trials {
    /// How many.
    pub count: u64,
    /// One seed gives one result, on any number of threads.
    pub seed: u64,
    /// The default is the widest. The others agree with it to rounding.
    pub instruction_set: InstructionSet,
}

impl Trials {
    /// This many trials, from this seed.
    pub fn new(count: u64, seed: u64) -> Self {
        Self { count, seed, instruction_set: InstructionSet::default() }
    }
}

/// Simulates `pair.truth()`, and runs the estimator for `pair.assumed()` on every trial.
pub fn monte_carlo(pair: &Pair, trials: Trials, options: &Options) -> Result<MonteCarlo> {
    Simulation::new(pair, trials, options)?.run()
}

/// A Monte Carlo in parts, to spread over several machines.
///
/// Add the results of [`sum_part`](Self::sum_part) entry by entry, in the order of the parts, and
/// give the total to [`finish`](Self::finish). That is [`monte_carlo`], bit for bit.
pub struct Simulation<'a> {
    pair: &'a Pair,
    trials: Trials,
    options: &'a Options,
    kept: Kept,
    subjects: Vec<Subject<'a>>,
    slots: Slots,
    division: Division,
}

impl<'a> Simulation<'a> {
    /// Checks the request, and computes nothing yet.
    pub fn new(pair: &'a Pair, trials: Trials, options: &'a Options) -> Result<Self> {
        if trials.count == 0 {
            return Err(Error::Zero { argument: "trials" });
        }
        let subjects = Subject::all(pair.assumed(), options.outputs.as_ref(), options.smooth)?;
        let (kept, slots) =
            (Kept { every: options.every.get() }, Slots::new(&subjects, options.keep));
        let division = Division::new(pair, trials.count);
        let simulation = Self { pair, trials, options, kept, subjects, slots, division };
        sweep::schedule(&simulation, 1)?;
        Ok(simulation)
    }

    /// Runs all of it here.
    pub fn run(&self) -> Result<MonteCarlo> {
        let (pilot, sums) = sweep::run(self, 0..self.division.blocks)?;
        samples::gather(self, &pilot, &sums)
    }

    /// How many parts there are.
    pub fn parts(&self) -> u64 {
        self.division.blocks.div_ceil(self.division.blocks_per_part)
    }

    /// The sums over one part's trials. They are taken about the exact mean, so adding is stable.
    pub fn sum_part(&self, part: u64) -> Result<Vec<f64>> {
        Ok(sweep::run(self, self.division.blocks_of(part))?.1)
    }

    /// The result, from the sums of all parts.
    pub fn finish(&self, sums: &[f64]) -> Result<MonteCarlo> {
        let (pilot, zeros) = sweep::run(self, 0..0)?;
        if sums.len() != zeros.len() {
            let (expected, found) = (zeros.len(), sums.len());
            return Err(Error::Length { argument: "the sums", expected, found });
        }
        samples::gather(self, &pilot, sums)
    }

    fn kept_steps(&self) -> usize {
        self.kept.below(self.pair.assumed().steps())
    }
}
