"""One axis of a spacecraft's attitude, from a gyro and a star tracker."""

import numpy as np

from .._analysis.scenario import Scenario
from .._base.values import Numbers, to_shaped
from .._modelling.discretize import discretize
from .._modelling.model import Model
from .._modelling.sources import Bias, Oscillation
from ._case import even_times, require_magnitudes, within_range


@within_range
def gyro_star_tracker(
    *,
    duration: float = 11400,
    dt: float = 1,
    orbit_rate: float = 0.0011,
    slews: Numbers = ((7000, 300, 0.5),),
    angle_random_walk: float = 1e-13**0.5,
    rate_random_walk: float = 1e-19**0.5,
    tracker_noise: float = 17e-6,
    scale_factor: float = 100e-6,
    misalignment: float = 5e-6,
) -> Scenario:
    """A filter for the angle and the gyro's bias, which knows of no scale factor or misalignment.

    The filter and its noises are those of Crassidis's smoothing example. The states are deviations
    from the nominal motion. Units are radians and seconds.

    Args:
        orbit_rate: The spacecraft turns at this rate, and the misalignment repeats once a turn.
        slews: The start, the duration and the angle of each further turn.
        angle_random_walk, rate_random_walk: The gyro's noises, in rad/s^0.5 and rad/s^1.5.
        tracker_noise: The sigma of one measurement.
        scale_factor: The sigma of the gyro's relative error.
        misalignment: The RMS of the tracker's sinusoidal error.
    """
    require_magnitudes(False, orbit_rate=orbit_rate)
    require_magnitudes(
        angle_random_walk=angle_random_walk,
        rate_random_walk=rate_random_walk,
        tracker_noise=tracker_noise,
        scale_factor=scale_factor,
        misalignment=misalignment,
    )
    times = even_times(duration, dt)
    angle = orbit_rate * times
    for start, length, turn in to_shaped(slews, "slews", None, 3):
        require_magnitudes(False, **{"a slew's duration": float(length)})
        angle += turn * (1 - np.cos(np.pi * np.clip((times - start) / length, 0, 1))) / 2

    F, Q, _ = discretize([[0, -1], [0, 0]], [angle_random_walk**2, rate_random_walk**2], dt)
    assumed = Model(
        F=F,
        Q=Q,
        H=[1, 0],
        R=tracker_noise**2,
        P0=[1e-4, 1e-12],
        steps=len(times),
        dt=dt,
        time_unit="s",
        states=["angle", "gyro bias"],
        units=["rad", "rad/s"],
        sensors=["tracker"],
    )
    truth = assumed.add(
        # The filter integrates what the gyro reads, so the true angle falls behind by its excess.
        Bias("scale factor", scale_factor, dynamics={"angle": -np.diff(angle, append=angle[-1])}),
        Oscillation("misalignment", misalignment, 2 * np.pi / orbit_rate, measurement=1),
    )
    return Scenario(assumed, truth, outputs={("angle", "µrad"): {"angle": 1e6}})
