//! The variances that the estimator reports, and which quantities have none.

use super::{Projection, Subject};
use crate::linalg::{View, ViewMut, flush, row_squares};
use crate::plan::Claim;
use crate::{Error, Model, Result};

pub(crate) struct Formal(Projection);

impl Formal {
    pub fn new(model: &Model, subject: &Subject) -> Self {
        let (n, m, _) = model.sizes();
        Self(Projection::new(subject, n + m))
    }

    /// A root of the subject's formal covariance. Of the `variances`, an undetermined quantity's is
    /// infinite, and that of a sensor that does not report is NaN. Their rows have no meaning.
    pub fn read<'a>(
        &'a mut self,
        subject: &Subject,
        step: usize,
        claim: Claim<'a>,
        variances: &mut [f64],
    ) -> Result<View<'a>> {
        let root = self.0.apply(subject, step, claim.root);
        row_squares(variances, root, |_| 1.0);
        for (element, variance) in variances.iter_mut().enumerate() {
            if subject.is_absent(step, element) {
                *variance = f64::NAN;
            } else if is_undetermined(subject, step, element, claim.diffuse) {
                *variance = f64::INFINITY;
            } else if !variance.is_finite() {
                return Err(overflow("the formal covariance", subject, step, element));
            }
        }
        Ok(root)
    }
}

fn is_undetermined(subject: &Subject, step: usize, element: usize, diffuse: View) -> bool {
    !diffuse.is_empty()
        && diffuse.column_iter().any(|direction| match subject.outputs() {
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
    subject: &Subject,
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
            return Err(overflow("the true error", subject, step, element));
        }
    }
    Ok(())
}

fn overflow(quantity: &'static str, subject: &Subject, step: usize, element: usize) -> Error {
    Error::Overflow { quantity, state: subject.names[element].clone(), step }
}
