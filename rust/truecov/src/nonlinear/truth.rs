//! The true states of a tile's trials, and their measurements.

use super::Setup;
use super::accumulator::UNDERFLOW;
use super::evaluator::Evaluator;
use super::filter::{Belief, Filter, Measurements, spoil};
use super::lanes::{LANES, Lanes, vectorized};
use super::script::{Entry, Script, Side, Step, entries_of, row_of};
use super::sweep::World;
use crate::linalg::InstructionSet;
use crate::model::initial_root;
use crate::montecarlo::{Normals, Row};
use crate::{Pair, Result};

/// A filter has diverged if it is off by more of its own sigmas than this, and by more than such a
/// share of the state.
const DIVERGED: f64 = 10.0;
const ROUNDING: f64 = 1e-11;
/// A diverged filter may have strayed to where the dynamics are stiff, and would then hold up its
/// tile in every interval. It may take so many stiff steps, and so many for each step of its truth.
const STIFF_STEPS: (f64, f64) = (30.0, 10.0);

/// A tile's random numbers. Each kind has its own stream, so that one seed gives the same noise with
/// dropouts and outliers as without them.
#[derive(Clone)]
pub(super) struct Draws {
    noise: Normals,
    dropouts: Normals,
    outliers: Normals,
    drawn: [Row; 1],
    used: usize,
}

impl Draws {
    fn new(seed: u64, tile: u64) -> Self {
        let [noise, dropouts, outliers] = [0, 1, 2].map(|kind| Normals::new(seed, 3 * tile + kind));
        Self { noise, dropouts, outliers, drawn: bytemuck::Zeroable::zeroed(), used: usize::MAX }
    }

    #[inline(always)]
    fn normals(&mut self) -> Lanes {
        if self.used >= self.drawn[0].lanes.len() / LANES {
            self.noise.fill(InstructionSet::default(), &mut self.drawn);
            self.used = 0;
        }
        self.used += 1;
        Lanes(self.drawn[0].lanes.as_chunks().0[self.used - 1])
    }
}

#[inline(always)]
fn by_chance(generator: &mut Normals, probability: f64, [then, otherwise]: [f64; 2]) -> Lanes {
    Lanes(generator.uniforms()).map(|uniform| if uniform < probability { then } else { otherwise })
}

#[derive(Clone)]
pub(super) struct Truth<'a> {
    x: Vec<Lanes>,
    /// There are none in a trial without randomness.
    draws: Option<Box<Draws>>,
    setup: &'a Setup,
    initial: (&'a [f64], usize, std::sync::Arc<[Entry]>),
    dynamics: Evaluator<'a>,
    measurement: Evaluator<'a>,
    /// The true value of each column of the outputs, which begin with the assumed states.
    columns: Vec<Vec<(usize, f64)>>,
    has_outputs: bool,
    nominals: Vec<Option<usize>>,
    /// The measurements without the white states, if outliers need them.
    quiet: Vec<Lanes>,
    scratch: Vec<Lanes>,
    normals: Vec<Lanes>,
    results: Vec<Lanes>,
}

impl<'a> Truth<'a> {
    /// `true_states` are the positions of those that the outputs name.
    pub fn new(script: &Script<'a>, pair: &Pair, setup: &'a Setup, true_states: &[usize]) -> Self {
        let Side { model, system } = script.truth.expect("a simulation has a truth");
        let ((n, m, _), root) = (model.sizes(), initial_root(model));
        let [dynamics, measurement] = Evaluator::both(system, false, &script.options.monitor);
        let named = true_states.iter().map(|&state| vec![(state, 1.0)]);
        let spread = entries_of(0..n, root.ncols(), |i, j| root[(i, j)]);
        Self {
            x: vec![Lanes::ZERO; n],
            draws: None,
            setup,
            initial: (model.x0.entries(0), root.ncols(), spread),
            dynamics,
            measurement,
            columns: pair.map.rows.iter().cloned().chain(named).collect(),
            has_outputs: script.options.outputs.is_some(),
            nominals: script.nominals(),
            quiet: vec![
                Lanes::ZERO;
                if setup.white_states > 0 && setup.outliers.is_some() { m } else { 0 }
            ],
            scratch: Vec::new(),
            normals: Vec::new(),
            results: vec![Lanes::ZERO; n.max(m)],
        }
    }

    /// Starts trials in the first lanes: those of a seed and a tile, or else without randomness.
    pub fn begin(&mut self, trials: usize, stream: Option<(u64, u64)>) {
        self.draws = stream.map(|(seed, tile)| Box::new(Draws::new(seed, tile)));
        self.draw(self.initial.1);
        for (x, &mean) in self.x.iter_mut().zip(self.initial.0) {
            *x = Lanes::from_fn(|lane| if lane < trials { mean } else { f64::NAN });
        }
        for entry in &*self.initial.2 {
            self.x[entry.row].add_scaled(&self.normals[entry.column], entry.value);
        }
    }

    #[inline(always)]
    fn draw(&mut self, count: usize) {
        self.normals.resize(count, Lanes::ZERO);
        for normal in &mut self.normals {
            *normal = if let Some(draws) = &mut self.draws { draws.normals() } else { Lanes::ZERO };
        }
    }
}

impl World for Truth<'_> {
    type Saved = (Vec<Lanes>, Option<Box<Draws>>);

    fn save(&self) -> Self::Saved {
        (self.x.clone(), self.draws.clone())
    }

    fn restore(&mut self, saved: Self::Saved) {
        (self.x, self.draws) = saved;
    }

    fn measure(&mut self, step: &Step, found: &mut Measurements) -> Result<()> {
        let (equations, noise, sensors) = (&step.truth, &*step.truth.noise, &step.sensors);
        if !sensors.is_empty() {
            let (affine, rows) = (&equations.measurement, sensors.iter().copied());
            self.measurement.evaluate(
                step.index,
                affine,
                &self.x,
                rows.clone(),
                &mut self.results,
            )?;
            if !self.quiet.is_empty() {
                self.scratch.clone_from(&self.x);
                self.scratch[self.x.len().saturating_sub(self.setup.white_states)..]
                    .fill(Lanes::ZERO);
                self.measurement.evaluate(
                    step.index,
                    affine,
                    &self.scratch,
                    rows,
                    &mut self.quiet,
                )?;
            }
        }
        vectorized!({
            self.draw(noise.normals + sensors.len());
            for (i, &sensor) in sensors.iter().enumerate() {
                let mut error = self.normals[noise.normals + i].map(|own| own * noise.own[i]);
                for entry in row_of(&noise.measurement, sensor) {
                    error.add_scaled(&self.normals[entry.column], entry.value);
                }
                if let Some(quiet) = self.quiet.get(sensor) {
                    error.add(&self.results[sensor].zip(quiet, |a, b| a - b));
                }
                found.made[i] = Lanes::ONE;
                if let Some(draws) = &mut self.draws {
                    if let Some((probability, factor)) = self.setup.outliers {
                        error = error.times(&by_chance(
                            &mut draws.outliers,
                            probability,
                            [factor, 1.0],
                        ));
                    }
                    if self.setup.dropouts > 0.0 {
                        found.made[i] =
                            by_chance(&mut draws.dropouts, self.setup.dropouts, [0.0, 1.0]);
                    }
                }
                error.add(self.quiet.get(sensor).unwrap_or(&self.results[sensor]));
                found.values[i] = error;
            }
        });
        Ok(())
    }

    fn subtract(&mut self, step: &Step, quantities: &mut [Lanes]) {
        vectorized!({
            for i in 0..if self.has_outputs { 0 } else { quantities.len() } {
                for &(state, factor) in &self.columns[i] {
                    quantities[i].add_scaled(&self.x[state], -factor);
                }
            }
            for entry in &*step.outputs {
                for &(state, factor) in &self.columns[entry.column] {
                    quantities[entry.row].add_scaled(&self.x[state], -factor * entry.value);
                }
            }
        });
    }

    fn diverged(&mut self, step: &Step, Belief { mean, factors, .. }: &Belief) -> Lanes {
        let (first, mut diverged) = (mean.len() - self.nominals.len(), Lanes::ZERO);
        self.scratch.resize(mean.len(), Lanes::ZERO);
        vectorized!({
            // A state that the truth lacks has no error to judge by.
            for i in (0..self.nominals.len()).filter(|&i| !self.columns[i].is_empty()) {
                let (estimate, mut error) = (&mean[first + i], mean[first + i]);
                for &(state, factor) in &self.columns[i] {
                    error.add_scaled(&self.x[state], -factor);
                }
                let nominal =
                    self.nominals[i].map_or(0.0, |j| step.assumed.measurement.nominal[j].abs());
                let allowed = factors.variance(first + i, &mut self.scratch).zip(
                    estimate,
                    |variance, own| {
                        DIVERGED * variance.sqrt() + ROUNDING * (own.abs() + nominal) + UNDERFLOW
                    },
                );
                diverged
                    .add(&error.zip(&allowed, |error, allowed| f64::from(error.abs() > allowed)));
            }
        });
        Lanes::ONE.masked(&diverged)
    }

    fn advance(&mut self, step: &Step, filter: &mut Filter) -> Result<()> {
        let (equations, n) = (&step.truth, self.x.len());
        let diverged = self.dynamics.flow().is_some().then(|| self.diverged(step, &filter.belief));
        self.dynamics.evaluate(
            step.index,
            &equations.dynamics,
            &self.x,
            0..n,
            &mut self.results,
        )?;
        vectorized!({
            self.x.copy_from_slice(&self.results[..n]);
            for entry in &*equations.noise.process {
                self.x[entry.row].add_scaled(&self.normals[entry.column], entry.value);
            }
            spoil(&mut filter.belief.spoilt, &mut self.x, &[]);
        });
        if let (Some(diverged), Some(flow)) = (diverged, self.dynamics.flow()) {
            filter.allow_stiff_steps(&diverged.zip(&flow.steps, |diverged, steps| {
                if diverged == 0.0 { f64::INFINITY } else { STIFF_STEPS.0 + STIFF_STEPS.1 * steps }
            }));
        }
        Ok(())
    }
}
