"""The numerical derivative of a function by one variable, along a trajectory.

A ladder of steps is tried at a few nodes of the trajectory. Its choice is checked at all others,
and a node at which it fails gets a ladder of its own.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base.errors import PrecisionWarning
from .._base.values import Array
from .function import time_text
from .ladder import STEPS, USUAL, Ladder, Rungs, nearest_usual

# The function's values at some points with the variable moved by a step, and the exact moves.
Shifted: TypeAlias = Callable[["Points", float], tuple[Array, Array]]
Positions: TypeAlias = NDArray[np.intp]

# The most that the next shorter step may differ, as a share of the derivative.
_AGREEMENT = 1e-8
_NODES_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Points:
    """Times, states, and the function's values there."""

    t: Array
    x: Array
    values: Array

    def __getitem__(self, chosen: Positions) -> "Points":
        return Points(self.t[chosen], self.x[chosen], self.values[chosen])


def central(shifted: Shifted, points: Points, step: float) -> Array:
    """One-sided where the other side jumps, as an angle does when it wraps."""
    (above, up), (below, down) = (shifted(points, sign * step) for sign in (1, -1))
    forward, backward = (above - points.values) / up, (below - points.values) / down
    return one_sided_at_jumps(forward, backward, (above - below) / (up - down))


def one_sided_at_jumps(forward: Array, backward: Array, both: Array) -> Array:
    ahead, behind = np.abs(forward), np.abs(backward)
    return np.where(1e3 * ahead < behind, forward, np.where(1e3 * behind < ahead, backward, both))


def ladder_at(shifted: Shifted, scale: float, points: Points) -> Ladder:
    """Its slopes and errors are for a change of the variable by `scale`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return Ladder(
            lambda rung: scale * central(shifted, points, scale * STEPS[rung]), points.values
        )


class Difference:
    """
    Attributes:
        errors: About how far off it is at the probes, for each result.
        nearby_rungs: For each node and result, the step for points that lie some way off it.
    """

    def __init__(
        self, shifted: Shifted, scale: float, nodes: Points, probes: Positions, label: str
    ) -> None:
        self._shifted, self._scale, self._label = shifted, scale, label
        with np.errstate(all="ignore"):
            ladder = self._ladder(nodes[probes])
            errors = np.where(np.isfinite(ladder.errors), ladder.errors, 0).max(axis=0)
            self.errors, usual = errors / scale, _common_rungs(ladder)
            self._rungs = np.tile(usual, (len(nodes.t), 1))
            self.nearby_rungs = np.tile(
                np.where(ladder.has_slope.any(axis=0), usual, USUAL), (len(nodes.t), 1)
            ).astype(np.int8)
            found = self._at(nodes, self._rungs)
            again = np.flatnonzero(self._doubtful(nodes, found, ladder).any(axis=1))
            for first in range(0, len(again), _NODES_AT_ONCE):
                own = again[first : first + _NODES_AT_ONCE]
                ladder = self._ladder(nodes[own])
                # The usual step also suits the points around the node, so it stays unless refuted.
                stays = np.abs(
                    scale * found[own] - ladder.slopes
                ) <= 10 * ladder.errors + _AGREEMENT * np.abs(ladder.slopes)
                self._rungs[own] = np.where(stays, usual, ladder.rungs)
                # The tiny step that suits a slope of zero would give only rounding elsewhere.
                self.nearby_rungs[own] = np.where(
                    ladder.has_slope, self._rungs[own], self.nearby_rungs[own]
                )

    def __call__(self, points: Points, near: Positions) -> Array:
        """At points that lie near these nodes."""
        return self._at(points, self._rungs[near])

    def _at(self, points: Points, rungs: Rungs) -> Array:
        if (rungs == rungs.flat[0]).all():
            return self._central(points, int(rungs.flat[0]))
        derivative = np.empty_like(points.values)
        for rung in np.unique(rungs):
            rows = np.flatnonzero((rungs == rung).any(axis=1))
            found = self._central(points[rows], rung)
            derivative[rows] = np.where(rungs[rows] == rung, found, derivative[rows])
        return derivative

    def _central(self, points: Points, rung: int) -> Array:
        return central(self._shifted, points, self._scale * STEPS[rung])

    def _ladder(self, points: Points) -> Ladder:
        ladder = ladder_at(self._shifted, self._scale, points)
        if ladder.jumps.any():
            point, result = np.argwhere(ladder.jumps)[0]
            warnings.warn(
                f"{self._label} jumps at time {time_text(points.t[point])}, in element {result} of "
                f"its result, and so has no derivative; give its Jacobian",
                PrecisionWarning,
                stacklevel=2,
            )
        return ladder

    def _doubtful(self, nodes: Points, found: Array, probed: Ladder) -> NDArray[np.bool_]:
        shorter = self._at(nodes, np.maximum(self._rungs - 1, 0))
        has_slope = probed.has_slope.any(axis=0)
        # A result that has few digits at best need not have more here.
        share = np.maximum(_AGREEMENT, 100 * np.where(probed.has_slope, probed.shares, 1).min(0))
        allowed = np.where(has_slope, np.minimum(share, 1e-2) * np.abs(found), 100 * self.errors)
        agrees = (np.abs(found - shorter) <= allowed) & ((found != 0) | ~has_slope)
        doubtful: NDArray[np.bool_] = ~agrees & np.isfinite(nodes.values)
        return doubtful


def _common_rungs(ladder: Ladder) -> Rungs:
    """For each result a step that suits the most probes, with few different ones among them."""
    votes, is_open = ladder.suits.sum(axis=1), ladder.has_slope.any(axis=0)
    suits, chosen = votes == votes.max(axis=0), np.full(len(is_open), -1)
    while is_open.any():
        served = (suits & is_open).sum(axis=1)
        rung = nearest_usual(served == served.max())
        chosen[suits[rung] & is_open] = rung
        is_open &= ~suits[rung]
    # A result without a slope is only watched, by the step nearest the usual that is taken anyway.
    return np.where(chosen < 0, nearest_usual(np.isin(np.arange(len(STEPS)), chosen)), chosen)
