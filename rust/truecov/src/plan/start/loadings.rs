//! What the start adds to the error of some quantities, and how far that can be trusted.

use super::{Column, Start};
use crate::linalg::{Matrix, Tracked, TrackedMatrix, View, add_multiple};
use crate::precision::{NEGLIGIBLE, SIX_DIGITS};

/// The model's entries may be a few times further off than their last bit.
const CAUTION: f64 = 4.0;

/// The factor of each state, the second argument, in each quantity.
pub(crate) type Factors<'a> = &'a dyn Fn(usize, usize) -> f64;

/// How a quantity stands at one step of the start.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Standing {
    Sound,
    Undetermined,
    /// It has no prior, and the data determine it only to fewer than six digits.
    Faint,
    /// Its vast prior magnifies rounding to more than the sixth digit.
    Swamped,
}

#[derive(Clone)]
pub(crate) struct Loadings {
    finite: Matrix,
    undetermined: Matrix,
    /// For each quantity, how far rounding may move its estimate through the columns without a
    /// prior and through those with one, and the least that counts.
    errors: Vec<[f64; 3]>,
    count: usize,
    sum: Vec<Tracked>,
    /// For the smoother, a root of the covariance of `zeta`. Its first columns stand for the same
    /// variables as those of the ordinary root. Otherwise the two are independent.
    pub root: Option<Matrix>,
}

impl Loadings {
    pub fn new(quantities: usize, capacity: usize) -> Self {
        Self {
            finite: Matrix::zeros(quantities, capacity),
            undetermined: Matrix::zeros(quantities, capacity),
            errors: vec![[0.0; 3]; quantities],
            count: 0,
            sum: vec![Tracked::default(); capacity],
            root: None,
        }
    }

    /// For the start's states, or for the quantities with these factors.
    pub fn read(&mut self, start: &Start, factor: Option<Factors>) {
        self.assign(&start.rows, start.columns(), (&start.scales, start.margin), factor);
    }

    /// The first rows of `sensitivity` are the derivatives of the states by `delta`.
    pub(super) fn assign(
        &mut self,
        sensitivity: &TrackedMatrix,
        columns: &[Column],
        (scales, margin): (&[f64], f64),
        factor: Option<Factors>,
    ) {
        self.count = columns.len();
        let sum = &mut self.sum[..columns.len()];
        for (i, errors) in self.errors.iter_mut().enumerate() {
            let mut scale = 0.0;
            if let Some(factor) = factor {
                sum.fill(Tracked::default());
                for (state, state_scale) in scales.iter().enumerate() {
                    let factor = factor(i, state);
                    add_multiple(sum, sensitivity.row(state), Tracked::given(factor));
                    scale += factor.abs() * state_scale;
                }
            } else {
                sum.copy_from_slice(sensitivity.row(i));
                scale = scales[i];
            }
            *errors = [0.0, 0.0, NEGLIGIBLE * scale];
            for (j, (entry, column)) in sum.iter().zip(columns).enumerate() {
                let is_moved = column.is_undetermined() && entry.stands_out(margin);
                self.undetermined[(i, j)] = if is_moved { entry.value() } else { 0.0 };
                self.finite[(i, j)] =
                    if column.is_undetermined() { 0.0 } else { entry.value() * column.sigma };
                let error = if !column.is_undetermined() {
                    let spread = self.root.as_ref().map_or(1.0, |root| root.row(j).norm());
                    let rounding = entry.rounding() + entry.value().abs() * column.doubt;
                    CAUTION * rounding * column.sigma.abs() * spread
                } else if margin * entry.rounding() > SIX_DIGITS * scale {
                    // The direction is too blurred to tell whether it moves this quantity.
                    f64::INFINITY
                } else {
                    0.0
                };
                let largest = &mut errors[usize::from(column.has_prior())];
                *largest = largest.max(error);
            }
        }
    }

    /// The quantities' error is this times `zeta`, and their estimate gains this times `z`.
    pub fn finite(&self) -> View<'_> {
        self.finite.columns(0, self.count)
    }

    /// How the undetermined columns move the quantities. The other columns are zero.
    pub fn undetermined(&self) -> View<'_> {
        self.undetermined.columns(0, self.count)
    }

    /// For a quantity whose figures are to be measured against this sigma.
    pub fn standing(&self, quantity: usize, sigma: f64) -> Standing {
        let [without_prior, with_prior, negligible] = self.errors[quantity];
        let tolerance = SIX_DIGITS * sigma + negligible;
        if self.undetermined().row(quantity).iter().any(|&entry| entry != 0.0) {
            Standing::Undetermined
        } else if without_prior > tolerance {
            Standing::Faint
        } else if with_prior > tolerance {
            Standing::Swamped
        } else {
            Standing::Sound
        }
    }
}
