"""An array from a `.npy`, `.npz`, `.csv` or `.mat` file."""

import math
import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._base.disk import MOST_ARRAY_BYTES, readable, require_file, require_size
from .._base.errors import ModelError
from .._base.values import Array, to_array
from .._modelling.labelled import Labelled
from .._modelling.names import listing, position
from .matrix_text import read_table

_MATLAB_NUMBERS = ("double", "single", "logical", "sparse", "int", "uint")


def read_array(path: Path, name: str | None, encoding: str | None) -> Array | Labelled:
    """With the axes in the order that the file's own program shows."""
    suffix = path.suffix.lower()
    if suffix not in (".npy", ".npz", ".mat", ".csv", ".tsv", ".txt"):
        raise ModelError(f"{path} must be a .npy, .npz, .csv or .mat file")
    if name is not None and suffix not in (".npz", ".mat"):
        raise ModelError(f"{path} holds a single array, so give no name")
    if suffix not in (".npy", ".npz", ".mat"):
        return read_table(path, encoding)
    require_file(path, MOST_ARRAY_BYTES)
    with readable(path, f"a {suffix} file"):
        if suffix == ".npy":
            # Mapping checks the header against the size of the file, and refuses objects.
            return to_array(np.load(path, mmap_mode="r", allow_pickle=False), str(path))
        return to_array((_npz if suffix == ".npz" else _mat)(path, name), str(path))


def _chosen(path: Path, name: str | None, known: Sequence[str]) -> str:
    if name is None and len(known) != 1:
        raise ModelError(f"{path} holds {listing(known)}; say which with name =")
    return known[0 if name is None else position(name, known, f"{path} has no array")]


def _npz(path: Path, name: str | None) -> object:
    with zipfile.ZipFile(path) as archive:
        members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
        member = members[_chosen(path, name, [*members])]
        require_size(member.file_size, MOST_ARRAY_BYTES, f"an array in {path}")
        with archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)


def _require_numbers(path: Path, name: str, kind: str, shape: Sequence[int]) -> None:
    if not kind.startswith(_MATLAB_NUMBERS):
        raise ModelError(f"{name!r} in {path} is a {kind}; save it as a full numeric array")
    require_size(8 * math.prod(shape), MOST_ARRAY_BYTES, f"{name!r} in {path}")


def _mat(path: Path, name: str | None) -> object:
    from scipy import io

    with path.open("rb") as file:
        head = file.read(520)
    if b"\x89HDF" in (head[:4], head[512:516]):
        return _mat_73(path, name)
    variables = {own: (shape, kind) for own, shape, kind in io.whosmat(str(path))}
    name = _chosen(path, name, [*variables])
    _require_numbers(path, name, variables[name][1], variables[name][0])
    value = io.loadmat(str(path), variable_names=[name])[name]
    return value.toarray() if hasattr(value, "toarray") else value


def _mat_73(path: Path, name: str | None) -> object:
    try:
        import h5py
    except ImportError as error:
        raise ImportError(
            f"{path} is a MATLAB v7.3 file, which needs h5py: pip install h5py"
        ) from error
    with h5py.File(path, "r") as file:
        name = _chosen(path, name, [own for own in file if not own.startswith("#")])
        item = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
        if not isinstance(item, h5py.Dataset) or item.is_virtual or item.external:
            raise ModelError(
                f"{name!r} in {path} is a struct, sparse or a link; save it as a full array"
            )
        kind = item.attrs.get("MATLAB_class", b"double")
        _require_numbers(
            path, name, kind.decode() if isinstance(kind, bytes) else str(kind), item.shape
        )
        if item.attrs.get("MATLAB_empty"):
            raise ModelError(f"{name!r} in {path} is empty")
        if item.dtype.names:
            raise ModelError(f"{name!r} in {path} is complex; it must be real")
        # HDF5 lists MATLAB's axes in reverse.
        return np.asarray(item).T
