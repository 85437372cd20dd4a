//! The inverse of a general matrix, without allocation.

use super::{Matrix, View, copy, flush};

/// Gauss-Jordan elimination. A pivot that is only the rounding of its terms counts as zero.
#[derive(Clone)]
pub(crate) struct Inverse {
    /// The matrix, the sizes of its entries' terms, and the inverse. Column operations on the
    /// first are repeated on the last.
    stacked: Matrix,
}

impl Inverse {
    pub fn new(capacity: usize) -> Self {
        Self { stacked: Matrix::zeros(3 * capacity, capacity) }
    }

    /// `None` if the matrix is singular. Columns are compared after scaling them by `scales`.
    pub fn of(&mut self, matrix: View, scales: &[f64]) -> Option<View<'_>> {
        let n = matrix.nrows();
        let mut stacked = self.stacked.view_mut((0, 0), (3 * n, n));
        copy(stacked.rows_mut(0, n), matrix);
        stacked.rows_mut(n, n).zip_apply(&matrix, |terms, entry| *terms = entry.abs());
        stacked.rows_mut(2 * n, n).fill_with_identity();
        for i in 0..n {
            // Each column is a combination of the original ones, and is sized as that.
            let size = |j: usize| {
                let unit =
                    (0..n).map(|k| stacked[(2 * n + k, j)].abs() / scales[k]).fold(0.0, f64::max);
                flush(stacked[(i, j)], stacked[(n + i, j)]).abs() / unit
            };
            let (best, largest) =
                (i..n).map(|j| (j, size(j))).fold((i, 0.0), |a, b| if b.1 > a.1 { b } else { a });
            if largest == 0.0 {
                return None;
            }
            stacked.swap_columns(i, best);
            let pivot = stacked[(i, i)];
            stacked.column_mut(i).iter_mut().for_each(|entry| *entry /= pivot);
            for j in (0..n).filter(|&j| j != i) {
                let factor = stacked[(i, j)];
                if factor != 0.0 {
                    let (mut column, own) = stacked.columns_range_pair_mut(j, i);
                    for (k, (to, from)) in column.iter_mut().zip(own.as_slice()).enumerate() {
                        let is_terms = (n..2 * n).contains(&k);
                        *to += if is_terms { (factor * own[k - n]).abs() } else { -factor * from };
                    }
                }
            }
        }
        Some(self.stacked.view((2 * n, 0), (n, n)))
    }
}
