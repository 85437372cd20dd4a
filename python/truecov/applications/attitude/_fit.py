"""The least-squares fit of a motion to measurements.

A candidate is a row of a quaternion and a rate, at time zero.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._base.values import Array
from .._vectors import norm
from ._descent import ROUGH, THOROUGH, Patience, descend, jacobian
from ._motion import fastest, transition
from ._quaternions import from_turn, inverse, product, to_body, to_turn

# Fits are followed to so many times the bound, since one there can outdo all that are within.
_REACH = 1.25
_MOST_CANDIDATES = 150
# From six measurements on, so many go on, and none with so many times the least cost.
_MOST_SURVIVORS, _HOPELESS = 12, 100


@dataclass(frozen=True, eq=False)
class Fit:
    times: Array
    body: Array
    reference: Array
    sigmas: Array
    ratio: float
    # The fastest nutation that the measurements do not alias.
    bound: float

    def part(self, chosen: object) -> "Fit":
        arrays = "times", "body", "reference", "sigmas"
        return replace(self, **{name: getattr(self, name)[chosen] for name in arrays})

    def grown(self, candidates: Array, seeds: tuple[int, int, int]) -> Array:
        """Takes in ever more measurements around the three that gave the candidates.

        All at once, a small error of the rate would have become whole turns at the far ones.
        """
        nearest = np.argsort(np.abs(self.times))
        order = np.r_[seeds, nearest[~np.isin(nearest, seeds)]]
        count, costs = 3, (self.part(order[:4])._residuals(candidates) ** 2).sum(axis=1)
        candidates, _ = self._best(candidates, costs, 1e-2, _MOST_CANDIDATES)
        while count < len(order):
            count += max(count // 2, 1)
            found = self.part(order[:count])._descend(candidates, ROUGH)
            candidates, costs = self._best(*found, 1e-3, _MOST_CANDIDATES)
            if count > 5:
                floor = 1e-6 * (self.sigmas[order[:count]] ** -2.0).sum()
                candidates = candidates[costs <= _HOPELESS * costs.min(initial=np.inf) + floor]
                candidates = candidates[:_MOST_SURVIVORS]
        return candidates

    def settled(self, candidates: Array) -> tuple[Array, Array]:
        """The distinct minima that the candidates lead to, and their costs, best first."""
        return self._best(*self._descend(candidates, THOROUGH), 1e-5, len(candidates))

    def covariance_root(self, candidate: Array) -> tuple[Array, float]:
        """Of the turn and the rate, and how near the Jacobian is to singular."""
        [J] = jacobian(self._residuals, self._move, candidate[None], 6)
        _, strengths, axes = np.linalg.svd(J, full_matrices=False)
        strengths = np.maximum(strengths, 1e-16 * strengths[0])
        root = np.r_[np.ones(3), self._rate_unit][:, None] * axes.T / strengths
        return root, float(strengths[-1] / strengths[0])

    def worst_measurement(self, candidate: Array) -> int:
        return int(norm(self._residuals(candidate).reshape(-1, 3)).argmax())

    @property
    def _rate_unit(self) -> Array:
        """The changes of the rate that turn the body by about a radian over the measurements."""
        unit = 1 / float(np.abs(self.times).max())
        return np.array([unit, unit, unit / max(self.ratio, 1)])

    def _descend(self, candidates: Array, patience: Patience) -> tuple[Array, Array]:
        return descend(self._residuals, self._move, candidates, 6, patience)

    def _residuals(self, candidates: Array) -> Array:
        q, rate = candidates[..., None, :4], candidates[..., None, 4:]
        seen = to_body(
            product(transition(rate, self.times[:, None], self.ratio), q), self.reference
        )
        misses: Array = (seen - self.body) / self.sigmas[:, None]
        return misses.reshape(*candidates.shape[:-1], self.body.size)

    def _move(self, candidates: Array, steps: Array) -> Array:
        q = product(from_turn(steps[..., :3]), candidates[..., :4])
        rate = candidates[..., 4:] + steps[..., 3:] * self._rate_unit
        return np.concatenate([q / norm(q), rate], axis=-1)

    def _best(
        self, candidates: Array, costs: Array, apart: float, most: int
    ) -> tuple[Array, Array]:
        """Those within reach, best first, and each further than `apart` from better ones."""
        kept: list[int] = []
        left = np.argsort(costs, kind="stable")
        left = left[fastest(candidates[left, 4:], self.ratio) < _REACH * self.bound]
        while len(left) and len(kept) < most:
            kept.append(left[0])
            gaps = difference(candidates[left], candidates[left[0]])
            gaps[:, 3:] *= np.pi / self.bound
            left = left[norm(gaps)[:, 0] > apart]
        return candidates[kept], costs[kept]


def difference(candidates: Array, origin: Array) -> Array:
    """The turn and the change of rate that lead from one candidate to others."""
    turns = to_turn(product(candidates[..., :4], inverse(origin[:4])))
    return np.concatenate([turns, candidates[..., 4:] - origin[4:]], axis=-1)
