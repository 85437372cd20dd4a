"""MATLAB's formats up to v7. SciPy reads the values."""

import struct
import zlib
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.values import is_sparse
from .variable import COMPLEX, Numeric, Struct, Unreadable, Variable, Variables, of_class

# The codes of MathWorks's "MAT-File Format".
_COMPRESSED, _IS_COMPLEX, _STRUCT, _OPAQUE = 15, 0x800, 2, 17
_NUMERIC = range(5, 16)
_CLASSES = {1: "cell", _STRUCT: "struct", 4: "char", 16: "function_handle"}
# Enough for a variable's flags, shape and name.
_HEAD_BYTES = 4096


def binary_variables(path: Path, head: bytes) -> Variables:
    from scipy import io

    if 0 in head[:4]:  # v4 has no header, and only matrices and texts.
        return {
            name: of_class(kind) if kind == "char" else Numeric(shape, partial(_read, path, name))
            for name, shape, kind in io.whosmat(str(path))
        }
    if head[126:128] not in (b"IM", b"MI"):
        raise ValueError("it has no MATLAB header; save it with -v7")
    order = "<" if head[126:128] == b"IM" else ">"
    described = (_described(path, own, order) for own in _heads(path, order))
    # The variable without a name holds the insides of objects.
    return {name: variable for name, variable in described if name}


def _heads(path: Path, order: str) -> Iterator[bytes]:
    """The start of each variable. SciPy's `whosmat` fails on a file with a table or a string."""
    with path.open("rb") as file:
        start = file.seek(128)
        while tag := file.read(8):
            kind, size = struct.unpack(order + "II", tag)
            head = file.read(min(size, _HEAD_BYTES))
            is_packed = kind == _COMPRESSED
            yield zlib.decompressobj().decompress(head, _HEAD_BYTES)[8:] if is_packed else head
            start = file.seek(start + 8 + size)


def _elements(head: bytes, order: str) -> Iterator[bytes]:
    start = 0
    while True:
        kind, size = struct.unpack_from(order + "II", head, start)
        if short := kind >> 16:
            yield head[start + 4 : start + 4 + short]
            start += 8
        else:
            yield head[start + 8 : start + 8 + size]
            start += 8 + size + -size % 8


def _described(path: Path, head: bytes, order: str) -> tuple[str, Variable]:
    elements = _elements(head, order)
    [flags] = struct.unpack_from(order + "I", next(elements))
    if (code := flags & 0xFF) == _OPAQUE:
        name, _, kind = (next(elements).decode("latin-1") for _ in range(3))
        return name, of_class(kind)
    shape = tuple(np.frombuffer(next(elements), order + "i4").tolist())
    name = next(elements).decode("latin-1")
    if flags & _IS_COMPLEX:
        return name, Unreadable(COMPLEX)
    if code in _NUMERIC:
        return name, Numeric(shape, partial(_read, path, name))
    if code == _STRUCT and set(shape) == {1}:
        return name, Struct(cache(lambda: _fields(_load(path, name))))
    return name, of_class(_CLASSES.get(code, ""))


def _load(path: Path, name: str) -> Any:  # noqa: ANN401
    from scipy import io

    value = io.loadmat(str(path), variable_names=[name])[name]
    if isinstance(value, str):  # SciPy's account of a damaged variable
        raise ValueError(value)
    return value


def _read(path: Path, name: str) -> NDArray[Any]:
    return _full(_load(path, name))


def _full(value: Any) -> NDArray[Any]:  # noqa: ANN401
    if is_sparse(value) and value.format == "csc":
        # `toarray` trusts the indices.
        value.check_format()
    return np.asarray(value.toarray() if is_sparse(value) else value)


def _fields(record: NDArray[Any]) -> Variables:
    return {name: _loaded(record[name].item()) for name in record.dtype.names or ()}


def _loaded(value: Any) -> Variable:  # noqa: ANN401
    from scipy.io import matlab

    if isinstance(value, matlab.MatlabOpaque):
        # The third entry names the class.
        kind = value.flat[0][2] if "s2" in (value.dtype.names or ()) else value.flat[0][1]
        return of_class(kind.decode("latin-1") if isinstance(kind, bytes) else str(kind))
    if isinstance(value, matlab.MatlabFunction):
        return of_class("function_handle")
    if isinstance(value, matlab.MatlabObject):
        return of_class(value.classname or "")
    if value.dtype.names:
        return Struct(partial(_fields, value)) if value.size == 1 else of_class("struct")
    if value.dtype.kind in "biuf":
        return Numeric(value.shape, partial(_full, value))
    if value.dtype.kind == "c":
        return Unreadable(COMPLEX)
    return of_class("cell" if value.dtype.kind == "O" else "char")
