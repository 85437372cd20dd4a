//! The start on the way back.
//!
//! The information in `R` is singular at first, so the smoother cannot work in `zeta`. It works in
//! `eta`: for each column, the `zeta'` of the step at which it is folded or the run ends. Where
//! a restart has opened a column, the earlier steps have one fewer, and their `eta` are sums of those.
//!
//! ```text
//! delta' = V * sigmas * eta
//! smoothed deviation = basis * (the ordinary part) + (filtered A) * delta'
//! ```

use super::step::sensitivities;
use super::{Column, Factors, Loadings, Sensitivities, Split, StartStep};
use crate::linalg::{Matrix, Tracked, TrackedMatrix, View, add_mul, add_multiple, copy, mul};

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
    /// Its filtered `A V`.
    sensitivity: TrackedMatrix,
}

impl StartSmoother {
    /// The step's split with `eta` for `delta'`, and a `gain` on the next step's rows.
    pub fn step_back(&mut self, step: &StartStep, innovation_gain: View, margin: f64) -> Split {
        let (n, count, staying) = (innovation_gain.nrows(), step.len(), step.staying);
        let next = staying + step.opened;
        let of_next = match step.opened {
            0 => Matrix::identity(staying, staying),
            _ => self.leave_out_opened(staying, margin),
        };
        let mut split =
            self.in_eta(step.split.as_ref().expect("a smoother's plan has it"), n, staying);
        let mut gain = split.gain.clone().resize_horizontally(n + next, 0.0);
        copy(gain.view_mut((n, n), (staying, next)), &of_next);
        if next > 0 {
            add_mul(gain.columns_mut(n, next), &split.gain, self.to_xi.view((0, n), (n, next)));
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
        let sensed = innovations.times(&directions).values(|j| -sigma(j));
        mul(self.to_xi.view_mut((0, n), (n, count)), innovation_gain, &sensed);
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

    /// Cuts `V` to its first rows, and makes it square again by elimination. Returns the new `eta`
    /// in terms of the old. The pivots are the largest in sigmas, so no loading grows.
    fn leave_out_opened(&mut self, staying: usize, margin: f64) -> Matrix {
        let (mut directions, count) = (self.directions.copy_of(0..staying), self.columns.len());
        let (mut rows, mut kept) = (Vec::from_iter(0..staying), Vec::new());
        let (unobservable, mut others): (Vec<usize>, _) =
            (0..count).partition(|&j| self.columns[j].is_undetermined());
        let mut ratios = vec![Tracked::default(); count];
        for j in unobservable {
            if let Some(anchor) = anchor(&directions, j, rows.iter().copied(), margin) {
                directions.eliminate((anchor, j), 0..count, &mut ratios);
                rows.retain(|&row| row != anchor);
                kept.push(j);
            }
        }
        let mut of_old = Matrix::identity(count, count);
        for row in rows {
            let effect = |j: usize| directions[(row, j)].value() * self.columns[j].sigma;
            let largest =
                others.iter().copied().max_by(|&a, &b| effect(a).abs().total_cmp(&effect(b).abs()));
            let Some(pivot) = largest else { break };
            others.retain(|&j| j != pivot);
            kept.push(pivot);
            if !effect(pivot).is_normal() {
                continue;
            }
            others.iter().for_each(|&j| of_old[(pivot, j)] = effect(j) / effect(pivot));
            let inverse = -directions[(row, pivot)].without_shifts().recip();
            ratios.fill(Tracked::default());
            for &j in &others {
                ratios[j] = directions[(row, j)].without_shifts() * inverse;
                let doubt = self.columns[j].doubt * of_old[(pivot, j)].abs();
                self.columns[pivot].doubt = self.columns[pivot].doubt.max(doubt);
            }
            for i in 0..staying {
                let factor = directions[(i, pivot)];
                add_multiple(directions.row_mut(i), &ratios, factor);
            }
        }
        self.directions = TrackedMatrix::zeros(staying, staying);
        for (to, &from) in kept.iter().enumerate() {
            (0..staying).for_each(|i| self.directions[(i, to)] = directions[(i, from)]);
        }
        self.columns = kept.iter().map(|&j| self.columns[j]).collect();
        self.columns.resize(staying, Column::default());
        of_old.select_rows(&kept).resize_vertically(staying, 0.0)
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
        let (directions, height) = (&mut self.directions, self.columns.len());
        let places = Vec::from_iter((0..height).filter(|&j| self.columns[j].is_undetermined()));
        let (count, mut ratios) = (places.len(), vec![Tracked::default(); places.len()]);
        // They stand first for the elimination.
        places.iter().enumerate().for_each(|(j, &place)| directions.swap_columns(j, place));
        for j in 0..count {
            if let Some(anchor) = anchor(directions, j, 0..height, margin) {
                directions.scale_column(j, 0..height, directions[(anchor, j)].recip());
                directions.eliminate((anchor, j), 0..count, &mut ratios);
            }
        }
        places.iter().enumerate().rev().for_each(|(j, &place)| directions.swap_columns(j, place));
    }
}

/// Of these rows, that with the column's largest entry which is more than rounding.
fn anchor(
    directions: &TrackedMatrix,
    j: usize,
    rows: impl Iterator<Item = usize>,
    margin: f64,
) -> Option<usize> {
    let magnitude = |i: &usize| directions[(*i, j)].value().abs();
    rows.filter(|i| magnitude(i).is_normal() && directions[(*i, j)].stands_out(margin))
        .max_by(|a, b| magnitude(a).total_cmp(&magnitude(b)))
}
