//! A model's randomness, in terms of independent unit normals.

use super::{JointNoise, Model};
use crate::linalg::{Cholesky, Matrix, Pivoting, View, mul};

/// The entries of the covariance `[[R, S'], [S, Q]]` of `[v; w]`. The last step has only `v`.
pub(crate) fn joint_entry(model: &Model, step: usize) -> impl Fn(usize, usize) -> f64 {
    let (_, m, p) = model.sizes();
    let r = model.r.entries(step);
    let (s, q): (&[f64], &[f64]) = if model.is_last(step) {
        (&[], &[])
    } else {
        (model.s.entries(step), model.q.entries(step))
    };
    move |i, j| match (i.checked_sub(m), j.checked_sub(m)) {
        (None, None) => r[i * m + j],
        (Some(noise), None) => s[noise * m + j],
        (None, Some(noise)) => s[noise * m + i],
        (Some(i), Some(j)) => q[i * p + j],
    }
}

pub(crate) fn joint_noise(
    model: &Model,
    step: usize,
) -> JointNoise<'_, impl Fn(usize, usize) -> f64> {
    JointNoise { entry: joint_entry(model, step), white: model.white.as_ref(), step }
}

/// `A` with `x[0] = x0 + A * normals`. A state without a prior stays at its mean.
pub(crate) fn initial_root(model: &Model) -> Matrix {
    let n = model.sizes().0;
    let (mut cholesky, mut root) = (Cholesky::new(n), Matrix::zeros(n, n));
    cholesky.factor(n, Pivoting::Largest { leading: 0 }, |i, j| model.finite_prior(i, j));
    let rank = cholesky.root(&mut root);
    root.resize_horizontally(rank, 0.0)
}

/// `v` and `G w` of one step at a time, as matrices that multiply the same normals.
pub(crate) struct NoiseRoot<'a> {
    model: &'a Model,
    cholesky: Cholesky,
    joint: Matrix,
    g: Matrix,
    process: Matrix,
    is_correlated: bool,
    measured: usize,
    rank: usize,
    loaded: Option<usize>,
}

impl<'a> NoiseRoot<'a> {
    pub fn new(model: &'a Model) -> Self {
        let (n, m, p) = model.sizes();
        let (sensors, is_correlated) = (model.noisy_sensors(), model.is_correlated());
        let width = sensors + model.active_noises();
        Self {
            model,
            cholesky: Cholesky::new(m + p),
            joint: Matrix::zeros(m + p, width),
            g: Matrix::zeros(n, p),
            process: Matrix::zeros(n, width),
            is_correlated,
            measured: if is_correlated { width } else { sensors },
            rank: 0,
            loaded: None,
        }
    }

    /// Says whether anything may have changed.
    pub fn load(&mut self, step: usize) -> bool {
        let model = self.model;
        let last = model.is_last(step);
        let before = self.loaded.replace(step);
        if !model.noise_varies() && before.is_some_and(|before| model.is_last(before) == last) {
            return false;
        }
        let (_, m, p) = model.sizes();
        let pivoting = Pivoting::Largest { leading: if self.is_correlated { 0 } else { m } };
        joint_noise(model, step).factor(
            &mut self.cholesky,
            if last { m } else { m + p },
            pivoting,
            |i| i,
        );
        self.rank = self.cholesky.root(&mut self.joint);
        if !last {
            model.g.load(step, &mut self.g);
        }
        mul(&mut self.process, &self.g, self.joint.rows(m, p));
        true
    }

    /// The most normals that any step takes.
    pub fn width(&self) -> usize {
        self.joint.ncols()
    }

    /// How many of the normals, from the first on, can reach `v`.
    pub fn measured(&self) -> usize {
        self.measured
    }

    /// The normals that this step takes. The columns past them are zero.
    pub fn rank(&self) -> usize {
        self.rank
    }

    pub fn measurement(&self) -> View<'_> {
        self.joint.rows(0, self.model.sizes().1)
    }

    pub fn process(&self) -> View<'_> {
        (&self.process).into()
    }
}
