"""How the state at the end of a step responds to a parameter at each time within it.

The adjoint equations run back from the end `T` of each interval, along the nominal trajectory::

    -Phi' = Phi A        -Y' = Phi B

`Phi` is the transition to `T`, and `Y(t)` the effect of a parameter that is held from `t` on. No
transition is inverted, so modes that decay do no harm.
"""

from collections.abc import Sequence
from functools import partial
from itertools import compress, pairwise
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from .._base.errors import NumericalError, PrecisionWarning, warn
from .._base.values import Array
from .._modelling.response import TERMS, Pieces, Response
from .differences import Points, Positions
from .function import BatchFunction, time_text
from .jacobian import Jacobian
from .solver import Solver, tightened

# Chebyshev's points on -1 to 1, and the Legendre coefficients from the values there.
_NODES = -np.cos(np.pi * np.arange(TERMS + 1) / TERMS)
_FIT = np.linalg.inv(legendre.legvander(_NODES, TERMS))
# The coefficients of the derivative by the share of a step.
_DERIVATIVE = np.asarray(legendre.legder(np.eye(TERMS + 1), scl=2), np.float64)
# The two passes may differ by so many tolerances before one is repeated, and before a warning.
_SUSPECT, _WRONG = 1e2, 1e4
_ATTEMPTS = 4
# Where in a step DOP853 calls the function for its polynomial alone.
_UNCHECKED = 0.1, 0.2, 7 / 9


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
        absolute, stops = absolute[..., [*range(n), *self._columns]], set[float]()
        # An entry that a switch starts from zero could never meet a limit far below its end value.
        least = tolerance * np.abs(Z[..., self._columns]) / _SUSPECT
        absolute[..., n:] = np.maximum(absolute[..., n:], least)
        path, found = self._back(k, times, nominal, absolute, stops)
        for attempt in range(1, _ATTEMPTS + 1):
            reached = np.abs([*path.starts, found, *(c[..., -1] for c in path.changes)]).max(axis=0)
            limits = tightened(absolute[..., n:], reached, tolerance)
            allowed = limits + tolerance * reached
            gaps = np.abs(found - Z[..., self._columns]) / allowed
            is_rough = [np.abs(own[..., -1]) > _WRONG * allowed for own in path.changes]
            more = self._stops(path, [own.any() for own in is_rough])
            if gaps.max() > _SUSPECT:
                # A pulse was stepped over, which the way forward may have found.
                more |= {1 - share for share in nominal.shares[1:-1]}
            if attempt == _ATTEMPTS or (more <= stops and (limits == absolute[..., n:]).all()):
                break
            try:
                absolute, stops = np.concatenate([absolute[..., :n], limits], 2), stops | more
                path, found = self._back(k, times, nominal, absolute, stops)
            except NumericalError:
                break
        is_wrong = np.any([gaps > _WRONG, *is_rough], axis=(0, 2, 3))
        if is_wrong.any():
            start, end = (time_text(times[k[is_wrong.argmax()] + i]) for i in (0, 1))
            warn(
                f"the effect of a source between times {start} and {end} is in doubt. If the "
                f"dynamics have a brief pulse there, give its start and end as times too.",
                PrecisionWarning,
            )
        for later, share in enumerate(np.diff(path.shares)):
            self._pieces.append((k, np.full(len(k), share), np.full(len(k), later)))
            self._kernels.append(path.changes[later] @ _DERIVATIVE.T)

    def _back(
        self, k: Positions, times: Array, nominal: Path, absolute: Array, stops: set[float]
    ) -> tuple[Path, Array]:
        """`Y` along the way, and at the start of the intervals."""
        n = self._n
        initial, path = np.eye(*absolute.shape[1:]), Path(absolute.shape, slice(n, None))
        ends, _ = self._solver.across(
            partial(self._rates, k, nominal),
            times[k + 1],
            times[k],
            np.tile(initial.ravel(), (len(k), 1)),
            (self._solver.tolerance, absolute.reshape(len(k), -1)),
            1 - nominal.shares[-2],
            path.record,
            [*stops],
        )
        return path, ends.reshape(absolute.shape)[..., n:]

    @staticmethod
    def _stops(path: Path, is_rough: Sequence[bool]) -> set[float]:
        """A step's polynomial is rough if it has met a pulse that the error estimate has not."""
        steps = compress(pairwise(path.shares), is_rough)
        return {begin + (end - begin) * share for begin, end in steps for share in _UNCHECKED}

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
