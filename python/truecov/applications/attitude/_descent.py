"""Damped Gauss-Newton steps from many starts at once. SciPy's solvers take one start at a time."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._base.values import Array

# Both work along the last axis. A step has a length of about one across the whole problem.
Residuals: TypeAlias = Callable[[Array], Array]
Move: TypeAlias = Callable[[Array, Array], Array]

_NUDGE = 1e-6
_LONGEST_STEP = 1.0


class Patience(NamedTuple):
    """A start ends after so many steps, after a shorter one, or after a smaller relative gain."""

    iterations: int
    least_step: float
    least_gain: float


ROUGH, THOROUGH = Patience(30, 1e-4, 1e-2), Patience(200, 1e-12, 1e-13)


def jacobian(
    residuals: Residuals, move: Move, points: Array, size: int, known: Array | None = None
) -> Array:
    """By the `size` elements of a step, as the last axis. `known` residuals halve the work."""
    nudges = _NUDGE * np.eye(size)[:, None]
    above = residuals(move(points, nudges))
    change = (above - residuals(move(points, -nudges))) / 2 if known is None else above - known
    return np.moveaxis(change / _NUDGE, 0, -1)


def descend(
    residuals: Residuals, move: Move, starts: Array, size: int, patience: Patience
) -> tuple[Array, Array]:
    """The points that the starts lead to, and half the sum of squares at each."""
    points, misses = starts.copy(), residuals(starts)
    costs, damping = (misses**2).sum(axis=1) / 2, np.full(len(starts), 1e-3)
    active = np.arange(len(starts))
    for _ in range(patience.iterations):
        if not len(active):
            break
        known = None if patience is THOROUGH else misses[active]
        J = jacobian(residuals, move, points[active], size, known)
        normal, gradient = J.swapaxes(1, 2) @ J, J.swapaxes(1, 2) @ misses[active, :, None]
        lift = damping[active] * normal.trace(0, 1, 2) / size + 1e-300
        steps = -np.linalg.solve(normal + lift[:, None, None] * np.eye(size), gradient)[..., 0]
        lengths = np.linalg.norm(steps, axis=1)
        tried = move(points[active], steps / np.maximum(lengths / _LONGEST_STEP, 1)[:, None])
        new_misses = residuals(tried)
        new_costs = (new_misses**2).sum(axis=1) / 2
        is_better = new_costs < costs[active]
        has_stalled = is_better & (new_costs > (1 - patience.least_gain) * costs[active])
        taken = active[is_better]
        points[taken], misses[taken] = tried[is_better], new_misses[is_better]
        costs[taken] = new_costs[is_better]
        damping[active] = np.maximum(damping[active] * np.where(is_better, 0.1, 10), 1e-15)
        active = active[(lengths > patience.least_step) & ~has_stalled]
    return points, costs
