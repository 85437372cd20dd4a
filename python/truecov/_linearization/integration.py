"""The nominal trajectory and its variational equations, by SciPy's solvers.

Each interval between measurements is integrated on its own, so that no step crosses a change that
happens at a measurement time. Over an interval,

    Z' = A Z + [0, B]        Q' = A Q + Q A' + L Qc L'

where `Z` holds the transition matrix and the influence of the parameters, side by side.
"""

from contextlib import suppress
from functools import partial

import numpy as np

from .._base.errors import NumericalError
from .._base.values import Array
from .._modelling.discretize import discretize
from .differences import Points, Positions
from .function import BatchFunction
from .jacobian import Jacobian
from .noise import Density
from .responses import Path, Responses
from .solver import UNLIMITED, Solver, tightened

# A vectorized function integrates intervals together, up to about so many unknowns.
_BATCH_UNKNOWNS = 100_000
_MOST_INTERVALS = 256


def follow(
    dynamics: BatchFunction, x0: Array, times: Array, floors: Array, solver: Solver
) -> Array:
    """The trajectory. Its error is held against the largest magnitude that each state has had."""
    x, magnitudes, step = np.tile(x0, (len(times), 1)), np.abs(x0), 0.01
    tolerance = solver.tolerance / 1000
    for k in range(len(times) - 1):
        x[k + 1] = x[k]
        if times[k + 1] > times[k]:
            start, end, state = times[k : k + 1], times[k + 1 : k + 2], x[k : k + 1]
            if start == times[0]:
                [rate] = dynamics.finite(np.nextafter(start, end), state)
                magnitudes = np.maximum(magnitudes, np.abs(rate) * (end - start) / 1e6)
                magnitudes = np.where(magnitudes > 0, magnitudes, floors)
            tolerances = tolerance, tolerance * magnitudes
            x[k + 1], step = solver.across(
                lambda _, t, x: dynamics(t, x), start, end, state, tolerances, min(2 * step, 1)
            )
            magnitudes = np.maximum(magnitudes, np.abs(x[k + 1]))
    return x


class Variations:
    """`Z` and `Q` of each interval."""

    def __init__(
        self, dynamics: BatchFunction, jacobian: Jacobian, density: Density | None, solver: Solver
    ) -> None:
        self._dynamics, self._jacobian, self._density = dynamics, jacobian, density
        self._solver = solver
        self._n, self._width = jacobian.errors.shape

    def along(
        self, times: Array, x: Array, scales: Array, responses: Responses | None
    ) -> tuple[Array, Array | None]:
        """It also adds each interval to the `responses`."""
        n, width, solver, lengths = self._n, self._width, self._solver, np.diff(times)
        # Each row has its state, then its row of Z, then its row of Q.
        blank = np.eye(n, 1 + width + (n if self._density else 0), 1)
        found = np.tile(blank, (len(lengths), 1, 1))
        found[..., 0] = x[:-1]
        together = solver.vectorized and solver.is_explicit
        batch = int(np.clip(_BATCH_UNKNOWNS // blank.size, 1, _MOST_INTERVALS)) if together else 1
        limits, moving = _Limits(self._jacobian, self._density), np.flatnonzero(lengths)
        for first in range(0, len(moving), batch):
            k = moving[first : first + batch]
            absolute = [
                np.c_[solver.tolerance * scales, limits.over(length, solver.tolerance)]
                for length in lengths[k]
            ]
            forward = partial(self._forward, k, times, found[k], limits.quickest, bool(responses))
            allowed = np.array(absolute)
            found[k], nominal = forward(allowed)
            if ((tighter := tightened(allowed, found[k], solver.tolerance)) < allowed).any():
                # It stalls if those entries are only rounding, and then they need no limit.
                with suppress(NumericalError):
                    (found[k], nominal), allowed = forward(tighter), tighter
            if responses:
                responses.add(k, times, nominal, found[k, :, 1:], allowed[..., 1:])
        Z, Q = found[..., 1 : 1 + width], found[..., 1 + width :]
        return Z, (Q + Q.swapaxes(1, 2)) / 2 if self._density else None

    def _forward(
        self,
        k: Positions,
        times: Array,
        initial: Array,
        quickest: float,
        keeps_path: bool,
        absolute: Array,
    ) -> tuple[Array, Path]:
        nominal = Path(initial.shape, slice(1))
        ends, _ = self._solver.across(
            partial(self._rates, k),
            times[k],
            times[k + 1],
            initial.reshape(len(k), -1),
            (self._solver.tolerance, absolute.reshape(len(k), -1)),
            min(1, quickest / (times[k + 1] - times[k]).max()),
            nominal.record if keeps_path else None,
        )
        return ends.reshape(initial.shape), nominal

    def _rates(self, near: Positions, _: float, t: Array, flat: Array) -> Array:
        n, width = self._n, self._width
        values = flat.reshape(len(t), n, -1)
        x = values[..., 0]
        f = self._dynamics(t, x)
        jacobian = self._jacobian(Points(t, x, f), near)
        rates = jacobian[..., :n] @ values
        rates[..., 0] = f
        rates[..., 1 + n : 1 + width] += jacobian[..., n:]
        if self._density:
            half = rates[..., 1 + width :]
            half += half.swapaxes(1, 2) + self._density(t, x)
        return rates.reshape(len(t), -1)


class _Limits:
    """The absolute error that each entry of `Z` and `Q` may have, whatever the units.

    An entry starts at zero, so it is held against the size that it would reach if the Jacobian had
    its largest entries throughout, and nothing cancelled.

    Attributes:
        quickest: No mode changes much in a shorter time.
    """

    def __init__(self, jacobian: Jacobian, density: Density | None) -> None:
        self._largest = np.abs(jacobian.at_nodes(jacobian.probes)).max(axis=0)
        probes = jacobian.nodes[jacobian.probes]
        self._errors, n = np.minimum(jacobian.errors, self._largest), len(self._largest)
        self._noise = density and density(probes.t, probes.x).diagonal(0, 1, 2).max(axis=0)
        fastest = np.abs(np.linalg.eigvals(self._largest[:, :n])).max()
        self.quickest = 1 / fastest if fastest else np.inf
        self._known: dict[float, Array] = {}

    def over(self, length: float, tolerance: float) -> Array:
        span = 2 ** np.floor(np.log2(min(length, self.quickest)))
        if span not in self._known:
            magnitudes = self._magnitudes(self._largest, span)
            # Asking for more than the differences hold would only shorten the steps.
            noise = np.abs(self._magnitudes(self._largest + self._errors, span) - magnitudes)
            self._known[span] = np.where(
                magnitudes > 0, tolerance * magnitudes + 10 * noise, UNLIMITED
            )
        return self._known[span]

    def _magnitudes(self, jacobian: Array, span: float) -> Array:
        n = len(jacobian)
        density = 0 if self._noise is None else np.maximum(self._noise, 0)
        F, Q, B = discretize(jacobian[:, :n], density, span, B=jacobian[:, n:])
        sigmas = np.sqrt(Q.diagonal())
        magnitudes: Array = (
            np.c_[F, B] if self._noise is None else np.c_[F, B, np.outer(sigmas, sigmas)]
        )
        return magnitudes
