//! A model's randomness, in terms of independent unit normals.

use super::{JointNoise, Model, Series};
use crate::linalg::{Cholesky, Matrix, Pivoting, View, mul};

/// The entries of the covariance `[[R, S'], [S, Q]]` of `[v; w]`, from those of `R`, `S` and `Q`.
pub(crate) fn joint_entry(
    [r, s, q]: [&[f64]; 3],
    (m, p): (usize, usize),
) -> impl Fn(usize, usize) -> f64 {
    move |i, j| match (i.checked_sub(m), j.checked_sub(m)) {
        (None, None) => r[i * m + j],
        (Some(noise), None) => s[noise * m + j],
        (None, Some(noise)) => s[noise * m + i],
        (Some(i), Some(j)) => q[i * p + j],
    }
}

/// Of a step that the model has fetched. The last step has only `v`.
pub(crate) fn joint_noise(
    model: &Model,
    step: usize,
) -> JointNoise<'_, impl Fn(usize, usize) -> f64> {
    let (_, m, p) = model.sizes();
    let [s, q] =
        [&model.s, &model.q].map(|own| if model.is_last(step) { &[] } else { own.entries(step) });
    let entry = joint_entry([model.r.entries(step), s, q], (m, p));
    JointNoise { entry, white: model.white.as_ref(), step }
}

/// `A` with `x[0] = x0 + A * normals`. A state without a prior stays at its mean.
pub(crate) fn initial_root(model: &Model) -> Matrix {
    covariance_root(&model.p0)
}

/// A root of a constant covariance, with zeros where that is infinite.
pub(crate) fn covariance_root(covariance: &Series) -> Matrix {
    let n = covariance.shape().0;
    let (mut cholesky, mut root) = (Cholesky::new(n), Matrix::zeros(n, n));
    let entry = |i, j| Some(covariance.row(0, i)[j]).filter(|x: &f64| x.is_finite()).unwrap_or(0.0);
    cholesky.factor(n, Pivoting::Largest { leading: 0 }, entry);
    let rank = cholesky.root(&mut root);
    root.resize_horizontally(rank, 0.0)
}

/// Tells whether the covariance of `[v; w]` is that of the last look, and so need not be factored.
#[derive(Default)]
pub(crate) struct NoiseWatch {
    /// The entries of those of `R`, the white sources, `S` and `Q` that vary.
    entries: [Vec<f64>; 5],
    was_last: Option<bool>,
}

impl NoiseWatch {
    #[inline]
    pub fn has_changed(&mut self, model: &Model, step: usize) -> bool {
        let (last, white) = (model.is_last(step), model.white.as_ref());
        let mut has_changed = self.was_last.replace(last) != Some(last);
        let [s, q] = [&model.s, &model.q].map(|series| Some(series).filter(|_| !last));
        let watched =
            [Some(&model.r), white.map(|own| &own.own), white.map(|own| &own.roots), s, q];
        for (series, known) in watched.into_iter().zip(&mut self.entries) {
            if let Some(series) =
                series.filter(|own| own.varies() && own.entries(step) != &known[..])
            {
                series.entries(step).clone_into(known);
                has_changed = true;
            }
        }
        has_changed
    }
}

/// `v` and `G w` of one step at a time, as matrices that multiply the same normals.
pub(crate) struct NoiseRoot {
    watch: NoiseWatch,
    cholesky: Cholesky,
    joint: Matrix,
    g: Matrix,
    process: Matrix,
    is_correlated: bool,
    measured: usize,
    rank: usize,
}

impl NoiseRoot {
    pub fn new(model: &Model) -> Self {
        let (n, m, p) = model.sizes();
        let (sensors, noises, is_correlated) = match model.v_of_w {
            Some(_) => (0, p, true),
            None => (model.noisy_sensors(), model.active_noises(), model.is_correlated()),
        };
        let width = sensors + noises;
        Self {
            watch: NoiseWatch::default(),
            cholesky: Cholesky::new(m + p),
            joint: Matrix::zeros(m + p, width),
            g: Matrix::zeros(n, p),
            process: Matrix::zeros(n, width),
            is_correlated,
            measured: if is_correlated { width } else { sensors },
            rank: 0,
        }
    }

    /// Takes a step that the model has fetched, and says whether anything may have changed.
    pub fn load(&mut self, model: &Model, step: usize) -> bool {
        let ((_, m, p), last) = (model.sizes(), model.is_last(step));
        if let Some(v_of_w) = &model.v_of_w {
            v_of_w.load(step, self.joint.rows_mut(0, m));
            self.joint.rows_mut(m, p).fill_diagonal(1.0);
            self.rank = p;
        } else if self.watch.has_changed(model, step) {
            let pivoting = Pivoting::Largest { leading: if self.is_correlated { 0 } else { m } };
            let size = if last { m } else { m + p };
            joint_noise(model, step).factor(&mut self.cholesky, size, pivoting, |i| i);
            self.rank = self.cholesky.root(&mut self.joint);
        } else if !model.g.varies() {
            return false;
        }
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
        self.joint.rows(0, self.joint.nrows() - self.g.ncols())
    }

    pub fn process(&self) -> View<'_> {
        (&self.process).into()
    }
}
