"""Text in a `.mat` file: Octave's default format, and the bare numbers of `save -ascii`."""

import io
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.disk import MOST_TEXT_BYTES, require_file
from ..._base.errors import ModelError
from .variable import COMPLEX, Numeric, Struct, Unreadable, Variable, Variables, of_class

# The name of the one array of `save -ascii`.
NAMELESS = ""

_START = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n", re.MULTILINE)
_KEYWORD = re.compile(r"\s*[#%] (?!name:)(\w+): (.*)\n")
_LINE = re.compile(r".*\n")
_CHILDREN = re.compile(r"^[#%] length: (\d+)\n", re.MULTILINE)
_COMMENT = re.compile(r"[#%].*")
_FULL = re.compile(r"(float |u?int\d+ )?(scalar|matrix)|bool( matrix)?|null_matrix")
_ROUNDING = 3 * np.finfo(float).eps


def text_variables(path: Path) -> Variables:
    require_file(path, MOST_TEXT_BYTES)
    # One letter for each byte, since Octave gives the length of a text in bytes.
    text = path.read_bytes().removeprefix(b"\xef\xbb\xbf").decode("latin-1")
    text = text.replace("\r\n", "\n") + "\n"
    if not _START.search(text):
        return {NAMELESS: _bare(path, text)}
    parser, found = _Octave(text), {}
    while _START.search(text, parser.position):
        name, found[name] = parser.variable()
    return found


def _bare(path: Path, text: str) -> Numeric:
    text = _COMMENT.sub("", text).replace("NA", "NaN").replace("NaNN", "NaN")
    if not text.strip():
        raise ModelError(f"{path} holds no numbers")
    try:
        array = np.loadtxt(io.StringIO(text), ndmin=2)
    except ValueError:
        raise ModelError(
            f"{path} is text, but not one matrix of numbers with spaces between them, as from "
            f"save -ascii; save it with -v7, or name it .csv if it is that"
        ) from None
    return Numeric(array.shape, lambda: array)


def _numbers(text: str, count: int, kind: type = float) -> NDArray[Any]:
    words = ["nan" if word == "NA" else word for word in _COMMENT.sub("", text).split()]
    if len(words) != count:
        raise ValueError(f"a variable has {len(words)} numbers, but declares {count}")
    return np.array(words, kind)


class _Octave:
    """Each variable has a name, a type, some keywords, and then its values or its own variables."""

    def __init__(self, text: str) -> None:
        self.text, self.position = text, 0

    def variable(self) -> tuple[str, Variable]:
        if not (start := _START.search(self.text, self.position)):
            raise ValueError("it ends within a struct or a cell array")
        self.position = start.end()
        return start[1].strip(), self.value(start[2].strip())

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if found := pattern.match(self.text, self.position):
            self.position = found.end()
        return found

    def keywords(self, last: str = "") -> dict[str, str]:
        found: dict[str, str] = {}
        while last not in found and (keyword := self.take(_KEYWORD)):
            found[keyword[1]] = keyword[2]
            if keyword[1] == "ndims" and (line := self.take(_LINE)):
                found["shape"] = line[0]
                if last:
                    break
        return found

    def body(self) -> str:
        following = _START.search(self.text, self.position)
        start, self.position = self.position, following.start() if following else len(self.text)
        return self.text[start : self.position]

    def value(self, kind: str) -> Variable:
        if kind.endswith("string"):
            self.skip_text()
            return of_class("char")
        keywords = self.keywords()
        shape, body = _shape(keywords), self.body()
        if kind == "cell":
            self.children(math.prod(shape))
            return of_class(kind)
        # Structs have fields, and functions the variables that they captured.
        count = _CHILDREN.search(body)
        fields = self.children(int(count[1] if count else keywords.get("length", 0)))
        if kind == "scalar struct":
            return Struct(lambda: fields)
        if "complex" in kind:
            return Unreadable(COMPLEX)
        if kind.endswith("range"):
            return _range(body)
        if read := _reader(kind, keywords, body):
            return Numeric(shape, read)
        return of_class(keywords.get("classname", kind.replace(" ", "_")))

    def children(self, count: int) -> Variables:
        return dict(self.variable() for _ in range(count))

    def skip_text(self) -> None:
        """By its length, since it may hold lines that look like a variable."""
        keywords = self.keywords("elements")
        if "shape" in keywords:
            self.position += math.prod(_shape(keywords))
        for _ in range(int(keywords.get("elements", 0))):
            length = int(self.keywords("length")["length"])
            self.position += max(length, 0)


def _shape(keywords: dict[str, str]) -> tuple[int, ...]:
    sides = (keywords.get(key, keywords.get("size", "1")) for key in ("rows", "columns"))
    shape = tuple(map(int, keywords["shape"].split() if "shape" in keywords else sides))
    if min(shape) < 0:
        raise ValueError("a variable has a negative size")
    return shape


def _reader(kind: str, keywords: dict[str, str], body: str) -> Callable[[], NDArray[Any]] | None:
    shape = _shape(keywords)

    def full() -> NDArray[Any]:
        number = {"int64": np.int64, "uint64": np.uint64}.get(kind.split()[0], float)
        values = _numbers(body, math.prod(shape), number)
        return values.reshape(shape, order="F" if "shape" in keywords else "C")

    def scattered() -> NDArray[Any]:
        rows = columns = np.arange(min(shape))
        if "diagonal" in kind:
            values = _numbers(body, min(shape))
        elif "permutation" in kind:
            moved, values = _numbers(body, shape[0], int) - 1, np.ones(shape[0])
            rows, columns = (moved, columns) if keywords["orient"] == "c" else (rows, moved)
        else:
            entries = _numbers(body, 3 * int(keywords["nnz"])).reshape(-1, 3)
            (rows, columns), values = entries[:, :2].astype(int).T - 1, entries[:, 2]
        array = np.zeros(shape)
        array.flat[np.ravel_multi_index((rows, columns), shape)] = values
        return array

    if _FULL.fullmatch(kind):
        return full
    return (
        scattered if re.search("(diagonal|permutation|sparse|sparse bool) matrix", kind) else None
    )


def _range(body: str) -> Numeric:
    """`base:increment:limit`, whose last element may be the limit but for rounding."""
    base, limit, increment = _numbers(body, 3).tolist()
    if not increment:  # The limit is then the length.
        return Numeric((1, int(limit)), lambda: np.full((1, int(limit)), base))
    last = math.floor((limit - base) / increment * (1 + _ROUNDING))
    last += math.isclose(base + (last + 1) * increment, limit, rel_tol=_ROUNDING)
    count, bound = max(last + 1, 0), np.minimum if increment > 0 else np.maximum
    return Numeric((1, count), lambda: bound(base + np.arange(count)[None] * increment, limit))
