//! A square root of `A' A`, for a matrix `A` of many rows.

use super::{InstructionSet, Matrix, View, ViewMut, copy, copy_transposed, dot, narrow};

/// While each column keeps this share of its square beside those before it, a Cholesky factor of
/// `A' A` has twelve digits in every combination. Otherwise `A` itself is triangularized.
const INDEPENDENT: f64 = 1e-3;
/// Outside this range, squares have left that of doubles or are about to.
const SAFE_SQUARES: std::ops::Range<f64> = 1e-200..1e200;

pub(crate) struct Narrowing {
    rows: Matrix,
}

impl Narrowing {
    pub fn new(rows: usize, columns: usize) -> Self {
        Self { rows: Matrix::zeros(rows, columns) }
    }

    /// Writes the lower triangular root, for the two `parts` of `A` side by side.
    pub fn root(&mut self, parts: [View; 2], mut root: ViewMut) {
        let ((height, first), width) = (parts[0].shape(), root.nrows());
        let column = |j: usize| match j.checked_sub(first) {
            None => parts[0].column(j).data.into_slice(),
            Some(j) => parts[1].column(j).data.into_slice(),
        };
        if InstructionSet::default().vectorize(
            #[inline(always)]
            || by_cholesky(column, &mut root),
        ) {
            return;
        }
        let (mut rows, rank) = (self.rows.view_mut((0, 0), (height, width)), height.min(width));
        copy(rows.columns_mut(0, first), parts[0].columns_range(..));
        copy(rows.columns_range_mut(first..), parts[1].columns_range(..));
        narrow(&mut rows);
        root.fill(0.0);
        copy_transposed(root.columns_mut(0, rank), rows.rows(0, rank));
    }
}

/// Says whether it was accurate.
#[inline(always)]
fn by_cholesky<'a>(column: impl Fn(usize) -> &'a [f64], root: &mut ViewMut) -> bool {
    for i in 0..root.nrows() {
        let (own, square) = (column(i), dot(column(i), column(i)));
        let mut left = square;
        root.row_mut(i).fill(0.0);
        if square == 0.0 && own.iter().all(|&entry| entry == 0.0) {
            continue;
        }
        for j in 0..i {
            if root[(j, j)] != 0.0 {
                let known: f64 = (0..j).map(|k| root[(i, k)] * root[(j, k)]).sum();
                root[(i, j)] = (dot(own, column(j)) - known) / root[(j, j)];
                left -= root[(i, j)] * root[(i, j)];
            }
        }
        if !(SAFE_SQUARES.contains(&square) && left > INDEPENDENT * square) {
            return false;
        }
        root[(i, i)] = left.sqrt();
    }
    true
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::random_matrix;

    #[test]
    fn a_combination_that_nearly_cancels_keeps_its_digits() {
        for gap in [1.0, 1e-2, 1e-9, 0.0] {
            let mut rows = random_matrix(100, 5, 1);
            let apart = rows.column(4) * gap;
            rows.set_column(3, &(rows.column(0) + &apart));
            rows.fill_column(1, 0.0);
            let mut root = Matrix::zeros(4, 4);
            Narrowing::new(100, 4)
                .root([rows.columns(0, 3), rows.columns(3, 1)], (&mut root).into());
            let found = (root.row(3) - root.row(0)).norm();
            assert!((found - apart.norm()).abs() < 1e-13, "{gap}");
            let given = rows.columns(0, 4);
            assert!((&root * root.transpose() - given.tr_mul(&given)).amax() < 1e-12);
        }
    }
}
