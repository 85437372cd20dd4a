"""The Monte Carlo script that an expert would write in NumPy, as a peer to measure against.

Gains are computed once. Trials lie along the fast axis, in batches that fit the cache. The normals
come from SFC64, and the loops allocate nothing. It does the same work as `truecov.monte_carlo`:
means and full second moments of the predicted, filtered and smoothed errors.

It takes the workloads: `F` varies, all else is constant, and the filter's states come first.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class Peer:
    def __init__(self, assumed: dict[str, Any], truth: dict[str, Any]) -> None:
        self.assumed, self.truth = assumed, truth
        P, H, G = assumed["P0"], assumed["H"], assumed["G"]
        self.gains, self.smoother_gains = [], []
        for F in assumed["F"]:
            K = np.linalg.solve(H @ P @ H.T + assumed["R"], H @ P).T
            filtered = P - K @ H @ P
            P = F @ filtered @ F.T + G @ assumed["Q"] @ G.T
            P = (P + P.T) / 2
            self.gains.append(K)
            self.smoother_gains.append(np.linalg.solve(P, F @ filtered).T)
        # One product then gives the next true state, and one the innovation.
        process = truth["G"] @ np.linalg.cholesky(truth["Q"])
        self.advance = [np.hstack([F, process]) for F in truth["F"]]
        self.innovate = np.hstack([-H, np.linalg.cholesky(truth["R"]), truth["H"]])

    def run(self, trials: int, batch: int, seed: int) -> tuple[Array, Array]:
        """The mean errors `(3, steps, n)` and the mean square errors `(3, steps, n, n)`."""
        assumed, truth, rng = self.assumed, self.truth, np.random.Generator(np.random.SFC64(seed))
        steps, (m, n), (true_n, p) = assumed["steps"], assumed["H"].shape, truth["G"].shape
        sums, products = np.zeros((3, steps, n)), np.zeros((3, steps, n, n))
        work, ones = np.empty((n + m + true_n + p, batch)), np.ones(batch)
        estimate, v, x, w = np.split(work, np.cumsum([n, m, true_n]))
        next_x, innovation = np.empty_like(x), np.empty_like(v)
        updated, scratch = np.empty((2, n, batch))
        predicted, filtered = np.empty((2, steps, n, batch))
        initial_root = np.linalg.cholesky(truth["P0"])

        def accumulate(stage: int, k: int, error: Array) -> None:
            sums[stage, k] += error @ ones
            # For few states, dot products beat the general matrix product.
            if n <= 4:
                for i in range(n):
                    products[stage, k, i] += error @ error[i]
            else:
                products[stage, k] += error @ error.T

        assert trials % batch == 0
        for _ in range(trials // batch):
            x[:] = truth["x0"][:, None] + initial_root @ rng.standard_normal(x.shape)
            estimate[:] = assumed["x0"][:, None]
            for k in range(steps):
                rng.standard_normal(out=v)
                rng.standard_normal(out=w)
                np.matmul(self.innovate, work[:-p], out=innovation)
                np.dot(self.gains[k], innovation, out=updated)
                updated += estimate
                accumulate(0, k, np.subtract(estimate, x[:n], out=predicted[k]))
                accumulate(1, k, np.subtract(updated, x[:n], out=filtered[k]))
                np.matmul(assumed["F"][k], updated, out=estimate)
                x[:] = np.matmul(self.advance[k], work[n + m :], out=next_x)
            smoothed = filtered[-1]
            accumulate(2, steps - 1, smoothed)
            for k in range(steps - 2, -1, -1):
                np.subtract(smoothed, predicted[k + 1], out=scratch)
                smoothed = filtered[k]
                smoothed += np.matmul(self.smoother_gains[k], scratch, out=updated)
                accumulate(2, k, smoothed)
        return sums / trials, products / trials
