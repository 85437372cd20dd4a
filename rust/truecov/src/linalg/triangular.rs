//! Triangular solves.

use super::{View, ViewMut, copy_transposed, mul, sub_mul, sub_mul_transposed};

/// An inverse is halved down to about this size.
const BY_COLUMNS: usize = 32;

/// Replaces `B` with `L⁻¹ B`, reading only the lower triangle of `L`.
pub fn solve_lower<'a>(lower: impl Into<View<'a>>, right: impl Into<ViewMut<'a>>) {
    let (lower, mut right) = (lower.into(), right.into());
    assert!(lower.is_square() && lower.ncols() == right.nrows());
    lower.solve_lower_triangular_unchecked_mut(&mut right);
}

/// Replaces `B` with `U⁻¹ B`, reading only the upper triangle of `U`.
pub fn solve_upper<'a>(upper: impl Into<View<'a>>, right: impl Into<ViewMut<'a>>) {
    let (upper, mut right) = (upper.into(), right.into());
    assert!(upper.is_square() && upper.ncols() == right.nrows());
    upper.solve_upper_triangular_unchecked_mut(&mut right);
}

/// Writes `L⁻¹` for a unit lower triangular `L`, reading only what is below the diagonal.
pub fn invert_unit_lower<'a>(inverse: impl Into<ViewMut<'a>>, lower: impl Into<View<'a>>) {
    let (mut inverse, lower) = (inverse.into(), lower.into());
    let size = lower.nrows();
    if size > 2 * BY_COLUMNS {
        return invert_in_blocks(inverse, lower);
    }
    inverse.fill_with_identity();
    for j in (0..size).rev() {
        let (later, count) = (j + 1, size - j - 1);
        let (mut column, solved) = inverse.columns_range_pair_mut(j..later, later..size);
        let multipliers = lower.view((later, j), (count, 1));
        sub_mul(column.rows_mut(later, count), solved.rows(later, count), multipliers);
    }
}

/// `[A, 0; B, C]⁻¹` has `-C⁻¹ B A⁻¹` in its corner. The other corner holds `(B A⁻¹)'` meanwhile.
#[inline(never)]
fn invert_in_blocks(mut inverse: ViewMut, lower: View) {
    let (first, second) = (lower.nrows() / 2, lower.nrows().div_ceil(2));
    let (mut left, mut right) = inverse.columns_range_pair_mut(..first, first..);
    let (mut a, mut corner) = left.rows_range_pair_mut(..first, first..);
    let (mut spare, mut c) = right.rows_range_pair_mut(..first, first..);
    invert_unit_lower(&mut a, lower.view((0, 0), (first, first)));
    invert_unit_lower(&mut c, lower.view((first, first), (second, second)));
    mul(&mut corner, lower.view((first, 0), (second, first)), &a);
    copy_transposed(&mut spare, &corner);
    corner.fill(0.0);
    sub_mul_transposed(&mut corner, &c, &spare);
    spare.fill(0.0);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::{Matrix, random_matrix};

    #[test]
    fn solves_undo_products() {
        let full = random_matrix(6, 6, 1) + Matrix::identity(6, 6) * 3.0;
        let solution = random_matrix(6, 4, 2);
        let mut right = full.lower_triangle() * &solution;
        solve_lower(&full, &mut right);
        assert!((right - &solution).amax() < 1e-14);
        let mut right = full.upper_triangle() * &solution;
        solve_upper(&full, &mut right);
        assert!((right - &solution).amax() < 1e-14);
    }

    #[test]
    fn the_inverse_is_an_inverse() {
        for size in [0, 1, 2, 11, 151] {
            let mut lower = random_matrix(size, size, 3).lower_triangle() / (1 + size / 12) as f64;
            lower.fill_diagonal(1.0);
            let mut inverse = random_matrix(size, size, 4);
            invert_unit_lower(&mut inverse, &lower);
            assert!((inverse * lower - Matrix::identity(size, size)).amax() < 1e-13);
        }
    }
}
