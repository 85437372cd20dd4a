//! The Monte Carlo: tiles of trials, summed in an order that depends on the problem alone.

use std::ops::Range;
use std::sync::Mutex;

use super::accumulator::Accumulator;
use super::lanes::LANES;
use super::moments::{Centres, Layout, TOTALS};
use super::runs::{Runs, gather};
use super::script::{Script, Side};
use super::setup::{Setup, check_filter};
use super::sweep::Sweep;
use super::truth::Truth;
use crate::linalg::{Stack, require_room, try_zeros};
use crate::montecarlo::Division;
use crate::threads::Threads;
use crate::{Error, Options, Pair, Result, Trials, Warning};

/// A part reads the models and runs one more tile for the centres, so it has at least these.
const FEWEST_TILES: u64 = 8;
/// The doubles that each thread may spend on the sums of blocks that wait to be added.
const WAVE: usize = 1 << 20;

/// Simulates `pair.truth()`, and runs a filter and a smoother of its own on every trial.
///
/// The gain is Kalman's, every assumed state needs a prior, and there is no target and no control.
/// A trial that fails is counted, and the others go on.
pub fn monte_carlo(pair: &Pair, setup: &Setup, trials: Trials, options: &Options) -> Result<Runs> {
    Simulation::new(pair, setup, trials, options)?.run()
}

/// The same in parts, which are used as those of the linear [`Simulation`](crate::Simulation).
pub struct Simulation<'a> {
    pair: &'a Pair,
    setup: &'a Setup,
    trials: Trials,
    script: Script<'a>,
    /// The positions of the true states that the outputs name.
    true_states: Vec<usize>,
    layout: Layout,
    division: Division,
    threads: usize,
}

impl std::fmt::Debug for Simulation<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Simulation").field("trials", &self.trials).finish_non_exhaustive()
    }
}

/// What some blocks of trials have given.
pub(super) struct Swept {
    pub sums: Vec<f64>,
    pub centres: Centres,
    pub samples: Vec<Stack>,
    pub warnings: Vec<Warning>,
}

impl<'a> Simulation<'a> {
    /// Checks the request, and simulates nothing yet.
    pub fn new(
        pair: &'a Pair,
        setup: &'a Setup,
        trials: Trials,
        options: &'a Options,
    ) -> Result<Self> {
        let assumed = Side { model: pair.assumed(), system: setup.assumed.as_ref() };
        let truth = Side { model: pair.truth(), system: setup.truth.as_ref() };
        trials.check()?;
        setup.check()?;
        check_filter(assumed, options)?;
        assumed.model.require_feasible_trials(trials.count)?;
        truth.model.require_dense_room()?;
        truth.system.iter().try_for_each(|system| system.check(truth.model))?;
        let ((n, m, p), steps, mut true_states) =
            (assumed.model.sizes(), truth.model.steps(), vec![]);
        if let Some(outputs) = &options.outputs {
            for state in &outputs.true_states {
                true_states.push(pair.true_state(state)?);
            }
            outputs.check(n + true_states.len(), steps)?;
        }
        // Reading the steps can take long, so a result that is far too large is refused before.
        let size = options.outputs.as_ref().map_or(n, |own| own.names.len());
        let each = 4 * size * (4 + options.keep.columns(size));
        require_room((steps / options.every) as f64 * each as f64)?;
        let script = Script::new(assumed, Some(truth), options)?;
        let (layout, size) = (Layout::new(&script), (n + m + p + 8) as f64);
        let division =
            Division::new(trials.count, (LANES, FEWEST_TILES), steps as f64 * size.powi(3));
        let threads = Threads::count(options.threads, division.blocks.min(1 << 20) as usize);
        Sweep::check(&script, threads)?;
        let sampled = layout.sizes.iter().sum::<usize>() as f64 * script.kept_steps() as f64;
        require_room((threads + 4) as f64 * layout.len() as f64 + sampled * trials.samples as f64)?;
        Ok(Self { pair, setup, trials, script, true_states, layout, division, threads })
    }

    /// Runs all of it here.
    pub fn run(&self) -> Result<Runs> {
        let swept = self.sweep(0..self.division.blocks, self.trials.samples)?;
        gather(&self.script, &self.layout, self.setup, swept)
    }

    /// How many parts there are.
    pub fn parts(&self) -> u64 {
        self.division.parts()
    }

    /// The sums over one part's trials.
    pub fn sum_part(&self, part: u64) -> Result<Vec<f64>> {
        Ok(self.sweep(self.division.blocks_of(part), 0)?.sums)
    }

    /// The result, from the sums of all parts. The trials that are kept whole are run again here.
    pub fn finish(&self, sums: &[f64]) -> Result<Runs> {
        let (expected, found, samples) = (self.layout.len(), sums.len(), self.trials.samples);
        if expected != found {
            return Err(Error::Length { argument: "the sums", expected, found });
        }
        let mut swept = self.sweep(self.division.blocks_with(samples), samples)?;
        swept.sums.copy_from_slice(sums);
        gather(&self.script, &self.layout, self.setup, swept)
    }

    fn sweep(&self, blocks: Range<u64>, samples: usize) -> Result<Swept> {
        let Self { script, layout, division, .. } = self;
        let tiles = division.tiles_of(blocks.clone());
        let passes = script.steps() as u64 * (1 + u64::from(script.options.smooth));
        script.options.monitor.expect((1 + tiles.end - tiles.start).saturating_mul(passes));
        let new_worker = || {
            let truth = Truth::new(script, self.pair, self.setup, &self.true_states);
            (Sweep::new(script, self.setup.gate.unwrap_or(f64::INFINITY)), truth)
        };
        let (mut centres, (mut sweep, mut truth)) = (Centres(layout.stacks(1)?), new_worker());
        truth.begin(1, None);
        let warnings = sweep.run_watched(1, &mut truth, &mut centres)?.swamped(script, 0).collect();
        let (kept, zeros) = (Mutex::new(layout.stacks(samples)?), || try_zeros(&[layout.len()]));
        let threads = self.threads.min((blocks.end - blocks.start) as usize).max(1);
        let mut workers = Vec::new();
        for (sweep, truth) in [(sweep, truth)].into_iter().chain((1..threads).map(|_| new_worker()))
        {
            let accumulator = Accumulator::new(script, layout, &centres);
            workers.push(Worker { sweep, truth, accumulator });
        }
        let (mut sums, mut part): (Vec<f64>, Vec<f64>) = (zeros()?, zeros()?);
        // The blocks of a wave go to whichever thread is free, and are then added in order.
        let each = if threads > 1 { (WAVE / layout.len()).clamp(1, 16) } else { 1 };
        let mut wave = (0..threads * each).map(|_| zeros()).collect::<Result<Vec<_>>>()?;
        Threads::run(threads, |pool| {
            for first in blocks.clone().step_by(wave.len()) {
                let pending = Mutex::new((first..blocks.end).zip(&mut wave));
                pool.each(&mut workers, &|worker| {
                    while let Some((block, sums)) = next(&pending) {
                        worker.accumulator.sums = std::mem::take(sums);
                        let outcome = worker.sum_block(self, block, (&kept, samples));
                        *sums = std::mem::take(&mut worker.accumulator.sums);
                        outcome.inspect_err(|_| while next(&pending).is_some() {})?;
                    }
                    Ok(())
                })?;
                for (block, own) in (first..blocks.end).zip(&mut wave) {
                    move_sums(own, &mut part);
                    if (block + 1) % division.blocks_per_part == 0 || block + 1 == blocks.end {
                        move_sums(&mut part, &mut sums);
                    }
                }
            }
            Ok(())
        })?;
        drop(workers);
        let samples = kept.into_inner().unwrap_or_else(|poisoned| poisoned.into_inner());
        Ok(Swept { sums, centres, samples, warnings })
    }
}

fn next<T: Iterator>(shared: &Mutex<T>) -> Option<T::Item> {
    shared.lock().ok()?.next()
}

fn move_sums(from: &mut [f64], to: &mut [f64]) {
    to.iter_mut().zip(from).for_each(|(to, from)| *to += std::mem::take(from));
}

struct Worker<'a> {
    sweep: Sweep<'a>,
    truth: Truth<'a>,
    accumulator: Accumulator<'a>,
}

impl<'a> Worker<'a> {
    fn sum_block(
        &mut self,
        Simulation { division, trials, .. }: &Simulation,
        block: u64,
        (kept, samples): (&'a Mutex<Vec<Stack>>, usize),
    ) -> Result<()> {
        let Self { sweep, truth, accumulator } = self;
        for tile in division.tiles_of(block..block + 1) {
            let (count, first) = (division.lanes_of(tile), tile * LANES as u64);
            accumulator.samples = (first < samples as u64).then_some((kept, first as usize));
            truth.begin(count, Some((trials.seed, tile)));
            let [spoilt, diverged] = sweep.run(count, truth, accumulator)?;
            let totals =
                accumulator.sums.last_chunk_mut::<TOTALS>().expect("they are always there");
            for (spoilt, diverged) in spoilt.0[..count].iter().zip(diverged.0) {
                totals[0] += f64::from(spoilt.is_nan());
                totals[1] += f64::from(spoilt.is_nan() || diverged != 0.0);
            }
        }
        Ok(())
    }
}
