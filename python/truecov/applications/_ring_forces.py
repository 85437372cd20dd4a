"""The motion of the ring's satellites, and its derivatives.

A state has a satellite's position and velocity along its last axis.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._base.errors import NumericalError
from .._base.values import Array
from ._case import EARTH_GRAVITY, EARTH_RADIUS, EARTH_RATE
from ._ring_layers import ORBIT_RADIUS, PLANE, SUN, Layer, Place
from ._vectors import norm

# The inverse ballistic coefficient and that of solar pressure, in m²/kg.
DRAG, SOLAR = 0.0134, 0.0196
# The pressure of sunlight in N/m².
SUNLIGHT = -4.56e-6 * SUN
_J2 = 1.08263e-3
_OBLATENESS = 1.5 * _J2 * EARTH_GRAVITY * EARTH_RADIUS**2
# The velocity of the air is this times the position.
_WIND = EARTH_RATE * np.array([[0, -1, 0], [1, 0, 0], [0, 0, 0]])

# From times of any shape to the states, with an axis for the satellites after those of the times.
Orbits = Callable[[Array], Array]


@dataclass(frozen=True)
class Forces:
    """Gravity with J2, drag, and the pressure of sunlight."""

    air: Layer

    def rates(self, x: Array) -> Array:
        r, v = split(x)
        distance = norm(r)
        flattening = [1, 1, 3] - 5 * (r[..., 2:] / distance) ** 2
        pull = EARTH_GRAVITY / distance**3 + _OBLATENESS / distance**5 * flattening
        return np.concatenate([v, self.drag(x)[0] + SOLAR * SUNLIGHT - pull * r], -1)

    def drag(self, x: Array) -> tuple[Array, Place]:
        """The nominal acceleration, and where in the air it arises."""
        density, airspeed = self.air.at(split(x)[0]), _airspeed(x)
        return -DRAG / 2 * density.value * norm(airspeed) * airspeed, density.place

    def jacobian(self, x: Array) -> Array:
        """Of the acceleration, as `(..., 3, 6)`."""
        r, airspeed = split(x)[0], _airspeed(x)
        density, speed = self.air.at(r), norm(airspeed)
        by_velocity = (-DRAG / 2 * density.value * speed)[..., None] * (
            np.eye(3) + _outer(airspeed, airspeed / speed**2)
        )
        by_position = _outer(-DRAG / 2 * speed * airspeed, density.gradient) - by_velocity @ _WIND
        return np.concatenate([_gravity_gradient(r) + by_position, by_velocity], -1)

    def orbits(self, angles: Array, duration: float) -> Orbits:
        """Of satellites that start at these angles from the node."""
        from scipy.integrate import solve_ivp

        def rates(t: float, x: Array) -> Array:
            return self.rates(x.reshape(-1, 6)).ravel()

        start = _circular(angles).ravel()
        found = solve_ivp(
            rates, (0, duration), start, "DOP853", dense_output=True, rtol=1e-11, atol=1e-6
        )
        if not found.success or (solution := found.sol) is None:
            raise NumericalError(f"the orbits cannot be integrated: {found.message}")
        return lambda t: np.ascontiguousarray(solution(t.ravel()).T, float).reshape(*t.shape, -1, 6)


def split(x: Array) -> tuple[Array, Array]:
    """Positions and velocities."""
    return x[..., :3], x[..., 3:]


def _circular(angles: Array) -> Array:
    """All get one energy, since J2 would otherwise pull the ring apart."""
    outward = np.c_[np.cos(angles), np.sin(angles)] @ PLANE
    forward = np.c_[-np.sin(angles), np.cos(angles)] @ PLANE
    potential = _OBLATENESS / ORBIT_RADIUS**3 * (outward[:, 2:] ** 2 - 1 / 3)
    speed = np.sqrt(EARTH_GRAVITY / ORBIT_RADIUS - 2 * potential)
    return np.hstack([ORBIT_RADIUS * outward, speed * forward])


def _gravity_gradient(r: Array) -> Array:
    distance, unit, identity = norm(r)[..., None], r / norm(r), np.eye(3)
    sine, radial, tilt = unit[..., 2:, None], _outer(unit, unit), _outer(unit, identity[2])
    gradient: Array = EARTH_GRAVITY / distance**3 * (3 * radial - identity)
    gradient -= (_OBLATENESS / distance**5) * (
        np.diag([1, 1, 3])
        - 5 * sine**2 * identity
        + (35 * sine**2 - 5) * radial
        - 10 * sine * (tilt + tilt.swapaxes(-1, -2))
    )
    return gradient


def _airspeed(x: Array) -> Array:
    r, v = split(x)
    airspeed: Array = v - r @ _WIND.T
    return airspeed


def _outer(left: Array, right: Array) -> Array:
    return left[..., :, None] * right[..., None, :]
