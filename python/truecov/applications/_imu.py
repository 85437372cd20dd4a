"""The error figures of an inertial measurement unit."""

import dataclasses
from typing import Any, Self, TypeAlias

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array, Numbers, to_array
from ._case import require_magnitudes

ByAxis: TypeAlias = float | Numbers

DEGREE, _HOUR, _MILLI_G = np.pi / 180, 3600, 9.80665e-3
# The unit of each figure, in metres, seconds and radians.
_UNITS = {
    "angle_random_walk": DEGREE / _HOUR**0.5,
    "gyro_bias": DEGREE / _HOUR,
    "gyro_instability": DEGREE / _HOUR,
    "rate_random_walk": DEGREE / _HOUR**1.5,
    "gyro_scale_factor": 1e-6,
    "gyro_misalignment": 1e-3,
    "velocity_random_walk": 1 / _HOUR**0.5,
    "accel_bias": _MILLI_G,
    "accel_instability": _MILLI_G,
    "acceleration_random_walk": _MILLI_G / _HOUR**0.5,
    "accel_scale_factor": 1e-6,
    "accel_misalignment": 1e-3,
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Imu:
    """The one-sigma figures of a data sheet. The defaults are of a good MEMS unit.

    Each but the time is one number, or three for the forward, right and down axes.

    Attributes:
        angle_random_walk, velocity_random_walk: The white noises, in deg/√h and m/s/√h.
        gyro_bias, accel_bias: The whole bias at the start of the run, in deg/h and mg.
        gyro_instability, accel_instability: The floor of the Allan deviation, in deg/h and mg.
            If the data sheet gives IEEE's coefficient B instead, multiply that by 0.664.
        instability_time: In seconds. Both floors reach from a hundredth of it to ten times it.
        rate_random_walk, acceleration_random_walk: How far each bias walks in an hour, beside
            its instability, in deg/h/√h and mg/√h.
        gyro_scale_factor, accel_scale_factor: In ppm.
        gyro_misalignment, accel_misalignment: Of each axis toward each other one, in mrad.
    """

    angle_random_walk: ByAxis = 0.15
    gyro_bias: ByAxis = 10
    gyro_instability: ByAxis = 0.5
    gyro_scale_factor: ByAxis = 500
    gyro_misalignment: ByAxis = 1
    velocity_random_walk: ByAxis = 0.06
    accel_bias: ByAxis = 1
    accel_instability: ByAxis = 0.05
    accel_scale_factor: ByAxis = 300
    accel_misalignment: ByAxis = 1
    instability_time: float = 1000
    rate_random_walk: ByAxis = 0
    acceleration_random_walk: ByAxis = 0

    def __post_init__(self) -> None:
        for name in _UNITS:
            if (figure := _checked(getattr(self, name), name)).ndim:
                # A tuple cannot change, and can be compared and hashed.
                object.__setattr__(self, name, tuple(figure.tolist()))
        require_magnitudes(False, instability_time=self.instability_time)

    @classmethod
    def from_kalibr(
        cls,
        *,
        gyroscope_noise_density: ByAxis,
        gyroscope_random_walk: ByAxis,
        accelerometer_noise_density: ByAxis,
        accelerometer_random_walk: ByAxis,
        **others: Any,  # noqa: ANN401
    ) -> Self:
        """From the four continuous noise figures of Kalibr's `imu.yaml`.

        Kalibr's model has no instability, so both are zero unless given. It says nothing of the
        biases at the start, the scale factors or the misalignments, which keep their defaults.

        Args:
            gyroscope_noise_density, gyroscope_random_walk: In rad/s/√Hz and rad/s²/√Hz.
            accelerometer_noise_density, accelerometer_random_walk: In m/s²/√Hz and m/s³/√Hz.
            others: Further figures, as `Imu` takes them. The file's `rostopic` and `update_rate`
                are ignored: continuous figures do not depend on the rate.
        """
        given = {
            "angle_random_walk": ("gyroscope_noise_density", gyroscope_noise_density),
            "rate_random_walk": ("gyroscope_random_walk", gyroscope_random_walk),
            "velocity_random_walk": ("accelerometer_noise_density", accelerometer_noise_density),
            "acceleration_random_walk": ("accelerometer_random_walk", accelerometer_random_walk),
        }
        figures: dict[str, Any] = {"gyro_instability": 0, "accel_instability": 0}
        for name, (theirs, value) in given.items():
            if name in others:
                raise ModelError(f"{name} and {theirs} are the same figure; give only the latter")
            figures[name] = (_checked(value, theirs) / _UNITS[name]).tolist()
        figures |= {name: others[name] for name in others.keys() - {"rostopic", "update_rate"}}
        return cls(**figures)

    def _in_si(self, name: str) -> Array:
        """A figure for each axis."""
        return float(_UNITS[name]) * by_axis(getattr(self, name), name)


def by_axis(value: object, name: str) -> Array:
    """Three sigmas, from one or three."""
    return np.full(3, _checked(value, name))


def _checked(value: object, name: str) -> Array:
    figure = to_array(value, name)
    if figure.shape not in ((), (3,)) or not ((figure >= 0) & (figure < np.inf)).all():
        raise ModelError(
            f"{name} must be one finite number, zero or more, or one for each of the three axes, "
            f"not {value!r}"
        )
    return figure
