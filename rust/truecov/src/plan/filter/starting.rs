//! The filter's plan while the start lasts. The folded columns of `zeta'` join the step's array as
//! its last variables.

use super::FilterPlanner;
use crate::Result;
use crate::linalg::{Matrix, View, add_mul, copy, mul, mul_transposed, sub_mul};
use crate::plan::start::{Loadings, Start, StartStep, Update};

impl FilterPlanner<'_> {
    /// Hands the vast part of the prior to the start, and returns the map from the first deviation
    /// to the first `xi`.
    pub(super) fn open_start(&mut self, inverse_basis: Matrix) -> Matrix {
        let (problem, n, prediction) = (self.problem, inverse_basis.nrows(), &mut self.prediction);
        if problem.start_columns == 0 {
            return inverse_basis;
        }
        let mut start = problem.empty_start();
        let mut to_xi = inverse_basis.resize_vertically(n + problem.start_columns, 0.0);
        for (j, variance) in prediction.variances.iter_mut().enumerate() {
            let (direction, scale) =
                (prediction.basis.column(j), problem.scales[prediction.order[j]]);
            if start.take_over(direction.as_slice(), variance, scale) {
                let (row, column) = (n + start.len() - 1, start.columns()[start.len() - 1]);
                to_xi.swap_rows(j, row);
                let information = if column.is_undetermined() { 0.0 } else { column.sigma.recip() };
                to_xi.row_mut(row).scale_mut(information);
            }
        }
        let is_moved = |&state: &usize| start.moves(state);
        prediction.reach((0..n).filter(is_moved).map(|state| (state, f64::INFINITY)));
        prediction.start = (start.len() > 0).then(|| Box::new(start));
        to_xi
    }

    /// A step that leads to a restart belongs to the start, even if that has no column yet.
    #[inline]
    pub(super) fn expect_restarts(&mut self, step: usize) {
        if self.model.restarting(step).next().is_some() && self.problem.start_columns > 0 {
            self.prediction.start.get_or_insert_with(|| Box::new(self.problem.empty_start()));
        }
    }

    /// Takes the prior from the next states that restart. They have the last of the noise's columns.
    #[inline(never)]
    pub(super) fn restart(&mut self, step: usize, mut record: Option<&mut StartStep>) {
        let columns = (0..self.first_of_start()).rev();
        for (state, j) in self.model.restarting(step).zip(columns) {
            (self.next.values[(state, j)], self.array.scale[j]) = (1.0, self.scales[state]);
            if let Some((start, record)) = self.prediction.start.as_mut().zip(record.as_mut()) {
                self.array.weights[j] = start.open(state);
                record.opened += 1;
                self.prediction.reach([(state, f64::INFINITY)].into_iter());
            } else {
                self.array.undetermined.push(j);
                self.next.trust_undetermined_entries(&[j]);
            }
        }
    }

    /// After the ordinary filter's `update`. Leaves the folded columns in the filtered state.
    #[inline(never)]
    pub(super) fn update_start(
        &mut self,
        step: usize,
        update: View,
        is_reported: bool,
    ) -> Result<StartStep> {
        let mut start = self.prediction.start.take().expect("the start lasts");
        let ((n, m, _), count) = (self.model.sizes(), start.len());
        let before = match is_reported {
            true => Some([self.loadings(&start, step)?, self.innovation_loadings(&start, step)]),
            false => None,
        };
        let information = self.is_for_smoother.then(|| start.copy_of_information());
        start.update(&Update {
            sensors: self.used_sensors(),
            h: (&self.h).into(),
            innovation: &self.innovation,
            innovation_variances: self.array.variances(),
            negated_gain: update.columns(n, m),
            filtered_variances: &self.state.variance,
        });
        if self.model.is_last(step) {
            start.end();
        }

        // The innovation given `delta` is `sensing * xi + nu`, and it stands against `zeta`.
        self.find_mixture();
        let (rotation, mut sensing) = (start.rotation(), Matrix::zeros(m, n));
        let (mixture, pivots) = (self.mixture.columns(0, self.innovation.len), self.array.pivots());
        mul_transposed(&mut sensing, mixture, pivots.rows(0, n));
        let mut to_zeta = Matrix::zeros(count, n + count + m);
        sub_mul(to_zeta.columns_mut(0, n), rotation.columns(count, m), &sensing);
        copy(to_zeta.columns_mut(n, count + m), rotation.columns(0, count + m));
        to_zeta.columns_mut(n + count, m).neg_mut();

        let first = self.first_of_start();
        self.absorbed = Matrix::zeros(count, first + count);
        self.has_absorbed = start.absorb(&mut self.state, Some(&mut self.absorbed));
        for j in start.staying()..count {
            (0..n).for_each(|i| self.state.values[(i, first + j)] = start.loading(i, j));
            self.array.scale[first + j] = start.natural_scale(j);
        }
        self.state.measure(0, &self.array.weights);
        let found = StartStep {
            rotation: rotation.into(),
            update: to_zeta,
            staying: start.staying(),
            is_settled: start.is_settled(),
            opened: 0,
            folded: Matrix::zeros(n, count - start.staying()),
            transition: Matrix::zeros(
                n + start.staying() + self.model.restarting(step).count(),
                n + count + m + n,
            ),
            loadings: match before {
                Some([predicted, innovations]) => {
                    Some([predicted, self.loadings(&start, step)?, innovations])
                }
                None => None,
            },
            sensitivities: information.map(|information| start.sensitivities(information)),
            split: None,
        };
        self.prediction.start = Some(start);
        Ok(found)
    }

    /// Completes the folded columns of the next state, and takes the others on to it.
    #[inline(never)]
    pub(super) fn predict_start(&mut self, step: &mut StartStep, noise_gain: View) {
        let (first, n) = (self.first_of_start() + step.staying, step.folded.nrows());
        let start = self.prediction.start.as_mut().expect("the start lasts");
        let mut folded = self.next.values.columns_mut(first, step.folded.ncols());
        let sensed = Matrix::from_fn(noise_gain.ncols(), folded.ncols(), |sensor, j| {
            start.sensed_loading(sensor, step.staying + j)
        });
        if !noise_gain.is_empty() {
            sub_mul(&mut folded, noise_gain, &sensed);
        }
        copy(&mut step.folded, folded.rows(0, n));
        start.drop_folded();
        start.predict(&self.f, noise_gain);
    }

    /// From the next pivots, and the inverse of the next basis.
    #[inline(never)]
    pub(super) fn record_start_transition(
        &self,
        index: usize,
        step: &mut StartStep,
        inverse_basis: View,
    ) {
        let (n, known, pivots) = (inverse_basis.nrows(), step.update.ncols(), self.array.pivots());
        let ordinary = self.in_xi_and_nu(&pivots.columns(pivots.ncols() - n, n).transpose(), step);
        copy(step.transition.view_mut((0, 0), (n, known)), &ordinary);
        copy(step.transition.view_mut((0, known), (n, n)), inverse_basis.columns(0, n));
        copy(
            step.transition.view_mut((n, 0), (step.staying, known)),
            step.update.rows(0, step.staying),
        );
        // No estimate depends on what a state restarts with, so that is left out and need not cancel.
        self.model
            .restarting(index)
            .for_each(|state| step.transition.fill_column(known + state, 0.0));
    }

    /// Turns rows of the step's array into a map of `[xi; nu]`.
    pub fn in_xi_and_nu(&self, rows: &Matrix, step: &StartStep) -> Matrix {
        let ((n, m, _), count) = (self.model.sizes(), step.len());
        let mut map = Matrix::zeros(rows.nrows(), n + count + m);
        copy(map.columns_mut(0, n), rows.columns(0, n));
        mul(map.columns_mut(n + count, m), rows.columns(n, m), &self.noise.unmix);
        add_mul(&mut map, rows.columns(self.first_of_start(), count), &step.update);
        map
    }

    /// The array's column for the first element of `zeta'`.
    pub fn first_of_start(&self) -> usize {
        self.problem.scales.len() + self.noise.variances.len()
    }

    fn loadings(&self, start: &Start, step: usize) -> Result<Loadings> {
        let mut loadings = Loadings::new(self.problem.reported(), start.len());
        self.problem.with_outputs(step, |factor| loadings.read(start, factor))?;
        Ok(loadings)
    }

    fn innovation_loadings(&self, start: &Start, step: usize) -> Loadings {
        let (model, mut loadings) =
            (&self.model, Loadings::of_innovations(self.model.sizes().1, start.len()));
        let factor = |i, j| if model.is_available(step, i) { model.h.row(step, i)[j] } else { 0.0 };
        loadings.read(start, Some(&factor));
        loadings
    }
}
