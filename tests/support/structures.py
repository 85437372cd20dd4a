"""Seeded models with the structure of real problems.

Their matrices are exact to 200 digits, so that a symmetry hides its direction entirely. The product
gets them rounded to doubles, as a user's would be.
"""

from dataclasses import dataclass

import mpmath
import numpy as np
from scipy.linalg import block_diag

mp = mpmath.mp.clone()
mp.dps = 200


@dataclass
class Structure:
    """`F` and the stack `H` hold mpmath numbers. `Q` and `R` are diagonals."""

    F: np.ndarray
    H: np.ndarray
    Q: list
    R: list
    available: np.ndarray | None = None

    def __post_init__(self):
        self.F, self.H = (np.frompyfunc(mp.mpf, 1, 1)(matrix) for matrix in (self.F, self.H))
        if self.available is None:
            self.available = np.ones(self.H.shape[:2], bool)


def _objects(rows):
    return np.array(rows, object)


def _each_step(steps, rows):
    return _objects([np.asarray(rows).tolist()] * steps)


def _exponential(A, dt):
    return _objects(mp.expm(mp.matrix(A.tolist()) * dt).tolist())


def _unit(vector):
    vector = [mp.mpf(entry) for entry in vector]
    return _objects(vector) / mp.norm(vector)


def harmonics(rng):
    """A trend and seasons, seen for part of a year or more."""
    count, steps = rng.integers(2, 5), 50
    rate = 2 * mp.pi / int(rng.choice([52, 120, 365]))
    angles = [rate * order for order in range(1, count + 1)]
    turns = [_objects([[mp.cos(w), mp.sin(w)], [-mp.sin(w), mp.cos(w)]]) for w in angles]
    F, H = block_diag(_objects([[1, 1], [0, 1]]), *turns), _each_step(steps, [[1, 0] * (count + 1)])
    return Structure(
        F, H, [rng.choice([0, 1e-4])] + [0] * (2 * count + 1), [10 ** rng.uniform(-2, 1)]
    )


def alignment(rng):
    """A navigator at rest: two velocities, three angles, and the biases of five instruments."""
    latitude, heading = map(mp.mpf, rng.uniform([0.2, 0], [1.2, 6]))
    north, down = 7.292115e-5 * mp.cos(latitude), -7.292115e-5 * mp.sin(latitude)
    c, s = mp.cos(heading), mp.sin(heading)
    body, A = _objects([[c, -s, 0], [s, c, 0], [0, 0, 1]]), np.zeros((10, 10), object)
    A[0, 1], A[1, 0], A[0, 3], A[1, 2] = 2 * down, -2 * down, 9.81, -9.81
    A[2, 3], A[3, 2], A[3, 4], A[4, 3] = down, -down, north, -north
    A[:2, 5:7], A[2:5, 7:] = body[:2, :2], -body
    dt = float(rng.choice([0.1, 1, 10]))
    Q = [1e-6 * dt] * 2 + [1e-12 * dt] * 3 + [0] * 5
    return Structure(_exponential(A, dt), _each_step(40, np.eye(2, 10)), Q, [1e-4] * 2)


def clocks(rng):
    """Phase, frequency and drift of clocks in nanoseconds. Only their differences are seen."""
    count, dt = rng.integers(2, 4), float(rng.choice([1, 30, 900]))
    F = np.kron(np.eye(count), [[1, dt, dt * dt / 2], [0, 1, dt], [0, 0, 1]])
    H = np.kron(np.c_[np.ones(count - 1), -np.eye(count - 1)], [[1, 0, 0]])
    Q = np.kron(10 ** rng.uniform(-1, 1, count), [1e-4 * dt, 1e-14 * dt, 0]).tolist()
    return Structure(F, _each_step(40, H), Q, [10 ** rng.uniform(-3, 0)] * (count - 1))


def gnss(rng):
    """Carrier phases at a fixed place, with a clock and a bias for each satellite."""
    count, steps, dt = 6, 30, float(rng.choice([1, 30]))
    places, speeds = rng.normal([0, 0, 2], size=(count, 3)), 3e-4 * rng.normal(size=(count, 3))
    H = [
        [[*-_unit(places[i] + k * dt * speeds[i]), 1, 0, *np.eye(count)[i]] for i in range(count)]
        for k in range(steps)
    ]
    available = np.ones((steps, count), bool)
    available[: rng.integers(5, 20), -1] = False
    F, Q = block_diag(np.eye(3), [[1, dt], [0, 1]], np.eye(count)), [0] * 3 + [dt, 0.01 * dt]
    return Structure(F, _objects(H), Q + [0] * count, [1e-4] * count, available)


def relative_orbit(rng):
    """Clohessy-Wiltshire motion in the plane, seen by a biased bearing and at times by a range."""
    n, A = mp.mpf(rng.uniform(7e-5, 1.2e-3)), np.eye(4, k=2).astype(object)
    A[2, 0], A[2, 3], A[3, 2] = 3 * n * n, 2 * n, -2 * n
    F = block_diag(_exponential(A, float(rng.choice([1, 10, 100]))), _objects([[1]]))
    available = np.c_[np.ones(40, bool), (np.arange(40) % 15 == 14) & (rng.random() < 0.5)]
    H, Q = _each_step(40, [[-1e-3, 0, 0, 0, 1], [0, 1, 0, 0, 0]]), float(rng.choice([0, 1e-10]))
    return Structure(F, H, [0, 0, Q, Q, 0], [1e-6, 1], available)


def landmarks(rng):
    """A vehicle ranges to each of four landmarks in turn, and nothing says where the map lies."""
    count, steps = 4, 32
    places, H = rng.uniform(-50, 50, (count, 2)), np.zeros((steps, count, 2 + 2 * count), object)
    for k, i in np.ndindex(steps, count):
        towards = _unit(places[i] - 20 * np.array([np.cos(k / 5), np.sin(k / 5)]))
        H[k, i, :2], H[k, i, 2 + 2 * i : 4 + 2 * i] = -towards, towards
    available = (np.arange(steps)[:, None] // 4 - np.arange(count)) % count < 2
    Q = [10 ** rng.uniform(-3, 0)] * 2 + [0] * (2 * count)
    return Structure(np.eye(len(Q)), H, Q, [0.01] * count, available)


def network(rng):
    """Distances between four stations, of which one is placed. The whole may turn about it."""
    places, pairs = rng.uniform(0, 1e4, (4, 2)), [(i, j) for i in range(4) for j in range(i)]
    H = np.zeros((len(pairs) + 2, 8), object)
    for row, (i, j) in enumerate(pairs):
        along = _unit([mp.mpf(a) - b for a, b in zip(places[i], places[j], strict=True)])
        H[row, 2 * i : 2 * i + 2], H[row, 2 * j : 2 * j + 2] = along, -along
    H[-2:, :2] = np.eye(2)
    R, available = [10 ** rng.uniform(-4, 0)] * len(H), rng.random((20, len(H))) < 0.4
    return Structure(np.eye(8), _each_step(20, H), [float(rng.choice([0, 1e-6]))] * 8, R, available)


FAMILIES = harmonics, alignment, clocks, gnss, relative_orbit, landmarks, network
