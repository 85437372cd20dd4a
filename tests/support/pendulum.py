"""A pendulum that is far from linear within its sigmas: for `linearize`, and for the oracle."""

import struct
from dataclasses import dataclass

import numpy as np
import truecov as tc
from extended_filter import Problem, flow, noise_along
from scipy.linalg import block_diag, expm

TIMES, UNEVEN = 1 + 0.25 * np.arange(8), np.array([1, 1.25, 1.375, 1.55])
X0, P0 = np.array([1.1, -0.4]), np.array([[0.09, 0.02], [0.02, 0.16]])
Q, R = np.array([[0.002, 0.001], [0.001, 0.01]]), np.diag([0.01, 0.04, 0.02])
STATES, SENSORS = ["angle", "rate"], ["across", "speed", "height"]


def rates(t, x, both=0.7, pull=1.3, pair=(0.2, 0.5)):
    force = -(pull**2) * np.sin(x[0]) - pair[0] * x[1] * np.exp(both) + pair[1] ** 2 * np.cos(t)
    return np.array([x[1], force])


def step(t, x, both=0.7, pull=1.3, pair=(0.2, 0.5)):
    return x + 0.3 * rates(t, x, both, pull, pair) + 0.05 * x[::-1] ** 2


def sense(t, x, both=0.7, arm=1.5):
    return np.array(
        [arm**2 * np.sin(x[0]), x[1] * np.exp(both) + 0.1 * t, arm * np.cos(x[0] + both**2)]
    )


NOMINAL = {"both": 0.7, "pull": 1.3, "pair": np.array([0.2, 0.5]), "arm": 1.5}


def linearized(discrete=True, dynamics=None, measurement=sense, **changes):
    arguments = {"x0": X0, "times": TIMES, "P0": P0, "R": R, "states": STATES, "sensors": SENSORS}
    arguments |= {"discrete": True, "Q": Q} if discrete else {"Qc": Q, "tolerance": 1e-11}
    dynamics = dynamics or (step if discrete else rates)
    return tc.linearize(dynamics, measurement, **arguments | changes)


def model(*sources, **changes):
    return linearized(sources=sources, **changes).model


@dataclass
class Process:
    """States `s` that add `C s` to a parameter.

    They follow `ds/dt = A s + noise` of this `density`. Or else they are held over each step, and
    then move by `F` and `Q`.
    """

    name: str
    P0: object
    A: object = None
    density: object = 0
    F: object = None
    Q: object = 0
    C: object = None

    def __post_init__(self):
        self.P0 = np.atleast_2d(self.P0)
        unit = np.eye(len(self.P0))
        self.A = 0 * unit if self.A is None else np.atleast_2d(self.A)
        self.density = self.density + 0 * unit
        self.C = unit if self.C is None else np.atleast_2d(self.C)

    def over(self, k, dt):
        """The transition and the noise of step `k`, by Van Loan's method if it is not held."""
        n = len(self.A)
        if self.F is not None:
            F, Q = (own[k] if np.ndim(own) == 3 else own for own in (self.F, self.Q))
            return F + 0 * self.A, Q + 0 * self.A
        whole = expm(dt * np.block([[-self.A, self.density], [0 * self.A, self.A.T]]))
        return whole[n:, n:].T, whole[n:, n:].T @ whole[:n, n:]


def problem(process=None, discrete=True, times=TIMES, shifted=None):
    """With the states of the `process` after the pendulum's own.

    `shifted` has other values of parameters, which leave the nominal trajectory as it is.
    """
    own = process or Process("both", np.zeros((0, 0)), C=np.zeros((1, 0)))
    moves = [own.over(k, dt) if process else (own.A, own.A) for k, dt in enumerate(np.diff(times))]

    def call(function, t, z, values=NOMINAL | (shifted or {})):
        moved = (values[own.name] + (own.C @ z[2:]).T).T
        values = values | {own.name: moved if own.name == "pair" else moved[0]}
        names = ("both", "arm") if function is sense else ("both", "pull", "pair")
        return function(t, z[:2], *(values[name] for name in names))

    def all_rates(t, z, *values):
        return np.concatenate([call(rates, t, z, *values), own.A @ z[2:]])

    across = flow(all_rates, times)

    def f(k, z):
        x = call(step, times[k], z) if discrete else across(k, z)[:2]
        return np.r_[x, moves[k][0] @ z[2:]]

    x0, noise = np.r_[X0, np.zeros(len(own.A))], np.array([block_diag(Q, Qs) for _, Qs in moves])
    if not discrete:
        density = block_diag(Q, own.density)
        noise = noise_along(lambda t, z: all_rates(t, z, NOMINAL), density, times, x0)
        if own.F is not None:
            noise[:, 2:, 2:] = [Qs for _, Qs in moves]
    return Problem(f, lambda k, z: call(sense, times[k], z), x0, block_diag(P0, own.P0), noise, R)


def through_bytes(x):
    """As a call into another tool takes it, which no trace can follow."""
    return np.frombuffer(struct.pack(f"{len(x)}d", *x))


def untraced(function):
    """The same function, of the state alone."""
    return lambda t, x: function(t, through_bytes(x))
