"""Motion relative to a circular orbit, and the burns that steer it.

The state is the radial, along-track and cross-track position, and then their rates.
"""

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array
from .._modelling.discretize import discretize

# A burn that moves the arrival point by less than this share of the usual amount cannot aim.
_LEAST_AUTHORITY = 0.01


def clohessy_wiltshire(rate: float) -> Array:
    """The matrix `A` of `dx/dt = A x`, for an orbit of this angular rate."""
    A = np.eye(6, k=3)
    A[3, 0], A[3, 4] = 3 * rate**2, 2 * rate
    A[4, 3] = -2 * rate
    A[5, 2] = -(rate**2)
    return A


def targeting_gain(rate: float, time_to_go: float) -> Array:
    """`K` such that the burn `-K @ x` coasts to the origin in this time."""
    transition = discretize(clohessy_wiltshire(rate), 0, time_to_go).F
    by_position, by_velocity = transition[:3, :3], transition[:3, 3:]
    if np.linalg.norm(by_velocity, -2) < _LEAST_AUTHORITY * min(time_to_go, 1 / rate):
        raise ModelError(
            f"a burn {time_to_go:g} s ({time_to_go * rate / (2 * np.pi):.3f} orbits) before the "
            f"arrival can hardly move the arrival point in one direction, as at every half orbit; "
            f"move the burn or the arrival"
        )
    return np.hstack([np.linalg.solve(by_velocity, by_position), np.eye(3)])


def braking_gain() -> Array:
    """`K` such that the burn `-K @ x` stops the relative motion."""
    return np.eye(3, 6, k=3)
