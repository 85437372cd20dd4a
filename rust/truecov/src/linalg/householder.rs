//! Householder triangularization.
//!
//! A reflection `I - tau v v'` gathers a vector into its first entry. LQ applies one per row from
//! the right, which keeps `A A'`. QR applies one per column from the left, which keeps `A' A`.
//! The orthogonal factor is never formed.

use super::simd::deflate;
use super::vectors::{dot, subtract_scaled};
use super::{
    InstructionSet, Matrix, View, ViewMut, copy_transposed, mul, sub_mul, sub_mul_transposed,
};

/// How many reflections reach the rows below them together, as two matrix products.
const BLOCK: usize = 12;
/// With fewer rows, gathering a block costs more than it saves.
const ROWS_TO_BLOCK: usize = 3 * BLOCK;

/// Scratch for triangularizing matrices up to a size.
#[derive(Clone, Debug)]
pub struct Householder {
    /// The columns in which the present reflection is not zero, and its entries there.
    support: Vec<usize>,
    vector: Vec<f64>,
    coefficients: Vec<f64>,
    block_vectors: Matrix,
    block_coefficients: Matrix,
}

impl Householder {
    /// Scratch for matrices with at most `size` rows and `size` columns.
    pub fn new(size: usize) -> Self {
        let block = || Matrix::zeros(size, if size < ROWS_TO_BLOCK { 0 } else { BLOCK });
        Self {
            support: vec![0; size],
            vector: vec![0.0; size],
            coefficients: vec![0.0; size],
            block_vectors: block(),
            block_coefficients: block(),
        }
    }

    /// Replaces `A` with the lower triangular `L` of `A = L Q`. Signs of columns are arbitrary.
    pub fn lq<'a>(&mut self, matrix: impl Into<ViewMut<'a>>) {
        let mut matrix = matrix.into();
        let ((rows, columns), mut pivot) = (matrix.shape(), 0);
        while pivot < rows.min(columns) {
            let nonzeros = || (pivot..columns).filter(|&j| matrix[(pivot, j)] != 0.0).count();
            if rows.min(columns) - pivot >= ROWS_TO_BLOCK && 4 * nonzeros() > columns - pivot {
                self.reflect_block(matrix.view_range_mut(pivot.., pivot..));
                pivot += BLOCK;
            } else {
                self.reflect(matrix.view_range_mut(pivot.., pivot..));
                pivot += 1;
            }
        }
    }

    /// Gathers the first row into its first entry. Its zeros stay out, so independent rows and
    /// triangular blocks cost little.
    #[inline]
    fn reflect(&mut self, mut matrix: ViewMut) {
        let (rows, columns) = matrix.shape();
        let (support, vector) = (&mut self.support[..columns], &mut self.vector[..columns]);
        (support[0], vector[0]) = (0, matrix[(0, 0)]);
        let mut count = 1;
        for j in 1..columns {
            let entry = std::mem::take(&mut matrix[(0, j)]);
            if entry.to_bits() << 1 != 0 {
                (support[count], vector[count]) = (j, entry);
                count += 1;
            }
        }
        if count > 1 {
            let (gathered, tau) = reflection(&mut vector[..count]);
            matrix[(0, 0)] = gathered;
            if rows == 1 {
                return;
            }
            let terms = support.iter().zip(&vector[..count]).map(|(&j, &v)| (j, v, v));
            let (below, coefficients) =
                (matrix.rows_mut(1, rows - 1), &mut self.coefficients[1..rows]);
            deflate(InstructionSet::default(), below, terms, tau, coefficients);
        }
    }

    /// Triangularizes the first `BLOCK` rows, and then passes their reflections on to the others.
    fn reflect_block(&mut self, mut matrix: ViewMut) {
        let (rows, columns) = matrix.shape();
        let (mut top, mut below) = matrix.rows_range_pair_mut(..BLOCK, BLOCK..);
        let mut vectors = self.block_vectors.rows_mut(0, columns);
        copy_transposed(&mut vectors, &top);
        top.column_iter_mut().for_each(|mut column| column.as_mut_slice()[..BLOCK].fill(0.0));
        // Column `j` says how reflection `j` meets the rows as the ones before it left them.
        let (mut taus, mut overlaps) = ([0.0; BLOCK], [[0.0; BLOCK]; BLOCK]);
        InstructionSet::default().vectorize(
            #[inline(always)]
            || {
                for pivot in 0..BLOCK {
                    let (gathered, tau) = reflect_column(&mut vectors, pivot);
                    let mut column = vectors.column_mut(pivot);
                    for (j, entry) in column.as_mut_slice()[..pivot].iter_mut().enumerate() {
                        top[(pivot, j)] = std::mem::take(entry);
                    }
                    (top[(pivot, pivot)], taus[pivot]) = (gathered, tau);
                    for (j, overlap) in overlaps[pivot][..pivot].iter_mut().enumerate() {
                        *overlap =
                            dot(vectors.column(j).as_slice(), vectors.column(pivot).as_slice());
                    }
                }
            },
        );
        let mut coefficients = self.block_coefficients.rows_mut(0, rows - BLOCK);
        mul(&mut coefficients, &below, &vectors);
        for (pivot, (overlaps, tau)) in overlaps.iter().zip(taus).enumerate() {
            let (earlier, mut own) = coefficients.columns_range_pair_mut(..pivot, pivot..pivot + 1);
            sub_mul(&mut own, &earlier, View::from_slice(&overlaps[..pivot], pivot, 1));
            own.column_mut(0).as_mut_slice().iter_mut().for_each(|entry| *entry *= tau);
        }
        sub_mul_transposed(&mut below, &coefficients, &vectors);
    }
}

/// Replaces `A` with the upper triangular `R` of `A = Q R`. Signs of rows are arbitrary.
///
/// The row with the largest entry goes first, so that light rows keep their digits beside heavy ones.
pub fn triangularize<'a>(matrix: impl Into<ViewMut<'a>>) {
    let mut matrix = matrix.into();
    InstructionSet::default().vectorize(
        #[inline(always)]
        || {
            for pivot in 0..matrix.nrows().min(matrix.ncols()) {
                let largest = matrix.view_range(pivot.., pivot).iamax();
                matrix.swap_rows(pivot, pivot + largest);
                let (gathered, _) = reflect_column(&mut matrix, pivot);
                matrix.column_mut(pivot).as_mut_slice()[pivot..].fill(0.0);
                matrix[(pivot, pivot)] = gathered;
            }
        },
    );
}

/// The same without exchanging rows, which is quicker for a tall matrix.
pub(crate) fn narrow<'a>(matrix: impl Into<ViewMut<'a>>) {
    let mut matrix = matrix.into();
    InstructionSet::default().vectorize(
        #[inline(always)]
        || {
            for pivot in 0..matrix.nrows().min(matrix.ncols()) {
                let (gathered, _) = reflect_column(&mut matrix, pivot);
                matrix.column_mut(pivot).as_mut_slice()[pivot..].fill(0.0);
                matrix[(pivot, pivot)] = gathered;
            }
        },
    );
}

/// Reflects a column from its diagonal down, and the later columns with it. Leaves `v` in its place.
#[inline(always)]
fn reflect_column(matrix: &mut ViewMut, pivot: usize) -> (f64, f64) {
    let (mut own, mut later) = matrix.columns_range_pair_mut(pivot, pivot + 1..);
    let vector = &mut own.as_mut_slice()[pivot..];
    if vector[1..].iter().all(|&entry| entry == 0.0) {
        return (std::mem::take(&mut vector[0]), 0.0);
    }
    let (gathered, tau) = reflection(vector);
    for j in 0..later.ncols() {
        let mut column = later.column_mut(j);
        let column = &mut column.as_mut_slice()[pivot..];
        subtract_scaled(column, vector, tau * dot(column, vector));
    }
    (gathered, tau)
}

/// Turns a nonzero `vector` into `v`, and returns the gathered entry and `tau`.
#[inline(always)]
fn reflection(vector: &mut [f64]) -> (f64, f64) {
    // Outside this range, squares and their products with other rows could leave that of doubles.
    const SAFE_SQUARES: std::ops::Range<f64> = 1e-30..1e30;
    let (mut squares, mut unit) = (dot(vector, vector), 1.0);
    if !SAFE_SQUARES.contains(&squares) {
        unit = vector.iter().fold(0.0, |largest, x| x.abs().max(largest));
        vector.iter_mut().for_each(|x| *x /= unit);
        squares = dot(vector, vector);
    }
    let gathered = -squares.sqrt().copysign(vector[0]);
    vector[0] -= gathered;
    (gathered * unit, -1.0 / (gathered * vector[0]))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::random_matrix;

    const SHAPES: [(usize, usize); 9] =
        [(0, 3), (3, 0), (1, 1), (4, 9), (9, 4), (7, 7), (30, 41), (90, 131), (101, 70)];

    #[test]
    fn lq_is_triangular_and_keeps_the_row_products() {
        for (rows, columns) in SHAPES {
            let original = random_matrix(rows, columns, 5);
            let mut lower = original.clone();
            Householder::new(131).lq(&mut lower);
            assert_eq!(lower, lower.lower_triangle());
            assert!(
                (&lower * lower.transpose() - &original * original.transpose()).amax()
                    < 1e-14 * columns.max(1) as f64
            );
        }
    }

    #[test]
    fn lq_takes_sparse_and_empty_rows_among_dense_ones() {
        let original = random_matrix(120, 150, 8).map_with_location(|i, j, x| {
            if i % 7 == 3 || (i < 20 && j % 40 != i) { 0.0 } else { x }
        });
        let mut lower = original.clone();
        Householder::new(150).lq(&mut lower);
        assert_eq!(lower, lower.lower_triangle());
        assert!((&lower * lower.transpose() - &original * original.transpose()).amax() < 1e-12);
    }

    #[test]
    fn qr_is_triangular_and_keeps_the_column_products() {
        for (rows, columns) in SHAPES {
            let original = random_matrix(rows, columns, 6);
            let mut upper = original.clone();
            triangularize(&mut upper);
            assert_eq!(upper, upper.upper_triangle());
            assert!(
                (upper.tr_mul(&upper) - original.tr_mul(&original)).amax()
                    < 1e-14 * rows.max(1) as f64
            );
        }
    }

    #[test]
    fn rows_of_any_scale_keep_their_digits() {
        let original = random_matrix(5, 8, 7);
        let scales = [1e-160, 1e200, 0.0, 1.0, 1e-250];
        let mut lower = original.map_with_location(|i, _, entry| entry * scales[i]);
        Householder::new(8).lq(&mut lower);
        let unscaled = lower.map_with_location(|i, _, entry| entry / scales[i]).remove_row(2);
        let original = original.remove_row(2);
        assert!(
            (&unscaled * unscaled.transpose() - &original * original.transpose()).amax() < 1e-14
        );
    }
}
