//! A square root of `A' A`, for a matrix `A` of many rows.

use pulp::{Simd, WithSimd};

use super::{InstructionSet, Matrix, View, ViewMut, copy, copy_transposed, dot, narrow, sum_lanes};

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
        InstructionSet::default().run(Gram { column, products: &mut root });
        if by_cholesky(&mut root, |j| column(j).iter().all(|&entry| entry == 0.0)) {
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

/// The lower triangle of `A' A`.
struct Gram<'a, 'b, Column> {
    column: Column,
    products: &'a mut ViewMut<'b>,
}

impl<'c, Column: Fn(usize) -> &'c [f64]> WithSimd for Gram<'_, '_, Column> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        const SIDE: usize = 3;
        let width = self.products.nrows();
        for (top, left) in
            (0..width).step_by(SIDE).flat_map(|i| (0..=i).step_by(SIDE).map(move |j| (i, j)))
        {
            // Past the last column, that one stands in.
            let columns = |first: usize| {
                [0, 1, 2].map(|j| S::as_simd_f64s((self.column)((width - 1).min(first + j))))
            };
            let ([a, b, c], [x, y, z]) = (columns(top), columns(left));
            let mut sums = [[simd.splat_f64s(0.0); 4]; SIDE];
            for (((&a, &b), &c), ((&x, &y), &z)) in
                a.0.iter().zip(b.0).zip(c.0).zip(x.0.iter().zip(y.0).zip(z.0))
            {
                for (sums, own) in sums.iter_mut().zip([a, b, c]) {
                    for (sum, other) in sums.iter_mut().zip([x, y, z]) {
                        *sum = simd.mul_add_e_f64s(own, other, *sum);
                    }
                }
            }
            for ((i, sums), own) in (top..width).zip(sums).zip([a, b, c]) {
                for ((j, sum), other) in (left..=i).zip(sum_lanes(simd, sums)).zip([x, y, z]) {
                    self.products[(i, j)] = sum + dot(own.1, other.1);
                }
            }
        }
    }
}

/// Factors that triangle in place, and says whether the factor is accurate.
fn by_cholesky(root: &mut ViewMut, is_zero: impl Fn(usize) -> bool) -> bool {
    root.fill_upper_triangle(0.0, 1);
    for i in 0..root.nrows() {
        let square = root[(i, i)];
        if square == 0.0 && is_zero(i) {
            continue;
        }
        for j in 0..=i {
            let left = root[(i, j)] - (0..j).map(|k| root[(i, k)] * root[(j, k)]).sum::<f64>();
            if j < i {
                root[(i, j)] = if left == 0.0 { 0.0 } else { left / root[(j, j)] };
            } else if SAFE_SQUARES.contains(&square) && left > INDEPENDENT * square {
                root[(i, i)] = left.sqrt();
            } else {
                return false;
            }
        }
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
