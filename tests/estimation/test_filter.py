"""The step-by-step filter, and the fixed-lag, fixed-point and variable-order estimators."""

import copy
import pickle
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import oracle
import pytest
import random_models
import truecov as tc
from algorithms import METHODS
from compare import estimate_gap
from numpy.testing import assert_allclose, assert_array_equal


def stacked(moments):
    mean, cov = (np.array(part) for part in zip(*moments, strict=True))
    return SimpleNamespace(mean=mean, cov=cov)


def step_through(running, y, given=None):
    """The filtered stage. The filter is pickled after every call."""
    found = []
    for k, values in enumerate(y):
        running.update(values, **{name: given[name][k] for name in "HRd" if given})
        running = pickle.loads(pickle.dumps(running))
        found.append((running.mean, running.cov))
        running.predict(**{name: given[name][k] for name in "FGQu" if given})
        running = copy.copy(running)
    return stacked(found), running.log_likelihood


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(7))
def test_matrices_may_come_from_the_model_or_with_each_call(method, seed):
    keywords, y = random_models.with_data(seed)
    expected, likelihood = oracle.estimate(keywords, y)
    others = {name: np.zeros_like(keywords[name][0]) for name in "FGHud"}
    others |= {name: 100 * np.eye(len(keywords[name][0])) for name in "QR"}
    for changes, given in ({}, None), (others, keywords):
        stage, found = step_through(tc.Filter(tc.Model(**keywords | changes), method), y, given)
        assert estimate_gap(stage, expected["filtered"]) < 1e-9
        assert_allclose(found, likelihood)


@pytest.mark.parametrize("seed", range(25))
def test_the_automatic_filter_takes_singular_models(seed):
    keywords = random_models.impolite_pair(seed)[0]
    y = tc.Model(**keywords).simulate(seed=seed).y
    expected, likelihood = oracle.estimate(keywords, y, digits=400)
    stage, found = step_through(tc.Filter(tc.Model(**keywords)), y)
    assert estimate_gap(stage, expected["filtered"]) < 1e-9
    assert_allclose(found, likelihood, atol=1e-9)


def test_a_pickled_filter_goes_on_in_another_process(unit):
    running = tc.Filter(unit.replace(steps=None))
    for y in 1, 2:
        running.update(y)
        running.predict()
    code = "import pickle, sys; f = pickle.load(sys.stdin.buffer); f.update(3)"
    code += "; print(*f.mean, *f.cov[0])"
    printed = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(running))
    assert_allclose([*map(float, printed.split())], [31 / 13, 8 / 13])


def test_the_gate_leaves_out_one_sensor():
    model = tc.Model(F=1, H=[[1], [1]], R=[[1, 0.5], [0.5, 1]], P0=3)
    gated, plain = tc.Filter(model, gate=3), tc.Filter(model)
    seen = gated.update([5.9, -6.1])
    plain.update([5.9, np.nan])
    assert_array_equal(seen.used, [True, False])
    assert_allclose([seen.mean, seen.sigma], [[5.9, -6.1], [2, 2]])
    assert (gated.mean, gated.log_likelihood) == (plain.mean, plain.log_likelihood)


def test_an_extended_filter_can_be_built_on_it():
    running = tc.Filter(tc.Model(F=1, H=1, R=1e-4, Q=1e-3, x0=1, P0=1), "ud")
    for _ in range(30):
        x = running.mean
        running.update(9, H=2 * x, d=x**2 - 2 * x * x)
        running.predict()
    assert_allclose(running.mean, 3)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda f: f.update([1, 2]), tc.ModelError, r"y has shape \(2,\)"),
        (lambda f: f.update(np.inf), tc.ModelError, "y at step 1 holds inf"),
        (lambda f: f.update(1, H=[1, np.nan]), tc.ModelError, "H holds NaN"),
        (lambda f: f.update(1, H=[5, 5], R=-1), tc.ModelError, "negative variance"),
        (lambda f: f.update(1, R=0), tc.ModelError, "singular R at step 1"),
        (lambda f: f.update(1, H=[1, 0], R=1e-30), tc.NumericalError, "breaks down"),
        (lambda f: f.predict(F=np.eye(3)), tc.ModelError, r"F has shape \(3, 3\)"),
        (lambda f: f.predict(G=[7, 7], Q=-1), tc.ModelError, "negative variance"),
        (lambda f: f.predict(F=1e200 * np.eye(2)), tc.NumericalError, "overflow"),
    ],
)
def test_a_call_that_fails_changes_nothing(line, call, error, message):
    failed, plain = tc.Filter(line, "kalman"), tc.Filter(line, "kalman")
    for running in failed, plain:
        running.predict()
    with pytest.raises(error, match=message):
        call(failed)
    failed = pickle.loads(pickle.dumps(failed))
    for running in failed, plain:
        running.update(2)
        running.predict()
    assert_array_equal([failed.mean, *failed.cov], [plain.mean, *plain.cov])


def test_a_filter_stops_where_a_varying_model_ends(unit):
    running = tc.Filter(unit.replace(F=[[[1]], [[2]]]))
    running.predict()
    running.predict()
    with pytest.raises(tc.ModelError, match="F has no entry for step 2"):
        running.predict()
    running.predict(F=3)
    assert running.step == 3


def test_fixed_lag_by_hand(unit):
    assert_allclose(tc.fixed_lag(unit, [1, 2, 3], lag=1).mean.ravel(), [4 / 5, 23 / 13, 31 / 13])
    with pytest.raises(tc.ModelError, match="step must be below the model's 3 steps"):
        tc.fixed_point(unit, [1, 2, 3], step=3)


@pytest.mark.parametrize("seed", range(16))
def test_fixed_smoothers_equal_the_smoother_on_truncated_data(seed):
    if seed % 2:
        (keywords, y), digits = random_models.with_data(seed // 2), None
    else:
        keywords, digits = random_models.impolite_pair(seed)[0], 400
        y = tc.Model(**keywords).simulate(seed=seed).y
    model, steps = tc.Model(**keywords), np.arange(len(y))
    cut = (np.where(steps[:, None] > last, np.nan, y) for last in steps)
    smoothed = [oracle.estimate(keywords, data, digits)[0]["smoothed"] for data in cut]

    def expected(pairs):
        found = stacked((smoothed[last][0][k], smoothed[last][1][k]) for k, last in pairs)
        return found.mean, found.cov

    for lag in 0, 2, 10**15:
        pairs = [(k, min(k + lag, steps[-1])) for k in steps]
        assert estimate_gap(tc.fixed_lag(model, y, lag=lag), expected(pairs)) < 1e-9
    for k in {0, len(y) // 2}:
        pairs = [(k, last) for last in steps[k:]]
        assert estimate_gap(tc.fixed_point(model, y, step=k), expected(pairs)) < 1e-9


@pytest.mark.parametrize("prior", [[10, 5], np.inf])
def test_variable_order_equals_each_reduced_estimator(line, prior):
    base = line.replace(P0=prior).add(tc.GaussMarkov("drag", 1, 0.3, dynamics=[0, 1]))
    biases = [
        tc.Bias("a", 2, dynamics=[0.1, 0.5]),
        tc.Bias("b", 0.5, measurement=lambda k: [np.sin(k)]),
        tc.Bias("c", 3, dynamics=[1, 0], measurement=1),
    ]
    full = base.add(*biases)
    y = full.simulate(seed=1).y
    order = pickle.loads(pickle.dumps(tc.variable_order(full, y)))
    assert order.biases == ("a", "b", "c")
    for count in range(4):
        found, reduced = order.solve_for(count), base.add(*biases[:count])
        assert (found.states, found.considered) == (reduced.states, order.biases[count:])
        for name in "filtered", "smoothed":
            stage, expected = getattr(found, name), getattr(tc.estimate(reduced, y), name)
            assert estimate_gap(stage, (expected.mean, expected.cov)) < 1e-9
            true_cov = getattr(tc.analyze(reduced, full), name).true_cov
            assert_allclose(stage.consider_cov[2:], true_cov[2:], atol=1e-9)
            for j, bias in enumerate(found.considered):
                truth = full.replace(x0=full.x0 + np.equal(full.states, bias))
                moved = getattr(tc.analyze(reduced, truth), name).bias
                assert_allclose(stage.sensitivity[..., j], moved, atol=1e-9)
    with pytest.raises(tc.ModelError, match="at most 3"):
        order.solve_for(4)


def test_an_exact_constraint_may_repeat_but_not_contradict():
    free = tc.Model(F=np.eye(2), Q=1, H=np.eye(2), R=1, P0=1, steps=20)
    H = [[1, 1, -1], [1, 0, 0], [0, 1, 0]]
    model = free.replace(F=np.eye(3), G=[[1, 0], [0, 1], [1, 1]], H=H, R=[0, 1, 1])
    y, running = model.simulate(seed=2).y, tc.Filter(model, gate=5)
    for values in y[:-1]:
        assert running.update(values).used.all()
        running.predict()
    once = y[:-1].copy()
    once[1:, 0] = np.nan
    assert_allclose(
        running.log_likelihood, tc.estimate(model.replace(steps=19), once).log_likelihood
    )

    y[-1, 0] += 5
    with pytest.warns(tc.ModelWarning, match="step 19"):
        step_through(tc.Filter(model), y)


@pytest.mark.filterwarnings("error")
def test_a_long_run_on_an_exact_sensor_is_no_contradiction():
    model = tc.Model(F=[[1, 0.1], [0, 1]], H=[1, 0], R=0, P0=1, steps=2000)
    history, running = model.simulate(seed=2), tc.Filter(model)
    for values in history.y:
        running.update(values)
        running.predict()
    assert_allclose(running.mean[1], history.x[-1, 1])
