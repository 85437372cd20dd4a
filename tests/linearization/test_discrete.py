"""Dynamics that return the next state, against matrices that are written out by hand."""

import warnings

import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_allclose

pytestmark = pytest.mark.usefixtures("is_traced")

TIMES = np.arange(1.0, 6)


def step(t, x, gain=0.5):
    a, b = x[..., 0], x[..., 1]
    return np.stack([a + 0.1 * t * b, b - gain * np.sin(a)], -1)


def by_state(t, x, gain=0.5):
    return [[1, 0.1 * t], [-gain * np.cos(x[0]), 1]]


def product(t, x):
    return x[..., 0] * x[..., 1]


def linearized(x0=(1, 2), times=TIMES, **more):
    return tc.linearize(step, product, x0, times, **{"R": 1, "P0": 1, "discrete": True} | more)


def expected(times):
    x = [np.array([1.0, 2])]
    for t in times[:-1]:
        x.append(step(t, x[-1]))
    return np.array(x), np.reshape([*map(by_state, times[:-1], x)], (-1, 2, 2))


@pytest.mark.parametrize("more", [{}, {"vectorized": True}, {"dynamics_jacobian": by_state}])
@pytest.mark.parametrize("times", [TIMES, [3.0], [2.0, 2, 2]])
def test_each_step_leaves_from_its_own_time(times, more):
    (model, nominal), (x, F) = linearized(times=times, Q=[1, 2], **more), expected(times)
    assert_allclose(nominal.x, x)
    assert_allclose(nominal.y[:, 0], x.prod(axis=1))
    with warnings.catch_warnings():
        # A model doubts an F that grows like this one, but linearize knows that it is right.
        warnings.simplefilter("ignore", tc.ModelWarning)
        by_hand = tc.Model(F=F, H=x[:, None, ::-1], Q=[1, 2], R=1, P0=1, times=times)
    assert_allclose(model.F, by_hand.F, 1e-8)
    assert_allclose(tc.analyze(model).smoothed.rms, tc.analyze(by_hand).smoothed.rms, 1e-8)


def test_the_last_time_starts_no_step():
    gains = [2, 3]
    model, nominal = tc.linearize(
        lambda t, x: gains[int(t)] * x, lambda t, x: x, 1, [0, 1, 2], R=1, P0=1, discrete=True
    )
    assert_allclose(nominal.x.ravel(), [1, 2, 6])
    assert_allclose(model.F.ravel(), gains)


def test_a_given_trajectory():
    x = np.arange(10.0).reshape(5, 2)
    model, nominal = linearized(x)
    assert (nominal.x == x).all()
    assert_allclose(model.F, [*map(by_state, TIMES[:-1], x)], 1e-8)


STACK = np.arange(1.0, 5)[:, None, None] * np.eye(2)


@pytest.mark.parametrize(
    ("more", "noise"),
    [
        ({}, 0),
        ({"Q": 3}, 3 * np.eye(2)),
        ({"Q": [[2, 1], [1, 2]]}, [[2, 1], [1, 2]]),
        ({"Q": STACK}, STACK),
        ({"Q": lambda k: [k + 1, k + 1]}, STACK),
        ({"Q": tc.Diagonal(STACK.diagonal(0, 1, 2))}, STACK),
        ({"Q": 2, "L": [1, 3]}, [[2, 6], [6, 18]]),
        ({"Q": 2, "L": lambda t, x: [t, 0]}, 2 * STACK**2 * [1, 0]),
    ],
)
def test_the_noise_is_as_in_a_model(more, noise):
    model = linearized(**more).model
    found = model.G @ model.Q @ model.G.swapaxes(-1, -2)
    assert_allclose(np.broadcast_to(found, (4, 2, 2)), np.broadcast_to(noise, (4, 2, 2)))


def test_one_noise_for_uneven_steps_is_doubted():
    with pytest.warns(tc.ModelWarning, match="Q is the same for all"):
        linearized(times=[0, 1, 9], Q=1)
    assert linearized(times=[0, 1, 9], Q=1, L=lambda t, x: [t, 1]).model.G.shape == (2, 2, 1)


def test_a_source_that_moves_is_held_over_a_step():
    model, (x, _) = linearized(sources=[tc.GaussMarkov("gain", 0.1, 2)]).model, expected(TIMES)
    assert_allclose(model.F[:, :, 2], np.c_[[0] * 4, -np.sin(x[:-1, 0]), [np.exp(-0.5)] * 4], 1e-8)
    assert model.noises == ("w0", "w1", "gain")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Qc": 1}, "with discrete=True, give Q"),
        ({"Q": 1, "discrete": False}, "give the spectral density Qc, or pass discrete=True"),
        ({"L": [0, 1]}, "L is given without Q,"),
        ({"Q": [1, 2, 3]}, "Q has shape"),
        ({"Q": -1}, "Q "),
        ({"discrete": "yes"}, "discrete must be True or False"),
        ({"parameters": {"gain": np.inf}}, "dynamics is not finite at time 1"),
        ({"dynamics_jacobian": lambda t, x: np.eye(2)}, "differences give"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(tc.ModelError, match=message):
        linearized(**changes)
