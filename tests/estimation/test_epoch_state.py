"""The epoch-state filter and smoother on structured models, and where the epoch must move."""

import contextlib
from types import SimpleNamespace

import numpy as np
import precise_filter
import pytest
import truecov as tc
from compare import estimate_gap
from scipy.linalg import expm


def orbit(steps, dt=120.0, tau=900.0):
    """Hill's equations in the plane, with two coloured accelerations and two biases.

    The states are in Bierman's order: the Markov states, the orbit, and the biases.
    """
    rate, A = 1.1e-3, np.zeros((8, 8))
    A[0, 0] = A[1, 1] = -1 / tau
    A[2, 4] = A[3, 5] = A[4, 0] = A[5, 1] = A[5, 6] = 1
    A[4, 2], A[4, 5], A[5, 4] = 3 * rate**2, 2 * rate, -2 * rate
    F, decay = expm(A * dt), np.exp(-dt / tau)
    F[[0, 1, 6, 7]] = np.diag([decay, decay, 0, 0, 0, 0, 1, 1])[[0, 1, 6, 7]]
    H, angle = np.zeros((steps, 2, 8)), 0.9 * rate * dt * np.arange(steps)
    H[:, 0, 2:4] = H[:, 1, 4:6] = np.column_stack([np.cos(angle), np.sin(angle)])
    H[:, 0, 7] = 1
    return SimpleNamespace(
        F=F,
        Q=np.array([1e-12 * (1 - decay**2)] * 2 + [0] * 6),
        H=H,
        R=np.array([4.0, 1e-6]),
        available=np.tile(np.arange(steps)[:, None] % 25 < 9, 2),
        prior=np.array([1e-12, 1e-12, 1e6, 1e6, 1, 1, 1e-14, 25]),
    )


def coupled_decay(steps):
    """Two modes that decay at different rates, so that the map from the epoch becomes singular."""
    return SimpleNamespace(
        F=np.array([[0.6, 0.39], [0.39, 0.6]]),
        Q=np.array([1.0, 0.1]),
        H=np.tile([[1.0, 0]], (steps, 1, 1)),
        R=np.ones(1),
        available=np.ones((steps, 1), bool),
        prior=np.ones(2),
    )


@pytest.mark.parametrize(
    ("structure", "has_prior"),
    [
        (orbit(60), True),
        (orbit(60), False),
        (orbit(40, tau=0.1), True),
        (orbit(100, dt=6000.0), True),
        (coupled_decay(150), True),
    ],
    ids=["orbit", "no prior", "white accelerations", "a week", "coupled decay"],
)
def test_it_keeps_nine_digits(structure, has_prior):
    steps, _, n = structure.H.shape
    matrices = {name: getattr(structure, name) for name in (*"FQHR", "available")}
    model = tc.Model(**matrices, P0=structure.prior)
    y, prior = model.simulate(seed=1).y, structure.prior.copy()
    if not has_prior:
        prior[2:6] = np.inf
    model = model.replace(P0=prior)
    expected = precise_filter.run(structure, prior, y, np.zeros((steps, 1, n)))[0]
    for name, stage in tc.estimate(model, y, method="epoch-state").stages.items():
        assert estimate_gap(stage, expected[name]) < 1e-9, name

    running, means, covs = tc.Filter(model, "epoch-state"), [], []
    for values in y:
        running.update(values)
        means.append(running.mean)
        covs.append(running.cov)
        running.predict()
    stage = SimpleNamespace(mean=np.array(means), cov=np.array(covs))
    assert estimate_gap(stage, expected["filtered"]) < 1e-9


@pytest.mark.parametrize("decay", [1e-3, 1e-8, 1e-12])
def test_a_nearly_singular_transition_is_right_or_refused_step_by_step(decay):
    F, H = (
        np.array([[decay, 1, 0.3], [0, decay, 0.7], [0, 0, 0.9]]),
        np.tile([1, 0.5, 0], (9, 1, 1)),
    )
    own = SimpleNamespace(F=F, H=H, Q=np.ones(3), R=np.ones(1), available=np.ones((9, 1), bool))
    y, running = (
        np.sin(np.arange(9.0))[:, None],
        tc.Filter(tc.Model(**vars(own), P0=1), "epoch-state"),
    )
    means, covs = precise_filter.run(own, 1, y, np.zeros((9, 1, 3)))[0]["filtered"]
    with contextlib.suppress(*[tc.NumericalError] * (decay < 1e-3)):
        for k, values in enumerate(y):
            running.update(values)
            stage = SimpleNamespace(mean=running.mean[None], cov=running.cov[None])
            assert estimate_gap(stage, (means[k, None], covs[k, None])) < 1e-6
            running.predict()


def test_a_singular_transition_is_refused_whatever_the_epoch(line):
    F = np.tile(line.F, (12, 1, 1))
    F[7] = [[0.3, 0.6], [0.1, 0.2]]
    with pytest.raises(tc.ModelError, match='singular F at step 7; use method "ud" or "auto"'):
        tc.estimate(line.replace(F=F), np.zeros(12), method="epoch-state")
