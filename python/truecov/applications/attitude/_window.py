"""The two sets of equations that three measurements give, each in three unknowns.

A measurement leaves one angle of the attitude open: the turn about its own vector. Both sets give
candidates for the middle time, as rows of a quaternion and a rate.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from ..._base.values import Array
from ._descent import ROUGH, descend
from ._motion import fastest, momentum, nutation, transition
from ._quaternions import from_turn, inverse, product, pure, to_turn

Method: TypeAlias = Literal["momentum", "attitude"]

_ROW_PAIRS = np.triu_indices(4, 1)


@dataclass(frozen=True, eq=False)
class Window:
    times: Array
    body: Array
    reference: Array
    ratio: float

    def candidates(self, method: Method, starts: int, rng: np.random.Generator) -> Array:
        solve = self._by_momentum if method == "momentum" else self._by_attitude
        return solve(starts, rng)

    @cached_property
    def _bases(self) -> Array:
        """For each measurement: two quaternions that span the attitudes it allows, and two more."""
        # b q - q r is zero exactly where A(q) r = b.
        basis, b, r = np.eye(4), pure(self.body)[:, None], pure(self.reference)[:, None]
        return np.linalg.svd(product(b, basis) - product(basis, r))[0].swapaxes(1, 2)[:, ::-1]

    @property
    def _offsets(self) -> Array:
        """From the middle time to the other two, as a column."""
        offsets: Array = self.times[::2, None] - self.times[1]
        return offsets

    def _by_momentum(self, starts: int, rng: np.random.Generator) -> Array:
        """Equations 2.44 and 2.47: both other measurements must ask for the same open angle."""
        longest = np.abs(self._offsets).max()
        to_rate = 1 / momentum(np.ones(3), self.ratio) / longest
        # What the transitions to the first and the last time must be square to, for each column.
        forbidden = product(self._bases[::2, 2:, None], inverse(self._bases[1, :2]))

        def matrix(turns: Array) -> Array:
            ends = transition(turns[..., None, :] * to_rate, self._offsets, self.ratio)
            rows: Array = np.einsum("...tq,trcq->...trc", ends, forbidden)
            return rows.reshape(*turns.shape[:-1], 4, 2)

        def minors(turns: Array) -> Array:
            rows = matrix(turns)
            upper, lower = rows[..., _ROW_PAIRS[0], :], rows[..., _ROW_PAIRS[1], :]
            return upper[..., 0] * lower[..., 1] - upper[..., 1] * lower[..., 0]

        # Evenly along each ray, so that slow spins get their share of the starts.
        rays = rng.normal(size=(starts, 3))
        reach = np.pi / (longest * fastest(rays * to_rate, self.ratio)) * rng.random(starts) ** 0.5
        turns, _ = descend(minors, np.add, rays * reach[:, None], 3, ROUGH)
        mix = np.linalg.svd(matrix(turns))[2][:, -1]
        return np.hstack([mix @ self._bases[1, :2], turns * to_rate])

    def _by_attitude(self, starts: int, rng: np.random.Generator) -> Array:
        """Equations 2.37 to 2.39: both intervals must show one momentum, and its own nutation."""
        span, to_rate = self.times[2] - self.times[0], 1 / momentum(np.ones(3), self.ratio)

        def attitudes(angles: Array) -> Array:
            half = angles[..., None] / 2
            return np.cos(half) * self._bases[:, 0] + np.sin(half) * self._bases[:, 1]

        def misses_and_rate(angles: Array) -> tuple[Array, Array]:
            q = attitudes(angles)
            ends = product(q[..., ::2, :], inverse(q[..., 1:2, :]))
            across = ends[..., 0] + 1j * ends[..., 1]
            # The transverse parts turn by half the body nutation. Their signs are open, and of the
            # two angles that this leaves, the one that fits better counts.
            half = np.angle(across[..., 0] * across[..., 1].conj())
            about_z = 2 / span * np.array([half, half - np.copysign(np.pi, half)])[..., None, None]
            unspun = product(from_turn(-about_z * self._offsets * np.array([0, 0, 1])), ends)
            momenta = to_turn(unspun) / self._offsets
            implied = nutation(momenta * to_rate, self.ratio)[..., 2]
            gaps = momenta[..., 0, :] - momenta[..., 1, :], implied - about_z[..., 0]
            misses, rates = span * np.concatenate(gaps, axis=-1), momenta.mean(axis=-2) * to_rate
            is_first = np.less(*(misses**2).sum(axis=-1, keepdims=True))
            return np.where(is_first, *misses), np.where(is_first, *rates)

        first = rng.uniform(-np.pi, np.pi, (starts, 3))
        angles, _ = descend(lambda angles: misses_and_rate(angles)[0], np.add, first, 3, ROUGH)
        return np.hstack([attitudes(angles)[:, 1], misses_and_rate(angles)[1]])
