"""The textbook extended Kalman filter and RTS smoother, on whole states and covariances.

It shares nothing with the package. Derivatives are by the complex step, and so exact.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
from scipy.integrate import solve_ivp

STAGES = "predicted", "filtered", "smoothed", "innovations"
_STEP = 1e-100


def _arctan2(y, x):
    turn = (x.real * y.imag - y.real * x.imag) / (x.real**2 + y.real**2)
    return np.arctan2(y.real, x.real) + 1j * turn


# An array module whose functions take the complex step.
COMPLEX = SimpleNamespace(array=np.array, sqrt=np.sqrt, arctan2=_arctan2)


def differentiated(function, x):
    """The value and the Jacobian."""
    found = np.array([function(x + 1j * _STEP * unit) for unit in np.eye(len(x))], complex)
    return found[0].real, found.imag.T / _STEP


def _solved(rates, start, stop, x):
    if start == stop:
        return x
    return solve_ivp(rates, (start, stop), x, "DOP853", rtol=1e-13, atol=1e-15).y[:, -1]


def _with_slopes(rates, t, x):
    found = rates(t, x[:, None] + 1j * _STEP * np.eye(len(x)))
    return found[:, 0].real, found.imag / _STEP


def flow(rates, times):
    """The function that takes a state across step `k`. `rates` takes states as columns."""

    def both(t, z, n):
        rate, A = _with_slopes(rates, t, z[:n])
        return np.concatenate([rate, (A @ z[n:].reshape(n, n)).ravel()])

    @cache
    def solved(k, *x):
        n = len(x)
        end = _solved(partial(both, n=n), *times[k : k + 2], np.r_[x, np.eye(n).ravel()])
        return end[:n], end[n:].reshape(n, n)

    def across(k, x):
        end, transition = solved(k, *x.real)
        return end + 1j * transition @ x.imag

    return across


def noise_along(rates, density, times, x):
    """The covariance that white noise adds in each step, along the solution from `x`."""
    n, found = len(x), []

    def both(t, z):
        rate, A = _with_slopes(rates, t, z[:n])
        growth = A @ z[n:].reshape(n, n)
        return np.concatenate([rate, (growth + growth.T + density).ravel()])

    for start, stop in pairwise(times):
        x, Q = np.split(_solved(both, start, stop, np.r_[x, np.zeros(n * n)]), [n])
        found.append(Q.reshape(n, n))
    return np.array(found)


@dataclass(frozen=True)
class Problem:
    """`x[k+1] = f(k, x[k]) + w[k]` and `y[k] = h(k, x[k]) + v[k]`, with `S = E[w v']`.

    A covariance is a matrix or a stack. `periods` are by the sensor's position.
    """

    f: Callable
    h: Callable
    x0: np.ndarray
    P0: np.ndarray
    Q: np.ndarray
    R: np.ndarray
    S: np.ndarray | None = None
    periods: dict = field(default_factory=dict)

    @classmethod
    def of(cls, mission):
        """From a function that takes an array module, and gives the arguments of `linearize`."""
        own = mission(COMPLEX)
        return cls(
            lambda k, x: own["dynamics"](own["times"][k], x),
            lambda k, x: own["measurement"](own["times"][k], x),
            np.array(own["x0"]),
            *(np.diag(np.array(own[name], float)) for name in ("P0", "Q", "R")),
        )

    def simulate(self, steps, seed=0):
        """Measurements of one history. They ignore `S`, and need only be plausible."""
        rng, y = np.random.default_rng(seed), []

        def noise(cov):
            sigma = np.sqrt(np.diag(cov))
            return sigma * rng.normal(size=len(sigma))

        x = self.x0 + noise(self.P0)
        for k in range(steps):
            y.append(np.real(self.h(k, x)) + noise(_at(self.R, k)))
            if k + 1 < steps:
                x = np.real(self.f(k, x)) + noise(_at(self.Q, k))
        return np.array(y)

    def estimate(self, y=None, *, innovations=None, gate=np.inf):
        """From the measurements, or from their innovations. Each stage is a mean and a covariance.

        The result also has `y`, which of them were `used`, and their normalized `squares`.
        """
        given = np.array(y if innovations is None else innovations, float)
        x, P, likelihood = np.array(self.x0, float), self.P0, 0.0
        found = {name: [] for name in (*STAGES, "y", "used", "squares")}
        moves = []
        for k, row in enumerate(given):
            found["predicted"].append((x, P))
            expected, H = differentiated(lambda x, k=k: self.h(k, x), x)
            residual = row - expected if innovations is None else row
            for i, period in self.periods.items():
                residual[i] -= period * np.round(residual[i] / period)
            R = _at(self.R, k)
            spread = H @ P @ H.T + R
            used = np.abs(residual) <= gate * np.sqrt(np.diag(spread))
            found["innovations"].append((residual, spread))
            found["y"].append(expected + residual)
            found["used"].append(used)

            both = np.ix_(used, used)
            H, R, residual, weight = H[used], R[both], residual[used], _inverse(spread[both])
            K = P @ H.T @ weight
            rest = np.eye(len(x)) - K @ H
            x, P = x + K @ residual, rest @ P @ rest.T + K @ R @ K.T
            found["filtered"].append((x, P))
            found["squares"].append(square := residual @ weight @ residual)
            likelihood -= (square + np.linalg.slogdet(2 * np.pi * spread[both])[1]) / 2
            if k + 1 == len(given):
                break

            S = 0 * K if self.S is None else _at(self.S, k)[:, used]
            x, F = differentiated(lambda x, k=k: self.f(k, x), x)
            x = x + S @ weight @ residual
            # The next error is `ahead` times this one and the noise, whose covariance is `joint`.
            joint = np.block([[P, -K @ S.T], [-S @ K.T, _at(self.Q, k) - S @ weight @ S.T]])
            ahead = np.c_[F, np.eye(len(x))]
            moves.append((ahead, joint))
            P = ahead @ joint @ ahead.T

        found["smoothed"] = _smoothed(found["predicted"], found["filtered"], moves)
        stages = {name: tuple(map(np.array, zip(*found.pop(name), strict=True))) for name in STAGES}
        others = {name: np.array(values) for name, values in found.items()}
        return SimpleNamespace(**stages, **others, log_likelihood=likelihood)


def _smoothed(predicted, filtered, moves):
    """In Joseph's form, since the usual difference keeps only six digits on an orbit."""
    found, n = [filtered[-1]], len(filtered[0][0])
    for k, (ahead, joint) in reversed(list(enumerate(moves))):
        (expected, spread), (later, left) = predicted[k + 1], found[-1]
        J = joint[:n] @ ahead.T @ _inverse(spread)
        rest = np.eye(n, 2 * n) - J @ ahead
        found.append(
            (filtered[k][0] + J @ (later - expected), rest @ joint @ rest.T + J @ left @ J.T)
        )
    return found[::-1]


def _at(matrix, k):
    return matrix[k] if matrix.ndim == 3 else matrix


def _inverse(cov):
    """Of the correlations, so that units do not matter. It may be singular."""
    sigma = np.sqrt(np.diag(cov))
    scale = np.outer(*[np.where(sigma > 0, sigma, 1)] * 2)
    return np.linalg.pinv(cov / scale, 1e-14) / scale if len(cov) else cov


def gap(estimate, expected, run=..., roundings=0):
    """The largest difference of a mean or a covariance, in sigmas. It is infinite for a wrong NaN.

    The oracle may have further states at the end. A mean is forgiven so many `roundings` of the
    largest value of its state.
    """
    gaps = []
    for name in STAGES:
        stage = getattr(estimate, name)
        n = stage.mean.shape[-1]
        mean, cov = getattr(expected, name)
        mean, cov = mean[:, :n], cov[:, :n, :n]
        if not np.array_equal(np.isnan(stage.mean[run]), absent := np.isnan(mean)):
            return np.inf
        sigma = np.sqrt(np.einsum("kii->ki", cov))
        sigma = np.where(sigma > 0, sigma, sigma.max(axis=0))
        whole = expected.y if name == "innovations" else mean
        slack = roundings * np.spacing(np.nan_to_num(np.abs(whole)).max(axis=0))
        gaps.append(((np.abs(stage.mean[run] - mean) - slack) / sigma)[~absent])
        off = np.abs(stage.cov[run] - cov) / (sigma[:, :, None] * sigma[:, None])
        gaps.append(off[~(absent[:, :, None] | absent[:, None])])
    return np.nan_to_num(np.concatenate(gaps), nan=np.inf).max()
