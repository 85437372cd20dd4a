"""Ellipses of two states, at one step or at several."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array, to_probability
from .._results.analysis import Analysis
from .._results.span import to_slot
from ._canvas import BLUE, GREEN, ORANGE, Canvas, Target, require
from ._quantity import Quantity, moment, stage_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLORS = ORANGE, BLUE, GREEN, "#cc79a7", "#e69f00", "#56b4e9", "black", "0.5"
_MARKERS = "os^Dv<>p"


def ellipses(
    result: Analysis,
    states: Sequence[str] | None = None,
    *,
    stage: str = "filtered",
    step: int | Sequence[int] = -1,
    probability: float = 0.95,
    ax: Target = None,
) -> "Axes":
    """The formal and the true error ellipse of two states. The true one is centred on the bias.

    `step` may be a list of up to eight, such as the data cut-offs of the stage `"mapped"`. For a
    dispersion or a command, both ellipses are centred on the true mean.
    """
    own, names, _ = require(result, Analysis)._about(stage)
    pair = names[:2] if states is None else states
    if isinstance(pair, str) or len(pair) != 2 or own.keep != "full":
        raise ModelError('ellipses need two states, and an analysis with keep="full"')
    x, y = (Quantity.of(result, stage, state) for state in pair)
    both, slots = x.columns + y.columns, _to_slots(step, result)
    for slot in slots:
        if np.isnan(own.bias[slot, both]).any():
            raise ModelError(f"{x.name} or {y.name} is undetermined at step {slot * result.every}")
    radius, canvas = np.sqrt(-2 * np.log1p(-to_probability(probability, "probability"))), Canvas(ax)
    formal_key, is_alone = "formal" if x.is_error else "if the model were right", len(slots) == 1
    for slot, color, marker in zip(slots, _COLORS, _MARKERS, strict=False):
        mean, corner = own.bias[slot, both], np.ix_(both, both)
        if np.isfinite(formal := own.formal_cov[slot][corner]).all():
            centre, shade = np.zeros(2) if x.is_error else mean, BLUE if is_alone else color
            width = 1.5 if is_alone else 0.8
            canvas.line(*_outline(formal, centre, radius), formal_key, shade, "--", linewidth=width)
            canvas.ax.plot(*centre, "+", color=shade)
            formal_key = ""
        key = "true" if is_alone else f"true, {moment(result, stage, slot)}"
        marks: dict[str, Any] = (
            {} if is_alone else {"marker": marker, "markevery": 25, "markersize": 3.5}
        )
        canvas.line(*_outline(own.true_cov[slot][corner], mean, radius), key, color, **marks)
        canvas.ax.plot(*mean, "+", color=color)
    if x.unit and x.unit == y.unit:
        canvas.ax.set_aspect("equal", "datalim")
    title = f"{100 * probability:.6g}% ellipses, {stage_title(result, stage)}"
    title += f", {moment(result, stage, slots[0])}" * is_alone
    return canvas.finish(title, x.y_label, y.y_label)


def _to_slots(step: object, result: Analysis) -> list[int]:
    is_list = isinstance(step, list | tuple | range) or getattr(step, "ndim", 0) == 1
    steps = list(step) if is_list else [step]  # type: ignore[call-overload]
    if not 0 < len(steps) <= len(_COLORS):
        raise ModelError(f"ellipses take 1 to {len(_COLORS)} steps, not {len(steps)}")
    return [to_slot(own, len(result.times), result.every) for own in steps]


def _outline(covariance: Array, centre: Array, radius: float) -> tuple[Array, Array]:
    # Through the correlation, the shape stays right whatever the two units.
    sigmas, angles = np.sqrt(covariance.diagonal()), np.linspace(0, 2 * np.pi, 200)
    phase = np.arccos(np.clip(covariance[0, 1] / (sigmas.prod() or 1), -1, 1))
    across, up = centre[:, None] + radius * sigmas[:, None] * np.cos([angles, angles + phase])
    return across, up
