from copy import deepcopy

import numpy as np
import pytest
import truecov as tc


@pytest.fixture(scope="module")
def checked():
    pair = tc.examples.unestimated_disturbances()
    return tc.analyze(*pair), tc.monte_carlo(*pair, trials=1_000_000, seed=1)


def tampered(analysis, name, field, change):
    analysis = deepcopy(analysis)
    stage = getattr(analysis, name)
    for cached in ("true_sigma", "rms"):
        vars(stage).pop(cached, None)
    change(getattr(stage, field))
    return analysis


def test_a_correct_analysis_passes(checked):
    verdict = tc.validate(*checked)
    assert verdict.passed is True
    assert verdict.tests == 3 * 100 * (2 + 2 + 2) + 100 * 2
    assert repr(verdict).startswith("Passed")


@pytest.mark.parametrize("name", ["predicted", "filtered", "smoothed"])
@pytest.mark.parametrize("factor", [0.98, 1.02])
def test_one_sigma_two_percent_off_is_found(checked, name, factor):
    def change(cov):
        cov[37] *= np.outer([1, factor], [1, factor])

    verdict = tc.validate(tampered(checked[0], name, "true_cov", change), checked[1])
    assert not verdict.passed
    assert (verdict.worst.stage, verdict.worst.step, verdict.worst.state) == (name, 37, "velocity")
    assert verdict.worst.quantity == "variance"
    assert f"{name} variance of 'velocity' at step 37" in repr(verdict)


def test_a_wrong_mean_is_found(checked):
    def change(bias):
        bias[5, 0] += 0.01

    verdict = tc.validate(tampered(checked[0], "filtered", "bias", change), checked[1])
    assert not verdict
    assert (verdict.worst.quantity, verdict.worst.step) == ("mean", 5)


def test_a_wrong_innovation_is_found(checked):
    def change(cov):
        cov[8] *= 1.03

    worst = tc.validate(tampered(checked[0], "innovations", "true_cov", change), checked[1]).worst
    assert (worst.stage, worst.step, worst.state) == ("innovations", 8, "y0")


def test_a_wrong_covariance_alone_is_found(checked):
    def change(cov):
        cov[60] += 0.02 * np.sqrt(cov[60, 0, 0] * cov[60, 1, 1]) * (1 - np.eye(2))

    verdict = tc.validate(tampered(checked[0], "smoothed", "true_cov", change), checked[1])
    assert not verdict
    assert (verdict.worst.quantity, verdict.worst.other_state) == ("covariance", "velocity")


@pytest.mark.parametrize("trials", [3, 1000])
def test_false_alarms_stay_below_alpha(trials):
    # Independent steps make the most alarms that the bound allows.
    assumed = tc.Model(F=np.zeros((2, 2)), Q=1, H=[1, 0.5], R=1, P0=1, steps=20)
    truth = assumed.replace(R=3, d=2)
    analysis = tc.analyze(assumed, truth)
    runs = (tc.monte_carlo(assumed, truth, trials=trials, seed=seed) for seed in range(500))
    alarms = sum(not tc.validate(analysis, run, alpha=0.2) for run in runs)
    assert 20 < alarms <= 0.2 * 500


def test_errors_that_are_exactly_zero_pass_only_if_they_are_zero(line):
    assumed = line.replace(H=[0.3, 0], R=0)
    analysis = tc.analyze(assumed)
    assert tc.validate(analysis, tc.monte_carlo(assumed, trials=100_000, seed=1))
    noisy = tc.monte_carlo(assumed, assumed.replace(R=1e-12), trials=1000, seed=1)
    assert not tc.validate(analysis, noisy)


@pytest.mark.parametrize("noise", [1, 1e-6])
@pytest.mark.parametrize("source", [tc.Bias, tc.Offset])
def test_one_source_alone_passes_though_some_errors_die_out(line, noise, source):
    assumed = line.replace(H=[1, 0], Q=noise, R=noise**0.5, x0=0, steps=200)
    truth = assumed.replace(P0=0, Q=0, R=0).add(source("b", 1, measurement=1))
    runs = tc.monte_carlo(assumed, truth, trials=20_000, seed=0)
    assert tc.validate(tc.analyze(assumed, truth), runs)


def test_an_estimator_without_any_noise_passes(line):
    model = line.replace(Q=0, R=0, x0=0)
    assert tc.validate(tc.analyze(model), tc.monte_carlo(model, trials=20_000, seed=0))


def test_results_that_do_not_belong_together_are_refused(line):
    analysis, runs = tc.analyze(line), tc.monte_carlo(line, trials=10)
    with pytest.raises(tc.ModelError, match="not MonteCarlo and Analysis"):
        tc.validate(runs, analysis)
    with pytest.raises(tc.ModelError, match="different times"):
        tc.validate(tc.analyze(line.replace(dt=2)), runs)
    with pytest.raises(tc.ModelError, match="alpha"):
        tc.validate(analysis, runs, alpha=1)
