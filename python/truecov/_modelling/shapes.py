"""The short ways to write a matrix or a vector, brought to full shape. Axes are never guessed."""

from typing import Literal, NamedTuple

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array, Function, frozen
from .block import Dense, Diagonalized
from .blocks import Blocks
from .given import Diagonals, Value, written_shape
from .segments import LazyFunction, Matrices, mapped

# What a 1-D value means in place of a matrix.
Flat = Literal["row", "column", "diagonal", "nothing"]
Shape = tuple[int | None, int | None]


class Needed(NamedTuple):
    """The shape of one entry, where `None` is free, and the lengths that a stack may have."""

    entry: tuple[int | None, ...]
    counts: tuple[int, ...] = ()
    may_be_constant: bool = True


class ShapeError(ModelError):
    """With its facts, so that it can be told again in the axes of the file that held the array."""

    account: str
    name: str
    values: Array
    needed: Needed


def shape_error(account: str, name: str, value: object, needed: Needed) -> ModelError:
    if not isinstance(value, np.ndarray):
        return ModelError(account)
    error = ShapeError(account)
    error.account, error.name, error.values, error.needed = account, name, value, needed
    return error


def to_blocks(value: Value, name: str, shape: Shape, flat: Flat, counts: tuple[int, ...]) -> Blocks:
    """A matrix, or a stack with one of the lengths `counts`. `None` leaves a size free."""
    entry = _entry_shape(value, name, 2, counts)
    is_diagonal = flat == "diagonal" and entry in ((), shape[:1])
    found = entry
    if is_diagonal:
        found = (shape[0] or 0,) * 2
    elif not entry:
        found = 1, 1
    elif len(entry) == 1 and (flat in ("row", "column") or entry == (1,)):
        found = (1, *entry) if flat == "row" else (*entry, 1)
    if len(found) != 2 or any(size not in (None, f) for size, f in zip(shape, found, strict=True)):
        raise _wrong_shape(value, name, entry, shape, counts)
    if isinstance(value, Blocks):
        return value
    if isinstance(value, Diagonals):
        return Blocks.of(
            Diagonalized(Dense(_matrices(value.values, name, (found[0], 1), 0, counts)))
        )
    if is_diagonal:
        return Blocks.of(Diagonalized(_column(value, name, entry, found[0], 2, counts)))
    return Blocks.of(Dense(_matrices(value, name, (found[0], found[1]), 2, counts)))


def to_column(value: Value, name: str, size: int, counts: tuple[int, ...]) -> Blocks:
    """A vector as one column, or a stack of them with one of the lengths `counts`."""
    if isinstance(value, Blocks) and value.shape == (size, 1):
        return value
    entry = _entry_shape(value, name, 1, counts)
    if entry not in ((), (size,)) or isinstance(value, Blocks | Diagonals):
        raise _wrong_shape(value, name, entry, (size,), counts)
    return Blocks.of(_column(value, name, entry, size, 1, counts))


def to_matrix(value: Value, name: str, shape: Shape, flat: Flat, counts: tuple[int, ...]) -> Array:
    """As `to_blocks`, written out: 2-D, or 3-D with time first."""
    return to_blocks(value, name, shape, flat, counts).dense()


def to_vector(value: Value, name: str, size: int, counts: tuple[int, ...]) -> Array:
    """As `to_column`, written out: 1-D, or 2-D with time first."""
    return to_column(value, name, size, counts).dense()[..., 0]


def _entry_shape(value: Value, name: str, axes: int, counts: tuple[int, ...]) -> tuple[int, ...]:
    """The shape without a time axis."""
    if not counts and isinstance(value, Function | LazyFunction | Diagonals):
        kind = {Function: "a function", LazyFunction: "Lazy", Diagonals: "Diagonal"}[type(value)]
        raise ModelError(f"{name} cannot be {kind}: it does not vary with time")
    shape = written_shape(value)
    is_stack = isinstance(value, np.ndarray) and counts and value.ndim == axes + 1
    return shape[1:] if is_stack else shape


def _column(
    value: Array | Function | LazyFunction,
    name: str,
    entry: tuple[int, ...],
    size: int,
    axes: int,
    counts: tuple[int, ...],
) -> Dense:
    """From a vector, or from one number for all of its elements."""
    if entry:
        return Dense(_matrices(value, name, (size, 1), axes, counts))
    number = _matrices(value, name, (1, 1), axes, counts)
    return Dense(number if size == 1 else mapped(number, lambda own: np.repeat(own, size, -2)))


def _matrices(
    value: Array | Function | LazyFunction,
    name: str,
    shape: tuple[int, int],
    axes: int,
    counts: tuple[int, ...],
) -> Matrices:
    """Each entry in this shape. An array has a time axis if it has more than `axes`."""
    if isinstance(value, LazyFunction):
        return value.stack(max(counts[0], 1), shape)
    if isinstance(value, Function):
        table = value.table(counts[0])
        return frozen(table.reshape(len(table), *shape))
    lead = value.shape[:1] if value.ndim > axes else ()
    if lead and lead[0] not in counts:
        account = (
            f"{name} has shape {value.shape}, which is {lead[0]} entries over time, but "
            f"{counts[-1]} steps need {' or '.join(map(str, counts))}"
        )
        raise shape_error(account, name, value, Needed(value.shape[1:], counts))
    return frozen(value.reshape(*lead, *shape))


def _wrong_shape(
    value: Value,
    name: str,
    entry: tuple[int, ...],
    shape: tuple[int | None, ...],
    counts: tuple[int, ...],
) -> ModelError:
    needed = str(shape).replace("None", "any")
    if isinstance(value, Function | LazyFunction):
        return ModelError(f"{name} returns shape {entry}, but the model needs {needed}")
    if isinstance(value, Diagonals):
        return ModelError(
            f"{name} is a Diagonal of shape {entry}, but the model needs {needed}. Its values have "
            f"time first; give a constant diagonal as a plain vector or a sparse matrix"
        )
    found = f"has shape {value.shape}" if value.shape else "is a scalar"
    over_time = counts and any(length > 1 and length in counts for length in value.shape)
    hint = (
        f", or ({counts[0]}, {needed[1:].replace(',)', ')')} with time first" if over_time else ""
    )
    account = f"{name} {found}, but the model needs {needed}{hint}"
    return shape_error(account, name, value, Needed(shape, counts))


def first_steps(matrix: Array, count: int) -> Array:
    """So many entries of a stack. A constant matrix stays as it is."""
    return matrix[:count] if matrix.ndim == 3 else matrix
