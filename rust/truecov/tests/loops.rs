//! Targets, control and kept trials, through the crate's own interface.

use truecov::nalgebra::{self, dmatrix, dvector};
use truecov::{
    Control, Error, Model, ModelBuilder, Options, Outputs, Pair, Series, Trials, analyze,
    monte_carlo,
};

const STEPS: usize = 40;

fn line() -> ModelBuilder {
    let moving = Model::builder(STEPS).f(dmatrix![1.0, 1.0; 0.0, 1.0]).g(dvector![0.5, 1.0]);
    moving.q(0.1).h(dmatrix![1.0, 0.0]).r(1.0).b(dvector![0.5, 1.0])
}

/// The filter has no prior, so the control begins at the second step.
fn steered() -> (Pair, Options) {
    let assumed = line().p0(dmatrix![f64::INFINITY, 0.0; 0.0, f64::INFINITY]).build().unwrap();
    let truth = line().b(dvector![0.6, 1.2]).p0(dmatrix![4.0, 0.0; 0.0, 1.0]).build().unwrap();
    let gain = Series::lazy(STEPS, (1, 2), |step| Ok(dmatrix![0.2, 0.6] * f64::from(step > 0)));
    let mut options = Options::default();
    (options.target, options.control) = (Some(25), Some(Control::Gain(gain)));
    (Pair::new(&assumed, &truth).unwrap(), options)
}

#[test]
fn a_random_walk_gains_its_later_noise_and_is_then_smoothed() {
    let model = Model::builder(3).f(1.0).q(1.0).h(1.0).r(1.0).p0(1.0).build().unwrap();
    let mut options = Options::default();
    (options.target, options.control) = (Some(1), Some(Control::OpenLoop));
    let result = analyze(&Pair::new(&model, &model).unwrap(), &options).unwrap();
    let (mapped, dispersion) = (result.mapped.unwrap(), result.dispersion.unwrap());
    for (step, variance) in [3.0 / 2.0, 3.0 / 5.0, 6.0 / 13.0].into_iter().enumerate() {
        assert!((mapped.true_cov.at(step)[0] - variance).abs() < 1e-14);
        assert!((dispersion.true_cov.at(step)[0] - (1 + step) as f64).abs() < 1e-14);
    }
    assert!(result.command.is_none());
}

#[test]
fn an_output_of_a_true_state_has_that_state_as_its_error() {
    let sensor = Model::builder(1).r(1.0);
    let assumed = sensor.clone().f(1.0).h(1.0).p0(1.0).states(["level"]).build().unwrap();
    let biased = sensor.f(dmatrix![1.0, 0.0; 0.0, 1.0]).h(dmatrix![1.0, 1.0]);
    let truth = biased.p0(dmatrix![1.0, 0.0; 0.0, 4.0]).states(["level", "bias"]).build().unwrap();
    let (pair, mut options) = (Pair::new(&assumed, &truth).unwrap(), Options::default());
    let outputs = Outputs::new(["reading"], dmatrix![1.0, 1.0]).unwrap();
    options.outputs = Some(outputs.clone().with_true_states(["bias"]));
    // The error is (v - level - bias) / 2.
    assert!((analyze(&pair, &options).unwrap().filtered.true_cov.at(0)[0] - 1.5).abs() < 1e-14);
    options.outputs = Some(outputs.with_true_states(["drift"]));
    assert!(analyze(&pair, &options).unwrap_err().to_string().contains("'drift'"));
}

#[test]
fn trials_agree_with_the_analysis_and_spans_change_no_bit() {
    let ((pair, mut options), mut trials) = (steered(), Trials::new(20_000, 1));
    trials.samples = 200;
    let mut run = |memory| {
        options.working_memory = memory;
        (analyze(&pair, &options).unwrap(), monte_carlo(&pair, trials, &options).unwrap())
    };
    let (whole, in_spans) = (run(None), run(Some(400_000)));
    // NaN marks what is undetermined, and does not equal itself.
    assert_eq!(format!("{whole:?}"), format!("{in_spans:?}"));
    let (result, runs) = whole;
    let simulated = [runs.mapped, runs.dispersion, runs.command];
    for (stage, sample) in [result.mapped, result.dispersion, result.command].iter().zip(simulated)
    {
        let (stage, sample) = (stage.as_ref().unwrap(), sample.unwrap());
        assert_eq!(sample.samples.shape().2, 200);
        assert!(
            (1..STEPS).all(|step| (sample.rms(step, 0) / stage.rms(step, 0) - 1.0).abs() < 0.03)
        );
    }
}

#[test]
fn refuses_a_late_target_and_a_gain_of_the_wrong_shape() {
    let (pair, mut options) = steered();
    options.control = Some(Control::Gain(dvector![1.0, 1.0].into()));
    assert!(matches!(analyze(&pair, &options), Err(Error::Shape { expected: (1, 2), .. })));
    options.control = Some(Control::Gain(dmatrix![1.0, 1.0].into()));
    assert!(matches!(analyze(&pair, &options), Err(Error::UndeterminedCommand { step: 0, .. })));
    options.target = Some(STEPS);
    assert!(matches!(analyze(&pair, &options), Err(Error::Invalid { argument: "target", .. })));
}
