"""Numerical derivatives, with a step chosen for each variable and each result that it moves.

No one step suits a clock error of microseconds, a position of thousands of kilometres and a range
of metres. So a ladder of steps is tried at some points of the trajectory, and each result takes the
smallest step at which neither rounding nor curvature shows.
"""

import warnings
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._errors import ModelError, PrecisionWarning
from .._values import Array

# The function's values at some points, with the variable moved by a step, and the exact moves.
Shifted: TypeAlias = Callable[[float], tuple[Array, Array]]

_EPSILON = np.finfo(float).eps
# With a ratio of two, the rounding of neighbouring steps would often agree.
_LADDER = 6e-6 * 4.3 ** np.arange(-16.0, 17.0)
_USUAL = len(_LADDER) // 2
_GOOD = 1e-10
_HOPELESS = 0.1


class Difference:
    """The derivative by one variable.

    Attributes:
        errors: About how far off it is, for each result.
    """

    def __init__(self, shifted: Shifted, values: Array, scale: float, label: str) -> None:
        steps = scale * _LADDER
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            table = np.array([_tried(shifted, values, step) for step in steps])
            sizes = np.abs(table).max(axis=1)
            errors = _errors(table, np.abs(values).max(axis=0) / steps[:, None])
            relative = _first_valley(np.nan_to_num(errors / sizes, nan=np.inf, posinf=np.inf))
        best = relative.min(axis=0)
        chosen = _few_steps((relative <= np.maximum(10 * best, _GOOD)) & (best < _HOPELESS))
        results = np.arange(values.shape[1])
        is_flat = (best >= _HOPELESS) & (sizes[_USUAL] == 0)
        # A derivative of zero has no digits to find, but its error can still be made small.
        least_error = np.nan_to_num(errors[: _USUAL + 1], nan=np.inf).argmin(axis=0)
        chosen = np.where(best < _HOPELESS, chosen, least_error)
        # A flat result only has to be watched, which any step does.
        chosen[is_flat] = chosen[~is_flat].min(initial=_USUAL)
        self._steps = {steps[rung]: chosen == rung for rung in np.unique(chosen)}
        self.errors = np.where(is_flat, 0, np.nan_to_num(errors[chosen, results], nan=np.inf))

        # A jump moves the result as much with a short step as with a long one, and rounding less.
        moves = np.nan_to_num(sizes * steps[:, None])
        jumps = (best >= _HOPELESS) & (moves[_USUAL] > 1e-4 * moves.max(axis=0))
        if jumps.any():
            warnings.warn(
                f"{label} jumps, or is too noisy to have a derivative, in element "
                f"{np.argmax(jumps)} of its result; give its Jacobian",
                PrecisionWarning,
                stacklevel=2,
            )

    def __call__(self, shifted: Shifted, values: Array) -> Array:
        """At the points where the function has these values."""
        derivative = np.empty_like(values)
        for step, results in self._steps.items():
            derivative[:, results] = _central(shifted, values, step)[:, results]
        return derivative


def _central(shifted: Shifted, values: Array, step: float) -> Array:
    """One-sided where the other side jumps, as an angle does when it wraps."""
    (above, up), (below, down) = shifted(step), shifted(-step)
    forward, backward = (above - values) / up, (below - values) / down
    ahead, behind = np.abs(forward), np.abs(backward)
    smooth = np.where(1e3 * behind < ahead, backward, (above - below) / (up - down))
    return np.where(1e3 * ahead < behind, forward, smooth)


def _tried(shifted: Shifted, values: Array, step: float) -> Array:
    """NaN where the step leaves the function's domain."""
    try:
        return _central(shifted, values, step)
    except ModelError:
        return np.full_like(values, np.nan)


def _errors(table: Array, rounding: Array) -> Array:
    """For each step and result: the gap to the step below, and a share of that to the one above."""
    gaps = np.pad(np.abs(np.diff(table, axis=0)).max(axis=1), [(1, 1), (0, 0)], "edge")
    errors: Array = gaps[:-1] / 2 + gaps[1:] / 20 + _EPSILON * rounding
    return errors


def _first_valley(relative: Array) -> Array:
    """Far steps can agree on a wrong slope, as for `x + sin(x)`. So the first good ones count."""
    least = np.minimum.accumulate(relative)
    has_left = np.logical_or.accumulate((least < 1e-4) & (relative > 1e3 * least))
    return np.where(has_left, np.inf, relative)


def _few_steps(suits: NDArray[np.bool_]) -> NDArray[np.intp]:
    """A rung of the ladder for each result, with as few different ones as greed finds."""
    chosen, is_open = np.full(suits.shape[1], _USUAL), suits.any(axis=0)
    while is_open.any():
        rung = np.argmax((suits & is_open).sum(axis=1))
        chosen[suits[rung] & is_open] = rung
        is_open &= ~suits[rung]
    return chosen
