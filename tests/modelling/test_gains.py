"""Gains other than Kalman's, and the steady state."""

import numpy as np
import oracle
import pytest
import random_models
import truecov as tc
from compare import estimate_gap, stages
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_are

# Zanetti and D'Souza, "Recursive Implementations of the Consider Filter", (53) to (62).
PAPER = {"F": np.diag([1, 0.5**0.5]), "Q": [1, 0.5], "H": [1, 1], "R": 1, "P0": [[10, 3], [3, 1]]}
KALMAN = [0.6111, 0.1111, 0.1111], [1.6111, 0.0786, 0.5556], [0.7522, -0.2438, 0.4346]
SCHMIDT = [0.6111, 0.1111, 1], [1.6111, 0.0786, 1], [0.8535, -0.4051, 1]
OPTIMAL = *SCHMIDT[:2], [0.7522, -0.2438, 1]


@pytest.mark.parametrize(
    ("gain", "expected"),
    [(None, KALMAN), (tc.Schmidt(["p"]), SCHMIDT), (tc.OptimalConsider("p"), OPTIMAL)],
)
def test_zanetti_and_dsouza(gain, expected):
    def entries(result, name):
        filtered, predicted = getattr(result.filtered, name), getattr(result.predicted, name)
        return np.array([filtered[0], predicted[1], filtered[1]]).reshape(3, 4)[:, [0, 1, 3]]

    model = tc.Model(**PAPER, states=["s", "p"], steps=2)
    analysis = tc.analyze(model, model.replace(), gain=gain)
    assert (analysis.smoothed is None) == (gain is not None)
    for name in "formal_cov", "true_cov":
        assert_allclose(entries(analysis, name), expected, atol=5e-5)
    for method in "auto", "ud":
        result = tc.estimate(model, [1, 2], gain=gain, method=method)
        assert_allclose(entries(result, "cov"), expected, atol=5e-5)
        assert result.filtered.mean[:, 1].any() == (gain is None)
    runs = tc.monte_carlo(model, gain=gain, trials=1_000_000, seed=1)
    assert tc.validate(analysis, runs).passed


def test_a_schmidt_update_by_hand():
    model = tc.Model(F=1, H=1, R=1, P0=1).add(tc.Bias("b", 2, measurement=1))
    running = tc.Filter(model, gain=tc.Schmidt("b"))
    running.update(6)
    assert_allclose([running.mean, *running.cov], [[1, 0], [5 / 6, -2 / 3], [-2 / 3, 4]])


def schmidt_gains(model, considered):
    P, gains = model["P0"], []
    for F, G, Q, H, R, used in zip(*(model[name] for name in [*"FGQHR", "available"]), strict=True):
        gain = np.zeros(H.T.shape)
        gain[:, used] = P @ H[used].T @ np.linalg.inv((H @ P @ H.T + R)[np.ix_(used, used)])
        gain[considered] = 0
        kept = np.eye(len(P)) - gain @ H
        P = F @ (kept @ P @ kept.T + gain @ R @ gain.T) @ F.T + G @ Q @ G.T
        gains.append(gain)
    return gains


@pytest.mark.parametrize("seed", range(40))
def test_other_gains_under_a_wrong_truth(seed):
    assumed, truth, state_map = random_models.pair(seed)
    if seed % 4 < 2:
        gains = np.random.default_rng(seed).normal(size=assumed["H"].swapaxes(1, 2).shape) / 3
        gain = tc.FixedGain(gains)
    else:
        assumed["S"] = 0 * assumed["S"]
        gains, gain = schmidt_gains(assumed, [0]), tc.Schmidt("x0")
    models, options = (
        (tc.Model(**assumed), tc.Model(**truth)),
        {"state_map": state_map, "gain": gain},
    )
    result = tc.analyze(*models, **options)
    expected = oracle.fixed_gain(assumed, truth, state_map, gains)
    honest = oracle.fixed_gain(assumed, assumed, np.eye(len(state_map)), gains)
    for name, stage in stages(result):
        pairs = (stage.bias, stage.true_cov, stage.formal_cov), (*expected[name], honest[name][1])
        for found, wanted in zip(*pairs, strict=True):
            assert_allclose(found, np.where(np.isnan(found), np.nan, wanted), rtol=1e-9, atol=1e-11)
    runs = tc.monte_carlo(*models, **options, trials=20_000, seed=seed)
    assert tc.validate(result, runs, alpha=1e-4).passed


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.parametrize("kind", [tc.Schmidt, tc.OptimalConsider])
def test_consider_filters_are_honest_and_the_same_in_ud_form(kind, seed):
    keywords, y = random_models.with_data(seed)
    model = tc.Model(**keywords)
    gain = kind(model.states[::2])
    planned, factored = (tc.estimate(model, y, gain=gain, method=name) for name in ("auto", "ud"))
    for (_, stage), (_, expected) in zip(stages(factored), stages(planned), strict=True):
        assert estimate_gap(stage, (expected.mean, expected.cov)) < 1e-9
    analysis = tc.analyze(model, model.replace(), gain=gain)
    assert_allclose(analysis.filtered.true_cov, analysis.filtered.formal_cov, atol=1e-10)
    runs = tc.monte_carlo(model, gain=gain, trials=20_000, seed=seed)
    assert tc.validate(analysis, runs, alpha=1e-4).passed


def test_the_optimal_consider_filter_estimates_the_rest_as_kalman_does():
    model = tc.examples.unestimated_disturbances()[1]
    truth, outputs = model.replace(R=4), {"sum": [1, 1, 0, 0], "bias": [0, 0, 0, 1]}
    found = tc.analyze(model, truth, gain=tc.OptimalConsider(["bias"]), outputs=outputs).filtered
    assert_allclose(found.rms[:, 0], tc.analyze(model, truth, outputs=outputs).filtered.rms[:, 0])
    assert_allclose(found.rms[:, 1], 2 / 3)


@pytest.mark.parametrize(
    ("gain", "message"),
    [
        (tc.Schmidt(["velocty"]), "did you mean 'velocity'"),
        (tc.OptimalConsider(["position"]), "'position', which has no prior"),
        (tc.FixedGain([[1, 1]]), r"K has shape \(1, 2\), but the model needs \(2, 1\)"),
        (tc.FixedGain([1, np.nan]), "K holds NaN"),
        (tc.SteadyState, "gain must be None"),
        (tc.SteadyState(), "constant model, but R varies"),
    ],
)
def test_bad_gains_are_named(line, gain, message):
    with pytest.raises(tc.ModelError, match=message):
        tc.analyze(line.replace(P0=[np.inf, 1], R=lambda k: 1 + k), gain=gain)


def test_crassidis_gyro_example():
    bias, rate = 1e-19, 1e-13
    Q = [[rate + bias / 3, -bias / 2], [-bias / 2, bias]]
    model = tc.Model(F=[[1, -1], [0, 1]], Q=Q, H=[1, 0], R=17e-6**2, P0=[1e-4, 1e-12])
    assert 3e6 * tc.steady_state(model).smoothed_cov[0, 0] ** 0.5 == pytest.approx(4.9216, abs=5e-5)


def test_a_steady_state_with_a_singular_transition():
    steady = tc.steady_state(tc.Model(F=[[0, 1], [0, 0]], Q=1, H=[1, 0], R=1, P0=1))
    assert_allclose(
        [steady.predicted_cov, steady.filtered_cov], [np.diag([2, 1]), np.diag([2 / 3, 1])]
    )
    assert_allclose(steady.update_gain, [[2 / 3], [0]])


@pytest.mark.parametrize("seed", range(30))
def test_the_steady_state_in_any_units_is_the_limit_of_a_long_run(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 6), rng.integers(1, 3)
    keywords = random_models.model(rng, 1, n, m, n, correlated=seed % 2)
    keywords = {name: v[0] if name in [*"FGQSuHRd"] else v for name, v in keywords.items()}
    keywords |= {"available": None} | ({"R": np.zeros((m, m))} if seed % 6 == 0 else {})
    scale = 10 ** rng.uniform(-9, 9, n)
    steady = tc.steady_state(tc.Model(**random_models.rescaled(keywords, scale)))
    F, G, Q, S, H, R = (keywords[name] for name in "FGQSHR")
    P = solve_discrete_are(F.T, H.T, G @ Q @ G.T, R, s=G @ S)
    weight = np.linalg.inv(H @ P @ H.T + R)
    assert_allclose(steady.update_gain / scale[:, None], P @ H.T @ weight, atol=1e-9)
    assert_allclose(
        steady.predictor_gain / scale[:, None], (F @ P @ H.T + G @ S) @ weight, atol=1e-9
    )
    model = tc.Model(**keywords, steps=1200)
    for name, stage in tc.analyze(model, model.replace(), every=600).stages.items():
        found = getattr(steady, f"{name}_cov") / np.outer(scale, scale)
        assert_allclose(found, stage.formal_cov[1], rtol=1e-8, atol=1e-10)
    fixed = tc.analyze(model, model.replace(), gain=tc.SteadyState(), every=600).predicted
    assert_allclose([fixed.formal_cov[1], fixed.true_cov[1]], [P, P], rtol=1e-8, atol=1e-10)


def test_the_steady_state_of_slow_and_of_undriven_modes():
    assert_allclose(tc.steady_state(tc.Model(F=1, Q=1e-16, H=1, R=1, P0=1)).update_gain, 1e-8, 1e-6)
    steady = tc.steady_state(tc.Model(F=np.diag([2, 0.5]), H=[1, 1], R=1, P0=1))
    assert_allclose(steady.predicted_cov, np.diag([3, 0]), atol=1e-14)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"F": 1, "Q": 1, "H": 0}, "no sensor sees"),
        ({"F": np.diag([2, 0.5]), "Q": 1, "H": [0, 1]}, "no sensor sees"),
        ({"F": 1, "H": 1}, "no process noise drives"),
    ],
)
def test_where_there_is_no_steady_state(keywords, message):
    with pytest.raises(tc.NumericalError, match=f"there is no steady state.*{message}"):
        tc.steady_state(tc.Model(**keywords, R=1, P0=1))
