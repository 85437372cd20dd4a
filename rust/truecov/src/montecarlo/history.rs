//! One simulated history of a model.

use super::normal::Normals;
use super::tile::{LANES, new_tile};
use crate::linalg::{InstructionSet, Matrix, Stack, add_mul, dot, require_room};
use crate::model::{FEWEST_CHANNELS, Leeway, Loaded, NoiseRoot, initial_root};
use crate::{Error, Model, Monitor, Result, Series};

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
pub fn simulate(whole: &Model, seed: u64, monitor: &Monitor) -> Result<History> {
    let ((size, sensors, _), steps) = (whole.sizes(), whole.steps());
    whole.require_feasible_length(1)?;
    require_room(steps as f64 * (size + sensors) as f64)?;
    let (x, y) = (Stack::zeros(steps, size, 1)?, Stack::filled(steps, sensors, 1, f64::NAN)?);
    let mut history = History { x, y };
    let (mut generator, mut tile, mut used) = (Normals::new(seed, 0), new_tile(1)?, LANES);
    let mut next_normal = || {
        if used == LANES {
            generator.fill(InstructionSet::default(), &mut tile);
            used = 0;
        }
        used += 1;
        tile[0].lanes[used - 1]
    };

    let (mut model, others) = condensed(whole, monitor)?;
    let ((n, m, _), mut channels) = (model.sizes(), model.channels.as_deref().cloned());
    model.require_dense_room()?;
    let (initial, mut noise) = (initial_root(&model), NoiseRoot::new(&model));
    let mut x = Matrix::from_column_slice(n, 1, model.x0.entries(0));
    add_mul(&mut x, &initial, &Matrix::from_fn(initial.ncols(), 1, |_, _| next_normal()));
    let sigmas = channels.iter().flat_map(|channels| &channels.initial_sigmas);
    let mut values: Vec<f64> = sigmas.map(|sigma| sigma * next_normal()).collect();
    let (mut normals, mut channel_normals) = (Matrix::zeros(noise.width(), 1), Vec::new());
    let (mut f, mut h) = (Loaded::new(&model.f), Loaded::new(&model.h));
    let (mut y, mut next) = (Matrix::zeros(m, 1), x.clone());

    for index in 0..model.steps() {
        monitor.check()?;
        let step = model.original_step(index);
        if model.is_probe(index) {
            continue;
        }
        let states = history.x.entries_mut(step);
        others.iter().zip(&x).for_each(|(&state, value)| states[state] = *value);
        let apart = channels.iter().flat_map(|channels| &channels.states);
        apart.zip(&values).for_each(|(&state, value)| states[state] = *value);
        if let Some(state) = states.iter().position(|value| !value.is_finite()) {
            let state = whole.states()[state].clone();
            return Err(Error::Overflow { quantity: "the simulated value", state, step });
        }
        model.fetch(index)?;
        noise.load(&model, index);
        normals.rows_mut(0, noise.rank()).apply(|normal| *normal = next_normal());

        y.copy_from_slice(model.d.entries(index));
        add_mul(&mut y, h.at(index)?, &x);
        add_mul(&mut y, noise.measurement(), &normals);
        if let Some(channels) = &mut channels {
            add_product(&mut y, &mut channels.measurement, index, &values)?;
        }
        for row in (0..m).filter(|&row| model.is_available(index, row)) {
            history.y.entries_mut(step)[model.sensor(index, row)] = y[row];
        }
        if model.is_last(index) {
            break;
        }

        next.copy_from_slice(model.u.entries(index));
        add_mul(&mut next, f.at(index)?, &x);
        add_mul(&mut next, noise.process(), &normals);
        if let Some(channels) = &mut channels {
            channel_normals.clear();
            channel_normals.resize_with(channels.noisy(), &mut next_normal);
            channels.fetch_dynamics(index)?;
            add_product(&mut next, &mut channels.dynamics, index, &values)?;
            add_product(&mut next, &mut channels.noise_dynamics, index, &channel_normals)?;
            values.iter_mut().zip(channels.decay.entries(index)).for_each(|(c, decay)| *c *= decay);
            let renewals = channels.sigma.entries(index).iter().zip(&channel_normals);
            values[channels.quiet..].iter_mut().zip(renewals).for_each(|(c, (s, e))| *c += s * e);
        }
        std::mem::swap(&mut x, &mut next);
    }
    Ok(history)
}

/// The model with many channels kept apart and its sensors packed, and the states that it has left.
fn condensed(whole: &Model, monitor: &Monitor) -> Result<(Model, Vec<usize>)> {
    let mut channels = whole.find_channels(&Vec::from_iter(1..whole.sizes().0));
    if channels.len() < FEWEST_CHANNELS {
        channels.clear();
    }
    let others = whole.states_beside(&channels);
    let model = whole.separated(&others, &channels)?;
    Ok((model.packed(Leeway { splitting: Some(&[]), ..Leeway::default() }, monitor)?, others))
}

fn add_product(sums: &mut Matrix, series: &mut Series, step: usize, values: &[f64]) -> Result<()> {
    series.fetch(step)?;
    sums.iter_mut().enumerate().for_each(|(i, sum)| *sum += dot(series.row(step, i), values));
    Ok(())
}
