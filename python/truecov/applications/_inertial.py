"""A strapdown inertial navigator that GNSS positions correct."""

import dataclasses
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._analysis.scenario import Scenario
from .._base.errors import ModelError
from .._base.values import Array, Numbers, to_shaped
from .._linearization.linearize import linearize
from .._modelling.sources import Bias, GaussMarkov, RandomWalk, WhiteNoise
from ._case import even_times, require_magnitudes
from ._flight import Flight, gravity_gradient

Matrices: TypeAlias = Callable[[Array, Array], Array]

_POSITION, _VELOCITY, _ANGLE = slice(0, 3), slice(3, 6), slice(6, 9)
_AXES = "north", "east", "down"
_DEGREE, _HOUR, _G = np.pi / 180, 3600, 9.80665
# The rows and columns of the six misalignments of a triad.
_CROSS_AXES = np.nonzero(~np.eye(3, dtype=bool))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Imu:
    """The one-sigma figures of a data sheet. The defaults are of a good MEMS unit.

    Attributes:
        angle_random_walk: In deg/√h.
        gyro_bias, gyro_instability: At turn-on, and the drift during a run, in deg/h.
        velocity_random_walk: In m/s/√h.
        accel_bias, accel_instability: At turn-on, and the drift during a run, in mg.
        instability_time: The correlation time of both drifts, in seconds.
        gyro_scale_factor, accel_scale_factor: In ppm.
        gyro_misalignment, accel_misalignment: Of each axis toward each other one, in mrad.
    """

    angle_random_walk: float = 0.15
    gyro_bias: float = 10
    gyro_instability: float = 0.5
    gyro_scale_factor: float = 500
    gyro_misalignment: float = 1
    velocity_random_walk: float = 0.06
    accel_bias: float = 1
    accel_instability: float = 0.05
    accel_scale_factor: float = 300
    accel_misalignment: float = 1
    instability_time: float = 1000

    def __post_init__(self) -> None:
        require_magnitudes(**dataclasses.asdict(self))
        require_magnitudes(False, instability_time=self.instability_time)


def inertial_navigation(
    imu: Imu | None = None,
    *,
    duration: float = 600,
    dt: float = 1,
    outages: Numbers = ((400, 460),),
    speed: float = 30,
    lap: float = 150,
    latitude: float = 45,
    gnss_noise: Numbers = (0.5, 0.5, 1),
    gnss_drift: Numbers = (1, 1, 2),
    gnss_drift_time: float = 100,
    lever_arm: Numbers = (1, 0, -0.5),
    lever_arm_error: float = 0.1,
) -> Scenario:
    """A 15-state error filter on figures of eight, against a truth with 24 states more.

    The filter has the errors of position, velocity and attitude in north, east and down, and both
    biases. It takes the whole GNSS error for white. The truth adds `"gyro scale factor"`,
    `"gyro misalignment"`, the same two for `"accel"`, `"lever arm"` and `"gnss drift"`.

    Each state is what the navigator's value or the sensor's reading has too much. The measurement
    is the navigator's position of the antenna minus the receiver's. Units are metres and seconds.

    Args:
        outages: The start and the end of each time without GNSS.
        speed, lap, latitude: About the top speed, the time of one figure, and where, in degrees.
        gnss_noise, gnss_drift: The sigmas of the white and the correlated error, by axis.
        gnss_drift_time: The correlation time of the latter.
        lever_arm, lever_arm_error: The antenna in body axes, and the sigma of each coordinate.
    """
    if not isinstance(imu := Imu() if imu is None else imu, Imu):
        raise ModelError(f"imu must be an Imu, not {type(imu).__name__}")
    require_magnitudes(False, speed=speed, lap=lap)
    require_magnitudes(lever_arm_error=lever_arm_error, gnss_drift_time=gnss_drift_time)
    if abs(to_shaped(latitude, "latitude")) > 90:
        raise ModelError(f"latitude must lie between -90 and 90, not {latitude}")
    times, flight = even_times(duration, dt), Flight(speed, lap, latitude)
    noise, drift = to_shaped(gnss_noise, "gnss_noise", 3), to_shaped(gnss_drift, "gnss_drift", 3)
    require_magnitudes(gnss_noise=noise.min())
    starts, ends = to_shaped(outages, "outages", None, 2).T
    if (ends < starts).any():
        raise ModelError("an outage ends before it starts")
    is_out = ((starts <= times[:, None]) & (times[:, None] < ends)).any(axis=1)

    three, six, walk = np.ones(3), np.ones(6), (2 / imu.instability_time) ** 0.5
    rate, force, per_sample = (
        _DEGREE / _HOUR * three,
        _G / 1000 * three,
        three / (_HOUR * dt) ** 0.5,
    )
    estimated = [
        WhiteNoise("angle random walk", imu.angle_random_walk * _DEGREE * per_sample),
        WhiteNoise("velocity random walk", imu.velocity_random_walk * per_sample),
        RandomWalk("gyro bias", imu.gyro_instability * walk * rate, imu.gyro_bias * rate),
        RandomWalk("accel bias", imu.accel_instability * walk * force, imu.accel_bias * force),
    ]
    ignored = [
        Bias("gyro scale factor", imu.gyro_scale_factor * 1e-6 * three),
        Bias("gyro misalignment", imu.gyro_misalignment * 1e-3 * six),
        Bias("accel scale factor", imu.accel_scale_factor * 1e-6 * three),
        Bias("accel misalignment", imu.accel_misalignment * 1e-3 * six),
        Bias("lever arm", lever_arm_error * three),
        GaussMarkov("gnss drift", drift, gnss_drift_time),
    ]
    sources, arm = [*estimated, *ignored], to_shaped(lever_arm, "lever_arm", 3)
    dynamics, measurement = _dynamics(flight), _measurement(flight, arm)
    truth, _ = linearize(
        _linear(dynamics["x"]),
        _linear(measurement["x"]),
        np.zeros((len(times), 9)),
        times,
        R=noise**2,
        P0=np.square([3, 3, 5, 0.3, 0.3, 0.3, 0.2 * _DEGREE, 0.2 * _DEGREE, 2 * _DEGREE]),
        sources=sources,
        dynamics_jacobian=dynamics,
        measurement_jacobian=measurement,
        available=np.repeat(~is_out[:, None], 3, axis=1),
        states=[*_AXES, *(f"{axis} {kind}" for kind in ("velocity", "angle") for axis in _AXES)],
        units=["m"] * 3 + ["m/s"] * 3 + ["rad"] * 3,
        sensors=[f"gnss {axis}" for axis in _AXES],
        vectorized=True,
    )
    assumed = truth.drop(*(source.name for source in ignored)).replace(R=noise**2 + drift**2)
    outputs = {(axis, "m"): {axis: 1.0} for axis in _AXES}
    outputs["heading", "deg"] = {"down angle": 1 / _DEGREE}
    return Scenario(assumed, truth, outputs=outputs)


def _dynamics(flight: Flight) -> dict[str, Matrices]:
    """How the state and each source drive the errors of position, velocity and attitude."""

    def by_state(t: Array, x: Array) -> Array:
        A, spin = np.zeros((len(t), 9, 9)), _cross(flight.earth_rate)
        A[:, _POSITION, _VELOCITY] = np.eye(3)
        A[:, _VELOCITY, _POSITION] = gravity_gradient(flight.motion(t, 0))
        A[:, _VELOCITY, _VELOCITY] = -2 * spin
        A[:, _VELOCITY, _ANGLE] = -_cross(flight.specific_force(t))
        A[:, _ANGLE, _ANGLE] = -spin
        return A

    def by_reading(rows: slice, true: Callable[[Array], Array], kind: str) -> Matrices:
        def influence(t: Array, x: Array) -> Array:
            columns = flight.attitude(t)
            if kind == "scale factor":
                columns = columns * true(t)[:, None]
            elif kind == "misalignment":
                columns = columns[..., _CROSS_AXES[0]] * true(t)[:, None, _CROSS_AXES[1]]
            return np.pad(columns, [(0, 0), (rows.start, 9 - rows.stop), (0, 0)])

        return influence

    triads = {"gyro": (_ANGLE, flight.body_rate), "accel": (_VELOCITY, flight.body_force)}
    jacobians = {
        f"{triad} {kind}": by_reading(rows, true, kind)
        for triad, (rows, true) in triads.items()
        for kind in ("bias", "scale factor", "misalignment")
    }
    noises = {"angle random walk": "gyro bias", "velocity random walk": "accel bias"}
    return {"x": by_state} | jacobians | {noise: jacobians[like] for noise, like in noises.items()}


def _measurement(flight: Flight, arm: Array) -> dict[str, Matrices]:
    def by_state(t: Array, x: Array) -> Array:
        H = np.tile(np.eye(3, 9), (len(t), 1, 1))
        H[..., _ANGLE] = -_cross(flight.attitude(t) @ arm)
        return H

    return {
        "x": by_state,
        "lever arm": lambda t, x: flight.attitude(t),
        "gnss drift": lambda t, x: -np.eye(3),
    }


def _linear(matrices: Matrices) -> Matrices:
    return lambda t, x: (matrices(t, x) @ x[..., None])[..., 0]


def _cross(vectors: Array) -> Array:
    """The matrices that take the cross product with these."""
    return np.cross(np.eye(3), vectors[..., None, :])
