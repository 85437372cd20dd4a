"""An array from a `.npy`, `.npz`, `.csv` or `.mat` file."""

import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._base.archive import Archive
from .._base.disk import MOST_ARRAY_BYTES, readable, require_file, require_room, require_size
from .._base.errors import ModelError
from .._base.values import Array, to_array
from .._modelling.labelled import Labelled
from .._modelling.names import listing, position
from .matlab.arrays import read_variable
from .matrix_text import read_table


def read_array(path: Path, name: str | None, encoding: str | None) -> Array | Labelled:
    """With the axes in the order that the file's own program shows."""
    suffix = path.suffix.lower()
    if suffix not in (".npy", ".npz", ".mat", ".csv", ".tsv", ".txt"):
        raise ModelError(f"{path} must be a .npy, .npz, .csv or .mat file")
    if name is not None and suffix not in (".npz", ".mat"):
        raise ModelError(f"{path} holds a single array, so give no name")
    if suffix not in (".npy", ".npz", ".mat"):
        return read_table(path, encoding)
    if suffix == ".mat":
        return to_array(read_variable(path, name), str(path))
    require_file(path, MOST_ARRAY_BYTES)
    with readable(path, f"a {suffix} file"):
        if suffix == ".npy":
            # Mapping checks the header against the size of the file, and refuses objects.
            return to_array(np.load(path, mmap_mode="r", allow_pickle=False), str(path))
        return to_array(_npz(path, name), str(path))


def _chosen(path: Path, name: str | None, known: Sequence[str]) -> str:
    if name is None and len(known) != 1:
        raise ModelError(f"{path} holds {listing(known)}; say which with name =")
    return known[0 if name is None else position(name, known, f"{path} has no array")]


def _npz(path: Path, name: str | None) -> object:
    with zipfile.ZipFile(path) as file:
        archive = Archive(file, path.stat().st_size)
        header = archive.header(name := _chosen(path, name, [*archive.members]))
        require_size(header.size, MOST_ARRAY_BYTES, f"an array in {path}")
        require_room(header.size, f"an array in {path}")
        return archive.read(name)
