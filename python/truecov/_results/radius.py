"""The quantities whose errors make up one length, and the probability of its radius."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from .._base import _core
from .._base.errors import ModelError, ModelWarning, warn
from .._base.values import to_probability
from .._modelling.names import Names, listing, position

StatesLike: TypeAlias = str | int | Sequence[str | int]
MOST_AXES = 3


def to_radius_probability(given: object) -> float:
    """The core knows which it can take."""
    probability = to_probability(given, "probability")
    _core.radii(np.ones((1, 1, 1)), np.zeros((1, 1)), probability)
    return probability


def require_axes(count: int) -> None:
    if not 1 <= count <= MOST_AXES:
        raise ModelError(f"a radius is about one to three states, not {count}")


def require_distinct(names: Sequence[str]) -> None:
    for index, name in enumerate(names):
        if name in names[:index]:
            raise ModelError(f"the state {name!r} is given twice")


def to_columns(states: object, names: Names) -> list[int]:
    """Where a user's states stand. Each is a name or a position."""
    plain = states.tolist() if isinstance(states, np.ndarray) else states
    given = [plain]
    if isinstance(plain, Iterable) and not isinstance(plain, str | bytes | Mapping):
        given = [*plain]
    require_axes(len(given))
    columns = [_column(state, names) for state in given]
    require_distinct([names[column] for column in columns])
    return columns


def _column(state: object, names: Names) -> int:
    if isinstance(state, str):
        return position(str(state), names, "a radius has the unknown state")
    if isinstance(state, bool) or not isinstance(state, int | np.integer):
        raise ModelError(f"states must be a name, a position or a list of them, not {state!r}")
    if not -len(names) <= state < len(names):
        raise ModelError(f"there is no state at position {state}, among {len(names)} states")
    return int(state) % len(names)


def shared_unit(columns: Sequence[int], units: Names) -> str:
    """The unit of their length, which is empty if they have none or several."""
    found = {units[column] for column in columns} - {""}
    return found.pop() if len(found) == 1 else ""


def warn_of_mixed_units(columns: Sequence[int], names: Names, units: Names) -> None:
    found = [*dict.fromkeys(units[column] for column in columns if units[column])]
    if len(found) > 1:
        warn(
            f"{listing([names[column] for column in columns])} have different units "
            f"({listing(found)}), so their length has no meaning; scale them to one unit with "
            f"outputs=",
            ModelWarning,
        )
