//! The conventional information filter, which keeps `Y = P⁻¹` and `Y x`.

use super::srif::prior_equation;
use super::{
    Fault, Mechanization, Moments, Outcome, Rounding, Spread, Substitution, Undetermined, Visit,
};
use crate::Model;
use crate::estimation::stepper::{Measurements, Transition};
use crate::linalg::{
    Cholesky, Matrix, Pivoting, View, ViewMut, add_mul_transposed, copy, copy_transposed, dot,
    invert_unit_lower, mul, mul_transposed, row_squares, square, subtract_scaled,
};

pub(super) struct Information {
    tolerance: f64,
    /// `Y`, `-Y x`, the bound on the rounding of `Y`, and the undetermined directions.
    memory: Matrix,
    undetermined: Undetermined,
    substitution: Substitution,
    /// The information on `[spare; next x; 1]`, and its bound.
    joint: [Matrix; 2],
    transposed: Matrix,
    product: Matrix,
    terms: Vec<f64>,
    cholesky: Cholesky,
    root: Matrix,
    covariance: Matrix,
    mean: Vec<f64>,
}

impl Information {
    pub fn new(model: &Model, scales: &[f64], tolerance: f64) -> Outcome<Self> {
        let ((n, _, p), equation) = (model.sizes(), prior_equation(model)?);
        let mut memory =
            equation.columns(0, n).tr_mul(&equation).resize_horizontally(3 * n + 1, 0.0);
        Undetermined::initial(model, memory.columns_mut(2 * n + 1, n));
        let width = p + n + 1;
        Ok(Self {
            tolerance,
            memory,
            undetermined: Undetermined::new(scales),
            substitution: Substitution::new(model),
            joint: [(); 2].map(|()| Matrix::zeros(width, width)),
            transposed: Matrix::zeros(width, n.max(p)),
            product: Matrix::zeros(width, n + 1),
            terms: vec![0.0; width],
            cholesky: Cholesky::new(n),
            root: Matrix::zeros(n, n),
            covariance: Matrix::zeros(n, n),
            mean: vec![0.0; n],
        })
    }
}

/// Takes a spare variable out of the later ones, by the row operations that clear its column.
fn eliminate<'a>(joint: &mut ViewMut<'a>, bound: &mut ViewMut<'a>, spare: usize) {
    let size = joint.nrows();
    Rounding::add(bound, |i| joint[(i, i)]);
    for j in spare + 1..size {
        let factor = joint[(j, spare)] / joint[(spare, spare)];
        for matrix in [&mut *joint, &mut *bound] {
            let (own, mut other) = matrix.columns_range_pair_mut(spare, j);
            subtract_scaled(&mut other.as_mut_slice()[spare..], &own.as_slice()[spare..], factor);
        }
    }
    for j in spare + 1..size {
        let (mut column, left) = (bound.column_mut(j), joint.column(spare));
        let factor = column[spare] / left[spare];
        subtract_scaled(
            &mut column.as_mut_slice()[spare + 1..],
            &left.as_slice()[spare + 1..],
            factor,
        );
    }
}

impl Mechanization for Information {
    fn memory(&mut self, visit: Visit) {
        visit(self.memory.as_mut_slice());
    }

    fn update(&mut self, measurements: Measurements) -> Outcome {
        let n = self.mean.len();
        let (mut own, mut rest) = self.memory.columns_range_pair_mut(..n + 1, n + 1..);
        let (mut bound, mut directions) = rest.columns_range_pair_mut(..n, n..);
        for (h, value, variance) in measurements.each() {
            for (mut column, entry) in own.column_iter_mut().zip(h.iter().copied().chain([-value]))
            {
                subtract_scaled(column.as_mut_slice(), h, -entry / variance);
            }
            Rounding::add(&mut bound, |i| own[(i, i)]);
            self.undetermined.observe(&mut directions, h);
        }
        Ok(())
    }

    fn predict(&mut self, transition: Transition) -> Outcome {
        let n = self.mean.len();
        let (mut own, mut rest) = self.memory.columns_range_pair_mut(..n + 1, n + 1..);
        let (mut own_bound, mut directions) = rest.columns_range_pair_mut(..n, n..);
        self.substitution.load(transition, (&directions).into(), &self.undetermined.scales)?;
        self.undetermined.map(&mut directions, transition.f.into());
        let (spares, width) = self.substitution.priors().shape();
        let [mut joint, mut bound] =
            self.joint.each_mut().map(|m| m.view_mut((0, 0), (width, width)));

        let (mut back, mut product) =
            (self.transposed.view_mut((0, 0), (width, n)), self.product.rows_mut(0, width));
        copy_transposed(&mut back, self.substitution.backward());
        mul(product.columns_mut(0, n), &back, &own_bound);
        mul_transposed(&mut bound, product.columns(0, n), &back);
        row_squares(&mut self.terms[..width], &back, |j| own[(j, j)]);
        Rounding::add(&mut bound, |i| self.terms[i]);
        mul(&mut product, &back, &own);
        mul_transposed(&mut joint, product.columns(0, n), &back);
        for (i, entry) in product.column(n).iter().enumerate() {
            joint[(i, width - 1)] += entry;
            joint[(width - 1, i)] += entry;
        }
        let mut priors = self.transposed.view_mut((0, 0), (width, spares));
        copy_transposed(&mut priors, self.substitution.priors());
        add_mul_transposed(&mut joint, &priors, &priors);

        (0..spares).for_each(|spare| eliminate(&mut joint, &mut bound, spare));
        copy(&mut own, joint.view((spares, spares), (n, n + 1)));
        copy(&mut own_bound, bound.view((spares, spares), (n, n)));
        own.columns_mut(0, n).fill_upper_triangle_with_lower_triangle();
        Ok(())
    }

    fn moments(&mut self) -> Outcome<Moments<'_>> {
        let (n, memory) = (self.mean.len(), &self.memory);
        self.undetermined.find_anchors(memory.columns(2 * n + 1, n));
        let Undetermined { anchors, scales, .. } = &self.undetermined;
        let anchor = |i: usize| memory[(i, i)].max(scales[i].powi(-2));
        let entry =
            |i, j| memory[(i, j)] + if i == j && anchors.contains(&i) { anchor(i) } else { 0.0 };
        self.cholesky.factor(n, Pivoting::Largest { leading: 0 }, entry);
        invert_unit_lower(&mut self.covariance, self.cholesky.lower());
        for (j, variance) in self.cholesky.variances().iter().enumerate() {
            for (i, &state) in self.cholesky.order().iter().enumerate() {
                self.root[(state, j)] = self.covariance[(j, i)] / variance.sqrt();
            }
        }
        square(&mut self.covariance, &self.root);
        let (bound, covariance) = (&memory.as_slice()[n * (n + 1)..][..n * n], &self.covariance);
        let factoring: f64 = (0..n).map(|i| covariance[(i, i)] * memory[(i, i)]).sum();
        let doubt = dot(covariance.as_slice(), bound).abs() + f64::EPSILON * factoring;
        if doubt.is_nan() || doubt > self.tolerance {
            return Err(Fault::Digits);
        }
        let information = memory.column(n);
        for (mean, column) in self.mean.iter_mut().zip(covariance.column_iter()) {
            *mean = -dot(column.as_slice(), information.as_slice());
        }
        // The estimate is kept in sigmas, so a large one magnifies the rounding.
        let in_sigmas = |i: usize| memory[(i, i)].abs().sqrt() * self.mean[i].abs();
        if (0..n).any(|i| doubt * in_sigmas(i) > 10.0 * self.tolerance) {
            return Err(Fault::Digits);
        }
        let undetermined: View = memory.columns(2 * n + 1, anchors.len());
        Ok(Moments {
            mean: &self.mean,
            spread: Spread::Root((&self.root).into()),
            undetermined,
            start: None,
        })
    }
}
