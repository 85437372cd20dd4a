"""The cells of a CSV file, and the numbers in them."""

import csv
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from .._base.errors import ModelError
from .text import read_text

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"}
_SPACES = " \u00a0\u202f\u2009'\u2019"
_NUMBER = re.compile(rf"[+-]?(inf(inity)?|[.,]?[0-9][0-9.,{_SPACES}]*([ed][+-]?[0-9]+)?)")
# Such as #DIV/0!, #WERT! and #N/A.
_SPREADSHEET_ERROR = re.compile(r"#([^\s,;]+[!?]|N/?[A-Z]\b|n/a\b)")
# What could be a whole number with one mark between its thousands.
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def is_blank(self) -> bool:
        return not any(self.cells)


@dataclass(frozen=True)
class Sheet:
    path: Path
    delimiter: str
    rows: list[Row]

    def error(self, row: Row, problem: str) -> ModelError:
        return ModelError(f"{self.path}, line {row.line}: {problem}")

    def numbers(self, cells: list[tuple[Row, str]]) -> list[float]:
        """One file has one decimal mark. A missing value is NaN."""
        mark = self._decimal_mark(cells)
        between = re.escape(_SPACES + ("," if mark == "." else "."))
        whole = rf"[1-9][0-9]{{0,2}}([{between}][0-9]{{3}})+|[0-9]*"
        valid = re.compile(rf"[+-]?(inf(inity)?|({whole})(\{mark}[0-9]*)?([ed][+-]?[0-9]+)?)")
        changes = {ord(c): None for c in _SPACES + ".,"} | {ord(mark): ".", ord("d"): "e"}
        values = []
        for row, cell in cells:
            text = _tidy(cell)
            if text in _MISSING:
                values.append(float("nan"))
            elif is_number(cell) and valid.fullmatch(text):
                values.append(float(text.translate(changes)))
            else:
                hint = f" with the decimal mark {mark!r} of this file" if is_number(cell) else ""
                raise self.error(row, f"{cell[:40]!r} is not a number{hint}")
        return values

    def _decimal_mark(self, cells: list[tuple[Row, str]]) -> str:
        first: dict[str, tuple[Row, str]] = {}
        doubtful: dict[str, tuple[Row, str]] = {}
        for row, cell in cells:
            if (marks := re.findall("[.,]", cell)) and is_number(cell):
                if _THOUSANDS.fullmatch(_tidy(cell)):
                    doubtful.setdefault(marks[0], (row, cell))
                elif marks.count(marks[-1]) == 1:
                    first.setdefault(marks[-1], (row, cell))
        if len(first) == 2:
            (row, cell), (_, other) = first[","], first["."]
            raise self.error(row, f"{cell!r} has a decimal comma, but {other!r} a decimal point")
        # Only a cell with several marks shows that this file groups its thousands.
        grouped = (is_number(cell) and len(re.findall("[.,]", cell)) > 1 for _, cell in cells)
        if first and (others := [*doubtful.keys() - first.keys()]) and not any(grouped):
            (row, cell), [(_, other)] = doubtful[others[0]], first.values()
            problem = f"{cell!r} could have decimals or thousands, beside {other!r}"
            raise self.error(row, f"{problem}; use one decimal mark, and none for thousands")
        if first or "," not in doubtful:
            return next(iter(first), ".")
        if self.delimiter == ";" and "." not in doubtful:
            return ","
        row, cell = doubtful[","]
        raise self.error(row, f"{cell!r} could have decimals or thousands; use a decimal point")


def _tidy(cell: str) -> str:
    return cell.lower().replace("\u2212", "-")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_tidy(cell)))


def is_entry(cell: str) -> bool:
    """A number or what stands in for one, and so no label."""
    is_missing = bool(cell) and _tidy(cell) in _MISSING
    return is_number(cell) or is_missing or bool(_SPREADSHEET_ERROR.match(cell))


def read_sheet(path: Path, encoding: str | None) -> Sheet:
    text = read_text(path, encoding)
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    delimiter = declared[1] if declared else _delimiter(text.splitlines())
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=False)
    try:
        rows = [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except (csv.Error, ValueError) as error:
        raise ModelError(f"{path}, line {reader.line_num}: {error}") from None
    return Sheet(path, delimiter, rows[bool(declared) :])


def _delimiter(lines: Iterable[str]) -> str:
    """From the lines that end the file, since a title may hold any mark."""
    every = [
        re.sub('"[^"]*"', "0", line) for line in lines if line.strip() and not is_comment(line)
    ]
    sample = every[len(every) // 2 :][:100]
    for mark in ";\t|,":
        if sample and sum(mark in line.strip(" ") for line in sample) > len(sample) / 2:
            return mark
    has_columns = sample and all(len(line.split()) > 1 for line in sample)
    if has_columns:
        return " "
    rows = (line.split(",") for line in every[:1000] if "," in line)
    return "," if any(all(is_number(cell.strip()) for cell in row) for row in rows) else ";"


def is_comment(text: str) -> bool:
    return text.startswith(("#", "%")) and not _SPREADSHEET_ERROR.match(text)
