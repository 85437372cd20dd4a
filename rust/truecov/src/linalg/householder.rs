//! Householder triangularization.
//!
//! A reflection `I - tau v v'` gathers a vector into its first entry. LQ applies one per row from
//! the right, which keeps `A A'`. QR applies one per column from the left, which keeps `A' A`.
//! The orthogonal factor is never formed.

use super::simd::deflate;
use super::{InstructionSet, Matrix, UNDERFLOW, ViewMut, mul, sub_mul};

/// How many reflections reach the rows below them together, as two matrix products.
const BLOCK: usize = 16;
/// With fewer rows, gathering a block costs more than it saves.
const ROWS_TO_BLOCK: usize = 3 * BLOCK;

/// Scratch for triangularizing matrices up to a size.
#[derive(Clone, Debug)]
pub struct Householder {
    /// The columns in which the present reflection is not zero, and its entries there.
    support: Vec<usize>,
    vector: Vec<f64>,
    scaled: Vec<f64>,
    coefficients: Vec<f64>,
    /// A block of reflections is `I - block_scaled * block_vectors`.
    block_vectors: Matrix,
    block_scaled: Matrix,
    block_coefficients: Matrix,
}

impl Householder {
    /// Scratch for matrices with at most `size` rows and `size` columns.
    pub fn new(size: usize) -> Self {
        let block = || Matrix::zeros(size, if size < ROWS_TO_BLOCK { 0 } else { BLOCK });
        Self {
            support: vec![0; size + 1],
            vector: vec![0.0; size + 1],
            scaled: vec![0.0; size],
            coefficients: vec![0.0; size],
            block_vectors: block().transpose(),
            block_scaled: block(),
            block_coefficients: block(),
        }
    }

    /// Replaces `A` with the lower triangular `L` of `A = L Q`. Signs of columns are arbitrary.
    pub fn lq<'a>(&mut self, matrix: impl Into<ViewMut<'a>>) {
        let mut matrix = matrix.into();
        let ((rows, columns), mut pivot) = (matrix.shape(), 0);
        while pivot < rows.min(columns) {
            let count = self.gather(&matrix, pivot);
            let is_dense = 4 * count > columns - pivot;
            if is_dense && rows.min(columns) - pivot >= ROWS_TO_BLOCK {
                self.reflect_block(matrix.view_range_mut(pivot.., pivot..));
                pivot += BLOCK;
            } else {
                self.reflect(&mut matrix, pivot, count);
                pivot += 1;
            }
        }
    }

    /// Collects a row's diagonal entry and the nonzeros after it, and says how many they are.
    /// Zeros stay out, so independent rows and triangular blocks cost little.
    #[inline]
    fn gather(&mut self, matrix: &ViewMut, pivot: usize) -> usize {
        let mut count = 0;
        for j in pivot..matrix.ncols() {
            let entry = matrix[(pivot, j)];
            (self.support[count], self.vector[count]) = (j, entry);
            count += usize::from(entry != 0.0 || j == pivot);
        }
        count
    }

    /// Applies the reflection of the row that was gathered last.
    #[inline]
    fn reflect(&mut self, matrix: &mut ViewMut, pivot: usize, count: usize) {
        if count == 1 {
            return;
        }
        let (vector, scaled) = (&mut self.vector[..count], &mut self.scaled[..count]);
        let (support, below) = (&self.support[..count], matrix.nrows() - pivot - 1);
        let gathered = reflection(vector, scaled);
        let terms = support.iter().zip(&*scaled).zip(&*vector).map(|((&j, &s), &v)| (j, s, v));
        let (set, coefficients) = (InstructionSet::default(), &mut self.coefficients[..below]);
        deflate(set, matrix.rows_mut(pivot + 1, below), terms, coefficients);
        support.iter().for_each(|&j| matrix[(pivot, j)] = 0.0);
        matrix[(pivot, pivot)] = gathered;
    }

    /// Triangularizes the first `BLOCK` rows, and then passes their reflections on to the others.
    fn reflect_block(&mut self, mut matrix: ViewMut) {
        let (rows, columns) = matrix.shape();
        let (mut top, mut below) = matrix.rows_range_pair_mut(..BLOCK, BLOCK..);
        self.block_vectors.as_mut_slice().fill(0.0);
        self.block_scaled.as_mut_slice().fill(0.0);
        for pivot in 0..BLOCK {
            let count = self.gather(&top, pivot);
            self.reflect(&mut top, pivot, count);
            for index in 0..if count > 1 { count } else { 0 } {
                self.block_vectors[(pivot, self.support[index])] = self.vector[index];
                self.block_scaled[(self.support[index], pivot)] = self.scaled[index];
            }
        }
        let vectors = self.block_vectors.columns(0, columns);
        let mut coefficients = self.block_coefficients.rows_mut(0, rows - BLOCK);
        mul(&mut coefficients, &below, self.block_scaled.rows(0, columns));
        // Each reflection meets the rows as the ones before it left them.
        let mut overlaps = [0.0; BLOCK * BLOCK];
        let mut overlaps = ViewMut::from_slice(&mut overlaps, BLOCK, BLOCK);
        mul(&mut overlaps, vectors, self.block_scaled.rows(0, columns));
        for pivot in 1..BLOCK {
            let (earlier, own) = coefficients.columns_range_pair_mut(..pivot, pivot..pivot + 1);
            sub_mul(own, &earlier, overlaps.view((0, pivot), (pivot, 1)));
        }
        sub_mul(&mut below, &coefficients, vectors);
    }

    /// Replaces `A` with the upper triangular `R` of `A = Q R`. Signs of rows are arbitrary.
    pub fn qr<'a>(&mut self, matrix: impl Into<ViewMut<'a>>) {
        let mut matrix = matrix.into();
        let (rows, columns) = matrix.shape();
        for pivot in 0..rows.min(columns) {
            let mut column = matrix.column_mut(pivot);
            let column = &mut column.as_mut_slice()[pivot..];
            if column[1..].iter().all(|&entry| entry == 0.0) {
                continue;
            }
            let (vector, scaled) = (&mut self.vector[pivot..rows], &mut self.scaled[pivot..rows]);
            vector.copy_from_slice(column);
            column.fill(0.0);
            column[0] = reflection(vector, scaled);
            for j in pivot + 1..columns {
                let mut column = matrix.column_mut(j);
                let column = &mut column.as_mut_slice()[pivot..];
                let coefficient: f64 = column.iter().zip(&*scaled).map(|(a, b)| a * b).sum();
                column.iter_mut().zip(&*vector).for_each(|(a, v)| *a -= coefficient * v);
            }
        }
    }
}

/// Turns a nonzero `vector` into `v`, fills `scaled` with `tau v`, and returns the gathered entry.
fn reflection(vector: &mut [f64], scaled: &mut [f64]) -> f64 {
    let sum_of_squares = |vector: &[f64]| vector.iter().map(|x| x * x).sum::<f64>();
    let (mut squares, mut unit) = (sum_of_squares(vector), 1.0);
    if !(UNDERFLOW..1.0 / UNDERFLOW).contains(&squares) {
        // Squares out of range would give a reflection that is not orthogonal.
        unit = vector.iter().fold(0.0, |largest, x| x.abs().max(largest));
        vector.iter_mut().for_each(|x| *x /= unit);
        squares = sum_of_squares(vector);
    }
    let gathered = -squares.sqrt().copysign(vector[0]);
    vector[0] -= gathered;
    let tau = -1.0 / (gathered * vector[0]);
    scaled.iter_mut().zip(&*vector).for_each(|(scaled, v)| *scaled = tau * v);
    gathered * unit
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
            Householder::new(131).qr(&mut upper);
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
