//! The exact step of `dx/dt = A x + B u + L w`, for white `w` and an input held over the step.
//!
//! Series give `F`, `B` and a root `W` of `Q` for a small fraction of the step. Doubling then gives
//! the rest:
//!
//! ```text
//! W <- LQ of [W, F W]        B <- B + F B        F <- F F
//! ```
//!
//! Nothing runs backward in time, as a part of Van Loan's block exponential does, so nothing
//! overflows unless the result does. No step compares two states, so units do not matter.

use std::ops::Div;

use nalgebra::{ClosedAddAssign, ClosedMulAssign, DMatrix, Scalar};
use num_traits::{One, Zero};
use twofloat::TwoFloat;

use super::{check_covariance, check_matrix};
use crate::linalg::{Cholesky, Householder, Matrix, Pivoting};
use crate::{Error, Result};

/// Each squaring doubles the rounding of `F`. Beyond so many, it is kept to twice the digits.
const PLAIN_DOUBLINGS: usize = 10;
/// By this term of a series, all have underflowed.
const MOST_TERMS: usize = 170;

/// One step of a continuous system: `x[k+1] = F x[k] + B u[k] + w[k]`, with `cov(w[k]) = Q`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Discretization {
    /// The state transition.
    pub f: Matrix,
    /// The covariance that the noise adds to the state.
    pub q: Matrix,
    /// The influence of the input. Without one it has no columns.
    pub b: Matrix,
}

/// The exact step of `dx/dt = A x + B u + L w`, where `w` has the spectral density `Qc`.
///
/// `L` defaults to the identity. The input `u` is constant over the step.
///
/// ```
/// use truecov::nalgebra::{self, dmatrix};
///
/// let step = truecov::discretize(&dmatrix![-1000.0], &dmatrix![2000.0], 1.0, None, None)?;
/// assert_eq!(step.f[0], 0.0);
/// assert!((step.q[0] - 1.0).abs() < 1e-14);
/// # Ok::<(), truecov::Error>(())
/// ```
pub fn discretize(
    a: &Matrix,
    qc: &Matrix,
    dt: f64,
    l: Option<&Matrix>,
    b: Option<&Matrix>,
) -> Result<Discretization> {
    let n = a.nrows();
    let (identity, no_input) = (Matrix::identity(n, n), Matrix::zeros(n, 0));
    let (l, b) = (l.unwrap_or(&identity), b.unwrap_or(&no_input));
    check_matrix("A".into(), a.into(), (n, n))?;
    check_matrix("L".into(), l.into(), (n, l.ncols()))?;
    check_matrix("B".into(), b.into(), (n, b.ncols()))?;
    let noise = l * density_root(qc, l.ncols())?;
    if !(0.0..f64::INFINITY).contains(&dt) {
        let requirement = format!("finite and not negative, but is {dt}");
        return Err(Error::Invalid { argument: "dt", requirement });
    }

    let (mut short, mut doublings) = (dt, 0);
    let too_long = |short: f64| a.row_iter().any(|row| (row * short).abs().sum() > 0.5);
    while too_long(short) {
        (short, doublings) = (short / 2.0, doublings + 1);
    }
    let a_short = a * short;
    let held = series(&a_short, b * short).into_iter().zip(1..).map(|(term, k)| term / k as f64);
    let (mut input, mut root) = (held.sum::<Matrix>(), short_root(&a_short, &noise, short));
    let double = |f: &Matrix| {
        input += f * &input;
        root = narrowed(&[root.clone(), f * &root]);
    };
    let f = if doublings <= PLAIN_DOUBLINGS {
        transition(&a_short, doublings, double)
    } else {
        transition(&a.map(|entry| TwoFloat::new_mul(entry, short)), doublings, double)
    };
    let mut q = &root * root.transpose();
    q.fill_upper_triangle_with_lower_triangle();
    clear_independent(&mut q, a, &noise);
    for (quantity, matrix) in [("F", &f), ("Q", &q), ("B", &input)] {
        if !matrix.iter().all(|entry| entry.is_finite()) {
            return Err(Error::StepOverflow { quantity, dt });
        }
    }
    Ok(Discretization { f, q, b: input })
}

fn density_root(qc: &Matrix, size: usize) -> Result<Matrix> {
    check_matrix("Qc".into(), qc.into(), (size, size))?;
    let names: Vec<_> = (0..size).map(|i| format!("w{i}")).collect();
    let (mut cholesky, mut root) = (Cholesky::new(size), Matrix::zeros(size, size));
    check_covariance("Qc".into(), (size, |i| &*names[i]), |i, j| qc[(i, j)], &mut root)?;
    cholesky.factor(size, Pivoting::Largest { leading: 0 }, |i, j| qc[(i, j)]);
    let rank = cholesky.root(&mut root);
    Ok(root.resize_horizontally(rank, 0.0))
}

/// The terms `A^k first / k!`, until each entry has converged against its own magnitude.
fn series(a: &Matrix, first: Matrix) -> Vec<Matrix> {
    let (mut magnitudes, mut terms) = (first.abs(), vec![first]);
    for k in 1..MOST_TERMS {
        let term = a * &terms[k - 1] / k as f64;
        if term.iter().zip(&magnitudes).all(|(entry, magnitude)| entry.abs() <= 1e-18 * magnitude) {
            break;
        }
        magnitudes += term.abs();
        terms.push(term);
    }
    terms
}

/// A root of `Q` for a short step. Its blocks are the coefficients of `exp(A t) noise` in the
/// Legendre polynomials that are orthonormal over the step.
fn short_root(a_short: &Matrix, noise: &Matrix, short: f64) -> Matrix {
    let terms = series(a_short, noise * short.sqrt());
    let mut blocks = vec![noise * 0.0; terms.len()];
    for (k, term) in terms.iter().enumerate() {
        // The integral of t^k times Legendre's polynomial m, over 0 to 1.
        let mut moment = 1.0 / (k + 1) as f64;
        for (m, block) in blocks[..=k].iter_mut().enumerate() {
            let factor = moment * ((2 * m + 1) as f64).sqrt();
            block.zip_apply(term, |sum, entry| *sum += factor * entry);
            moment *= (k - m) as f64 / (k + m + 2) as f64;
        }
    }
    narrowed(&blocks)
}

/// A root of the sum of the blocks' squares, with no more columns than rows.
fn narrowed(blocks: &[Matrix]) -> Matrix {
    let (rows, columns) = (blocks[0].nrows(), blocks.iter().map(Matrix::ncols).sum());
    let mut wide = Matrix::from_iterator(rows, columns, blocks.iter().flatten().copied());
    if columns > rows {
        Householder::new(columns).lq(&mut wide);
    }
    wide.resize_horizontally(rows.min(columns), 0.0)
}

/// `exp(A)` squared so many times, in the precision `T`. `double` sees it before each squaring.
fn transition<T>(a: &DMatrix<T>, doublings: usize, mut double: impl FnMut(&Matrix)) -> Matrix
where
    T: Scalar + Copy + Zero + One + ClosedAddAssign + ClosedMulAssign + Into<f64>,
    T: Div<f64, Output = T>,
{
    let (rounded, n) = (|matrix: &DMatrix<T>| matrix.map(T::into), a.nrows());
    let count = series(&rounded(a), Matrix::identity(n, n)).len();
    // Twice the digits take less than twice the terms.
    let count = if doublings > PLAIN_DOUBLINGS { 2 * count } else { count };
    let mut f = DMatrix::<T>::identity(n, n);
    for k in (1..count).rev() {
        f = (a * f).map(|entry| entry / k as f64) + DMatrix::identity(n, n);
    }
    for _ in 0..doublings {
        let plain = rounded(&f);
        if plain.iter().all(|&entry| entry == 0.0) {
            break;
        }
        double(&plain);
        f = &f * &f;
    }
    rounded(&f)
}

/// States that no noise reaches together are independent, whatever rounding the roots left.
fn clear_independent(q: &mut Matrix, a: &Matrix, noise: &Matrix) {
    let pattern = |matrix: &Matrix| matrix.map(|entry| f64::from(entry != 0.0));
    let (links, mut reached, mut before) = (pattern(a), pattern(noise), noise * 0.0);
    while reached != before {
        let further = pattern(&(&links * &reached + &reached));
        before = std::mem::replace(&mut reached, further);
    }
    let shared = &reached * reached.transpose();
    q.zip_apply(&shared, |entry, shared| *entry = if shared == 0.0 { 0.0 } else { *entry });
}
