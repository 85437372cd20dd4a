//! A cheap sign that the filter may have lost digits.
//!
//! Where terms far larger than a pivot's sigma cancel in it, their rounding acts as a faint
//! measurement of something that nothing measures. Such information adds up over the steps.

use crate::linalg::{Basis, Rows};
use crate::precision::SIX_DIGITS;

/// The ratio of terms to sigma at which rounding comes within a thirtieth of the sixth digit.
const SUSPECT: f64 = SIX_DIGITS / 30.0 / f64::EPSILON;

/// The sum over the steps of the largest squared ratio of terms to sigma.
#[derive(Clone, Copy, Default)]
pub(crate) struct Cancellation(pub f64);

impl Cancellation {
    /// For figures that must be right to a sigma so many times smaller than the formal one.
    pub fn is_suspect(self, magnification: f64) -> bool {
        self.0.sqrt().max(1.0) * magnification > SUSPECT
    }

    /// For quantities with these summed magnitudes of terms, and these variances.
    #[inline]
    pub fn note(&mut self, quantities: impl Iterator<Item = (f64, f64)>) {
        let ratios = quantities
            .filter(|pair| pair.1 > 0.0)
            .map(|(terms, variance)| terms * terms / variance);
        self.0 += ratios.fold(0.0, |largest, ratio| if ratio > largest { ratio } else { largest });
    }

    /// For rows that have become the first pivots.
    #[inline]
    pub(super) fn note_innovations(&mut self, rows: &Rows, variances: &[f64]) {
        self.note(rows.uncancelled.iter().copied().zip(variances.iter().copied()));
    }

    /// For rows that have become the last pivots. What cancels below the natural scale is harmless,
    /// unless an exact sensor may divide by it. `earlier_terms` are those that a state had before.
    #[inline]
    pub(super) fn note_states(
        &mut self,
        rows: &Rows,
        array: &Basis,
        earlier_terms: impl Fn(usize) -> f64,
    ) {
        let variances = &array.variances()[array.variances().len() - rows.len..];
        let floor = |scale: &f64| if array.exact_zeros { 0.0 } else { scale * scale };
        let variances =
            variances.iter().zip(&rows.scale).map(|(variance, scale)| variance + floor(scale));
        let terms = rows.uncancelled.iter().zip(&rows.label);
        self.note(terms.map(|(own, &state)| own.max(earlier_terms(state))).zip(variances));
    }
}
