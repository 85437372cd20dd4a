"""Estimates from data."""

from typing import TYPE_CHECKING, Any

from .._base.errors import ModelError
from .._base.values import Array, Numbers, to_array, to_choice
from .._results.estimates import Estimate, Track
from .._results.table import label
from ._canvas import BLUE, ORANGE, Canvas, Target, pick, require, stage_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _one_run(stage: Any, run: int, column: int) -> tuple[Array, Array]:  # noqa: ANN401
    if stage.mean.ndim == 2:
        return stage.mean[:, column], stage.sigma[:, column]
    if run not in range(len(stage.mean)):
        raise ModelError(f"run must be below {len(stage.mean)}, not {run!r}")
    return stage.mean[run, :, column], stage.sigma[run, :, column]


def estimates(
    result: Estimate | Track,
    state: str | None = None,
    *,
    stage: str | None = None,
    truth: Numbers | None = None,
    run: int = 0,
    ax: Target = None,
) -> "Axes":
    """An estimate with its three-sigma bounds, smoothed if it can be.

    `truth` is the true value of that state at each step.
    """
    if isinstance(result, Track):
        own, stage = result, "smoothed"
    else:
        stages = require(result, Estimate).stages
        stage = to_choice(stage or [*stages][-1], [*stages], "stage")
        own = stage_of(result, stage)
    i, name, unit = pick(result, state)
    (mean, sigma), history = (
        _one_run(own, run, i),
        None if truth is None else to_array(truth, "truth"),
    )
    if history is not None and history.shape != mean.shape:
        raise ModelError(
            f"truth has shape {history.shape}, but one state's history has {mean.shape}"
        )
    canvas = Canvas(ax)
    canvas.line(result.times, mean, "estimate", BLUE)
    canvas.band(result.times, mean - 3 * sigma, mean + 3 * sigma, "3 formal sigma")
    if history is not None:
        canvas.line(result.times, history, "truth", ORANGE, "--")
    return canvas.finish(f"{name}, {stage}", "time", label(name, unit))


def residuals(
    result: Estimate, sensor: str | None = None, *, run: int = 0, ax: Target = None
) -> "Axes":
    """A sensor's innovations, with the three-sigma bounds that the filter expects."""
    i, name, _ = pick(require(result, Estimate), sensor, "innovations")
    (mean, sigma), canvas = _one_run(result.innovations, run, i), Canvas(ax)
    canvas.line(result.times, mean, "innovation", BLUE, "", marker="o", markersize=3)
    canvas.band(result.times, -3 * sigma, 3 * sigma, "3 formal sigma")
    canvas.ax.axhline(0, color="0.4", linewidth=0.8)
    return canvas.finish(f"{name}, innovations", "time", f"{name}, measured less predicted")
