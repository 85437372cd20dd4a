"""The motion of the ring's satellites, and its derivatives.

States are `(k, 6 * satellites)`: one satellite's position and velocity, then the next one's.
"""

from dataclasses import dataclass

import numpy as np

from .._base.values import Array
from .._linearization.function import UserFunction
from ._case import EARTH_GRAVITY, EARTH_RADIUS, EARTH_RATE
from ._vectors import norm

_J2 = 1.08263e-3
_OBLATENESS = 1.5 * _J2 * EARTH_GRAVITY * EARTH_RADIUS**2
# The velocity of the air is this times the position.
_WIND = EARTH_RATE * np.array([[0, -1, 0], [1, 0, 0], [0, 0, 0]])
# The pressure of sunlight in N/m², in a direction that is oblique to the plane.
_SUNLIGHT = -4.56e-6 * np.array([0.6, 0.64, 0.48])


@dataclass(frozen=True)
class Layer:
    """A density that is `nominal` at `radius`, and falls by e with each `height` above.

    Its relative error is a Fourier series in the angle from the ascending node.
    """

    nominal: float
    radius: float
    height: float
    inclination: float

    def terms(self, r: Array, count: int) -> Array:
        """What each of `count` coefficients adds to the density, as a last axis."""
        profile, (waves, _) = self._profile(r), _waves(self._angle(r)[0], count)
        return profile * waves

    def density(self, r: Array, coefficients: Array) -> tuple[Array, Array]:
        """The density, with a last axis of one, and its gradient."""
        profile, falling = self._profile(r), -r / norm(r) / self.height
        if not coefficients.any():
            return profile, profile * falling
        angle, angle_gradient = self._angle(r)
        waves, slopes = (part @ coefficients[:, None] for part in _waves(angle, len(coefficients)))
        density = profile * (1 + waves)
        return density, profile * slopes * angle_gradient + density * falling

    def _profile(self, r: Array) -> Array:
        return self.nominal * np.exp((self.radius - norm(r)) / self.height)

    def _angle(self, r: Array) -> tuple[Array, Array]:
        node, beyond = plane_axes(self.inclination)[..., None]
        along, across = r @ node, r @ beyond
        return np.arctan2(across, along), (along * beyond.T - across * node.T) / (
            along**2 + across**2
        )


@dataclass(frozen=True)
class Forces:
    """Gravity with J2, drag, and the pressure of sunlight."""

    air: Layer

    def __call__(self, t: Array, x: Array, drag: Array, solar: Array, atmosphere: Array) -> Array:
        r, v = split(x)
        distance, squared_sine = norm(r), (r[..., 2:] / norm(r)) ** 2
        pull = EARTH_GRAVITY / distance**3 + _OBLATENESS / distance**5 * (
            [1, 1, 3] - 5 * squared_sine
        )
        braking = drag[:, None] * self.air.density(r, atmosphere)[0] * _flow(r, v)
        return np.concatenate([v, braking + solar[:, None] * _SUNLIGHT - pull * r], -1).reshape(
            x.shape
        )

    @property
    def jacobians(self) -> dict[str, UserFunction]:
        return {
            "x": self._by_state,
            "drag": self._by_drag,
            "solar": self._by_solar,
            "atmosphere": self._by_atmosphere,
        }

    def _by_state(self, t: Array, x: Array, drag: Array, atmosphere: Array) -> Array:
        r, v = split(x)
        distance, unit, identity = norm(r)[..., None], r / norm(r), np.eye(3)
        sine, radial = unit[..., 2:, None], _outer(unit, unit)
        tilt = _outer(unit, identity[2])
        gradient = EARTH_GRAVITY / distance**3 * (3 * radial - identity)
        gradient -= (_OBLATENESS / distance**5) * (
            np.diag([1, 1, 3])
            - 5 * sine**2 * identity
            + (35 * sine**2 - 5) * radial
            - 10 * sine * (tilt + tilt.swapaxes(-1, -2))
        )
        (density, slope), airspeed = self.air.density(r, atmosphere), v - r @ _WIND.T
        speed, heading = norm(airspeed), airspeed / norm(airspeed)
        damping = -(drag[:, None] * density * speed / 2)[..., None] * (
            identity + _outer(heading, heading)
        )
        blocks = np.zeros((*r.shape[:2], 6, 6))
        blocks[..., :3, 3:], blocks[..., 3:, 3:] = identity, damping
        blocks[..., 3:, :3] = (
            gradient + _outer(drag[:, None] * _flow(r, v), slope) - damping @ _WIND
        )
        return _block_diagonal(blocks)

    def _by_drag(self, t: Array, x: Array, atmosphere: Array) -> Array:
        r, v = split(x)
        braking = self.air.density(r, atmosphere)[0] * _flow(r, v)
        return _block_diagonal(_accelerating(braking[..., None]))

    def _by_solar(self, t: Array, x: Array) -> Array:
        return _block_diagonal(
            _accelerating(np.broadcast_to(_SUNLIGHT, split(x)[0].shape)[..., None])
        )

    def _by_atmosphere(self, t: Array, x: Array, drag: Array, atmosphere: Array) -> Array:
        r, v = split(x)
        braking = _outer(drag[:, None] * _flow(r, v), self.air.terms(r, len(atmosphere)))
        return _accelerating(braking).reshape(*x.shape, -1)


def circular_orbits(radius: float, inclination: float, angles: Array) -> Array:
    """One state for all. They get one energy, since J2 would otherwise pull the ring apart."""
    axes = plane_axes(inclination)
    outward = np.c_[np.cos(angles), np.sin(angles)] @ axes
    forward = np.c_[-np.sin(angles), np.cos(angles)] @ axes
    potential = _OBLATENESS / radius**3 * (outward[:, 2:] ** 2 - 1 / 3)
    speed = np.sqrt(EARTH_GRAVITY / radius - 2 * potential)
    return np.hstack([radius * outward, speed * forward]).ravel()


def plane_axes(inclination: float) -> Array:
    return np.array([[1.0, 0, 0], [0, np.cos(inclination), np.sin(inclination)]])


def split(x: Array) -> tuple[Array, Array]:
    """Positions and velocities, as `(k, satellites, 3)`."""
    states = x.reshape(len(x), -1, 6)
    return states[..., :3], states[..., 3:]


def _flow(r: Array, v: Array) -> Array:
    """The acceleration by drag, per unit of density and of the inverse ballistic coefficient."""
    airspeed = v - r @ _WIND.T
    flow: Array = -norm(airspeed) * airspeed / 2
    return flow


def _waves(angle: Array, count: int) -> tuple[Array, Array]:
    """The Fourier basis and its slope, scaled so that the sum has the variance of a coefficient."""
    turns = np.cumprod(np.repeat(np.exp(1j * angle), count // 2, axis=-1), axis=-1)
    waves, slopes = np.zeros((2, *angle.shape[:-1], count))
    waves[..., 0], waves[..., 1:] = 1, 2**0.5 * turns.view(float)
    slopes[..., 1:] = 2**0.5 * (1j * np.arange(1, count // 2 + 1) * turns).view(float)
    return waves / count**0.5, slopes / count**0.5


def _outer(left: Array, right: Array) -> Array:
    return left[..., :, None] * right[..., None, :]


def _accelerating(columns: Array) -> Array:
    return np.concatenate([np.zeros_like(columns), columns], axis=-2)


def _block_diagonal(blocks: Array) -> Array:
    points, count, rows, columns = blocks.shape
    whole = np.zeros((points, count, rows, count, columns))
    whole[:, range(count), :, range(count)] = blocks.swapaxes(0, 1)
    return whole.reshape(points, count * rows, count * columns)
