"""The paths of single trials, under the bounds that should hold them."""

from typing import TYPE_CHECKING

import numpy as np

from .._base.errors import ModelError
from .._base.values import to_count
from .._results.analysis import Analysis
from .._results.samples import MonteCarlo
from .._results.span import Span, to_slots
from .._results.startup import end_of_startup
from ._canvas import BLUE, GREEN, MOST_POINTS, ORANGE, Canvas, Target, require, require_alike, thin
from ._quantity import Quantity, Slots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# All the paths together have about this many points, so that a vector drawing stays small.
_ALL_POINTS = 12_000


def trials(
    runs: MonteCarlo,
    analysis: Analysis | None = None,
    state: str | None = None,
    *,
    stage: str = "filtered",
    span: Span = None,
    most: int = 50,
    ax: Target = None,
) -> "Axes":
    """The paths that `monte_carlo(..., samples=N)` kept, under three-sigma bounds.

    The bounds are the analysis's, true and formal, or without one those of all the trials. Without
    a `span` of steps, a start-up that would flatten all else is cut off. Where each trial ran its
    own filter, the bounds that those filters claimed are drawn too.
    """
    sample = Quantity.of(require(runs, MonteCarlo), stage, state)
    if sample.own.samples is None:
        raise ModelError("this plot needs monte_carlo(..., samples=N)")
    if analysis is not None:
        if isinstance(analysis, str):
            raise ModelError(f"the second argument is the analysis; give state={analysis!r}")
        require_alike(require(analysis, Analysis), runs, stage)
        if not np.array_equal(analysis.times, runs.times):
            raise ModelError("the analysis and the runs have different times")
    bounded = sample if analysis is None else sample.within(analysis)
    slots = to_slots(span, len(runs.times), runs.every)
    ax = draw_paths(bounded, sample, slots, to_count(most, "most"), ax)
    if span is None and (start := end_of_startup(bounded.result, stage)):
        reach = np.abs(bounded.own.bias) + 3 * np.fmax(
            bounded.own.true_sigma, getattr(bounded.own, "formal_sigma", np.nan)
        )
        reach = np.nan_to_num(reach[:, bounded.columns[0]], posinf=0)
        if reach.max() > 5 * (top := 1.2 * reach[start:].max()) > 0:
            ax.set_ylim(-top, top)
            title = f"{ax.get_title('left')} (the start-up is cut off)"
            ax.set_title(title, parse_math=False, loc="left", fontsize="medium")
    return ax


def draw_paths(
    bounded: Quantity, sample: Quantity | None, slots: Slots, most: int, ax: Target
) -> "Axes":
    """The two quantities are at the same times. Without a sample, only the bounds are drawn."""
    canvas, times, [i] = Canvas(ax), bounded.result.times[slots], bounded.columns
    if sample is not None:
        paths = sample.own.samples[:most, slots, sample.columns[0]]
        points = min(max(_ALL_POINTS // max(len(paths), 1), 100), MOST_POINTS)
        for count, path in enumerate(paths):
            shown, dot = thin(path, points), "." * (len(slots) == 1)
            [line] = canvas.ax.plot(
                times[shown], path[shown], color="0.45", linewidth=0.5, alpha=0.5, marker=dot
            )
            canvas.key(line, "" if count else f"{len(paths)} trial{'s' * (len(paths) > 1)}")
    mean, sigma = bounded.own.bias[slots, i], bounded.own.true_sigma[slots, i]
    is_analysis = isinstance(bounded.result, Analysis)
    key = "true mean \u00b1 3 sigma" if is_analysis else "mean \u00b1 3 sigma of all trials"
    canvas.line(times, mean + 3 * sigma, key, ORANGE)
    canvas.line(times, mean - 3 * sigma, "", ORANGE)
    if is_analysis and np.isfinite(formal := bounded.formal[slots]).any():
        centre = bounded.formal_mean[slots, 0]
        key = "3 formal sigma" if bounded.is_error else "the same if the model were right"
        canvas.line(times, centre + 3 * formal, key, BLUE, "--")
        canvas.line(times, centre - 3 * formal, "", BLUE, "--")
    if sample is not None and sample.is_error and hasattr(sample.own, "formal_sigma"):
        claimed = 3 * sample.formal[slots]
        canvas.line(times, claimed, "3 sigma claimed in the trials", GREEN, "-.")
        canvas.line(times, -claimed, "", GREEN, "-.")
    if np.nan_to_num(mean).any():
        canvas.line(times, mean, "mean", "black", ":", linewidth=1)
    return canvas.finish(bounded.title, bounded.x_label, bounded.y_label)
