//! The start on the way back.
//!
//! The information in `R` is singular at first, so the smoother cannot work in `zeta`. It works in
//! `eta`: for each column, the `zeta'` of the step at which it is folded or the run ends.
//!
//! ```text
//! delta' = V * sigmas * eta
//! smoothed deviation = basis * (the ordinary part) + (filtered A) * delta'
//! ```

use super::step::sensitivities;
use super::{Column, Factors, Loadings, Sensitivities, Split, StartStep};
use crate::linalg::{Matrix, Tracked, TrackedMatrix, View, add_mul, copy, mul};

/// The smoother's plan for a step of the start, with rows for the ordinary part and then for `eta`.
pub(crate) struct SmoothedStart {
    pub gain: Matrix,
    /// Its last columns are for `z'`.
    pub innovation_gain: Matrix,
    pub retained: Matrix,
    pub surprise: Matrix,
    /// If the step is reported.
    pub loadings: Option<Loadings>,
}

/// What the way back carries for the start.
#[derive(Default)]
pub(in crate::plan) struct StartSmoother {
    /// `V`, for `delta` before the measurement of the step that was taken last.
    directions: TrackedMatrix,
    columns: Vec<Column>,
    /// That step's `xi` in terms of the rows.
    pub to_xi: Matrix,
    /// What `eta` adds to its innovation given `delta`.
    pub sensed: Matrix,
    /// Its filtered `A V`.
    sensitivity: TrackedMatrix,
}

impl StartSmoother {
    /// The step's split with `eta` for `delta'`, and a `gain` on the next step's rows.
    pub fn step_back(&mut self, step: &StartStep, innovation_gain: View, margin: f64) -> Split {
        let (n, count, staying) = (innovation_gain.nrows(), step.len(), step.staying);
        let mut split =
            self.in_eta(step.split.as_ref().expect("a smoother's plan has it"), n, staying);
        let mut gain = split.gain.clone().resize_horizontally(n + staying, 0.0);
        gain.view_mut((n, n), (staying, staying)).fill_diagonal(1.0);
        if staying > 0 {
            add_mul(
                gain.columns_mut(n, staying),
                &split.gain,
                self.to_xi.view((0, n), (n, staying)),
            );
        }
        split.gain = gain;

        let Sensitivities { filtered, innovations, recombination, information, columns, .. } =
            sensitivities(step);
        let mut directions = TrackedMatrix::zeros(count, count);
        for i in 0..staying {
            directions.row_mut(i)[..staying].copy_from_slice(self.directions.row(i));
        }
        (staying..count).for_each(|j| directions[(j, j)] = Tracked::exact(1.0));
        self.columns.truncate(staying);
        self.columns.extend(&columns[staying..]);

        let sigma = |j: usize| self.columns[j].sigma;
        self.sensitivity = filtered.times(&directions);
        self.directions = recombination.times(&directions);
        self.to_xi = Matrix::identity(n + count, n + count);
        self.sensed = innovations.times(&directions).values(|j| -sigma(j));
        mul(self.to_xi.view_mut((0, n), (n, count)), innovation_gain, &self.sensed);
        let informed = information.times(&self.directions).values(sigma);
        copy(self.to_xi.view_mut((n, n), (count, count)), &informed);
        self.separate_unobservable(margin);
        split
    }

    /// Of the step that was taken last, with a `root` of the covariance of `eta`.
    pub fn loadings(
        &self,
        quantities: usize,
        root: View,
        scales: (&[f64], f64),
        factor: Option<Factors>,
    ) -> Loadings {
        let mut loadings = Loadings::new(quantities, self.columns.len());
        loadings.root = Some(root.into());
        loadings.assign((&self.sensitivity, None), &self.columns, scales, factor);
        loadings
    }

    /// What an unobservable column has absorbed has no meaning, and is left out.
    fn in_eta(&self, split: &Split, n: usize, staying: usize) -> Split {
        let is_observable = |column: &Column| !column.is_undetermined();
        let mut to_eta = Matrix::zeros(staying, staying);
        if split.has_absorbed && self.columns.iter().any(is_observable) {
            let inverse = self.directions.values(|_| 1.0).try_inverse();
            for (j, column) in self.columns.iter().enumerate().filter(|e| is_observable(e.1)) {
                // Without an inverse, the result overflows and says so.
                let entry = |k| inverse.as_ref().map_or(f64::NAN, |inverse| inverse[(j, k)]);
                (0..staying).for_each(|k| to_eta[(j, k)] = entry(k) / column.sigma);
            }
        }
        let converted = |rows: &Matrix| {
            let mut converted = rows.clone();
            if split.has_absorbed {
                mul(converted.rows_mut(n, staying), &to_eta, rows.rows(n, staying));
            }
            converted
        };
        Split {
            gain: converted(&split.gain),
            remainder: converted(&split.remainder),
            removed: converted(&split.removed),
            left_by_noise: converted(&split.left_by_noise),
            has_absorbed: false,
        }
    }

    /// Keeps the unobservable columns of `V` from overflowing, and from falling together.
    fn separate_unobservable(&mut self, margin: f64) {
        // They are the first, since the last step has put its determined columns behind them.
        let count = self.columns.iter().take_while(|column| column.is_undetermined()).count();
        let (directions, height) = (&mut self.directions, self.columns.len());
        let mut ratios = vec![Tracked::default(); count];
        for j in 0..count {
            let magnitude = |i: &usize| directions[(*i, j)].value().abs();
            let rows = (0..height)
                .filter(|i| magnitude(i).is_normal() && directions[(*i, j)].stands_out(margin));
            if let Some(anchor) = rows.max_by(|a, b| magnitude(a).total_cmp(&magnitude(b))) {
                directions.scale_column(j, 0..height, directions[(anchor, j)].recip());
                directions.eliminate((anchor, j), 0..count, &mut ratios);
            }
        }
    }
}
