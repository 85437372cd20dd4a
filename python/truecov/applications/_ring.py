"""A ring of satellites with crosslinks, from chapter 3 of Hinks's dissertation."""

import numpy as np

from .._analysis.scenario import Scenario
from .._base.errors import ModelError, NumericalError
from .._base.values import Array, Numbers, to_count, to_shaped
from .._linearization.linearize import linearize
from .._modelling.discretize import discretize
from .._modelling.source import Source
from .._modelling.sources import Bias, GaussMarkov, RandomWalk, Shaped
from ._case import EARTH_RADIUS, even_times, require_magnitudes
from ._ring_forces import Forces, Layer, circular_orbits, split
from ._ring_ranges import Ranges
from ._vectors import norm

_STATIONS = (
    *((65, -148), (39, -77), (21, -158), (-35, -58), (-8, -14), (52, 0)),
    *((78, 15), (-26, 28), (26, 51), (-7, 72), (37, 127), (-35, 139)),
)
_RADIUS, _INCLINATION = EARTH_RADIUS + 790e3, np.radians(86.4)
_AIR = Layer(nominal=1.3e-14, radius=_RADIUS, height=100e3, inclination=_INCLINATION)
_PLASMA = Layer(nominal=4e10, radius=_RADIUS, height=200e3, inclination=_INCLINATION)
_DRAG, _SOLAR = 0.0134, 0.0196
# Both coefficients wander by 1% in a day.
_WANDER = 0.01 / 86400**0.5
# The densities of white and of random-walk frequency noise, times the speed of light squared.
_CLOCK_NOISE = 299792458.0**2 * np.array([2e-25 / 2, 2 * np.pi**2 * 6e-25])
# Of a crosslink, a carrier phase and a pseudorange that are averaged over five seconds.
_NOISE, _AVERAGED = np.array([0.034, 0.0003, 30]), 5
# Far more than the error that one pseudorange leaves.
_PASS_BIAS = 1000.0


def satellite_ring(
    *,
    satellites: int = 11,
    spacing: float | None = None,
    duration: float = 36 * 3600,
    dt: float = 60,
    stations: Numbers = _STATIONS,
    mask: float = 10,
    harmonics: int = 10,
    atmosphere: float = 0.4,
    ionosphere: float = 1.0,
    correlation_time: float = 3 * 3600,
) -> Scenario:
    """Orbit determination at 790 km, by a filter that ignores the errors of both densities.

    The truth adds them as the sources `"atmosphere"` and `"ionosphere"`, so `analyze(case.truth)`
    is the filter that estimates them. No other state but the biases of passes has a prior. The
    outputs are `"along 0"`, `"radial 0"`, `"cross 0"` and so on, in metres.

    Args:
        spacing: The degrees from one satellite to the next. By default they fill the ring. With
            less, they make an arc whose ends have no link.
        stations, mask: The latitude and longitude of each, and the lowest elevation, in degrees.
        harmonics: The highest order of each density's Fourier series.
        atmosphere, ionosphere, correlation_time: The relative sigma of each density, and its
            time constant in seconds.
    """
    count, terms = (
        to_count(satellites, "satellites", 2),
        2 * to_count(harmonics, "harmonics", 0) + 1,
    )
    spacing = 360 / count if spacing is None else spacing
    require_magnitudes(False, spacing=spacing)
    require_magnitudes(
        mask=mask, atmosphere=atmosphere, ionosphere=ionosphere, correlation_time=correlation_time
    )
    if spacing > 50 or spacing * count > 360 + 1e-9:
        raise ModelError(
            f"{count} satellites cannot be {spacing:.4g} degrees apart: they must fit in the ring, "
            f"and beyond 50 the Earth blocks the crosslinks; give a smaller spacing="
        )
    sites, times, each = (
        to_shaped(stations, "stations", None, 2),
        even_times(duration, dt),
        np.ones(count),
    )
    if mask >= 90:
        raise ModelError(f"mask must be below 90 degrees, not {mask}")
    if not len(sites) or np.abs(sites[:, 0]).max() > 90:
        raise ModelError("stations must hold at least one, with latitudes from -90 to 90")
    forces = Forces(_AIR)
    nominal = {"drag": _DRAG * each, "solar": _SOLAR * each, "atmosphere": np.zeros(terms)}
    start = circular_orbits(_RADIUS, _INCLINATION, np.radians(spacing) * np.arange(count))
    x = _orbits(forces, nominal, start, times)
    links = count if np.isclose(spacing * count, 360) else count - 1
    ranges = Ranges(times, x, links, sites, mask, _PLASMA)

    is_tracking, channels = ranges.tracked >= 0, ranges.tracked.shape[1]
    pairs = zip(ranges.receivers, ranges.senders, strict=True)
    environment = [
        GaussMarkov("atmosphere", np.full(terms, atmosphere), correlation_time),
        GaussMarkov("ionosphere", np.full(terms, ionosphere), correlation_time),
    ]
    orbits, _ = linearize(
        forces,
        ranges,
        x,
        times,
        R=np.repeat(_NOISE**2 * _AVERAGED / dt, [2 * links, channels, channels]),
        P0=np.inf,
        parameters=nominal | {"ionosphere": np.zeros(terms)},
        sources=[
            RandomWalk("drag", _WANDER * _DRAG * each, np.inf),
            RandomWalk("solar", _WANDER * _SOLAR * each, np.inf),
            *environment,
        ],
        dynamics_jacobian=forces.jacobians,
        measurement_jacobian=ranges.jacobians,
        available=np.c_[np.ones((len(times), 2 * links)), is_tracking, is_tracking],
        states=[f"{axis} {i}" for i in range(count) for axis in ("x", "y", "z", "vx", "vy", "vz")],
        units=(["m"] * 3 + ["m/s"] * 3) * count,
        sensors=[f"crosslink {receiver} from {sender}" for receiver, sender in pairs]
        + [f"{kind} {channel}" for kind in ("phase", "pseudorange") for channel in range(channels)],
        vectorized=True,
    )
    truth = orbits.add(_clocks(ranges, count, dt), *_biases(ranges))
    return Scenario(truth.drop("atmosphere", "ionosphere"), truth, outputs=_local_axes(x))


def _orbits(forces: Forces, nominal: dict[str, Array], start: Array, times: Array) -> Array:
    """The schedule follows from the orbits, so they are needed before the model."""
    from scipy.integrate import solve_ivp

    def rates(t: float, x: Array) -> Array:
        return forces(np.array([t]), x[None], **nominal).ravel()

    found = solve_ivp(rates, (0, times[-1] + 1), start, "DOP853", times, rtol=1e-11, atol=1e-6)
    if not found.success:
        raise NumericalError(f"the orbits cannot be integrated: {found.message}")
    return np.ascontiguousarray(found.y.T, float)


def _clocks(ranges: Ranges, count: int, dt: float) -> Source:
    """An error in metres and its rate, for each satellite in turn."""
    F, Q, _ = discretize([[0, 1], [0, 0]], _CLOCK_NOISE, dt)
    satellite = np.eye(count)
    crosslinks = satellite[ranges.receivers] - satellite[ranges.senders]
    downlinks = -satellite[ranges.tracked]
    rows = np.hstack([np.tile(crosslinks, (len(downlinks), 1, 1)), downlinks, downlinks])
    all_F, all_Q = np.kron(satellite, F), np.kron(satellite, Q)
    return Shaped("clock", all_F, None, all_Q, np.inf, measurement=np.kron(rows, [1, 0]))


def _biases(ranges: Ranges) -> list[Source]:
    """A channel's bias is drawn anew when a pass begins."""
    links, channels = len(ranges.receivers), ranges.tracked.shape[1]
    sensor, renewed = np.eye(links + 2 * channels), ranges.is_new[1:, :, None] * np.eye(channels)
    return [
        Bias("crosslink bias", np.full(links, np.inf), measurement=sensor[:, :links]),
        Shaped(
            "pass bias",
            np.eye(channels) - renewed,
            renewed,
            _PASS_BIAS**2,
            _PASS_BIAS**2,
            measurement=sensor[:, links : links + channels],
        ),
    ]


def _local_axes(x: Array) -> dict[tuple[str, str], dict[str, Numbers]]:
    r, v = split(x)
    radial, cross = r / norm(r), np.cross(r, v) / norm(np.cross(r, v))
    axes = {"along": np.cross(cross, radial), "radial": radial, "cross": cross}
    return {
        (f"{name} {i}", "m"): {f"{axis} {i}": units[:, i, j] for j, axis in enumerate("xyz")}
        for i in range(r.shape[1])
        for name, units in axes.items()
    }
