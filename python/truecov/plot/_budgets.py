"""Where the error comes from."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array, to_count
from .._results.analysis import Analysis
from .._results.span import to_slot
from .._results.table import label
from ._canvas import BLUE, Canvas, Target, pick, require, short, stage_of, thin

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FILLS = [
    *(("#f0a070", ""), ("#9cd0f0", "////"), ("#7fcfb8", "...."), ("#f5ec8f", "\\\\\\\\")),
    *(("#e0b0cc", "xxx"), ("#6fa8d0", "---"), ("#f2cf7f", "|||"), ("#d9d9d9", "oo")),
]
_MOST_CELLS = 16


def _with_budget(result: object, stage: str) -> Any:  # noqa: ANN401
    own = stage_of(require(result, Analysis), stage)
    if not hasattr(own, "budget"):
        raise ModelError("this plot needs analyze(..., budget=True)")
    return own


def _largest(lines: dict[str, Array], most: int) -> dict[str, Array]:
    """By their mean share, with the rest as one, and without those that are always zero."""
    total = np.maximum(sum(lines.values()), 1e-300)
    shares = {name: np.nansum(line / total) for name, line in lines.items()}
    ranked = sorted((name for name in lines if shares[name] > 0), key=lambda name: -shares[name])
    rest = ranked[most - 1 :] if len(ranked) > most else []
    shown = {name: lines[name] for name in ranked if name not in rest}
    return shown | (
        {f"{len(rest)} others": np.sum([lines[n] for n in rest], axis=0)} if rest else {}
    )


def budget(
    result: Analysis, state: str | None = None, *, stage: str = "filtered", ax: Target = None
) -> "Axes":
    """The variance sandpile: the sources' mean squares, stacked over time, largest below."""
    own, (i, name, unit), canvas = (
        _with_budget(result, stage),
        pick(result, state, stage),
        Canvas(ax),
    )
    lines = _largest({source: line[:, i] for source, line in own.budget.items()}, len(_FILLS))
    total = own.rms[:, i] ** 2
    shown = thin(total)[:: 1 if len(total) < 1000 else 2]
    below, areas = np.zeros(len(shown)), []
    for line, (color, hatch) in zip(lines.values(), _FILLS, strict=False):
        style: Any = {"facecolor": color, "hatch": hatch, "edgecolor": "0.3", "linewidth": 0.4}
        areas.append(
            canvas.ax.fill_between(result.times[shown], below, below + line[shown], **style)
        )
        below = below + line[shown]
    canvas.line(result.times, own.formal_sigma[:, i] ** 2, "formal variance", "black", "--")
    for area, source in reversed([*zip(areas, lines, strict=True)]):
        canvas.key(area, short(source))
    # A log scale would distort the stack, so a tall start is cut off.
    finite = total[np.isfinite(total)]
    is_cut = len(finite) > 0 and finite.max() > 10 * np.percentile(finite, 90) > 0
    canvas.ax.set_ylim(0, 2 * np.percentile(finite, 90) if is_cut else None)
    title = f"{name}, {stage}" + (f" (cut off; the peak is {finite.max():.3g})" if is_cut else "")
    squared = unit and (f"{unit}\u00b2" if unit.isalpha() else f"({unit})\u00b2")
    return canvas.finish(title, "time", label("mean square error", squared), beside=True)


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
    own, (i, name, unit) = _with_budget(result, stage), pick(result, state, stage)
    slot = to_slot(step, len(result.times), result.every)
    lines = _largest(
        {source: line[slot, i] for source, line in own.budget.items()}, to_count(most, "most")
    )
    canvas, squares = Canvas(ax), np.array([*lines.values()], float)
    bars = canvas.ax.barh(range(len(lines)), np.sqrt(squares), color=BLUE)
    canvas.ax.bar_label(bars, [f"{square / squares.sum():.0%}" for square in squares], padding=3)
    canvas.ax.set_yticks(range(len(lines)), [*map(short, lines)], parse_math=False)
    canvas.ax.invert_yaxis()
    canvas.ax.margins(x=0.12)
    title = f"{name}, {stage}, at time {result.times[slot]:.6g}"
    return canvas.finish(
        title, label(f"{name} RMS error", unit) + ", and share of the mean square", ""
    )


def sensitivity(
    result: Analysis, *, stage: str = "filtered", step: int = -1, ax: Target = None
) -> "Axes":
    """The derivative of each state's error by each bias and initial state, as a heat map.

    Of a large model it shows the sixteen rows and columns that matter most.
    """
    own, slot = _with_budget(result, stage), to_slot(step, len(result.times), result.every)
    names, columns = [], []
    for name, values in own.sensitivity.items():
        block = values[slot].reshape(values.shape[1], -1).T
        if name == "initial state" and result._origin and (truth := result._origin.truth):
            added = {state for states in truth._system.sources.values() for state in states}
            names += [f"initial {state}" for state in truth.states if state not in added]
        else:
            names += [name] if values.ndim == 2 else [f"{name}[{j}]" for j in range(len(block))]
        columns += [*block]
    if not columns:
        raise ModelError('the analysis has no sensitivities: it needs a Bias, or keep="full"')
    table = np.transpose(columns)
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
    all_rows = (
        result.sensors if stage == "innovations" else [*map(label, result.states, result.units)]
    )
    canvas.ax.set_xticks(
        range(len(kept)), [short(names[j]) for j in kept], parse_math=False, rotation=30, ha="right"
    )
    canvas.ax.set_yticks(range(len(rows)), [short(all_rows[i]) for i in rows], parse_math=False)
    title = f"Sensitivity, {stage}, at time {result.times[slot]:.6g}"
    return canvas.finish(title, "per unit of", "error of")
