"""The navigator's default flight, in a north-east-down frame that is fixed to the Earth."""

from dataclasses import dataclass

import numpy as np

from .._base.values import Array
from ._case import EARTH_GRAVITY, EARTH_RADIUS, EARTH_RATE
from ._strapdown import Kinematics
from ._vectors import norm, unit

_CENTRE = np.array([0, 0, EARTH_RADIUS])
# Over so many seconds, a difference of attitudes gives the rate to about eight digits.
_NUDGE = 1e-3


@dataclass(frozen=True)
class Flight:
    """Banked figures of eight that climb and descend. Each method takes an array of times."""

    speed: float
    lap: float
    latitude: float

    @property
    def earth_rate(self) -> Array:
        angle = np.radians(self.latitude)
        return np.array([EARTH_RATE * np.cos(angle), 0, -EARTH_RATE * np.sin(angle)])

    @property
    def resolution(self) -> float:
        """A tight figure rolls from one steep bank to the other in a small part of a lap."""
        steepness = 2 * np.pi * self.speed / self.lap / float(gravity(np.zeros(3))[2])
        return min(1.0, self.lap / 600 / max(1.0, 4 * steepness))

    def kinematics(self, t: Array) -> Kinematics:
        return Kinematics(
            self.attitude(t),
            self.specific_force(t),
            self.body_rate(t),
            self.earth_rate,
            np.zeros(3),
            gravity_gradient(self.motion(t, 0)),
        )

    def motion(self, t: Array, order: int) -> Array:
        """The position, or one of its derivatives."""
        rates = 2 * np.pi / self.lap * np.array([1, 2, 3])
        speeds = self.speed * np.array([0.7, 0.7, 0.05])
        waves: Array = (
            speeds * rates ** (order - 1.0) * np.sin(t[:, None] * rates + order * np.pi / 2)
        )
        return waves

    def attitude(self, t: Array) -> Array:
        """The matrix from body axes to north, east and down. The lift is square to the wings."""
        forward = unit(self.motion(t, 1))
        right = unit(np.cross(forward, self.motion(t, 2) - gravity(np.zeros(3))))
        return np.stack([forward, right, np.cross(forward, right)], axis=-1)

    def specific_force(self, t: Array) -> Array:
        """In north, east and down."""
        coriolis = 2 * np.cross(self.earth_rate, self.motion(t, 1))
        return self.motion(t, 2) + coriolis - gravity(self.motion(t, 0))

    def body_force(self, t: Array) -> Array:
        """What perfect accelerometers read."""
        return (self.specific_force(t)[:, None] @ self.attitude(t))[:, 0]

    def body_rate(self, t: Array) -> Array:
        """What perfect gyros read."""
        to_body = self.attitude(t).swapaxes(1, 2)
        turn = to_body @ (self.attitude(t + _NUDGE) - self.attitude(t - _NUDGE)) / (2 * _NUDGE)
        rate: Array = turn[:, [2, 0, 1], [1, 2, 0]] + to_body @ self.earth_rate
        return rate


def gravity(position: Array) -> Array:
    """Of a round Earth, without the small centrifugal part."""
    down = _CENTRE - position
    pull: Array = EARTH_GRAVITY * down / norm(down) ** 3
    return pull


def gravity_gradient(position: Array) -> Array:
    down = _CENTRE - position
    distance, line = norm(down)[..., None], unit(down)
    gradient: Array = 3 * line[..., :, None] * line[..., None, :] - np.eye(3)
    gradient *= EARTH_GRAVITY / distance**3
    return gradient
