"""Faults that users of other libraries report.

The expected values are worked by hand. An error's mean is an estimate from noise-free data minus
the truth, so `estimates` reads the estimator's means off a truth that does nothing but give `y`.
"""

import numpy as np
import oracle
import pytest
import truecov as tc
from algorithms import METHODS
from compare import arrays, difference
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

UNIT = {"F": 1, "Q": 1, "H": 1, "R": 1, "P0": 1}
RAMP = {"F": [[1, 1], [0, 1]], "H": [1, 0], "R": 1, "x0": [0, 1], "P0": 1}
NAN = np.nan


def by_analysis(assumed, truth):
    return tc.analyze(assumed, truth)


def by_monte_carlo(assumed, truth):
    return tc.monte_carlo(assumed, truth, trials=3, seed=1)


def estimates(run, y, **keywords):
    y = np.ma.masked_invalid(np.ma.array(y, float).reshape(len(y), -1))
    assumed = tc.Model(**keywords, available=~np.ma.getmaskarray(y))
    at_rest = assumed.replace(x0=0, P0=0, Q=0, R=0, S=0, u=0, d=np.nan_to_num(y.data))
    return run(assumed, at_rest), assumed


worked_cases = pytest.mark.parametrize(
    ("keywords", "y", "stage", "steps", "means", "covariances"),
    [
        pytest.param(
            UNIT | {"F": [[[2]], [[0.5]]], "Q": [[[1]], [[4]]]},
            *([1, 2, 3], "smoothed", ..., [133 / 166, 158 / 83, 215 / 83]),
            [41 / 166, 60 / 83, 67 / 83],
            id="smoother one step off",
        ),
        pytest.param(
            UNIT | {"Q": [[[1]], [[100]]]},
            *([0, 0, 10], "filtered", -1, 2515 / 254, 503 / 508),
            id="only the first of a stack",
        ),
        pytest.param(UNIT | {"x0": 1, "F": 2}, [0], "filtered", 0, 0.5, 0.5, id="prior epoch"),
        pytest.param(
            UNIT | {"u": 10},
            *([0, 10, 20], "smoothed", ..., [0, 10, 20], [5 / 13, 6 / 13, 8 / 13]),
            id="smoother forgets the input",
        ),
        pytest.param(
            {"F": np.eye(2), "H": np.eye(2), "P0": 1, "R": [[1, 0.5], [0.5, 2]]},
            *([[NAN, 3]], "filtered", 0, [0, 1], [1, 0, 0, 2 / 3]),
            id="one gap drops the row",
        ),
        pytest.param(
            UNIT,
            np.ma.array([1, 1e9, 3], mask=[0, 1, 0]),
            *("smoothed", ..., [6 / 7, 11 / 7, 16 / 7], [3 / 7, 6 / 7, 5 / 7]),
            id="masked values are read",
        ),
        pytest.param(
            RAMP, [NAN, 3], "filtered", 1, [7 / 3, 5 / 3], np.array([2, 1, 1, 2]) / 3, id="ramp"
        ),
        pytest.param(
            RAMP | {"P0": np.inf},
            *([1, 2, 4], "smoothed", 0, [5 / 6, 3 / 2], [5 / 6, -1 / 2, -1 / 2, 1 / 2]),
            id="no prior",
        ),
        pytest.param(
            RAMP | {"Q": [[0.25, 0.5], [0.5, 1]], "x0": 0, "P0": 0},
            *([NAN, 5], "filtered", 1, [1, 2], [0.2, 0.4, 0.4, 0.8]),
            id="rank-one noise and a known start",
        ),
        pytest.param(
            UNIT | {"P0": 1e-18, "R": 1e-18}, [2e-9], "filtered", 0, 1e-9, 5e-19, id="jitter"
        ),
        pytest.param(
            UNIT | {"S": 0.5}, [2, NAN], "filtered", 1, 3 / 2, 7 / 8, id="correlated noise timing"
        ),
        pytest.param(
            {"F": np.eye(2), "P0": [[4, 2], [2, 3]], "H": [1, 0], "R": 1},
            *([5], "filtered", 0, [4, 2], [0.8, 0.4, 0.4, 2.2]),
            id="off the diagonal",
        ),
    ],
)


@worked_cases
@pytest.mark.parametrize("method", METHODS)
def test_worked_case_on_data(method, keywords, y, stage, steps, means, covariances):
    model, is_information = tc.Model(**keywords), method in ("srif", "information", "epoch-state")
    has_no_prior, is_known = np.isinf(model.P0).any(), not model.P0.any()
    if (is_information and is_known) or (has_no_prior and not is_information and method != "auto"):
        with pytest.raises(tc.ModelError, match="cannot take"):
            tc.estimate(model, y, method=method)
        return
    found = tc.estimate(model, y, method=method).stages[stage]
    assert_allclose(found.mean[steps].ravel(), means, atol=1e-14 * np.abs(means).max())
    assert_allclose(found.cov[steps].ravel(), covariances, atol=1e-14 * np.max(covariances))


@worked_cases
@pytest.mark.parametrize("run", [by_analysis, by_monte_carlo])
def test_worked_case(run, keywords, y, stage, steps, means, covariances):
    result, model = estimates(run, y, **keywords)
    found = result.stages[stage].bias[steps].ravel()
    assert_allclose(found, means, atol=1e-14 * np.abs(means).max(), rtol=1e-13)
    honest = tc.analyze(model, model.replace())
    for matrices in honest.stages[stage].formal_cov, honest.stages[stage].true_cov:
        assert_allclose(matrices[steps].ravel(), covariances, atol=1e-14 * np.max(covariances))
    assert tc.validate(honest, tc.monte_carlo(model, trials=20_000, seed=1), alpha=1e-4).passed


@pytest.mark.parametrize("role", ["assumed", "truth"])
@pytest.mark.parametrize("name", "FGQSuHRd")
def test_each_matrix_may_vary_alone(role, name):
    constant = dict.fromkeys("FGQHR", ((1.0,),)) | {"S": [[0.1]], "u": [1.0], "d": [1.0]}
    rest = {"x0": np.zeros(1), "P0": np.eye(1), "available": np.ones((3, 1), bool)}
    varying = {name: np.multiply.outer([1, 3, 2], constant[name])}
    keywords = [constant | (varying if role == own else {}) for own in ("assumed", "truth")]
    models = [tc.Model(**given, **rest) for given in keywords]
    full = [
        {key: np.broadcast_to(v, (3, *np.shape(constant[key]))) for key, v in given.items()} | rest
        for given in keywords
    ]
    result = tc.analyze(*models)
    assert difference(arrays(result), oracle.analyze(*full, np.eye(1))) < 1e-12
    assert tc.validate(result, tc.monte_carlo(*models, trials=20_000, seed=1), alpha=1e-4).passed


def test_a_gap_leaves_the_likelihood_of_the_other_sensor():
    model = tc.Model(F=np.eye(2), H=np.eye(2), P0=1, R=[[1, 0.5], [0.5, 2]])
    for method in METHODS:
        assert_allclose(tc.estimate(model, [[NAN, 3]], method=method).log_likelihood, -2.9682446775)


@pytest.mark.parametrize(
    "y", [np.array([[9, 3]]).T, np.asfortranarray([[9.0], [3]]), np.array([9, 0, 3], ">f4")[::2]]
)
def test_data_of_any_layout_and_type_stay_unchanged(y):
    before, model = y.copy(), tc.Model(**RAMP, available=[False, True])
    assert_allclose(tc.estimate(model, y).filtered.mean[1], [7 / 3, 5 / 3])
    assert_array_equal(y, before)


def test_a_wrong_shape_does_not_broadcast():
    with pytest.raises(tc.ModelError, match=r"Q has shape \(1, 2\).*\(2, 2\)"):
        tc.Model(**RAMP, Q=[[1, 1]])
    with pytest.raises(tc.ModelError, match=r"available has shape \(1, 3\).*\(3, 1\)"):
        tc.Model(**RAMP, steps=3, available=[[True] * 3])


def test_an_impossible_correlation_is_refused():
    with pytest.raises(tc.ModelError, match="S is impossible"):
        tc.Model(**UNIT, S=2)


def test_a_singular_transition_reaches_its_steady_state():
    result = tc.analyze(tc.Model(F=[[0, 1], [0, 0]], Q=1, H=[1, 0], R=1, P0=7, steps=9))
    assert_allclose(result.predicted.true_cov[-1], np.diag([2, 1]), atol=1e-15)
    assert_allclose(result.filtered.true_cov[-1], np.diag([2 / 3, 1]), atol=1e-15)


def test_no_steady_shortcut_survives_a_gap():
    available = np.ones((60, 2), bool)
    available[50, 1] = False
    model = tc.Model(F=1, Q=1, H=[[1], [1]], R=4, P0=2, available=available)
    assert_allclose(tc.analyze(model).filtered.true_cov[49:52].ravel(), [1, 4 / 3, 14 / 13])
    y = np.where(available, 0, NAN)
    found = tc.estimate(model.replace(available=None), y).filtered.cov
    assert_allclose(found[49:52].ravel(), [1, 4 / 3, 14 / 13])


def test_a_vast_prior_that_the_data_never_determine_leaves_the_rest_exact():
    line = tc.Model(**RAMP | {"P0": np.inf}, Q=0.01, steps=9)
    hidden, y = line.add(tc.Bias("b", 1, measurement=1)).replace(P0=[1e20] * 3), np.cos(range(9))
    found, expected = tc.estimate(hidden, y).smoothed, tc.estimate(line, y).smoothed
    assert_allclose(found.sigma[:, 1], expected.sigma[:, 1], rtol=1e-12)
    assert_allclose(found.mean[:, 1], expected.mean[:, 1], atol=1e-12)
    assert_allclose(found.sigma[:, 2], 0.5**0.5 * 1e10)


def test_a_repeated_time_is_a_second_sensor():
    drift = tc.GaussMarkov("drift", sigma=2, tau=3, measurement=1)
    twice = tc.Model(F=1, H=1, R=1, P0=1, times=[0, 0, 2, 2])
    at_once = tc.Model(F=1, H=[[1], [1]], R=1, P0=1, times=[0, 2])
    both = tc.GaussMarkov("drift", sigma=2, tau=3, measurement=[1, 1])
    found, expected = tc.analyze(twice, twice.add(drift)), tc.analyze(at_once, at_once.add(both))
    assert_allclose(found.filtered.mse[1::2], expected.filtered.mse)


def test_without_process_noise_the_smoother_is_the_batch_estimator():
    model = tc.Model(**RAMP | {"P0": np.inf}, steps=20)
    k = np.arange(20.0)
    solve = np.linalg.pinv(np.c_[np.ones(20), k])
    truth = model.add(tc.Bias("wobble", 2, measurement=lambda k: [np.sin(k)]))
    expected = solve @ (np.eye(20) + 4 * np.outer(np.sin(k), np.sin(k))) @ solve.T
    assert_allclose(tc.analyze(model, truth).smoothed.true_cov[0], expected)


@pytest.mark.parametrize("run", [by_analysis, by_monte_carlo])
def test_a_result_too_large_for_memory_says_what_to_change(run):
    model = tc.Model(F=np.eye(100), H=np.ones(100), R=1, P0=1, steps=10_000_000)
    with pytest.raises(MemoryError, match=r"GB.*keep.*every"):
        run(model, model)


def test_a_million_steps_neither_drift_nor_lose_symmetry():
    assumed, truth = (model.replace(steps=10**6) for model in tc.examples.wrong_noise())
    result = tc.analyze(assumed, truth, every=100_000)
    F, G, H = assumed.F, assumed.G, assumed.H
    P = solve_discrete_are(F.T, H.T, G @ assumed.Q @ G.T, assumed.R)
    gain = F @ P @ H.T / (H @ P @ H.T + assumed.R)
    true_P = solve_discrete_lyapunov(F - gain @ H, G @ truth.Q @ G.T + gain @ truth.R @ gain.T)
    assert_allclose(result.predicted.formal_cov[-1], P, rtol=1e-12)
    assert_allclose(result.predicted.true_cov[-1], true_P, rtol=1e-12)
    middle = tc.analyze(*(model.replace(steps=400) for model in (assumed, truth))).smoothed
    assert_allclose(result.smoothed.true_cov[1:], [middle.true_cov[200]] * 9, rtol=1e-12)
    assert_array_equal(result.smoothed.true_cov, result.smoothed.true_cov.swapaxes(1, 2))
