//! Benchmarks of the kernels, at the sizes of the workloads. An element is one multiply-add.

use criterion::{BenchmarkId, Criterion, Throughput};

use super::{Basis, Householder, Matrix, Order, Rows, mul, square};

pub(crate) const SIZES: [usize; 3] = [2, 15, 100];

pub(crate) fn dense(rows: usize, columns: usize) -> Matrix {
    Matrix::from_fn(rows, columns, |i, j| ((1 + i * i + 3 * j * j + 5 * i * j) as f64).sin())
}

pub(crate) fn time(
    criterion: &mut Criterion,
    name: &str,
    size: usize,
    elements: usize,
    mut work: impl FnMut(),
) {
    let mut group = criterion.benchmark_group(name);
    group.throughput(Throughput::Elements(elements as u64));
    group.bench_function(BenchmarkId::from_parameter(size), |bencher| bencher.iter(&mut work));
}

/// Each kernel on `n` rows and `2 n` columns.
pub fn linear_algebra(criterion: &mut Criterion) {
    for n in SIZES {
        let (left, wide, cube) = (dense(n, n), dense(n, 2 * n), n.pow(3));
        let (mut scratch, mut covariance) = (wide.clone(), left.clone());
        time(criterion, "product", n, 2 * cube, || mul(&mut scratch, &left, &wide));
        time(criterion, "square", n, cube, || square(&mut covariance, &wide));

        let mut householder = Householder::new(2 * n);
        time(criterion, "LQ", n, 5 * cube / 3, || {
            scratch.copy_from(&wide);
            householder.lq(&mut scratch);
        });

        let (mut basis, mut rows) = (Basis::new(n, 2 * n), Rows::new(n, 2 * n, n));
        basis.weights.fill(1.0);
        time(criterion, "Gram-Schmidt", n, 2 * cube, || {
            basis.clear();
            rows.clear(n);
            rows.values.copy_from(&wide);
            basis.extend(&mut rows, Order::Largest);
        });
    }
}
