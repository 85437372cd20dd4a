"""The start without a prior, on small models whose answers are known."""

import numpy as np
import oracle
import pytest
import random_models
import truecov as tc
from compare import arrays, difference
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag, expm

TURN = np.array([[0.6, 0.8], [-0.8, 0.6]])


def seasons(count=4, days=365, period=365):
    rates = 2 * np.pi / period * np.arange(1, count + 1)
    turns = [expm([[0, rate], [-rate, 0]]) for rate in rates]
    model = tc.Model(
        F=block_diag([[1, 1], [0, 1]], *turns), H=[1, 0] * (count + 1), R=1, P0=np.inf, steps=days
    )
    ago = np.arange(days) - (days - 1.0)
    waves = [wave(rate * ago) for rate in rates for wave in (np.cos, np.sin)]
    return model, np.c_[np.ones(days), ago, *waves]


def at_rest():
    """The alignment of a navigator at 45 degrees north, which heads 30 degrees off."""
    north, down = 7.292115e-5 * np.sqrt(0.5) * np.array([1, -1])
    body, A = expm(np.pi / 6 * np.array([[0, -1, 0], [1, 0, 0], [0, 0, 0]])), np.zeros((10, 10))
    A[0, 1], A[1, 0], A[0, 3], A[1, 2] = 2 * down, -2 * down, 9.81, -9.81
    A[2, 3], A[3, 2], A[3, 4], A[4, 3] = down, -down, north, -north
    A[:2, 5:7], A[2:5, 7:] = body[:2, :2], -body
    Q = np.repeat([1e-7, 1e-13, 0], [2, 3, 5])
    return tc.Model(F=expm(0.1 * A), Q=Q, H=np.eye(2, 10), R=1e-4, P0=np.inf, steps=300)


def stepped(running, y):
    for k, values in enumerate(y):
        if k:
            running.predict()
        running.update(values)
    return running


@pytest.mark.parametrize("method", ["auto", "srif"])
def test_a_trend_with_harmonics_is_the_least_squares_fit(method):
    (model, design), y = seasons(), (-1.0) ** np.arange(365)
    fit, sigma = np.linalg.lstsq(design, y)[0], np.linalg.norm(np.linalg.pinv(design), axis=1)
    assert_allclose(fit[0], 1 / 365, atol=1e-9)
    whole, running = tc.estimate(model, y, method=method), stepped(tc.Filter(model, method), y)
    for mean in whole.filtered.mean[-1], running.mean, tc.fixed_lag(model, y, 3).mean[-1]:
        assert_allclose(mean / sigma, fit / sigma, atol=1e-8)
    assert_allclose(running.sigma, sigma)
    assert_allclose(tc.analyze(model).filtered.rms[-1], sigma)


@pytest.mark.parametrize("as_regression", [False, True])
@pytest.mark.parametrize("shape", [(7, 730, 365.25), (3, 9000, 8766), (12, 600, 288)])
def test_harmonics_that_long_look_alike_end_at_the_least_squares_fit(shape, as_regression):
    model, design = seasons(*shape)
    if as_regression:
        model = model.replace(F=np.eye(design.shape[1]), H=design[:, None])
    y = np.random.default_rng(0).normal(size=len(design))
    fit, sigma = np.linalg.lstsq(design, y)[0], np.linalg.norm(np.linalg.pinv(design), axis=1)
    whole, running = tc.estimate(model, y).filtered, stepped(tc.Filter(model), y)
    assert_allclose([whole.mean[-1], running.mean] / sigma, [fit / sigma] * 2, atol=1e-6)
    assert_allclose([whole.sigma[-1], running.sigma], [sigma] * 2, rtol=1e-6)


def test_monte_carlo_confirms_a_trend_with_harmonics():
    model = seasons()[0]
    assert tc.validate(tc.analyze(model), tc.monte_carlo(model, trials=4000, seed=1), alpha=1e-4)


def test_ten_states_take_ten_measurements_however_faintly_those_differ():
    model = seasons(days=40)[0]
    result = tc.analyze(model, outputs={"signal": model.H})
    # Until then the fit passes through every point.
    assert_allclose(result.filtered.rms[:10], 1)
    assert np.isinf(result.innovations.formal_sigma[:, 0]).tolist() == [True] * 10 + [False] * 30


def test_hidden_states_leave_the_others_exact():
    model, right = at_rest(), [2.57525e-3, 2.17228e-3]
    assert_allclose(tc.analyze(model).smoothed.formal_sigma[0, :2], right, rtol=1e-5)
    velocity = tc.analyze(model, outputs={"velocity": np.eye(2, 10)})
    assert_allclose(velocity.smoothed.rms[0], right, rtol=1e-5)
    assert_allclose(
        tc.monte_carlo(model, trials=4000, seed=1).smoothed.rms[0, :2], right, rtol=0.06
    )


def test_every_call_finds_the_same_states_undetermined():
    model, y = at_rest(), np.zeros((300, 2))
    found = tc.observability(model)
    assert (found.rank, found.determined_at["x9"]) == (7, None)
    for sigma in (
        tc.analyze(model).filtered.formal_sigma[-1],
        tc.monte_carlo(model, trials=10, seed=1).filtered.rms[-1],
        tc.estimate(model, y).smoothed.sigma[0],
        tc.fixed_point(model, y, 0).sigma[-1],
        stepped(tc.Filter(model), y).sigma,
        stepped(tc.Filter(model, "srif"), y).sigma,
    ):
        assert_array_equal(np.isfinite(sigma), np.isfinite(found.sigma[-1]))


def test_a_determined_state_is_not_given_up():
    rate, A = 0.0011, np.eye(4, k=2)
    A[2, 0], A[2, 3], A[3, 2] = 3 * rate**2, 2 * rate, -2 * rate
    model = tc.Model(F=block_diag(expm(A), 1), H=[-1e-3, 0, 0, 0, 1], R=1e-6, P0=np.inf, steps=40)
    result = tc.analyze(model)
    found = result.filtered.formal_sigma[-1, 2], result.smoothed.formal_sigma[2, 2]
    assert_allclose(found, [0.05357, 0.04845], rtol=2e-4)


def test_two_clocks_share_what_their_difference_does_not_tell():
    F = np.kron(np.eye(2), [[1, 900, 405000], [0, 1, 900], [0, 0, 1]])
    model = tc.Model(F=F, Q=[1e-19, 1e-29, 0] * 2, H=[1, 0, 0, -1, 0, 0], R=1e-18, P0=1, steps=30)
    assert_allclose(tc.analyze(model).filtered.formal_sigma[-1, 2], 0.5**0.5)
    assert_allclose(tc.estimate(model, np.zeros(30)).filtered.sigma[-1, 2], 0.5**0.5)
    assert_allclose(stepped(tc.Filter(model), np.zeros(30)).sigma[2], 0.5**0.5)


def test_the_nees_of_a_right_model_with_an_exact_sensor_is_one():
    F = [[1, 1, 0.5], [0, 1, 1], [0, 0, 1]]
    model = tc.Model(F=F, G=[0, 0, 1], Q=1, H=[1, 0, 0], R=0, P0=np.inf, steps=25)
    assert_allclose(tc.analyze(model, model.replace()).smoothed.nees, 1, rtol=1e-6)


@pytest.mark.parametrize("sine", [0, np.sin(np.pi), 1e-13, 1e-10])
def test_an_exact_sensor_of_a_harmonic_that_barely_turns(sine):
    F, H = block_diag(1, [[-1, sine], [-sine, -1]]), [[1, 1, 0], [0.3, 0, 1]]
    model = tc.Model(F=F, Q=1e-3, H=H, R=[1, 0], P0=[1, np.inf, np.inf], steps=10)
    assert_allclose(tc.analyze(model).filtered.formal_sigma[0], [1, 2**0.5, 0.3])


def test_a_useless_sensor_changes_nothing_beside_an_exact_one():
    alone = tc.Model(F=[[1, 0.1], [0, 1]], Q=1e-6, H=[1, 0.3], R=0, P0=np.inf, steps=15)
    both = alone.replace(H=[[1, 0.3], [1, 0]], R=[0, 1e30])
    assert_allclose(tc.analyze(both).smoothed.rms, tc.analyze(alone).smoothed.rms, rtol=1e-6)


@pytest.mark.parametrize("factor", [2, 1, 0.95, 0.01, -0.9])
def test_a_hidden_mode_may_grow_or_decay_for_ever(factor):
    seen = tc.Model(F=0.95, Q=1, H=1, R=1, P0=np.inf, steps=1500)
    both = seen.replace(F=TURN.T @ np.diag([0.95, factor]) @ TURN, H=TURN[0])
    assert np.isinf(tc.analyze(both).smoothed.formal_sigma).all()
    assert (
        difference(arrays(tc.analyze(both, outputs={"a": TURN[0]})), arrays(tc.analyze(seen)))
        < 1e-9
    )


@pytest.mark.parametrize("factor", [1.5, 1, 0.95])
def test_a_mode_that_is_seen_late_is_smoothed_back_to_the_first_step(factor):
    available = np.c_[np.ones(200, bool), np.arange(200) == 199]
    F = TURN.T @ np.diag([0.9, factor]) @ TURN
    model = tc.Model(F=F, Q=1, H=TURN, R=1, P0=np.inf, available=available)
    variances = [1.0]
    while len(variances) < 200:
        variances.insert(0, (variances[0] + 1) / factor**2)
    smoothed = tc.analyze(model, outputs={"late": TURN[1]}).smoothed
    assert_allclose([smoothed.mse.ravel(), smoothed.formal_cov.ravel()], [variances] * 2, rtol=1e-9)


@pytest.mark.parametrize("seed", range(30))
def test_a_vast_prior_under_a_truth_with_a_smaller_one(seed):
    assumed, truth, state_map = random_models.pair(seed)
    assumed["P0"] = assumed["P0"] * 1e16
    result = tc.analyze(tc.Model(**assumed), tc.Model(**truth), state_map=state_map, budget=True)
    assert difference(arrays(result), oracle.analyze(assumed, truth, state_map, digits=100)) < 1e-7
    for stage in result.stages.values():
        assert_allclose(sum(stage.budget.values()), stage.rms**2, rtol=1e-9)


def test_the_sensitivity_to_a_bias_is_the_error_that_an_offset_causes():
    model, influence = (
        at_rest().replace(steps=40),
        {"dynamics": {"x3": 1e-3}, "measurement": [1, 2]},
    )
    by_bias = tc.analyze(model, model.add(tc.Bias("b", 1, **influence)), budget=True)
    by_offset = tc.analyze(model, model.add(tc.Offset("b", 1, **influence)))
    for name, stage in by_bias.stages.items():
        assert_allclose(stage.sensitivity["b"], by_offset.stages[name].bias, atol=1e-12)
