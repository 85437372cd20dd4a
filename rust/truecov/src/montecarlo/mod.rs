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
mod world;

pub use history::{History, simulate};
pub use samples::{LostDigits, MonteCarlo, SampleStage};

use crate::linalg::InstructionSet;
use crate::plan::Kept;
use crate::stages::{Guard, Quantities, Request, Shortcuts};
use crate::{Error, Options, Pair, Result};
use division::Division;
use moments::Slots;
use world::World;

/// Which histories to simulate.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Trials {
    /// How many.
    pub count: u64,
    /// One seed gives one result, on any number of threads.
    pub seed: u64,
    /// The default is the widest. The others agree with it to rounding.
    #[doc(hidden)]
    pub instruction_set: InstructionSet,
}

impl Trials {
    /// This many trials, from this seed.
    pub fn new(count: u64, seed: u64) -> Self {
        Self { count, seed, instruction_set: InstructionSet::default() }
    }
}

/// Simulates `pair.truth()`, and runs the estimator for `pair.assumed()` on every trial.
///
/// ```
/// use truecov::{Model, Options, Pair, Trials};
///
/// let sensor = Model::builder(1).f(1.0).h(1.0).p0(1.0);
/// let pair = Pair::new(&sensor.clone().r(1.0).build()?, &sensor.r(3.0).build()?)?;
/// let runs = truecov::monte_carlo(&pair, Trials::new(100_000, 1), &Options::default())?;
/// assert!((runs.filtered.rms(0, 0) - 1.0).abs() < 0.01);
/// # Ok::<(), truecov::Error>(())
/// ```
pub fn monte_carlo(pair: &Pair, trials: Trials, options: &Options) -> Result<MonteCarlo> {
    Simulation::new(pair, trials, options)?.run()
}

/// A Monte Carlo in parts, to spread over several machines.
///
/// Add the results of [`sum_part`](Self::sum_part) entry by entry, in the order of the parts, and
/// give the total to [`finish`](Self::finish). That is [`monte_carlo`], bit for bit.
pub struct Simulation {
    request: Request,
    world: World,
    trials: Trials,
}

impl std::fmt::Debug for Simulation {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Simulation").field("trials", &self.trials).finish_non_exhaustive()
    }
}

impl Simulation {
    /// Checks the request, and simulates nothing yet.
    pub fn new(pair: &Pair, trials: Trials, options: &Options) -> Result<Self> {
        if trials.count == 0 {
            return Err(Error::Zero { argument: "trials" });
        }
        let request =
            Request::new(std::slice::from_ref(pair), options, Shortcuts::for_trials(trials.count))?;
        let simulation = Self { world: World::new(&request)?, request, trials };
        sweep::schedule(&Run::new(&simulation), 1)?;
        Ok(simulation)
    }

    /// Runs all of it here.
    pub fn run(&self) -> Result<MonteCarlo> {
        let run = Run::new(self);
        let (pilot, sums) = sweep::run(&run, 0..run.division.blocks)?;
        samples::gather(&run, &pilot, &sums)
    }

    /// How many parts there are.
    pub fn parts(&self) -> u64 {
        let division = Division::new(&self.world, self.trials.count);
        division.blocks.div_ceil(division.blocks_per_part)
    }

    /// The sums over one part's trials. They are taken about the exact mean, so adding is stable.
    pub fn sum_part(&self, part: u64) -> Result<Vec<f64>> {
        let run = Run::new(self);
        Ok(sweep::run(&run, run.division.blocks_of(part))?.1)
    }

    /// The result, from the sums of all parts.
    pub fn finish(&self, sums: &[f64]) -> Result<MonteCarlo> {
        let run = Run::new(self);
        let (pilot, zeros) = sweep::run(&run, 0..0)?;
        if sums.len() != zeros.len() {
            let (expected, found) = (zeros.len(), sums.len());
            return Err(Error::Length { argument: "the sums", expected, found });
        }
        samples::gather(&run, &pilot, sums)
    }
}

/// A simulation, with the shape of its work and of its sums.
struct Run<'a> {
    world: &'a World,
    guard: &'a Guard,
    trials: Trials,
    options: &'a Options,
    /// The steps at which some stage is kept. All stages have sums there.
    kept: &'a Kept,
    stage_quantities: Vec<Quantities<'a>>,
    slots: Slots,
    division: Division,
}

impl<'a> Run<'a> {
    fn new(simulation: &'a Simulation) -> Self {
        let (Request { options, guard, .. }, world, trials) =
            (&simulation.request, &simulation.world, simulation.trials);
        let stage_quantities = Quantities::all(guard, options.smooth);
        let (kept, slots) = (guard.kept(), Slots::new(&stage_quantities, options.keep));
        let division = Division::new(world, trials.count);
        Self { world, guard, trials, options, kept, stage_quantities, slots, division }
    }

    fn kept_steps(&self) -> usize {
        self.kept.below(self.world.assumed.steps())
    }
}
