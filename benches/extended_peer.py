"""A Monte Carlo of the extended filter in NumPy, with the trials along the fast axis.

It takes the discrete missions, which have two sensors and diagonal covariances. It uses the plain
covariance form, and sums only the first and second moments of the filtered errors.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from missions import System

CORES = 2
Pair = tuple[np.ndarray, np.ndarray]
_product = partial(np.einsum, "ikt,kjt->ijt")


class Peer:
    def __init__(self, mission: Callable[..., System]) -> None:
        system = mission()
        self.f, self.h, self.times = system["dynamics"], system["measurement"], system["times"]
        self.x0, self.P0, self.Q, self.R = (
            np.array(system[name], float)[:, None] for name in ("x0", "P0", "Q", "R")
        )
        self.nudges = np.sqrt(np.finfo(float).eps) * np.abs(self.x0)

    def run(self, trials: int, batch: int, seed: int) -> Pair:
        """The mean errors `(steps, n)` and the mean square errors `(steps, n, n)`."""
        assert trials % batch == 0
        seeds = np.random.SeedSequence(seed).spawn(trials // batch)
        with ThreadPoolExecutor(CORES) as pool:
            sums, products = zip(*pool.map(partial(self._batch, batch), seeds), strict=True)
        return sum(sums) / trials, sum(products) / trials

    def _evaluate(
        self, function: Callable[..., np.ndarray], t: float, x: np.ndarray, estimate: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """One call gives the values at the truth and the estimate, and the Jacobian."""
        points = np.repeat(estimate[:, None], len(x) + 2, axis=1)
        points[:, 0] = x
        points[range(len(x)), range(2, len(x) + 2)] += self.nudges
        values = function(t, points)
        return values[:, 0], values[:, 1], (values[:, 2:] - values[:, 1:2]) / self.nudges

    def _batch(self, batch: int, seed: np.random.SeedSequence) -> Pair:
        rng, n = np.random.Generator(np.random.SFC64(seed)), len(self.x0)
        P0, Q, R = (np.diag(own[:, 0])[..., None] for own in (self.P0, self.Q, self.R))
        x = self.x0 + np.sqrt(self.P0) * rng.standard_normal((n, batch))
        estimate, P, noisy = np.tile(self.x0, batch), np.tile(P0, batch), np.flatnonzero(self.Q)
        sums, products = [], []
        for t in self.times:
            y, expected, H = self._evaluate(self.h, t, x, estimate)
            innovation = y + np.sqrt(self.R) * rng.standard_normal(y.shape) - expected
            cross = _product(P, H.swapaxes(0, 1))
            (a, b), (_, d) = _product(H, cross) + R
            K = _product(cross, np.array([[d, -b], [-b, a]]) / (a * d - b * b))
            estimate = estimate + (K * innovation).sum(axis=1)
            P = P - _product(K, cross.swapaxes(0, 1))
            error = estimate - x
            sums.append(error.sum(axis=1))
            products.append(error @ error.T)

            x, estimate, F = self._evaluate(self.f, t, x, estimate)
            x[noisy] += np.sqrt(self.Q[noisy]) * rng.standard_normal((len(noisy), batch))
            P = _product(_product(F, (P + P.swapaxes(0, 1)) / 2), F.swapaxes(0, 1)) + Q
        return np.array(sums), np.array(products)
