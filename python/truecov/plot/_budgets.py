"""Where the error comes from."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array, to_count, to_flag
from .._results.analysis import Analysis
from .._results.span import Span, to_slot, to_slots
from .._results.startup import end_of_startup
from .._results.table import label
from ._canvas import Canvas, Target, require, short
from ._fills import OTHERS, Fills
from ._quantity import Quantity, Slots, moment, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_AREAS = 8
_MOST_POINTS = 400
# The peaks of the stretches get a curve if one is so many times its mean.
_PEAK = 1.05


class _Part(NamedTuple):
    """One source, or the small ones together."""

    name: str
    share: float
    squares: Array
    style: dict[str, Any]


def with_budget(result: object, state: str | None, stage: str) -> Quantity:
    quantity = Quantity.of(require(result, Analysis), stage, state)
    if not hasattr(quantity.own, "budget"):
        raise ModelError("this plot needs analyze(..., budget=True)")
    return quantity


def budget(
    result: Analysis,
    state: str | None = None,
    *,
    stage: str = "filtered",
    span: Span = None,
    shares: bool = False,
    ax: Target = None,
) -> "Axes":
    """The variance sandpile: the sources' mean squares, stacked over time, largest below.

    A start-up or a peak that would flatten all else is cut off, and the title says so.

    Args:
        span: The steps to draw. The legend then gives each source's mean share over them.
        shares: Stacks the shares of the mean square, which stay readable however it varies.
    """
    quantity = with_budget(result, state, stage)
    slots, fills = to_slots(span, len(result.times), result.every), Fills.of_budget(quantity.lines)
    as_shares = to_flag(shares, "shares")
    ax = draw_stack(quantity, slots, fills, as_shares, span is not None or as_shares, ax)
    if not as_shares:
        start = end_of_startup(result, stage) if span is None else 0
        _cut_off(ax, quantity.rms[slots] ** 2, start)
    return ax


def _cut_off(ax: "Axes", total: Array, start: int) -> None:
    """A log scale would distort the stack."""
    later = total[start:][np.isfinite(total[start:])]
    if not len(later):
        return
    usual, peak = np.percentile(later, 90), np.nanmax(total)
    top = 2 * usual if later.max() > 10 * usual > 0 else 1.05 * later.max()
    if peak > 2 * top > 0:
        ax.set_ylim(0, top)
        title = f"{ax.get_title('left')} (cut off; the peak is {peak:.3g})"
        ax.set_title(title, parse_math=False, loc="left", fontsize="medium")


def draw_stack(
    quantity: Quantity, slots: Slots, fills: Fills, as_shares: bool, with_means: bool, ax: Target
) -> "Axes":
    canvas, total = Canvas(ax), quantity.rms[slots] ** 2
    # Areas that followed every tooth of a long run would be all edge, and a sample of its steps
    # could misstate the shares. So it is drawn as the means of short stretches.
    starts = np.arange(0, len(slots), -(-len(slots) // _MOST_POINTS))
    times = _means(quantity.result.times[slots], starts)
    times[[0, -1]] = quantity.result.times[slots[[0, -1]]]
    scale = np.where(total > 0, total, np.nan) / 100 if as_shares else 1
    below, areas = np.zeros(len(starts)), []
    for part in _parts(quantity, slots, _MOST_AREAS, fills):
        above = below + _means(part.squares[slots] / scale, starts)
        name = short(part.name) + f", {percent(part.share)}" * with_means
        areas.append((canvas.ax.fill_between(times, below, above, **part.style), name))
        below = above
    if quantity.is_error and not as_shares:
        formal = _means(quantity.formal[slots] ** 2, starts)
        canvas.line(times, formal, "formal variance", "black", "--")
    peaks = np.fmax.reduceat(total, starts)
    if not as_shares and len(starts) < len(slots) and (peaks > _PEAK * below).any():
        canvas.line(times, peaks, f"peak of each {starts[1]} steps", "0.3", linewidth=0.7)
    for area in reversed(areas):
        canvas.key(*area)
    canvas.ax.set_ylim(0, 100 if as_shares else None)
    canvas.ax.margins(x=0)
    unit = quantity.unit
    squared = unit and (f"{unit}\u00b2" if unit.isalpha() else f"({unit})\u00b2")
    y = label("mean square" + " error" * quantity.is_error, squared)
    y = "share of the mean square [%]" if as_shares else y
    return canvas.finish(quantity.title, quantity.x_label, y, beside=True)


def _means(values: Array, starts: Slots) -> Array:
    """Of each stretch, over the steps at which there is a value."""
    has_value = np.isfinite(values)
    sums = np.add.reduceat(np.where(has_value, values, 0), starts)
    counts = np.add.reduceat(has_value, starts, dtype=np.float64)
    means: Array = sums / np.where(counts > 0, counts, np.nan)
    return means


def _parts(quantity: Quantity, slots: Slots, most: int, fills: Fills) -> list[_Part]:
    """Largest first, with the rest as one, and without those that are always zero."""
    shares, lines = quantity.shares(slots), quantity.lines
    kept = [*shares]
    if len(kept) > most:
        # The cause of a short peak has little share on average, yet is what one looks for.
        at_peak = quantity.shares(slots[[np.nanargmax(quantity.rms[slots])]])
        later = sorted(kept[2:], key=lambda name: -max(shares[name], at_peak.get(name, 0)))
        kept = (kept[:2] + later)[: most - 1]
    parts = [_Part(name, shares[name], lines[name], fills[name]) for name in shares if name in kept]
    if rest := [name for name in shares if name not in kept]:
        share, squares = sum(shares[n] for n in rest), np.sum([lines[n] for n in rest], axis=0)
        parts.append(_Part(f"{len(rest)} others", share, squares, OTHERS))
    return parts


def budget_bars(
    result: Analysis,
    state: str | None = None,
    *,
    stage: str = "filtered",
    step: int = -1,
    most: int = 12,
    ax: Target = None,
) -> "Axes":
    """The sources at one step, ranked, each with its RMS error and its share of the mean square."""
    quantity = with_budget(result, state, stage)
    slot, fills = to_slot(step, len(result.times), result.every), Fills.of_budget(quantity.lines)
    return draw_bars(quantity, slot, fills, to_count(most, "most"), ax)


def draw_bars(quantity: Quantity, slot: int, fills: Fills, most: int, ax: Target) -> "Axes":
    canvas, parts = Canvas(ax), _parts(quantity, np.array([slot]), most, fills)
    for place, part in enumerate(parts):
        bar = canvas.ax.barh(place, np.sqrt(part.squares[slot]), **part.style)
        canvas.ax.bar_label(bar, [percent(part.share)], padding=3)
    canvas.ax.set_yticks(range(len(parts)), [short(part.name) for part in parts], parse_math=False)
    canvas.ax.invert_yaxis()
    canvas.ax.margins(x=0.14)
    canvas.ax.locator_params(axis="x", nbins=5)
    title = f"{quantity.title}, {moment(quantity.result, quantity.stage, slot)}"
    x = label(f"{short(quantity.name)} RMS{' error' * quantity.is_error}", quantity.unit)
    return canvas.finish(title, f"{x}, and share of the mean square", "")
