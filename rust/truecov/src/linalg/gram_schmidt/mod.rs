//! Weighted Gram-Schmidt, with weights from zero to infinity.
//!
//! A column stands for an independent random variable, and its weight is that variable's variance.
//! A row is a combination of them. Orthogonalizing rows in the weighted inner product is then
//! conditioning: the coefficients are gains, and what is left of a row is an error.
//!
//! - A column of weight zero takes no part in inner products, but follows every row operation.
//! - An *undetermined* column has infinite weight. In that limit projection becomes Gaussian
//!   elimination, and a pivot with an undetermined entry clears one such column.
//! - A row that loses most of its variance is orthogonalized again. That keeps a small residual
//!   accurate beside a weight many orders larger.

mod basis;
mod panels;
mod rows;

pub(crate) use basis::{Basis, Order};
pub(crate) use rows::Rows;

/// Smaller variances are too near underflow to divide by.
pub(crate) const UNDERFLOW: f64 = f64::MIN_POSITIVE / f64::EPSILON;

/// About the root of that. Any share of a sigma below it has vanished from every variance.
pub(crate) const FADED: f64 = 1e-146;

/// An undetermined entry that cancels to this share of its terms is rounding error.
const CANCELLED: f64 = 1e-11;

/// An undetermined entry, or zero if it is only the rounding of terms of this summed magnitude.
pub(crate) fn flush(entry: f64, terms: f64) -> f64 {
    if entry.abs() <= CANCELLED * terms { 0.0 } else { entry }
}

#[cfg(test)]
mod tests;
