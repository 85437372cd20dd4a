"""Trials that fail or diverge are counted, and the others go on."""

import math

import numpy as np
import pendulum
import pytest
import truecov as tc
from failing_trials import TRIALS, assert_counted, failing, scalar, starts
from numpy.testing import assert_array_equal
from pendulum import untraced


def test_a_truth_that_leaves_the_domain_of_the_dynamics():
    runs = failing(scalar(lambda t, x: np.sqrt(x)), text="step 1")
    assert_counted(runs, (starts(runs) > 0) | (np.arange(4) == 0))


def test_a_truth_that_leaves_the_domain_of_the_measurement():
    model = scalar(lambda t, x: x, lambda t, x: np.log(x), R=1e4, available=np.c_[[0, 0, 1, 0]] > 0)
    runs = failing(model, text="step 2")
    assert_counted(runs, (starts(runs) > 0) | (np.arange(4) < 2))


def test_a_measurement_that_is_lost_or_refused_hides_no_failure():
    model = scalar(lambda t, x: x, lambda t, x: np.log(x), R=1e4, available=None)
    runs = failing(model, gate=3)
    assert_counted(runs, np.tile(starts(runs) > 0, 4))


def test_a_filter_that_leaves_the_domain():
    """Only its estimate turns negative, since the truth has no spread."""
    model = scalar(lambda t, x: np.sqrt(x), steps=2, available=None)
    runs = failing(model, model.replace(P0=0, R=9))
    lives = np.c_[np.ones(TRIALS, bool), 1 + runs.filtered.samples[:, 0] > 0]
    assert_array_equal(runs.filtered.counted, lives.sum(axis=0))
    assert runs.failed == (~lives).sum() > 0


def test_an_overflow():
    runs = failing(scalar(lambda t, x: x + x**9, x0=0.0, steps=5))
    x = [starts(runs, 0)[:, 0]]
    with np.errstate(over="ignore"):
        for _ in range(4):
            x.append(x[-1] + x[-1] ** 9)
    assert_counted(runs, np.abs(x).T < 1e70)


def test_a_linear_model_that_overflows():
    model = tc.Model(F=1, H=1, R=1, P0=1, steps=9, available=np.zeros((9, 1), bool))
    runs = failing(model, model.replace(F=1e10), nonlinear=False, dropouts=0)
    assert runs.failed == TRIALS
    assert runs.filtered.counted[[6, 8]].tolist() == [TRIALS, 0]


@pytest.mark.parametrize("vectorized", [False, True])
def test_an_exception_in_an_untraced_function(vectorized):
    def root(t, x):
        if (pendulum.through_bytes(x.ravel()) < 0).any():
            raise ValueError("below the ground")
        return np.sqrt(x)

    runs = failing(scalar(root, vectorized=vectorized), text="below the ground")
    assert_counted(runs, (starts(runs) > 0) | (np.arange(4) == 0))


def test_the_cause_of_a_failure_is_that_of_this_call():
    def limited(t, x):
        if x[0] > 50:
            raise ValueError("too high")
        return np.array([math.sqrt(x[0])])

    model = scalar(untraced(limited))
    failing(model, text="math domain error")
    failing(model, model.replace(x0=99), text="too high")


def test_all_trials_fail():
    model = scalar(lambda t, x: np.sqrt(x))
    runs = failing(model, model.replace(x0=-99))
    assert runs.failed == runs.diverged == TRIALS
    assert runs.filtered.counted.tolist() == [TRIALS, 0, 0, 0]
    assert runs.filtered.bias[0, 0] == pytest.approx(99, abs=1)
    assert np.isnan(runs.filtered.rms[1:]).all()
    assert np.isnan(runs.smoothed.rms).all()


def test_a_failure_between_the_steps_that_are_kept():
    runs = failing(scalar(lambda t, x: np.sqrt(x)), every=9)
    assert runs.failed == (starts(runs) < 0).sum() == TRIALS - runs.smoothed.counted[0]


def test_failed_trials_do_not_validate():
    model = scalar(lambda t, x: x + 1e-9 * np.sqrt(x + 2))
    runs = failing(model, trials=3000)
    assert not tc.validate(tc.analyze(model), runs).passed


def test_divergence_is_judged_on_the_states_at_the_last_step():
    assumed = tc.Model(F=1, H=1, R=1, P0=1, steps=50)
    truth = assumed.replace(Q=1).add(tc.Bias("b", 1e-3, measurement=1))
    run = dict(trials=200, seed=1, dropouts=0)
    whole = tc.monte_carlo(assumed, truth, samples=200, **run)
    expected = (abs(whole.filtered.samples[:, -1, 0]) > 10 / np.sqrt(51)).sum()
    sparse = tc.monte_carlo(assumed, truth, every=50, outputs={"b": {"b": 1}}, **run)
    assert 0 < expected == whole.diverged == sparse.diverged < 200
