"""Case studies of real systems. Each builder gives a `Scenario`, which unpacks as two models.

The module `attitude` finds the attitude of a spinning spacecraft with no initial guess.
"""

from . import attitude
from ._imu import Imu
from ._inertial import inertial_navigation
from ._rendezvous import rendezvous
from ._ring import satellite_ring
from ._star_tracker import gyro_star_tracker

__all__ = [
    "Imu",
    "attitude",
    "gyro_star_tracker",
    "inertial_navigation",
    "rendezvous",
    "satellite_ring",
]

Imu.__module__ = __name__
