//! Series that are not written out, and runs whose steps the crate packs, merges or splits.

use std::num::NonZero;

use truecov::linalg::Matrix;
use truecov::nalgebra::{self, DVector, dmatrix};
use truecov::{ConsiderForm, Error, ErrorKind, Keep, Model, Options, Pair, Series, Trials};

fn wave(i: usize, j: usize, step: usize) -> f64 {
    ((1 + i * i + 3 * j * j + 5 * i * j + 7 * step) as f64).sin()
}

/// Two states and 80 sensors. The truth adds 20 biases and 20 Markov states. Every fifth step has a
/// few measurements, and every hundredth has all.
fn mission(steps: usize) -> Pair {
    let (n, m, size) = (2, 80, 42);
    let f = move |step| {
        Matrix::from_fn(size, size, |i, j| match (i < n, i == j) {
            (true, _) => 0.9 * f64::from(i == j) + 0.05 * wave(i, j, step),
            (false, true) => 1.0 - 0.1 * (i % 2) as f64,
            (false, false) => 0.0,
        })
    };
    let reports = |index: usize| {
        index / m % 100 == 50 || (index / m).is_multiple_of(5) && index.is_multiple_of(37)
    };
    let build = |count: usize, f: Series, r: f64| {
        let q = DVector::from_fn(count, |i, _| (i % 2) as f64);
        let builder = Model::builder(steps).f(f).h(Matrix::from_fn(m, count, |i, j| wave(i, j, 0)));
        let builder = builder.q(Series::diagonal(q).unwrap()).p0(Matrix::identity(count, count));
        let builder = builder.r(Series::diagonal(DVector::repeat(m, r)).unwrap());
        let builder = builder.available(Vec::from_iter((0..steps * m).map(reports)));
        builder.states((0..count).map(|i| format!("x{i}"))).build().unwrap()
    };
    let lazy = Series::lazy(steps - 1, (n, n), move |step| Ok(f(step).resize(n, n, 0.0)));
    let held = Series::varying(&Vec::from_iter((0..steps - 1).map(f))).unwrap();
    Pair::new(&build(n, lazy, 1.0), &build(size, held, 2.0)).unwrap()
}

fn thinned() -> Options {
    let mut options = Options::default();
    (options.keep, options.every) = (Keep::Diagonal, NonZero::new(25).unwrap());
    options
}

#[test]
fn condensed_steps_give_what_the_consider_form_gives() {
    let (pair, options) = (mission(160), thinned());
    let found = truecov::analyze(&pair, &options).unwrap();
    let form = ConsiderForm::new(&pair).unwrap();
    let expected = truecov::analyze_form(pair.assumed(), &form, &options).unwrap();
    for (ours, theirs) in [
        (&found.filtered, &expected.filtered),
        (&found.innovations, &expected.innovations),
        (found.smoothed.as_ref().unwrap(), expected.smoothed.as_ref().unwrap()),
    ] {
        let (slots, size, _) = theirs.bias.shape();
        for (slot, i) in (0..slots).flat_map(|slot| (0..size).map(move |i| (slot, i))) {
            let (a, b) = (ours.rms(slot, i), theirs.rms(slot, i));
            assert!((a - b).abs() <= 1e-11 * b || a.is_nan() && b.is_nan(), "{a} {b}");
        }
    }
}

#[test]
fn spans_and_threads_change_no_bit_of_a_condensed_run() {
    let (pair, trials) = (mission(700), Trials::new(200, 1));
    let run = |memory, threads| {
        let mut options = thinned();
        (options.working_memory, options.threads) = (memory, NonZero::new(threads));
        let runs = truecov::monte_carlo(&pair, trials, &options).unwrap();
        // NaN is not equal to itself.
        format!("{:?} {runs:?}", truecov::analyze(&pair, &options).unwrap())
    };
    let whole = run(None, 1);
    assert!(run(Some(1), 1) == whole && run(Some(300_000), 2) == whole);
}

#[test]
fn a_function_that_fails_stops_the_run_at_its_step() {
    let run = |late: fn() -> Result<Matrix, truecov::Failure>| {
        let r = Series::lazy(
            2000,
            (1, 1),
            move |step| if step == 1234 { late() } else { Ok(dmatrix![1.0]) },
        );
        let model = Model::builder(2000).f(1.0).h(1.0).r(r).p0(1.0).build().unwrap();
        truecov::analyze(&Pair::new(&model, &model).unwrap(), &Options::default()).unwrap_err()
    };
    let failed = run(|| Err("no ephemeris".into()));
    assert_eq!(failed.to_string(), "the function for R at step 1234 failed: no ephemeris");
    assert!(matches!(failed, Error::Function { .. }) && failed.kind() == ErrorKind::Model);
    for (error, text) in [
        (run(|| Ok(dmatrix![f64::NAN])), "R at step 1234 holds NaN"),
        (run(|| Ok(dmatrix![-1.0])), "R at step 1234 gives 'y0' the negative variance"),
        (run(|| Ok(dmatrix![1.0, 1.0])), "R at step 1234 has shape (1, 2)"),
    ] {
        assert!(error.to_string().starts_with(text), "{error}");
    }
}

#[test]
fn a_diagonal_takes_one_column() {
    assert!(matches!(Series::diagonal(dmatrix![1.0, 2.0]), Err(Error::Shape { .. })));
}
