//! A step of the model in the shape that the classical algorithms take: scalar measurements with
//! independent noises, and process noise that is independent of those.
//!
//! With `S`, the part of `w` that `v` explains is known from the residual. It becomes a change of
//! `F` and of the input.

use crate::linalg::{
    Cholesky, Matrix, Pivoting, View, add_mul, copy, invert_unit_lower, mul, sub_mul_transposed,
};
use crate::model::{JointNoise, Loaded, check_covariance, check_matrix, first_indefinite};
use crate::{Error, Model, Place, Result};

/// Matrices for one update, in place of the model's. They may hold anything in the rows, and `r` in
/// the columns too, of a measurement that is not used.
///
/// `h` may have another height than the model's, and `y`, `r` and `d` then have that height. Such an
/// update needs `r`, and `d` too if the model has one. A model with `S`, a schedule or periods
/// refuses it, since those are about its own sensors.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Sensing<'a> {
    /// The measurement matrix.
    pub h: Option<View<'a>>,
    /// The covariance of the measurement noise.
    pub r: Option<View<'a>>,
    /// The known offset, as a column.
    pub d: Option<View<'a>>,
}

/// Matrices for one prediction, in place of the model's. They have the same shapes.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Dynamics<'a> {
    /// The state transition.
    pub f: Option<View<'a>>,
    /// The influence of the process noise.
    pub g: Option<View<'a>>,
    /// The covariance of the process noise.
    pub q: Option<View<'a>>,
    /// The known input, as a column.
    pub u: Option<View<'a>>,
}

/// `values[i] = rows.column(i)' x + noise` of `variances[i]`
#[derive(Clone, Copy)]
pub(super) struct Measurements<'a> {
    pub rows: View<'a>,
    pub values: &'a [f64],
    pub variances: &'a [f64],
}

/// `next x = f x + u + noise * (independent variables of these variances)`
#[derive(Clone, Copy)]
pub(super) struct Transition<'a> {
    pub f: &'a Matrix,
    pub u: &'a Matrix,
    pub noise: View<'a>,
    pub variances: &'a [f64],
    /// The states whose next value has no prior.
    pub restarting: &'a [usize],
}

const ANY_ORDER: Pivoting = Pivoting::Largest { leading: 0 };

#[derive(Clone)]
pub(super) struct Stepper {
    model: Model,
    pub is_correlated: bool,
    pub has_offset: bool,
    pub h: Loaded,
    pub r: Loaded,
    pub d: Loaded,
    f: Loaded,
    g: Loaded,
    q: Loaded,
    s: Loaded,
    u: Loaded,
    /// The sensors in use, and whether `H` or `R` has changed since they were decorrelated.
    sensors: Vec<usize>,
    is_stale: bool,
    /// The step of the model's `R` that is loaded, unless another was given.
    step_of_r: Option<usize>,
    measurement_noise: Cholesky,
    /// The scalar measurements in terms of the sensors, and their noises the other way round.
    unmix: Matrix,
    pub mix: Matrix,
    rows: Matrix,
    values: Matrix,
    process_noise: Cholesky,
    has_process_noise: bool,
    noise: Matrix,
    rank: usize,
    restarting: Vec<usize>,
    changed_f: Matrix,
    changed_u: Matrix,
    /// `w` in terms of the scalar measurements' noises, and `G` times that.
    explained: Matrix,
    influence: Matrix,
    /// The noises of the sensors in use, and then `w`.
    joint_noise: Cholesky,
    variances: Vec<f64>,
    scratch: Matrix,
}

impl Stepper {
    pub fn new(model: &Model) -> Self {
        let (n, m, p) = model.sizes();
        let [h, r, d, f, g, q, s, u] =
            [&model.h, &model.r, &model.d, &model.f, &model.g, &model.q, &model.s, &model.u]
                .map(Loaded::new);
        let is_correlated = model.s.has_nonzero(model.s.steps().unwrap_or(1));
        Self {
            model: model.clone(),
            is_correlated,
            has_offset: model.d.has_nonzero(model.steps()),
            h,
            r,
            d,
            f,
            g,
            q,
            s,
            u,
            sensors: Vec::with_capacity(m),
            is_stale: true,
            step_of_r: None,
            measurement_noise: Cholesky::new(m),
            unmix: Matrix::zeros(m, m),
            mix: Matrix::zeros(m, m),
            rows: Matrix::zeros(n, m),
            values: Matrix::zeros(m, 1),
            process_noise: Cholesky::new(p),
            has_process_noise: false,
            noise: Matrix::zeros(n, p),
            rank: 0,
            restarting: Vec::with_capacity(model.restarts.len()),
            changed_f: Matrix::zeros(n, n),
            changed_u: Matrix::zeros(n, 1),
            explained: Matrix::zeros(p, m),
            influence: Matrix::zeros(n, m),
            joint_noise: Cholesky::new(if is_correlated { m + p } else { 0 }),
            variances: vec![0.0; p],
            scratch: Matrix::zeros(m + p, m + p),
        }
    }

    pub fn sensor_name(&self, sensor: usize) -> &String {
        &self.model.sensors()[sensor]
    }

    pub fn load_sensing(&mut self, step: usize, given: Sensing) -> Result<()> {
        check_noise("R", given.r, self.model.sensors(), &mut self.scratch)?;
        self.is_stale |= load("H", &mut self.h, step, given.h)?;
        self.is_stale |= load("R", &mut self.r, step, given.r)?;
        self.step_of_r = given.r.is_none().then_some(step);
        if let Some((white, step)) = self.model.white.as_mut().zip(self.step_of_r) {
            white.fetch(step)?;
        }
        load("d", &mut self.d, step, given.d).map(drop)
    }

    /// Decorrelates the entries of `y` that are not NaN.
    pub fn select(&mut self, y: &[f64]) {
        let used = || (0..y.len()).filter(|&sensor| !y[sensor].is_nan());
        if std::mem::take(&mut self.is_stale) || !used().eq(self.sensors.iter().copied()) {
            self.sensors.clear();
            self.sensors.extend(used());
            self.decorrelate();
        }
        self.values.fill(0.0);
        for &sensor in &self.sensors {
            let (value, shares) = (y[sensor] - self.d.matrix[sensor], self.unmix.column(sensor));
            self.values.iter_mut().zip(shares.as_slice()).for_each(|(sum, s)| *sum += s * value);
        }
    }

    fn decorrelate(&mut self) {
        let (sensors, r, count) = (&self.sensors, &self.r.matrix, self.sensors.len());
        let white = self.step_of_r.and(self.model.white.as_ref());
        let noise =
            JointNoise { entry: |i, j| r[(i, j)], white, step: self.step_of_r.unwrap_or(0) };
        noise.factor(&mut self.measurement_noise, count, ANY_ORDER, |i| sensors[i]);
        let (lower, order) = (self.measurement_noise.lower(), self.measurement_noise.order());
        let mut inverse = self.scratch.view_mut((0, 0), (count, count));
        invert_unit_lower(&mut inverse, lower);
        self.unmix.fill(0.0);
        self.mix.fill(0.0);
        for (j, &position) in order.iter().enumerate() {
            for i in 0..count {
                self.unmix[(i, sensors[position])] = inverse[(i, j)];
                self.mix[(sensors[position], i)] = lower[(j, i)];
            }
        }
        self.rows.fill(0.0);
        for (i, mut row) in self.rows.column_iter_mut().enumerate().take(count) {
            for &sensor in sensors.iter().filter(|&&sensor| self.unmix[(i, sensor)] != 0.0) {
                let (share, h) = (self.unmix[(i, sensor)], self.h.matrix.row(sensor));
                row.iter_mut().zip(&h).for_each(|(sum, h)| *sum += share * h);
            }
        }
    }

    /// Whether the measurements or the transition are rounded sums of the model's rows.
    pub fn mixes_rows(&self) -> bool {
        self.is_correlated
            || self.unmix.iter().filter(|&&share| share != 0.0).count() > self.sensors.len()
    }

    pub fn measurements(&self) -> Measurements<'_> {
        let count = self.sensors.len();
        Measurements {
            rows: self.rows.columns(0, count),
            values: &self.values.as_slice()[..count],
            variances: self.measurement_noise.variances(),
        }
    }

    /// With `after_update`, the measurements that were selected last belong to this step.
    pub fn load_dynamics(
        &mut self,
        step: usize,
        given: Dynamics,
        after_update: bool,
    ) -> Result<()> {
        check_noise("Q", given.q, self.model.noises(), &mut self.scratch)?;
        let has_variance =
            |q: View| self.model.restarts.iter().any(|own| q[(own.noise, own.noise)] != 0.0);
        if given.q.is_some_and(has_variance) {
            let requirement = "zero for the noise of a restart without a prior".into();
            return Err(Error::Invalid { argument: "Q", requirement });
        }
        load("F", &mut self.f, step, given.f)?;
        load("u", &mut self.u, step, given.u)?;
        self.has_process_noise &= !load("G", &mut self.g, step, given.g)?;
        self.has_process_noise &= !load("Q", &mut self.q, step, given.q)?;
        let due =
            self.model.restarts.iter().filter(|own| self.g.matrix[(own.state, own.noise)] != 0.0);
        self.restarting.clear();
        self.restarting.extend(due.map(|own| own.state));
        let p = self.variances.len();
        if self.is_correlated {
            load("S", &mut self.s, step, None)?;
            let count = if after_update { self.sensors.len() } else { 0 };
            self.take_out_correlation(step, count, given.q.is_none())?;
        } else if self.has_process_noise {
            return Ok(());
        } else {
            self.process_noise.factor(p, ANY_ORDER, |i, j| self.q.matrix[(i, j)]);
            self.process_noise.unit_root(self.scratch.view_mut((0, 0), (p, p)));
            self.variances.copy_from_slice(self.process_noise.variances());
        }
        mul(&mut self.noise, &self.g.matrix, self.scratch.view((0, 0), (p, p)));
        self.rank =
            self.variances.iter().rposition(|&variance| variance > 0.0).map_or(0, |j| j + 1);
        self.has_process_noise = true;
        Ok(())
    }

    /// Leaves in `scratch` the unit root of what `v` does not explain of `w`.
    fn take_out_correlation(&mut self, step: usize, count: usize, has_own_q: bool) -> Result<()> {
        let (q, r, s, sensors) = (&self.q.matrix, &self.r.matrix, &self.s.matrix, &self.sensors);
        let (p, m) = s.shape();
        let entry = |i: usize, j: usize| match (i.checked_sub(m), j.checked_sub(m)) {
            (None, None) => r[(i, j)],
            (Some(i), Some(j)) => q[(i, j)],
            (Some(noise), None) => s[(noise, j)],
            (None, Some(noise)) => s[(noise, i)],
        };
        let element = |i: usize| if i < count { sensors[i] } else { m + i - count };
        if let Some(i) =
            first_indefinite(count + p, |i, j| entry(element(i), element(j)), &mut self.scratch)
        {
            let name = self.model.noises()[i.saturating_sub(count)].clone();
            let place = Place { argument: "S", step: Some(step) };
            return Err(Error::ImpossibleCorrelation { place, name });
        }
        let white = self.step_of_r.filter(|_| has_own_q).and(self.model.white.as_ref());
        let noise = JointNoise { entry, white, step: self.step_of_r.unwrap_or(0) };
        noise.factor(
            &mut self.joint_noise,
            count + p,
            Pivoting::Largest { leading: count },
            element,
        );
        let (lower, order) = (self.joint_noise.lower(), self.joint_noise.order());
        let variances = self.joint_noise.variances();
        // `w` in terms of the sensors, and from there in terms of the scalar measurements.
        let mut inverse = self.scratch.view_mut((0, 0), (count, count));
        invert_unit_lower(&mut inverse, lower.view((0, 0), (count, count)));
        self.explained.fill(0.0);
        for (i, &position) in order.iter().enumerate().skip(count) {
            for k in 0..count {
                let of_sensor: f64 = (k..count).map(|j| lower[(i, j)] * inverse[(j, k)]).sum();
                let mix = self.mix.row(sensors[order[k]]);
                (0..count)
                    .for_each(|j| self.explained[(position - count, j)] += of_sensor * mix[j]);
            }
        }
        for (i, &position) in order.iter().enumerate().skip(count) {
            (0..p).for_each(|j| self.scratch[(position - count, j)] = lower[(i, count + j)]);
        }
        self.variances.copy_from_slice(&variances[count..]);
        let mut influence = self.influence.columns_mut(0, count);
        mul(&mut influence, &self.g.matrix, self.explained.columns(0, count));
        copy(&mut self.changed_f, &self.f.matrix);
        sub_mul_transposed(&mut self.changed_f, &influence, self.rows.columns(0, count));
        copy(&mut self.changed_u, &self.u.matrix);
        add_mul(&mut self.changed_u, &influence, self.values.rows(0, count));
        Ok(())
    }

    pub fn transition(&self) -> Transition<'_> {
        let (f, u) = match self.is_correlated {
            true => (&self.changed_f, &self.changed_u),
            false => (&self.f.matrix, &self.u.matrix),
        };
        let variances = &self.variances[..self.rank];
        Transition {
            f,
            u,
            noise: self.noise.columns(0, self.rank),
            variances,
            restarting: &self.restarting,
        }
    }

    /// Loads a step of a whole run, whose `y` is NaN wherever it is not used.
    pub fn load_step(&mut self, step: usize, y: &[f64]) -> Result<()> {
        self.load_sensing(step, Sensing::default())?;
        self.select(y);
        if self.model.is_last(step) {
            return Ok(());
        }
        self.load_dynamics(step, Dynamics::default(), true)
    }
}

fn check_noise(
    argument: &'static str,
    given: Option<View>,
    names: &[String],
    scratch: &mut Matrix,
) -> Result<()> {
    let Some(given) = given else { return Ok(()) };
    check_matrix(argument.into(), given, (names.len(), names.len()))?;
    check_covariance(argument.into(), (names.len(), |i| &*names[i]), |i, j| given[(i, j)], scratch)
}

/// Says whether the matrix may have changed.
#[inline]
fn load(argument: &'static str, to: &mut Loaded, step: usize, given: Option<View>) -> Result<bool> {
    match given {
        Some(given) => check_matrix(argument.into(), given, to.matrix.shape())?,
        None if to.series.steps().is_some_and(|len| step >= len) => {
            return Err(Error::Exhausted { argument, step });
        }
        None => {}
    }
    to.load(step, given)
}
