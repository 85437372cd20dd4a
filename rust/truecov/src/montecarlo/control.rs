//! The maps by which each trial steers its own truth, and by which it aims at a target.
//!
//! The mapped error is `L estimate + z - C x_t[target]`, plus all that the later commands add to the
//! target's outputs. A trial learns its true outputs and the sum over all commands in a rehearsal.

use super::layout::Layout;
use super::operators::{Operators, Start, minus, plus};
use super::world::World;
use crate::linalg::{Matrix, mul};
use crate::model::Loaded;
use crate::{Result, Series};

/// For a loop that is closed.
pub(super) struct Commands<'a> {
    gain: Loaded,
    start: &'a [(usize, Matrix)],
    b: Loaded,
    true_b: Loaded,
}

impl<'a> Commands<'a> {
    pub fn new(world: &'a World) -> Option<Self> {
        let controller = world.controller.as_ref().filter(|own| !own.gain.matrix.is_zero())?;
        let [gain, b, true_b] =
            [&controller.gain.matrix, &world.assumed.b, &world.truth.b].map(Loaded::new);
        Some(Self { gain, start: &controller.start, b, true_b })
    }

    /// After the measurement update.
    pub fn command(&mut self, step: usize, at: &Layout, maps: &mut Operators) -> Result<()> {
        let gain = self.gain.at(step)?;
        let start = self.start.binary_search_by_key(&step, |own| own.0).ok();
        let loadings = start.map_or(gain.columns(0, 0), |index| (&self.start[index].1).into());
        let terms = [minus(gain, at.filtered.start), minus(loadings, at.updated_start(step))];
        maps.push(&at.command, Start::Zero, &terms);
        Ok(())
    }

    /// After the prediction.
    pub fn apply(&mut self, step: usize, at: &Layout, maps: &mut Operators) -> Result<()> {
        maps.push_wide(&at.predicted, self.b.at(step)?, at.command.start);
        maps.push_wide(&at.truth[(step + 1) % 2], self.true_b.at(step)?, at.command.start);
        Ok(())
    }
}

pub(super) struct Aim {
    step: usize,
    /// The outputs at the target, in terms of the true states.
    of_truth: Matrix,
    /// Puts outputs into the rows of `z`.
    into_z: Matrix,
    outputs: Loaded,
    of_commands: Matrix,
}

impl Aim {
    pub fn new(world: &World, outputs: Option<&Series>) -> Option<Self> {
        let (target, (size, _, _)) = (world.target.as_ref()?, world.assumed.sizes());
        let (count, n) = target.matrix.shape();
        Some(Self {
            step: world.target_step()?,
            of_truth: &target.matrix * &world.state_map,
            into_z: Matrix::from_fn(size, count, |i, j| f64::from(i == n + j)),
            outputs: Loaded::new(outputs?),
            of_commands: Matrix::zeros(count, world.assumed.b.shape().1),
        })
    }

    pub fn begin(at: &Layout, maps: &mut Operators) {
        maps.push(&at.aim[0], Start::Rows(at.aim[1].start), &[]);
        maps.push(&at.commanded, Start::Zero, &[]);
    }

    /// The first of the states `z`.
    pub fn first_state(&self) -> usize {
        self.into_z.nrows() - self.into_z.ncols()
    }

    pub fn note_truth(&self, step: usize, at: &Layout, maps: &mut Operators) {
        if step == self.step {
            let terms = [plus(&self.of_truth, at.truth[step % 2].start)];
            maps.push(&at.aim[1], Start::Rows(at.commanded.start), &terms);
        }
    }

    /// Writes rows whose outputs are the mapped error, from those of an estimate.
    pub fn subtract(
        &self,
        rows: (&std::ops::Range<usize>, usize),
        at: &Layout,
        maps: &mut Operators,
    ) {
        let terms = [minus(&self.into_z, at.aim[0].start), plus(&self.into_z, at.commanded.start)];
        maps.push(rows.0, Start::Rows(rows.1), &terms);
    }

    /// After [`Commands::apply`].
    pub fn note_command(
        &mut self,
        step: usize,
        commands: &Commands,
        (at, maps): (&Layout, &mut Operators),
    ) -> Result<()> {
        if step < self.step {
            mul(&mut self.of_commands, self.outputs.at(step + 1)?, &commands.b.matrix);
            let terms = [minus(&self.of_commands, at.command.start)];
            maps.push(&at.commanded, Start::Rows(at.commanded.start), &terms);
        }
        Ok(())
    }
}
