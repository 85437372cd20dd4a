"""A source's `dynamics=` and `measurement=`, as matrices."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from .._base.values import Array, Function, Value, Varying, require_finite, to_value
from .names import Names, position
from .shapes import Flat, to_matrix, to_vector

InfluenceLike: TypeAlias = Varying | Mapping[str, Varying] | None
Snapshot: TypeAlias = Value | dict[str, Value] | None


def snapshot(given: object, label: str) -> Snapshot:
    if isinstance(given, Mapping):
        return {key: to_value(value, f"{label}[{key!r}]") for key, value in given.items()}
    return None if given is None else to_value(given, label)


def to_influence(
    given: Snapshot,
    label: str,
    targets: Names,
    channels: int,
    counts: tuple[int, ...],
    shorter: Sequence[int] = (),
) -> Array:
    """A row for each target. A matrix may stop at one of the `shorter` numbers of rows."""
    if given is None:
        return np.zeros((len(targets), channels))
    if isinstance(given, dict):
        return _by_name(given, label, targets, channels, counts)
    flat: Flat = "row" if channels > 1 and 1 in (len(targets), *shorter) else "column"
    found = to_matrix(given, label, (None, None), flat, counts).shape[-2]
    rows = found if found in shorter else len(targets)
    matrix = require_finite(to_matrix(given, label, (rows, channels), flat, counts), label)
    return np.pad(matrix, [(0, 0)] * (matrix.ndim - 2) + [(0, len(targets) - rows), (0, 0)])


def _by_name(
    given: dict[str, Value], label: str, targets: Names, channels: int, counts: tuple[int, ...]
) -> Array:
    rows = {}
    for key, value in given.items():
        index = position(key, targets, f"{label} has the unknown name")
        # A scalar source has one number per step, so a longer list can only be over time.
        if channels == 1 and not isinstance(value, Function) and value.ndim == 1 < value.size:
            value = value[:, None]
        name = f"{label}[{key!r}]"
        rows[index] = require_finite(to_vector(value, name, channels, counts), name)
    lead = counts[:1] if any(row.ndim == 2 for row in rows.values()) else ()
    matrix = np.zeros((*lead, len(targets), channels))
    for index, row in rows.items():
        matrix[..., index, :] = row[: counts[0]] if row.ndim == 2 else row
    return matrix
