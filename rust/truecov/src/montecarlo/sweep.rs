//! Runs blocks of trials on threads, in bounded memory.
//!
//! A run of one span is planned and packed once. A longer one is planned again for each round, in
//! which as many tiles as fit in memory pass through the spans together.

use std::ops::Range;

use super::Run;
use super::moments::Accumulator;
use super::nees::Weights;
use super::normal::Normals;
use super::packer::{MOST_REPORTS, Packer, step_size};
use super::paths::Paths;
use super::pilot::PilotRun;
use super::program::{Pass, Program, Runner, passes};
use super::tile::ROW_DOUBLES;
use crate::Result;
use crate::linalg::{Stack, require_room, try_zeros};
use crate::plan::{Footprint, Plan, Purpose, Schedule};
use crate::threads::Threads;

/// The doubles that a run may take to be held whole, beside eight times its result. Spans cost a
/// smoother more time than a filter.
const WHOLE_WITH_SMOOTHER: f64 = 64e6;
const WHOLE_WITHOUT: f64 = 8e6;
/// The doubles for the tiles of a round, and their number, past which planning costs little.
const ROUND: f64 = 14e6;
const MOST_TILES_IN_ROUND: f64 = 64.0;

/// The memory of one worker.
fn worker_footprint(simulation: &Run) -> Footprint {
    let Run { world, options, kept, slots, stage_quantities, .. } = simulation;
    let ((n, m, _), (true_n, _, p)) = (world.assumed.sizes(), world.truth.sizes());
    let (row, smooth) = (ROW_DOUBLES as f64, f64::from(options.smooth));
    let (start, apart) = (simulation.guard.problem.start_columns, world.channels().0);
    let rows = 3 * true_n
        + 2 * apart
        + 7 * n
        + 4 * (m + start)
        + p
        + 9 * stage_quantities[0].len()
        + m
        + world.commands();
    Footprint {
        fixed: simulation.kept_steps() as f64 * slots.per_step as f64 + row * rows as f64,
        per_step_of_span: smooth * row * ((m + start) as f64 + n as f64 * kept.share()),
        per_checkpoint: smooth * row * (n + start + true_n + apart + 2) as f64,
    }
}

pub(super) fn schedule(simulation: &Run, threads: usize) -> Result<Schedule> {
    let Run { world, options, kept, stage_quantities, .. } = simulation;
    let (model, smooth, worker) = (&world.assumed, options.smooth, worker_footprint(simulation));
    let per_step = |size: usize| size * (2 * options.keep.columns(size) + 7);
    let result: f64 = stage_quantities.iter().map(|own| own.doubles(per_step)).sum();
    let (rows, factors) = step_size(simulation);
    let samples = |size: usize| size.saturating_mul(simulation.trials.samples);
    let samples: f64 = stage_quantities.iter().map(|own| own.doubles(samples)).sum();
    let own = Footprint {
        fixed: result + samples + worker.fixed + 4.0 * factors as f64,
        per_step_of_span: 1.2 * factors as f64 + 5.0 * (rows + MOST_REPORTS) as f64,
        per_checkpoint: 0.0,
    };
    // The pilot run takes as much as a worker.
    let footprint = (0..=threads)
        .fold(own + Plan::footprint(&simulation.guard.problem, smooth), |sum, _| sum + worker);
    let whole = if smooth { WHOLE_WITH_SMOOTHER } else { WHOLE_WITHOUT };
    let allowed = options.allowed_doubles(whole.max(8.0 * result));
    let size = model.sizes().0 + model.sizes().1 + world.truth.sizes().0 / 2;
    Schedule::new(model.steps(), size, smooth, kept, footprint, allowed)
}

/// One block's tiles, one after the other.
struct Worker<'a> {
    runner: Runner,
    accumulator: Accumulator<'a>,
    tiles: Range<u64>,
    is_running: bool,
}

impl Worker<'_> {
    /// Says whether the block had another tile.
    fn begin_tile(&mut self, simulation: &Run) -> bool {
        let tile = self.tiles.next();
        if let Some(tile) = tile {
            self.accumulator.begin_tile(tile, simulation.division.lanes_of(tile));
            self.runner.begin(Normals::new(simulation.trials.seed, tile));
        }
        self.is_running = tile.is_some();
        self.is_running
    }

    fn visit(
        &mut self,
        simulation: &Run,
        prepared: (&Program, &PilotRun),
        pass: &Pass,
    ) -> Result<()> {
        let (monitor, (program, pilot)) = (&simulation.options.monitor, prepared);
        if self.is_running {
            self.runner.visit(program, pass, &mut self.accumulator.about(pilot), monitor)?;
            monitor.advance(pass.rehearsed.unwrap_or(pass.visit.steps.len()));
        }
        Ok(())
    }
}

struct Sweep<'a, 'b> {
    simulation: &'b Run<'a>,
    schedule: Schedule,
    /// Both are given up once they are no longer needed, to free their memory.
    plan: Option<Plan<'a>>,
    pilot_runner: Option<Runner>,
    packer: Packer<'a>,
    pilot: PilotRun<'a>,
}

impl Sweep<'_, '_> {
    /// Takes the workers' present tiles through all spans. The pilot run leads the first time.
    fn through_spans(&mut self, workers: &mut [Worker], threads: &Threads) -> Result<()> {
        let Self { simulation, plan, pilot_runner, packer, pilot, .. } = self;
        let plan = plan.as_mut().expect("only a run of one span gives up its plan");
        for pass in passes(&self.schedule, simulation.world.target_step()) {
            packer.begin(&pass.visit);
            plan.visit(&pass.visit, threads, |segment| {
                packer.follow(segment)?;
                pilot.follow(segment)
            })?;
            if let Some(runner) = pilot_runner {
                runner.visit(&packer.program, &pass, pilot, &simulation.options.monitor)?;
            }
            let prepared = (&packer.program, &*pilot);
            threads.each(workers, &|worker| worker.visit(simulation, prepared, &pass))?;
        }
        *pilot_runner = None;
        Ok(())
    }

    /// Runs each worker's block.
    fn round(&mut self, workers: &mut [Worker], threads: &Threads) -> Result<()> {
        let (simulation, schedule) = (self.simulation, &self.schedule.clone());
        if self.plan.is_none() {
            let prepared = (&self.packer.program, &self.pilot);
            return threads.each(workers, &|worker| {
                while worker.begin_tile(simulation) {
                    passes(schedule, simulation.world.target_step())
                        .try_for_each(|pass| worker.visit(simulation, prepared, &pass))?;
                }
                Ok(())
            });
        }
        while workers.iter_mut().fold(false, |any, worker| worker.begin_tile(simulation) | any) {
            self.through_spans(workers, threads)?;
        }
        Ok(())
    }
}

/// All that a sweep finds.
pub(super) struct Swept<'a> {
    pub pilot: PilotRun<'a>,
    pub weights: Vec<Weights<'a>>,
    pub sums: Vec<f64>,
    /// For each track.
    pub samples: Vec<Stack>,
}

/// Runs these blocks, and keeps so many of the first trials whole.
pub(super) fn run<'a>(
    simulation: &Run<'a>,
    blocks: Range<u64>,
    samples: usize,
) -> Result<Swept<'a>> {
    let Run { world, options, trials, division, .. } = simulation;
    let count = usize::try_from(blocks.end - blocks.start).unwrap_or(usize::MAX);
    let threads = Threads::count(options.threads, count.max(2));
    let schedule = schedule(simulation, threads.min(count))?;
    let plan = Plan::new(&simulation.guard.problem, &schedule, Purpose::Estimates)?;
    let packer = Packer::new(simulation, &schedule)?;
    let pilot_runner = Some(Runner::new(&packer.program, trials.instruction_set)?);
    let pilot = PilotRun::new(simulation)?;
    let mut sweep = Sweep {
        simulation,
        schedule: schedule.clone(),
        plan: Some(plan),
        pilot_runner,
        packer,
        pilot,
    };
    let tiles = division.tiles_of(blocks.clone());
    let steps = schedule.visited_steps() + world.target_step().map_or(0, |step| step as u64 + 1);
    options.monitor.expect(steps.saturating_mul(tiles.end - tiles.start));
    let paths = Paths::new(&simulation.stage_quantities, samples)?;

    let sums = Threads::run(threads, |pool| {
        if schedule.spans() == 1 || count == 0 {
            sweep.through_spans(&mut [], pool)?;
            sweep.plan = None;
        }
        let side_by_side =
            if schedule.spans() == 1 { threads } else { round_size(&sweep, threads) };
        sum_blocks(&mut sweep, blocks, side_by_side.min(count), (&paths, pool))
    })?;
    let (weights, samples) = (sweep.packer.reporter.weights, paths.into_stacks());
    Ok(Swept { pilot: sweep.pilot, weights, sums, samples })
}

fn round_size(sweep: &Sweep, threads: usize) -> usize {
    let (worker, schedule) = (worker_footprint(sweep.simulation), &sweep.schedule);
    let doubles = worker.fixed
        + worker.per_step_of_span * schedule.span as f64
        + worker.per_checkpoint * schedule.checkpoints() as f64;
    let fitting = (ROUND / doubles).min(MOST_TILES_IN_ROUND) as usize;
    let has_room = require_room(doubles * fitting as f64).is_ok();
    if has_room { threads.max(fitting / threads * threads) } else { threads }
}

fn sum_blocks(
    sweep: &mut Sweep,
    mut blocks: Range<u64>,
    side_by_side: usize,
    (paths, threads): (&Paths, &Threads),
) -> Result<Vec<f64>> {
    let simulation = sweep.simulation;
    let Run { trials, division, slots, .. } = simulation;
    let zeros = || try_zeros::<f64>(&[simulation.kept_steps(), slots.per_step]);
    let new_worker = |_| {
        let runner = Runner::new(&sweep.packer.program, trials.instruction_set)?;
        let accumulator = Accumulator::new(trials.instruction_set, slots, paths, zeros()?)?;
        Ok(Worker { runner, accumulator, tiles: 0..0, is_running: false })
    };
    let mut workers = (0..side_by_side).map(new_worker).collect::<Result<Vec<_>>>()?;
    let (mut total, mut part) = (zeros()?, zeros()?);
    while !blocks.is_empty() {
        let round = blocks.start..blocks.end.min(blocks.start + workers.len() as u64);
        let workers = &mut workers[..(round.end - round.start) as usize];
        for (worker, block) in workers.iter_mut().zip(round.clone()) {
            worker.tiles = division.tiles_of(block..block + 1);
        }
        sweep.round(workers, threads)?;
        for (worker, block) in workers.iter_mut().zip(round.clone()) {
            absorb(&mut part, &mut worker.accumulator.sums);
            if (block + 1).is_multiple_of(division.blocks_per_part) || block + 1 == blocks.end {
                absorb(&mut total, &mut part);
            }
        }
        blocks.start = round.end;
    }
    Ok(total)
}

/// Adds the other's sums, and leaves it empty.
fn absorb(sums: &mut [f64], other: &mut [f64]) {
    sums.iter_mut().zip(other).for_each(|(sum, other)| *sum += std::mem::take(other));
}
