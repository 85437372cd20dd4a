"""The NumPy peer's work with simdkalman's filter and smoother steps.

Its primitives take a varying `F`, and one covariance for all the trials of a batch.
"""

from typing import Any

import numpy as np
from simdkalman import primitives


class Peer:
    def __init__(self, assumed: dict[str, Any], truth: dict[str, Any]) -> None:
        self.assumed, self.truth = assumed, truth

    def run(self, trials: int, batch: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        assumed, truth, rng = self.assumed, self.truth, np.random.Generator(np.random.SFC64(seed))
        steps, n, F = assumed["steps"], len(assumed["x0"]), assumed["F"][:, None]
        H, R, Q = assumed["H"], assumed["R"], assumed["G"] @ assumed["Q"] @ assumed["G"].T
        roots = {name: np.linalg.cholesky(truth[name]) for name in ("P0", "Q", "R")}
        roots["Q"] = truth["G"] @ roots["Q"]
        sums, products = np.zeros((3, steps, n)), np.zeros((3, steps, n, n))

        def draw(name: str) -> np.ndarray:
            return rng.standard_normal((batch, roots[name].shape[1])) @ roots[name].T

        def accumulate(stage: int, k: int, mean: np.ndarray, x: np.ndarray) -> None:
            error = mean[..., 0] - x[:, :n]
            sums[stage, k] += error.sum(axis=0)
            products[stage, k] += error.T @ error

        for _ in range(trials // batch):
            x, history = truth["x0"] + draw("P0"), []
            state = np.tile(assumed["x0"][:, None], (batch, 1, 1)), assumed["P0"][None]
            for k in range(steps):
                accumulate(0, k, state[0], x)
                y = x @ truth["H"].T + draw("R")
                state = primitives.update(*state, H[None], R[None], y[..., None])
                accumulate(1, k, state[0], x)
                history.append((state, x))
                state = primitives.predict(*state, F[k], Q[None])
                x = x @ truth["F"][k].T + draw("Q")
            for k, (filtered, x) in reversed(list(enumerate(history))):
                state = primitives.smooth(*filtered, F[k], Q[None], *state)
                accumulate(2, k, state[0], x)
        return sums / trials, products / trials
