"""Every filter and smoother against brute-force conditioning, and against statsmodels."""

import itertools
import pickle

import numpy as np
import oracle
import pytest
import random_models
import statsmodels_peer
import truecov as tc
from algorithms import METHODS, SMOOTHERS
from compare import estimate_gap, stages
from numpy.testing import assert_allclose, assert_array_equal
from workloads import workload

# What the manual promises of a named algorithm, in sigmas.
SIX_DIGITS = 1e-6


def assert_matches(result, expected, tolerance=1e-9):
    for name, stage in stages(result):
        assert estimate_gap(stage, expected[0][name]) < tolerance, name
    assert_allclose(result.log_likelihood, expected[1], rtol=tolerance, atol=tolerance)


def in_first_units(result, scale):
    for stage in result.stages.values():
        stage.mean[...] /= scale
        stage.cov[...] /= np.outer(scale, scale)
    return result


@pytest.mark.parametrize("seed", range(40))
def test_every_method_with_every_smoother_in_any_units(seed):
    keywords, y = random_models.with_data(seed)
    expected = oracle.estimate(keywords, y)
    scale = 10 ** np.random.default_rng(seed).uniform(-9, 9, len(keywords["x0"]))
    model = tc.Model(**random_models.rescaled(keywords, scale))
    for method in METHODS:
        for smoother in [*SMOOTHERS, None]:
            result = tc.estimate(model, y, method=method, smoother=smoother)
            assert (result.smoothed is None) == (smoother is None)
            assert_matches(in_first_units(result, scale), expected)


def obstacles(keywords):
    """What a model has that some algorithm cannot take, in the words of the refusal."""

    def is_singular(matrix):
        return matrix.size and np.linalg.matrix_rank(matrix) < len(matrix)

    has_prior = np.isfinite(keywords["P0"].diagonal())
    reporting = zip(keywords["R"], keywords["available"], strict=True)
    found = {
        "a state without a prior": not has_prior.all(),
        "singular P0": is_singular(keywords["P0"][np.ix_(has_prior, has_prior)]),
        "singular R": any(is_singular(R[np.ix_(used, used)]) for R, used in reporting),
        "singular F": any(map(is_singular, keywords["F"][:-1])),
    }
    return {obstacle for obstacle, is_there in found.items() if is_there}


def cannot_take(algorithm):
    """As docs/estimators.md lists it."""
    if algorithm == "auto":
        return set()
    if algorithm in ("srif", "information", "epoch-state", "sris", "dyer-mcreynolds"):
        return {"singular R", "singular P0", "singular F"}
    return {"singular R", "a state without a prior"}


SINGULAR_SEEDS = range(25)


@pytest.mark.parametrize("seed", SINGULAR_SEEDS)
def test_singular_models_are_taken_or_refused_as_the_manual_says(seed):
    keywords = random_models.impolite_pair(seed)[0]
    model = tc.Model(**keywords)
    y = model.simulate(seed=seed).y
    expected = oracle.estimate(keywords, y, digits=400)
    assert_matches(tc.estimate(model, y), expected)
    choices = [{"method": name} for name in METHODS] + [{"smoother": name} for name in SMOOTHERS]
    for choice in choices:
        causes = obstacles(keywords) & cannot_take(*choice.values())
        try:
            result, refusal = tc.estimate(model, y, **choice), ""
        except tc.ModelError as error:
            refusal = str(error)
        if refusal:
            assert any(cause in refusal for cause in causes), refusal
            assert refusal.endswith('"auto"')
        else:
            # A singular F is no obstacle where only Markov states at the end make it so.
            assert causes <= {"singular F"}, choice
            assert_matches(result, expected, SIX_DIGITS)


@pytest.mark.parametrize("algorithm", sorted({*METHODS, *SMOOTHERS} - {"auto"}))
def test_each_algorithm_must_take_some_of_those_singular_models_and_refuse_others(algorithm):
    found = [obstacles(random_models.impolite_pair(seed)[0]) for seed in SINGULAR_SEEDS]
    assert sum(bool(own) and not own & cannot_take(algorithm) for own in found) >= 3
    assert sum(bool(own & cannot_take(algorithm) - {"singular F"}) for own in found) >= 3


@pytest.mark.parametrize("seed", range(12))
def test_information_filters_need_no_prior(seed):
    keywords, y = random_models.with_data(2 * seed)
    keywords["P0"] = np.diag([np.inf, 2, np.inf, np.inf][: len(keywords["x0"])])
    expected = oracle.estimate(keywords, y, digits=300)
    for method, smoother in (
        ("srif", "sris"),
        ("information", "dyer-mcreynolds"),
        ("epoch-state", "auto"),
    ):
        result = tc.estimate(tc.Model(**keywords), y, method=method, smoother=smoother)
        assert_matches(result, expected)


@pytest.mark.parametrize("method", METHODS)
def test_statsmodels_agrees(method):
    keywords = workload("medium", steps=40)[0]
    y = tc.Model(**keywords).simulate(seed=1).y
    y[np.random.default_rng(1).random(y.shape) < 0.2] = y[7] = np.nan
    ours = tc.estimate(tc.Model(**keywords), y, method=method)
    theirs = statsmodels_peer.smoother(keywords, y).smooth()
    assert_allclose(ours.log_likelihood, theirs.llf_obs.sum(), rtol=1e-11)
    assert_allclose(ours.filtered.mean, theirs.filtered_state.T, atol=1e-10)
    assert_allclose(ours.smoothed.mean, theirs.smoothed_state.T, atol=1e-10)
    assert_allclose(ours.smoothed.cov, theirs.smoothed_state_cov.T, atol=1e-10)


@pytest.mark.parametrize("method", ["auto", "ud"])
@pytest.mark.parametrize("has_gaps", [False, True])
def test_many_runs_are_each_run_alone(line, method, has_gaps):
    y = np.random.default_rng(0).normal(size=(300, 12, 1))
    y[::7, 3] = y[5::50, 0] = np.nan if has_gaps else 0
    result = tc.estimate(line, y, method=method)
    assert result.smoothed.cov.shape == (300, 12, 2, 2)
    for run in 0, 5, 7, 150, 299:
        alone = tc.estimate(line, y[run], method=method)
        assert_allclose(result.log_likelihood[run], alone.log_likelihood)
        for (_, stage), (_, expected) in zip(stages(result), stages(alone), strict=True):
            assert_allclose(stage.mean[run], expected.mean, atol=1e-13)
            assert_allclose(stage.sigma[run], expected.sigma)
    on_one = tc.estimate(line, y, method=method, threads=1)
    assert_array_equal(on_one.smoothed.mean, result.smoothed.mean)


def test_the_data_give_the_steps_and_masks_count_in_lists_too():
    model = tc.Model(F=1, Q=lambda k: 1, H=1, R=1, P0=1)
    for y in np.ma.array([1, 1e9, 3], mask=[0, 1, 0]), [[1], [np.ma.masked], [3]]:
        result = pickle.loads(pickle.dumps(tc.estimate(model, y)))
        assert_allclose(result.smoothed.mean.ravel(), [6 / 7, 11 / 7, 16 / 7])
    assert "2.286" in repr(result)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"y": np.zeros((1, 12))}, r"y has shape \(1, 12\), but the model needs \(12, 1\)"),
        ({}, {"y": np.zeros(11)}, r"y has shape \(11,\)"),
        ({"steps": None}, {"y": []}, "no measurements"),
        ({}, {"y": [0] * 11 + [np.inf]}, "infinite for 'y0' at step 11"),
        ({}, {"y": np.zeros(12, complex)}, "y is complex"),
        ({}, {"method": "UD"}, "method must be 'auto', 'srif', 'ud'"),
        ({}, {"smoother": True}, "'two-filter' or None, not True"),
        ({"P0": np.inf}, {"method": "ud"}, 'without a prior; use method "srif" or "auto"'),
        ({"P0": [0, 1]}, {"method": "srif"}, 'singular P0; use method "ud" or "auto"'),
        ({"F": np.ones((2, 2))}, {"method": "srif"}, 'singular F at step 0; use method "ud"'),
        ({"R": 0}, {"method": "potter"}, 'singular R at step 0; use method "auto"'),
        ({"P0": np.inf}, {"smoother": "rts"}, '"rts" cannot take a state without a prior'),
        ({}, {"gain": tc.SteadyState(), "method": "ud"}, 'this gain; use method "auto"'),
        ({}, {"gain": tc.SteadyState(), "smoother": "rts"}, "other than Kalman's"),
    ],
)
def test_bad_requests_are_named(line, changes, options, message):
    with pytest.raises(tc.ModelError, match=message):
        tc.estimate(line.replace(**changes), **{"y": np.zeros(12)} | options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("smoother", SMOOTHERS)
def test_a_model_may_have_no_noises_and_no_sensors(method, smoother):
    quiet = tc.Model(F=1, G=np.zeros((1, 0)), H=1, R=1, P0=1)
    result = tc.estimate(quiet, [1, 2], method=method, smoother=smoother)
    assert_allclose(result.smoothed.mean, 1)
    blind = tc.Model(F=2, Q=1, H=np.zeros((0, 1)), R=1, P0=1)
    result = tc.estimate(blind, np.zeros((2, 0)), method=method, smoother=smoother)
    assert_allclose(result.smoothed.cov.ravel(), [1, 5])


def test_named_algorithms_are_not_refused_where_they_are_accurate(line):
    precise = line.replace(x0=[7e6, 7.5e3], Q=1e-12, R=1e-8, P0=1, steps=200)
    y = precise.simulate(seed=1).y
    with pytest.warns(tc.PrecisionWarning, match="'position'.*nominal value"):
        found, expected = (tc.estimate(precise, y, method=name).filtered for name in ("ud", "auto"))
    assert np.abs((found.mean - expected.mean) / expected.sigma).max() < 1e-3
    wide = line.replace(Q=0.01, P0=1e4, steps=200)
    found, expected = (tc.estimate(wide, y * 0, smoother=name) for name in ("mbf", "auto"))
    assert_allclose(found.smoothed.sigma, expected.smoothed.sigma, rtol=1e-6)


@pytest.mark.parametrize("method", ["ud", "potter", "carlson"])
def test_a_sigma_that_cancels_to_zero_beside_a_vast_prior_is_not_refused(method):
    """The prior has x = 3 v, and x falls by v each step, so it is exactly zero at step 3."""
    prior = 1e8 * np.array([[9, 3], [3, 1]])
    model = tc.Model(F=[[1, -1], [0, 1]], H=[1, 0], R=1, P0=prior, steps=10)
    found = tc.estimate(model, np.ones(10), method=method).filtered
    assert_allclose([found.mean[3, 0], found.sigma[3, 0]], 0, atol=1e-10)


def bierman(example, epsilon):
    """His examples V.1 and V.2, with one measurement at each step."""
    rows = [[1, 1 - epsilon], [1 - epsilon, 1], [1, 1]] if example == 1 else [[1, epsilon], [1, 1]]
    steps, prior = len(rows), np.inf if example == 1 else epsilon**-2
    shapes = {"G": (2, 1), "Q": (1, 1), "S": (1, 1), "u": (2,), "d": (1,)}
    keywords = {name: np.zeros((steps, *shape)) for name, shape in shapes.items()} | {
        "F": np.tile(np.eye(2), (steps, 1, 1)),
        "H": np.array(rows)[:, None],
        "R": np.ones((steps, 1, 1)),
        "x0": np.zeros(2),
        "P0": np.diag([prior] * 2),
        "available": np.ones((steps, 1), bool),
    }
    return keywords, np.arange(1.0, steps + 1)[:, None]


@pytest.mark.parametrize(
    ("example", "accurate", "failing"),
    [
        (1, ["auto", "srif", "information", "epoch-state"], []),
        (2, ["auto", "srif", "ud", "potter", "carlson", "joseph", "epoch-state"], ["kalman"]),
    ],
)
def test_biermans_examples(example, accurate, failing):
    keywords, y = bierman(example, 2.0**-30)
    model, expected = tc.Model(**keywords), oracle.estimate(keywords, y, digits=300)[0]
    for method in accurate:
        result = tc.estimate(model, y, method=method)
        for name in "filtered", "smoothed":
            assert estimate_gap(result.stages[name], expected[name]) < SIX_DIGITS, method
    for method in failing:
        with pytest.raises(tc.NumericalError, match=f'"{method}" breaks down at step'):
            tc.estimate(model, y, method=method)


def must_finish(algorithm, epsilon):
    """Here a square root loses the digits of `1 / epsilon`, and a covariance twice as many."""
    if algorithm in ("auto", "srif", "ud", "epoch-state", "sris", "dyer-mcreynolds"):
        return True
    return epsilon > (1e-9 if algorithm in ("potter", "carlson") else 1e-3)


@pytest.mark.parametrize("example", [1, 2])
@pytest.mark.parametrize("power", range(2, 34, 3))
def test_nothing_loses_its_digits_silently(example, power):
    epsilon = 0.7 * 2.0**-power
    keywords, y = bierman(example, epsilon)
    model, expected = tc.Model(**keywords), oracle.estimate(keywords, y, digits=300)[0]
    for method, smoother in itertools.product(METHODS, SMOOTHERS):
        if obstacles(keywords) & (cannot_take(method) | cannot_take(smoother)):
            with pytest.raises(tc.TruecovError, match=r"without a prior|breaks down"):
                tc.estimate(model, y, method=method, smoother=smoother)
            continue
        try:
            result = tc.estimate(model, y, method=method, smoother=smoother)
        except tc.PrecisionWarning:
            # The last bit of `1 - epsilon` is then a millionth of what tells the states apart.
            assert epsilon < 1e-9
            continue
        except tc.NumericalError:
            if must_finish(method, epsilon) and must_finish(smoother, epsilon):
                raise
            continue
        for name, stage in result.stages.items():
            assert estimate_gap(stage, expected[name]) < SIX_DIGITS, (method, smoother, name)
