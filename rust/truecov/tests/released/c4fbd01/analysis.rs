//! A tracking filter that knows nothing of a Markov acceleration or of its sensor's bias.

use std::process::ExitCode;

use truecov::nalgebra::{self, DMatrix, dmatrix, dvector};
use truecov::{Model, Options, Pair, Trials};

const STEPS: usize = 100;
const DT: f64 = 0.5;
const TRIALS: u64 = 1_000_000;
/// Among 400 honest comparisons, a larger gap comes once in about 4,000 runs.
const MOST_STANDARD_ERRORS: f64 = 5.0;

/// The first `size` of position, velocity, acceleration and bias.
fn model(size: usize) -> truecov::Result<Model> {
    let a = dmatrix![
        0.0, 1.0, 0.0, 0.0;
        0.0, 0.0, 1.0, 0.0;
        0.0, 0.0, -0.05, 0.0;
        0.0, 0.0, 0.0, 0.0
    ];
    let density = DMatrix::from_diagonal(&dvector![0.0, 0.1, 0.025, 0.0]);
    let prior = DMatrix::from_diagonal(&dvector![10.0, 5.0, 0.25, 0.25]);
    let part = |matrix: DMatrix<f64>| matrix.resize(size, size, 0.0);
    let step = truecov::discretize(&part(a), &part(density), DT, None, None)?;
    Model::builder(STEPS)
        .f(step.f)
        .q(step.q)
        .h(dmatrix![1.0, 0.0, 0.0, 1.0].resize_horizontally(size, 0.0))
        .r(1.0)
        .p0(part(prior))
        .states(["position", "velocity", "acceleration", "bias"].into_iter().take(size))
        .build()
}

fn main() -> truecov::Result<ExitCode> {
    let (pair, options) = (Pair::new(&model(2)?, &model(4)?)?, Options::default());
    let analysis = truecov::analyze(&pair, &options)?;
    let runs = truecov::monte_carlo(&pair, Trials::new(TRIALS, 1), &options)?;

    let filter = ("filtered", &analysis.filtered, &runs.filtered);
    let smoother = analysis.smoothed.as_ref().zip(runs.smoothed.as_ref());
    let mut worst = 0.0_f64;
    println!("At step {}:           formal    true  simulated", STEPS / 2);
    for (stage, exact, sample) in
        [filter].into_iter().chain(smoother.map(|(a, b)| ("smoothed", a, b)))
    {
        for (i, state) in pair.assumed().states().iter().enumerate() {
            let k = STEPS / 2;
            let (formal, rms, simulated) =
                (exact.formal_sigma(k, i), exact.rms(k, i), sample.rms(k, i));
            println!("{stage} {state} {formal:10.4} {rms:7.4} {simulated:10.4}");
            let gaps = (0..STEPS).map(|k| (sample.rms(k, i) / exact.rms(k, i) - 1.0).abs());
            worst = gaps.fold(worst, f64::max);
        }
    }
    let score = worst * (2.0 * TRIALS as f64).sqrt();
    println!("Over {TRIALS} trials, the worst gap is {score:.1} standard errors.");
    Ok(if score < MOST_STANDARD_ERRORS { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
