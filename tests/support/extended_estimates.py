"""The pendulum's cases, and the comparison of the extended estimator with the oracle on them."""

import numpy as np
import pendulum
import pytest
import truecov as tc
from extended_filter import gap
from pendulum import TIMES, Process
from scipy.linalg import logm

STEPS = len(TIMES)
both_kinds = pytest.mark.parametrize("discrete", [True, False], ids=["discrete", "continuous"])


def check(model, problem, y=None, roundings=0, **options):
    y = problem.simulate(model.steps) if y is None else y
    found, expected = tc.estimate(model, y, nonlinear=True, **options), problem.estimate(y)
    assert gap(found, expected, roundings=roundings) < 1e-8
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, rel=1e-8, abs=1e-8)
    return found


def times_for(discrete):
    return TIMES if discrete else pendulum.UNEVEN


PROBLEM = pendulum.problem()
TIED = np.array([[0.001, -0.002, 0.002], [0.004, 0.008, -0.003]])


def markov(name, tau):
    process = Process(name, 0.04, -1 / tau, 0.08 / tau) if tau else Process(name, 0.04, F=0, Q=0.04)
    return tc.GaussMarkov(name, 0.2, tau), process


def oscillation(damping, natural=2 * np.pi / 1.7):
    A, C = [[0, 1], [-(natural**2), -2 * damping * natural]], [1, 0]
    density = np.diag([0, 0.16 * damping * natural**3])
    process = Process("both", 0.04 * np.diag([1, natural**2]), A, density, C=C)
    return tc.Oscillation("both", 0.2, 1.7, damping), process


def flicker():
    """Its parts are those of a linear model, which has tests of its own."""
    source = tc.Flicker("both", 0.2, band=(1, 10))
    alone = tc.Model(F=1, H=1, R=1, P0=1, dt=0.25).add(source)
    A, prior = logm(alone.F[1:, 1:]) / 0.25, alone.P0[1:, 1:]
    return source, Process("both", prior, A, -A @ prior - prior @ A.T, C=np.eye(1, len(A)))


def restarting():
    is_new = np.isin(np.arange(STEPS), [2, 3, 6])
    later = is_new[1:, None, None]
    return tc.Bias("both", 0.2, restarts=is_new), Process("both", 0.04, F=1 - later, Q=0.04 * later)


TURN, SPREAD = np.array([[0.9, 0.3], [-0.2, 0.7]]), np.array([[0.01, 0.004], [0.004, 0.04]])
SOURCES = {
    "bias of both": lambda: (tc.Bias("both", 0.2), Process("both", 0.04)),
    "bias of the dynamics": lambda: (tc.Bias("pull", 0.2), Process("pull", 0.04)),
    "bias of a sensor": lambda: (tc.Bias("arm", 0.2), Process("arm", 0.04)),
    "vector": lambda: (tc.Bias("pair", [0.1, 0.2]), Process("pair", np.diag([0.01, 0.04]))),
    "restarts": restarting,
    "white markov": lambda: markov("arm", 0),
    "fast markov": lambda: markov("both", 0.04),
    "markov": lambda: markov("both", 0.8),
    "constant markov": lambda: markov("both", np.inf),
    "two time constants": lambda: (
        tc.GaussMarkov("pair", [0.1, 0.2], [2, 0.5]),
        Process("pair", np.diag([0.01, 0.04]), -np.diag([0.5, 2]), np.diag([0.01, 0.16])),
    ),
    "walk": lambda: (tc.RandomWalk("both", 0.3, 0.2), Process("both", 0.04, 0, 0.09)),
    "undamped": lambda: oscillation(0),
    "underdamped": lambda: oscillation(0.3),
    "critically damped": lambda: oscillation(1),
    "barely overdamped": lambda: oscillation(1 + 1e-15),
    "overdamped": lambda: oscillation(2.5),
    "flicker": flicker,
    "shaped": lambda: (
        tc.Shaped("pair", TURN, None, SPREAD / 4, SPREAD),
        Process("pair", SPREAD, F=TURN, Q=SPREAD / 4),
    ),
    "white in both": lambda: (tc.WhiteNoise("both", 0.2), Process("both", 0.04, F=0, Q=0.04)),
    "white dynamics": lambda: (tc.WhiteNoise("pull", 0.2), Process("pull", 0.04, F=0, Q=0.04)),
    "white sensor": lambda: (tc.WhiteNoise("arm", 0.2), Process("arm", 0.04, F=0, Q=0.04)),
    "white vector": lambda: (
        tc.WhiteNoise("pair", [0.1, 0.2]),
        Process("pair", np.diag([0.01, 0.04]), F=0, Q=np.diag([0.01, 0.04])),
    ),
}
