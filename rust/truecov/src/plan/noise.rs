//! The assumed noise of one step, as independent variables for Gram-Schmidt's columns.
//!
//! The first `m` variables decorrelate the reporting sensors' noise, zero variances included, since
//! the truth may put noise where the model has none. The others are what is left of `w`.

use crate::linalg::{Cholesky, Matrix, Pivoting, invert_unit_lower, mul};
use crate::model::{NoiseWatch, joint_noise};
use crate::{Model, Result};

pub(super) struct Noise {
    /// The sensors that report.
    pub sensors: Vec<usize>,
    pub variances: Vec<f64>,
    /// `v` of the reporting sensors, in terms of the first `m` variables.
    pub measurement: Matrix,
    /// The first `m` variables, in terms of `v` of all sensors.
    pub unmix: Matrix,
    /// `w` and `G w`, in terms of all variables.
    pub w: Matrix,
    pub process: Matrix,
    /// The reporting sensor, by its row, that each of the first variables is the new part of.
    pub owner: Vec<usize>,
    cholesky: Cholesky,
    inverse: Matrix,
    g: Matrix,
    watch: NoiseWatch,
    reporting: Vec<usize>,
}

impl Noise {
    pub fn new(model: &Model) -> Self {
        let (n, m, p) = model.sizes();
        let width = m + model.active_noises();
        Self {
            sensors: Vec::with_capacity(m),
            variances: vec![0.0; width],
            measurement: Matrix::zeros(m, m),
            unmix: Matrix::zeros(m, m),
            process: Matrix::zeros(n, width),
            owner: Vec::with_capacity(m),
            cholesky: Cholesky::new(m + p),
            inverse: Matrix::zeros(m, m),
            w: Matrix::zeros(p, width),
            g: Matrix::zeros(n, p),
            watch: NoiseWatch::default(),
            reporting: Vec::with_capacity(m),
        }
    }

    /// Whether some combination of the reporting sensors has no noise.
    pub fn is_exact(&self) -> bool {
        self.variances[..self.sensors.len()].contains(&0.0)
    }

    /// Takes a step that the model has fetched.
    pub fn load(&mut self, model: &Model, step: usize) {
        self.reporting.clear();
        model.list_reporting(step, &mut self.reporting);
        if self.watch.has_changed(model, step) || self.reporting != self.sensors {
            std::mem::swap(&mut self.sensors, &mut self.reporting);
            self.factor(model, step);
        } else if !model.g.varies() {
            return;
        }
        if !model.is_last(step) {
            model.g.load(step, &mut self.g);
        }
        mul(&mut self.process, &self.g, &self.w);
    }

    fn factor(&mut self, model: &Model, step: usize) {
        let ((_, m, p), last) = (model.sizes(), model.is_last(step));
        let (count, sensors) = (self.sensors.len(), &self.sensors);
        let element = |i: usize| if i < count { sensors[i] } else { m + i - count };
        let size = if last { count } else { count + p };
        let pivoting = Pivoting::Largest { leading: count };
        joint_noise(model, step).factor(&mut self.cholesky, size, pivoting, element);

        let (lower, order) = (self.cholesky.lower(), self.cholesky.order());
        let variances = self.cholesky.variances();
        for matrix in [&mut self.measurement, &mut self.unmix, &mut self.w] {
            matrix.as_mut_slice().fill(0.0);
        }
        self.variances.fill(0.0);
        let left_of_w = (count..size).filter(|&j| variances[j] > 0.0).zip(m..);
        for (j, variable) in (0..count).zip(0..).chain(left_of_w) {
            self.variances[variable] = variances[j];
            for i in j..size {
                match order[i].checked_sub(count) {
                    None => self.measurement[(order[i], variable)] = lower[(i, j)],
                    Some(noise) => self.w[(noise, variable)] = lower[(i, j)],
                }
            }
        }
        let square = (count, count);
        invert_unit_lower(self.inverse.view_mut((0, 0), square), lower.view((0, 0), square));
        for j in 0..count {
            (j..count).for_each(|i| self.unmix[(i, sensors[order[j]])] = self.inverse[(i, j)]);
        }
        self.owner.clear();
        self.owner.extend(&order[..count]);
    }
}

/// Whether some combination of the sensors has no noise at some step, if all sensors report.
pub(crate) fn has_exact_sensor(model: &Model) -> Result<bool> {
    let (m, mut model) = (model.sizes().1, model.without_dynamics());
    let (mut cholesky, mut watch) = (Cholesky::new(m), NoiseWatch::default());
    for step in model.r.distinct(model.steps()) {
        model.fetch(step)?;
        if watch.has_changed(&model, step) {
            let pivoting = Pivoting::Largest { leading: 0 };
            joint_noise(&model, step).factor(&mut cholesky, m, pivoting, |i| i);
            if cholesky.variances().contains(&0.0) {
                return Ok(true);
            }
        }
    }
    Ok(false)
}
