"""The arrays of an `.npz` file, whose headers are read and checked before any of their values."""

import math
import zipfile
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# Deflate cannot pack more bytes into one.
_MOST_DEFLATION = 1032


class Header(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def size(self) -> int:
        """In bytes."""
        return math.prod(self.shape) * self.dtype.itemsize


class Archive:
    """For use within `readable`, which names the file in each error."""

    def __init__(self, archive: zipfile.ZipFile, file_size: int) -> None:
        self._archive, self._file_size = archive, file_size
        self.members = {own.filename.removesuffix(".npy"): own for own in archive.infolist()}

    def header(self, name: str) -> Header:
        """NumPy allocates what a header declares, whether or not the file holds it."""
        member, npy = self.members[name], np.lib.format
        with self._archive.open(member) as file:
            is_first = npy.read_magic(file) == (1, 0)
            read = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
            shape, _, dtype = read(file)
            start = file.tell()
        if dtype.hasobject:
            raise ValueError("it holds Python objects")
        header, packed = Header(shape, dtype), min(member.compress_size, self._file_size)
        most = {zipfile.ZIP_STORED: packed, zipfile.ZIP_DEFLATED: _MOST_DEFLATION * packed}
        held = min(member.file_size, most.get(member.compress_type, member.file_size)) - start
        if min(shape, default=0) < 0 or header.size > held:
            raise ValueError(
                f"{name} declares shape {shape}, which takes {header.size:,} bytes, but holds at "
                f"most {held:,}"
            )
        return header

    def read(self, name: str) -> NDArray[Any]:
        with self._archive.open(self.members[name]) as file:
            return np.lib.format.read_array(file, allow_pickle=False)
