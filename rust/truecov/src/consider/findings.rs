//! From factors in the plan's coordinates to those of each stage.

use crate::linalg::{Matrix, View, add, add_mul, mul, row_squares, uniform};
use crate::plan::{FilterStep, FormalCovariance, SmootherStep};
use crate::stages::StartTerm;
use crate::{Result, Stage};

use super::disturbance::Sizes;

/// What a pass has found at one stage and step.
#[derive(Clone, Copy)]
pub(super) struct Finding<'a> {
    pub stage: Stage,
    pub step: usize,
    pub formal: FormalCovariance<'a>,
    /// The magnitude of each state against which an error counts as rounding.
    pub rounding_scales: &'a [f64],
    /// The factor of the deviation, which is the error negated, or of the innovation.
    pub factor: View<'a>,
    /// What the start adds to that.
    pub start: Option<StartTerm<'a>>,
    /// What the mean square of each row would be if none of its terms had cancelled.
    pub uncancelled: Option<&'a [f64]>,
}

pub(super) struct Findings {
    deviation: Matrix,
    innovation: Matrix,
    /// The start's `zeta` after the measurement.
    zeta: Matrix,
    squares_of_xi: Vec<f64>,
    uncancelled: Vec<f64>,
}

impl Findings {
    /// For factors of at most so many columns.
    pub fn new(sizes: Sizes, columns: usize) -> Self {
        Self {
            deviation: Matrix::zeros(sizes.states, columns),
            innovation: Matrix::zeros(sizes.sensors, columns),
            zeta: Matrix::zeros(sizes.start, columns),
            squares_of_xi: vec![0.0; sizes.states],
            uncancelled: vec![0.0; sizes.states],
        }
    }

    /// From a factor of `[xi; nu]`, in which only the first `past` columns reach `xi`.
    pub fn of_filter(
        &mut self,
        plan: &FilterStep,
        (factor, past): (View, usize),
        report: &mut impl FnMut(Finding) -> Result<()>,
    ) -> Result<()> {
        let Some(stages) = &plan.stages else { return Ok(()) };
        let ((n, m), (start, _)) =
            ((self.deviation.nrows(), self.innovation.nrows()), plan.start_columns());
        let (xi, zeta, nu) = (factor.rows(0, n), factor.rows(n, start), factor.rows(n + start, m));
        let (step, rounding_scales, width) =
            (plan.step, plan.matrices.rounding_scales(), factor.ncols());
        let mut report = |stage,
                          formal: FormalCovariance,
                          factor: View,
                          zeta: View,
                          uncancelled: Option<&[f64]>| {
            let (formal, factor) = (formal, factor.columns_range(..));
            let start = StartTerm::new(formal, || zeta.columns(0, factor.ncols()));
            report(Finding { stage, step, formal, rounding_scales, factor, start, uncancelled })
        };

        mul(self.deviation.columns_mut(0, past), plan.matrices.basis, xi.columns(0, past));
        row_squares(&mut self.squares_of_xi, xi.columns(0, past), uniform(1.0));
        row_squares(&mut self.uncancelled, plan.matrices.basis, |j| self.squares_of_xi[j]);
        let predicted = self.deviation.columns(0, past);
        report(Stage::Predicted, stages.predicted, predicted, zeta, Some(&self.uncancelled))?;

        let mut filtered = self.deviation.columns_mut(0, width);
        if let Some(update) = plan.start_update() {
            mul(&mut filtered, plan.update.of_xi(), xi);
            add_mul(&mut filtered, plan.update.of_nu(), nu);
            mul(self.zeta.view_mut((0, 0), (start, width)), update.whole(), factor);
        } else {
            mul(&mut filtered, plan.update.whole(), factor);
        }
        let filtered = self.deviation.columns(0, width);
        report(Stage::Filtered, stages.filtered, filtered, self.zeta.rows(0, start), None)?;

        mul(self.innovation.columns_mut(0, width), stages.sensing, xi);
        add(self.innovation.columns_mut(0, width), nu);
        report(
            Stage::Innovations,
            stages.innovations,
            self.innovation.columns(0, width),
            zeta,
            None,
        )
    }

    /// From a factor of the smoothed deviation in the coordinates `xi`.
    pub fn of_smoother(
        &mut self,
        plan: &SmootherStep,
        in_xi: View,
        report: &mut impl FnMut(Finding) -> Result<()>,
    ) -> Result<()> {
        let (Some(formal), n) = (plan.smoothed, self.deviation.nrows()) else { return Ok(()) };
        mul(self.deviation.columns_mut(0, in_xi.ncols()), plan.matrices.basis, in_xi.rows(0, n));
        report(Finding {
            stage: Stage::Smoothed,
            step: plan.step,
            rounding_scales: plan.matrices.rounding_scales(),
            formal,
            factor: self.deviation.columns(0, in_xi.ncols()),
            start: StartTerm::new(formal, || in_xi.rows_range(n..)),
            uncancelled: None,
        })
    }
}
