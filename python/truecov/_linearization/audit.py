"""A check of the user's derivatives against differences of their function."""

import warnings

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array
from .differences import Points, Shifted, central, ladder_at
from .function import time_text
from .ladder import STEPS, USUAL

# Of the largest magnitude of an entry. It lets small terms be left out, but no sign or factor.
_ALLOWED = 0.01


def require_derivative(
    given: Array, rounding: Array, shifted: Shifted, scale: float, points: Points, label: str
) -> None:
    """`given` is by one variable, `(points, results)`, and may be off by `rounding`."""
    has_value = np.isfinite(points.values)
    given = np.where(has_value, given, 0)
    allowed = _ALLOWED * np.abs(given).max(axis=0) + rounding
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # The usual step can confirm a derivative, but not refute it.
        is_confirmed = np.abs(given - central(shifted, points, scale * STEPS[USUAL])) <= allowed
        if is_confirmed[has_value].all():
            return
        ladder = ladder_at(shifted, scale, points)
        found = ladder.slopes / scale
        excess = np.abs(given - found) - allowed - 100 * ladder.errors / scale
        for point, result in np.argwhere((excess > 0) & has_value & ~is_confirmed & ~ladder.jumps):
            step = scale * STEPS[ladder.rungs[point, result]]
            if excess[point, result] > _bend(shifted, points[np.array([point])], step)[0, result]:
                raise ModelError(
                    f"{label} is {given[point, result]:.4g} in row {result} at time "
                    f"{time_text(points.t[point])}, but differences give "
                    f"{found[point, result]:.4g}; if that is meant, pass check_jacobians=False"
                )


def _bend(shifted: Shifted, points: Points, step: float) -> Array:
    """How far the slopes on the two sides differ. At a kink, any between them is right."""
    (above, up), (below, down) = (shifted(points, sign * step) for sign in (1, -1))
    return np.abs((above - points.values) / up - (below - points.values) / down)
