"""When each sensor reports, and how well."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from .._base.values import Array
from .._modelling.pairing import sensor_order
from .._results.analysis import Analysis
from .._results.table import label
from ..plot._canvas import BLUE, Canvas, short
from . import figures
from .diagonals import sensor_sigmas
from .markup import Cell, Styled, left_out, note, table
from .ratios import optimism, typical
from .scope import Scope
from .wording import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SENSORS, _MOST_LANES = 100, 24
# A gap that is a smaller share of the run than this would not show.
_LEAST_GAP = 1 / 500


def schedule(result: Analysis) -> tuple[Array, NDArray[np.bool_]]:
    """The times, and who reports at each. Without the models, only the kept steps are known."""
    if result._origin is None:
        return result.times, ~np.isnan(result.innovations.formal_sigma)
    system = result._origin.assumed._system
    always = np.broadcast_to(True, (system.grid.steps, len(system.sensors)))
    return system.grid.times, always if system.available is None else system.available


def passes(times: Array, reports: NDArray[np.bool_]) -> Array:
    """The first and the last time of each unbroken stretch, `(stretches, 2)`."""
    steps = np.flatnonzero(reports)
    if not len(steps):
        return np.zeros((0, 2))
    gaps, usual = np.diff(times[steps]), np.median(np.diff(times)) if len(times) > 1 else 0
    # A model may leave out the steps between two passes altogether.
    is_break = (np.diff(steps) > 1) | (gaps > 5 * usual)
    breaks = np.flatnonzero(is_break & (gaps > _LEAST_GAP * (times[-1] - times[0])))
    return np.column_stack([times[steps[own]] for own in (np.r_[0, breaks + 1], np.r_[breaks, -1])])


def timeline(scope: Scope) -> list[str]:
    sensors = scope.result.sensors
    if not sensors:
        return []
    size = -(-len(sensors) // _MOST_LANES)
    caption = "When the filter has each sensor's measurements. Gaps too short to see are filled."
    caption += f" Each row joins up to {size} sensors." * (size > 1)
    height = 1.2 + 0.17 * -(-len(sensors) // size)
    return [figures.figure(partial(_draw, scope, size), "Tracking timeline", caption, height)]


def _draw(scope: Scope, size: int, ax: "Axes") -> None:
    result, canvas, names = scope.result, Canvas(ax), []
    times, reports = schedule(result)
    for lane, first in enumerate(range(0, len(result.sensors), size)):
        own = result.sensors[first : first + size]
        names.append(short(own[0]) + f" and {len(own) - 1} more" * (len(own) > 1))
        found = passes(times, np.asarray(reports[:, first : first + size].any(axis=1)))
        bars = [(start, stop - start) for start, stop in found]
        ax.broken_barh(bars, (lane - 0.3, 0.6), color=BLUE, linewidth=0.7)
    if len(scope.slots) < len(result.times):
        canvas.mark(result.times[scope.slots], "the span")
    ax.update_datalim([(times[0], 0), (times[-1], 0)])
    ax.autoscale_view()
    ax.set_yticks(range(len(names)), names, parse_math=False)
    ax.set_ylim(len(names) - 0.4, -0.6)
    canvas.finish("", label("time", result.time_unit), "", beside=True)


def sensors(scope: Scope) -> list[str]:
    result, origin = scope.result, scope.result._origin
    if not result.sensors:
        return [note("The model has no sensors.")]
    shown, (times, reports) = range(min(len(result.sensors), _MOST_SENSORS)), schedule(result)
    sigmas = {}
    if origin is not None:
        sigmas["Assumed sigma"] = sensor_sigmas(origin.assumed._system, shown)
    if origin is not None and origin.truth is not None:
        places = sensor_order(origin.assumed, origin.truth) or shown
        sigmas["True sigma"] = sensor_sigmas(origin.truth._system, places[: len(shown)])
    ratios = typical(optimism(result.innovations)[scope.slots, : len(shown)])
    rows: list[list[Cell]] = []
    for i in shown:
        own = times[reports[:, i]]
        ends = [f"{time:.10g}" for time in own[[0, -1]]] if len(own) else ["\u2013"] * 2
        ranges = (_range(s[reports[:, i] if len(s) > 1 else [0], i]) for s in sigmas.values())
        cells = map(Styled, [*ranges, f"{len(own):,}", *ends])
        rows.append([result.sensors[i], *cells, ratios[i]])
    text = (
        "A sigma is that of the white noise alone, in the sensor's own unit. "
        if sigmas
        else "A loaded result has no models, so the sigmas are not known"
        + ", and only the kept steps are counted" * (result.every > 1)
        + ". "
    )
    text += "The last column is the innovations' typical true RMS over their formal sigma."
    header = [
        "Sensor",
        *sigmas,
        "Measurements",
        *(label(f"{end} time", result.time_unit) for end in ("First", "Last")),
        "Innovations",
    ]
    return [note(text + left_out(len(result.sensors), _MOST_SENSORS)), table(header, rows)]


def _range(sigmas: Array) -> str:
    ends = [sigmas.min(), sigmas.max()] if len(sigmas) else [np.nan]
    return " to ".join(dict.fromkeys(map(number, ends)))
