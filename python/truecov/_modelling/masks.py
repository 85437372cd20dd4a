"""Arguments that are true or false at each step."""

import numpy as np
from numpy.typing import NDArray

from .._base.errors import ModelError
from .._base.values import Array, Function
from .grid import Grid
from .segments import LazyFunction
from .shapes import Needed, shape_error

Mask = NDArray[np.bool_]


def to_mask(values: Array, name: str) -> Mask:
    mask = values.astype(bool, order="C")
    if (mask != values).any():
        raise ModelError(f"{name} must hold only True and False, with an entry for each step")
    return mask


def tabulated(value: object, name: str, grid: Grid) -> Mask:
    """From an array, or a function that gives it."""
    if isinstance(value, LazyFunction):
        return np.concatenate([to_mask(own, name) for own in value.segments(grid.steps)])
    if isinstance(value, Function):
        return to_mask(value.table(grid.steps), name)
    if not isinstance(value, np.ndarray):
        raise ModelError(f"{name} must be an array of True and False, or a function of the step")
    return value if value.dtype == bool else to_mask(value, name)


def by_channel(value: object, name: str, channels: int, grid: Grid) -> Mask:
    """As `(steps, channels)`. One column holds for all channels."""
    mask = tabulated(value, name, grid)
    if mask.shape not in ((grid.steps,), (grid.steps, 1), (grid.steps, channels)):
        wide = f" or {(grid.steps, channels)}" * (channels > 1)
        hint = "; a source with several channels needs a sigma or a state for each" * (
            mask.shape[:1] == (grid.steps,) and channels == 1
        )
        account = f"{name} has shape {mask.shape}, but the model needs {(grid.steps,)}{wide}{hint}"
        raise shape_error(account, name, mask, Needed((channels,), grid.each, False))
    return np.broadcast_to(mask.reshape(grid.steps, -1), (grid.steps, channels))


def steps_of(value: object) -> int | None:
    """Those that an array fixes."""
    return len(value) if isinstance(value, np.ndarray) and value.ndim else None


def of_channels(value: object, kept: list[int], grid: Grid) -> Array:
    """The columns of these channels, if it has a column for each."""
    mask = tabulated(value, "the mask", grid).astype(float)
    return mask[:, kept] if mask.ndim == 2 and mask.shape[1] > 1 else mask
