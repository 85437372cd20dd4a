"""Formal against true error."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array
from .._results.analysis import Analysis
from .._results.ensemble import Ensemble
from .._results.samples import MonteCarlo
from .._results.table import label
from ._canvas import (
    BLUE,
    GREEN,
    ORANGE,
    Canvas,
    Target,
    pick,
    require,
    require_alike,
    stage_of,
)
from ._quantity import Quantity, Slots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A line across a gap of so many usual ones would suggest values where there are none.
_LONG_GAP = 5


def errors(
    result: Analysis,
    state: str | None = None,
    *,
    stage: str = "filtered",
    runs: MonteCarlo | None = None,
    confidence: float = 0.99,
    ax: Target = None,
) -> "Axes":
    """The formal sigma and the true RMS error, and a Monte Carlo's with its confidence band.

    Where each trial ran its own filter, the sigma that those filters claimed is drawn too.

    A dispersion or a command is no error. Its true sigma is drawn too, since that, and not the RMS,
    compares with the sigma that the loop would have if the assumed model were right.
    """
    quantity = Quantity.of(require(result, Analysis), stage, state)
    if runs is not None:
        require_alike(result, require(runs, MonteCarlo), stage)
    canvas = Canvas(ax)
    draw_errors(canvas, quantity, np.arange(len(result.times)), runs)
    if runs is not None:
        draw_sample(canvas, quantity.within(runs), np.arange(len(runs.times)), confidence)
    canvas.scale_from_zero()
    return canvas.finish(quantity.title, quantity.x_label, quantity.y_label)


def rms_key(runs: MonteCarlo | None, usual: str = "true RMS") -> str:
    """Beside trials that ran their own filters, the analysis is no longer the truth."""
    return "by linear analysis" if runs is not None and runs._has_own_filters else usual


def draw_errors(
    canvas: Canvas, quantity: Quantity, slots: Slots, runs: MonteCarlo | None = None
) -> None:
    times, formal = quantity.result.times[slots], quantity.formal[slots]
    if quantity.is_error:
        canvas.line(times, formal, "formal sigma", BLUE, "--")
    elif np.isfinite(formal).any():
        canvas.line(times, formal, "sigma if the model were right", BLUE, "--")
    canvas.line(times, quantity.rms[slots], rms_key(runs), ORANGE)
    if not quantity.is_error:
        canvas.line(
            times, quantity.length(quantity.own.true_sigma)[slots], "true sigma", GREEN, ":"
        )


def draw_sample(canvas: Canvas, sample: Quantity, slots: Slots, confidence: float) -> None:
    times = sample.result.times[slots]
    draw_dots(canvas, times, sample.rms[slots])
    # The limits of several states' RMS do not add up to one for their length.
    if len(sample.columns) == 1:
        low, high = (own[slots, sample.columns[0]] for own in sample.own.rms_interval(confidence))
        canvas.band(times, low, high, f"its {100 * confidence:.4g}% band")
    if hasattr(sample.own, "formal_sigma"):
        crosses = _dots(times) | {"marker": "x", "markersize": 3.5}
        canvas.line(times, sample.formal[slots], "claimed in the trials", BLUE, "", **crosses)


def draw_dots(canvas: Canvas, times: Array, values: Array) -> None:
    canvas.line(times, values, "Monte Carlo", "black", "", **_dots(times))


def _dots(times: Array) -> dict[str, Any]:
    return {"marker": "o", "markersize": 2.5, "markevery": 0.025 if len(times) > 1 else None}


def sawtooth(result: Analysis, state: str | None = None, *, ax: Target = None) -> "Axes":
    """The error before and after each measurement, as one curve."""
    quantity = Quantity.of(require(result, Analysis), "filtered", state)
    return draw_sawtooth(Canvas(ax), quantity)


def draw_sawtooth(canvas: Canvas, quantity: Quantity) -> "Axes":
    result = quantity.result
    before, after = quantity.within(result, "predicted"), quantity.within(result, "filtered")
    for both, key, color, style in (
        (np.c_[before.formal, after.formal], "formal sigma", BLUE, "--"),
        (np.c_[before.rms, after.rms], "true RMS", ORANGE, "-"),
    ):
        canvas.line(result.times.repeat(2), both.ravel(), key, color, style, linewidth=1)
    canvas.scale_from_zero()
    return canvas.finish(
        f"{after.short_name}, predicted and filtered",
        label("time", result.time_unit),
        after.y_label,
    )


def smoothing(result: Analysis, state: str | None = None, *, ax: Target = None) -> "Axes":
    """The filter against the smoother."""
    quantity = Quantity.of(require(result, Analysis), "smoothed", state)
    return draw_smoothing(Canvas(ax), quantity)


def draw_smoothing(canvas: Canvas, quantity: Quantity) -> "Axes":
    result, times = quantity.result, quantity.result.times
    filtered, smoothed = quantity.within(result, "filtered"), quantity.within(result, "smoothed")
    canvas.line(times, filtered.rms, "filter, true RMS", ORANGE)
    canvas.line(times, smoothed.rms, "smoother, true RMS", "black", "-.")
    canvas.line(times, filtered.formal, "filter, formal", BLUE, "--", linewidth=1)
    canvas.line(times, smoothed.formal, "smoother, formal", GREEN, ":", linewidth=1.2)
    canvas.scale_from_zero()
    title = f"{quantity.short_name}, filter against smoother"
    return canvas.finish(title, label("time", result.time_unit), filtered.y_label)


def consistency(result: Analysis, *, runs: MonteCarlo | None = None, ax: Target = None) -> "Axes":
    """The normalized squared error of the estimates, and of the innovations that a monitor sees.

    The dots are the means over the trials of `runs`.
    """
    require(result, Analysis)
    if runs is not None:
        require_alike(result, require(runs, MonteCarlo), "innovations")
        is_lacking = np.isnan(runs.filtered.nees).all() and not runs._has_own_filters
        if is_lacking and not np.isnan(result.filtered.nees).all():
            raise ModelError("these runs were saved without their nees; run monte_carlo again")
    return draw_consistency(Canvas(ax), result, runs)


def draw_consistency(canvas: Canvas, result: Analysis, runs: MonteCarlo | None) -> "Axes":
    dots = "Monte Carlo"
    for stage, key, color, style, marker in (
        ("filtered", "filter (NEES)", ORANGE, "-", "o"),
        ("smoothed", "smoother (NEES)", "black", "-.", "s"),
        ("mapped", "mapped (NEES)", GREEN, (0, (5, 1, 1, 1, 1, 1)), "D"),
        ("innovations", "innovations", BLUE, "--", "^"),
    ):
        if (own := getattr(result, stage)) is None:
            continue
        # A schedule leaves gaps, and a lone point between two would not show.
        seen = ~np.isnan(own.nees)
        gaps = np.diff(np.flatnonzero(seen))
        if len(gaps) and gaps.max() > _LONG_GAP * np.median(gaps):
            canvas.line(
                result.times[seen], own.nees[seen], key, color, "", marker=".", markersize=2
            )
        else:
            canvas.line(result.times[seen], own.nees[seen], key, color, style)
        sample = getattr(runs, stage, None)
        if runs is not None and sample is not None and (has := ~np.isnan(sample.nees)).any():
            if stage == "mapped":
                require_alike(result, runs, stage)
            times, sampled = runs.times[has], sample.nees[has]
            canvas.line(times, sampled, dots, color, "", **_dots(times) | {"marker": marker})
            dots = ""
    canvas.line(result.times[[0, -1]], np.ones(2), "honest", "0.4", ":", linewidth=1)
    canvas.scale_from_zero()
    return canvas.finish(
        "Consistency", label("time", result.time_unit), "true over formal mean square"
    )


def ensemble(
    result: Ensemble, state: str | None = None, *, stage: str = "filtered", ax: Target = None
) -> "Axes":
    """The percentiles and the worst case of the true RMS error over an ensemble's truths."""
    own, (i, name, unit) = stage_of(require(result, Ensemble), stage), pick(result, state, stage)
    canvas, (lowest, low, median, high, highest) = (
        Canvas(ax),
        own.percentile([5, 25, 50, 75, 95])[..., i],
    )
    canvas.line(result.times, own.worst[:, i], "worst", "black", "-.", linewidth=1)
    canvas.band(result.times, lowest, highest, "5 to 95%", "0.88")
    canvas.band(result.times, low, high, "25 to 75%", "0.72")
    canvas.line(result.times, median, "median", ORANGE)
    canvas.line(result.times, own.formal_sigma[:, i], "formal sigma", BLUE, "--")
    canvas.scale_from_zero()
    title = f"{name}, {stage}, under {len(own.rms):,} truths"
    return canvas.finish(
        title, label("time", result.time_unit), label(f"{name} RMS error", unit), beside=True
    )
