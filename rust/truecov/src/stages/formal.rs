//! The variances that the estimator reports, and which quantities have none.

use super::{Projection, Quantities, StartTerm};
use crate::linalg::{Matrix, View, ViewMut, flush, row_squares, uniform};
use crate::plan::{FormalCovariance, Segment};
use crate::{Result, Stage};

/// Takes the plan's formal covariance of the states to that of a stage's quantities.
pub(crate) struct FormalReader {
    projection: Projection,
    /// Zeros, and then the identity: a root for a `zeta` that is independent of the rest.
    independent: Matrix,
}

impl FormalReader {
    pub fn new(quantities: &Quantities) -> Self {
        let (count, columns) =
            (quantities.guard.problem.start_columns, Self::most_columns(quantities));
        let independent =
            Matrix::from_fn(count, columns, |i, j| f64::from(i + columns == j + count));
        Self { projection: Projection::new(quantities, columns), independent }
    }

    /// Of a root.
    pub fn most_columns(quantities: &Quantities) -> usize {
        let (problem, (n, m, _)) =
            (&quantities.guard.problem, quantities.guard.problem.model.sizes());
        n + m + problem.start_columns
    }

    /// A root of the finite part of the quantities' formal covariance.
    pub fn root<'a>(
        &'a mut self,
        quantities: &Quantities,
        step: usize,
        formal: FormalCovariance<'a>,
    ) -> Result<View<'a>> {
        let zeta = || match formal.start.and_then(|start| start.root.as_ref()) {
            Some(root) => root.into(),
            None => {
                let count = formal.start.map_or(0, |start| start.finite().ncols());
                let first =
                    self.independent.ncols() - self.independent.nrows() - formal.root.ncols();
                self.independent.view((0, first), (count, formal.root.ncols() + count))
            }
        };
        self.projection.apply(quantities, step, formal.root, StartTerm::new(formal, zeta))
    }

    /// A root of the quantities' formal covariance. Of the `variances`, an undetermined one's is
    /// infinite, and that of a sensor that does not report is NaN. Their rows have no meaning.
    pub fn read<'a>(
        &'a mut self,
        quantities: &Quantities,
        step: usize,
        formal: FormalCovariance<'a>,
        variances: &mut [f64],
    ) -> Result<View<'a>> {
        let root = self.root(quantities, step, formal)?;
        row_squares(variances, root, uniform(1.0));
        for (element, variance) in variances.iter_mut().enumerate() {
            if quantities.is_absent(step, element) {
                *variance = f64::NAN;
            } else if is_undetermined(quantities, (step, element), formal, *variance)? {
                *variance = f64::INFINITY;
            } else if !variance.is_finite() {
                return Err(quantities.overflow("the formal covariance", step, element));
            }
        }
        Ok(root)
    }
}

/// Hands over each formal covariance that a segment reports, and the states' rounding scales.
pub(crate) fn each_formal(
    segment: &Segment,
    mut note: impl for<'a> FnMut(Stage, usize, FormalCovariance<'a>, &'a [f64]) -> Result<()>,
) -> Result<()> {
    match segment {
        Segment::Filter(segment) => segment.steps().try_for_each(|plan| {
            let (Some(stages), scales) = (&plan.stages, plan.matrices.rounding_scales()) else {
                return Ok(());
            };
            note(Stage::Predicted, plan.step, stages.predicted, scales)?;
            note(Stage::Filtered, plan.step, stages.filtered, scales)?;
            note(Stage::Innovations, plan.step, stages.innovations, scales)
        }),
        Segment::Smoother(segment) => segment.steps().try_for_each(|plan| {
            plan.smoothed.map_or(Ok(()), |formal| {
                note(Stage::Smoothed, plan.step, formal, plan.matrices.rounding_scales())
            })
        }),
    }
}

#[inline]
fn is_undetermined(
    quantities: &Quantities,
    (step, element): (usize, usize),
    formal: FormalCovariance,
    variance: f64,
) -> Result<bool> {
    if let Some(start) = formal.start {
        let standing = start.standing(element, variance.sqrt());
        let (name, step) = quantities.place(step, element);
        return quantities.guard.judge(standing, quantities.stage, name, step);
    }
    if formal.undetermined.is_empty() {
        return Ok(false);
    }
    let mut directions = formal.undetermined.column_iter();
    let Some(outputs) = quantities.outputs() else {
        return Ok(directions.any(|direction| direction[element] != 0.0));
    };
    let entries = outputs.at(step)?;
    Ok(directions.any(|direction| {
        let terms =
            || entries[element * direction.len()..].iter().zip(&direction).map(|(c, x)| c * x);
        flush(terms().sum(), terms().map(f64::abs).sum()) != 0.0
    }))
}

/// Blanks the true figures of quantities without a formal variance, and checks that the others are
/// finite. The covariance may be only its diagonal.
pub(crate) fn screen(
    quantities: &Quantities,
    step: usize,
    formal: &[f64],
    mut covariance: ViewMut,
    bias: &mut [f64],
) -> Result<()> {
    for (element, (bias, formal)) in bias.iter_mut().zip(formal).enumerate() {
        let column = element.min(covariance.ncols() - 1);
        if !formal.is_finite() {
            *bias = f64::NAN;
            covariance.fill_row(element, f64::NAN);
            if covariance.is_square() {
                covariance.fill_column(element, f64::NAN);
            }
        } else if !(covariance[(element, column)] + *bias * *bias).is_finite() {
            return Err(quantities.overflow("the true error", step, element));
        }
    }
    Ok(())
}
