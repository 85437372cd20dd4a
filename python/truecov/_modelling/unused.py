"""Entries that belong to a measurement which is not used. They may be NaN.

The core and all else that computes get harmless numbers in their place.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array, frozen
from .block import Block, Dense, Diagonalized, Indices, Sparse
from .blocks import Blocks, Placed
from .masks import Mask
from .names import Names
from .segments import Stack

# The axes of a matrix that stand for the sensors.
Side = Literal["rows", "columns", "both"]


@dataclass(frozen=True, eq=False)
class Usage:
    """Which sensors are used, `(steps, m)`, unless all are. `unless` says who decides that."""

    mask: Mask | None
    sensors: Names
    unless: str = "available= says that {} does not report then"

    def blanked(self, matrix: Blocks, name: str, side: Side, is_whole: bool = False) -> Blocks:
        """The same object if it needs no change. `is_whole` blanks finite entries too."""
        placed = tuple(self._placed(own, name, side, is_whole) for own in matrix.placed)
        if all(new is old for new, old in zip(placed, matrix.placed, strict=True)):
            return matrix
        lengths = (own.block.length for own in placed if own.block.length is not None)
        return Blocks(matrix.shape, matrix.length or min(lengths, default=None), placed)

    def _placed(self, placed: Placed, name: str, side: Side, is_whole: bool) -> Placed:
        row, column, block = placed
        if not _may_have_gaps(block) and not is_whole:
            return placed
        is_diagonal = isinstance(block, Diagonalized)
        values = block.column.values if isinstance(block, Diagonalized) else block.written_out()
        blanking = _Blanking(self, name, side, (row, column), is_diagonal, is_whole)
        if isinstance(values, Stack):
            # In the function's own terms, so that it is the same wherever a model puts the block.
            corner = row * (side != "columns"), column * (side != "rows")
            dense = Dense(
                values.through(replace(blanking, name=values.function.name, corner=corner))
            )
        elif values.ndim == 2 and is_whole and self.mask is not None:
            stack = np.broadcast_to(values, (len(self.mask), *values.shape))
            dense = Dense(frozen(blanking(stack, 0)))
        else:
            dense = Dense(frozen(blanking(values, 0)))
        return Placed(row, column, Diagonalized(dense) if is_diagonal else dense)


def blanked_sensing(
    matrices: Mapping[str, Blocks], roots: Mapping[str, Blocks], usage: Usage
) -> tuple[dict[str, Blocks], dict[str, Blocks]]:
    """A model's `H`, `d`, `R` and `S`, and the roots of its white sources."""
    # With a correlation, the noises stay a covariance only if a sensor goes from all of them.
    noises = [matrices["R"], matrices["S"], *roots.values()]
    is_whole = (
        usage.mask is not None
        and not usage.mask.all()
        and any(_may_have_gaps(own.block) for matrix in noises for own in matrix.placed)
        and any(_may_have_gaps(own.block) or own.block.any() for own in matrices["S"].placed)
    )
    found = {name: usage.blanked(matrices[name], name, "rows") for name in ("H", "d")}
    found["R"] = usage.blanked(matrices["R"], "R", "both", is_whole)
    label = "the measurement of {!r}"
    roots = {n: usage.blanked(own, label.format(n), "rows", is_whole) for n, own in roots.items()}
    return found | {"S": usage.blanked(matrices["S"], "S", "columns", is_whole)}, roots


def _may_have_gaps(block: Block) -> bool:
    if isinstance(block, Sparse):
        return not np.isfinite(block.matrix.data).all()
    own = block.column if isinstance(block, Diagonalized) else block
    if not isinstance(own, Dense):
        return False
    values = own.values
    return values.function.has_gaps if isinstance(values, Stack) else not np.isfinite(values).all()


@dataclass(frozen=True, eq=False)
class _Blanking:
    """Of one block, whose first entry is at `corner`. A diagonal one comes as a column."""

    usage: Usage
    name: str
    side: Side
    corner: tuple[int, int]
    is_diagonal: bool
    is_whole: bool

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Blanking) or self._settings() != other._settings():
            return False
        ours, theirs = self.usage.mask, other.usage.mask
        return ours is theirs or np.array_equal(np.asarray(ours), np.asarray(theirs))

    def _settings(self) -> tuple[object, ...]:
        labels = self.usage.sensors, self.usage.unless, self.name
        return *labels, self.side, self.corner, self.is_diagonal, self.is_whole

    def __call__(self, values: Array, start: int) -> Array:
        """`values` is a constant, or the entries from the step `start` on."""
        is_gap = ~np.isfinite(values)
        if not self.is_whole and not is_gap.any():
            return values
        rows, columns = self._positions(values)
        is_unused = np.zeros(values.shape, bool)
        if self.usage.mask is not None:
            mask = self.usage.mask
            used = mask[start : start + len(values)] if values.ndim == 3 else mask.any(axis=0)
            for sensors in self._sensors(rows, columns):
                is_unused |= ~np.take(used, sensors, axis=-1)
        if (is_wrong := is_gap & ~is_unused).any():
            raise self._error(values, np.argwhere(is_wrong)[0].tolist(), start)
        if not self.is_whole:
            # Some of a sensor's covariances may be impossible without the others.
            is_unused &= is_gap.any(axis=(-2, -1), keepdims=True) if self.side == "both" else is_gap
        # With a variance, a sensor does not pass for an exact one.
        return np.where(is_unused, (rows == columns) * float(self.side == "both"), values)

    def _positions(self, values: Array) -> tuple[Indices, Indices]:
        """The row and the column in the matrix of each entry, for broadcasting."""
        rows, columns = np.arange(values.shape[-2])[:, None], np.arange(values.shape[-1])[None]
        return self.corner[0] + rows, self.corner[1] + (rows if self.is_diagonal else columns)

    def _sensors(self, rows: Indices, columns: Indices) -> list[Indices]:
        return {"rows": [rows], "columns": [columns], "both": [rows, columns]}[self.side]

    def _error(self, values: Array, index: list[int], start: int) -> ModelError:
        *steps, i, j = index
        row, column = (own[i, j] for own in np.broadcast_arrays(*self._positions(values)))
        # The model's own matrices are spoken of as the core does.
        value = str(values[*index]).replace("nan", "NaN" if self.name.isalpha() else "nan")
        sensor = self.usage.sensors[column if self.side == "columns" else row]
        when = "".join(f" at step {start + step}" for step in steps)
        return ModelError(
            f"{self.name}{when} holds {value} in row {row}, column "
            f"{column}; it must be finite, unless {self.usage.unless.format(repr(sensor))}"
        )
