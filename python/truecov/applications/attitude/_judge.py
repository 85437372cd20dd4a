"""Which of the fits are solutions, and why there is none."""

from dataclasses import dataclass

import numpy as np

from ..._base.errors import ModelError
from ..._base.values import Array
from ._fit import Fit, difference
from ._motion import fastest

# The chance that the true motion is refused.
_RISK = 1e-6
# A miss of fewer radians is exact. Without sigma, more noise than the second is no fit.
_EXACT, _ROUGH = 1e-10, 0.1
# A Jacobian that is nearer to singular has only the rounding of its differences left.
_SINGULAR = 1e-9
# Noise can push the fit of a legal spin so many sigmas beyond the bound, up to this share of it.
_SLACK, _MOST_SLACK = 5, 0.05
# Inexact fits that are fewer sigmas apart are one.
_SAME = 0.1


@dataclass(frozen=True)
class Judge:
    fit: Fit
    is_weighted: bool

    @property
    def limit(self) -> float:
        """The largest cost that the noise explains."""
        from scipy.special import chdtri

        if self.is_weighted:
            return float(chdtri(max(self._spare, 1), _RISK)) / 2
        return self._spare * _ROUGH**2 / 2 + _EXACT**2

    def is_exact(self, cost: float) -> bool:
        return self._miss(cost) < _EXACT

    def solutions(self, found: Array, costs: Array) -> list[tuple[Array, float, Array]]:
        """Of fits that come best first: the candidate, the cost and the covariance of each."""
        if not (costs <= self.limit).any():
            raise ModelError(self._no_solution(found, costs))
        kept: list[tuple[Array, float, Array]] = []
        is_rival = costs <= min(self.limit, self._rival_cost(costs[0]))
        for candidate, cost in zip(found[is_rival], costs[is_rival].tolist(), strict=True):
            root, strength = self.fit.covariance_root(candidate)
            spread = root * self._noise(cost)
            is_repeat = not self.is_exact(cost) and any(
                np.linalg.norm(np.linalg.solve(spread, difference(other, candidate))) < _SAME
                for other, _, _ in kept
            )
            if self._is_within_bound(candidate, spread) and not is_repeat:
                # Three measurements that nothing fits exactly are singular at the nearest fit.
                if not kept and (self._spare or self.is_exact(cost)):
                    self._require_determined(spread, strength)
                kept.append((candidate, cost, root @ root.T))
        if not kept:
            times = fastest(found[0, 4:], self.fit.ratio) / self.fit.bound
            raise ModelError(
                f"{self._none_within_bound()}: the best fit is {times:.3g} times as fast"
            )
        return kept

    @property
    def _spare(self) -> int:
        return 2 * len(self.fit.times) - 6

    def _noise(self, cost: float) -> float:
        """Against the fit's own sigmas. Without any, the misses give it."""
        return 1 if self.is_weighted else (2 * cost / max(self._spare, 1)) ** 0.5

    def _miss(self, cost: float) -> float:
        """The typical angle between a fit and the measurements."""
        return float(np.sqrt(2 * cost / (self.fit.sigmas**-2.0).sum()))

    def _rival_cost(self, best: float) -> float:
        """A costlier motion is too unlikely beside the best."""
        if self.is_weighted:
            return best - float(np.log(_RISK))
        floor = len(self.fit.times) * _EXACT**2
        return (best + floor) * float(1000 ** (2 / max(self._spare, 2)))

    def _is_within_bound(self, candidate: Array, spread: Array) -> bool:
        rate, ratio = candidate[4:], self.fit.ratio
        changes = fastest(rate + 1e-3 * spread[3:].T, ratio) - fastest(rate, ratio)
        slack = min(_SLACK * 1e3 * float(np.linalg.norm(changes)), _MOST_SLACK * self.fit.bound)
        return bool(fastest(rate, ratio) < self.fit.bound * (1 - 1e-9) + slack)

    def _require_determined(self, spread: Array, strength: float) -> None:
        if strength < _SINGULAR or (self._spare and np.linalg.norm(spread[:3], 2) > np.pi):
            raise ModelError(
                "the measurements leave a whole family of motions, as when the reference vectors "
                "are parallel but for less than the noise, or all body vectors lie along the axis "
                "of symmetry; add one in another direction"
            )

    def _none_within_bound(self) -> str:
        gap = int(np.diff(self.fit.times).argmax())
        return (
            f"there is no solution with both nutation rates below the aliasing bound of "
            f"{self.fit.bound:.4g}, which the gap between measurements {gap} and {gap + 1} sets"
        )

    def _no_solution(self, found: Array, costs: Array) -> str:
        nearest = ""
        if len(costs):
            worst = self.fit.worst_measurement(found[0])
            nearest = f". The nearest misses by {self._miss(costs[0]):.2g} rad, most at {worst}"
        noise = "sigma is too small" if self.is_weighted else "so much noise needs sigma"
        return (
            f"{self._none_within_bound()}{nearest}. Perhaps the body spins faster, a measurement "
            f"is bad, the inertia is wrong, {noise}, or the search needs more starts"
        )
