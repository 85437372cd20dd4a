use truecov::nalgebra::{self, dmatrix, dvector};
use truecov::{Analysis, Error, Keep, Model, Options, Pair, Trials, analyze, monte_carlo};

/// The prior has sigmas 1, 1 and 0, and in truth the last state is 2 off.
fn pair() -> Pair {
    let model = |offset| {
        let builder = Model::builder(2).f(nalgebra::DMatrix::identity(3, 3)).r(1.0);
        let prior = dmatrix![1.0, 0.0, 0.0; 0.0, 1.0, 0.0; 0.0, 0.0, 0.0];
        builder.h(dmatrix![1.0, 0.0, 0.0]).p0(prior).x0(dvector![0.0, 0.0, offset]).build().unwrap()
    };
    Pair::new(&model(0.0), &model(2.0)).unwrap()
}

fn analysis(keep: Keep) -> Analysis {
    let mut options = Options::default();
    options.keep = keep;
    analyze(&pair(), &options).unwrap()
}

#[test]
fn a_round_error_has_rayleighs_radius() {
    let stage = analysis(Keep::Full).predicted;
    for probability in [1e-7, 0.5, 0.95, 1.0 - 1e-7] {
        let rayleigh = (-2.0 * f64::ln_1p(-probability)).sqrt();
        let formal = stage.formal_radius(&[2, 0, 1], probability).unwrap()[0];
        assert!((formal / rayleigh - 1.0).abs() < 1e-8);
        let actual = stage.radius(&[2, 0, 1], probability).unwrap()[0];
        assert!((actual / rayleigh.hypot(2.0) - 1.0).abs() < 1e-8);
    }
}

#[test]
fn a_monte_carlo_has_the_radius_of_its_moments() {
    let runs = monte_carlo(&pair(), Trials::new(20_000, 1), &Options::default()).unwrap();
    let expected = (4.0 + 4f64.ln()).sqrt();
    assert!((runs.predicted.radius(&[0, 1, 2], 0.5).unwrap()[0] / expected - 1.0).abs() < 0.01);
}

#[test]
fn one_element_needs_only_the_diagonal() {
    let stage = analysis(Keep::Diagonal).predicted;
    assert!((stage.radius(&[1], 0.9).unwrap()[0] - 1.644854).abs() < 5e-7);
    assert!(matches!(stage.radius(&[0, 1], 0.9), Err(Error::Invalid { argument: "keep", .. })));
}

#[test]
fn bad_input_is_an_error() {
    let stage = analysis(Keep::Full).filtered;
    for elements in [&[][..], &[3], &[1, 1], &[0, 1, 2, 0]] {
        let found = stage.radius(elements, 0.5);
        assert!(matches!(found, Err(Error::Invalid { argument: "elements", .. })));
    }
    for probability in [0.0, 1e-10, 1.0, 95.0, f64::NAN] {
        let found = stage.radius(&[0], probability);
        assert!(matches!(found, Err(Error::Invalid { argument: "probability", .. })));
    }
}
