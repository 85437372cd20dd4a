"""The densities of the atmosphere and of the ionosphere in the ring's plane (Hinks, 3.1).

    density = rho(angle) exp(-(distance - radius) / height(angle))

The angle counts from the ascending node. The relative errors of `rho` and of `height` are Fourier
series in it. Each has the mean first, and then the cosine and the sine of each order in turn.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.values import Array
from ._case import EARTH_RADIUS
from ._vectors import norm

ORBIT_RADIUS, _INCLINATION = EARTH_RADIUS + 790e3, np.radians(86.4)
# The directions of the ascending node, and of a quarter orbit later.
PLANE = np.array([[1.0, 0, 0], [0, np.cos(_INCLINATION), np.sin(_INCLINATION)]])
# Its direction at an equinox, when the satellites cross the equator northward at 9:00 local time.
SUN = np.array([1.0, 1, 0]) / 2**0.5


class Place(NamedTuple):
    """Points in a layer: `exp(i angle)`, and the scale heights by which they are above `radius`."""

    turn: NDArray[np.complex128]
    rise: Array


class Density(NamedTuple):
    """The nominal `value` at some points, with a last axis of one, and its `gradient`."""

    value: Array
    gradient: Array
    place: Place


@dataclass(frozen=True, eq=False)
class Layer:
    """`series` has a row for each Fourier term, with the nominal `log(rho)` and `height`."""

    radius: float
    series: Array

    def at(self, r: Array) -> Density:
        distance, in_plane = norm(r), r @ PLANE.T
        reach = norm(in_plane)
        turn = (in_plane / reach).view(complex)
        sums = _waves(turn, len(self.series)) @ self._with_slopes
        log_rho, height, log_rho_slope, height_slope = (sums[..., i, None] for i in range(4))
        rise = (distance - self.radius) / height
        value = np.exp(log_rho - rise)
        by_angle = (log_rho_slope + rise * height_slope / height) / reach
        forward = (1j * turn).view(float) @ PLANE
        gradient = value * (by_angle * forward - r / (distance * height))
        return Density(value, gradient, Place(turn, rise))

    @cached_property
    def _with_slopes(self) -> Array:
        slopes, order = np.zeros_like(self.series), orders(len(self.series))[1::2, None]
        slopes[1::2], slopes[2::2] = order * self.series[2::2], -order * self.series[1::2]
        return np.hstack([self.series, slopes])


def orders(terms: int) -> NDArray[np.intp]:
    return np.arange(1, terms + 1) // 2


def relative_errors(place: Place, terms: int) -> Array:
    """Of the density, per unit of each coefficient of `rho` and then of `height`, as a last axis.

    The terms are scaled so that a series has the mean variance of its coefficients at every angle.
    """
    waves = _waves(place.turn, terms) * np.sqrt(np.where(orders(terms), 2, 1) / terms)
    return np.concatenate([waves, place.rise * waves], axis=-1)


def _waves(turn: NDArray[np.complex128], terms: int) -> Array:
    waves = np.ones((*turn.shape[:-1], terms))
    waves[..., 1:] = np.cumprod(np.repeat(turn, terms // 2, axis=-1), axis=-1).view(float)
    return waves
