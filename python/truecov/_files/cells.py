"""The rows and cells of a CSV file."""

import csv
import io
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, chain, islice
from pathlib import Path
from typing import NamedTuple

from .._base.errors import ModelError
from .numbers import Cells, decimal_mark, is_entry, is_value, to_numbers
from .text import read_text

# In the order in which they win a tie.
_SEPARATORS = ";\t|, "
# For a file of one column. No text holds it.
_NO_SEPARATOR = "\0"
_CHARACTERS_AT_ONCE = 1 << 16
_OPEN_QUOTE = 'a quote (") opens here and takes in the rows below; close it, or remove it'


class Row(NamedTuple):
    line: int
    cells: list[str]

    def is_blank(self) -> bool:
        return not any(self.cells)

    def trimmed(self) -> list[str]:
        """Without the empty cells at its end."""
        return self.cells[: max((j + 1 for j, cell in enumerate(self.cells) if cell), default=0)]


@dataclass(frozen=True)
class Block:
    """Rows that follow each other, as the line of each and its cells."""

    lines: Sequence[int]
    cells: list[list[str]]

    def __iter__(self) -> Iterator[Row]:
        return map(Row, self.lines, self.cells)


def is_comment(text: str) -> bool:
    return text.startswith(("#", "%")) and not is_entry(re.split("[,;|\t]", text, maxsplit=1)[0])


@dataclass(frozen=True)
class Sheet:
    path: Path
    text: str
    delimiter: str
    # Between spaces, a date and a clock time may be one cell.
    joins_dates: bool = False

    @cached_property
    def rows(self) -> list[Row]:
        return [*self]

    def __iter__(self) -> Iterator[Row]:
        return chain.from_iterable(self.blocks(1))

    def blocks(self, size: int) -> Iterator[Block]:
        """Of up to so many rows."""
        # The line after the last shows whether a quote is still open.
        lines = chain(chain.from_iterable(self._lines()), ["\n"])
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        last = self._last_line
        while (first := reader.line_num + 1) <= last:
            try:
                rows = [*islice(reader, size)]
            except (csv.Error, ValueError) as error:
                if size > 1:
                    # Row by row, the error has its line.
                    deque(self, maxlen=0)
                problem = _OPEN_QUOTE if reader.line_num > first else str(error)
                raise self.error(Row(first, []), problem) from None
            starts: Sequence[int] = range(first, reader.line_num + 1)
            if len(starts) > len(rows):
                spans = (1 + "".join(cells).count("\n") for cells in rows)
                *starts, _ = ends = [*accumulate(spans, initial=first)]
                for start, end, cells in zip(starts, ends[1:], rows, strict=True):
                    self._check_quotes(Row(start, cells), end > last + 1)
            if (joined := "".join(chain.from_iterable(rows))).split(maxsplit=1) != [joined]:
                rows = [[cell.strip().replace("\n", " ") for cell in cells] for cells in rows]
            count = len(rows) - (starts[-1] > last)
            yield Block(starts[:count], rows[:count])

    @cached_property
    def _last_line(self) -> int:
        return self.text.count("\n") + (not self.text.endswith("\n"))

    def _lines(self) -> Iterator[io.StringIO]:
        start = 0
        while start < len(self.text):
            stop = self.text.find("\n", start + _CHARACTERS_AT_ONCE) + 1 or len(self.text)
            block = self.text[start:stop].removesuffix("\n")
            if self.delimiter == " ":
                block = re.sub(r"(?m)^ +| +$", "", block.replace("\t", " "))
            if self.joins_dates:
                block = re.sub(r"(\d[-/.]\d\d[-/.]\d+) +(?=\d\d?:\d\d)", r"\1T", block)
            if '"' in block:
                block = re.sub(r"(?m)^[#%].*", _without_lone_quote, block)
            yield io.StringIO(f"{block}\n")
            start = stop

    def _check_quotes(self, row: Row, is_open: bool) -> None:
        """A cell may hold line ends, but not rows of the table."""
        for cell in row.cells:
            lines = [line.split(self.delimiter) for line in cell.strip().split("\n")]
            is_row = (len(own) >= len(row.cells) and any(map(is_entry, own)) for own in lines)
            if len(lines) > 1 and (is_open or any(is_row)):
                raise self.error(row, _OPEN_QUOTE)

    def is_comment(self, row: Row) -> bool:
        """Among values, `########` or `#ERROR` is what a spreadsheet showed in place of one."""
        if not row.cells or not is_comment(first := row.cells[0]):
            return False
        word = first.lstrip("#")
        if first == "#" or " " in word or (word and not (word.isupper() and word[0].isalpha())):
            return True
        if self.delimiter == _NO_SEPARATOR:
            return row.line not in self._marks_under_values
        return not any(map(is_entry, row.cells[1:]))

    @cached_property
    def _marks_under_values(self) -> set[int]:
        """In one column, the lines that start with `#`, follow a row and head no comment."""
        found: set[int] = set()
        line = start = 0
        for match in re.finditer(r"(?m)^[^#%\n].*\n((?:#\S*\n)+)(?![#%])", f"{self.text}\n"):
            line, start = line + self.text.count("\n", start, match.start(1)), match.start(1)
            found.update(range(line + 1, line + 1 + match[1].count("\n")))
        return found

    def error(self, row: Row, problem: str) -> ModelError:
        return ModelError(f"{self.path}, line {row.line}: {problem}")

    def numbers(self, cells: list[tuple[Row, str]]) -> list[float]:
        """A missing value is NaN."""
        text = "\n".join(cell for _, cell in cells)
        joined = Cells(text, lambda i, problem: self.error(cells[i][0], problem))
        mark = decimal_mark([joined], self.delimiter == ";")
        return [*to_numbers(joined, mark).tolist()] if cells else []


def _without_lone_quote(line: re.Match[str]) -> str:
    is_lone = line[0].count('"') % 2 and is_comment(line[0])
    return line[0].replace('"', "") if is_lone else line[0]


def read_sheet(
    path: Path, encoding: str | None, header_fit: Callable[[Sheet], tuple[int, ...]] | None = None
) -> Sheet:
    """The separator is the one that gives the best `header_fit`, and then the most numbers."""
    text = read_text(path, encoding)
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        return Sheet(path, f"#{text}".replace(declared[0], "\n", 1), declared[1])
    lines = [*islice((m[0] for m in re.finditer(".+", text) if not is_comment(m[0])), 1000)]
    lines = [re.sub('"[^"]*"', "0", line).strip(" ") for line in lines if line.strip()]
    # A title may hold any mark.
    sample = lines[len(lines) // 2 :][:100]
    marks = [m for m in _SEPARATORS if sum(m in line for line in sample) > len(sample) / 2]
    if not all(len(line.split()) > 1 for line in sample):
        marks = [mark for mark in marks if mark != " "]
    if header_fit:
        marks += [mark for mark in (_NO_SEPARATOR, *_SEPARATORS[:-1]) if mark not in marks]
    elif not marks:
        has_pairs = any(_share_of_values([line], ",") == 1 for line in lines if "," in line)
        marks = ["," if has_pairs else ";" if ";" in text else _NO_SEPARATOR]

    def fit(sheet: Sheet) -> tuple[float, ...]:
        return *(header_fit(sheet) if header_fit else ()), _share_of_values(sample, sheet.delimiter)

    sheets = [Sheet(path, text, mark) for mark in marks]
    return max(sheets + [Sheet(path, text, " ", True)] * (" " in marks), key=fit)


def _share_of_values(lines: list[str], mark: str) -> float:
    cells = [cell.strip() for line in lines for cell in line.split(mark) if cell.strip()]
    return sum(map(is_value, cells)) / max(len(cells), 1)
