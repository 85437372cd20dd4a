//! Where the filter and the smoother of a constant model settle.
//!
//! Newton's method on the Riccati equation alternates two steps: the covariance that a gain
//! achieves, and the best gain for that covariance. It inverts neither `F` nor `R`. It starts from
//! the gain for the same model with noise everywhere, and works in each state's natural units.

use super::state_scales;
use crate::linalg::{Cholesky, Matrix, Pivoting, invert_unit_lower};
use crate::model::{NoiseRoot, joint_noise};
use crate::{Error, Model, Result};

/// An error that outlasts `2^DOUBLINGS` steps has a decay too near 1 to leave six digits.
const DOUBLINGS: i32 = 36;
const ITERATIONS: usize = 200;

/// The limits of a constant model's filter and smoother, far from both ends of the run.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SteadySolution {
    /// The covariance before a measurement.
    pub predicted_cov: Matrix,
    /// The covariance after it.
    pub filtered_cov: Matrix,
    /// The covariance after all measurements.
    pub smoothed_cov: Matrix,
    /// What the filtered state gains from the innovation.
    pub update_gain: Matrix,
    /// What the next predicted state gains from it.
    pub predictor_gain: Matrix,
}

/// The model in natural units, with `v` and `G w` as factors of the same unit normals.
struct Natural {
    f: Matrix,
    h: Matrix,
    v: Matrix,
    gw: Matrix,
}

/// The steady state with all sensors reporting. `F`, `G`, `Q`, `S`, `H` and `R` must not vary.
///
/// ```
/// use truecov::Model;
///
/// let model = Model::builder(1).f(1.0).q(1.0).h(1.0).r(1.0).p0(1.0).build()?;
/// let golden_ratio = (1.0 + 5f64.sqrt()) / 2.0;
/// assert!((truecov::steady_state(&model)?.predicted_cov[0] - golden_ratio).abs() < 1e-14);
/// # Ok::<(), truecov::Error>(())
/// ```
pub fn steady_state(model: &Model) -> Result<SteadySolution> {
    let n = model.sizes().0;
    model.require_dense_room()?;
    let model = model.constant()?;
    let (scales, mut noise) = (state_scales(&model)?, NoiseRoot::new(&model));
    noise.load(&model, 0);
    let unmix = unmixing(&model);
    let h = &unmix * model.h.to_matrix(0)?.map_with_location(|_, j, h| h * scales[j]);
    let v = &unmix * noise.measurement();
    let sensor_scale = |i| h.row(i).amax().max(v.row(i).amax()).max(f64::MIN_POSITIVE);
    let sensor_scales: Vec<f64> = (0..h.nrows()).map(sensor_scale).collect();
    let natural = Natural {
        f: model.f.to_matrix(0)?.map_with_location(|i, j, f| f * scales[j] / scales[i]),
        h: h.map_with_location(|i, _, h| h / sensor_scales[i]),
        v: v.map_with_location(|i, _, v| v / sensor_scales[i]),
        gw: noise.process().map_with_location(|i, _, g| g / scales[i]),
    };
    let Natural { f, h, v, gw } = &natural;
    let p = natural.solve()?;
    let (weight, predictor_gain) = natural.best_gain(&p);
    let (update_gain, identity) = (&p * h.transpose() * &weight, Matrix::identity(n, n));
    let filtered = congruent(&(&identity - &update_gain * h), &p) + outer(&(&update_gain * v));

    // The smoother subtracts `p * adjoint`, which is `information * error` plus later noise.
    let (loop_back, seen) = ((f - &predictor_gain * h).transpose(), h.transpose() * weight);
    let information = lyapunov(&loop_back, &seen * h)?.0;
    let later = seen * v + &loop_back * &information * (gw - &predictor_gain * v);
    let noise = lyapunov(&loop_back, outer(&later))?.0;
    let smoothed = congruent(&(identity - &p * information), &p) + congruent(&p, &noise);

    let covariance = |c: Matrix| c.map_with_location(|i, j, c| c * (scales[i] * scales[j]));
    let gain = |k: Matrix| k.map_with_location(|i, j, k| k * scales[i] / sensor_scales[j]) * &unmix;
    Ok(SteadySolution {
        predicted_cov: covariance(p),
        filtered_cov: covariance(filtered),
        smoothed_cov: covariance(smoothed),
        update_gain: gain(update_gain),
        predictor_gain: gain(predictor_gain),
    })
}

/// Combinations of the sensors that leave a vast white source in one alone, where it cannot round
/// away the others' noise.
fn unmixing(model: &Model) -> Matrix {
    let m = model.sizes().1;
    let (mut cholesky, mut inverse) = (Cholesky::new(m), Matrix::identity(m, m));
    if model.white.is_none() {
        return inverse;
    }
    joint_noise(model, 0).factor(&mut cholesky, m, Pivoting::Largest { leading: 0 }, |i| i);
    invert_unit_lower(&mut inverse, cholesky.lower());
    inverse * Matrix::from_fn(m, m, |i, j| f64::from(cholesky.order()[i] == j))
}

impl Natural {
    fn solve(&self) -> Result<Matrix> {
        let Self { f, h, v, gw } = self;
        let (mut gain, mut last) = (self.stabilizing_gain().ok_or(Error::Undetectable)?, None);
        for _ in 0..ITERATIONS {
            let (p, doublings) = lyapunov(&(f - &gain * h), outer(&(gw - &gain * v)))?;
            // The square of the last change is what is left, unless rounding is larger.
            let share = 1e-9_f64.max(2f64.powi(doublings) * f64::EPSILON);
            let is_settled = |last: &Matrix| {
                (0..p.nrows())
                    .all(|i| (p[(i, i)] - last[(i, i)]).abs() <= share * p[(i, i)] + 1e-28)
            };
            gain = self.best_gain(&p).1;
            if last.as_ref().is_some_and(is_settled) {
                return Ok(lyapunov(&(f - &gain * h), outer(&(gw - &gain * v)))?.0);
            }
            last = Some(p);
        }
        Err(Error::NeverSettles)
    }

    /// By doubling the span of the filter that has unit noise on each state and sensor.
    fn stabilizing_gain(&self) -> Option<Matrix> {
        let ((m, n), h) = (self.h.shape(), &self.h);
        let identity = Matrix::identity(n, n);
        let (mut a, mut information, mut p) = (self.f.clone(), h.tr_mul(h), identity.clone());
        for _ in 0..DOUBLINGS {
            let kept = (&identity + &p * &information).try_inverse()?;
            let carried = &a * &kept;
            information += a.tr_mul(&(&information * &kept * &a));
            p += &carried * &p * a.transpose();
            a = carried * a;
            if a.iter().all(|entry| entry.abs() < 1e-20) {
                let weight = (congruent(h, &p) + Matrix::identity(m, m)).try_inverse()?;
                return Some(&self.f * p * h.transpose() * weight);
            }
        }
        None
    }

    /// A generalized inverse of the innovation covariance, and the predictor gain.
    fn best_gain(&self, p: &Matrix) -> (Matrix, Matrix) {
        let Self { f, h, v, gw } = self;
        let (innovation, m) = (congruent(h, p) + outer(v), h.nrows());
        let (mut cholesky, mut unmix) = (Cholesky::new(m), Matrix::zeros(m, m));
        cholesky.factor(m, Pivoting::Largest { leading: 0 }, |i, j| innovation[(i, j)]);
        invert_unit_lower(&mut unmix, cholesky.lower());
        let mut whitening = Matrix::zeros(m, m);
        for (i, &variance) in cholesky.variances().iter().enumerate().filter(|(_, d)| **d > 1e-28) {
            for (j, &sensor) in cholesky.order().iter().enumerate() {
                whitening[(sensor, i)] = unmix[(i, j)] / variance.sqrt();
            }
        }
        let weight = outer(&whitening);
        let gain = (f * p * h.transpose() + gw * v.transpose()) * &weight;
        (weight, gain)
    }
}

/// The solution of `P = A P A' + C`, and how often the span was doubled to reach it.
fn lyapunov(a: &Matrix, mut p: Matrix) -> Result<(Matrix, i32)> {
    let mut a = a.clone();
    for doublings in 0..DOUBLINGS {
        p += congruent(&a, &p);
        a = &a * &a;
        if a.iter().all(|entry| entry.abs() < 1e-30) && p.iter().all(|entry| entry.is_finite()) {
            return Ok((p, doublings));
        }
    }
    Err(Error::NeverSettles)
}

fn congruent(a: &Matrix, p: &Matrix) -> Matrix {
    let product = a * p * a.transpose();
    (product.transpose() + product) / 2.0
}

fn outer(root: &Matrix) -> Matrix {
    root * root.transpose()
}
