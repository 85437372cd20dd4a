"""An array with the labels that pandas, xarray or a file gave its axes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._base.dates import read_dates
from .._base.errors import ModelError
from .._base.sealing import sealed
from .._base.time_units import as_dates
from .._base.values import Array, to_array
from .labels import time_unit_of
from .names import Names

# No axis of names is longer, and a history's row numbers are not worth writing out.
_MOST_NUMBERS = 10_000


@dataclass(frozen=True, eq=False)
class RowTimes:
    """The time of each entry of a history, as numbers in the `unit`, dates or durations.

    Attributes:
        values: `None` if they cannot be read.
    """

    label: str
    values: NDArray[Any] | None
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Axis:
    """What is known of one axis.

    Attributes:
        texts: Each row of labels. A file may have several, of which only one holds the names.
        numbers: Labels that are numbers, as texts.
        lines: Where each entry stands in the file at `path`.
    """

    texts: tuple[Names, ...] = ()
    numbers: Names = ()
    title: str = ""
    stamps: RowTimes | None = None
    path: str = ""
    lines: Sequence[int] = ()

    def place(self, entry: int) -> str:
        return f"line {self.lines[entry]} of {self.path}" if self.path else f"row {entry}"

    def only(self, kept: Sequence[int]) -> Self:
        """For an axis of names."""
        texts = tuple(tuple(labels[i] for i in kept) for labels in self.texts)
        return replace(self, texts=texts, numbers=())


@dataclass(frozen=True, eq=False)
class Labelled:
    """It keeps its labels until the model's names are known. Elsewhere it acts as its values."""

    values: Array
    axes: tuple[Axis, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def ndim(self) -> int:
        return self.values.ndim

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.values, dtype)

    def __getitem__(self, index: tuple[slice, None]) -> "Labelled":
        """Only `[:, None]`, which makes a column."""
        return Labelled(self.values[index], (*self.axes, Axis()))

    def transposed(self, order: Sequence[int]) -> "Labelled":
        return Labelled(self.values.transpose(order), tuple(self.axes[i] for i in order))

    def flat(self) -> "Labelled":
        """A single row or column as a vector."""
        return Labelled(self.values.ravel(), (self.axes[int(np.argmax(self.shape))],))


def has_labels(value: object) -> bool:
    """Of the value, or of the entries of a list. Neither library need be loaded to ask."""
    if isinstance(value, list | tuple):
        return any(map(_is_table, value))
    return _is_table(value)


def _is_table(value: object) -> bool:
    kind = type(value)
    return kind is Labelled or hasattr(kind, "iloc") or hasattr(kind, "coords")


def to_labelled(value: Any, name: str) -> Labelled:  # noqa: ANN401
    """A copy of a Series, a DataFrame or a DataArray."""
    if isinstance(value, Labelled):
        return value
    axes = axes_of(value)
    if len(axes) == 2 and hasattr(value, "iloc"):
        value, axes = _without_dates(value, axes, name)
    return Labelled(sealed(to_array(value, name)), axes)


def kept(value: object, name: str) -> Labelled | Array:
    """A copy of an array, with its labels if it has any."""
    return to_labelled(value, name) if _is_table(value) else to_array(value, name)


def axes_of(value: Any) -> tuple[Axis, ...]:  # noqa: ANN401
    if hasattr(value, "iloc"):
        return tuple(_axis(index.name, index) for index in value.axes)
    return tuple(_dimension(value, dim) for dim in value.dims)


def _dimension(array: Any, dim: object) -> Axis:  # noqa: ANN401
    found = {key: _axis(key, own) for key, own in array.coords.items() if own.dims == (dim,)}
    main = found.pop(dim, Axis(title=str(dim)))
    axes = [main, *found.values()]
    stamps = next((axis.stamps for axis in axes if axis.stamps), None)
    return replace(main, texts=tuple(t for axis in axes for t in axis.texts), stamps=stamps)


def _axis(name: object, index: Any) -> Axis:  # noqa: ANN401
    title = name if isinstance(name, str) else ""
    unit = time_unit_of(title)
    if (dates := as_dates(index, "an index")) is not None:
        return Axis(title=title, stamps=RowTimes(title or "index", dates.copy()))
    entries = np.array(index)
    if entries.dtype.kind in "biuf":
        if unit is not None:
            return Axis(title=title, stamps=RowTimes(title, entries, unit))
        is_short = len(entries) <= _MOST_NUMBERS
        return Axis(numbers=tuple(map(str, entries.tolist())) if is_short else (), title=title)
    texts = tuple(e.decode("latin-1") if isinstance(e, bytes) else str(e) for e in entries.tolist())
    if unit is not None:
        return Axis(title=title, stamps=RowTimes(title, dates_or_none(texts)))
    if getattr(index, "nlevels", 1) > 1:
        levels = (tuple(map(str, index.get_level_values(i))) for i in range(index.nlevels))
        return Axis((texts, *levels), title=title)
    return Axis((texts,), title=title)


def _without_dates(frame: Any, axes: tuple[Axis, ...], name: str) -> tuple[Any, tuple[Axis, ...]]:  # noqa: ANN401
    """A column of dates is no entry of any matrix. It gives the times of the rows."""
    (rows, columns), numeric = axes, []
    for i, (label, dtype) in enumerate(frame.dtypes.items()):
        is_text = dtype.kind == "O" and time_unit_of(str(label)) is not None
        if dtype.kind not in "mM" and not (is_text and not _is_numeric(frame.iloc[:, i])):
            numeric.append(i)
            continue
        column = frame.iloc[:, i]
        dates = as_dates(column, name)
        dates = dates_or_none([*map(str, column)]) if dates is None else dates.copy()
        rows = replace(rows, stamps=RowTimes(str(label), dates))
    if len(numeric) == frame.shape[1]:
        return frame, axes
    return frame.iloc[:, numeric], (rows, columns.only(numeric))


def _is_numeric(column: Any) -> bool:  # noqa: ANN401
    return all(isinstance(entry, int | float | np.number) for entry in column)


def dates_or_none(texts: Sequence[str]) -> NDArray[Any] | None:
    try:
        return read_dates(texts, lambda _, problem: ModelError(problem))
    except ModelError:
        return None
