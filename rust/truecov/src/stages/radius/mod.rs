//! The radius about zero that holds a Gaussian error of one to three elements with a probability.

mod axes;
mod quantile;
mod saddle;

use crate::linalg::{Stack, try_zeros};
use crate::threads::Threads;
use crate::{Error, Monitor, Result};

const MOST_ELEMENTS: usize = 3;
/// Nearer to 0, the radius of a thin error is so small that the rounding of its bias shows in it.
/// The bound is just below 1e-9, since `1 - 1e-9` is itself rounded.
const LEAST_TAIL: f64 = 0.999e-9;
/// Beside a bias this many sigmas long, the spread moves the radius by less than 1e-11 of itself.
const VAST_BIAS: f64 = 1e12;
/// The steps of one task: a few milliseconds, which is worth a thread.
const STEPS_OF_A_TASK: usize = 1024;

/// An error of up to three elements. Those that it lacks are zero.
#[derive(Clone, Copy, Default)]
struct Gaussian {
    covariance: [[f64; MOST_ELEMENTS]; MOST_ELEMENTS],
    mean: [f64; MOST_ELEMENTS],
}

impl Gaussian {
    /// `None` if the iteration fails.
    fn radius(mut self, probability: f64) -> Option<f64> {
        let variances = [0, 1, 2].map(|i| self.covariance[i][i]);
        if variances.iter().chain(&self.mean).any(|value| value.is_nan()) {
            return Some(f64::NAN);
        }
        let sigma = variances.into_iter().fold(0.0, f64::max).sqrt();
        let bias = self.mean.into_iter().fold(0.0, f64::hypot);
        if sigma.is_infinite() {
            return Some(sigma);
        }
        if self.covariance.as_flattened().iter().any(|value| !value.is_finite()) {
            return Some(f64::NAN);
        }
        if bias >= VAST_BIAS * sigma {
            return Some(bias);
        }
        // A power of two changes no digit, and the last digits decide a thin axis.
        let unit = 2f64.powi(sigma.log2() as i32);
        self.covariance.as_flattened_mut().iter_mut().for_each(|own| *own = *own / unit / unit);
        self.mean.iter_mut().for_each(|own| *own /= unit);
        Some(unit * quantile::of_squared_length(&axes::principal(&self), probability)?.sqrt())
    }
}

/// The radius at each step, from the entries `covariance(step, i, j)` and `mean(step, i)`.
#[doc(hidden)]
pub fn radii(
    (steps, size): (usize, usize),
    covariance: &(dyn Fn(usize, usize, usize) -> f64 + Sync),
    mean: &(dyn Fn(usize, usize) -> f64 + Sync),
    probability: f64,
    monitor: &Monitor,
) -> Result<Vec<f64>> {
    if !(1..=MOST_ELEMENTS).contains(&size) {
        return Err(invalid("elements", format!("one to three positions, not {size}")));
    }
    if !(LEAST_TAIL..=1.0 - LEAST_TAIL).contains(&probability) {
        return Err(invalid("probability", format!("from 1e-9 to 1 - 1e-9, not {probability:?}")));
    }
    let radius = |step| {
        let mut error = Gaussian::default();
        for i in 0..size {
            error.mean[i] = mean(step, i);
            (0..size).for_each(|j| error.covariance[i][j] = covariance(step, i, j));
        }
        let (estimator, alternative) = ("the radius", "the covariance and the bias");
        error.radius(probability).ok_or(Error::Breakdown { estimator, step, alternative })
    };
    let mut radii = try_zeros(&[steps])?;
    let mut tasks: Vec<_> = radii.chunks_mut(STEPS_OF_A_TASK).enumerate().collect();
    Threads::run(Threads::count(None, tasks.len()), |threads| {
        threads.each(&mut tasks, &|(task, radii)| {
            monitor.check()?;
            let mut steps = radii.iter_mut().zip(*task * STEPS_OF_A_TASK..);
            steps.try_for_each(|(own, step)| radius(step).map(|found| *own = found))
        })
    })?;
    Ok(radii)
}

/// The radius of some elements of a stage, whose covariances may be only their diagonals.
pub(crate) fn stage_radii(
    covariances: &Stack,
    means: Option<&Stack>,
    elements: &[usize],
    probability: f64,
) -> Result<Vec<f64>> {
    let (steps, size, columns) = covariances.shape();
    if elements.iter().enumerate().any(|(i, own)| *own >= size || elements[..i].contains(own)) {
        let requirement = format!("different positions below {size}, not {elements:?}");
        return Err(invalid("elements", requirement));
    }
    if elements.len() > 1 && columns < size {
        return Err(invalid("keep", "Keep::Full for the radius of several elements".into()));
    }
    radii(
        (steps, elements.len()),
        &|step, i, j| covariances.at(step)[(elements[i], elements[j].min(columns - 1))],
        &|step, i| means.map_or(0.0, |means| means.entries(step)[elements[i]]),
        probability,
        &Monitor::default(),
    )
}

fn invalid(argument: &'static str, requirement: String) -> Error {
    Error::Invalid { argument, requirement }
}
