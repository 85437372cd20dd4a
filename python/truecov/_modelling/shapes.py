"""The short ways to write a matrix or a vector, brought to full shape. Axes are never guessed."""

from typing import Literal

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array, Function, Value, frozen

# What a 1-D value means in place of a matrix.
Flat = Literal["row", "column", "diagonal", "nothing"]
Shape = tuple[int | None, int | None]


def stack_length(value: object, axes: int) -> int | None:
    """How many entries an array gives, if it has a time axis before the usual `axes`."""
    return len(value) if isinstance(value, np.ndarray) and value.ndim == axes + 1 else None


def to_matrix(value: Value, name: str, shape: Shape, flat: Flat, counts: tuple[int, ...]) -> Array:
    """A 2-D matrix, or a 3-D stack with one of the lengths `counts`. `None` leaves a size free."""
    given, lead = _with_time_first(value, name, 2, counts)
    entry = given.shape[len(lead) :]
    if flat == "diagonal" and entry in ((), shape[:1]):
        size = shape[0] or 0
        matrix = np.zeros((*lead, size, size))
        matrix[..., range(size), range(size)] = given if entry else given[..., None]
    elif not entry:
        matrix = given.reshape(*lead, 1, 1)
    elif len(entry) == 1 and (flat in ("row", "column") or entry == (1,)):
        matrix = given[..., None, :] if flat == "row" else given[..., None]
    else:
        matrix = given
    found = matrix.shape[len(lead) :]
    if len(found) != 2 or any(size not in (None, f) for size, f in zip(shape, found, strict=True)):
        needed = "(" + ", ".join("any" if size is None else str(size) for size in shape) + ")"
        raise _wrong_shape(value, name, entry, needed, counts)
    return _checked_length(matrix, lead, value, name, counts)


def to_vector(value: Value, name: str, size: int, counts: tuple[int, ...]) -> Array:
    """A 1-D vector, or a 2-D stack with one of the lengths `counts`."""
    given, lead = _with_time_first(value, name, 1, counts)
    entry = given.shape[len(lead) :]
    if entry not in ((), (size,)):
        raise _wrong_shape(value, name, entry, str((size,)), counts)
    vector = given if entry else np.repeat(given[..., None], size, axis=-1)
    return _checked_length(vector, lead, value, name, counts)


def _with_time_first(
    value: Value, name: str, axes: int, counts: tuple[int, ...]
) -> tuple[Array, tuple[int, ...]]:
    """The array, and its time axis as a tuple of one length or none."""
    if isinstance(value, Function):
        if not counts:
            raise ModelError(f"{name} cannot be a function: it does not vary with time")
        table = value.table(counts[0])
        return table, table.shape[:1]
    return value, value.shape[:1] if counts and value.ndim == axes + 1 else ()


def _checked_length(
    array: Array, lead: tuple[int, ...], value: Value, name: str, counts: tuple[int, ...]
) -> Array:
    if lead and lead[0] not in counts:
        assert not isinstance(value, Function)
        raise ModelError(
            f"{name} has shape {value.shape}, which is {lead[0]} entries over time, but "
            f"{counts[-1]} steps need {' or '.join(map(str, counts))}"
        )
    return frozen(array)


def _wrong_shape(
    value: Value, name: str, entry: tuple[int, ...], needed: str, counts: tuple[int, ...]
) -> ModelError:
    if isinstance(value, Function):
        return ModelError(f"{name} returns shape {entry}, but the model needs {needed}")
    found = f"has shape {value.shape}" if value.ndim else "is a scalar"
    over_time = counts and any(length > 1 and length in counts for length in value.shape)
    hint = (
        f", or ({counts[0]}, {needed[1:].replace(',)', ')')} with time first" if over_time else ""
    )
    return ModelError(f"{name} {found}, but the model needs {needed}{hint}")


def first_steps(matrix: Array, count: int) -> Array:
    """So many entries of a stack. A constant matrix stays as it is."""
    return matrix[:count] if matrix.ndim == 3 else matrix
