"""Plain-text tables."""

from collections.abc import Sequence

# A printed result stays short: beyond this many states it shows only some.
MOST_STATES = 8


def label(state: str, unit: str | None) -> str:
    text = f"{state} [{unit}]" if unit else state
    # A name must not move the cursor or break the line.
    return text if text.isprintable() else repr(text)[1:-1]


def timed(time: float, unit: str | None, digits: int = 10) -> str:
    return f"{time:.{digits}g}" + (f" {label(unit, '')}" if unit else "")


def joined(phrases: Sequence[str]) -> str:
    """As in a sentence: a, b and c."""
    return " and ".join(filter(None, [", ".join(phrases[:-1]), *phrases[-1:]]))


def format_table(header: Sequence[str], rows: Sequence[Sequence[str | float]]) -> str:
    """Texts go to the left of their column, and numbers to the right."""
    cells = [[c if isinstance(c, str) else f"{c:.4g}" for c in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    sides = ["<" if isinstance(cell, str) else ">" for cell in rows[0]]
    lines = (
        "  ".join(f"{c:{side}{width}}" for c, side, width in zip(row, sides, widths, strict=True))
        for row in cells
    )
    return "\n".join(line.rstrip() for line in lines)


def omitted(count: int) -> str:
    return f"\n... and {count - MOST_STATES} more states" if count > MOST_STATES else ""
