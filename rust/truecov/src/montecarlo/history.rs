//! One simulated history of a model.

use super::normal::Normals;
use super::tile::{LANES, new_tile};
use crate::linalg::{InstructionSet, Matrix, Stack, add_mul, require_room};
use crate::model::{NoiseRoot, initial_root};
use crate::{Error, Model, Monitor, Result};

/// The states and measurements of one run, a column per step.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct History {
    /// The states. One without a prior starts at its `x0`.
    pub x: Stack,
    /// The measurements, NaN where the sensor does not report.
    pub y: Stack,
}

/// Simulates one history of a model.
pub fn simulate(model: &Model, seed: u64, monitor: &Monitor) -> Result<History> {
    let ((n, m, _), steps) = (model.sizes(), model.steps());
    require_room(steps as f64 * (n + m) as f64)?;
    let mut history = History { x: Stack::zeros(steps, n, 1)?, y: Stack::zeros(steps, m, 1)? };
    let (mut generator, mut tile, mut used) = (Normals::new(seed, 0), new_tile(1)?, LANES);
    let mut next_normal = || {
        if used == LANES {
            generator.fill(InstructionSet::default(), &mut tile);
            used = 0;
        }
        used += 1;
        tile[0].lanes[used - 1]
    };

    let (initial, mut noise) = (initial_root(model), NoiseRoot::new(model));
    let mut x = Matrix::from_column_slice(n, 1, model.x0.entries(0));
    add_mul(&mut x, &initial, &Matrix::from_fn(initial.ncols(), 1, |_, _| next_normal()));
    let mut normals = Matrix::zeros(noise.width(), 1);
    let (mut f, mut h) = (Matrix::zeros(n, n), Matrix::zeros(m, n));

    for step in 0..steps {
        monitor.check()?;
        if let Some(state) = x.iter().position(|value| !value.is_finite()) {
            let state = model.states()[state].clone();
            return Err(Error::Overflow { quantity: "the simulated value", state, step });
        }
        noise.load(step);
        normals.rows_mut(0, noise.rank()).apply(|normal| *normal = next_normal());
        history.x.at_mut(step).copy_from(&x);

        model.h.load(step, &mut h);
        let mut y = history.y.at_mut(step);
        y.copy_from_slice(model.d.entries(step));
        add_mul(&mut y, &h, &x);
        add_mul(&mut y, noise.measurement(), &normals);
        (0..m).filter(|&i| !model.is_available(step, i)).for_each(|i| y[i] = f64::NAN);

        if !model.is_last(step) {
            model.f.load(step, &mut f);
            x.copy_from_slice(model.u.entries(step));
            add_mul(&mut x, &f, history.x.at(step));
            add_mul(&mut x, noise.process(), &normals);
        }
    }
    Ok(history)
}
