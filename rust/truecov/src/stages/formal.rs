//! The variances that the estimator reports, and which quantities have none.

use super::{Projection, Quantities};
use crate::linalg::{View, ViewMut, flush, row_squares, uniform};
use crate::plan::FormalCovariance;
use crate::{Error, Model, Result};

/// Takes the plan's formal covariance of the states to that of a stage's quantities.
pub(crate) struct FormalReader(Projection);

impl FormalReader {
    pub fn new(model: &Model, quantities: &Quantities) -> Self {
        let (n, m, _) = model.sizes();
        Self(Projection::new(quantities, n + m))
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
        let root = self.0.apply(quantities, step, formal.root);
        row_squares(variances, root, uniform(1.0));
        for (element, variance) in variances.iter_mut().enumerate() {
            if quantities.is_absent(step, element) {
                *variance = f64::NAN;
            } else if is_undetermined(quantities, step, element, formal.undetermined) {
                *variance = f64::INFINITY;
            } else if !variance.is_finite() {
                return Err(overflow("the formal covariance", quantities, step, element));
            }
        }
        Ok(root)
    }
}

fn is_undetermined(
    quantities: &Quantities,
    step: usize,
    element: usize,
    undetermined: View,
) -> bool {
    !undetermined.is_empty()
        && undetermined.column_iter().any(|direction| match quantities.outputs() {
            None => direction[element] != 0.0,
            Some(outputs) => {
                let terms =
                    || outputs.row(step, element).iter().zip(&direction).map(|(c, x)| c * x);
                flush(terms().sum(), terms().map(f64::abs).sum()) != 0.0
            }
        })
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
            return Err(overflow("the true error", quantities, step, element));
        }
    }
    Ok(())
}

fn overflow(quantity: &'static str, quantities: &Quantities, step: usize, element: usize) -> Error {
    Error::Overflow { quantity, state: quantities.names[element].clone(), step }
}
