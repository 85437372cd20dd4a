"""Fits the ring's nominal densities to NRLMSISE-00 and PyIRI, and writes `_ring_nominal.py`.

It needs `pip install pymsis PyIRI`. All solar indices are given, so nothing is downloaded.
"""

from importlib.metadata import version
from pathlib import Path

import numpy as np
import PyIRI
import pymsis
from numpy.typing import NDArray
from PyIRI.main_library import IRI_density_1day
from scipy.interpolate import RectBivariateSpline
from scipy.optimize import least_squares
from truecov.applications import _ring_layers
from truecov.applications._case import EARTH_RADIUS
from truecov.applications._ring_layers import ORBIT_RADIUS, PLANE, SUN, Layer

Array = NDArray[np.float64]

# An equinox, halfway between solar minimum and maximum.
YEAR, MONTH, DAY, FLUX, AP = 2012, 3, 20, 140, 15
TERMS, SATELLITES, FLATTENING = 21, 11, 1 / 298.257
# About the mean altitude of the electrons along a crosslink.
PLASMA_ALTITUDE = 550e3
HOURS, ANGLES = np.arange(0.0, 24), np.radians(np.arange(0, 360, 2.5))


def directions(angles: Array) -> Array:
    return np.stack([np.cos(angles), np.sin(angles)], -1) @ PLANE


def below(hour: float) -> tuple[Array, Array, Array]:
    """The longitude and geodetic latitude under each of `ANGLES`, and the Earth's radius there."""
    x, y, z = directions(ANGLES).T
    from_noon = np.degrees(np.arctan2(y, x) - np.arctan2(SUN[1], SUN[0]))
    latitude = np.arcsin(z)
    latitude += FLATTENING * EARTH_RADIUS / ORBIT_RADIUS * np.sin(2 * latitude)
    longitude = (from_noon - 15 * hour) % 360 - 180
    return longitude, np.degrees(latitude), EARTH_RADIUS * (1 - FLATTENING * z**2)


def air(hour: float, radii: Array) -> Array:
    """In kg/m³, by angle and radius."""
    longitude, latitude, ground = (own[:, None] for own in below(hour))
    places = np.broadcast_arrays(longitude, latitude, (radii - ground) / 1e3)
    count = places[0].size
    date = np.datetime64(f"{YEAR}-{MONTH:02}-{DAY:02}") + np.timedelta64(int(hour), "h")
    flux, ap = np.full(count, FLUX), np.full((count, 7), AP)
    found = pymsis.calculate(
        np.full(count, date), *(own.ravel() for own in places), flux, flux, ap, version=0
    )
    return found[:, pymsis.Variable.MASS_DENSITY].reshape(places[0].shape).astype(float)


def plasma(hour: float, radii: Array) -> Array:
    """In electrons/m³, by angle and radius."""
    (longitude, latitude, ground), levels = below(hour), np.arange(450.0, 850, 5)
    *_, profiles = IRI_density_1day(
        YEAR, MONTH, DAY, np.array([hour]), longitude, latitude, levels, FLUX, PyIRI.coeff_dir
    )
    pairs = zip(ground, np.log(profiles[0].T), strict=True)
    return np.exp([np.interp(radii - radius, 1e3 * levels, logs) for radius, logs in pairs])


def fit(radius: float, points: Array, density: Array, scale: Array) -> Layer:
    """Least squares in `(fitted - density) / scale`."""

    def residuals(series: Array) -> Array:
        fitted = Layer(radius, series.reshape(TERMS, 2) * [1, 1e5]).at(points).value[..., 0]
        return ((fitted - density) / scale).ravel()

    start = np.zeros((TERMS, 2))
    start[0] = np.log(density).mean(), 1.5
    # A trial step may overshoot to a negative scale height, and is then rejected.
    with np.errstate(over="ignore"):
        found = least_squares(residuals, start.ravel(), x_scale=0.01)
    return Layer(radius, found.x.reshape(TERMS, 2) * [1, 1e5])


def fit_air() -> tuple[Layer, str]:
    radii = ORBIT_RADIUS + np.linspace(-15e3, 15e3, 7)
    density = np.mean([air(hour, radii) for hour in HOURS], axis=0)
    points = directions(ANGLES)[:, None] * radii[:, None]
    layer = fit(ORBIT_RADIUS, points, density, density)
    miss = np.abs(layer.at(points).value[..., 0] / density - 1).max()
    return layer, f"In kg/m³, within 15 km of the orbit. The fit is off by at most {miss:.1%}."


def fit_plasma() -> tuple[Layer, str]:
    """At even points along crosslinks, each weighted as it counts in its link's relative delay."""
    radii = np.linspace(EARTH_RADIUS + 490e3, ORBIT_RADIUS, 31)
    logs = np.log(np.mean([plasma(hour, radii) for hour in HOURS], axis=0))
    thrice = np.concatenate([ANGLES - 2 * np.pi, ANGLES, ANGLES + 2 * np.pi])
    table = RectBivariateSpline(thrice, radii, np.tile(logs, (3, 1)))
    shares = (np.arange(40)[:, None] + 0.5) / 40
    start, end = (directions(ANGLES + lead)[:, None] for lead in (0, 2 * np.pi / SATELLITES))
    points = ORBIT_RADIUS * (start + shares * (end - start))
    angles = np.arctan2(points @ PLANE[1], points @ PLANE[0])
    density = np.exp(table.ev(angles, np.linalg.norm(points, axis=-1)))
    means = density.mean(axis=1, keepdims=True)
    layer = fit(EARTH_RADIUS + PLASMA_ALTITUDE, points, density, means)
    miss = np.abs(layer.at(points).value.mean(axis=1) / means - 1).max()
    return (
        layer,
        f"In electrons/m³, along the crosslinks. Their delays are off by at most {miss:.1%}.",
    )


def written(name: str, layer: Layer, remark: str) -> str:
    rows = "".join(f"    [{log:.4f}, {height:.0f}],\n" for log, height in layer.series)
    altitude = f"{(layer.radius - EARTH_RADIUS) / 1e3:.0f}e3"
    return (
        f"\n# {remark}\n_{name} = [\n{rows}]\n"
        f"{name} = Layer(EARTH_RADIUS + {altitude}, np.array(_{name}))\n"
    )


HEADER = f'''"""The ring's nominal densities, as tools/fit_ring_densities.py writes them.

They are means over {YEAR}-{MONTH:02}-{DAY:02} in the ring's plane, with F10.7 = {FLUX} and \
Ap = {AP}.
The air is NRLMSISE-00 from pymsis {version("pymsis")}, and the plasma is from PyIRI \
{version("PyIRI")} with the CCIR maps.
"""

import numpy as np

from ._case import EARTH_RADIUS
from ._ring_layers import Layer
'''

if __name__ == "__main__":
    text = HEADER + written("AIR", *fit_air()) + written("PLASMA", *fit_plasma())
    Path(_ring_layers.__file__).with_name("_ring_nominal.py").write_text(text, encoding="utf-8")
