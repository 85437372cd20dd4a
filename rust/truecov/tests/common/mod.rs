//! A mismodelled pair that takes every branch of the per-step loops.

use truecov::linalg::Matrix;
use truecov::{Model, Pair, Series};

fn dense(rows: usize, columns: usize, phase: usize) -> Matrix {
    Matrix::from_fn(rows, columns, |i, j| ((i * i + 3 * j * j + 5 * i * j + phase) as f64).sin())
}

fn model(steps: usize, states: usize, phase: usize) -> Model {
    let varying = |entry: &dyn Fn(usize) -> Matrix| {
        Series::varying(&(0..steps).map(entry).collect::<Vec<_>>()).unwrap()
    };
    let mut prior = Matrix::identity(states, states);
    prior[(0, 0)] = if phase == 0 { f64::INFINITY } else { 2.0 };
    Model::builder(steps)
        .f(varying(&|k| dense(states, states, k + phase) * 0.25))
        .g(dense(states, 2, phase))
        .q(varying(&|k| Matrix::identity(2, 2) * (1.0 + (k % 3) as f64)))
        .s(dense(2, 3, 7) * 0.2)
        .u(dense(states, 1, phase))
        .h(dense(3, states, 2 + phase))
        .r(Matrix::identity(3, 3))
        .p0(prior)
        .available((0..3 * steps).map(|index| index % 5 != 4).collect::<Vec<_>>())
        .states((0..states).map(|i| format!("state {i}")))
        .build()
        .unwrap()
}

pub fn pair(steps: usize) -> Pair {
    Pair::new(&model(steps, 7, 0), &model(steps, 10, 1)).unwrap()
}
