"""How the state at the end of a step responds to a parameter at each time within it.

The adjoint equations run back from the end `T` of each interval, along the nominal trajectory::

    -Phi' = Phi A        -Y' = Phi B

`Phi` is the transition to `T`, and `Y(t)` the effect of a parameter that is held from `t` on. No
transition is inverted, so modes that decay do no harm.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from .._base.errors import PrecisionWarning, warn
from .._base.values import Array
from .._modelling.response import TERMS, Pieces, Response
from .differences import Points, Positions
from .function import BatchFunction, time_text
from .jacobian import Jacobian
from .solver import Solver

# Chebyshev's points on -1 to 1, and the Legendre coefficients from the values there.
_NODES = -np.cos(np.pi * np.arange(TERMS + 1) / TERMS)
_FIT = np.linalg.inv(legendre.legvander(_NODES, TERMS))
# The coefficients of the derivative by the share of a step.
_DERIVATIVE = np.asarray(legendre.legder(np.eye(TERMS + 1), scl=2), np.float64)
# The two passes may differ by so many tolerances before one is repeated, and before a warning.
_SUSPECT, _WRONG = 1e2, 1e4


class Path:
    """Some of a solver's unknowns, as a polynomial over each of its steps.

    Attributes:
        shares: Of the intervals, at which the steps begin and end.
        starts, changes: The values at the beginning, and the coefficients of the change from there.
    """

    def __init__(self, shape: tuple[int, ...], columns: slice) -> None:
        self._shape, self._columns = shape, columns
        self.shares = [0.0]
        self.starts: list[Array] = []
        self.changes: list[Array] = []

    def record(self, solver: Any) -> None:  # noqa: ANN401
        begin, end = self.shares[-1], solver.t
        values = solver.dense_output()(begin + (end - begin) * (_NODES + 1) / 2)
        values = values.reshape(*self._shape, -1)[:, :, self._columns]
        self.shares.append(end)
        self.starts.append(values[..., 0].copy())
        self.changes.append((values - values[..., :1]) @ _FIT.T)

    def at(self, share: float) -> Array:
        i = int(np.clip(np.searchsorted(self.shares, share) - 1, 0, len(self.starts) - 1))
        begin, end = self.shares[i : i + 2]
        place = np.clip(2 * (share - begin) / (end - begin) - 1, -1, 1)
        values: Array = self.starts[i] + self.changes[i] @ legendre.legvander(place, TERMS)[0]
        return values


class Responses:
    """Gathers the response to some columns of the Jacobian, a batch of intervals at a time."""

    def __init__(
        self, dynamics: BatchFunction, jacobian: Jacobian, columns: Sequence[int], solver: Solver
    ) -> None:
        self._dynamics, self._jacobian, self._solver = dynamics, jacobian, solver
        self._columns, self._n = [*columns], len(jacobian.errors)
        self._pieces: list[tuple[Positions, Array, Positions]] = []
        self._kernels: list[Array] = []

    def add(self, k: Positions, times: Array, nominal: Path, Z: Array, absolute: Array) -> None:
        """`Z` is what the way forward found for the intervals `k`, to these tolerances."""
        n, tolerance = self._n, self._solver.tolerance
        used = [*range(n), *self._columns]
        expected, absolute = Z[..., used], absolute[..., used]
        # An entry that is zero at every measurement time has no limit yet.
        absolute = np.where(
            (absolute >= 1e300) & (expected != 0), tolerance * np.abs(expected), absolute
        )
        initial = np.tile(np.eye(n, len(used)), (len(k), 1, 1))
        # A pulse that is stepped over shows in the total, and the steps of the way forward find it.
        for stops in [], [1 - share for share in nominal.shares[-2:0:-1]]:
            path = Path(initial.shape, slice(n, None))
            ends, _ = self._solver.across(
                partial(self._rates, k, nominal),
                times[k + 1],
                times[k],
                initial.reshape(len(k), -1),
                (tolerance, absolute.reshape(len(k), -1)),
                1 - nominal.shares[-2],
                path.record,
                stops,
            )
            found = ends.reshape(initial.shape)[..., n:]
            allowed = absolute[..., n:] + tolerance * np.abs([*path.starts, found]).max(axis=0)
            gaps = (np.abs(found - expected[..., n:]) / allowed).max(axis=(1, 2))
            if gaps.max() <= _SUSPECT:
                break
        if gaps.max() > _WRONG:
            start, end = (time_text(times[k[gaps.argmax()] + i]) for i in (0, 1))
            warn(
                f"two integrations differ in the effect of a source between times {start} and "
                f"{end}. If the dynamics have a brief pulse there, give it times of its own.",
                PrecisionWarning,
            )
        for later, share in enumerate(np.diff(path.shares)):
            self._pieces.append((k, np.full(len(k), share), np.full(len(k), later)))
            self._kernels.append(path.changes[later] @ _DERIVATIVE.T)

    def _rates(self, k: Positions, nominal: Path, share: float, t: Array, flat: Array) -> Array:
        n, x = self._n, nominal.at(1 - share)[..., 0]
        jacobian = self._jacobian(Points(t, x, self._dynamics(t, x)), k)
        Phi = flat.reshape(len(k), n, -1)[..., :n]
        return -(Phi @ jacobian[..., [*range(n), *self._columns]]).reshape(len(k), -1)

    def by_column(self) -> dict[int, Response]:
        if not self._pieces:
            return {}
        pieces, found = Pieces(*map(np.concatenate, zip(*self._pieces, strict=True))), {}
        for i, column in enumerate(self._columns):
            kernel = np.concatenate([part[:, :, i] for part in self._kernels])
            rows = np.flatnonzero(kernel.any(axis=(0, 2)))
            found[column] = Response(pieces, rows, kernel[:, rows])
        return found
