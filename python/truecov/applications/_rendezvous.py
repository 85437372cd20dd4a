"""A chaser that steers by its own estimate to a hold point behind a station."""

import numpy as np

from .._analysis.requirements import Requirement
from .._analysis.scenario import Scenario
from .._base.errors import ModelError
from .._base.values import Array, Numbers, to_shaped
from .._modelling.discretize import discretize
from .._modelling.model import Model
from .._modelling.sources import Bias, WhiteNoise
from ._case import EARTH_GRAVITY, EARTH_RADIUS, require_few_steps, require_magnitudes, within_range
from ._hill import braking_gain, clohessy_wiltshire, targeting_gain
from ._vectors import norm

_POSITIONS = "radial", "along-track", "cross-track"
_RATES = tuple(f"{axis} rate" for axis in _POSITIONS)
# The chaser's spread about its nominal start, in m and m/s. It is also the filter's prior.
_INITIAL_SIGMAS = 20, 100, 20, 0.02, 0.02, 0.02
# The density of the white acceleration on each axis, in m^2/s^3.
_ACCELERATION_NOISE = 1e-9


@within_range
def rendezvous(
    *,
    altitude: float = 400e3,
    start: float = 3000,
    hold: float = 100,
    burns: Numbers = (300, 1500, 2400),
    arrival: float = 2700,
    dt: float = 10,
    range_noise: float = 0.5,
    bearing_noise: float = 1e-3,
    execution_errors: Numbers = (2e-3, 0.01, 5e-3),
    range_bias: float = 0.5,
    boresight: float = 2e-3,
    drag: float = 1e-6,
    thrust_scale: float = 0.02,
    thrust_misalignment: Numbers = (5e-3, 5e-3, 5e-3),
) -> Scenario:
    """A closed-loop approach to a hold point behind a station, on Clohessy-Wiltshire dynamics.

    The states are the chaser's whole position and velocity from the hold point, so the commands are
    whole burns. The filter has a lidar's range and two bearings at every step, linearized about
    the nominal path. It knows the noises and `execution_errors`, and none of the errors after them.
    Units are metres, seconds and radians.

    Pass the scenario's `control` and `target` to `analyze` and `monte_carlo`. The target is the
    step of the arrival. A step's state is that before its burn, so one more step ends the run.

    Args:
        altitude: Of the station's circular orbit.
        start, hold: How far behind the station the chaser starts, at rest, and is to stop.
        burns: The times of the burns that aim at the hold point. The first starts the transfer,
            and the others correct it. Each is a multiple of `dt`.
        arrival: The time of the braking burn, also a multiple of `dt`.
        range_noise, bearing_noise: The sigmas of one measurement.
        execution_errors: The sigmas of Gates's errors, new at each burn: a fixed one on each axis
            in m/s, then the relative magnitude and the pointing angle of the nominal burn.
        range_bias, boresight: The sigmas of the constant errors of the range and of each bearing.
        drag: The sigma of a constant differential acceleration along the track.
        thrust_scale: Every burn is larger than its command by this share. It is not a sigma.
        thrust_misalignment: Every burn is turned by this rotation vector, in the states' axes.

    Example:
        >>> case = tc.applications.rendezvous()
        >>> result = tc.analyze(*case, control=case.control, target=case.target)
        >>> print(result.command.bias[30, :2].round(2))  # the first burn, in m/s
        [-1.05  0.11]
    """
    require_magnitudes(False, altitude=altitude, start=start, hold=hold, arrival=arrival, dt=dt)
    require_magnitudes(False, range_noise=range_noise, bearing_noise=bearing_noise)
    require_magnitudes(range_bias=range_bias, boresight=boresight, drag=drag)
    require_few_steps(arrival, dt)
    aimed, target = _burn_steps(burns, arrival, dt)
    steps, rate = target + 2, (EARTH_GRAVITY / (EARTH_RADIUS + altitude) ** 3) ** 0.5

    K = np.zeros((steps, 3, 6))
    for step in aimed:
        K[step] = targeting_gain(rate, (target - step) * dt)
    K[target] = braking_gain()

    A, along_track = clohessy_wiltshire(rate), np.eye(6)[4]
    F, Q, by_drag = discretize(A, [0] * 3 + [_ACCELERATION_NOISE] * 3, dt, B=along_track)
    # A burn changes the velocity at the start of its step.
    B = F[:, 3:]
    # Any point of the station's own orbit stays at rest, so it can be the origin.
    path = np.zeros((steps, 6))
    path[0, 1] = hold - start
    for step in range(steps - 1):
        path[step + 1] = (F - B @ K[step]) @ path[step]

    assumed = Model(
        F=F,
        Q=Q,
        B=B,
        H=_lidar_partials(path[:, :3] - [0, hold, 0]),
        R=np.square([range_noise, bearing_noise, bearing_noise]),
        x0=path[0],
        P0=np.square(_INITIAL_SIGMAS),
        dt=dt,
        time_unit="s",
        states=_POSITIONS + _RATES,
        units=["m"] * 3 + ["m/s"] * 3,
        sensors=["range", "in-plane bearing", "out-of-plane bearing"],
        commands=[f"{axis} burn" for axis in _POSITIONS],
    ).add(*_gates(execution_errors, B, -np.einsum("kij,kj->ki", K, path), [*aimed, target]))
    truth = assumed.replace(B=B @ _thruster(thrust_scale, thrust_misalignment)).add(
        Bias("range bias", range_bias, measurement={"range": 1}, units="m"),
        Bias("boresight", [boresight] * 2, measurement=np.eye(3, 2, k=-1), units="rad"),
        Bias("drag", drag, dynamics=by_drag, units="m/s²"),
    )
    requirements = (
        Requirement(_POSITIONS, 5, "dispersion", span=target, probability=0.99),
        Requirement(_RATES, 0.03, "dispersion", span=target + 1, probability=0.99),
    )
    return Scenario(assumed, truth, requirements, title="Rendezvous", target=target, control=K)


def _burn_steps(burns: Numbers, arrival: float, dt: float) -> tuple[list[int], int]:
    """The steps of the aimed burns, and that of the arrival."""
    times = np.append(to_shaped(burns, "burns", None), arrival)
    steps = np.rint(times / dt)
    if len(times) == 1:
        raise ModelError("burns needs at least one time, to start the transfer")
    for time in times[np.abs(times / dt - steps) > 1e-9 * np.abs(steps)]:
        raise ModelError(f"burns and arrival must be multiples of dt = {dt:g}, but one is {time}")
    if steps[0] < 0 or (np.diff(steps) <= 0).any():
        raise ModelError(
            f"burns must be increasing times from 0 on, before the arrival at {arrival:g}, "
            f"not {times[:-1].tolist()}"
        )
    return [int(step) for step in steps[:-1]], int(steps[-1])


def _lidar_partials(from_station: Array) -> Array:
    """`H` of the range and two angles across the line of sight, for a path in the orbit's plane."""
    ranges, normal = norm(from_station), np.array([0, 0, 1])
    sight = from_station / ranges
    H = np.zeros((len(sight), 3, 6))
    H[:, :, :3] = np.stack([sight, np.cross(normal, sight) / ranges, normal / ranges], axis=1)
    return H


def _gates(sigmas: Numbers, B: Array, nominal: Array, fired: list[int]) -> list[WhiteNoise]:
    """The execution errors of the `nominal` burns, which has a row for every step."""
    fixed, magnitude, pointing = to_shaped(sigmas, "execution_errors", 3).tolist()
    if min(fixed, magnitude, pointing) < 0:
        raise ModelError(f"execution_errors are sigmas, and cannot be negative: {sigmas!r}")
    # A correction is nominally zero and has no direction, so the fixed error is alike on all axes.
    is_fired = np.isin(np.arange(len(nominal)), fired)[:, None, None]
    # Column i is what a small turn about axis i adds to the burn.
    turned = np.cross(np.eye(3), nominal[:, None]).swapaxes(1, 2)
    return [
        WhiteNoise("burn fixed error", [fixed] * 3, dynamics=B * is_fired),
        WhiteNoise("burn magnitude", magnitude, dynamics=B @ nominal[:, :, None]),
        WhiteNoise("burn pointing", [pointing] * 3, dynamics=B @ turned),
    ]


def _thruster(scale: float, misalignment: Numbers) -> Array:
    """The matrix from a command to the burn that it causes."""
    from scipy.spatial.transform import Rotation

    if (excess := float(to_shaped(scale, "thrust_scale"))) <= -1:
        raise ModelError(f"thrust_scale is a relative error, and must be above -1, not {scale!r}")
    turn = Rotation.from_rotvec(to_shaped(misalignment, "thrust_misalignment", 3).copy())
    return np.asarray((1 + excess) * turn.as_matrix())
