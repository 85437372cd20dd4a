"""Measured values that may be missing, and one step's values with their labels."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import ModelError
from .._base.values import Array, frozen, to_array
from .._modelling.labels import order_of, positions
from .._modelling.names import Names, listing
from .._modelling.system import System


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
        if y is None or (given := _with_none(y)) is None:
            raise
    filled = [np.nan if entry is None else entry for entry in given.flat]
    return to_array(filled, name).reshape(given.shape)


def _with_none(y: object) -> NDArray[Any] | None:
    try:
        given = np.asarray(y)
    except ValueError:
        return None
    is_flat = given.dtype.kind == "O" and all(np.ndim(entry) == 0 for entry in given.flat)
    return given if is_flat and any(entry is None for entry in given.flat) else None


def _has_mask(entry: object) -> bool:
    """NumPy drops the masks of the entries of a list."""
    if isinstance(entry, list | tuple):
        return any(map(_has_mask, entry))
    return isinstance(entry, np.ma.MaskedArray)


def to_label(key: object) -> str:
    """Two rows of header give a name and a unit."""
    if isinstance(key, tuple) and len(key) == 2 and isinstance(key[1], str):
        return f"{key[0]} [{key[1]}]"
    return str(key) if isinstance(key, str) else ""


def index_of(y: Any, axis: int) -> Any:  # noqa: ANN401
    """pandas's labels of an axis, if it has some."""
    if hasattr(y, "dims"):
        return y.indexes.get(y.dims[axis])
    return y.axes[axis] if hasattr(y, "iloc") else None


def row_labels(y: Any) -> list[str] | None:  # noqa: ANN401
    """Of a vector that has some."""
    if isinstance(y, tuple | np.void):
        fields = getattr(y, "_fields", None) or getattr(getattr(y, "dtype", None), "names", None)
        return [*fields] if fields else None
    if isinstance(y, Mapping) and not hasattr(y, "data_vars"):
        return [*map(to_label, y)] if all(np.ndim(value) == 0 for value in y.values()) else None
    if getattr(y, "ndim", 0) != 1 or (index := index_of(y, 0)) is None:
        return None
    return [*map(to_label, index)] if np.asarray(index[:1]).dtype.kind in "OU" else None


def entries_of(row: Any) -> list[Any]:  # noqa: ANN401
    if isinstance(row, Mapping):
        return [*row.values()]
    return [*(row.tolist() if isinstance(row, np.void) else np.asarray(row, object))]


def sensor_names(system: System, labels: Sequence[str]) -> Names:
    """The model's, or the labels that its matrices had in their place if these are the same."""
    known = (names for names in system.foreign.get("sensors", ()) if {*names} <= {*labels})
    earlier = next((names for names in known if len(names) == len(system.sensors)), None)
    if earlier is None or None not in positions(labels, system.sensors, "columns"):
        return system.sensors
    return earlier


def in_order(y: Any, name: str, names: Sequence[str]) -> Array:  # noqa: ANN401
    """One step's values. If their labels have all the names, any others are left out."""
    labels = row_labels(y)
    if labels is None or (order := order_of(labels, names, f"entries of {name}")) is None:
        if isinstance(y, Mapping):
            raise ModelError(f"{name} must have an entry for each of {listing(names)}")
        return to_values(entries_of(y) if labels else y, name)
    entries = entries_of(y)
    return to_values([entries[j] for j in order], name)
