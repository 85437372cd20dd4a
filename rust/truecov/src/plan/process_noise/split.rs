//! Splits `w` on the way forward, while the filter's array is at hand.

use super::{covariance, product};
use crate::Model;
use crate::linalg::{Matrix, Rows, View, add_mul, copy, row_squares, scale_columns, triangularize};
use crate::plan::filter::FilterPlanner;
use crate::plan::start::StartStep;

/// One step. It has no rows for `w` if no time passes after it. Here `xi` includes the start's `zeta`.
pub(in crate::plan) struct NoiseSplit {
    pub(super) innovation_gain: Matrix,
    pub(super) gain: Matrix,
    pub(super) remainder: Remainder,
    /// The covariance of `w` with this step's residuals, and with the next `xi`.
    pub(super) with_residuals: Matrix,
    pub(super) with_next: Matrix,
    /// The derivative of each residual by `xi`, as a column.
    pub(super) residuals: Matrix,
    /// The sigma of what the innovations and the next state say of each noise.
    pub(super) visible_sigmas: Vec<f64>,
}

pub(super) enum Remainder {
    Covariance(Matrix),
    /// With `S`, the start's own remainder is still to be added to it.
    Root(Matrix),
}

pub(in crate::plan) struct NoiseSplitter<'a> {
    model: &'a Model,
    is_full: bool,
    is_correlated: bool,
    rows: Rows,
}

impl<'a> NoiseSplitter<'a> {
    pub fn new(model: &'a Model, is_full: bool) -> Self {
        Self { model, is_full, is_correlated: model.is_correlated(), rows: Rows::new(0, 0, 0) }
    }

    /// About how many doubles a step takes, outside the start.
    pub fn doubles(model: &Model, is_full: bool) -> f64 {
        let (n, m, p) = model.sizes();
        (50 + p * (2 * (n + m + 1) + if is_full { p } else { 0 }) + n * m) as f64
    }

    /// For the step that was planned last.
    pub fn split(
        &mut self,
        step: usize,
        planner: &mut FilterPlanner,
        start: Option<&StartStep>,
    ) -> NoiseSplit {
        let (model, (n, m, _), used) =
            (self.model, self.model.sizes(), planner.used_sensors().len());
        let is_last = model.is_last(step);
        let (coefficients, remainder) =
            match is_last || model.original_step(step + 1) == model.original_step(step) {
                true => (Matrix::zeros(0, used + n), Remainder::Covariance(Matrix::default())),
                false => self.project(planner, start.is_some() && self.is_correlated),
            };
        let (pivots, variances) = (planner.array.pivots(), planner.array.variances());
        let sigma = |pivot: usize| variances.get(pivot).map_or(0.0, |own| own.sqrt());
        let whitening = |pivot: usize| if sigma(pivot) > 0.0 { sigma(pivot).recip() } else { 0.0 };
        let of_nu = product(&pivots.view((n, 0), (m, used)).transpose(), &planner.noise.unmix);
        let with_whitened = scaled((&coefficients).into(), sigma);
        let mut split = NoiseSplit {
            innovation_gain: product(coefficients.columns(0, used), &of_nu),
            gain: coefficients.columns(used, n).into(),
            remainder,
            with_residuals: with_whitened.columns(0, used).into(),
            with_next: scaled(with_whitened.columns(used, n), |j| sigma(used + j)),
            residuals: scaled(pivots.view((0, 0), (n, used)), whitening),
            visible_sigmas: with_whitened.row_iter().map(|row| row.norm()).collect(),
        };
        if let Some(start) = start {
            split.leave_to_start(planner, start, is_last);
        }
        split
    }

    /// The coefficients of `w` on the pivots, and what is left of it.
    fn project(&mut self, planner: &mut FilterPlanner, needs_root: bool) -> (Matrix, Remainder) {
        let (n, _, p) = self.model.sizes();
        if self.is_full || needs_root {
            let root = self.project_rows(planner, &Vec::from_iter(0..p));
            let remainder = match needs_root {
                true => Remainder::Root(root),
                false => Remainder::Covariance(covariance((&root).into(), self.is_full)),
            };
            return (
                self.rows.coefficients.columns(0, planner.array.variances().len()).into(),
                remainder,
            );
        }
        // The pivots explain little of most of many noises, whose variances may then be differences.
        let (array, w) = (&planner.array, &planner.noise.w);
        let (variances, weights) = (array.variances(), &array.weights[n..][..w.ncols()]);
        let duals =
            Matrix::from_fn(w.ncols(), variances.len(), |j, pivot| match variances[pivot] {
                0.0 => 0.0,
                variance => weights[j] * array.pivots()[(n + j, pivot)] / variance,
            });
        let mut coefficients = product(w, &duals);
        let [mut left, mut explained] = [(); 2].map(|()| Matrix::zeros(p, 1));
        row_squares(left.as_mut_slice(), w, |j| weights[j]);
        row_squares(explained.as_mut_slice(), &coefficients, |pivot| variances[pivot]);
        left -= &explained;
        let cancelled = Vec::from_iter((0..p).filter(|&i| left[i] < explained[i]));
        let root = self.project_rows(planner, &cancelled);
        for (row, &i) in cancelled.iter().enumerate() {
            left[i] = root.row(row).norm_squared();
            let own = self.rows.coefficients.view((row, 0), (1, coefficients.ncols()));
            coefficients.row_mut(i).copy_from(&own);
        }
        (coefficients, Remainder::Covariance(left))
    }

    /// Takes the pivots out of these noises. Returns a root of what is left, and leaves the
    /// coefficients in `rows`.
    fn project_rows(&mut self, planner: &mut FilterPlanner, noises: &[usize]) -> Matrix {
        let ((n, m, _), rows) = (self.model.sizes(), &mut self.rows);
        let (array, w) = (&mut planner.array, planner.noise.w.select_rows(noises));
        if rows.values.shape() != (noises.len(), array.weights.len()) {
            *rows = Rows::new(noises.len(), array.weights.len(), m + n);
        }
        rows.clear(noises.len());
        copy(rows.values.columns_mut(n, w.ncols()), &w);
        rows.measure(0, &array.weights);
        if array.exact_zeros {
            for (i, scale) in rows.scale.iter_mut().enumerate() {
                let terms = (0..w.ncols()).map(|j| w[(i, j)].abs() * array.scale[n + j]);
                *scale = terms.sum::<f64>().min(rows.variance[i].sqrt());
            }
        }
        array.project(rows);
        scaled((&rows.values).into(), |j| array.weights[j].sqrt())
    }
}

impl NoiseSplit {
    /// The start rotates `[-zeta; whitened innovations]` into `-zeta'` and the residuals. Until now
    /// the whitened innovations have stood for those.
    fn leave_to_start(&mut self, planner: &FilterPlanner, start: &StartStep, is_last: bool) {
        let ((n, used), count) = (self.residuals.shape(), start.len());
        let sigma = |pivot: usize| planner.array.variances()[pivot].sqrt();
        let innovations = scaled(planner.mixture.columns(0, used), sigma);
        let mut rotation = Matrix::zeros(count, count + used);
        copy(rotation.columns_mut(0, count), start.rotation.columns(0, count));
        let of_sensors = start.rotation.columns_range(count..);
        add_mul(rotation.columns_mut(count, used), of_sensors, &innovations);

        let of_whitened = rotation.columns(count, used).transpose();
        let with_zeta = -product(&self.with_residuals, &of_whitened);
        self.with_next.resize_horizontally_mut(n + start.staying + start.opened, 0.0);
        copy(self.with_next.columns_mut(n, start.staying), with_zeta.columns(0, start.staying));
        if !is_last {
            let pivots = planner.array.pivots();
            let folded = pivots.view((planner.first_of_start(), used), (count, n));
            add_mul(self.with_next.columns_mut(0, n), &with_zeta, folded);
        }

        // What a column still holds when it is given up is a residual too, unless it has determined the column.
        let taken =
            Vec::from_iter((0..count).filter(|&j| j < start.staying || !start.is_undetermined(j)));
        let (first, left) = (taken.len(), count + used - taken.len());
        // Triangularizing `[rotation', I]` leaves below it the rows that complete the rotation.
        let mut array = Matrix::zeros(count + used, first + count + used);
        copy(array.columns_mut(0, first), &rotation.select_rows(&taken).transpose());
        array.columns_range_mut(first..).fill_diagonal(1.0);
        triangularize(&mut array);
        let rest = array.view((first, first), (left, count + used)).transpose();
        let mut residuals = Matrix::zeros(n + count, left);
        add_mul(residuals.rows_mut(0, n), &self.residuals, rest.rows(count, used));
        copy(residuals.rows_mut(n, count), &-rest.rows(0, count));
        self.residuals = residuals;
        self.with_residuals = product(&self.with_residuals, rest.rows(count, used));
    }
}

fn scaled(columns: View, factor: impl Fn(usize) -> f64) -> Matrix {
    let mut found = Matrix::zeros(columns.nrows(), columns.ncols());
    scale_columns(&mut found, columns, factor);
    found
}
