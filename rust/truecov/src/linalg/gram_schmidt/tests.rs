use super::{Basis, Order, Rows};
use crate::linalg::{Matrix, random_matrix};

fn orthogonalize(values: &Matrix, weights: &[f64], order: Order) -> (Basis, Rows) {
    let (len, width) = values.shape();
    let (mut basis, mut rows) = (Basis::new(len, width), Rows::new(len, width, len));
    basis.undetermined.extend((0..width).filter(|&j| weights[j].is_infinite()));
    basis.weights = weights.iter().map(|&w| if w.is_finite() { w } else { 0.0 }).collect();
    basis.exact_zeros = true;
    rows.clear(len);
    rows.values.copy_from(values);
    rows.trust_undetermined_entries(&basis.undetermined);
    basis.extend(&mut rows, order);
    (basis, rows)
}

#[test]
fn pivots_are_orthogonal_and_rebuild_the_rows() {
    let (values, weights) = (random_matrix(5, 8, 1), [1.0, 0.0, 4.0, 1e-3, 9.0, 2.0, 0.0, 0.5]);
    let (basis, rows) = orthogonalize(&values, &weights, Order::Largest);
    let pivots = basis.pivots().transpose();
    let gram = &pivots * Matrix::from_partial_diagonal(8, 8, &weights) * pivots.transpose();
    assert!((gram - Matrix::from_partial_diagonal(5, 5, basis.variances())).amax() < 1e-14);
    assert!((&rows.coefficients * pivots - values.select_rows(&rows.label)).amax() < 1e-14);
    assert!(basis.variances().is_sorted_by(|a, b| a >= b));
}

#[test]
fn a_small_residual_survives_a_vast_weight() {
    // x + v and x / 3, with v of variance 1: the second given the first has variance 1/9.
    let values = Matrix::from_row_slice(2, 2, &[0.7, 1.0, 0.7 / 3.0, 0.0]);
    for vast in [1e18, 1e30, 1e60, f64::INFINITY] {
        let (basis, _) = orthogonalize(&values, &[vast, 1.0], Order::Given);
        assert!((basis.variances()[1] - 1.0 / 9.0).abs() < 1e-15, "{vast}");
    }
}

#[test]
fn dependent_rows_have_no_variance_at_all() {
    for seed in 0..50 {
        let values = random_matrix(5, 3, seed) * random_matrix(3, 7, seed + 50);
        for weight in [1.0, f64::INFINITY] {
            let (basis, _) = orthogonalize(&values, &[weight; 7], Order::Largest);
            assert!(basis.variances()[2] > 0.0);
            assert_eq!(basis.variances()[3..], [0.0, 0.0]);
        }
    }
}

#[test]
fn panels_keep_the_coefficients_small_where_large_rows_are_alike() {
    // Forty rows differ only by 1e-5 of their size, and the last columns reach one row each.
    let mut values = random_matrix(130, 260, 7);
    let common = values.row(0) * 100.0;
    (0..40).for_each(|i| values.set_row(i, &(&common + values.row(i) * 1e-3)));
    values.columns_mut(130, 130).fill_with_identity();
    values.view_mut((0, 130), (40, 40)).fill(0.0);
    let (basis, rows) = orthogonalize(&values, &[1.0; 260], Order::Largest);
    let pivots = basis.pivots().transpose();
    assert_eq!(rows.values, pivots);
    let sigma = |j: usize| basis.variances()[j].sqrt();
    let cosines =
        (&pivots * pivots.transpose()).map_with_location(|i, j, x| x / sigma(i) / sigma(j));
    assert!((cosines - Matrix::identity(130, 130)).amax() < 1e-11);
    assert!((&rows.coefficients * pivots - values.select_rows(&rows.label)).amax() < 1e-12);
    assert!(
        rows.coefficients.amax() <= 3.0 && rows.coefficients == rows.coefficients.lower_triangle()
    );
}
