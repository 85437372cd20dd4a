//! The inverse of a general matrix, without allocation.

use super::{Matrix, View, copy, flush};

/// Gauss-Jordan elimination. A pivot that is only the rounding of its terms counts as zero, and the
/// zeros of the inverse come out exact.
#[derive(Clone)]
pub(crate) struct Inverse {
    /// The matrix above the identity. Column operations exchange the two for the inverse.
    stacked: Matrix,
    /// The summed magnitudes of each entry's terms.
    terms: Matrix,
}

impl Inverse {
    pub fn new(capacity: usize) -> Self {
        let stacked = Matrix::zeros(2 * capacity, capacity);
        Self { terms: stacked.clone(), stacked }
    }

    /// `None` if the matrix is singular. `scales` are the natural scales of what it multiplies.
    pub fn of(&mut self, matrix: View, scales: &[f64]) -> Option<View<'_>> {
        let n = matrix.nrows();
        let mut stacked = self.stacked.view_mut((0, 0), (2 * n, n));
        let mut terms = self.terms.view_mut((0, 0), (2 * n, n));
        copy(stacked.rows_mut(0, n), matrix);
        stacked.rows_mut(n, n).fill_with_identity();
        terms.zip_apply(&stacked, |terms, entry| *terms = entry.abs());
        for i in 0..n {
            // Each column is a combination of the original ones, and is scaled as that.
            let magnitude = |j: usize| {
                let parts = (0..n).map(|k| stacked[(n + k, j)].abs() / scales[k]);
                flush(stacked[(i, j)], terms[(i, j)]).abs() / parts.fold(0.0, f64::max)
            };
            let magnitudes = (i..n).map(|j| (j, magnitude(j)));
            let (best, _) =
                magnitudes.max_by(|a, b| a.1.total_cmp(&b.1)).filter(|best| best.1 > 0.0)?;
            stacked.swap_columns(i, best);
            terms.swap_columns(i, best);
            let pivot = stacked[(i, i)];
            stacked.column_mut(i).unscale_mut(pivot);
            terms.column_mut(i).unscale_mut(pivot.abs());
            for j in (0..n).filter(|&j| j != i) {
                let factor = stacked[(i, j)];
                for k in 0..if factor == 0.0 { 0 } else { 2 * n } {
                    let taken = factor * stacked[(k, i)];
                    terms[(k, j)] += taken.abs();
                    let entry = stacked[(k, j)] - taken;
                    let is_rounding = entry.abs() <= 32.0 * f64::EPSILON * terms[(k, j)];
                    stacked[(k, j)] = if is_rounding { 0.0 } else { entry };
                }
            }
        }
        Some(self.stacked.view((n, 0), (n, n)))
    }
}
