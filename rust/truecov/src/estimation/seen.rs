//! The innovations of one update, the gate on them, and their likelihood.

use super::likelihood::{
    CONTRADICTION, Likelihood, by_covariance, residual_terms, swamps_innovation,
};
use super::mechanizations::{Fault, Moments, Outcome, Spread, flushed};
use super::reading::add_start;
use super::result::blank;
use super::stepper::Stepper;
use super::turns::{Turns, nearest_turn};
use crate::Model;
use crate::linalg::{
    Cholesky, Matrix, Pivoting, View, add, copy, flush, mul, mul_transposed, scale_columns, square,
    sub_mul,
};
use crate::plan::Loadings;

pub(super) struct Seen {
    /// The measurements. Those that fail the gate become NaN, and angles get their whole turns.
    pub y: Vec<f64>,
    pub used: Vec<bool>,
    pub mean: Matrix,
    pub cov: Matrix,
    root: Matrix,
    undetermined: Matrix,
    /// Copies for the likelihood to work on.
    values: Matrix,
    scratch: Matrix,
    loadings: Loadings,
    /// For the filter alone, and with columns for the start too.
    likelihoods: [Likelihood; 2],
    /// The first sensor whose prediction a vast prior has cost digits, and the first exact one that
    /// differed from what was known.
    pub swamped: Option<usize>,
    pub contradicted: Option<usize>,
    /// The first sensor whose prediction is the small difference of undetermined estimates.
    pub dwarfed: Option<usize>,
    angles: Option<Angles>,
    /// If some sensors wrap, the last value of each, less `d`.
    pub last: Vec<f64>,
}

struct Angles {
    turns: Turns,
    cholesky: Cholesky,
}

impl Seen {
    pub fn new(model: &Model, start_columns: usize) -> Self {
        let ((n, m, _), periods) = (model.sizes(), model.periods.as_ref());
        let angles = periods.map(|periods| {
            let mut turns = Turns::new(m, n + m + start_columns + n.max(start_columns), 1);
            (0..m).for_each(|sensor| turns.periods[sensor] = periods.each[sensor]);
            Angles { turns, cholesky: Cholesky::new(m) }
        });
        Self {
            angles,
            last: periods.map_or(Vec::new(), |periods| vec![periods.before_first; m]),
            y: vec![f64::NAN; m],
            used: vec![false; m],
            mean: Matrix::zeros(m, 1),
            cov: Matrix::zeros(m, m),
            root: Matrix::zeros(m, n + m + start_columns),
            undetermined: Matrix::zeros(m, n.max(start_columns)),
            values: Matrix::zeros(m, 1),
            scratch: Matrix::zeros(m, m),
            loadings: Loadings::of_innovations(m, start_columns),
            likelihoods: [0, start_columns]
                .map(|start| Likelihood::new(m, n + m + start, n.max(start), 1)),
            swamped: None,
            contradicted: None,
            dwarfed: None,
        }
    }

    /// Compares `y` with its prediction, selects what passes, and returns the log of its density.
    pub fn compare(
        &mut self,
        before: Moments,
        stepper: &mut Stepper,
        gate: f64,
        scales: &[f64],
    ) -> Outcome<f64> {
        let (h, (m, n)) = (&stepper.h.matrix, stepper.h.matrix.shape());
        let start_columns = before.start.map_or(0, |(start, _)| start.len());
        let count = before.undetermined.ncols() + start_columns;
        (self.swamped, self.contradicted, self.dwarfed) = (None, None, None);
        for ((to, y), d) in self.mean.iter_mut().zip(&self.y).zip(&stepper.d.matrix) {
            *to = y - d;
        }
        sub_mul(&mut self.mean, h, View::from_slice(before.mean, n, 1));
        let is_exact = |sensor: usize| stepper.r.matrix[(sensor, sensor)] == 0.0;
        let mut seen = self.root.columns_mut(0, n);
        match before.spread {
            Spread::Root(root) => {
                mul(&mut seen, h, root);
                // An exact sensor that repeats what is known sees only the rounding of the root.
                for sensor in (0..m).filter(|&sensor| is_exact(sensor)) {
                    let terms = (0..n).map(|i| h[(sensor, i)].abs() * root.row(i).amax()).sum();
                    if flush(seen.row(sensor).amax(), terms) == 0.0 {
                        seen.fill_row(sensor, 0.0);
                    }
                }
                square(&mut self.cov, &seen);
            }
            Spread::Covariance(covariance) => {
                mul(&mut seen, h, covariance);
                mul_transposed(&mut self.cov, &seen, h);
            }
        }
        add(&mut self.cov, &stepper.r.matrix);
        self.cov.fill_upper_triangle_with_lower_triangle();
        copy(&mut self.scratch, &self.cov);
        copy(&mut self.values, &self.mean);
        if let Some((start, data)) = before.start {
            let is_dwarfed =
                |&i: &usize| swamps_innovation(h.row(i).iter(), before.mean, self.cov[(i, i)]);
            self.dwarfed = (0..m).filter(|&i| !self.y[i].is_nan() && !is_exact(i)).find(is_dwarfed);
            self.loadings
                .read(start, Some(&|i, j| if self.y[i].is_nan() { 0.0 } else { h[(i, j)] }));
            sub_mul(&mut self.mean, self.loadings.finite(), View::from_slice(data, data.len(), 1));
            copy(self.root.columns_mut(n + m, start_columns), self.loadings.finite());
            copy(self.undetermined.columns_mut(0, start_columns), self.loadings.undetermined());
        }
        if let Some(Angles { turns, .. }) = &mut self.angles {
            copy(&mut turns.innovations, &self.mean);
        }
        if before.start.is_some() {
            self.swamped = add_start(&self.loadings, &mut self.mean, &mut self.cov);
        }
        for sensor in 0..m {
            for (j, direction) in before.undetermined.column_iter().enumerate() {
                self.undetermined[(sensor, j)] = flushed(h.row(sensor).iter().zip(&direction));
            }
            let is_missing = self.y[sensor].is_nan();
            if is_missing || (0..count).any(|j| self.undetermined[(sensor, j)] != 0.0) {
                let variance = if is_missing { f64::NAN } else { f64::INFINITY };
                blank(&mut (&mut self.mean).into(), &mut (&mut self.cov).into(), sensor, variance);
            }
            // The gate sees each angle by itself, so that an outlier cannot move another's turn.
            if let Some(Angles { turns, .. }) = &mut self.angles {
                let shift = nearest_turn(self.mean[sensor], turns.periods[sensor]);
                turns.innovations[sensor] += shift;
                self.y[sensor] += shift;
                self.mean[sensor] += shift;
                self.values[sensor] += shift;
            }
            let (residual, limit) =
                (self.mean[sensor].abs(), gate * self.cov[(sensor, sensor)].sqrt());
            let given = [self.y[sensor], stepper.d.matrix[sensor]];
            let rounding =
                || CONTRADICTION * residual_terms(given, h.row(sensor).iter(), before.mean, scales);
            let is_outlier = residual > limit && (limit > 0.0 || residual > rounding());
            self.used[sensor] = !is_missing && !is_outlier;
            if !self.used[sensor] {
                (self.y[sensor], self.values[sensor]) = (f64::NAN, 0.0);
                self.root.fill_row(sensor, 0.0);
                self.undetermined.fill_row(sensor, 0.0);
            }
        }
        stepper.select(&self.y);
        let is_root = matches!(before.spread, Spread::Root(_));
        if is_root {
            let variances = stepper.measurements().variances;
            let sigma = |j| variances.get(j).map_or(0.0, |variance: &f64| variance.sqrt());
            scale_columns(self.root.columns_mut(n, m), &stepper.mix, sigma);
        }
        self.add_turns(stepper, is_root.then_some(n + m + start_columns), count);

        if !is_root {
            let density = by_covariance(&mut self.scratch, self.values.as_mut_slice(), &self.used);
            return density.ok_or(Fault::Digits);
        }
        let variances = stepper.measurements().variances;
        let (likelihood, mut sum) = (&mut self.likelihoods[usize::from(start_columns > 0)], [0.0]);
        if variances.contains(&0.0) {
            let ordinary = (self.root.columns(0, n + m), self.undetermined.columns(0, 0));
            self.contradicted =
                likelihood.find_certain(ordinary, (&self.values).into(), |sensor, _| {
                    let given = [self.y[sensor], stepper.d.matrix[sensor]];
                    residual_terms(given, stepper.h.matrix.row(sensor).iter(), before.mean, scales)
                });
        }
        if let Some((_, data)) = before.start {
            sub_mul(
                &mut self.values,
                self.root.columns(n + m, start_columns),
                View::from_slice(data, data.len(), 1),
            );
        }
        let formal =
            (self.root.columns(0, n + m + start_columns), self.undetermined.columns(0, count));
        likelihood.add(formal, (&self.values).into(), &mut sum);
        Ok(sum[0])
    }

    /// Settles the turns of the angles that have passed the gate, together. Without so many columns
    /// of a root, the innovations' covariance is in `scratch`.
    fn add_turns(&mut self, stepper: &mut Stepper, columns: Option<usize>, undetermined: usize) {
        let Some(Angles { turns, cholesky }) = &mut self.angles else { return };
        let m = self.y.len();
        if columns.is_none() {
            cholesky.factor(m, Pivoting::Largest { leading: 0 }, |i, j| self.scratch[(i, j)]);
            cholesky.unit_root(self.root.columns_mut(0, m));
            let pairs = self.root.column_iter_mut().zip(cholesky.variances());
            pairs.for_each(|(mut column, variance)| column *= variance.sqrt());
        }
        turns.is_pending.copy_from_slice(&self.used);
        (0..m).for_each(|i| turns.changes[i] = self.y[i] - stepper.d.matrix[i] - self.last[i]);
        let root = self.root.columns(0, columns.unwrap_or(m));
        turns.find(root, self.undetermined.columns(0, undetermined));
        self.y.iter_mut().zip(&turns.shifts).for_each(|(y, shift)| *y += shift);
        add(&mut self.mean, &turns.shifts);
        add(&mut self.values, &turns.shifts);
        stepper.select(&self.y);
    }

    /// After an update that has succeeded.
    pub fn remember(&mut self, d: &Matrix) {
        for (sensor, last) in self.last.iter_mut().enumerate().filter(|pair| self.used[pair.0]) {
            *last = self.y[sensor] - d[sensor];
        }
    }
}
