"""A table with labelled columns, from any source."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from .._base.errors import ModelError
from .._base.values import Array
from .._modelling.labels import positions


class Table(ABC):
    """A log in a file, or a data frame.

    Attributes:
        labels: Of the columns. A unit from a row of units stands in brackets.
    """

    labels: Sequence[str]

    @abstractmethod
    def numbers(self, columns: Sequence[int]) -> Array:
        """As `(rows, columns)`, with NaN for a missing value."""

    @abstractmethod
    def times(self, column: int) -> NDArray[Any]:
        """Numbers, dates or durations."""

    @abstractmethod
    def error(self, row: int | None, problem: str) -> ModelError:
        """About a row, or about the labels."""

    @abstractmethod
    def warn(self, message: str) -> None: ...

    def find(self, names: Sequence[str], among: Sequence[str] | None = None) -> list[int | None]:
        """The column of each name. `among` takes the place of the labels."""
        try:
            return positions(self.labels if among is None else among, names, "columns")
        except ModelError as error:
            raise self.error(None, str(error)) from None
