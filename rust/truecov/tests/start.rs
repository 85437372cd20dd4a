//! The start without a prior, and the guard on precision, as a Rust user meets them.

use std::num::NonZero;

use truecov::linalg::Matrix;
use truecov::nalgebra::{self, dmatrix};
use truecov::{Cause, EstimateOptions, Filter, FilterOptions, Model, Options, Pair, Trials};

const STEPS: usize = 50;

/// The sensor never sees the second of two modes, which lie off the axes.
fn with_hidden_mode(factor: f64, prior: f64) -> Model {
    let (sin, cos) = 1.1_f64.sin_cos();
    let turn = dmatrix![cos, sin; -sin, cos];
    let f = turn.transpose() * dmatrix![0.9, 0.0; 0.0, factor] * &turn;
    let builder = Model::builder(STEPS).f(f).q(Matrix::identity(2, 2)).h(dmatrix![cos, sin]);
    builder.r(1.0).p0(dmatrix![prior, 0.0; 0.0, prior]).build().unwrap()
}

#[test]
fn every_result_carries_the_warning() {
    for (factor, expected) in [(2.0, Some(Cause::VastUncertainty)), (1.0, None)] {
        let (model, y) = (with_hidden_mode(factor, 1.0), [0.0; STEPS]);
        let (pair, options) = (Pair::new(&model, &model).unwrap(), Options::default());
        let mut filter = Filter::new(&model, &FilterOptions::default()).unwrap();
        for value in y {
            filter.update(&[value]).unwrap();
            filter.predict().unwrap();
        }
        for warnings in [
            truecov::analyze(&pair, &options).unwrap().warnings,
            truecov::monte_carlo(&pair, Trials::new(10, 1), &options).unwrap().warnings,
            truecov::estimate(&model, &y, &EstimateOptions::default()).unwrap().warnings,
            truecov::fixed_lag(&model, &y, 2, &options.monitor).unwrap().warnings,
            filter.warnings().to_vec(),
        ] {
            assert_eq!(warnings.first().map(|warning| warning.cause), expected);
        }
    }
}

#[test]
fn a_start_that_lasts_may_be_computed_in_pieces() {
    let model = with_hidden_mode(1.0, 1e14);
    let (pair, whole, mut cut) =
        (Pair::new(&model, &model).unwrap(), Options::default(), Options::default());
    (cut.working_memory, cut.threads) = (Some(0), NonZero::new(2));
    assert!(truecov::analyze(&pair, &cut) == truecov::analyze(&pair, &whole));
    let runs = |options| truecov::monte_carlo(&pair, Trials::new(300, 1), options);
    assert!(runs(&cut) == runs(&whole));
}
