"""Formal against true error."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._base.errors import ModelError
from .._base.values import to_probability
from .._results.analysis import Analysis
from .._results.ensemble import Ensemble
from .._results.samples import MonteCarlo
from .._results.span import to_slot
from .._results.table import label
from ._canvas import BLUE, GREEN, ORANGE, Canvas, Target, pick, require, stage_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def errors(
    result: Analysis,
    state: str | None = None,
    *,
    stage: str = "filtered",
    runs: MonteCarlo | None = None,
    confidence: float = 0.99,
    ax: Target = None,
) -> "Axes":
    """The formal sigma and the true RMS error, and a Monte Carlo's with its confidence band."""
    own, (i, name, unit) = stage_of(require(result, Analysis), stage), pick(result, state, stage)
    if runs is not None and require(runs, MonteCarlo).states != result.states:
        raise ModelError("the analysis and the runs have different states")
    canvas = Canvas(ax)
    canvas.line(result.times, own.formal_sigma[:, i], "formal sigma", BLUE, "--")
    canvas.line(result.times, own.rms[:, i], "true RMS", ORANGE)
    if runs is not None:
        sample = stage_of(runs, stage)
        low, high = (limit[:, i] for limit in sample.rms_interval(confidence))
        canvas.line(
            runs.times,
            sample.rms[:, i],
            "Monte Carlo",
            "black",
            "",
            marker="o",
            markersize=2.5,
            markevery=0.015,
        )
        canvas.band(runs.times, low, high, f"its {100 * confidence:.4g}% band")
    canvas.scale_from_zero()
    return canvas.finish(f"{name}, {stage}", "time", label(f"{name} error", unit))


def sawtooth(result: Analysis, state: str | None = None, *, ax: Target = None) -> "Axes":
    """The error before and after each measurement, as one curve."""
    (i, name, unit), canvas = pick(require(result, Analysis), state), Canvas(ax)
    for figure, key, color, style in (
        ("formal_sigma", "formal sigma", BLUE, "--"),
        ("rms", "true RMS", ORANGE, "-"),
    ):
        both = np.c_[
            getattr(result.predicted, figure)[:, i], getattr(result.filtered, figure)[:, i]
        ]
        canvas.line(result.times.repeat(2), both.ravel(), key, color, style, linewidth=1)
    canvas.scale_from_zero()
    return canvas.finish(f"{name}, predicted and filtered", "time", label(f"{name} error", unit))


def smoothing(result: Analysis, state: str | None = None, *, ax: Target = None) -> "Axes":
    """The filter against the smoother."""
    smoothed, (i, name, unit) = stage_of(require(result, Analysis), "smoothed"), pick(result, state)
    canvas, times = Canvas(ax), result.times
    canvas.line(times, result.filtered.rms[:, i], "filter, true RMS", ORANGE)
    canvas.line(times, smoothed.rms[:, i], "smoother, true RMS", "black", "-.")
    canvas.line(
        times, result.filtered.formal_sigma[:, i], "filter, formal", BLUE, "--", linewidth=1
    )
    canvas.line(times, smoothed.formal_sigma[:, i], "smoother, formal", GREEN, ":", linewidth=1.2)
    canvas.scale_from_zero()
    return canvas.finish(f"{name}, filter against smoother", "time", label(f"{name} error", unit))


def ellipses(
    result: Analysis,
    states: Sequence[str] | None = None,
    *,
    stage: str = "filtered",
    step: int = -1,
    probability: float = 0.95,
    ax: Target = None,
) -> "Axes":
    """The formal and the true error ellipse of two states. The true one is centred on the bias."""
    own, pair = (
        stage_of(require(result, Analysis), stage),
        result.states[:2] if states is None else states,
    )
    if isinstance(pair, str) or len(pair) != 2 or own.keep != "full":
        raise ModelError('ellipses need two states, and an analysis with keep="full"')
    (i, x, x_unit), (j, y, y_unit) = (pick(result, state, stage) for state in pair)
    slot, angles = to_slot(step, len(result.times), result.every), np.linspace(0, 2 * np.pi, 200)
    if np.isnan(own.bias[slot, [i, j]]).any():
        raise ModelError(f"{x} or {y} is undetermined at step {step}")
    radius, canvas = np.sqrt(-2 * np.log1p(-to_probability(probability, "probability"))), Canvas(ax)
    for cov, centre, key, color, style in (
        (own.formal_cov, np.zeros(2), "formal", BLUE, "--"),
        (own.true_cov, own.bias[slot, [i, j]], "true", ORANGE, "-"),
    ):
        # Through the correlation, the shape stays right whatever the two units.
        sigmas = np.sqrt(cov[slot, [i, j], [i, j]])
        phase = np.arccos(np.clip(cov[slot, i, j] / (sigmas.prod() or 1), -1, 1))
        across, up = centre[:, None] + radius * sigmas[:, None] * np.cos([angles, angles + phase])
        canvas.line(across, up, key, color, style)
        canvas.ax.plot(*centre, "+", color=color)
    title = f"{100 * probability:.4g}% ellipses, {stage}, at time {result.times[slot]:.6g}"
    return canvas.finish(title, label(f"{x} error", x_unit), label(f"{y} error", y_unit))


def consistency(result: Analysis, *, ax: Target = None) -> "Axes":
    """The normalized squared error of the estimates, and of the innovations that a monitor sees."""
    filtered, canvas = require(result, Analysis).filtered, Canvas(ax)
    canvas.line(result.times, filtered.nees, "filter (NEES)", ORANGE)
    if result.smoothed is not None:
        canvas.line(result.times, result.smoothed.nees, "smoother (NEES)", "black", "-.")
    # A schedule leaves gaps, and a lone point between two would not show.
    seen = ~np.isnan(result.innovations.nees)
    canvas.line(result.times[seen], result.innovations.nees[seen], "innovations", BLUE, "--")
    canvas.line(result.times[[0, -1]], np.ones(2), "honest", "0.4", ":", linewidth=1)
    canvas.scale_from_zero()
    return canvas.finish("Consistency", "time", "true over formal mean square")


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
    return canvas.finish(title, "time", label(f"{name} RMS error", unit), beside=True)
