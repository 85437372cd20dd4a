"""A matrix or a stack of a model, as the sum of its blocks. Models share the blocks' arrays."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._base import _core
from .._base.values import Array, frozen
from .block import Block, Dense, Diagonalized, Indices
from .segments import mapped

Positions = Sequence[int] | Indices


class Placed(NamedTuple):
    """A block, with its first entry at a row and a column."""

    row: int
    column: int
    block: Block


@dataclass(frozen=True, eq=False)
class Blocks:
    """`length` is the number of entries of a stack, and `None` for a constant."""

    shape: tuple[int, int]
    length: int | None = None
    placed: tuple[Placed, ...] = ()

    @classmethod
    def of(cls, block: Block | Array) -> Self:
        block = Dense(block) if isinstance(block, np.ndarray) else block
        return cls(block.shape, block.length, (Placed(0, 0, block),))

    @classmethod
    def diagonal(cls, diagonals: Array) -> Self:
        return cls.of(Diagonalized.of(diagonals))

    @classmethod
    def sum(cls, count: int, shape: tuple[int, int], *terms: tuple[int, int, "Blocks"]) -> Self:
        """Of terms at their corners: a stack of `count` entries if any of them is a stack."""
        varies = any(term.length is not None for _, _, term in terms)
        placed: list[Placed] = []
        for row, column, term in terms:
            moved = (Placed(row + own.row, column + own.column, own.block) for own in term.placed)
            placed += moved if row or column else term.placed
        return cls(shape, count if varies else None, tuple(placed))

    def core(self) -> _core.Series:
        parts = [((row, column), block.core()) for row, column, block in self.placed]
        return _core.Series.placed(self.shape, parts)

    def dense(self) -> Array:
        """With all its zeros and steps."""
        shape = self.shape if self.length is None else (self.length, *self.shape)
        only = self.placed[0].block if len(self.placed) == 1 else None
        if (
            isinstance(only, Dense)
            and isinstance(only.values, np.ndarray)
            and only.values.shape == shape
        ):
            return frozen(only.values)
        sums = np.zeros(shape)
        with np.errstate(over="ignore", invalid="ignore"):
            for row, column, block in self.placed:
                block.add_to(
                    sums[..., row : row + block.shape[0], column : column + block.shape[1]]
                )
        return frozen(sums)

    def part(self, rows: Positions | None, columns: Positions | None) -> Array:
        """These rows and columns, dense. They are a stack only if a block in them is one."""
        part = self.select(rows, columns)
        is_constant = all(own.block.length is None for own in part.placed)
        return (replace(part, length=None) if is_constant else part).dense()

    def select(self, rows: Positions | None, columns: Positions | None) -> "Blocks":
        """`None` stands for all."""
        down, across = (
            np.arange(size) if kept is None else np.asarray(kept, np.intp)
            for kept, size in zip((rows, columns), self.shape, strict=True)
        )
        placed = []
        for row, column, block in self.placed:
            for top, own_rows in _runs(down, row, block.shape[0]):
                for left, own_columns in _runs(across, column, block.shape[1]):
                    is_whole = all(map(_is_all, (own_rows, own_columns), block.shape))
                    taken = block if is_whole else block.take(own_rows, own_columns)
                    placed.append(Placed(top, left, taken))
        return Blocks((len(down), len(across)), self.length, tuple(placed))

    def scaled(self, factors: Array) -> "Blocks":
        """With each column times its factor."""
        placed = (
            Placed(row, column, block.scaled(factors[column : column + block.shape[1]]))
            for row, column, block in self.placed
        )
        return replace(self, placed=tuple(placed))

    def spread(self, stride: int) -> "Blocks":
        """With `stride - 1` columns of zeros after each."""
        if stride == 1:
            return self

        def widen(matrices: Array) -> Array:
            wide = np.zeros((*matrices.shape[:-1], stride * matrices.shape[-1]))
            wide[..., ::stride] = matrices
            return wide

        placed = (
            Placed(row, stride * column, Dense(mapped(block.written_out(), widen)))
            for row, column, block in self.placed
        )
        return Blocks((self.shape[0], stride * self.shape[1]), self.length, tuple(placed))

    def times(self, vector: Array) -> "Blocks":
        """The product, as one column."""

        def product(column: int, block: Block) -> Block:
            own = vector[column : column + block.shape[1], None]
            return Dense(mapped(block.written_out(), lambda matrices: matrices @ own))

        placed = (Placed(row, 0, product(column, block)) for row, column, block in self.placed)
        return Blocks((self.shape[0], 1), self.length, tuple(placed))

    def transposed(self) -> "Blocks":
        placed = (
            Placed(column, row, Dense(mapped(block.written_out(), _transposed)))
            for row, column, block in self.placed
        )
        return Blocks(self.shape[::-1], self.length, tuple(placed))

    def without(self, is_cut: NDArray[np.bool_]) -> "Blocks":
        """With zeros at these entries."""

        def cut(row: int, column: int, block: Block) -> Placed:
            own = is_cut[row : row + block.shape[0], column : column + block.shape[1]]
            if own.any():
                block = Dense(
                    mapped(block.written_out(), lambda entries: np.where(own, 0, entries))
                )
            return Placed(row, column, block)

        return replace(self, placed=tuple(cut(*own) for own in self.placed))

    def nonzero(self) -> Indices:
        """The row and the column of each entry that a block ever gives, as `(entries, 2)`."""
        found = (
            np.add(np.stack(block.nonzero(), 1), (row, column))
            for row, column, block in self.placed
        )
        return np.concatenate([np.zeros((0, 2), np.intp), *found])

    def pattern(self) -> NDArray[np.bool_]:
        """Whether a block ever gives each entry."""
        pattern = np.zeros(self.shape, bool)
        pattern[*self.nonzero().T] = True
        return pattern

    def any(self) -> bool:
        return any(block.any() for _, _, block in self.placed)

    def squared(self) -> "Blocks":
        """Times its transpose."""
        return self.diagonal_square() or Blocks.of(_Square(self))

    def diagonal_square(self) -> "Blocks | None":
        """The same, if its form shows that this is diagonal."""
        if len(self.placed) != 1 or (square := self.placed[0].block.diagonal_square()) is None:
            return None
        row, size = self.placed[0].row, self.shape[0]
        return Blocks((size, size), self.length, (Placed(row, row, square),))


@dataclass(frozen=True, eq=False)
class _Square(Block):
    root: Blocks

    @property
    def shape(self) -> tuple[int, int]:
        return self.root.shape[0], self.root.shape[0]

    @property
    def length(self) -> int | None:
        return self.root.length

    def core(self) -> _core.Series:
        return self.root.core().squared()

    def written_out(self) -> Array:
        root = self.root.dense()
        return root @ root.swapaxes(-1, -2)

    def nonzero(self) -> tuple[Indices, ...]:
        pattern = self.root.pattern()
        return np.nonzero(pattern @ pattern.T)


def _transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def _is_all(kept: Indices, size: int) -> bool:
    return len(kept) == size and bool((kept == np.arange(size)).all())


def _runs(kept: Indices, first: int, size: int) -> Iterator[tuple[int, Indices]]:
    """Where the kept ones of a block's rows start, and which they are, for each unbroken run."""
    places = np.flatnonzero((kept >= first) & (kept < first + size))
    for run in np.split(places, np.flatnonzero(np.diff(places) > 1) + 1) if len(places) else ():
        yield int(run[0]), kept[run] - first
