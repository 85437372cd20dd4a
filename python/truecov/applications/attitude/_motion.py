"""The torque-free motion of a body that is symmetric about its z axis.

The body turns about its angular momentum at the rate `|h| / transverse inertia`, and on top of
that about its own z axis. `ratio` is the spin inertia over the transverse one.
"""

from typing import NamedTuple

import numpy as np

from ..._base.errors import ModelError
from ..._base.values import Array, Numbers, require_finite, to_array, to_shaped
from ._input import to_quaternions, to_ratio
from ._quaternions import from_turn, product, to_body


class Motion(NamedTuple):
    """The attitude `quaternion`, and the angular `rate` in body axes."""

    quaternion: Array
    rate: Array


def propagate(quaternion: Numbers, rate: Numbers, elapsed: Numbers, *, inertia: Numbers) -> Motion:
    """The attitude and the rate after some time without torque, in closed form.

    Args:
        rate: In body axes, of which z is the axis of symmetry.
        elapsed: A time, which may be negative, or an array of them. Its axes come first.
        inertia: `(transverse, spin)`. Only their ratio counts.
    """
    start, times = (
        to_quaternions(quaternion),
        require_finite(to_array(elapsed, "elapsed"), "elapsed"),
    )
    if start.ndim > 1:
        raise ModelError(f"quaternion has shape {start.shape}, but must have shape (4,)")
    return advanced(start, to_shaped(rate, "rate", 3), times[..., None], to_ratio(inertia))


def advanced(quaternion: Array, rate: Array, elapsed: Array | float, ratio: float) -> Motion:
    turned = product(transition(rate, elapsed, ratio), quaternion)
    return Motion(turned, to_body(from_turn(nutation(rate, ratio) * elapsed), rate))


def transition(rate: Array, elapsed: Array | float, ratio: float) -> Array:
    about_z, about_momentum = nutation(rate, ratio) * elapsed, momentum(rate, ratio) * elapsed
    return product(from_turn(about_z), from_turn(about_momentum))


def momentum(rate: Array, ratio: float) -> Array:
    """Per unit of transverse inertia. Its length is the inertial nutation rate."""
    return rate * np.array([1, 1, ratio], np.float64)


def nutation(rate: Array, ratio: float) -> Array:
    """The body nutation rate, as a vector along z."""
    return rate * np.array([0, 0, 1 - ratio], np.float64)


def fastest(rate: Array, ratio: float) -> Array:
    """The larger of the two rates that the measurements must not alias."""
    both = np.linalg.norm([momentum(rate, ratio), nutation(rate, ratio)], axis=-1)
    return np.asarray(both.max(axis=0))
