"""A ring of satellites with crosslinks, from chapter 3 of Hinks's dissertation."""

from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from .._analysis.scenario import Scenario
from .._base.errors import ModelError
from .._base.values import Array, Numbers, to_count, to_shaped
from .._modelling.discretize import discretize
from .._modelling.model import Model
from .._modelling.source import Source
from .._modelling.sources import Bias, GaussMarkov, RandomWalk, Shaped
from ._case import even_times, require_magnitudes, within_range
from ._ring_forces import DRAG, SOLAR, Forces, split
from ._ring_layers import Place, orders, relative_errors
from ._ring_nominal import AIR, PLASMA
from ._ring_passes import Passes, find_passes
from ._ring_ranges import LIGHT, Ranges, linearized
from ._ring_steps import discretized
from ._vectors import unit

_Outputs: TypeAlias = dict[tuple[str, str], dict[str, Numbers]]

_STATIONS = (
    *((65, -148), (39, -77), (21, -158), (-35, -58), (-8, -14), (52, 0)),
    *((78, 15), (-26, 28), (26, 51), (-7, 72), (37, 127), (-35, 139)),
)
# The densities of white and of random-walk frequency noise, times the speed of light squared.
_CLOCK_NOISE = LIGHT**2 * np.array([2e-25 / 2, 2 * np.pi**2 * 6e-25])
# Of a crosslink, a carrier phase and a pseudorange that are averaged over five seconds.
_NOISE, _AVERAGED = np.array([0.034, 0.0003, 30]), 5
# A scale height follows the temperature, which varies far less than the density that it sets.
_HEIGHT_SHARE = 0.25
_DAY = 86400


@dataclass(frozen=True, eq=False)
class _Ring(Scenario):
    """A `Scenario` that also has `densities`, which are outputs of the truth's states alone."""

    densities: _Outputs = field(default_factory=dict, repr=False)


@within_range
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
    spectrum: float = 2,
    wander: float = 0.01,
) -> _Ring:
    """Orbit determination at 790 km, by a filter that ignores the errors of both densities.

    The truth adds them as the sources `"atmosphere"` and `"ionosphere"`, so `analyze(case.truth)`
    is the filter that estimates them. Each has the Fourier coefficients of its density, and then
    those of its scale height. No other state has a prior.

    `case.outputs` are `"along 0"`, `"radial 0"`, `"cross 0"` and so on, in metres. For a filter
    that estimates them, `case.densities` are the outputs `"atmosphere at 0"`, `"ionosphere at 0"`
    and so on: relative errors in percent, every 10 degrees from the ascending node.

    Args:
        spacing: The degrees from one satellite to the next. By default they fill the ring. With
            less, they make an arc whose ends have no link. The ionosphere is fitted down to 500 km,
            which the links reach at 33 degrees. Below that it is extrapolated, and too dense.
        dt: The seconds between measurements. Their noise is that of 5 s, averaged over `dt`.
        stations, mask: The latitude and longitude of each, and the lowest elevation, in degrees.
        harmonics: The highest order of each Fourier series.
        atmosphere, ionosphere, correlation_time: The relative sigma of each density, and its
            time constant in seconds. Its scale height has a quarter of that sigma.
        spectrum: A coefficient of order `n` has a variance that goes as
            `(1 + n**2) ** (-spectrum / 2)`. With 0 all are alike. With 2 the errors are correlated
            over a radian of the orbit.
        wander: The relative sigma of a day's change in the drag and solar-pressure coefficients.
    """
    count = to_count(satellites, "satellites", 2)
    terms = 2 * to_count(harmonics, "harmonics", 0) + 1
    spacing = 360 / count if spacing is None else spacing
    require_magnitudes(False, spacing=spacing)
    require_magnitudes(
        mask=mask, atmosphere=atmosphere, ionosphere=ionosphere, correlation_time=correlation_time
    )
    require_magnitudes(spectrum=spectrum, wander=wander)
    if spacing > 50 or spacing * count > 360 + 1e-9:
        raise ModelError(
            f"{count} satellites cannot be {spacing:.4g} degrees apart: they must fit in the ring, "
            f"and beyond 50 the Earth blocks the crosslinks; give a smaller spacing="
        )
    sites, times = to_shaped(stations, "stations", None, 2), even_times(duration, dt)
    if mask >= 90:
        raise ModelError(f"mask must be below 90 degrees, not {mask}")
    if not len(sites) or np.abs(sites[:, 0]).max() > 90:
        raise ModelError("stations must hold at least one, with latitudes from -90 to 90")

    forces, starts = Forces(AIR), times[: max(len(times) - 1, 1)]
    orbits = forces.orbits(np.radians(spacing) * np.arange(count), starts[-1] + dt)
    steps, x = discretized(forces, orbits, starts, dt, terms), orbits(times)
    passes, outputs = find_passes(times, split(x)[0], sites, mask), _local_axes(x)
    links = count if np.isclose(spacing * count, 360) else count - 1
    ranges = linearized(x, links, passes, PLASMA, terms)

    is_tracking, channels = passes.satellites >= 0, passes.satellites.shape[1]
    rate, shape = np.full(count, wander / _DAY**0.5), _relative_sigmas(terms, spectrum)
    truth = Model(
        F=steps.F,
        H=ranges.orbits,
        R=np.repeat(_NOISE**2 * _AVERAGED / dt, [2 * links, channels, channels]),
        P0=np.inf,
        dt=dt,
        time_unit="s",
        times=times,
        available=np.c_[np.ones((len(times), 2 * links), bool), is_tracking, is_tracking],
        states=[f"{axis} {i}" for i in range(count) for axis in ("x", "y", "z", "vx", "vy", "vz")],
        units=(["m"] * 3 + ["m/s"] * 3) * count,
        sensors=ranges.sensors,
    ).add(
        RandomWalk("drag", DRAG * rate, np.inf, dynamics=steps.drag),
        RandomWalk("solar", SOLAR * rate, np.inf, dynamics=steps.solar),
        GaussMarkov("atmosphere", atmosphere * shape, correlation_time, dynamics=steps.atmosphere),
        GaussMarkov(
            "ionosphere", ionosphere * shape, correlation_time, measurement=ranges.ionosphere
        ),
        _clocks(ranges, count, dt),
        *_biases(2 * links, passes),
    )
    assumed = truth.drop("atmosphere", "ionosphere")
    return _Ring(assumed, truth, outputs=outputs, densities=_densities(terms))


def _relative_sigmas(terms: int, spectrum: float) -> Array:
    """Of the coefficients of a density whose own sigma is one, and then of its scale height."""
    variances = (1.0 + orders(terms) ** 2) ** (-spectrum / 2)
    sigmas = np.sqrt(variances / variances.mean())
    return np.concatenate([sigmas, _HEIGHT_SHARE * sigmas])


def _clocks(ranges: Ranges, count: int, dt: float) -> Source:
    """An error in metres and its rate, for each satellite in turn."""
    F, Q, _ = discretize([[0, 1], [0, 0]], _CLOCK_NOISE, dt)
    all_F, all_Q = np.kron(np.eye(count), F), np.kron(np.eye(count), Q)
    return Shaped("clock", all_F, None, all_Q, np.inf, measurement=ranges.clocks)


def _biases(crosslinks: int, passes: Passes) -> list[Source]:
    """A channel's bias starts anew with each pass."""
    channels = passes.satellites.shape[1]
    links, phases, _ = np.hsplit(np.eye(crosslinks + 2 * channels), [crosslinks, -channels])
    return [
        Bias("crosslink bias", np.full(crosslinks, np.inf), measurement=links),
        Bias("pass bias", np.inf, restarts=passes.is_new, measurement=phases),
    ]


def _local_axes(x: Array) -> _Outputs:
    r, v = split(x)
    radial, cross = unit(r), unit(np.cross(r, v))
    axes = {"along": np.cross(cross, radial), "radial": radial, "cross": cross}
    return {
        (f"{name} {i}", "m"): {f"{axis} {i}": units[:, i, j] for j, axis in enumerate("xyz")}
        for i in range(r.shape[1])
        for name, units in axes.items()
    }


def _densities(terms: int) -> _Outputs:
    """Hinks's 3.30, at the radius of each layer, where its scale height has no effect."""
    degrees = np.arange(0, 360, 10)
    place = Place(np.exp(1j * np.radians(degrees))[:, None], np.zeros(1))
    return {
        (f"{name} at {angle}", "%"): {f"{name}[{i}]": 100 * row[i] for i in range(terms)}
        for name in ("atmosphere", "ionosphere")
        for angle, row in zip(degrees, relative_errors(place, terms), strict=True)
    }
