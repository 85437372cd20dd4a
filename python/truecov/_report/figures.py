"""A plot and its caption, as part of the page."""

import base64
import io
import re
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from .markup import escaped, tag

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SETTINGS: dict[Any, object] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "truecov",
    "font.size": 9,
    "hatch.linewidth": 0.6,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "savefig.bbox": None,
    "text.usetex": False,
    "ytick.minor.visible": False,
}
_SIZE = 5.0, 3.2
# In inches. A browser's fonts may be a little wider than those that the layout measures.
_PAD = 0.08
# A hundredth of a point is as fine as any printer, and the further digits are a third of the page.
_PATH, _DECIMALS = re.compile(rb'<path d="[^"]*"'), re.compile(rb"(\.\d\d)\d+")


def figure(
    draw: Callable[["Axes"], object], description: str, caption: str, height: float | None = None
) -> str:
    """With a `height` in inches, it is as wide as the page."""
    source = base64.b64encode(_svg(draw, _SIZE if height is None else (2 * _SIZE[0], height)))
    image = f'<img alt="{escaped(description)}" src="data:image/svg+xml;base64,{source.decode()}">'
    return f"<figure>{image}{tag('figcaption', caption)}</figure>"


def grid(figures: list[str]) -> str:
    """In rows, so that a printed page can break between them."""
    rows = ("".join(figures[i : i + 2]) for i in range(0, len(figures), 2))
    return "".join(f'<div class="pair">{row}</div>' for row in rows)


def _svg(draw: Callable[["Axes"], object], size: tuple[float, float]) -> bytes:
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        # The browser draws the text, with fonts of its own.
        warnings.filterwarnings("ignore", ".*(missing from|does not support)")
        drawing, image = Figure(size, dpi=72), io.BytesIO()
        ax = drawing.add_axes((0.15, 0.25, 0.7, 0.65))
        draw(ax)
        _plain_powers(ax)
        _fit(ax, size)
        blank = dict.fromkeys(("Date", "Creator", "Format", "Type"))
        drawing.savefig(image, format="svg", metadata=blank)
    return _PATH.sub(lambda path: _DECIMALS.sub(rb"\1", path[0]), image.getvalue())


def _plain_powers(ax: "Axes") -> None:
    """Typesetting the powers of ten, and the ticks between them, would take most of the time."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

    if ax.get_yscale() == "log":
        low, high = ax.get_ylim()
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ax.yaxis.set_minor_locator(NullLocator())


def _fit(ax: "Axes", size: tuple[float, float]) -> None:
    """Makes room for the labels in one pass, where a layout engine takes several."""
    inner, outer = ax.bbox, ax.get_tightbbox(for_layout_only=True)
    assert outer is not None
    left, right, bottom, top = (
        min((max(overhang, 0) / 72 + _PAD) / length, 0.44)
        for overhang, length in (
            (inner.x0 - outer.x0, size[0]),
            (max(outer.x1 - inner.x1, 12), size[0]),
            (inner.y0 - outer.y0, size[1]),
            (outer.y1 - inner.y1, size[1]),
        )
    )
    ax.set_position((left, bottom, 1 - left - right, 1 - bottom - top))
    # A long title moves left over the labels, and then shrinks, so that its end is not lost.
    title = ax.get_title("left")
    if (width := 0.068 * len(title) / size[0]) > 1 - left:
        x = (max(0.99 - width, 0.01) - left) / (1 - left - right)
        points = 9 * min(0.98 / width, 1)
        ax.set_title(title, parse_math=False, loc="left", x=x, fontsize=points)
