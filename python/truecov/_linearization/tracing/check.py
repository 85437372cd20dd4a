"""The comparison of a program with the function that it was traced from."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..._base.values import Array
from .program import Program

# A result may differ by as much as this relative change of the inputs and constants moves it.
_ROUNDING = 1e-13
_TRIES = 4


def mismatches(program: Program, t: Array, arguments: Array, expected: Array) -> NDArray[np.bool_]:
    """At which points they differ by more than rounding. NaN stands for no value."""
    points, rng = np.c_[t, arguments], np.random.default_rng(0)
    found, expected = program.core().evaluate(points), expected.reshape(len(t), -1)
    has_value = np.isfinite(expected)

    def shaken(values: Array) -> Array:
        return values * (1 + _ROUNDING * rng.normal(size=values.shape))

    with np.errstate(all="ignore"):
        moves = np.zeros_like(found)
        for _ in range(_TRIES):
            other = replace(program, constants=shaken(program.constants)).core()
            moves = np.fmax(moves, np.abs(other.evaluate(np.c_[t, shaken(arguments)]) - found))
        typical = np.median(np.where(has_value, np.abs(expected), 0), axis=0)
        allowed = moves + 10 * _ROUNDING * (np.abs(expected) + typical)
        agrees = np.where(has_value, np.abs(found - expected) <= allowed, ~np.isfinite(found))
    # A function that raises has no result at all, where the program may lack only one.
    both_fail = ~has_value.any(axis=1) & ~np.isfinite(found).all(axis=1)
    return np.asarray(~agrees.all(axis=1) & ~both_fail)
