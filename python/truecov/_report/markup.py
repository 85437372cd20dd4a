"""HTML. Users' text passes through `tag`, which escapes it."""

import html
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

from .._results.table import label
from .wording import number

MOST_ROWS = 200


class Styled(NamedTuple):
    """A cell with classes, and a `shade` from -1 to 1."""

    text: str
    kind: str = "number"
    shade: float = 0.0


Cell: TypeAlias = str | float | Styled


def escaped(text: object) -> str:
    return html.escape(label(str(text), ""))


def tag(name: str, text: object, kind: str = "", style: str = "") -> str:
    attributes = f' class="{kind}"' * bool(kind) + f' style="{style}"' * bool(style)
    return f"<{name}{attributes}>{escaped(text)}</{name}>"


def note(text: str) -> str:
    return tag("p", text, "note")


def left_out(count: int, most: int = MOST_ROWS) -> str:
    return f" The other {count - most:,} are left out." * (count > most)


def table(header: Sequence[str], rows: Iterable[Sequence[Cell]], kind: str = "") -> str:
    styled = [[*map(_styled, row)] for row in rows]
    sides = ["number" * ("number" in cell.kind) for cell in styled[0]]
    head = "".join(tag("th", name, side) for name, side in zip(header, sides, strict=True))
    body = "\n".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in styled)
    opening = f'<table class="{kind}">' if kind else "<table>"
    return f"{opening}<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _styled(cell: Cell) -> Styled:
    if isinstance(cell, Styled):
        return cell
    return Styled(cell, "") if isinstance(cell, str) else Styled(number(cell))


def _cell(cell: Styled) -> str:
    color, strength = "0,114,178" if cell.shade > 0 else "213,94,0", 0.55 * abs(cell.shade)
    style = f"background:rgba({color},{strength:.2f})" if strength >= 0.01 else ""
    return tag("td", cell.text, cell.kind, style)
