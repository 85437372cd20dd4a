//! The factors of `P = U D U'`, with `U` unit upper triangular and `D` diagonal.
//!
//! The algorithms are from Bierman, "Factorization Methods for Discrete Sequential Estimation".

use super::{Basis, Cholesky, Matrix, Order, Pivoting, Rows, View, ViewMut};

/// `U` and the diagonal of `D`, for a semidefinite matrix.
pub fn ud<'a>(covariance: impl Into<View<'a>>) -> (Matrix, Vec<f64>) {
    let covariance = covariance.into();
    let n = covariance.nrows();
    // Without pivoting, a singular matrix could lose half its digits.
    let mut cholesky = Cholesky::new(n);
    cholesky.factor(n, Pivoting::Largest { leading: 0 }, |i, j| covariance[(i, j)]);
    let (mut columns, mut u, mut d) = (Matrix::zeros(n, n), Matrix::zeros(n, n), vec![0.0; n]);
    cholesky.unit_root(&mut columns);
    WeightedGramSchmidt::new(n, n).factor(&columns, cholesky.variances(), &mut u, &mut d);
    (u, d)
}

/// Agee and Turner's update to the factors of `P + weight * vector * vector'`. It spoils `vector`.
///
/// Says whether the result is semidefinite. A negative weight can lose digits.
pub fn rank_one_update<'a>(
    u: impl Into<ViewMut<'a>>,
    d: &mut [f64],
    vector: &mut [f64],
    mut weight: f64,
) -> bool {
    let mut u = u.into();
    for j in (0..d.len()).rev() {
        let (above, entry) = (j, vector[j]);
        let updated = d[j] + weight * entry * entry;
        if entry == 0.0 || weight == 0.0 {
            continue;
        } else if updated <= 0.0 && (updated < 0.0 || weight < 0.0) {
            return false;
        } else if updated == 0.0 {
            continue;
        }
        let mut column = u.column_mut(j);
        let (kept, added) = (d[j] / updated, weight * entry / updated);
        // As a blend of the old column and the vector, it stays exact where either dominates.
        for (u, v) in column.as_mut_slice()[..above].iter_mut().zip(&mut *vector) {
            (*u, *v) = (kept * *u + added * *v, *v - entry * *u);
        }
        (d[j], weight) = (updated, weight * kept);
    }
    true
}

/// Bierman's update for the measurement `h x` of this variance, which must be positive.
/// Writes `P h'` of before into `gain`, and returns the variance of the innovation.
pub(crate) fn measurement_update(
    mut u: ViewMut,
    d: &mut [f64],
    h: &[f64],
    variance: f64,
    gain: &mut [f64],
) -> f64 {
    let mut total = variance;
    for (j, d) in d.iter_mut().enumerate() {
        let mut column = u.column_mut(j);
        let column = &mut column.as_mut_slice()[..j];
        let seen = h[j] + super::dot(column, h);
        let (weighted, before) = (*d * seen, total);
        total += weighted * seen;
        *d *= before / total;
        let pull = seen / before;
        for (u, gain) in column.iter_mut().zip(&mut *gain) {
            (*u, *gain) = (*u - pull * *gain, *gain + weighted * *u);
        }
        gain[j] = weighted;
    }
    total
}

/// Scratch for the factors of `W diag(weights) W'`, which is never formed.
#[derive(Clone)]
pub struct WeightedGramSchmidt {
    basis: Basis,
    rows: Rows,
}

impl WeightedGramSchmidt {
    /// Room for a `W` of up to this size.
    pub fn new(rows: usize, columns: usize) -> Self {
        Self { basis: Basis::new(rows, columns), rows: Rows::new(rows, columns, rows) }
    }

    /// Writes `U` and the diagonal of `D`. The weights must not be negative.
    pub fn factor<'a>(
        &mut self,
        w: impl Into<View<'a>>,
        weights: &[f64],
        u: impl Into<ViewMut<'a>>,
        d: &mut [f64],
    ) {
        let (w, mut u) = (w.into(), u.into());
        let (n, last) = (w.nrows(), w.nrows().saturating_sub(1));
        self.basis.clear();
        self.basis.weights.fill(0.0);
        self.basis.weights[..w.ncols()].copy_from_slice(weights);
        self.rows.clear(n);
        // Taking the rows from the last to the first makes the factor upper triangular.
        for (mut to, from) in self.rows.values.column_iter_mut().zip(w.column_iter()) {
            to.iter_mut().zip(from.as_slice().iter().rev()).for_each(|(to, from)| *to = *from);
        }
        self.basis.extend(&mut self.rows, Order::Given);
        for (j, d) in d.iter_mut().enumerate() {
            *d = self.basis.variances()[last - j];
            (0..n).for_each(|i| u[(i, j)] = self.rows.coefficients[(last - i, last - j)]);
        }
    }
}
