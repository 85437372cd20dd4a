//! The extended filter and its Monte Carlo, through the trait for the two functions.

use std::num::NonZero;

use truecov::linalg::{Stack, ViewMut};
use truecov::nalgebra::{self, dmatrix, dvector};
use truecov::nonlinear::{self, Functions, Setup, Simulation, System};
use truecov::{Cause, Error, EstimateOptions, Model, Options, Pair, Series, Trials};

const STEPS: usize = 30;
const DT: f64 = 2.5;

/// A pendulum whose angle is measured. With `is_linear`, its swing is small.
struct Pendulum {
    is_linear: bool,
}

impl Functions for Pendulum {
    fn sizes(&self) -> (usize, usize) {
        (2, 1)
    }

    fn dynamics(&self, _: f64, x: &[f64], rate: &mut [f64], jacobian: Option<ViewMut>) {
        let (sine, cosine) = if self.is_linear { (x[0], 1.0) } else { x[0].sin_cos() };
        rate.copy_from_slice(&[x[1], -sine]);
        if let Some(mut a) = jacobian {
            (a[(0, 1)], a[(1, 0)]) = (1.0, -cosine);
        }
    }

    fn measurement(&self, _: f64, x: &[f64], y: &mut [f64], jacobian: Option<ViewMut>) {
        y[0] = x[0];
        jacobian.into_iter().for_each(|mut h| h[(0, 0)] = 1.0);
    }
}

/// A constant, of which a sensor sees the root.
struct Root;

impl Functions for Root {
    fn sizes(&self) -> (usize, usize) {
        (1, 1)
    }

    fn dynamics(&self, _: f64, x: &[f64], next: &mut [f64], jacobian: Option<ViewMut>) {
        next[0] = x[0];
        jacobian.into_iter().for_each(|mut f| f[(0, 0)] = 1.0);
    }

    fn measurement(&self, _: f64, x: &[f64], y: &mut [f64], jacobian: Option<ViewMut>) {
        y[0] = x[0].sqrt();
        jacobian.into_iter().for_each(|mut h| h[(0, 0)] = 0.5 / x[0].sqrt());
    }
}

fn pendulum(is_linear: bool) -> System {
    let times = Vec::from_iter((0..STEPS).map(|step| DT * step as f64));
    System::continuous(Pendulum { is_linear }, &times, 1e-10, &[1.0, 1.0])
}

/// The small swing, and a bias of the sensor that the functions do not take.
fn model() -> Model {
    let (sine, cosine) = DT.sin_cos();
    Model::builder(STEPS)
        .f(dmatrix![cosine, sine, 0.0; -sine, cosine, 0.0; 0.0, 0.0, 1.0])
        .g(dmatrix![0.0; 1.0; 0.0])
        .q(1e-4)
        .s(5e-4)
        .h(dmatrix![1.0, 0.0, 1.0])
        .r(1e-2)
        .x0(dvector![0.0, 0.0, 0.0])
        .p0(dmatrix![0.1, 0.02, 0.0; 0.02, 0.1, 0.0; 0.0, 0.0, 0.01])
        .build()
        .unwrap()
}

fn assert_close(found: &Stack, expected: &Stack) {
    for (a, b) in found.clone().into_vec().into_iter().zip(expected.clone().into_vec()) {
        assert!((a - b).abs() < 1e-9 || (a.is_nan() && b.is_nan()), "{a} is not {b}");
    }
}

#[test]
fn linear_functions_give_the_linear_estimates() {
    let (model, options) = (model(), EstimateOptions::default());
    let y = Vec::from_iter(
        (0..2 * STEPS).map(|i| if i % 7 == 3 { f64::NAN } else { (i as f64).sin() }),
    );
    let runs = nonlinear::estimate(&model, &pendulum(true), &y, &options).unwrap();
    assert_eq!(runs.len(), 2);
    for (found, y) in runs.into_iter().zip(y.chunks(STEPS)) {
        let expected = truecov::estimate(&model, y, &options).unwrap();
        assert!((found.log_likelihood[0] / expected.log_likelihood[0] - 1.0).abs() < 1e-9);
        let stages = |own: truecov::Estimate| {
            [own.predicted, own.filtered, own.innovations, own.smoothed.unwrap()]
        };
        for (found, expected) in stages(found).iter().zip(stages(expected)) {
            assert_close(&found.mean, &expected.mean);
            assert_close(&found.cov, &expected.cov);
        }
    }
}

#[test]
fn a_wide_swing_keeps_its_energy() {
    let start = Model::builder(STEPS).f(dmatrix![1.0, 0.0; 0.0, 1.0]).h(dmatrix![1.0, 0.0]).r(1.0);
    let model = start.x0(dvector![3.0, 0.0]).p0(dmatrix![1.0, 0.0; 0.0, 1.0]).build().unwrap();
    let found =
        nonlinear::estimate(&model, &pendulum(false), &[f64::NAN; STEPS], &Default::default());
    let predicted = &found.unwrap()[0].predicted;
    for step in 0..STEPS {
        let x = predicted.mean.at(step);
        assert!((x[1] * x[1] / 2.0 - x[0].cos() + 3.0_f64.cos()).abs() < 1e-11);
        // A Hamiltonian flow keeps areas.
        assert!((predicted.cov.at(step).determinant() - 1.0).abs() < 1e-6);
    }
    assert!((0..STEPS).any(|step| predicted.mean.at(step)[0] < -2.0));
}

#[test]
fn threads_parts_and_checkpoints_change_no_bit() {
    let (pair, mut setup) = (Pair::new(&model(), &model()).unwrap(), Setup::of(pendulum(false)));
    (setup.gate, setup.dropouts, setup.outliers) = (Some(3.0), 0.2, Some((0.1, 5.0)));
    let (mut trials, mut options) = (Trials::new(700, 1), Options::default());
    (trials.samples, options.every) = (40, NonZero::new(2).unwrap());
    // NaN marks the dropouts, and equals nothing.
    let text = |runs: truecov::Result<nonlinear::Runs>| format!("{:?}", runs.unwrap());
    let whole = text(nonlinear::monte_carlo(&pair, &setup, trials, &options));
    (options.threads, options.working_memory) = (NonZero::new(1), Some(0));
    let simulation = Simulation::new(&pair, &setup, trials, &options).unwrap();
    assert!(simulation.parts() > 1);
    let parts = (0..simulation.parts()).map(|part| simulation.sum_part(part).unwrap());
    let sums = parts.reduce(|a, b| a.iter().zip(b).map(|(a, b)| a + b).collect()).unwrap();
    assert!(text(simulation.finish(&sums)) == whole);
}

#[test]
fn trials_outside_the_domain_are_counted() {
    let model = Model::builder(1).f(1.0).h(0.5).r(1.0).x0(1.0).p0(1.0).build().unwrap();
    let (pair, setup) =
        (Pair::new(&model, &model).unwrap(), Setup::of(System::discrete(Root, &[0.0])));
    let runs =
        nonlinear::monte_carlo(&pair, &setup, Trials::new(20_000, 1), &Options::default()).unwrap();
    // A normal variate is below -1 with this probability.
    assert!((runs.failed as f64 / 20_000.0 - 0.158_655).abs() < 0.01);
    assert_eq!(
        (runs.predicted.counted[0], runs.filtered.counted[0]),
        (20_000, 20_000 - runs.failed)
    );
    assert!(runs.filtered.sample.rms(0, 0).is_finite());
    assert_eq!(runs.warnings[0].cause, Cause::Failed);
}

#[test]
fn what_does_not_fit_is_refused() {
    let (model, trials, options) = (model(), Trials::new(1, 1), Options::default());
    let run = |model: &Model, setup: &Setup| {
        nonlinear::monte_carlo(&Pair::new(model, model).unwrap(), setup, trials, &options)
            .unwrap_err()
    };
    let too_few_times = Setup::of(System::discrete(Root, &[0.0]));
    assert!(matches!(run(&model, &too_few_times), Error::Length { argument: "times", .. }));
    let scalar = Model::builder(STEPS).f(1.0).h(1.0).r(1.0);
    let too_few_states = scalar.clone().p0(1.0).build().unwrap();
    assert!(matches!(run(&too_few_states, &Setup::of(pendulum(true))), Error::Invalid { .. }));
    let without_prior = scalar.p0(Series::from(f64::INFINITY)).build().unwrap();
    assert!(run(&without_prior, &Setup::default()).to_string().contains("no prior"));
    let mut setup = Setup::default();
    setup.dropouts = f64::NAN;
    assert!(matches!(run(&model, &setup), Error::Invalid { argument: "dropouts", .. }));
}
