//! The disturbance that a written-out consider form describes.
//!
//! Sizes that change are padded with zeros to the largest, so the passes see only one.

use super::disturbance::{Disturbance, Sizes};
use super::form::ConsiderForm;
use crate::linalg::{Cholesky, Matrix, Pivoting, View, copy, mul, sub_mul};
use crate::model::check_matrix;
use crate::{Error, Model, Place, Result};

pub(super) struct Tabulated<'a> {
    model: Model,
    form: &'a ConsiderForm,
    sizes: Sizes,
    system: Matrix,
    root: InformationRoot,
    g: Matrix,
    /// `G R_ww⁻¹`
    influence: Matrix,
}

impl<'a> Tabulated<'a> {
    pub fn new(model: &Model, form: &'a ConsiderForm) -> Result<Self> {
        let (sizes, (n, _, p)) = (checked_sizes(model, form)?, model.sizes());
        let (g, influence) = (Matrix::zeros(n, p), Matrix::zeros(n, p));
        let root = InformationRoot::new(p);
        Ok(Self { model: model.clone(), form, sizes, system: sizes.system(), root, g, influence })
    }
}

fn checked_sizes(model: &Model, form: &ConsiderForm) -> Result<Sizes> {
    let ((n, m, p), steps) = (model.sizes(), model.steps());
    for (argument, expected, found) in [
        ("the consider form's measurements", steps, form.measurements.len()),
        ("the consider form's transitions", steps - 1, form.transitions.len()),
    ] {
        if found != expected {
            return Err(Error::Length { argument, expected, found });
        }
    }
    let mut size = form.s_xc0.ncols();
    check_matrix("S_xc0".into(), (&form.s_xc0).into(), (n, size))?;
    check_matrix("b_c0".into(), (&form.b_c0).into(), (n, 1))?;
    let mut sizes = Sizes { states: n, sensors: m, carried: size, white: 0, measured: 0, start: 0 };
    for (step, measurement) in form.measurements.iter().enumerate() {
        let check = |argument, matrix: &Matrix, shape| {
            check_matrix(Place { argument, step: Some(step) }, matrix.into(), shape)
        };
        check("H_c", &measurement.h_c, (m, size))?;
        check("b_y", &measurement.b_y, (m, 1))?;
        if let Some(transition) = form.transitions.get(step) {
            let (next, white) = (transition.phi_c.nrows(), transition.gamma_cc.ncols());
            check("Phi_c", &transition.phi_c, (next, size))?;
            check("Gamma_cc", &transition.gamma_cc, (next, white))?;
            check("Gamma_xc", &transition.gamma_xc, (n, size))?;
            check("b_x", &transition.b_x, (n, 1))?;
            check("S_wc", &transition.s_wc, (p, size))?;
            check("b_w", &transition.b_w, (p, 1))?;
            (sizes.carried, sizes.white) = (sizes.carried.max(next), sizes.white.max(white));
            size = next;
        }
    }
    Ok(sizes)
}

impl Disturbance for Tabulated<'_> {
    fn sizes(&self) -> Sizes {
        self.sizes
    }

    fn initial(&self) -> Matrix {
        let (Sizes { states: n, carried, .. }, form) = (self.sizes, self.form);
        let (size, mut root) = (form.s_xc0.ncols(), InformationRoot::new(n));
        let root = root.inverse(self.model.p0.entries(0));
        let mut factor = Matrix::zeros(carried + n, 1 + size);
        factor.view_mut((0, 1), (size, size)).fill_diagonal(1.0);
        sub_mul(factor.view_mut((carried, 0), (n, 1)), root, &form.b_c0);
        sub_mul(factor.view_mut((carried, 1), (n, size)), root, &form.s_xc0);
        factor
    }

    fn system(&mut self, step: usize) -> Result<View<'_>> {
        self.model.g.fetch(step).and_then(|()| self.model.q.fetch(step))?;
        let Sizes { states: n, sensors: m, carried, .. } = self.sizes;
        let system = &mut self.system;
        system.as_mut_slice().fill(0.0);
        let mut place =
            |corner, block: &Matrix| copy(system.view_mut(corner, block.shape()), block);
        place((0, 0), &self.form.measurements[step].b_y);
        place((0, 1), &self.form.measurements[step].h_c);
        if let Some(transition) = self.form.transitions.get(step) {
            place((m, 0), &transition.b_x);
            place((m, 1), &transition.gamma_xc);
            place((m + n, 1), &transition.phi_c);
            place((m + n, 1 + carried), &transition.gamma_cc);
            self.model.g.load(step, &mut self.g);
            mul(&mut self.influence, &self.g, self.root.inverse(self.model.q.entries(step)));
            let size = transition.s_wc.ncols();
            sub_mul(system.view_mut((m, 0), (n, 1)), &self.influence, &transition.b_w);
            sub_mul(system.view_mut((m, 1), (n, size)), &self.influence, &transition.s_wc);
        }
        Ok((&self.system).into())
    }
}

/// The information roots in which a consider form is written.
pub(super) struct InformationRoot {
    cholesky: Cholesky,
    inverse: Matrix,
}

impl InformationRoot {
    pub fn new(size: usize) -> Self {
        Self { cholesky: Cholesky::new(size), inverse: Matrix::zeros(size, size) }
    }

    /// The inverse of the root of a covariance, which is upper triangular too.
    pub fn inverse(&mut self, covariance: &[f64]) -> &Matrix {
        let size = self.inverse.nrows();
        let entry = |i, j| Some(covariance[i * size + j]).filter(|p: &f64| p.is_finite());
        self.cholesky.factor(size, Pivoting::Backward, |i, j| entry(i, j).unwrap_or(0.0));
        let (lower, order) = (self.cholesky.lower(), self.cholesky.order());
        for (j, &variance) in self.cholesky.variances().iter().enumerate() {
            let sigma = if variance > 0.0 { variance.sqrt() } else { 1.0 };
            (j..size).for_each(|i| self.inverse[(order[i], order[j])] = lower[(i, j)] * sigma);
        }
        &self.inverse
    }
}
