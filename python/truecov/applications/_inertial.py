"""A strapdown inertial navigator that GNSS positions correct."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._analysis.scenario import Scenario
from .._base.errors import ModelError, ModelWarning, warn
from .._base.values import Array, Numbers, to_array, to_shaped
from .._modelling.flicker import ALLAN_FLOOR
from .._modelling.model import Model
from .._modelling.source import Source
from .._modelling.sources import Bias, GaussMarkov, RandomWalk, WhiteNoise
from ._case import even_times, require_magnitudes, within_range
from ._drift import FlickerChanges
from ._flight import Flight
from ._imu import DEGREE, Imu, by_axis
from ._strapdown import Path, Strapdown
from ._trajectory import AttitudeLike, to_flight, to_latitude, to_times

_AXES = "north", "east", "down"
# The names of each triad's white noise, and of the random walk of its bias.
_WALKS = {
    "gyro": ("angle random walk", "rate random walk"),
    "accel": ("velocity random walk", "acceleration random walk"),
}
# Times that differ by this share of a step differ only by rounding.
_ROUNDING = 1e-4
# A fix that moves to its step by more than this share of the period gets a warning.
_JITTER = 0.1


@within_range
def inertial_navigation(
    imu: Imu | None = None,
    *,
    times: Numbers | None = None,
    attitude: "AttitudeLike | None" = None,
    position: Numbers | None = None,
    velocity: Numbers | None = None,
    geodetic: Numbers | None = None,
    duration: float | None = None,
    dt: float = 1,
    gnss_period: float | None = None,
    outages: Numbers | None = None,
    speed: float | None = None,
    lap: float | None = None,
    latitude: float | None = None,
    gnss_noise: Numbers = (0.5, 0.5, 1),
    gnss_drift: Numbers = (1, 1, 2),
    gnss_drift_time: float = 100,
    lever_arm: Numbers = (1, 0, -0.5),
    lever_arm_error: float = 0.1,
) -> Scenario:
    """A 15-state error filter on your trajectory or on figures of eight, against a fuller truth.

    The filter has the errors of position, velocity and attitude in north, east and down, and both
    biases, which it takes for random walks. It takes the whole GNSS error for white. The truth adds
    `"gyro scale factor"`, `"gyro misalignment"`, `"gyro instability"`, the same for `"accel"`,
    `"rate random walk"`, `"acceleration random walk"`, `"lever arm"` and `"gnss drift"`.

    Each state is what the navigator's value or the sensor's reading has too much. The measurement
    is the navigator's position of the antenna minus the receiver's. Units are metres and seconds.

    A trajectory is `attitude`, and one of `position`, `velocity` and `geodetic`. Each has an entry
    for each of the `times`, or one for all. Body axes are forward, right and down.

    Args:
        times: Of the trajectory's samples, which may be uneven. The run starts at the first.
        attitude: Roll, pitch and heading in degrees. Or the rotations from body axes to north, east
            and down, as matrices or a SciPy `Rotation`.
        position, velocity: North, east and down. At rest, give `velocity=(0, 0, 0)`.
        geodetic: Latitude and longitude in degrees, and height.
        duration: By default all of `times`, or 600 without them.
        dt: The step of the models: the IMU's period, or a longer one, which is faster.
        gnss_period: The time between fixes. By default it is 1, or `dt` if that is longer. Each
            fix is made at the step that is nearest to its time.
        outages: The start and the end of each time without GNSS. By default your trajectory has
            none, and the figures of eight have one from 400 to 460.
        speed, lap: Of the figures of eight: about the top speed (30), and the time of one (150).
        latitude: Of the start, in degrees. `position` and `velocity` need it, and the figures of
            eight are at 45 without it.
        gnss_noise, gnss_drift: The sigmas of the white and the correlated error: one, or three.
        gnss_drift_time: The correlation time of the latter.
        lever_arm, lever_arm_error: The antenna in body axes, and the sigma of each coordinate.

    Example:
        >>> case = tc.applications.inertial_navigation(
        ...     attitude=(0, 0, 90), velocity=(0, 0, 0), latitude=52, duration=10, dt=0.1
        ... )
        >>> case.assumed.steps, int(case.assumed.available[:, 0].sum())
        (101, 11)
    """
    if not isinstance(imu := Imu() if imu is None else imu, Imu):
        raise ModelError(f"imu must be an Imu, not {type(imu).__name__}")
    require_magnitudes(lever_arm_error=lever_arm_error, gnss_drift_time=gnss_drift_time)
    noise, drift = by_axis(gnss_noise, "gnss_noise"), by_axis(gnss_drift, "gnss_drift")
    given = {"position": position, "velocity": velocity, "geodetic": geodetic}
    forms = {name: value for name, value in given.items() if value is not None}
    if forms or times is not None or attitude is not None:
        if speed is not None or lap is not None:
            raise ModelError("speed and lap are of the figures of eight, and not of a trajectory")
        run = _own_run(times, attitude, forms, latitude, duration, dt, outages)
    else:
        run = _figures_of_eight(speed, lap, latitude, duration, dt, outages)

    has_fix, dt = _fixes(run, dt, gnss_period), float(dt)
    errors = Strapdown(run.path, dt, len(run.times), to_shaped(lever_arm, "lever_arm", 3))
    dynamics: dict[str, Any] = errors.dynamics()
    measurement: dict[str, Any] = errors.measurement()
    common = Model(
        F=dynamics["state"],
        H=measurement["state"],
        R=noise**2,
        P0=np.square([3, 3, 5, 0.3, 0.3, 0.3, 0.2 * DEGREE, 0.2 * DEGREE, 2 * DEGREE]),
        times=run.times,
        dt=dt,
        time_unit="s",
        available=np.repeat(has_fix[:, None], 3, axis=1),
        states=[*_AXES, *(f"{axis} {kind}" for kind in ("velocity", "angle") for axis in _AXES)],
        units=["m"] * 3 + ["m/s"] * 3 + ["rad"] * 3,
        sensors=[f"gnss {axis}" for axis in _AXES],
    )
    gyro, accel = (_triad(imu, name, dt, dynamics) for name in _WALKS)
    assumed = common.replace(R=noise**2 + drift**2).add(
        gyro.white, accel.white, gyro.assumed_bias, accel.assumed_bias
    )
    truth = common.add(
        *(gyro.white, accel.white, gyro.bias, accel.bias, *gyro.distortions, *accel.distortions),
        Bias("lever arm", np.full(3, lever_arm_error), measurement=measurement["lever arm"]),
        GaussMarkov("gnss drift", drift, gnss_drift_time, measurement=-np.eye(3)),
        *(*gyro.drifts, *accel.drifts),
    )
    outputs = {(axis, "m"): {axis: 1.0} for axis in _AXES}
    outputs["heading", "deg"] = {"down angle": 1 / DEGREE}
    return Scenario(assumed, truth, outputs=outputs)


class _Run(NamedTuple):
    path: Path
    times: Array
    outages: Array


def _figures_of_eight(
    speed: float | None,
    lap: float | None,
    latitude: float | None,
    duration: float | None,
    dt: float,
    outages: Numbers | None,
) -> _Run:
    speed, lap = 30 if speed is None else speed, 150 if lap is None else lap
    require_magnitudes(False, speed=speed, lap=lap)
    return _Run(
        Flight(speed, lap, 45 if latitude is None else to_latitude(latitude)),
        even_times(600 if duration is None else duration, dt),
        _to_outages([(400, 460)] if outages is None else outages),
    )


def _own_run(
    times: Numbers | None,
    attitude: "AttitudeLike | None",
    forms: dict[str, Numbers],
    latitude: float | None,
    duration: float | None,
    dt: float,
    outages: Numbers | None,
) -> _Run:
    require_magnitudes(False, dt=dt, duration=600 if duration is None else duration)
    samples = np.array([0.0, duration or 600]) if times is None else to_times(times)
    start, span = samples[0], samples[-1] - samples[0]
    if (duration or 0) > span + _ROUNDING * dt:
        raise ModelError(f"duration is {duration}, but times span only {span}")
    grid = start + even_times((duration or span) + _ROUNDING * dt, dt)
    gaps = _to_outages([] if outages is None else outages)
    if (is_outside := (gaps[:, 1] <= start) | (gaps[:, 0] > grid[-1])).any():
        warn(
            f"the outage {gaps[is_outside][0].tolist()} lies outside the run, which is from "
            f"{start} to {grid[-1]}; outages are on the clock of times",
            ModelWarning,
        )
    return _Run(
        to_flight(samples - start, times is not None, attitude, forms, latitude), grid, gaps
    )


def _to_outages(given: Numbers) -> Array:
    outages = to_array(given, "outages")
    # One pair is one outage, and it may last for ever.
    outages = outages.clip(-1e300, 1e300)[None if outages.shape == (2,) else ...]
    outages = to_shaped(outages, "outages", None, 2)
    if (outages[:, 1] < outages[:, 0]).any():
        raise ModelError("an outage ends before it starts")
    return outages


def _fixes(run: _Run, dt: float, period: float | None) -> NDArray[np.bool_]:
    """Whether each step has one."""
    period = max(1, dt) if period is None else period
    require_magnitudes(False, gnss_period=period)
    if period < dt * (1 - _ROUNDING):
        raise ModelError(f"gnss_period is {period}, but a step of dt = {dt} has only one fix")
    due = np.arange(0, len(run.times) - 0.5, max(period / dt, 1))
    steps = np.ceil(due - 0.5).astype(int)
    if (shift := np.abs(steps - due).max() * dt) > _JITTER * period:
        warn(
            f"gnss_period = {period} is no multiple of dt = {dt}, so fixes move to the nearest "
            f"step, by up to {shift:.3g} s. Their mean rate is kept.",
            ModelWarning,
        )
    has_fix = np.zeros(len(run.times), bool)
    has_fix[steps] = True
    for start, end in np.searchsorted(run.times, run.outages - _ROUNDING * dt):
        has_fix[start:end] = False
    return has_fix


class _Triad(NamedTuple):
    """The sources of three gyros or accelerometers. The `drifts` move the true `bias`."""

    white: Source
    assumed_bias: Source
    bias: Source
    distortions: list[Source]
    drifts: list[Source]


def _triad(imu: Imu, triad: str, dt: float, dynamics: dict[str, Any]) -> _Triad:
    def figure(name: str) -> Array:
        return imu._in_si(name.replace(" ", "_"))

    (white, walk), time = _WALKS[triad], imu.instability_time
    bias, instability, scale, skew = (
        f"{triad} {kind}" for kind in ("bias", "instability", "scale factor", "misalignment")
    )
    # The filter's bias grows as a Markov process with the instability for its sigma does at first.
    rate = np.hypot(figure(instability) * (2 / time) ** 0.5, figure(walk))
    # A drift that is faster than a step would be held over it, and so count for too much.
    shortest = max(time / 100, dt)
    band = shortest, 10 * max(time, shortest)
    onto_bias = {f"{bias}[{i}]": row for i, row in enumerate(np.eye(3))}
    return _Triad(
        WhiteNoise(white, figure(white) / dt**0.5, dynamics=dynamics[bias]),
        RandomWalk(bias, rate, figure(bias), dynamics=dynamics[bias]),
        Bias(bias, figure(bias), dynamics=dynamics[bias]),
        [
            Bias(scale, figure(scale), dynamics=dynamics[scale]),
            Bias(skew, np.repeat(figure(skew), 2), dynamics=dynamics[skew]),
        ],
        [
            FlickerChanges(
                instability, figure(instability) / ALLAN_FLOOR, band=band, dynamics=onto_bias
            ),
            WhiteNoise(walk, figure(walk) * dt**0.5, dynamics=onto_bias),
        ],
    )
