"""Finds the header of a log, among titles, comments and a row of units."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice

from .._base.dates import is_date
from .._base.errors import ModelError
from .._base.units import is_unit
from .._modelling.labels import plain, readings
from .._modelling.names import listing
from .cells import Row, Sheet
from .numbers import is_entry, is_number

# The header is looked for in so many lines, and among so many that are no comments.
_MOST_LINES, _MOST_ROWS = 5000, 200


def header_fit(sensors: Sequence[str], sheet: Sheet) -> tuple[int, ...]:
    """How well a separator splits the header: the sensors found, and whether the rows agree."""
    rows = _first_rows(sheet)
    return max(
        (_fit(sheet, row, rows, sensors)[:2] for row in _candidates(sheet, rows)), default=(0, 0)
    )


def find_header(sheet: Sheet, sensors: Sequence[str]) -> tuple[Row, list[str], int]:
    """The header, its labels with their units, and the last line before the data."""
    rows = _first_rows(sheet)
    if not any(not sheet.is_comment(row) for row in rows):
        # An open quote may be what hides the rest.
        next(islice(sheet, _MOST_LINES, None), None)
        raise ModelError(f"{sheet.path} is empty")
    fits = [(_fit(sheet, row, rows, sensors), row) for row in _candidates(sheet, rows)]
    best = max(fit for fit, _ in fits)
    if not best[0]:
        return _header_without_sensors(sheet, rows, sensors)
    # A title or a setting may name a sensor too, but has no data under it.
    tied = [row for fit, row in fits if fit == best]
    data = next(
        (r.line for r in rows if r.line > tied[0].line and _is_data(sheet, r)), tied[-1].line
    )
    header = [row for row in tied if row.line <= data][-1]
    below = [row for row in _candidates(sheet, rows) if row.line > header.line][:1]
    if not below or not _is_units(below[0], header):
        return header, header.cells, header.line
    units = [re.sub(r"^[\[(]|[\])]$", "", cell) for cell in below[0].cells]
    labels = [
        f"{label} [{unit}]" if label and unit.strip("-") and len(readings(label)) == 1 else label
        for label, unit in zip(header.cells, units + [""] * len(header.cells), strict=False)
    ]
    return header, labels, below[0].line


def _first_rows(sheet: Sheet) -> list[Row]:
    """A fault further down is reported when the data are read."""
    rows: list[Row] = []
    count = 0
    try:
        for row in islice(sheet, _MOST_LINES):
            if not row.is_blank():
                rows.append(row)
                if (count := count + (not sheet.is_comment(row))) == _MOST_ROWS:
                    break
    except ModelError:
        pass
    return rows


def _candidates(sheet: Sheet, rows: list[Row]) -> list[Row]:
    """NumPy, ROS and others write their header as a comment."""
    found = []
    for row in rows:
        cells = row.cells
        if sheet.is_comment(row):
            first = re.sub("^[#%]+ *", "", cells[0])
            cells = [first, *cells[1:]] if first or sheet.delimiter not in " \t" else cells[1:]
        if sheet.delimiter == " " and not all(cell[:1] in "[(" for cell in cells):
            cells = re.sub(r"\n(?=[\[(])", " ", "\n".join(cells)).split("\n")
        found.append(Row(row.line, cells))
    return found


def _fit(sheet: Sheet, header: Row, rows: list[Row], sensors: Sequence[str]) -> tuple[int, ...]:
    names = {name for cell in header.cells if not is_number(cell) for name, _ in readings(cell)}
    names |= {*header.cells}
    found = sum(s in names or any(name in names for name, _ in readings(s)) for s in sensors)
    if not found:
        return 0, 0
    [original] = (row for row in rows if row.line == header.line)
    below = [row for row in rows if row.line > header.line and not sheet.is_comment(row)]
    later = below[len(below) // 2 :]
    widths = Counter(len(row.cells) for row in later).most_common(1)
    agrees = not widths or (
        len(header.trimmed()) <= widths[0][0]
        and max(len(row.trimmed()) for row in later) <= len(header.cells)
    )
    has_numbers = any(is_number(cell) and cell not in sensors for cell in header.cells)
    return found, agrees, not has_numbers, not sheet.is_comment(original)


def _is_data(sheet: Sheet, row: Row) -> bool:
    return not sheet.is_comment(row) and (is_entry(row.cells[0]) or is_date(row.cells[0]))


def _is_units(row: Row, header: Row) -> bool:
    """Some units may be unknown to us, but a row of other words could be a row of failures."""
    cells = [cell for cell in row.cells if cell]
    units = [c for c in cells if is_unit(plain(c)) or (re.fullmatch(r"[\[(].*[\])]|-+", c))]
    # The unit of a pure number may be written 1.
    values = [c for c in cells if is_number(c.strip("()")) or is_date(c)]
    is_whole = len(header.trimmed()) <= len(row.cells) and len(row.trimmed()) <= len(header.cells)
    has_unit = any(cell.strip("-") for cell in units) or (len(cells) > 1 and bool(units))
    known = [cell for cell in units if cell.strip("-")]
    return has_unit and is_whole and {*values} <= {"1"} and len(values) < max(len(known), 1)


def _header_without_sensors(
    sheet: Sheet, rows: list[Row], sensors: Sequence[str]
) -> tuple[Row, list[str], int]:
    """For the error, which then suggests its names."""
    filled = [row for row in rows if not sheet.is_comment(row)]
    texts = [row for row in filled if not any(map(is_number, row.cells))]
    if not texts:
        raise sheet.error(filled[0], f"a header must name the sensors {listing(sensors)}")
    header = max(texts, key=lambda row: len(row.cells))
    return header, header.cells, header.line
