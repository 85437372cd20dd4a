"""The derivatives of the error by the biases and the initial state."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array
from .._modelling.lines import INITIAL
from .._modelling.model import Model
from .._results.analysis import Analysis
from .._results.moments import Staged
from .._results.span import to_slot
from .._results.table import label
from ._budgets import with_budget
from ._canvas import Canvas, Target, short
from ._quantity import moment, stage_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CELLS = 16


class Derivatives(NamedTuple):
    """A column for each parameter: its name, and its state in the truth if that is at hand."""

    table: Array
    names: list[str]
    states: list[str]


def derivatives(result: Staged[Any], stage: str, slot: int, truth: Model | None) -> Derivatives:
    own, quantities, _ = result._about(stage)
    columns, names, states = [np.zeros((len(quantities), 0))], [], []
    for name, values in own.sensitivity.items():
        columns.append(values[slot].reshape(len(quantities), -1))
        count = columns[-1].shape[1]
        if truth is None:
            names += [name] if values.ndim == 2 else [f"{name}[{j}]" for j in range(count)]
        elif name == INITIAL:
            added = {state for own in truth._system.sources.values() for state in own}
            states += [state for state in truth.states if state not in added]
            names += [f"initial {state}" for state in states[len(names) :]]
        else:
            states += truth._system.sources[name]
            names += truth._system.sources[name]
    return Derivatives(np.hstack(columns), names, states)


def sensitivity(
    result: Analysis, *, stage: str = "filtered", step: int = -1, ax: Target = None
) -> "Axes":
    """The derivative of each state's error by each bias and initial state, as a heat map.

    Of a large model it shows the sixteen rows and columns that matter most.
    """
    first, slot = with_budget(result, None, stage), to_slot(step, len(result.times), result.every)
    truth = result._origin.truth if result._origin else None
    table, names, _ = derivatives(result, stage, slot, truth)
    if not names:
        raise ModelError('the analysis has no sensitivities: it needs a Bias, or keep="full"')
    own, quantities, units = result._about(stage)
    # Rows have different units, so each is shaded against its own largest entry.
    magnitudes = np.nan_to_num(np.abs(table))
    shades = magnitudes / np.maximum(magnitudes.max(axis=1, keepdims=True), 1e-300)
    in_errors = np.nan_to_num(magnitudes.max(axis=1) / np.maximum(own.rms[slot], 1e-150))
    rows, kept = (np.sort(np.argsort(-w)[:_MOST_CELLS]) for w in (in_errors, shades.max(axis=0)))
    canvas, shades = Canvas(ax), shades[np.ix_(rows, kept)]
    image = canvas.ax.imshow(shades, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    canvas.ax.figure.colorbar(image, ax=canvas.ax, label="size, against the row's largest")
    for (i, j), value in np.ndenumerate(table[np.ix_(rows, kept)]):
        size, color = min(10, 60 / max(len(kept), 1)), "white" if shades[i, j] > 0.6 else "black"
        canvas.ax.text(j, i, f"{value:+.2g}", ha="center", va="center", color=color, fontsize=size)
    canvas.ax.set_xticks(
        range(len(kept)), [short(names[j]) for j in kept], parse_math=False, rotation=30, ha="right"
    )
    labels = [short(label(quantities[i], units[i])) for i in rows]
    canvas.ax.set_yticks(range(len(rows)), labels, parse_math=False)
    title = f"Sensitivity, {stage_title(result, stage)}, {moment(result, stage, slot)}"
    return canvas.finish(title, "per unit of", "error of" if first.is_error else "change in")
