"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array

# Spreadsheets translate #N/A.
_NOT_AVAILABLE = (
    "#n/a #na #nv #n/d #n/b #n/v #i/t #н/д #δ/υ #yok #hiányzik #saknas! #puuttuu! #n/d! "  # noqa: RUF001
    "#není_k_dispozici #nedostupný"
)
_TRUE = "true wahr vrai verdadero vero verdadeiro waar sant sand sann tosi prawda истина"
_FALSE = "false falsch faux falso onwaar falskt falsk usann epätosi fałsz ложь"
_WORDS = (
    dict.fromkeys(["", "nan", "-nan", "+nan", "-nan(ind)", "na", "n/a", "<na>"], "nan")
    | dict.fromkeys(["null", "none", "missing", *_NOT_AVAILABLE.split()], "nan")
    | dict.fromkeys(_TRUE.split(), "1")
    | dict.fromkeys(_FALSE.split(), "0")
)
_SPACES = " \u00a0\u202f\u2009'\u2019"
_NUMBER = re.compile(rf"[+-]?(inf(inity)?|[.,]?[0-9][0-9.,{_SPACES}]*([ed][+-]?[0-9]+)?)")
# Such as #DIV/0!, #WERT! and #N/A.
_SPREADSHEET_ERROR = re.compile(r"#([^\s,;]+[!?]|N/?[A-Z]\b|n/a\b)")
# What could be a whole number with one mark between its thousands.
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
# The minus sign, and the full-width forms of East Asia.
_TO_ASCII = {0x2212: "-"} | {0xFEE0 + ord(c): c for c in "0123456789+-."}
_DIGITS_ALIKE = str.maketrans("012345678", "9" * 9)


class Cells(NamedTuple):
    """Cells with a line end between them, which takes a tenth of the memory of a list.

    Attributes:
        error: Makes the error about the cell of this position.
    """

    text: str
    error: Callable[[int, str], ModelError]

    def pieces(self) -> Iterator[str]:
        """Some thousands of cells at a time."""
        start = 0
        while (stop := self.text.find("\n", start + (1 << 16))) >= 0:
            yield self.text[start:stop]
            start = stop + 1
        yield self.text[start:]

    def error_at(self, offset: int, problem: str) -> ModelError:
        return self.error(self.text.count("\n", 0, offset), problem)


def _tidy(cell: str) -> str:
    return cell.lower().translate(_TO_ASCII)


def _written_with(mark: str) -> re.Pattern[str]:
    between = re.escape(_SPACES + ("," if mark == "." else "."))
    whole = rf"[1-9][0-9]{{0,2}}([{between}][0-9]{{3}})+|[0-9]*"
    return re.compile(rf"[+-]?(inf(inity)?|({whole})(\{mark}[0-9]*)?([ed][+-]?[0-9]+)?)")


_VALID = {mark: _written_with(mark) for mark in ".,"}


def is_number(cell: str) -> bool:
    """It looks like one, though its marks may be out of place."""
    return bool(_NUMBER.fullmatch(_tidy(cell)))


def is_value(cell: str) -> bool:
    """It can be read with one decimal mark or the other."""
    text = _tidy(cell)
    return text in _WORDS or (is_number(cell) and any(v.fullmatch(text) for v in _VALID.values()))


def is_entry(cell: str) -> bool:
    """A number or what stands in for one, and so no label."""
    is_word = bool(cell) and _tidy(cell) in _WORDS
    return is_number(cell) or is_word or bool(_SPREADSHEET_ERROR.match(cell))


def to_numbers(cells: Cells, mark: str) -> Array:
    """A missing value is NaN."""
    changes = {ord(c): None for c in _SPACES + ".,"} | {ord(mark): ".", ord("d"): "e"}

    @lru_cache(1024)
    def spelled_plainly(cell: str) -> str | None:
        text = _tidy(cell)
        is_valid = is_number(cell) and _VALID[mark].fullmatch(text)
        return text.translate(changes) if is_valid else _WORDS.get(text)

    found: list[Array] = []
    for text in cells.pieces():
        if (values := _plain_numbers(text, mark)) is None:
            spelled = [*map(spelled_plainly, own := text.split("\n"))]
            if None in spelled:
                i = spelled.index(None)
                raise cells.error(sum(map(len, found)) + i, _not_a_number(own[i], mark))
            values = np.array(spelled, np.float64)
        found.append(values)
    return np.concatenate(found)


def _plain_numbers(text: str, mark: str) -> Array | None:
    """The quick way, for cells that Python reads as we do, and blank ones."""
    if text.encode().translate(None, f"0123456789eEnNaA+-{mark}\n".encode()):
        return None
    filled = f"\n{text}\n".replace("\n\n", "\nnan\n").replace("\n\n", "\nnan\n")
    try:
        return np.array(filled.replace(",", ".").split(), np.float64)
    except ValueError:
        return None


def _not_a_number(cell: str, mark: str) -> str:
    hint = f" with the decimal mark {mark!r} of this file" if is_number(cell) else ""
    if not cell.strip("#"):
        hint = "; the spreadsheet's column was too narrow, so widen it and save again"
    elif not cell.strip("-?.\u2013\u2014"):
        hint = "; for a missing value leave the cell blank, or write NaN"
    return f"{cell[:40]!r} is not a number{hint}"


class _Example(NamedTuple):
    cell: str
    cells: Cells
    offset: int

    def error(self, problem: str) -> ModelError:
        return self.cells.error_at(self.offset, f"{self.cell!r} {problem}")


def _examples(cells: Cells) -> Iterator[_Example]:
    """The first number of each form that has a mark."""
    forms = f"\n{cells.text}\n".translate(_DIGITS_ALIKE)
    pieces = ({*piece.split("\n")} for piece in Cells(forms, cells.error).pieces())
    distinct = {form for own in pieces for form in own if "." in form or "," in form}
    spans = [(forms.index(f"\n{form}\n"), len(form)) for form in distinct if is_number(form)]
    # A leading zero shows that the mark is not for thousands.
    for mark in {form[-4] for form in distinct if _THOUSANDS.fullmatch(_tidy(form))}:
        for whole in "0", "[1-9][0-9]{0,2}":
            pattern = rf"(?m)^[+\u2212-]?{whole}\{mark}[0-9]{{3}}$"
            if match := re.search(pattern, cells.text):
                spans.append((match.start(), len(match[0])))
    return (_Example(cells.text[at : at + size], cells, at) for at, size in sorted(spans))


def decimal_mark(columns: Sequence[Cells], has_semicolons: bool) -> str:
    """One file has one decimal mark. Semicolons between its cells speak for the comma."""
    if not any("," in cells.text for cells in columns):
        return "."
    examples = [example for cells in columns for example in _examples(cells)]
    sure: dict[str, _Example] = {}
    doubtful: dict[str, _Example] = {}
    for example in examples:
        marks = re.findall("[.,]", example.cell)
        if _THOUSANDS.fullmatch(_tidy(example.cell)):
            doubtful.setdefault(marks[0], example)
        elif marks.count(marks[-1]) == 1:
            sure.setdefault(marks[-1], example)
    if len(sure) == 2:
        raise sure[","].error(f"has a decimal comma, but {sure['.'].cell!r} a decimal point")
    # Only a cell with several marks shows that this file groups its thousands.
    is_grouped = any(len(re.findall("[.,]", example.cell)) > 1 for example in examples)
    if sure and (others := [*doubtful.keys() - sure.keys()]) and not is_grouped:
        [other] = sure.values()
        raise doubtful[others[0]].error(
            f"could have decimals or thousands, beside {other.cell!r}; use one decimal mark, and "
            f"none for thousands"
        )
    if sure or "," not in doubtful:
        return next(iter(sure), ".")
    if has_semicolons and "." not in doubtful:
        return ","
    raise doubtful[","].error("could have decimals or thousands; use a decimal point")
