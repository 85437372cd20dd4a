//! The filter's means by the plan's gains, with a column for each run.

use super::likelihood::{Likelihood, residual_terms, swamps_innovation};
use crate::linalg::{Matrix, View, ViewMut, add, add_mul, copy, mul, sub_mul};
use crate::model::Loaded;
use crate::plan::{FilterStep, FormalCovariance, Problem};
use crate::{Cause, Model, Result, Warning};

/// All but `start` are the ordinary filter's.
pub(super) struct Means<'a> {
    /// Brought to the present step.
    model: Model,
    scales: &'a [f64],
    has_exact_sensor: bool,
    runs: &'a [&'a [f64]],
    h: Loaded,
    f: Loaded,
    pub predicted: Matrix,
    /// With the start's `z'` below.
    innovation: Matrix,
    pub filtered: Matrix,
    /// The start's `z`.
    pub start: Matrix,
    likelihood: Likelihood,
    whole_innovation: Matrix,
    contradiction: Option<Warning>,
    swamped: Option<Warning>,
}

impl<'a> Means<'a> {
    pub fn new(problem: &'a Problem, runs: &'a [&'a [f64]]) -> Self {
        let (model, (n, m, _), count) = (&problem.model, problem.model.sizes(), runs.len());
        let start = problem.start_columns;
        Self {
            model: model.clone(),
            scales: &problem.scales,
            has_exact_sensor: problem.has_exact_sensor,
            runs,
            h: Loaded::new(&model.h),
            f: Loaded::new(&model.f),
            predicted: Matrix::from_fn(n, count, |i, _| model.x0.entries(0)[i]),
            innovation: Matrix::zeros(m + start, count),
            filtered: Matrix::zeros(n, count),
            start: Matrix::zeros(start, count),
            likelihood: Likelihood::new(
                m,
                problem.innovation_columns() + start,
                m.max(start),
                count,
            ),
            whole_innovation: Matrix::zeros(m, count),
            contradiction: None,
            swamped: None,
        }
    }

    /// The ordinary innovation, and below it so many elements of `z'`.
    pub fn innovation(&self, start_columns: usize) -> View<'_> {
        self.innovation.rows(0, self.model.sizes().1 + start_columns)
    }

    /// What the innovations have given reason to doubt.
    pub fn into_warnings(self) -> impl Iterator<Item = Warning> + use<> {
        self.swamped.into_iter().chain(self.contradiction)
    }

    /// The start's `z'`.
    pub fn updated_start(&self) -> View<'_> {
        self.innovation.rows_range(self.model.sizes().1..)
    }

    pub fn update(&mut self, plan: &FilterStep) -> Result<()> {
        self.compare(plan.step).map(|()| self.correct(plan))
    }

    /// The first half of an update, which finds the innovations.
    pub fn compare(&mut self, step: usize) -> Result<()> {
        self.model.fetch(step)?;
        let (model, m) = (&self.model, self.model.sizes().1);
        let (d, mut innovation) = (model.d.entries(step), self.innovation.rows_mut(0, m));
        for (mut innovation, y) in innovation.column_iter_mut().zip(self.runs) {
            (0..m).for_each(|sensor| innovation[sensor] = y[step * m + sensor] - d[sensor]);
        }
        sub_mul(&mut innovation, self.h.at(step)?, &self.predicted);
        for sensor in (0..m).filter(|&sensor| !model.is_available(step, sensor)) {
            innovation.fill_row(sensor, 0.0);
        }
        Ok(())
    }

    /// A sensor's `d`, at the step that has been compared.
    pub fn offset(&self, step: usize, sensor: usize) -> f64 {
        self.model.d.entries(step)[sensor]
    }

    /// Between the halves, acts as if the measurements had been greater by so much.
    pub fn shift(&mut self, shifts: &Matrix) {
        add(self.innovation.rows_mut(0, shifts.nrows()), shifts);
    }

    /// The innovations, with what the start predicts taken off too.
    pub fn whole_innovation(&mut self, formal: FormalCovariance) -> &Matrix {
        copy(&mut self.whole_innovation, self.innovation.rows(0, self.model.sizes().1));
        if let Some(start) = formal.start.map(|start| start.finite()) {
            sub_mul(
                &mut self.whole_innovation,
                start.columns_range(..),
                self.start.rows(0, start.ncols()),
            );
        }
        &self.whole_innovation
    }

    /// The second half of an update.
    pub fn correct(&mut self, plan: &FilterStep) {
        let m = self.model.sizes().1;
        let (innovation, mut start) = self.innovation.rows_range_pair_mut(..m, m..);
        copy(&mut self.filtered, &self.predicted);
        sub_mul(&mut self.filtered, plan.update.of_nu(), &innovation);
        if let Some((rotation, count)) = plan.start.map(|start| (&start.rotation, start.len())) {
            mul(start.rows_mut(0, count), rotation.columns(0, count), self.start.rows(0, count));
            add_mul(start.rows_mut(0, count), rotation.columns(count, m), &innovation);
            self.check_innovations(plan);
        }
    }

    fn check_innovations(&mut self, plan: &FilterStep) {
        let (Some(stages), model, step) = (&plan.stages, &self.model, plan.step) else { return };
        let is_swamped = |&i: &usize| {
            let (h, variance) =
                (model.h.row(step, i), stages.innovations.root.row(i).norm_squared());
            let variance = if model.sensor_variance(step, i) > 0.0 { variance } else { 0.0 };
            self.predicted
                .column_iter()
                .any(|x| swamps_innovation(h.iter(), x.as_slice(), variance))
        };
        if let Some(sensor) = (0..model.sizes().1).find(is_swamped) {
            self.swamped.get_or_insert_with(|| {
                Warning::new(
                    Cause::LargeEstimate,
                    model.sensor_name(step, sensor),
                    model.original_step(step),
                )
            });
        }
    }

    /// After an update, adds the log of the density of its innovations to each run's sum, and
    /// returns them. `root` is that of their whole formal covariance.
    pub fn weigh(
        &mut self,
        step: usize,
        formal: FormalCovariance,
        root: View,
        sums: &mut [f64],
    ) -> &Matrix {
        self.whole_innovation(formal);
        let (model, m) = (&self.model, self.model.sizes().1);
        if model.is_probe(step) {
            return &self.whole_innovation;
        }
        if self.has_exact_sensor {
            let terms = |sensor: usize, run: usize| {
                let (y, d) = (self.runs[run][step * m + sensor], model.d.entries(step)[sensor]);
                residual_terms(
                    [y, d],
                    model.h.row(step, sensor).iter(),
                    self.predicted.column(run).as_slice(),
                    self.scales,
                )
            };
            let ordinary = (formal.root, formal.undetermined);
            if let Some(sensor) =
                self.likelihood.find_certain(ordinary, self.innovation.rows(0, m), terms)
            {
                self.contradiction.get_or_insert_with(|| {
                    Warning::new(
                        Cause::Contradiction,
                        model.sensor_name(step, sensor),
                        model.original_step(step),
                    )
                });
            }
        }
        let undetermined = formal.start.map_or(formal.undetermined, |start| start.undetermined());
        self.likelihood.add((root, undetermined), (&self.whole_innovation).into(), sums);
        &self.whole_innovation
    }

    pub fn predict(&mut self, plan: &FilterStep) -> Result<()> {
        let (model, step, (n, m, _)) = (&self.model, plan.step, self.model.sizes());
        if plan.is_last {
            return Ok(());
        }
        let u = model.u.entries(step);
        self.predicted.as_mut_slice().chunks_exact_mut(n).for_each(|x| x.copy_from_slice(u));
        add_mul(&mut self.predicted, self.f.at(step)?, &self.filtered);
        if !plan.noise_gain.is_empty() {
            add_mul(&mut self.predicted, plan.noise_gain, self.innovation.rows(0, m));
        }
        if let Some(start) = plan.start {
            add_mul(
                &mut self.predicted,
                &start.folded,
                self.innovation.rows(m + start.staying, start.folded.ncols()),
            );
            copy(self.start.rows_mut(0, start.staying), self.innovation.rows(m, start.staying));
            self.start.rows_mut(start.staying, start.opened).fill(0.0);
        }
        Ok(())
    }
}

/// Adds to an ordinary estimate what the start gives it from the first rows of `data`.
pub(super) fn add_start(mean: ViewMut, formal: FormalCovariance, data: View) {
    if let Some(loadings) = formal.start.map(|start| start.finite()) {
        add_mul(mean, loadings.columns_range(..), data.rows(0, loadings.ncols()));
    }
}
