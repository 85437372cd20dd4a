"""What the case studies share."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from .._errors import ModelError
from .._modelling.model import Model
from .._values import Array, Numbers, require_finite, to_array

EARTH_RATE = 7.292115e-5
EARTH_RADIUS = 6378137.0
EARTH_GRAVITY = 3.986004418e14


@dataclass(frozen=True, eq=False)
class CaseStudy:
    """The filter's model and the truth. It unpacks as the two, as in `analyze(*case)`.

    Attributes:
        outputs: The quantities of interest, for `outputs=`. They suit either model.
    """

    assumed: Model
    truth: Model
    outputs: Mapping[tuple[str, str], Mapping[str, Numbers]] = field(repr=False)

    def __iter__(self) -> Iterator[Model]:
        return iter((self.assumed, self.truth))


def require_sizes(may_be_zero: bool = True, **sizes: object) -> None:
    for name, size in sizes.items():
        value = to_array(size, name)
        if value.ndim or not 0 <= value < np.inf or not (value or may_be_zero):
            kind = "zero or more" if may_be_zero else "above zero"
            raise ModelError(f"{name} must be one finite number, {kind}, not {size!r}")


def to_numbers(value: object, name: str, *shape: int) -> Array:
    """A length of -1 is free."""
    array = require_finite(to_array(value, name), name)
    if not array.size and shape[0] == -1:
        array = array.reshape(0, *shape[1:])
    if array.ndim != len(shape) or any(
        length not in (-1, found) for length, found in zip(shape, array.shape, strict=True)
    ):
        needed = str(shape).replace("-1", "any")
        raise ModelError(f"{name} has shape {array.shape}, but must have shape {needed}")
    return array


def even_times(duration: float, dt: float) -> Array:
    require_sizes(False, duration=duration, dt=dt)
    return np.arange(int(duration / dt + 1e-9) + 1, dtype=np.float64) * dt
