//! Householder triangularization.
//!
//! A reflection `I - tau v v'` gathers a vector into its first entry. LQ applies one per row from
//! the right, which keeps `A A'`. QR applies one per column from the left, which keeps `A' A`.
//! The orthogonal factor is never formed.

use super::simd::deflate;
use super::{InstructionSet, UNDERFLOW, ViewMut};

/// Scratch for triangularizing matrices up to a size.
#[derive(Clone, Debug)]
pub struct Householder {
    vector: Vec<f64>,
    scaled: Vec<f64>,
    coefficients: Vec<f64>,
}

impl Householder {
    /// Scratch for matrices with at most `size` rows and `size` columns.
    pub fn new(size: usize) -> Self {
        Self { vector: vec![0.0; size], scaled: vec![0.0; size], coefficients: vec![0.0; size] }
    }

    /// Replaces `A` with the lower triangular `L` of `A = L Q`. Signs of columns are arbitrary.
    pub fn lq<'a>(&mut self, matrix: impl Into<ViewMut<'a>>) {
        let mut matrix = matrix.into();
        let (rows, columns) = matrix.shape();
        for pivot in 0..rows.min(columns) {
            // Trailing zeros stay out, so block triangular input costs less.
            let Some(last) = (pivot + 1..columns).rfind(|&j| matrix[(pivot, j)] != 0.0) else {
                continue;
            };
            let width = last + 1 - pivot;
            let (vector, scaled) = (&mut self.vector[..width], &mut self.scaled[..width]);
            for (j, entry) in vector.iter_mut().enumerate() {
                *entry = std::mem::take(&mut matrix[(pivot, pivot + j)]);
            }
            matrix[(pivot, pivot)] = reflection(vector, scaled);
            let below = matrix.view_mut((pivot + 1, pivot), (rows - pivot - 1, width));
            let coefficients = &mut self.coefficients[pivot + 1..rows];
            deflate(InstructionSet::default(), below, scaled, vector, coefficients);
        }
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

    const SHAPES: [(usize, usize); 7] = [(0, 3), (3, 0), (1, 1), (4, 9), (9, 4), (7, 7), (30, 41)];

    #[test]
    fn lq_is_triangular_and_keeps_the_row_products() {
        for (rows, columns) in SHAPES {
            let original = random_matrix(rows, columns, 5);
            let mut lower = original.clone();
            Householder::new(41).lq(&mut lower);
            assert_eq!(lower, lower.lower_triangle());
            assert!((&lower * lower.transpose() - &original * original.transpose()).amax() < 1e-13);
        }
    }

    #[test]
    fn qr_is_triangular_and_keeps_the_column_products() {
        for (rows, columns) in SHAPES {
            let original = random_matrix(rows, columns, 6);
            let mut upper = original.clone();
            Householder::new(41).qr(&mut upper);
            assert_eq!(upper, upper.upper_triangle());
            assert!((upper.tr_mul(&upper) - original.tr_mul(&original)).amax() < 1e-13);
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
