"""A source's `dynamics=` and `measurement=`, as matrices."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from .._base.errors import ModelError
from .._base.values import Varying, require_finite
from .block import Dense, Diagonalized, Sparse
from .blocks import Blocks
from .given import Value, to_value
from .names import Names, position
from .shapes import Flat, to_blocks, to_column

InfluenceLike: TypeAlias = Varying | Mapping[str, Varying] | None
Snapshot: TypeAlias = Value | dict[str, Value] | None


def snapshot(given: object, label: str, has_gaps: bool = False) -> Snapshot:
    # One of SciPy's sparse formats is a dict too.
    if isinstance(given, Mapping) and not hasattr(given, "tocoo"):
        return {key: to_value(value, f"{label}[{key!r}]", has_gaps) for key, value in given.items()}
    return None if given is None else to_value(given, label, has_gaps)


def to_influence(
    given: Snapshot,
    label: str,
    targets: Names,
    channels: int,
    counts: tuple[int, ...],
    shorter: Sequence[int] = (),
    has_gaps: bool = False,
) -> Blocks:
    """A row for each target. A matrix may stop at one of the `shorter` numbers of rows.

    With `has_gaps`, the caller checks that it is finite.
    """
    shape = len(targets), channels
    if given is None:
        return Blocks(shape)
    if isinstance(given, dict):
        rows = (_row(*own, label, targets, channels, counts, has_gaps) for own in given.items())
        return Blocks.sum(counts[0], shape, *rows)
    flat: Flat = "row" if channels > 1 and 1 in (len(targets), *shorter) else "column"
    found = to_blocks(given, label, (None, None), flat, counts).shape[0]
    matrix = to_blocks(
        given, label, (found if found in shorter else shape[0], channels), flat, counts
    )
    return replace(matrix if has_gaps else finite(matrix, label), shape=shape)


def finite(matrix: Blocks, label: str, is_vector: bool = False) -> Blocks:
    """What is lazy checks itself, as it is computed."""
    for _, _, block in matrix.placed:
        own = block.column if isinstance(block, Diagonalized) else block
        if isinstance(own, Dense) and isinstance(own.values, np.ndarray):
            require_finite(
                own.values[..., 0] if is_vector or own is not block else own.values, label
            )
        elif isinstance(own, Sparse) and not np.isfinite(own.matrix.data).all():
            listed = own.matrix.tocoo()
            i = np.isfinite(listed.data).argmin()
            where = f"[{listed.row[i]}, {listed.col[i]}]"
            raise ModelError(f"{label} holds {listed.data[i]} at index {where}; it must be finite")
    return matrix


def _row(
    key: str,
    value: Value,
    label: str,
    targets: Names,
    channels: int,
    counts: tuple[int, ...],
    has_gaps: bool,
) -> tuple[int, int, Blocks]:
    index, name = position(key, targets, f"{label} has the unknown name"), f"{label}[{key!r}]"
    # A scalar source has one number per step, so a longer list can only be over time.
    if channels == 1 and isinstance(value, np.ndarray) and value.ndim == 1 < value.size:
        value = value[:, None]
    row = to_column(value, name, channels, counts)
    return index, 0, (row if has_gaps else finite(row, name, True)).transposed()
