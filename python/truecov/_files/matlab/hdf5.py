"""MATLAB's format v7.3, which is HDF5 with the axes in reverse."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.disk import MOST_ARRAY_BYTES, require_size
from ..._base.errors import FileWarning, ModelError, warn
from .variable import COMPLEX, Numeric, Struct, Unreadable, Variable, Variables, of_class

_NUMERIC = re.compile(r"double|single|logical|u?int\d+|")
_LINK = Unreadable("a link to other data")


@contextmanager
def hdf5_variables(path: Path, head: bytes) -> Iterator[Variables]:
    try:
        import h5py
    except ImportError as error:
        raise ImportError(
            f"{path} is a MATLAB v7.3 file, which needs h5py: pip install h5py"
        ) from error
    with h5py.File(path, "r") as file:
        yield _Reader(path, head.startswith(b"MATLAB")).fields(file)


def _class(item: Any) -> str:  # noqa: ANN401
    kind = item.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _member(group: Any, name: str) -> Any:  # noqa: ANN401
    """`None` for what could lead to another file."""
    import h5py

    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        return None
    item = group[name]
    return None if isinstance(item, h5py.Dataset) and (item.is_virtual or item.external) else item


@dataclass(frozen=True)
class _Reader:
    path: Path
    has_header: bool

    def fields(self, group: Any) -> Variables:  # noqa: ANN401
        names = (name for name in group if not name.startswith("#"))
        return {name: self.variable(_member(group, name)) for name in names}

    def variable(self, item: Any) -> Variable:  # noqa: ANN401
        import h5py

        if not isinstance(item, h5py.Group | h5py.Dataset):
            return _LINK
        if "OCTAVE_NEW_FORMAT" in item.attrs:
            raise ModelError(f"{self.path} is in Octave's -hdf5 format; save it with -v7")
        kind = _class(item)
        if isinstance(item, h5py.Group):
            if "MATLAB_sparse" in item.attrs:
                return self.sparse(item)
            # Each field of a struct array is a list of references, without a class.
            members = (_member(item, name) for name in item)
            is_array = any(
                isinstance(own, h5py.Dataset)
                and h5py.check_ref_dtype(own.dtype)
                and not _class(own)
                for own in members
            )
            is_struct = kind in ("struct", "") and not is_array
            return Struct(partial(self.fields, item)) if is_struct else of_class(kind)
        if not _NUMERIC.fullmatch(kind):
            return of_class(kind)
        if item.attrs.get("MATLAB_empty") or item.shape is None:
            return Unreadable("empty")
        if item.dtype.kind == "c" or item.dtype.names == ("real", "imag"):
            return Unreadable(COMPLEX)
        if item.dtype.kind not in "biuf":
            return of_class("")
        return Numeric(item.shape[::-1], partial(self.full, item))

    def full(self, item: Any) -> NDArray[Any]:  # noqa: ANN401
        array = np.asarray(item)
        if not (self.has_header or _class(item) or np.array_equal(array, array.T, equal_nan=True)):
            warn(
                f"{self.path} is plain HDF5, which does not say in which order its axes are. "
                f"{item.name[1:]!r} is stored with shape {array.shape}, and was transposed, as "
                f"MATLAB's arrays are. If it was written from Python or C, save it as .npz instead",
                FileWarning,
            )
        return array.T

    def sparse(self, group: Any) -> Variable:  # noqa: ANN401
        """Compressed columns. A matrix of zeros has only their starts."""
        parts = {name: _member(group, name) for name in ("data", "ir", "jc") if name in group}
        if any(part is None for part in parts.values()):
            return _LINK
        if "data" in parts and parts["data"].dtype.names:
            return Unreadable(COMPLEX)
        shape = int(group.attrs["MATLAB_sparse"]), parts["jc"].size - 1

        def read() -> NDArray[Any]:
            from scipy import sparse

            for part in parts.values():
                require_size(8 * part.size, MOST_ARRAY_BYTES, f"a sparse matrix in {self.path}")
            data, rows, starts = (np.ravel(parts.get(name, ())) for name in ("data", "ir", "jc"))
            matrix = sparse.csc_array((data, rows.astype(int), starts.astype(int)), shape)
            matrix.check_format()
            return np.asarray(matrix.toarray())

        return Numeric(shape, read)
