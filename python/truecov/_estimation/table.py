"""A table with labelled columns, from any source, and which of them a model needs."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.dates import unwrapped
from .._base.errors import ModelError
from .._base.values import Array
from .._modelling.labels import plain, positions, sigma_of, time_unit_of, unit_of
from .._modelling.names import listing, suggestion
from .._modelling.stamps import Stamps

_WEEK = 604_800
_OF_WEEK = ("tow", "itow", "sow", "week")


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
    def times(self, columns: Sequence[int]) -> NDArray[Any]:
        """Numbers, dates or durations. Two columns are a date and a clock time."""

    @abstractmethod
    def error(self, row: int | None, problem: str) -> ModelError:
        """About a row, or about the labels."""

    @abstractmethod
    def warn(self, message: str) -> None: ...

    def stamps(self, columns: Sequence[int]) -> Stamps:
        label, values = self.labels[columns[-1]], self.times(columns)
        unit = time_unit_of(label) or unit_of(label)
        stamps = Stamps(values, unit, self.error)
        if stamps.is_dated or not any(word in _OF_WEEK for word in plain(label).split()):
            return stamps
        week = _WEEK * (1000 if unit == "ms" else 1)
        return Stamps(unwrapped(values, week), unit, self.error)


@dataclass(frozen=True)
class Columns:
    """Positions in a table.

    Attributes:
        sigmas: That of each sensor's sigma, by the sensor's position.
        clocks: Each way to get the time, the likeliest first.
    """

    sensors: list[int]
    sigmas: dict[int, int]
    clocks: list[tuple[int, ...]]

    @property
    def used(self) -> list[int]:
        return [*{*self.sensors, *self.sigmas.values(), *(j for own in self.clocks for j in own)}]


def find_columns(table: Table, sensors: Sequence[str], time: str | None = None) -> Columns:
    """`time` is the label of the time, if the user has named it."""
    labels = table.labels
    found = _positions(table, labels, sensors)
    for sensor, j in zip(sensors, found, strict=True):
        if j is None:
            free = [label for i, label in enumerate(labels) if label and i not in found]
            hint = suggestion(sensor, free or [label for label in labels if label])
            raise table.error(None, f"no column is named after the sensor {sensor!r}; {hint}")
    own = [j for j in found if j is not None]
    others = [label if j not in own else "" for j, label in enumerate(labels)]
    of_sigmas = _positions(table, [sigma_of(label) or "" for label in others], sensors)
    sigmas = {i: j for i, j in enumerate(of_sigmas) if j is not None}
    for i, j in sigmas.items():
        units = {unit_of(labels[own[i]]), unit_of(labels[j])} - {""}
        if len(units) > 1:
            raise table.error(None, f"{labels[j]!r} must have the unit of {labels[own[i]]!r}")
    return Columns(own, sigmas, find_clocks(table, others, time))


def _positions(table: Table, labels: Sequence[str], names: Sequence[str]) -> list[int | None]:
    try:
        return positions(labels, names, "columns")
    except ModelError as error:
        raise table.error(None, str(error)) from None


def find_clocks(table: Table, labels: Sequence[str], time: str | None) -> list[tuple[int, ...]]:
    """Among the labels that are not empty."""
    found = [j for j, label in enumerate(labels) if time_unit_of(label) is not None]
    dates = [
        j for j in found if plain(labels[j]).startswith("date") and "time" not in plain(labels[j])
    ]
    if time is not None:
        [named] = _positions(table, labels, [time])
        if named is None:
            known = listing([label for label in labels if label])
            raise table.error(None, f"no column is named {time!r}; the time may be in {known}")
        found = [named]
    # An epoch may be a mere count, and a date lacks the time of day.
    found.sort(
        key=lambda j: (j in dates, plain(labels[j]) == "epoch", not is_plain_time(labels[j]))
    )
    return [(*dates[:1], j) if j not in dates else (j,) for j in found]


def is_plain_time(label: str) -> bool:
    """Whether it is `time` or `t`, which can hardly be anything else."""
    name = plain(label).partition("[")[0].partition("(")[0].split()
    return name[:1] in (["time"], ["t"]) and name[1:] in ([], ["s"], ["sec"])


def spread(table: Table, values: Array, steps: NDArray[np.intp], count: int) -> NDArray[np.intp]:
    """The row of each step and sensor, or -1. Sensors may have rows of their own at one time."""
    rows = np.full((count, values.shape[1]), -1)
    for sensor, column in enumerate(values.T):
        own = np.flatnonzero(~np.isnan(column))
        rows[steps[own[::-1]], sensor] = own[::-1]
        if len(lost := own[rows[steps[own], sensor] != own]):
            raise table.error(
                int(lost[0]),
                f"this row and an earlier one both have a value at step {steps[lost[0]]}; remove "
                f"one, or give the model the data's dt, or the times more digits",
            )
    return rows
