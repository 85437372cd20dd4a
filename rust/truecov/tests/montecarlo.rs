mod common;

use std::num::NonZero;

use truecov::linalg::InstructionSet;
use truecov::{Error, Options, Trials, monte_carlo};

fn moments(trials: Trials, options: &Options) -> Vec<f64> {
    let runs = monte_carlo(&common::pair(12), trials, options).unwrap();
    let stages = [runs.predicted, runs.filtered, runs.smoothed.unwrap(), runs.innovations];
    stages.into_iter().flat_map(|s| [s.true_cov.into_vec(), s.bias.into_vec()]).flatten().collect()
}

#[test]
fn every_instruction_set_gives_the_portable_result() {
    let results = InstructionSet::available().into_iter().map(|set| {
        let mut trials = Trials::new(1000, 3);
        trials.instruction_set = set;
        (set.name(), moments(trials, &Options::default()))
    });
    let results: Vec<_> = results.collect();
    let (first, portable) = &results[0];
    assert_eq!(*first, "portable");
    for (name, found) in &results {
        for (a, b) in found.iter().zip(portable) {
            // The state without a prior is NaN until it is determined.
            let agree = (a - b).abs() <= 1e-11 * (1.0 + b.abs()) || (a.is_nan() && b.is_nan());
            assert!(agree, "{name}: {a} against {b}");
        }
    }
}

#[test]
fn threads_change_no_bit() {
    for trials in [1, 129, 20_001] {
        let bits = |threads| {
            let mut options = Options::default();
            options.threads = NonZero::new(threads);
            moments(Trials::new(trials, 9), &options)
                .into_iter()
                .map(f64::to_bits)
                .collect::<Vec<_>>()
        };
        let alone = bits(1);
        assert!([2, 3, 7].into_iter().all(|threads| bits(threads) == alone));
    }
}

#[test]
fn refuses_no_trials_and_stops_when_cancelled() {
    let pair = common::pair(5);
    let result = monte_carlo(&pair, Trials::new(0, 1), &Options::default());
    assert!(matches!(result, Err(Error::Zero { argument: "trials", .. })));
    let options = Options::default();
    std::thread::scope(|scope| {
        let running = scope.spawn(|| monte_carlo(&pair, Trials::new(1 << 39, 1), &options));
        options.monitor.cancel();
        assert_eq!(running.join().unwrap().unwrap_err(), Error::Cancelled);
    });
}
