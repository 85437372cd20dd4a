"""What all plots share: the axes, users' names as plain text, and long runs thinned out."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array, to_choice
from .._modelling.names import position
from .._results.moments import Staged
from .._results.table import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
Target: TypeAlias = "Axes | None"
T = TypeVar("T")

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN = "#0072b2", "#d55e00", "#009e73"
MOST_POINTS = 1200
_LONGEST_NAME = 40


def require(result: object, kind: type[T]) -> T:
    if not isinstance(result, kind):
        raise ModelError(f"this plot takes {kind.__name__}, not {type(result).__name__}")
    return result


def require_alike(result: Staged[Any], runs: Staged[Any], stage: str) -> None:
    if result.states != runs.states or result._about(stage)[1] != runs._about(stage)[1]:
        raise ModelError("the analysis and the runs have different states, sensors or commands")
    if stage == "mapped" and result.target != runs.target:
        raise ModelError(f"the analysis has the target {result.target}, the runs {runs.target}")


def stage_of(result: Any, name: str) -> Any:  # noqa: ANN401
    """Of an ensemble or an estimate."""
    if name in ("mapped", "dispersion", "command") and name not in result.stages:
        raise ModelError(f"only analyze and monte_carlo give the stage {name!r}")
    return getattr(result, to_choice(name, [*result.stages, "innovations"], "stage"))


def pick(result: Any, state: str | None, stage: str = "filtered") -> tuple[int, str, str]:  # noqa: ANN401
    """The position, the name and the unit of a state, or for the innovations of a sensor."""
    names = result.sensors if stage == "innovations" else result.states
    if not names:
        raise ModelError("the model has no sensors")
    i = 0 if state is None else position(state, names, "cannot plot the unknown name")
    return i, short(names[i]), "" if stage == "innovations" else result.units[i]


def short(name: str) -> str:
    text = label(name, "")
    return text if len(text) <= _LONGEST_NAME else f"{text[:24]}\u2026{text[-15:]}"


def thin(values: Array, most: int = MOST_POINTS) -> Any:  # noqa: ANN401
    """Which points to draw, so that no peak and no trough is lost."""
    if len(values) <= most:
        return np.arange(len(values))
    size = -(-len(values) // (most // 2))
    bins = np.pad(np.nan_to_num(values), (0, -len(values) % size), "edge").reshape(-1, size)
    extremes = np.array([bins.argmin(axis=1), bins.argmax(axis=1)]) + size * np.arange(len(bins))
    return np.unique([0, *extremes.ravel(), len(values) - 1])


class Canvas:
    def __init__(self, ax: Target) -> None:
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.figure(figsize=(7, 4), layout="constrained").add_subplot()
        self.ax = ax
        self._keys: list[tuple[Any, str]] = []
        self._drawn: list[Array] = []

    def key(self, artist: object, name: str) -> None:
        self._keys += [(artist, name)] * bool(name)

    def line(
        self,
        times: Array,
        values: Array,
        name: str,
        color: str,
        style: Any = "-",  # noqa: ANN401
        **more: Any,  # noqa: ANN401
    ) -> None:
        shown, values = thin(values), np.where(np.isfinite(values), values, np.nan)
        more = {"marker": "o" if len(times) == 1 else "", "linewidth": 1.5} | more
        if np.isnan(values).all():
            # Matplotlib cannot space markers along a curve that has no point.
            more.pop("markevery", None)
        self.key(
            self.ax.plot(times[shown], values[shown], color=color, linestyle=style, **more)[0], name
        )
        self._drawn.append(values[np.isfinite(values)])

    def band(self, times: Array, low: Array, high: Array, name: str, shade: str = "0.8") -> None:
        shown = np.union1d(thin(low), thin(high))
        self.key(
            self.ax.fill_between(times[shown], low[shown], high[shown], color=shade, linewidth=0),
            name,
        )

    def mark(self, times: Array, name: str) -> None:
        """The stretch that these times cover, or one moment."""
        start, stop = times[0], times[-1]
        if start == stop:
            self.key(self.ax.axvline(start, color="0.55", linewidth=0.8, zorder=0), name)
        else:
            self.key(self.ax.axvspan(start, stop, color="#fbf3d5", linewidth=0, zorder=0), name)

    def scale_from_zero(self, of_interest: float = np.nan) -> None:
        """A log scale, if a start or a divergence would flatten all else, or the given value."""
        values = np.concatenate(self._drawn)
        typical = [float(np.median(own)) for own in self._drawn if len(own) and np.median(own) > 0]
        typical += [of_interest] * bool(of_interest > 0)
        if typical and values.max() > 20 * min(typical):
            self.ax.set_yscale("log", nonpositive="mask")
        else:
            self.ax.set_ylim(bottom=0)

    def finish(self, title: str, x: str, y: str, beside: bool = False) -> "Axes":
        self.ax.set_title(title, parse_math=False, loc="left", fontsize="medium")
        self.ax.set_xlabel(x, parse_math=False)
        self.ax.set_ylabel(y, parse_math=False)
        self.ax.spines[["top", "right"]].set_visible(False)
        if self._keys:
            # Outside the axes, where it hides no curve.
            place: Any = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
            if not beside:
                place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4}
                is_short = max(len(name) for _, name in self._keys) <= 18
                place["ncols"] = 3 if is_short and len(self._keys) != 4 else 2
            # The names go in afterwards, since a legend drops those that start with an underscore.
            artists, names = zip(*self._keys, strict=True)
            legend = self.ax.legend(
                artists, ["-"] * len(names), fontsize="small", edgecolor="none", **place
            )
            as_text(legend.get_texts(), names)
        return self.ax


def as_text(texts: Sequence[Any], names: Sequence[str]) -> None:
    for text, name in zip(texts, names, strict=True):
        text.set(text=name, parse_math=False)
