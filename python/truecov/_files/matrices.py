"""An array from a `.npy`, `.npz`, `.csv` or `.mat` file."""

import re
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._base.archive import Archive
from .._base.disk import MOST_ARRAY_BYTES, readable, require_file, require_room, require_size
from .._base.errors import FileWarning, ModelError
from .._base.values import Array, to_array
from .._modelling.names import listing, position
from .cells import Row, Sheet, is_comment, is_entry, read_sheet
from .matlab import read_variable


def read_array(path: Path, name: str | None, encoding: str | None) -> Array:
    """With the axes in the order that the file's own program shows."""
    suffix = path.suffix.lower()
    if suffix not in (".npy", ".npz", ".mat", ".csv", ".tsv", ".txt"):
        raise ModelError(f"{path} must be a .npy, .npz, .csv or .mat file")
    if name is not None and suffix not in (".npz", ".mat"):
        raise ModelError(f"{path} holds a single array, so give no name")
    if suffix not in (".npy", ".npz", ".mat"):
        return _csv(path, encoding)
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


def _csv(path: Path, encoding: str | None) -> Array:
    sheet = read_sheet(path, encoding)
    rows = [row for row in sheet.rows if not row.is_blank() and not is_comment(row.cells[0])]
    # A title or a header has no numbers, and row names fill the first column.
    start = next((i for i, row in enumerate(rows) if any(map(is_entry, row.cells))), None)
    if start is None:
        raise ModelError(f"{path} holds no numbers")
    rows = rows[start:]
    first = 0
    while not any(is_entry(row.cells[first]) for row in rows if first < len(row.cells)):
        first += 1
    widths = [max(i + 1 for i, cell in enumerate(row.cells) if cell) - first for row in rows]
    cells = [
        (row, cell) for row, n in zip(rows, widths, strict=True) for cell in row.cells[first:][:n]
    ]
    values = np.array(sheet.numbers(cells))
    for row, width in zip(rows, widths, strict=True):
        if width != widths[0]:
            raise sheet.error(
                row, f"{max(width, 0)} entries, but line {rows[0].line} has {widths[0]}"
            )
    if np.isnan(values).any():
        raise sheet.error(cells[np.argmax(np.isnan(values))][0], "an entry has no value")
    if doubt := _doubt(sheet, rows):
        warnings.warn(f"{path}: {doubt}", FileWarning, stacklevel=2)
    return values.reshape(len(rows), -1)


def _doubt(sheet: Sheet, rows: list[Row]) -> str | None:
    """Another way in which these numbers may have been meant."""
    lines = [",".join(row.cells) for row in rows]
    could_be_decimals = all(re.fullmatch(r"-?[0-9]+,[0-9]+", line) for line in lines)
    is_pattern = all(cell in ("0", "1", "-1") for row in rows for cell in row.cells)
    if sheet.delimiter == "," and could_be_decimals and not is_pattern:
        return f"{lines[0]!r} was read as two numbers; write decimal points to leave no doubt"
    head, rest = rows[0].cells, [cell for row in rows[1:] for cell in row.cells]
    is_counting = len(head) > 1 and head == [*map(str, range(len(head)))]
    if is_counting and rest and all("." in cell for cell in rest):
        return f"line {rows[0].line} was read as numbers; if it is pandas's header, remove it"
    return None
