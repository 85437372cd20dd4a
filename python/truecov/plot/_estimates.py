"""Estimates from data."""

from typing import TYPE_CHECKING, Any

from .._base.errors import ModelError
from .._base.values import Array, Numbers, to_array, to_choice
from .._modelling.names import position
from .._results.estimates import Estimate, Track
from .._results.table import label
from ._canvas import BLUE, ORANGE, Canvas, Target, pick, require, short, stage_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _one_run(stage: Any, run: int, column: int, width: str = "sigma") -> tuple[Array, Array]:  # noqa: ANN401
    if stage.mean.ndim == 2:
        return stage.mean[:, column], getattr(stage, width)[:, column]
    if run not in range(len(stage.mean)):
        raise ModelError(f"run must be below {len(stage.mean)}, not {run!r}")
    return stage.mean[run, :, column], getattr(stage, width)[run, :, column]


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

    `truth` is the true value of that state at each step. With `stage="process_noise"`, `state`
    names a noise, and the bounds are those within which its estimate stays if the model is right.
    """
    if stage == "process_noise":
        return _process_noise(require(result, Estimate), state, truth, run, ax)
    if isinstance(result, Track):
        own, stage = result, "smoothed"
    else:
        stages = require(result, Estimate).stages
        stage = to_choice(stage or [*stages][-1], [*stages, "process_noise"], "stage")
        own = stage_of(result, stage)
    i, name, unit = pick(result, state)
    mean, sigma = _one_run(own, run, i)
    history = _history(truth, mean, "state")
    canvas = Canvas(ax)
    canvas.line(result.times, mean, "estimate", BLUE)
    canvas.band(result.times, mean - 3 * sigma, mean + 3 * sigma, "3 formal sigma")
    if history is not None:
        canvas.line(result.times, history, "truth", ORANGE, "--")
    return canvas.finish(f"{name}, {stage}", label("time", result.time_unit), label(name, unit))


def _history(truth: Numbers | None, mean: Array, kind: str) -> Array | None:
    history = None if truth is None else to_array(truth, "truth")
    if history is not None and history.shape != mean.shape:
        raise ModelError(
            f"truth has shape {history.shape}, but one {kind}'s history has {mean.shape}"
        )
    return history


def _process_noise(
    result: Estimate, noise: str | None, truth: Numbers | None, run: int, ax: Target
) -> "Axes":
    if result.process_noise is None:
        raise ModelError("this estimate has no process_noise, which needs a smoother")
    if not result.noises or len(result.times) == 1:
        raise ModelError("the model has no process noise to plot")
    i = 0 if noise is None else position(noise, result.noises, "cannot plot the unknown name")
    mean, spread = _one_run(result.process_noise, run, i, "spread")
    times, name, history = (
        result.times[:-1],
        short(result.noises[i]),
        _history(truth, mean, "noise"),
    )
    canvas = Canvas(ax)
    canvas.line(times, mean, "estimate", BLUE)
    canvas.band(times, -3 * spread, 3 * spread, "3 sigma of the estimate")
    if history is not None:
        canvas.line(times, history, "truth", ORANGE, "--")
    return canvas.finish(f"{name}, process noise", label("time", result.time_unit), name)


def residuals(
    result: Estimate, sensor: str | None = None, *, run: int = 0, ax: Target = None
) -> "Axes":
    """A sensor's innovations, with the three-sigma bounds that the filter expects."""
    i, name, _ = pick(require(result, Estimate), sensor, "innovations")
    (mean, sigma), canvas = _one_run(result.innovations, run, i), Canvas(ax)
    canvas.line(result.times, mean, "innovation", BLUE, "", marker="o", markersize=3)
    canvas.band(result.times, -3 * sigma, 3 * sigma, "3 formal sigma")
    canvas.ax.axhline(0, color="0.4", linewidth=0.8)
    return canvas.finish(
        f"{name}, innovations", label("time", result.time_unit), f"{name}, measured less predicted"
    )
