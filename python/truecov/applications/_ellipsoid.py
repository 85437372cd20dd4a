"""The shape and the normal gravity of the WGS 84 Earth. Angles are in radians."""

import numpy as np

from .._base.values import Array
from ._case import EARTH_RADIUS, EARTH_RATE

_ECCENTRICITY_SQUARED = 6.69437999014e-3
# Of Somigliana's formula: gravity at the equator, and its growth toward the poles.
_GRAVITY, _GROWTH = 9.7803253359, 1.93185265241e-3


def radii(latitude: Array, height: Array) -> tuple[Array, Array]:
    """Of curvature, toward the north and the east."""
    shrinkage = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    east = EARTH_RADIUS / np.sqrt(shrinkage)
    return east * (1 - _ECCENTRICITY_SQUARED) / shrinkage + height, east + height


def gravity(latitude: Array, height: Array) -> tuple[Array, Array]:
    """With the centrifugal part, and its gradient, in north, east and down."""
    square, (north, east) = np.sin(latitude) ** 2, radii(latitude, height)
    g = _GRAVITY * (1 + _GROWTH * square) / np.sqrt(1 - _ECCENTRICITY_SQUARED * square)
    g = g * (1 - height / north) * (1 - height / east) - 2 * EARTH_RATE**2 * height
    gradient = np.zeros((len(g), 3, 3))
    gradient[:, 0, 0], gradient[:, 1, 1] = -g / north, -g / east
    # Bruns's equation.
    gradient[:, 2, 2] = g / north + g / east + 2 * EARTH_RATE**2
    northward = (_GROWTH + _ECCENTRICITY_SQUARED / 2) * np.sin(2 * latitude) * g / north
    gradient[:, 0, 2] = gradient[:, 2, 0] = northward
    # The plumb line curves, so gravity leans toward the equator with height.
    return np.stack([-northward * height, 0 * g, g], axis=1), gradient


def distances(geodetic: Array) -> Array:
    """How far a path of latitudes, longitudes and heights has gone north and east; its depth."""
    latitude, longitude, height = geodetic.T
    middle = (geodetic[1:] + geodetic[:-1]) / 2
    north, east = radii(middle[:, 0], middle[:, 2])
    moves = north * np.diff(latitude), east * np.cos(middle[:, 0]) * np.diff(np.unwrap(longitude))
    return np.stack([*(np.append(0, np.cumsum(own)) for own in moves), -height], axis=1)


def latitudes(first: float, north: Array, height: Array) -> Array:
    """Along a path that has gone so far north."""
    found = np.full(len(north), first)
    # The radius changes so little with the latitude that each round gains two digits.
    for _ in range(4):
        radius = radii(found, height)[0]
        found = first + np.append(0, np.cumsum(2 * np.diff(north) / (radius[1:] + radius[:-1])))
    return found
