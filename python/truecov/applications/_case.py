"""What the case studies share."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array, to_array

EARTH_RATE = 7.292115e-5
EARTH_RADIUS = 6378137.0
EARTH_GRAVITY = 3.986004418e14
# The core's limit on a run.
_MOST_STEPS = 1e11

_Arguments = ParamSpec("_Arguments")
_Case = TypeVar("_Case")


def within_range(build: Callable[_Arguments, _Case]) -> Callable[_Arguments, _Case]:
    """Blames the arguments if a case study's own arithmetic leaves the range of doubles."""

    @wraps(build)
    def checked(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Case:
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                return build(*arguments, **keywords)
        except (OverflowError, FloatingPointError, ZeroDivisionError) as error:
            given = " or ".join(keywords) or "an argument"
            raise ModelError(
                f"{build.__name__} cannot be computed: {given} is too large or too small for "
                f"double precision"
            ) from error

    return checked


def require_few_steps(duration: float, dt: float) -> None:
    if float(duration) > _MOST_STEPS * float(dt):
        raise ModelError(
            f"dt = {dt:g} is too short for a run of {duration:g} s: the limit is 1e11 steps"
        )


def require_magnitudes(may_be_zero: bool = True, **magnitudes: object) -> None:
    for name, magnitude in magnitudes.items():
        value = to_array(magnitude, name)
        if value.ndim or not 0 <= value < np.inf or not (value or may_be_zero):
            kind = "zero or more" if may_be_zero else "above zero"
            raise ModelError(f"{name} must be one finite number, {kind}, not {magnitude!r}")


def even_times(duration: float, dt: float) -> Array:
    require_magnitudes(False, duration=duration, dt=dt)
    require_few_steps(duration, dt)
    return np.arange(int(duration / dt + 1e-9) + 1, dtype=np.float64) * dt
