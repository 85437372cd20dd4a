//! Monte Carlo: simulate the truth, run the estimator on each trial, and take sample moments.
//!
//! Trials run side by side in *tiles*, each with its own random stream. Tiles are summed into
//! *blocks*, blocks into *parts*, and parts into the total, always in order and between bounds that
//! depend on the problem alone. So threads and machines decide only how soon the result comes, and
//! not one bit of it.

#[cfg(feature = "bench")]
pub(crate) mod bench;
mod control;
mod division;
mod gram;
mod history;
mod layout;
mod moments;
mod nees;
mod normal;
mod operators;
mod packer;
mod paths;
mod pilot;
mod program;
mod reporter;
mod samples;
mod sweep;
mod tile;
mod world;

pub use history::{History, simulate};
pub use samples::{LostDigits, MonteCarlo, SampleStage};

pub(crate) use {division::Division, normal::Normals, samples::THREE_DIGITS, tile::Row};

use crate::linalg::InstructionSet;
use crate::plan::Kept;
use crate::stages::{Guard, Posed, Quantities, Request, Shortcuts};
use crate::{Error, Options, Pair, Result, Stage};
use moments::Slots;
use world::World;

/// Which histories to simulate.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Trials {
    /// How many: at most 1e12, and at most 1e15 when multiplied by the steps.
    pub count: u64,
    /// One seed gives one result, on any number of threads.
    pub seed: u64,
    /// How many of the first trials each stage keeps whole. None by default.
    pub samples: usize,
    /// The default is the widest. The others agree with it to rounding.
    #[doc(hidden)]
    pub instruction_set: InstructionSet,
}

impl Trials {
    /// This many trials, from this seed.
    pub fn new(count: u64, seed: u64) -> Self {
        Self { count, seed, samples: 0, instruction_set: InstructionSet::default() }
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.count == 0 {
            return Err(Error::Zero { argument: "trials" });
        }
        if self.samples as u64 > self.count {
            let requirement = format!("at most the {} trials, not {}", self.count, self.samples);
            return Err(Error::Invalid { argument: "samples", requirement });
        }
        Ok(())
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
    /// The run for the errors, and then any for the mapped errors.
    runs: Vec<(Request, World)>,
    trials: Trials,
    division: Division,
}

impl std::fmt::Debug for Simulation {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Simulation").field("trials", &self.trials).finish_non_exhaustive()
    }
}

impl Simulation {
    /// Checks the request, and simulates nothing yet.
    pub fn new(pair: &Pair, trials: Trials, options: &Options) -> Result<Self> {
        trials.check()?;
        let mut posed = Posed::new(std::slice::from_ref(pair), options)?;
        pair.assumed().require_feasible_trials(trials.count)?;
        posed.runs = 1 + usize::from(options.target.is_some());
        let shortcuts = match posed.closed_loop() {
            Some(_) => Shortcuts::NONE,
            None => Shortcuts::for_trials(trials.count),
        };
        let request = Request::new(&posed, shortcuts)?;
        let (world, mapped) = (World::new(&posed, &request)?, request.mapped(&posed)?);
        let division = Division::new(trials.count, (tile::LANES, 32), world.operations());
        let mut runs = vec![(request, world)];
        if let Some((request, target)) = mapped {
            let world = runs[0].1.looking_ahead(&posed, &request, target)?;
            runs.push((request, world));
        }
        let simulation = Self { runs, trials, division };
        simulation.each_run().try_for_each(|run| sweep::schedule(&run, 1).map(drop))?;
        Ok(simulation)
    }

    /// Runs all of it here.
    pub fn run(&self) -> Result<MonteCarlo> {
        let gathered = self.each_run().map(|run| {
            samples::gather(&run, sweep::run(&run, 0..self.division.blocks, self.trials.samples)?)
        });
        self.joined(gathered)
    }

    /// How many parts there are.
    pub fn parts(&self) -> u64 {
        self.division.parts()
    }

    /// The sums over one part's trials. They are taken about the exact mean, so adding is stable.
    pub fn sum_part(&self, part: u64) -> Result<Vec<f64>> {
        let mut each =
            self.each_run().map(|run| sweep::run(&run, self.division.blocks_of(part), 0));
        let first = each.next().expect("there is a run for the errors")?.sums;
        each.try_fold(first, |sums, swept| Ok([sums, swept?.sums].concat()))
    }

    /// The result, from the sums of all parts. The trials that are kept whole are run again here.
    pub fn finish(&self, mut sums: &[f64]) -> Result<MonteCarlo> {
        let (expected, found) = (self.each_run().map(|run| run.sums()).sum(), sums.len());
        if expected != found {
            return Err(Error::Length { argument: "the sums", expected, found });
        }
        let samples = self.trials.samples;
        self.joined(self.each_run().map(|run| {
            let mut swept = sweep::run(&run, self.division.blocks_with(samples), samples)?;
            swept.sums.copy_from_slice(sums.split_off(..run.sums()).expect("the length is right"));
            samples::gather(&run, swept)
        }))
    }

    fn each_run(&self) -> impl Iterator<Item = Run<'_>> {
        self.runs.iter().map(|(request, world)| Run::new(self, request, world))
    }

    fn joined(&self, mut runs: impl Iterator<Item = Result<MonteCarlo>>) -> Result<MonteCarlo> {
        let errors = runs.next().expect("there is a run for the errors")?;
        match runs.next().transpose()? {
            Some(mapped) => Ok(errors.with_mapped(mapped, &self.runs[1].0)),
            None => Ok(errors),
        }
    }
}

/// One run of a simulation, with the shape of its work and of its sums.
struct Run<'a> {
    world: &'a World,
    guard: &'a Guard,
    trials: Trials,
    options: &'a Options,
    /// The steps at which some stage is kept. All stages have sums there.
    kept: &'a Kept,
    /// The *tracks*: the plan's stages, and then any dispersion and commands.
    stage_quantities: Vec<Quantities<'a>>,
    slots: Slots,
    division: Division,
}

impl<'a> Run<'a> {
    fn new(simulation: &Simulation, request: &'a Request, world: &'a World) -> Self {
        let (Request { options, guard }, &Simulation { trials, division, .. }) =
            (request, simulation);
        let mut stage_quantities = Quantities::all(guard, options.smooth);
        if let Some(controller) = world.controller.as_ref().filter(|_| world.reports_loop()) {
            stage_quantities.push(Quantities::of(guard, Stage::Dispersion));
            stage_quantities.push(Quantities::of_commands(guard, &controller.gain));
        }
        let (kept, slots) = (guard.kept(), Slots::new(&stage_quantities, options.keep));
        Self { world, guard, trials, options, kept, stage_quantities, slots, division }
    }

    /// How many there are.
    fn sums(&self) -> usize {
        self.kept_steps() * self.slots.per_step
    }

    fn kept_steps(&self) -> usize {
        self.kept.below(self.world.assumed.steps())
    }
}
