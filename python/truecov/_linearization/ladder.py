"""The step of a numerical derivative, chosen for each point and each result by trying many.

No one step suits a clock error of microseconds, a position of thousands of kilometres and a range
of metres. A result takes a step at which neither rounding nor curvature shows.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base.values import Array

Rungs: TypeAlias = NDArray[np.intp]

# The steps, for a variable of unit scale. With a ratio of two, their rounding would often agree.
STEPS = 6e-6 * 4.3 ** np.arange(-16.0, 19.0)
USUAL = 16

_NEAREST_FIRST = np.argsort(np.abs(np.arange(len(STEPS)) - USUAL), kind="stable")
_EPSILON = np.finfo(float).eps
_GOOD, _HOPELESS = 1e-10, 0.1


class Ladder:
    """The differences at all steps. Arrays are by step, if at all, then by point and by result.

    Attributes:
        has_slope: Where some step gives a derivative with a digit or more.
        suits: Which steps are about as good as the best.
        rungs, slopes: The step to take, and the derivative that it gives.
        errors, shares: Its error, and that as a share of it.
        jumps: Where the function has no derivative.
    """

    def __init__(self, difference: Callable[[int], Array], values: Array) -> None:
        table, steps = np.array([*map(difference, range(len(STEPS)))]), STEPS[:, None, None]
        moves, rounding = table * steps, _EPSILON * np.abs(values)
        gaps = np.pad(np.abs(np.diff(table, axis=0)), [(1, 1), (0, 0), (0, 0)], "edge")
        # Curvature makes the gap to the step above some twenty times the error.
        errors = _or_infinite(gaps[:-1] / 2 + gaps[1:] / 20 + rounding / steps)
        shares = _first_valley(_or_infinite(errors / np.abs(table)))
        best, is_flat = shares.min(axis=0), _is_in_dead_band(moves, rounding)
        self.has_slope = (best < _HOPELESS) & ~is_flat
        self.suits = (shares <= np.maximum(10 * best, _GOOD)) & self.has_slope
        # A derivative of zero has no digits to find, but its error can still be made small.
        least_error = USUAL - errors[USUAL::-1].argmin(axis=0)
        self.rungs: Rungs = np.where(self.has_slope, nearest_usual(self.suits), least_error)
        self.slopes, self.errors, self.shares = (
            np.take_along_axis(each, self.rungs[None], 0)[0] for each in (table, errors, shares)
        )
        # A jump moves the result as much with a short step as with a long one, and rounding less.
        magnitudes = np.nan_to_num(np.abs(moves), posinf=0)
        is_abrupt = magnitudes[USUAL // 2] > np.maximum(
            1e-4 * magnitudes.max(axis=0), 1e3 * rounding
        )
        self.jumps = is_abrupt & ~self.has_slope


def nearest_usual(is_allowed: NDArray[np.bool_]) -> Rungs:
    """Along the first axis. A far shorter step can suit a point at which the result happens to be
    zero, but not its neighbours."""
    rungs: Rungs = _NEAREST_FIRST[is_allowed[_NEAREST_FIRST].argmax(axis=0)]
    return rungs


def _first_valley(shares: Array) -> Array:
    """Far steps can agree on a wrong slope, as for `x + sin(x)`. So the first good ones count."""
    least = np.maximum(np.minimum.accumulate(shares), _GOOD)
    has_left = np.logical_or.accumulate((least < 1e-4) & (shares > 1e3 * least))
    return np.where(has_left, np.inf, shares)


def _is_in_dead_band(moves: Array, rounding: Array) -> NDArray[np.bool_]:
    """Short steps move nothing there, as with rounding. But longer ones then lie on one line."""
    first = np.minimum((np.nan_to_num(moves) != 0).argmax(axis=0), len(STEPS) - 3)
    rungs = first + np.arange(3)[:, None, None]
    beyond = np.take_along_axis(moves, rungs, 0)
    near, far = np.diff(beyond, axis=0) / np.diff(STEPS[rungs], axis=0)
    is_offset = np.abs(far * STEPS[first] - beyond[0]) > 1e-3 * np.abs(beyond[0]) + 1e3 * rounding
    is_in: NDArray[np.bool_] = (first > 0) & is_offset & (np.abs(near - far) < 1e-6 * np.abs(far))
    return is_in


def _or_infinite(errors: Array) -> Array:
    return np.where(np.isnan(errors), np.inf, errors)
