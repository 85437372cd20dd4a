//! The principal axes of an error, with each variance right relative to itself however thin.
//!
//! They come from a pivoted Cholesky factor whose columns are then turned until orthogonal, as in
//! Demmel and Veselić, *Jacobi's method is more accurate than QR*.

use nalgebra::Vector3;

use super::Gaussian;

/// What is left of a variance below this share of itself is the rounding of a singular covariance.
const ROUNDING: f64 = 8.0 * f64::EPSILON;
/// A variance below this share of the largest moves no radius, and its products would underflow.
const NEGLIGIBLE: f64 = 1e-60;
/// Jacobi's method converges quadratically, and three columns take about four sweeps.
const MOST_SWEEPS: usize = 12;

/// One of the independent components of an error.
#[derive(Clone, Copy, Default)]
pub(super) struct Axis {
    pub variance: f64,
    pub squared_mean: f64,
}

/// For an error whose largest variance is near 1.
pub(super) fn principal(error: &Gaussian) -> [Axis; 3] {
    let (mut columns, rank) = root(error.covariance);
    orthogonalize(&mut columns[..rank]);
    let (mut axes, mut rest) = ([Axis::default(); 3], Vector3::from(error.mean));
    for (axis, column) in axes.iter_mut().zip(&columns[..rank]) {
        let direction = column.normalize();
        let mean = direction.dot(&rest);
        rest -= mean * direction;
        *axis = Axis { variance: column.norm_squared(), squared_mean: mean * mean };
    }
    // The part of the bias across all the spread.
    if let Some(axis) = axes.get_mut(rank) {
        axis.squared_mean = rest.norm_squared();
    }
    axes
}

/// The columns of a square root, and how many of them are not zero.
fn root(mut rest: [[f64; 3]; 3]) -> ([Vector3<f64>; 3], usize) {
    let floors = [0, 1, 2].map(|i| (ROUNDING * rest[i][i]).max(NEGLIGIBLE));
    let mut columns = [Vector3::zeros(); 3];
    for rank in 0..3 {
        let is_left = [0, 1, 2].map(|i| rest[i][i] > floors[i]);
        let larger = |&i: &usize, &j: &usize| rest[i][i].total_cmp(&rest[j][j]);
        let Some(pivot) = (0..3).filter(|&i| is_left[i]).max_by(larger) else {
            return (columns, rank);
        };
        // A state that is only a multiple of the earlier pivots has no part in the later ones.
        let row = [0, 1, 2].map(|i| if is_left[i] || rank == 0 { rest[pivot][i] } else { 0.0 });
        columns[rank] = Vector3::from(row) / row[pivot].sqrt();
        for (i, entries) in rest.iter_mut().enumerate() {
            for (j, entry) in entries.iter_mut().enumerate() {
                *entry = determinant([*entry, row[i]], [row[j], row[pivot]]) / row[pivot];
            }
        }
    }
    (columns, 3)
}

/// `a d - b c`, right to its last digits however much cancels, by Kahan's algorithm.
fn determinant([a, b]: [f64; 2], [c, d]: [f64; 2]) -> f64 {
    let product = b * c;
    a.mul_add(d, -product) - b.mul_add(c, -product)
}

fn orthogonalize(columns: &mut [Vector3<f64>]) {
    let count = columns.len();
    for _ in 0..MOST_SWEEPS {
        let mut has_turned = false;
        for (i, j) in [(0, 1), (0, 2), (1, 2)].into_iter().filter(|&(_, j)| j < count) {
            let (a, b) = (columns[i], columns[j]);
            let (aa, ab, bb) = (a.norm_squared(), a.dot(&b), b.norm_squared());
            if ab * ab > ROUNDING * ROUNDING * aa * bb {
                let cotangent = (bb - aa) / (2.0 * ab); // Of twice the angle.
                let tangent = cotangent.signum() / (cotangent.abs() + cotangent.hypot(1.0));
                let cosine = (1.0 + tangent * tangent).sqrt().recip();
                (columns[i], columns[j]) = (cosine * (a - tangent * b), cosine * (b + tangent * a));
                has_turned = true;
            }
        }
        if !has_turned {
            return;
        }
    }
}
