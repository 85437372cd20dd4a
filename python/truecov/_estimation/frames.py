"""Data frames, labelled arrays and dicts of columns, as tables. No such library is imported."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.dates import is_date, read_dates
from .._base.errors import ModelError, ModelWarning, warn
from .._base.time_units import as_dates
from .._base.values import Array
from .._modelling.labels import positions, time_unit_of
from .rows import entries_of, index_of, row_labels, to_label, to_values
from .table import Table


@dataclass(frozen=True, eq=False)
class Frame(Table):
    """`name` is the argument's.

    Attributes:
        width: The number of its own columns. After them come those of the `index` that are times.
    """

    name: str
    labels: Sequence[str]
    columns: Sequence[Any]
    width: int
    index: Any = None

    def numbers(self, columns: Sequence[int]) -> Array:
        found = [to_values(self.columns[j], self._name_of(j)) for j in columns]
        for j, values in zip(columns, found, strict=True):
            if values.ndim != 1:
                raise ModelError(f"{self._name_of(j)} has shape {values.shape}, but must be 1-D")
        return np.stack(found, 1) if found else np.empty((len(self.columns[0]), 0))

    def require_one_length(self, columns: Sequence[int]) -> None:
        if len(dims := {getattr(self.columns[j], "dims", ())[:1] for j in columns} - {()}) > 1:
            raise self.error(None, f"the variables lie along different dimensions, {sorted(dims)}")
        lengths = {len(self.columns[j]): self._name_of(j) for j in columns}
        if len(lengths) > 1:
            sizes = ", but ".join(f"{name} has {size}" for size, name in [*lengths.items()][:2])
            raise ModelError(f"the columns need as many entries each: {sizes}")

    def _name_of(self, j: int) -> str:
        return f"{self.name}[{self.labels[j]!r}]" if self.labels[j] else self.name

    def times(self, column: int) -> NDArray[Any]:
        given = self.columns[column]
        if hasattr(given, "to_timestamp") and "period" in str(given.dtype):
            given = given.to_timestamp()
        if (dates := as_dates(given, self._name_of(column))) is not None:
            return dates
        values = np.asarray(given)
        if values.dtype.kind in "OU" and is_date(str(values[0])):
            return read_dates([str(value).strip() for value in values], self.error)
        # Nullable whole numbers may come as objects, and must not pass through floats.
        values = np.array(values.tolist()) if values.dtype.kind == "O" else values
        is_whole = values.dtype.kind in "iu" and values.ndim == 1
        return values.astype(np.int64) if is_whole else self.numbers([column])[:, 0]

    def error(self, row: int | None, problem: str) -> ModelError:
        return ModelError(f"{self.name}{'' if row is None else f', row {row}'}: {problem}")

    def warn(self, message: str) -> None:
        warn(message, ModelWarning)


def as_runs(y: Any) -> Sequence[Any] | None:  # noqa: ANN401
    """The tables in a list of tables, or in a labelled array of three axes."""
    if isinstance(y, list | tuple):
        return y if y and all(map(_is_table, y)) else None
    if not hasattr(y, "dims") or getattr(y, "ndim", 0) != 3:
        return None
    free = [dim for axis, dim in enumerate(y.dims) if not _is_time(index_of(y, axis), dim)]
    numbered = [dim for dim in free if dim not in y.coords or y[dim].dtype.kind not in "OU"]
    dim = numbered[0] if len(free) == 2 and len(numbered) == 1 else y.dims[0]
    return [y.isel({dim: run}) for run in range(y.sizes[dim])]


def _is_table(y: object) -> bool:
    is_matrix = hasattr(y, "dims") and getattr(y, "ndim", 0) == 2
    return is_matrix or hasattr(y, "columns") or hasattr(y, "data_vars")


def as_frame(y: Any, name: str, sensors: Sequence[str]) -> Frame | None:  # noqa: ANN401
    """`None` for what has no labels."""
    if hasattr(y, "dims") or hasattr(y, "iloc"):
        if not hasattr(y, "data_vars") and y.ndim == 2 and _is_transposed(y, sensors):
            y = y.T
        own = _variables(y) if hasattr(y, "data_vars") else _columns(y)
    else:
        own = _records(y) if isinstance(y, list | tuple) else _fields(y)
    if not own or not max(len(column) for _, column in own):
        return None
    labels, columns = zip(*own, *_times_along(first := own[0][1]), strict=True)
    return Frame(name, labels, columns, len(own), index_of(first, 0))


def _columns(y: Any) -> list[tuple[str, Any]]:  # noqa: ANN401
    if y.ndim != 2:
        return [(to_label(y.name), y)] if y.ndim == 1 else []
    keys, cells = index_of(y, 1), getattr(y, "iloc", y)
    labels = [""] * y.shape[1] if keys is None else map(to_label, keys)
    return [(label, cells[:, j]) for j, label in enumerate(labels)]


def _variables(dataset: Any) -> list[tuple[str, Any]]:  # noqa: ANN401
    return [(_with_unit(own, key), own) for key, own in dataset.data_vars.items() if own.ndim]


def _fields(y: Any) -> list[tuple[str, Any]]:  # noqa: ANN401
    """Of a dict, a structured array, or a table of Arrow or Polars."""
    names = getattr(getattr(y, "dtype", None), "names", None) or getattr(y, "column_names", None)
    keys = [*(y if isinstance(y, Mapping) else names or getattr(y, "columns", ()))]
    if keys and all(np.isscalar(y[key]) for key in keys):
        return [(to_label(key), [y[key]]) for key in keys]
    # What SciPy reads from MATLAB has vectors as matrices, and settings beside them.
    found = [(key, y[key].squeeze() if _is_thin(y[key]) else y[key]) for key in keys]
    return [(to_label(key), own) for key, own in found if _is_column(own)]


def _is_thin(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 2 and 1 in value.shape


def _is_column(value: object) -> bool:
    is_sized = hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0
    return is_sized and not isinstance(value, str | bytes | Mapping)


def _records(rows: Sequence[Any]) -> list[tuple[str, Any]]:
    """A list of rows with labels. What a row lacks is missing."""
    found: dict[str, list[Any]] = {}
    for i, row in enumerate(rows):
        if not (labels := row_labels(row)) or len({*labels}) < len(labels):
            return []
        for label, entry in zip(labels, entries_of(row), strict=True):
            if label not in found:
                found[label] = [None] * len(rows)
            found[label][i] = entry
    return [*found.items()]


def _times_along(column: Any) -> list[tuple[str, Any]]:  # noqa: ANN401
    """The levels of its index, or its coordinates, that are a time or a part of one."""
    if hasattr(column, "coords"):
        along = [(key, own) for key, own in column.coords.items() if own.dims == column.dims[:1]]
        found = [(key, _with_unit(own, key), own.values) for key, own in along]
    elif hasattr(column, "iloc"):
        levels = map(column.index.get_level_values, range(column.index.nlevels))
        found = [(own.name, to_label(own.name), own) for own in levels]
    else:
        return []
    times = [(key, label, own) for key, label, own in found if _is_time(own, key)]
    # A week or a date beside a time is a part of it.
    parts = [(label, own) for key, label, own in found if times and not _is_time(own, key)]
    return parts + [(label if _is_named_time(key) else "time", own) for key, label, own in times]


def _with_unit(variable: Any, key: object) -> str:  # noqa: ANN401
    unit = variable.attrs.get("units")
    return to_label((key, unit.partition(" since")[0]) if isinstance(unit, str) else key)


def _is_named_time(title: object) -> bool:
    return isinstance(title, str) and time_unit_of(title) is not None


def _is_time(index: Any, title: object) -> bool:  # noqa: ANN401
    """Whole numbers without a name are mere row numbers."""
    if index is None or not len(index):
        return False
    kind = getattr(index.dtype, "kind", "O")
    is_dated = kind in "mM" or (kind in "OU" and is_date(str(index[0])))
    return is_dated or _is_named_time(title) or (kind == "f" and title is None)


def _is_transposed(y: Any, sensors: Sequence[str]) -> bool:  # noqa: ANN401
    """Only labels show it, never the shape."""

    def names_sensors(index: Any) -> bool:  # noqa: ANN401
        is_text = index is not None and len(index) == len(sensors) and index.dtype.kind in "OU"
        return is_text and None not in positions([*map(to_label, index)], sensors, "rows")

    if hasattr(y, "dims") and _is_named_time(y.dims[1]):
        return True
    return names_sensors(index_of(y, 0)) and not names_sensors(index_of(y, 1))
