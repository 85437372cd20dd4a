"""Data frames, labelled arrays and dicts of columns, as tables. No such library is imported."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.dates import is_date, read_dates
from .._base.errors import ModelError, ModelWarning, warn
from .._base.time_units import as_dates
from .._base.values import Array, frozen, to_array
from .._modelling.labels import order_of, positions, time_unit_of
from .._modelling.names import listing
from .table import Table


@dataclass(frozen=True, eq=False)
class Frame(Table):
    """`name` is the argument's. `index` labels the rows, and is the last column if it is a time."""

    name: str
    labels: Sequence[str]
    columns: Sequence[Any]
    index: Any = None
    has_clock: bool = False

    @property
    def width(self) -> int:
        """Without the index."""
        return len(self.columns) - self.has_clock

    def numbers(self, columns: Sequence[int]) -> Array:
        found = [to_values(self.columns[j], self._name_of(j)) for j in columns]
        for j, values in zip(columns, found, strict=True):
            if values.ndim != 1 or len(values) != len(self.columns[0]):
                needed = (len(self.columns[0]),)
                raise ModelError(f"{self._name_of(j)} has shape {values.shape}, and not {needed}")
        return np.stack(found, 1) if found else np.empty((len(self.columns[0]), 0))

    def _name_of(self, j: int) -> str:
        return f"{self.name}[{self.labels[j]!r}]" if self.labels[j] else self.name

    def times(self, columns: Sequence[int]) -> NDArray[Any]:
        *date, times = (self._times(j) for j in columns)
        if date and date[0].dtype.kind == "M" and times.dtype.kind == "m":
            days: NDArray[Any] = date[0] + times % np.timedelta64(1, "D")
            return days
        return times

    def _times(self, j: int) -> NDArray[Any]:
        column = self.columns[j]
        if hasattr(column, "to_timestamp") and "period" in str(column.dtype):
            column = column.to_timestamp()
        if (dates := as_dates(column, self._name_of(j))) is not None:
            return dates
        values = np.asarray(column)
        if values.dtype.kind in "OU" and is_date(str(values[0])):
            return read_dates([str(value).strip() for value in values], self.error)
        # Nullable whole numbers may come as objects, and must not pass through floats.
        values = np.array(values.tolist()) if values.dtype.kind == "O" else values
        return values.astype(np.int64) if values.dtype.kind in "iu" else self.numbers([j])[:, 0]

    def error(self, row: int | None, problem: str) -> ModelError:
        return ModelError(f"{self.name}{'' if row is None else f', row {row}'}: {problem}")

    def warn(self, message: str) -> None:
        warn(message, ModelWarning)


def to_values(y: object, name: str) -> Array:
    """NaN stands for a missing value, and takes the place of a masked one, `None` and `pd.NA`."""
    if isinstance(y, list | tuple) and any(map(_has_mask, y)):
        return to_array([to_values(entry, name) for entry in y], name)
    if np.ma.isMaskedArray(y):
        values = to_array(np.ma.filled(y, 0), name)
        return frozen(np.where(np.ma.getmaskarray(y), np.nan, values))
    try:
        return to_array(y, name)
    except ModelError:
        if y is None or (given := _as_objects(y)) is None:
            raise
    filled = [np.nan if e is None or type(e).__name__ == "NAType" else e for e in given.flat]
    if any(isinstance(entry, list | tuple | np.ndarray) for entry in filled):
        return to_array(y, name)
    return to_array(filled, name).reshape(given.shape)


def _as_objects(y: object) -> NDArray[Any] | None:
    try:
        given = np.asarray(y)
    except ValueError:
        return None
    return given if given.dtype.kind == "O" else None


def _has_mask(entry: object) -> bool:
    """NumPy drops the masks of the entries of a list."""
    if isinstance(entry, list | tuple):
        return any(map(_has_mask, entry))
    return isinstance(entry, np.ma.MaskedArray)


def row_labels(y: Any) -> list[str] | None:  # noqa: ANN401
    """Of a vector that has some."""
    if isinstance(y, Mapping) and not hasattr(y, "data_vars"):
        return [*map(_label, y)] if all(np.ndim(value) == 0 for value in y.values()) else None
    if getattr(y, "ndim", 0) != 1 or (index := _index(y, 0)) is None:
        return None
    return [*map(_label, index)] if np.asarray(index[:1]).dtype.kind in "OU" else None


def as_runs(y: Any) -> Sequence[Any] | None:  # noqa: ANN401
    """The tables in a list of tables, or in a labelled array of three axes."""
    if isinstance(y, list | tuple):
        return y if y and all(_is_table(run) for run in y) else None
    if not hasattr(y, "dims") or getattr(y, "ndim", 0) != 3:
        return None
    free = [dim for dim in y.dims if not _is_clock(_index(y, y.dims.index(dim)), dim)]
    numbered = [dim for dim in free if dim not in y.coords or y[dim].dtype.kind not in "OU"]
    dim = numbered[0] if len(free) == 2 and len(numbered) == 1 else y.dims[0]
    return [y.isel({dim: run}) for run in range(y.sizes[dim])]


def _is_table(y: object) -> bool:
    return (
        hasattr(y, "columns")
        or hasattr(y, "data_vars")
        or (hasattr(y, "dims") and getattr(y, "ndim", 0) == 2)
    )


def as_frame(y: Any, name: str, sensors: Sequence[str]) -> Frame | None:  # noqa: ANN401
    """`None` for what has no labels."""
    if isinstance(y, list | tuple) and y and all(row_labels(row) for row in y):
        rows = [in_order(row, name, sensors) for row in y]
        return (
            as_frame(dict(zip(sensors, np.transpose(rows), strict=True)), name, sensors)
            if all(r.shape == (len(sensors),) for r in rows)
            else None
        )
    if hasattr(y, "data_vars"):
        labels = [_with_unit(y[key], key) for key in y.data_vars]
        columns = [y[key] for key in y.data_vars]
        index = _index(columns[0], 0) if columns and columns[0].ndim else None
    elif hasattr(y, "dims") or hasattr(y, "iloc"):
        if y.ndim not in (1, 2):
            return None
        y = y.T if y.ndim == 2 and _is_transposed(y, sensors) else y
        across = _index(y, 1) if y.ndim == 2 else [y.name or ""]
        labels = [""] * y.shape[1] if across is None else [*map(_label, across)]
        cells = getattr(y, "iloc", y)
        columns = [cells[:, j] for j in range(y.shape[1])] if y.ndim == 2 else [y]
        index = _index(y, 0)
    elif keys := _keys(y):
        labels, columns, index = (
            [*map(_label, keys)],
            [np.atleast_1d(y[key]) if np.ndim(y[key]) == 0 else y[key] for key in keys],
            None,
        )
    else:
        return None
    if not columns or not len(columns[0]):
        return None
    if not _is_clock(index, title := getattr(index, "name", None)):
        return Frame(name, labels, columns, index)
    is_named = isinstance(title, str) and time_unit_of(title) is not None
    label = str(title) if is_named else "time"
    if hasattr(y, "coords") and title in y.coords:
        label = _with_unit(y[title], label)
    return Frame(name, [*labels, label], [*columns, index], index, True)


def _keys(y: Any) -> list[Any]:  # noqa: ANN401
    """Of a dict, a structured array, or a table of Arrow or Polars."""
    if isinstance(y, Mapping):
        return [*y]
    names = getattr(getattr(y, "dtype", None), "names", None)
    return [*(names or getattr(y, "column_names", None) or getattr(y, "columns", ()))]


def _index(y: Any, axis: int) -> Any:  # noqa: ANN401
    if hasattr(y, "dims"):
        return y.indexes.get(y.dims[axis])
    return y.axes[axis] if hasattr(y, "iloc") else None


def _label(key: object) -> str:
    """Two rows of header give a name and a unit."""
    if isinstance(key, tuple) and len(key) == 2 and isinstance(key[1], str):
        return f"{key[0]} [{key[1]}]"
    return key if isinstance(key, str) else ""


def _with_unit(variable: Any, key: object) -> str:  # noqa: ANN401
    unit = variable.attrs.get("units")
    return (
        f"{_label(key)} [{unit.partition(' since')[0]}]" if isinstance(unit, str) else _label(key)
    )


def _is_clock(index: Any, title: object) -> bool:  # noqa: ANN401
    """Whole numbers without a name are mere row numbers."""
    if index is None or getattr(index, "nlevels", 1) > 1 or not len(index):
        return False
    if isinstance(title, str) and time_unit_of(title) is not None:
        return True
    kind = getattr(index.dtype, "kind", "O")
    return (
        kind in "mM" or (kind == "f" and title is None) or (kind == "O" and is_date(str(index[0])))
    )


def _is_transposed(y: Any, sensors: Sequence[str]) -> bool:  # noqa: ANN401
    """Only labels show it, never the shape."""

    def names_sensors(index: Any) -> bool:  # noqa: ANN401
        is_text = index is not None and len(index) == len(sensors) and index.dtype.kind in "OU"
        return is_text and None not in positions([*map(_label, index)], sensors, "rows")

    down, across = _index(y, 0), _index(y, 1)
    if hasattr(y, "dims") and time_unit_of(str(y.dims[1])) is not None:
        return True
    return names_sensors(down) and not names_sensors(across)


def in_order(y: Any, name: str, sensors: Sequence[str]) -> Array:  # noqa: ANN401
    """One step's values. If their labels name all the sensors, any others are left out."""
    labels, values = row_labels(y), [*y.values()] if isinstance(y, Mapping) else y
    if labels is None or (order := order_of(labels, sensors, f"entries of {name}")) is None:
        if isinstance(y, Mapping):
            raise ModelError(f"{name} must have an entry for each of {listing(sensors)}")
        return to_values(values, name)
    entries = [*np.asarray(values, object)]
    return to_values([entries[j] for j in order], name)
