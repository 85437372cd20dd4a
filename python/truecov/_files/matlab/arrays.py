"""The arrays of a `.mat` file by name, in whichever format MATLAB or Octave saved it."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.disk import MOST_ARRAY_BYTES, readable, require_file, require_room, require_size
from ..._base.errors import ModelError
from ..._modelling.names import listing, suggestion
from .binary import binary_variables
from .hdf5 import hdf5_variables
from .text import NAMELESS, text_variables
from .variable import (
    CELL,
    COMPLEX,
    STRUCT_ARRAY,
    TEXT,
    Numeric,
    Struct,
    Unreadable,
    Variable,
    Variables,
)

# HDF5 lets groups share their members, so that a small file can have endless names.
_MOST_NAMES = 100_000
_REFUSED = {b"Octave-1-": "in Octave's -binary format", b"\x1f\x8b": "compressed with gzip"}
_CURES = {
    COMPLEX: "it must be real",
    CELL: "save it as a numeric array, such as cat(3, c{:})",
    STRUCT_ARRAY: "save the field as a numeric array, such as cat(3, s.field)",
    "a table": "save its columns, such as table2struct(t, 'ToScalar', true)",
    "a timetable": "save its columns as numeric arrays",
}


def list_arrays(path: Path) -> dict[str, tuple[int, ...]]:
    """The shape of each real or logical array. A struct's fields have dotted names."""
    with _opened(path) as variables:
        return {name: own.shape for name, own in _leaves(variables) if isinstance(own, Numeric)}


def read_variable(path: Path, name: str | None) -> NDArray[Any]:
    """In MATLAB's axes, as doubles or 64-bit integers. A file's only array needs no name."""
    with _opened(path) as variables:
        name = _only_name(path, variables) if name is None else name
        variable, what = _find(path, variables, name), f"{name!r} in {path}"
        size = 8 * math.prod(variable.shape)
        require_size(size, MOST_ARRAY_BYTES, what)
        require_room(size, what)
        array = variable.read()
        if array.dtype.kind == "c":
            raise ModelError(f"{what} is complex; it must be real")
        is_long = array.dtype.kind in "iu" and array.dtype.itemsize == 8
        return np.asarray(array, array.dtype.newbyteorder("=") if is_long else np.float64)


@contextmanager
def _opened(path: Path) -> Iterator[Variables]:
    try:
        require_file(path, MOST_ARRAY_BYTES)
        with path.open("rb") as file:
            head = file.read(520)
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}") from None
    for start, kind in _REFUSED.items():
        if head.startswith(start):
            raise ModelError(f"{path} is {kind}; save it with -v7")
    with readable(path, "a .mat file"):
        if b"\x89HDF" in (head[:4], head[512:516]):
            with hdf5_variables(path, head) as variables:
                yield variables
        elif 0 in head[:128] or head.startswith(b"MATLAB"):
            yield binary_variables(path, head)
        else:
            yield text_variables(path)


def _leaves(variables: Variables, prefix: str = "") -> list[tuple[str, Variable]]:
    def walk(own: Variables, prefix: str) -> Iterator[tuple[str, Variable]]:
        for name, variable in own.items():
            yield prefix + name, variable
            if isinstance(variable, Struct):
                yield from walk(variable.fields(), f"{prefix}{name}.")

    found = [*islice(walk(variables, prefix), _MOST_NAMES + 1)]
    if len(found) > _MOST_NAMES:
        raise ValueError(f"it has more than {_MOST_NAMES:,} variables and fields")
    return [(name, own) for name, own in found if not isinstance(own, Struct)]


def _array_names(variables: Variables, prefix: str = "") -> list[str]:
    return [name for name, own in _leaves(variables, prefix) if isinstance(own, Numeric)]


def _only_name(path: Path, variables: Variables) -> str:
    """A note beside the array leaves no doubt, but a table or a cell array does."""
    leaves = _leaves(variables)
    names = [name for name, own in leaves if own != Unreadable(TEXT)] or [*dict(leaves)]
    if not names:
        raise ModelError(f"{path} holds no array")
    if len(names) > 1:
        raise ModelError(f"{path} holds {listing(names)}; say which with name =")
    return names[0]


def _find(path: Path, variables: Variables, name: str) -> Numeric:
    if NAMELESS in variables and name != NAMELESS:
        raise ModelError(
            f"{path} is from save -ascii, which keeps no names; give no name, or save it with -v7"
        )
    reached: list[str] = []
    found: Variable = Struct(lambda: variables)
    for part in [name] if name in variables else name.split("."):
        if isinstance(found, Unreadable):
            break
        fields = found.fields() if isinstance(found, Struct) else {}
        # Whoever writes s(2).x or c{1} should learn what s or c is.
        indexed = re.split(r"[({]", part)[0]
        part = indexed if isinstance(fields.get(indexed), Unreadable) else part
        if part not in fields:
            known = _array_names(variables)
            within = [own for own in known if own.endswith(f".{name}")]
            raise ModelError(f"{path} has no array {name!r}; {_hint(name, within or known)}")
        reached.append(part)
        found = fields[part]
    what = f"{'.'.join(reached)!r} in {path}"
    if isinstance(found, Struct):
        names = _array_names(found.fields(), f"{name}.")
        raise ModelError(f"{what} is a struct; name one of its arrays: {listing(names)}")
    if isinstance(found, Unreadable):
        cure = _CURES.get(found.kind, "save it as a full numeric array")
        others = f". The file's arrays are {listing(n)}" if (n := _array_names(variables)) else ""
        raise ModelError(f"{what} is {found.kind}; {cure}{others}")
    return found


def _hint(name: str, known: list[str]) -> str:
    return suggestion(name, known) if known else "it holds no numeric array at all"
