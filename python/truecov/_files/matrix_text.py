"""A matrix or a history from a CSV file, with its header and the names of its rows."""

import re
import warnings
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from .._base.errors import FileWarning, ModelError
from .._base.values import Array
from .._modelling.labelled import Axis, Labelled, RowTimes, dates_or_none
from .._modelling.labels import readings, time_unit_of
from .._modelling.names import Names
from .cells import Row, Sheet, read_sheet
from .numbers import is_entry


def read_table(path: Path, encoding: str | None) -> Labelled:
    """Every row above the numbers may be the header. The model's names will tell which it is."""
    sheet = read_sheet(path, encoding)
    filled = [row for row in sheet.rows if not row.is_blank()]
    rows = [row for row in filled if not sheet.is_comment(row)]
    # A title or a header has no numbers, and row names fill the first column.
    start = next((i for i, row in enumerate(rows) if any(map(is_entry, row.cells))), None)
    if start is None:
        raise ModelError(f"{path} holds no numbers")
    rows = rows[start + _is_header_of_numbers(rows[start:]) :]
    width = max(len(row.trimmed()) for row in rows)
    above = [row for row in filled if row.line < rows[0].line]
    has_names = not any(is_entry(row.cells[0]) for row in rows)
    headers = [*_headers(sheet, above, width, has_names)]
    texts = _text_columns(rows, headers, width)
    columns = [i for i in range(width) if i not in texts]
    values = _numbers(sheet, rows, texts)
    if len(columns) > 1 and any(_is_index(header, values) for header in headers):
        values, columns = values[:, 1:], columns[1:]
    if doubt := _doubt(sheet, rows, headers):
        warnings.warn(f"{path}: {doubt}", FileWarning, stacklevel=2)

    names, stamps = [], None
    for i in texts:
        cells = tuple(row.cells[i] if i < len(row.cells) else "" for row in rows)
        label, dates = _time_label(headers, i), dates_or_none(cells)
        if label is None and dates is None:
            names += [cells] * all(cells)
        elif stamps is None or stamps.values is None or _is_one_date(stamps):
            stamps = RowTimes(label or "the first column", dates)
    lines = [row.line for row in rows]
    labels = [tuple(header[i] for i in columns) for header in headers]
    across = Axis(tuple(own for own in labels if any(own) and not all(map(is_entry, own))))
    if not across.texts and labels:
        across = Axis(numbers=labels[0] if all(labels[0]) else ())
    return Labelled(values, (Axis((*names,), stamps=stamps, path=str(path), lines=lines), across))


def _is_one_date(stamps: RowTimes) -> bool:
    """As in a column of days beside one of clock times."""
    return stamps.values is not None and len(np.unique(stamps.values)) < len(stamps.values)


def _is_header_of_numbers(rows: list[Row]) -> bool:
    """As pandas writes columns without names: `,0,1`, or `time,0,1` above numbers."""
    corner, *labels = rows[0].trimmed()
    firsts = [row.cells[0] for row in rows[1:]]
    if not firsts or not all(firsts) or (corner and time_unit_of(corner) is None):
        return False
    is_count = labels == [*map(str, range(len(labels)))]
    return is_count or (not corner and labels == firsts and all(map(str.isdigit, labels)))


def _headers(sheet: Sheet, above: list[Row], width: int, has_names: bool) -> Iterator[Names]:
    """Those that may be one, at this width and with the comments last."""
    for row in sorted(above, key=lambda row: sheet.is_comment(row)):
        cells = row.trimmed()
        if sheet.is_comment(row):
            first = cells[0].lstrip("#% ")
            cells = cells[1:] if not first and len(cells) > width else [first, *cells[1:]]
        # R and aligned text have no cell above the names of the rows.
        if has_names and len(cells) == width - 1 and cells[0] and len(row.cells) < width:
            yield ("", *cells)
        # Where spaces separate the cells, another width means that it is prose.
        elif len(cells) == width or (sheet.delimiter != " " and len(cells) > 1):
            yield (*cells, *[""] * width)[:width]


def _time_label(headers: list[Names], column: int) -> str | None:
    return next((own[column] for own in headers if time_unit_of(own[column]) is not None), None)


def _text_columns(rows: list[Row], headers: list[Names], width: int) -> list[int]:
    """The names of the rows at the left, and under a header dates and words anywhere."""
    texts: list[int] = []
    for i in range(width):
        cells = [row.cells[i] for row in rows if i < len(row.cells)]
        if len(texts) == i or _time_label(headers, i) is not None:
            is_text = not any(map(is_entry, cells))
        else:
            are_words = all(not c or (c[0].isalpha() and not is_entry(c)) for c in cells)
            is_text = are_words and len(rows) > 1 and any(own[i] or all(cells) for own in headers)
        texts += [i] * is_text
    return texts


def _numbers(sheet: Sheet, rows: list[Row], texts: list[int]) -> Array:
    entries = [
        [(row, cell) for i, cell in enumerate(row.trimmed()) if i not in texts] for row in rows
    ]
    cells = [*chain(*entries)]
    values = np.array(sheet.numbers(cells))
    for row, own in zip(rows, entries, strict=True):
        if len(own) != len(entries[0]):
            problem = f"{len(own)} entries, but line {rows[0].line} has {len(entries[0])}"
            raise sheet.error(row, problem)
    if np.isnan(values).any():
        raise sheet.error(cells[np.argmax(np.isnan(values))][0], "an entry has no value")
    return values.reshape(len(rows), -1)


def _is_index(header: Names, values: Array) -> bool:
    """Whether the first column has no name beside others that do, and numbers the rows."""
    if len(header) != values.shape[1] or header[0] or not all(header[1:]):
        return False
    first = np.sort(values[:, 0])
    return first[0] in (0, 1) and bool((np.diff(first) == 1).all())


def _doubt(sheet: Sheet, rows: list[Row], headers: list[Names]) -> str | None:
    """Another way in which these numbers may have been meant."""
    lines = [",".join(row.cells) for row in rows]
    could_be_decimals = all(re.fullmatch(r"-?[0-9]+,[0-9]+", line) for line in lines)
    is_pattern = all(cell in ("0", "1", "-1") for row in rows for cell in row.cells)
    # `accel, m/s` is one label, and `east,north` two.
    has_two_names = any(len(own) == 2 and readings(f"a {own[1]}")[-1][0] != "a" for own in headers)
    if sheet.delimiter == "," and could_be_decimals and not is_pattern and not has_two_names:
        return f"{lines[0]!r} was read as two numbers; write decimal points to leave no doubt"
    head, rest = rows[0].cells, [cell for row in rows[1:] for cell in row.cells]
    is_counting = len(head) > 1 and head == [*map(str, range(len(head)))]
    if is_counting and rest and all("." in cell for cell in rest):
        return f"line {rows[0].line} was read as numbers; if it is pandas's header, remove it"
    return None


def as_argument(table: Labelled, is_matrix: bool, is_history: bool) -> Labelled:
    """A CSV file has no vectors, so a single row or column is one unless it `is_matrix`."""
    rows, columns = table.axes
    if is_history:
        if rows.stamps or any(time_unit_of(x) is not None for x in chain(*columns.texts)):
            return table
        _warn_of_bare_times(table)
    return table.flat() if 1 in table.shape and not is_matrix else table


def _warn_of_bare_times(table: Labelled) -> None:
    (rows, columns), steps = table.axes, np.diff(table.values[:, 0])
    if table.shape[1] < 2 or len(steps) < 2 or any(labels[0] for labels in columns.texts):
        return
    if steps.min() > 0 and np.allclose(steps, np.median(steps), 0.25, 0):
        warnings.warn(
            f"{rows.path}: the first column counts up evenly, as a time does, but has no name and "
            f"was read as values; give the file a header, with 'time' above a column of times",
            FileWarning,
            stacklevel=2,
        )
