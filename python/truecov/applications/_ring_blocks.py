"""The ring's matrices as blocks. Written out for every 5 s, they would take tens of gigabytes."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from .._base.values import Array, Varying
from .._modelling.blocks import Blocks

# So many points along the orbits are worked on at once, which keeps the arrays in the cache.
_POINTS = 4096


def by_segments(
    function: Callable[[slice], Sequence[NDArray[Any]]], steps: int, points: int
) -> list[NDArray[Any]]:
    """Joins what `function` gives for each few steps of so many `points`.

    Its arrays have time first and satellites or links second. The results have them the other way
    round, so that each block's stack lies in one piece.
    """
    length, joined = max(1, _POINTS // points), list[NDArray[Any]]()
    for start in range(0, steps, length):
        segment = slice(start, min(start + length, steps))
        parts = function(segment)
        joined = joined or [np.empty((p.shape[1], steps, *p.shape[2:]), p.dtype) for p in parts]
        for whole, part in zip(joined, parts, strict=True):
            whole[:, segment] = part.swapaxes(0, 1)
    return joined


def placed(shape: tuple[int, int], stacks: Iterable[tuple[int, int, Array]]) -> Varying:
    """The sum of stacks, each with its first entry at a row and a column."""
    terms = [(int(row), int(column), Blocks.of(stack)) for row, column, stack in stacks]
    # A model takes blocks as they are, though its public types do not say so.
    return cast(Varying, Blocks.sum(terms[0][2].length or 0, shape, *terms))


def block_diagonal(stacks: Array) -> Varying:
    count, _, rows, columns = stacks.shape
    corners = ((i * rows, i * columns, stack) for i, stack in enumerate(stacks))
    return placed((count * rows, count * columns), corners)
