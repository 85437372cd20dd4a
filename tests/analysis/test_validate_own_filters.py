"""`validate` of trials that ran their own filters, and what it says in words."""

import pickle
import re

import numpy as np
import own_filters
import pytest
import truecov as tc
from scipy import stats


@pytest.fixture(scope="module")
def analysis():
    return own_filters.tracker()


def checked(analysis, errors, **facts):
    return tc.validate(analysis, own_filters.runs(analysis, errors, **facts))


@pytest.mark.parametrize("keep", ["full", "diagonal"])
def test_a_pass_gives_its_resolution(analysis, keep):
    verdict = checked(analysis, own_filters.draws(analysis, 5000), keep=keep)
    assert (verdict.passed, verdict.fails_from) == (True, None)
    text = repr(verdict)
    assert text.startswith("Passed: the linear analysis holds at every step, as far as 5,000")
    said = float(re.search(r"A sigma (\S+)% above the analysis's would have failed", text)[1])
    assert said == pytest.approx(100 * verdict.threshold / np.sqrt(2 * 5000), rel=0.05)
    assert "No trial diverged" in text


def test_a_failure_says_from_when_and_by_how_much():
    analysis = own_filters.tracker(steps=36, every=3)
    errors = own_filters.draws(analysis, 2000)
    errors["filtered"][:, 4:, 0] *= [2, 3, 20, 9, 8, 7, 6, 5]
    errors["smoothed"] *= 2
    verdict = checked(analysis, errors, diverged=31)
    assert (verdict.passed, verdict.fails_from) == (False, 12)
    text, rms = repr(verdict), np.sqrt((errors["filtered"][..., 0] ** 2).mean(axis=0))
    ratio = rms / analysis.filtered.rms[:, 0]
    assert text.startswith("FAILED: the linear analysis fails from step 12 (time 120 s).")
    assert (
        f"error of 'east' is at worst {ratio[6]:.3g} times the analysis's ({rms[6]:.3g} m" in text
    )
    assert f"at step 18 (time 180 s). At the end it is {ratio[-1]:.3g} times" in text
    assert "Of 2,000 trials, 31 diverged" in text
    assert repr(pickle.loads(pickle.dumps(verdict))) == text


def test_the_smoother_counts_if_it_alone_fails(analysis):
    errors = own_filters.draws(analysis, 2000)
    errors["smoothed"][:, 3:6] *= 0.4
    verdict = checked(analysis, errors)
    assert verdict.fails_from == 3
    assert "fails in the smoother alone, from step 3" in repr(verdict)


def test_a_clear_but_tiny_difference_reads_as_tiny():
    analysis = tc.analyze(tc.Model(F=1, H=1, R=1, P0=1, steps=1), smooth=False)
    errors = own_filters.draws(analysis, 1_000_000)
    errors["filtered"] *= 1.005 * analysis.filtered.rms / errors["filtered"].std()
    first = repr(checked(analysis, errors)).splitlines()[0]
    assert first.startswith("FAILED")
    assert first.endswith("but only slightly: no RMS is off by more than 0.5%.")


def test_a_wrong_correlation_is_not_called_slight(analysis):
    errors = own_filters.draws(analysis, 20_000)
    errors["filtered"][:, 7, 1] *= -1
    verdict = checked(analysis, errors)
    assert (verdict.fails_from, verdict.worst.quantity) == (7, "covariance")
    assert "slightly" not in repr(verdict)
    assert "covariance of the filtered error of 'east' with 'speed' is off by" in repr(verdict)


def test_a_wrong_mean_is_given_in_sigmas(analysis):
    errors = own_filters.draws(analysis, 20_000)
    own = errors["predicted"][:, 2, 1]
    own += 0.2 * analysis.predicted.true_sigma[2, 1] - own.mean()
    text = repr(checked(analysis, errors))
    assert "mean of the predicted error of 'speed' is off by 20% of its sigma at step 2" in text


@pytest.mark.parametrize("sigmas", [200, 1e5, 1e70])
def test_one_wild_trial_does_not_hide_in_its_own_error_bar(analysis, sigmas):
    errors = own_filters.draws(analysis, 10_000)
    errors["filtered"][0, 9:] = sigmas * analysis.filtered.true_sigma[9:]
    assert checked(analysis, errors).fails_from == 9


@pytest.mark.parametrize(("lost", "step"), [(1, 6), (499, 6), (500, 6), (500, 0)])
def test_failed_trials_never_pass(analysis, lost, step):
    errors = own_filters.draws(analysis, 500)
    own_filters.fail(errors, slice(lost), step)
    verdict = checked(analysis, errors, failed=lost)
    assert (verdict.passed, verdict.fails_from) == (False, step)
    assert f"{lost} turned NaN or overflowed" in repr(verdict)
    assert not re.search(r"\b(nan|inf)\b|slightly", repr(verdict))


def test_a_trial_that_fails_where_no_stage_shows_it_still_counts(analysis):
    errors = own_filters.draws(analysis, 500)
    errors["smoothed"][0] = np.nan
    assert checked(analysis, errors, failed=1).fails_from == 0
    del errors["smoothed"]
    assert checked(analysis, errors, failed=1).fails_from == 11


def test_what_the_analysis_does_not_model_is_said(analysis):
    errors = own_filters.draws(analysis, 500)
    for scale in (1, 2):
        errors["filtered"] *= scale
        verdict = checked(analysis, errors, nonlinear=False, gate=3, dropouts=0.25)
        assert verdict.passed == (scale == 1)
        assert "a gate at 3 sigma and 25% dropouts, which the analysis does not" in repr(verdict)


def with_outliers(trials, probability, seed, scale=1):
    """Independent steps make the most alarms. The analysis has the variance of the mixture."""
    variance, rng = 1 + 99 * probability, np.random.default_rng(seed)
    model = tc.Model(F=np.zeros((2, 2)), Q=variance, P0=variance, H=np.eye(2), R=1, steps=10)
    analysis = tc.analyze(model, smooth=False)
    errors = own_filters.draws(analysis, trials, seed)
    for own in errors.values():
        own *= scale * np.where(rng.random(own.shape) < probability, 10, 1) / np.sqrt(variance)
    return analysis, own_filters.runs(analysis, errors, outliers=(probability, 10))


@pytest.mark.parametrize(("trials", "probability"), [(5, 0), (100, 0), (100, 0.02), (2000, 0.02)])
def test_false_alarms_stay_below_alpha(trials, probability):
    pairs = (with_outliers(trials, probability, seed) for seed in range(40))
    alarms = sum(not tc.validate(*pair, alpha=0.1) for pair in pairs)
    assert alarms <= stats.binom.ppf(0.95, 40, 0.1)


@pytest.mark.parametrize("scale", [0.8, 1.2])
def test_a_wrong_sigma_is_found_under_heavy_tails(scale):
    assert not tc.validate(*with_outliers(20_000, 0.02, 0, scale))


def test_trials_that_share_a_filter_fail_from_the_first_wrong_step():
    assumed = tc.Model(F=1, Q=1, H=1, R=1, P0=1, steps=30)
    noise = np.r_[np.ones(10), np.linspace(2, 9, 20)][:, None, None]
    runs = tc.monte_carlo(assumed, assumed.replace(R=noise), trials=5000, seed=0)
    verdict = tc.validate(tc.analyze(assumed), runs)
    assert (verdict.fails_from, verdict.worst.step > 20) == (10, True)
    assert re.match(r"FAILED: \d+ tests at alpha = 0.01 allow .*\nAt worst, the", repr(verdict))
    assert "The analysis fails from step 10 (time 10)." in repr(verdict)


def test_simulated_outliers_pass_only_against_their_variance(line):
    runs = tc.monte_carlo(line.replace(R=1), trials=5000, seed=0, outliers=(0.02, 10))
    assert tc.validate(tc.analyze(line.replace(R=1), line.replace(R=0.98 + 0.02 * 100)), runs)
    assert not tc.validate(tc.analyze(line.replace(R=1)), runs)
