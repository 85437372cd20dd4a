//! Neither the pieces that a run is cut into nor the steps that are kept change any bit.

mod common;

use std::num::NonZero;

use truecov::linalg::{Matrix, Stack};
use truecov::{Keep, Options, Outputs, Simulation, Trials, analyze, monte_carlo};

const STEPS: usize = 97;

/// The bits of every `every`th step, and of the diagonal alone if asked.
fn bits<'a>(stacks: impl IntoIterator<Item = &'a Stack>, every: usize, keep: Keep) -> Vec<u64> {
    let mut bits = Vec::new();
    for stack in stacks {
        let (len, rows, columns) = stack.shape();
        let stride = if keep == Keep::Diagonal && columns > 1 { rows + 1 } else { 1 };
        let entries = (0..len).step_by(every).flat_map(|k| stack.entries(k).iter().step_by(stride));
        bits.extend(entries.map(|x| if x.is_nan() { 0 } else { x.to_bits() }));
    }
    bits
}

fn analysis(options: &Options, every: usize, keep: Keep) -> Vec<u64> {
    let found = analyze(&common::pair(STEPS), options).unwrap();
    let stages = [found.predicted, found.filtered, found.innovations].into_iter();
    let stage_bits = stages.chain(found.smoothed).flat_map(|stage| {
        let nees = stage.nees.iter().step_by(every).map(|x| x.to_bits()).collect();
        [bits([&stage.formal_cov, &stage.true_cov, &stage.bias], every, keep), nees]
    });
    stage_bits.flatten().collect()
}

fn sample_bits(runs: truecov::MonteCarlo, every: usize) -> Vec<u64> {
    let stages = [runs.predicted, runs.filtered, runs.innovations].into_iter().chain(runs.smoothed);
    stages.flat_map(|stage| bits([&stage.true_cov, &stage.bias], every, Keep::Full)).collect()
}

/// Whole runs, each with the same run in pieces.
fn cases() -> impl Iterator<Item = (Options, Options)> {
    let outputs = Outputs::new(["a", "b"], Matrix::from_fn(2, 7, |i, j| (i + j) as f64)).unwrap();
    let kinds = [(true, None), (false, None), (true, Some(outputs))];
    kinds.into_iter().flat_map(|(smooth, outputs)| {
        let mut whole = Options::default();
        (whole.smooth, whole.outputs, whole.threads) = (smooth, outputs, NonZero::new(1));
        let cuts = [(Some(0), 1, 2), (Some(0), 7, 1), (Some(400_000), 3, 3), (None, 200, 2)];
        cuts.map(|(memory, every, threads)| {
            let mut cut = whole.clone();
            (cut.working_memory, cut.threads) = (memory, NonZero::new(threads));
            cut.every = NonZero::new(every).unwrap();
            (whole.clone(), cut)
        })
    })
}

#[test]
fn an_analysis_in_pieces_is_the_whole_one() {
    for (whole, mut cut) in cases() {
        for keep in [Keep::Full, Keep::Diagonal] {
            cut.keep = keep;
            assert!(analysis(&cut, 1, keep) == analysis(&whole, cut.every.get(), keep), "{cut:?}");
            assert_eq!(cut.monitor.progress(), 1.0);
        }
    }
}

#[test]
fn a_monte_carlo_in_pieces_is_the_whole_one() {
    let (pair, trials) = (common::pair(STEPS), Trials::new(8300, 5));
    for (whole, cut) in cases() {
        let expected = sample_bits(monte_carlo(&pair, trials, &whole).unwrap(), cut.every.get());
        assert!(sample_bits(monte_carlo(&pair, trials, &cut).unwrap(), 1) == expected, "{cut:?}");
        assert_eq!(cut.monitor.progress(), 1.0);

        let simulation = Simulation::new(&pair, trials, &cut).unwrap();
        assert!(simulation.parts() > 1);
        let parts = (0..simulation.parts()).map(|part| simulation.sum_part(part).unwrap());
        let sums = parts.reduce(|a, b| a.iter().zip(b).map(|(a, b)| a + b).collect()).unwrap();
        assert!(sample_bits(simulation.finish(&sums).unwrap(), 1) == expected, "{cut:?}");
        assert!(simulation.finish(&sums[1..]).is_err());
    }
}
