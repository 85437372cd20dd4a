"""A user's matrix in any of its forms, as a value that cannot change."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._base.errors import ModelError
from .._base.sealing import sealed
from .._base.structured import Diagonal, Lazy
from .._base.values import Array, Function, is_sparse, to_array
from .block import Sparse
from .blocks import Blocks
from .segments import LazyFunction


@dataclass(frozen=True, eq=False)
class Diagonals:
    """The values of a `Diagonal`."""

    values: Array | LazyFunction


Value: TypeAlias = Array | Function | LazyFunction | Diagonals | Blocks


def to_value(value: object, name: str, has_gaps: bool = False) -> Value:
    """`has_gaps` is for a matrix whose unused sensors may be NaN."""
    if isinstance(value, Function | LazyFunction | Diagonals | Blocks):
        return value
    if isinstance(value, Lazy):
        return LazyFunction(value.function, name, has_gaps)
    if isinstance(value, Diagonal):
        return _to_diagonals(value.values, name, has_gaps)
    if is_sparse(value) and getattr(value, "ndim", 2) == 2:
        return Blocks.of(Sparse.given(value, name))
    return Function(value, name) if callable(value) else sealed(to_array(value, name))


def _to_diagonals(given: object, name: str, has_gaps: bool) -> Diagonals:
    values: Array | LazyFunction
    if isinstance(given, Lazy):
        values = LazyFunction(given.function, name, has_gaps)
        shape = (1, *values.entry_shape)
    else:
        values = sealed(to_array(given, f"the Diagonal of {name}"))
        shape = values.shape
    if len(shape) not in (1, 2):
        raise ModelError(
            f"the Diagonal of {name} has values of shape {shape}, but needs (steps, size), or "
            f"(steps,) for one element"
        )
    return Diagonals(values)


def is_computed(value: object) -> bool:
    """Whether a function gives it."""
    inner = value.values if isinstance(value, Diagonals) else value
    return isinstance(inner, Function | LazyFunction)


def stack_length(value: object, axes: int) -> int | None:
    """How many entries an array gives, if it has a time axis before the usual `axes`."""
    if isinstance(value, Diagonals) and isinstance(value.values, np.ndarray):
        return len(value.values) if axes == 2 else None
    return len(value) if isinstance(value, np.ndarray) and value.ndim == axes + 1 else None


def written_shape(value: object) -> tuple[int, ...]:
    """Its shape as it was given, and for a function that of one entry."""
    if isinstance(value, Function):
        return value.table(1).shape[1:]
    if isinstance(value, LazyFunction):
        return value.entry_shape
    if isinstance(value, Diagonals):
        size = (written_shape(value.values)[not is_computed(value) :] or (1,))[0]
        return size, size
    return value.shape if isinstance(value, Blocks) else np.asarray(value).shape
