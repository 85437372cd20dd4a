//! Monte Carlo: simulate the truth, run the estimator on each trial, and take sample moments.
//!
//! Trials run side by side in *tiles*, each with its own random stream. Tiles form *blocks*, whose
//! bounds depend on the number of trials alone, and blocks are summed in order. So the threads
//! decide only how soon the result comes, and not one bit of it.

mod history;
mod moments;
mod normal;
mod operators;
mod pilot;
mod program;
mod tile;

use std::num::NonZero;

use rayon::prelude::*;

pub use history::{History, simulate};

use crate::estimator::{Formal, Plan};
use crate::linalg::{InstructionSet, Stack};
use crate::{Cancel, Error, Pair, Result};
use moments::{Accumulator, Sums};
use normal::Normals;
use pilot::Pilot;
use program::{FILTERED, PREDICTED, Program, SMOOTHED};
use tile::{LANES, Row};

/// How to run a Monte Carlo simulation.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MonteCarloOptions {
    /// How many histories to simulate.
    pub trials: u64,
    /// One seed gives one result, on any number of threads.
    pub seed: u64,
    /// Whether to run the smoother too. On by default.
    pub smooth: bool,
    /// The most threads to use. The default is one per core.
    pub threads: Option<NonZero<usize>>,
    /// The default is the widest. The others agree with it to rounding.
    pub instruction_set: InstructionSet,
    /// Stops the simulation from another thread.
    pub cancel: Cancel,
}

impl MonteCarloOptions {
    /// The defaults, for this many trials and this seed.
    pub fn new(trials: u64, seed: u64) -> Self {
        let (instruction_set, cancel) = Default::default();
        Self { trials, seed, smooth: true, threads: None, instruction_set, cancel }
    }
}

/// The sample moments of an estimator's error.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct MonteCarlo {
    /// Before each step's measurement.
    pub predicted: SampleStage,
    /// After each step's measurement.
    pub filtered: SampleStage,
    /// After all measurements, if asked for.
    pub smoothed: Option<SampleStage>,
    /// For each state, the spacing of doubles at its simulated size. An error is the difference of
    /// two such numbers, so one that is not far above this has lost its digits.
    pub resolution: Stack,
    /// The first step and state, if any, whose error is left with fewer than three digits.
    pub lost_digits: Option<(usize, usize)>,
}

/// One stage at every step. Error is estimate minus truth, and NaN for an undetermined state.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SampleStage {
    /// The sample covariance, with the number of trials as its divisor.
    pub true_cov: Stack,
    /// The sample mean, as a column.
    pub bias: Stack,
}

/// Simulates `pair.truth()`, and runs the estimator for `pair.assumed()` on every trial.
pub fn monte_carlo(pair: &Pair, options: &MonteCarloOptions) -> Result<MonteCarlo> {
    if options.trials == 0 {
        return Err(Error::Zero { argument: "trials" });
    }
    let (model, cancel) = (pair.assumed(), &options.cancel);
    let plan = Plan::new(model, options.smooth, cancel)?;
    let program = Program::new(pair, &plan, cancel)?;
    let stages = 1 + if options.smooth { SMOOTHED } else { FILTERED };
    let pilot = Pilot::fly(model, stages, &program, options.instruction_set, cancel)?;
    let sums = sum_blocks(&program, &pilot, options)?;

    let (steps, n) = (model.steps(), model.sizes().0);
    let mut lost_digits: Option<(usize, usize)> = None;
    let mut sample = |stage: usize, formal: &Formal| {
        let (mut true_cov, mut bias) = (Stack::zeros(steps, n, n)?, Stack::zeros(steps, n, 1)?);
        for step in 0..steps {
            sums.moments((stage, step), &pilot, bias.entries_mut(step), true_cov.at_mut(step));
            formal.screen(model, step, true_cov.at_mut(step), bias.entries_mut(step))?;
            // A state that the estimator knows exactly has no digits to lose. The filter's zeros
            // are exact, but the smoother's are only rounding, so it cannot tell.
            let is_lost = |&state: &usize| {
                let formal = formal.variance(step, state);
                let size = formal.max(true_cov.at(step)[(state, state)]).sqrt();
                stage != SMOOTHED
                    && formal > 0.0
                    && size < 1e3 * pilot.resolution.entries(step)[state]
            };
            let here = (0..n).find(is_lost).map(|state| (step, state));
            lost_digits = lost_digits.into_iter().chain(here).min();
        }
        Ok(SampleStage { true_cov, bias })
    };
    let predicted = sample(PREDICTED, &plan.filter.predicted)?;
    let filtered = sample(FILTERED, &plan.filter.filtered)?;
    let smoothed = plan.smoother.map(|plan| sample(SMOOTHED, &plan.smoothed)).transpose()?;
    Ok(MonteCarlo { predicted, filtered, smoothed, resolution: pilot.resolution, lost_digits })
}

/// A thread's memory, which it reuses for every block.
struct Worker<'a> {
    tile: Vec<Row>,
    accumulator: Accumulator<'a>,
}

fn sum_blocks(program: &Program, pilot: &Pilot, options: &MonteCarloOptions) -> Result<Sums> {
    let (lanes, set) = (LANES as u64, options.instruction_set);
    let tiles = options.trials.div_ceil(lanes);
    // Enough blocks to share out, yet each long enough to outweigh its merging.
    let tiles_per_block = (tiles / 64).clamp(1, 64);
    let blocks = tiles.div_ceil(tiles_per_block);
    let run_block = |worker: &mut Worker, block: u64| {
        (block * tiles_per_block..tiles).take(tiles_per_block as usize).try_for_each(|tile| {
            worker.accumulator.count_lanes((options.trials - tile * lanes).min(lanes) as usize);
            let normals = Normals::new(options.seed, tile);
            program.run(set, normals, &mut worker.tile, &mut worker.accumulator, &options.cancel)
        })
    };

    let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
    let threads = blocks.min(options.threads.map_or(cores, NonZero::get) as u64) as usize;
    let new_worker =
        |_| Ok(Worker { tile: program.new_tile()?, accumulator: Accumulator::new(set, pilot)? });
    let mut workers = (0..threads).map(new_worker).collect::<Result<Vec<_>>>()?;
    let mut total = Sums::new(pilot)?;
    // A pool of its own for each call: one that outlived it would hang a forked child.
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    let pool = pool.map_err(|error| Error::Threads { threads, reason: error.to_string() })?;
    pool.install(|| {
        for first in (0..blocks).step_by(threads) {
            let round = workers.par_iter_mut().enumerate();
            round.try_for_each(|(index, worker)| run_block(worker, first + index as u64))?;
            workers.iter_mut().for_each(|worker| total.absorb(&mut worker.accumulator.sums));
        }
        Ok(total)
    })
}
