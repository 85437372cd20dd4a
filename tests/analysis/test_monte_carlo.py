import importlib
import pickle

import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_allclose, assert_array_equal
from workloads import workload


def test_one_seed_gives_the_same_bits_on_any_number_of_threads():
    pair = tc.examples.unestimated_disturbances()
    alone, *others = (tc.monte_carlo(*pair, trials=20_001, seed=7, threads=n) for n in (1, 2, 5))
    for other in others:
        for name, stage in alone.stages.items():
            assert_array_equal(other.stages[name].true_cov, stage.true_cov)
            assert_array_equal(other.stages[name].bias, stage.bias)


def test_unseeded_runs_differ_and_record_their_seed(line):
    first, second = (tc.monte_carlo(line, trials=10) for _ in range(2))
    assert (first.filtered.bias != second.filtered.bias).all()
    again = tc.monte_carlo(line, trials=10, seed=first.seed)
    assert_array_equal(again.filtered.bias, first.filtered.bias)


@pytest.mark.parametrize("trials", [1, 127, 128, 16_384])
def test_each_further_trial_adds_exactly_one_error(line, trials):
    before, after = (tc.monte_carlo(line, trials=n, seed=2).smoothed for n in (trials, trials + 1))
    error = (trials + 1) * after.bias - trials * before.bias
    added = (trials + 1) * after.mse - trials * before.mse
    assert_allclose(added, error[:, :, None] * error[:, None, :], atol=1e-9)
    assert (error != 0).all()


def test_a_large_bias_costs_the_variance_no_digits(line):
    plain, biased = (
        tc.monte_carlo(line, line.replace(d=d), trials=1000, seed=3).filtered for d in (0, 1e9)
    )
    assert_allclose(biased.true_sigma, plain.true_sigma, rtol=1e-6)


def test_the_smoother_can_be_left_out(line):
    with_it, without = (tc.monte_carlo(line, trials=300, seed=1, smooth=s) for s in (True, False))
    assert without.smoothed is None
    assert_array_equal(without.filtered.true_cov, with_it.filtered.true_cov)


@pytest.mark.parametrize("offset", [0, 1, 10])
def test_the_interval_covers_the_true_rms_as_often_as_it_says(unit, offset):
    # With F = 0 the steps are independent, so one run gives thousands of intervals.
    assumed = unit.replace(F=0, steps=4000)
    truth = assumed.replace(d=offset)
    low, high = tc.monte_carlo(assumed, truth, trials=100, seed=5).filtered.rms_interval(0.9)
    rms = np.sqrt(1 / 2 + offset**2 / 4)
    assert np.mean((low <= rms) & (rms <= high)) == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize(
    "keywords",
    [{"trials": 0}, {"trials": 1.5}, {"seed": -1}, {"seed": 2**64}, {"threads": 0}, {"smooth": 2}],
)
def test_bad_options_are_named(line, keywords):
    with pytest.raises(tc.ModelError, match=next(iter(keywords))):
        tc.monte_carlo(line, **{"trials": 10} | keywords)


def test_runs_print_and_pickle(line):
    runs = tc.monte_carlo(line, trials=1e3, seed=42)
    assert repr(runs).startswith("Monte Carlo of 1,000 trials, seed 42")
    assert len(repr(runs).splitlines()) == 8
    assert_array_equal(pickle.loads(pickle.dumps(runs)).smoothed.mse, runs.smoothed.mse)


@pytest.mark.parametrize("name", ["small", "medium"])
@pytest.mark.parametrize("package", ["numpy", "simdkalman"])
def test_the_benchmark_peers_compute_the_same_thing(package, name):
    arguments, trials = workload(name, steps=10), 2**15
    means, squares = (
        importlib.import_module(f"{package}_peer").Peer(*arguments).run(trials, batch=2**12, seed=1)
    )
    analysis = tc.analyze(*(tc.Model(**model) for model in arguments))
    for stage, mean, square in zip(analysis.stages.values(), means, squares, strict=True):
        rms = stage.rms
        assert np.abs(mean / rms).max() < 5 / np.sqrt(trials)
        gap = (square - stage.mse) / (rms[:, :, None] * rms[:, None, :])
        assert np.abs(gap).max() < 5 * np.sqrt(2 / trials)
