"""What the case studies share."""

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array, to_array

EARTH_RATE = 7.292115e-5
EARTH_RADIUS = 6378137.0
EARTH_GRAVITY = 3.986004418e14


def require_magnitudes(may_be_zero: bool = True, **magnitudes: object) -> None:
    for name, magnitude in magnitudes.items():
        value = to_array(magnitude, name)
        if value.ndim or not 0 <= value < np.inf or not (value or may_be_zero):
            kind = "zero or more" if may_be_zero else "above zero"
            raise ModelError(f"{name} must be one finite number, {kind}, not {magnitude!r}")


def even_times(duration: float, dt: float) -> Array:
    require_magnitudes(False, duration=duration, dt=dt)
    return np.arange(int(duration / dt + 1e-9) + 1, dtype=np.float64) * dt
