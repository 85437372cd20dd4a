"""The sigmas in a model's covariances, read block by block so that none is written out."""

from collections.abc import Callable, Sequence

import numpy as np

from .._base.values import Array
from .._modelling.block import Block, Diagonalized, Indices, Sparse
from .._modelling.blocks import Blocks
from .._modelling.segments import Matrices, mapped
from .._modelling.system import System


def prior_sigmas(system: System, states: Sequence[int]) -> Array:
    originals = [system.copies.get(i, i) for i in states]
    return np.sqrt(_summed(system["P0"], originals, 1, _diagonal)).ravel()


def sensor_sigmas(system: System, sensors: Sequence[int]) -> Array:
    """Of all their white noise: `(steps, sensors)`, or one row if it is constant."""
    steps = system.grid.steps
    variances = _summed(system["R"], sensors, steps, _diagonal)
    for root in system.origins.white.values():
        variances = variances + _summed(root, sensors, steps, _squares)
    return np.sqrt(variances)


def _summed(
    matrix: Blocks,
    chosen: Sequence[int],
    steps: int,
    read: Callable[[Block, Indices, int], Matrices],
) -> Array:
    """`read` takes a block, some of its rows, and how far it starts below the diagonal."""
    rows, sums = np.array(chosen, np.intp), np.zeros((1, len(chosen)))
    for top, left, block in matrix.placed:
        if not (inside := (rows >= top) & (rows < top + block.shape[0])).any():
            continue
        column = read(block, rows[inside] - top, top - left)
        if not isinstance(column, np.ndarray):
            column = np.concatenate([entries for _, entries in column.segments(steps)])
        if column.ndim == 3 and len(sums) < steps:
            sums = sums.repeat(steps, axis=0)
        sums[:, inside] += column[:steps, :, 0] if column.ndim == 3 else column[:, 0]
    return sums


def _diagonal(block: Block, rows: Indices, offset: int) -> Matrices:
    columns = rows + offset
    is_there = (columns >= 0) & (columns < block.shape[1])
    if not is_there.any() or (isinstance(block, Diagonalized) and offset):
        return np.zeros((len(rows), 1))
    if isinstance(block, Diagonalized):
        return mapped(block.column.values, lambda own: own[..., rows, :])
    columns = columns.clip(0, block.shape[1] - 1)
    if isinstance(block, Sparse):
        return np.where(is_there, block.matrix[rows][:, columns].diagonal(), 0)[:, None]
    return mapped(
        block.written_out(), lambda own: np.where(is_there, own[..., rows, columns], 0)[..., None]
    )


def _squares(block: Block, rows: Indices, _: int) -> Matrices:
    """The blocks of a root never overlap, so their squares add up."""
    if isinstance(block, Diagonalized):
        return mapped(block.column.values, lambda own: own[..., rows, :] ** 2)
    if isinstance(block, Sparse):
        return np.asarray(block.matrix[rows].power(2).sum(axis=1)).reshape(-1, 1)
    return mapped(block.written_out(), lambda own: (own[..., rows, :] ** 2).sum(-1, keepdims=True))
