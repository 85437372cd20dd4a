"""The kinds of block that a model's matrices are summed from."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base import _core
from .._base.values import Array, frozen, to_array
from .segments import Matrices, Stack, mapped

Indices: TypeAlias = NDArray[np.intp]


class Block(ABC):
    """A matrix, or a stack of them."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]: ...

    @property
    def length(self) -> int | None:
        """The entries of a stack."""
        return None

    @abstractmethod
    def core(self) -> _core.Series: ...

    @abstractmethod
    def written_out(self) -> Matrices:
        """With all its zeros. What is lazy stays so."""

    @abstractmethod
    def nonzero(self) -> tuple[Indices, ...]:
        """The rows and the columns of the entries that ever differ from zero."""

    def any(self) -> bool:
        return bool(len(self.nonzero()[0]))

    def take(self, rows: Indices, columns: Indices) -> "Block":
        return Dense(mapped(self.written_out(), _Taking(rows, columns)))

    def scaled(self, factors: Array) -> "Block":
        """With each column times its factor."""
        return Dense(mapped(self.written_out(), lambda matrices: matrices * factors))

    def diagonal_square(self) -> "Block | None":
        """Times its transpose, if its form shows that this is diagonal."""
        return None

    def add_to(self, sums: Array) -> None:
        for index, entries in _pieces(self.written_out(), sums):
            sums[index] += entries


@dataclass(frozen=True, eq=False)
class Dense(Block):
    values: Matrices

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[-2], self.values.shape[-1]

    @property
    def length(self) -> int | None:
        return self.values.shape[0] if len(self.values.shape) == 3 else None

    def core(self) -> _core.Series:
        if isinstance(self.values, Stack):
            return self.values.core
        return _core.Series(frozen(self.values))

    def written_out(self) -> Matrices:
        return self.values

    def nonzero(self) -> tuple[Indices, ...]:
        if isinstance(self.values, np.ndarray):
            return np.nonzero(self.values.any(axis=0) if self.values.ndim == 3 else self.values)
        ever = np.zeros(self.shape, bool)
        for _, entries in self.values.segments(self.values.length):
            if (ever := ever | entries.any(axis=0)).all():
                break
        return np.nonzero(ever)

    def any(self) -> bool:
        """What is lazy is computed only as far as its first entry that is not zero."""
        if isinstance(self.values, np.ndarray):
            return bool(self.values.any())
        return any(entries.any() for _, entries in self.values.segments(self.values.length))


@dataclass(frozen=True, eq=False)
class Diagonalized(Block):
    """The diagonal matrix of one column."""

    column: Dense

    @classmethod
    def of(cls, diagonals: Array) -> Self:
        return cls(Dense(diagonals[..., None]))

    @property
    def shape(self) -> tuple[int, int]:
        return self.column.shape[0], self.column.shape[0]

    @property
    def length(self) -> int | None:
        return self.column.length

    def core(self) -> _core.Series:
        return self.column.core().diagonal()

    def written_out(self) -> Matrices:
        return mapped(self.column.values, _diagonal_matrices)

    def nonzero(self) -> tuple[Indices, ...]:
        return (self.column.nonzero()[0],) * 2

    def take(self, rows: Indices, columns: Indices) -> Block:
        if np.array_equal(rows, columns):
            return Diagonalized(Dense(mapped(self.column.values, _Taking(rows, np.zeros(1, int)))))
        if isinstance(values := self.column.values, np.ndarray) and values.ndim == 2:
            from scipy.sparse import csr_array

            ends = np.arange(len(values) + 1)
            return Sparse(csr_array((values[:, 0], ends[:-1], ends))).take(rows, columns)
        return super().take(rows, columns)

    def scaled(self, factors: Array) -> Block:
        return Diagonalized(Dense(mapped(self.column.values, lambda own: own * factors[:, None])))

    def diagonal_square(self) -> Block:
        return Diagonalized(Dense(mapped(self.column.values, _squares)))

    def add_to(self, sums: Array) -> None:
        for index, column in _pieces(self.column.values, sums):
            np.einsum("...ii->...i", sums[index])[...] += column[..., 0]


@dataclass(frozen=True, eq=False)
class Sparse(Block):
    """A constant SciPy matrix in compressed rows, which is ours alone."""

    matrix: Any

    @classmethod
    def given(cls, value: Any, name: str) -> Self:  # noqa: ANN401
        from scipy.sparse import csr_array

        listed = value.tocoo()
        entries = to_array(listed.data, name).copy(), (listed.row.copy(), listed.col.copy())
        return cls(csr_array(entries, shape=listed.shape))

    def __post_init__(self) -> None:
        self.matrix.sum_duplicates()

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.matrix.shape[0]), int(self.matrix.shape[1])

    def core(self) -> _core.Series:
        entries = _core.Series(frozen(self.matrix.data[:, None]))
        return entries.sparse(
            self.matrix.indptr.tolist(), self.matrix.indices.tolist(), self.shape[1]
        )

    def written_out(self) -> Matrices:
        return np.asarray(self.matrix.toarray())

    def nonzero(self) -> tuple[Indices, ...]:
        return tuple(self.matrix.nonzero())

    def take(self, rows: Indices, columns: Indices) -> Block:
        return Sparse(self.matrix[rows][:, columns])

    def scaled(self, factors: Array) -> Block:
        matrix = self.matrix.copy()
        matrix.data *= factors[matrix.indices]
        return Sparse(matrix)

    def diagonal_square(self) -> Block | None:
        if np.bincount(self.matrix.indices).max(initial=0) > 1:
            return None
        return Diagonalized.of((self.matrix @ self.matrix.T).diagonal())


@dataclass(frozen=True, eq=False)
class _Taking:
    rows: Indices
    columns: Indices

    def __call__(self, matrices: Array) -> Array:
        """Indexing would put time last in memory, and so cost a slow copy."""
        *lead, height, width = matrices.shape
        flat = matrices.reshape(*lead, height * width)
        part: Array = flat.take(self.rows[:, None] * width + self.columns, axis=-1)
        return part


def _squares(values: Array) -> Array:
    with np.errstate(over="ignore"):
        return values * values


def _diagonal_matrices(columns: Array) -> Array:
    matrices = np.zeros((*columns.shape[:-1], columns.shape[-2]))
    np.einsum("...ii->...i", matrices)[...] = columns[..., 0]
    return matrices


def _pieces(values: Matrices, sums: Array) -> Iterator[tuple[slice, Array]]:
    """The entries for each stretch of the steps of `sums`."""
    if isinstance(values, np.ndarray):
        yield slice(None), values[: len(sums)] if values.ndim == 3 else values
    else:
        for start, entries in values.segments(len(sums)):
            yield slice(start, start + len(entries)), entries
