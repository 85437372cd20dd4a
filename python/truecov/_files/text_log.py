"""A log in a CSV file, as a table. Only the columns that are needed are kept."""

import re
from array import array
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.dates import is_date, read_dates
from .._base.errors import FileWarning, ModelError, warn
from .._base.values import Array
from .._estimation.columns import Columns
from .._estimation.table import Table
from .cells import Block, Row, read_sheet
from .header import find_header, header_fit
from .numbers import Cells, decimal_mark, is_entry, is_number, to_numbers

_ROWS_AT_ONCE = 512
_TOTAL = "(grand |sub)?(totals?|sum|summe|gesamt):?"
_SUMMARY = f"{_TOTAL}|(mean|average|avg|mittelwert):?"
_NO_DATA = re.compile(rf"\n(?![0-9])([#%]|{_SUMMARY})", re.IGNORECASE)


class TextLog(Table):
    """Its labels are known at once, and its values after `read`."""

    def __init__(self, path: Path, encoding: str | None, sensors: Sequence[str]) -> None:
        self._sheet = read_sheet(path, encoding, partial(header_fit, sensors))
        self._header, self.labels, self._start = find_header(self._sheet, sensors)
        self._width = len(self._header.trimmed())
        self._noted: set[str] = set()
        self._lines = array("q")
        self._cells: dict[int, Cells] = {}
        # pandas writes its index under an empty label.
        first = next(
            (row for row in self._below() if any(row.cells) and not self._sheet.is_comment(row)),
            None,
        )
        if first and not self.labels[0] and is_date(first.cells[0]):
            self.labels = ["datetime", *self.labels[1:]]

    def read(self, columns: Columns, steps: int | None) -> None:
        """`steps` helps to tell what a blank row means, where there is no time."""
        parts: dict[int, list[str]] = {j: [] for j in columns.used}
        blanks = set() if columns.clock else self._blank_steps(steps)
        is_bare = self._start > self._header.line and self.labels == self._header.cells
        if is_bare and not columns.clock:
            self.warn(f"line {self._start} was taken for a row of units, so it is no step")
        first_of_length: dict[int, Row] = {}
        for block in self._sheet.blocks(_ROWS_AT_ONCE):
            if not self._is_regular(block):
                rows = [*self._data_rows(block, blanks, columns)]
                block = Block([row.line for row in rows], [row.cells for row in rows])
            else:
                rows = [next(iter(block))]
            for row in rows:
                if not row.is_blank():
                    first_of_length.setdefault(len(row.cells), row)
            self._lines.extend(block.lines)
            for j, texts in parts.items() if rows else ():
                texts.append("\n".join(map(itemgetter(j), block.cells)))
        if not self._lines:
            raise ModelError(f"{self._sheet.path} has no rows under its header")
        # An empty cell too many is padding only if every row has it. Else it may come of a
        # decimal comma.
        longest = max(len(self._header.cells), min(first_of_length, default=0))
        if self._sheet.delimiter == "," and max(first_of_length, default=0) > longest:
            raise self._wrong_width(first_of_length[max(first_of_length)])
        error = partial(_error_in_row, self._sheet.path, self._lines)
        self._cells = {j: Cells("\n".join(texts), error) for j, texts in parts.items()}

    def _below(self) -> Iterator[Row]:
        return (row for row in self._sheet if row.line > self._start)

    def _is_regular(self, block: Block) -> bool:
        """Whether it holds only whole rows of data, which then need no look one by one."""
        rows, lengths = block.cells, {*map(len, block.cells)}
        if len(lengths) > 1 or block.lines[0] <= self._start or not all(map(any, rows)):
            return False
        beyond = (any(map(itemgetter(j), rows)) for j in range(self._width, len(rows[0])))
        if len(rows[0]) < self._width or any(beyond) or self._header.cells in rows:
            return False
        return not _NO_DATA.search("\n" + "\n".join(map(itemgetter(0), rows)))

    def _data_rows(self, block: Block, blanks: set[int], columns: Columns) -> Iterator[Row]:
        """Each is at least as wide as the header."""
        for row in block:
            cells = row.cells
            if row.line in blanks:
                yield Row(row.line, [""] * self._width)
            if row.line <= self._start or not any(cells) or cells == self._header.cells:
                continue
            if self._is_skipped(row, columns):
                continue
            if len(cells) < self._width or any(cells[self._width :]):
                raise self._wrong_width(row)
            yield row

    def _is_skipped(self, row: Row, columns: Columns) -> bool:
        """No row that could be data is left out without a word."""
        first = row.cells[0]
        if re.fullmatch(_SUMMARY, first, re.IGNORECASE):
            # Beside a time it is the name of a mode, and without one `mean` may be.
            clock = row.cells[columns.clock.main :][:1] if columns.clock else []
            if any(is_number(cell) or is_date(cell) for cell in clock):
                return False
            is_sure = bool(columns.clock) or bool(re.fullmatch(_TOTAL, first, re.IGNORECASE))
            fate = "was left out" if is_sure else "was read as data"
            self._note_once(fate, f"line {row.line} {fate}; {first!r} may mark a summary")
            return is_sure
        if not self._sheet.is_comment(row):
            return False
        is_bare_word = self._width == 1 and " " not in first
        has_values = any(map(is_entry, [first.lstrip("#% "), *row.cells[1:]]))
        if len(row.cells) >= self._width and (has_values or is_bare_word):
            self._note_once("#", f"rows such as line {row.line} were taken for comments")
        return True

    def _note_once(self, kind: str, message: str) -> None:
        if kind not in self._noted:
            self._noted.add(kind)
            self.warn(message)

    def _wrong_width(self, row: Row) -> ModelError:
        count, width = len(row.cells), self._width
        hint = "; with decimal commas, put semicolons between cells" * (count > width)
        return self._sheet.error(row, f"{count} cells, but the header has {width}{hint}")

    def _blank_steps(self, steps: int | None) -> set[int]:
        """The lines of the blank rows that are steps without values, and not padding."""
        blanks, filled, last = [], 0, 0
        for block in self._sheet.blocks(_ROWS_AT_ONCE):
            if self._is_regular(block):
                filled, last = filled + len(block.lines), block.lines[-1]
                continue
            for row in (row for row in block if row.line > self._start):
                if not any(row.cells):
                    # Among several columns, a line with no separators has no cells.
                    blanks += [row] if len(self.labels) == 1 or len(row.cells) > 1 else []
                elif not self._sheet.is_comment(row):
                    filled, last = filled + 1, row.line
        if filled == steps:
            return set()
        if filled + len(blanks) != steps:
            blanks = [row for row in blanks if row.line < last]
        if blanks and filled + len(blanks) != steps:
            if not blanks[0].cells:
                problem = "this empty row may be a missing value; write NaN, or remove it"
                raise self._sheet.error(blanks[0], problem)
            self.warn(f"blank rows, such as line {blanks[0].line}, count as steps with no values")
        return {row.line for row in blanks}

    @cached_property
    def _mark(self) -> str:
        return decimal_mark([*self._cells.values()], self._sheet.delimiter == ";")

    def numbers(self, columns: Sequence[int]) -> Array:
        found = [to_numbers(self._cells[j], self._mark) for j in columns]
        return np.stack(found, 1) if found else np.empty((len(self._lines), 0))

    def times(self, column: int) -> NDArray[Any]:
        text = self._cells[column].text
        if is_date(text.partition("\n")[0]):
            return read_dates(text.split("\n"), self.error)
        values = to_numbers(self._cells[column], self._mark)
        # Double precision would round nanoseconds since 1970.
        is_large = 2**53 <= np.abs(values).max() < 2**63
        if is_large and not re.search(r"[^0-9\n]", text):
            return np.fromstring(text, np.int64, sep="\n")
        return values

    def error(self, row: int | None, problem: str) -> ModelError:
        if row is None:
            return self._sheet.error(self._header, problem)
        return _error_in_row(self._sheet.path, self._lines, row, problem)

    def warn(self, message: str) -> None:
        path = str(self._sheet.path)
        warn(message if path in message else f"{path}: {message}", FileWarning)


def _error_in_row(path: Path, lines: Sequence[int], row: int, problem: str) -> ModelError:
    return ModelError(f"{path}, line {lines[row]}: {problem}")
