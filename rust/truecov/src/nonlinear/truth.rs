//! The true states of a tile's trials, and their measurements.

use super::Setup;
use super::evaluator::Evaluator;
use super::filter::{Measurements, spoil};
use super::flow::Purpose;
use super::lanes::{LANES, Lanes, vectorized};
use super::script::{Entry, Script, Side, Step, entries_of, row_of};
use super::sweep::World;
use crate::linalg::InstructionSet;
use crate::model::initial_root;
use crate::montecarlo::{Normals, Row};
use crate::{Pair, Result};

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
    normals: Vec<Lanes>,
    results: Vec<Lanes>,
}

impl<'a> Truth<'a> {
    /// `true_states` are the positions of those that the outputs name.
    pub fn new(script: &Script<'a>, pair: &Pair, setup: &'a Setup, true_states: &[usize]) -> Self {
        let Side { model, system } = script.truth.expect("a simulation has a truth");
        let ((n, m, _), root) = (model.sizes(), initial_root(model));
        let [dynamics, measurement] =
            Evaluator::both(system, Purpose::Truth, &script.options.monitor);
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
            self.measurement.evaluate(step.index, affine, &self.x, rows, &mut self.results)?;
        }
        vectorized!({
            self.draw(noise.normals + sensors.len());
            for (i, &sensor) in sensors.iter().enumerate() {
                let mut error = self.normals[noise.normals + i].map(|own| own * noise.own[i]);
                for entry in row_of(&noise.measurement, sensor) {
                    error.add_scaled(&self.normals[entry.column], entry.value);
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
                error.add(&self.results[sensor]);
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

    fn advance(&mut self, step: &Step, spoilt: &mut Lanes) -> Result<()> {
        let (equations, n) = (&step.truth, self.x.len());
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
            spoil(spoilt, &mut self.x, &[]);
        });
        Ok(())
    }
}
