"""The times of a log's rows, and what they are in a model's unit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.dates import RowError
from .._base.errors import ModelError
from .._base.time_units import SECOND, converted, in_unit, nanoseconds_in
from .._base.values import Array
from .grid import Grid

# How far a row may be from its step, as a part of the step.
JITTER = 0.25 + 1e-9
# The seconds since 1970 of the years 2001 to 2099.
_UNIX_SECONDS = 1e9, 4.1e9
_HOUR = np.timedelta64(1, "h")


@dataclass(frozen=True, eq=False)
class Stamps:
    """`values` are floats, whole numbers, dates or durations. `unit` is that of numbers, if known.

    Attributes:
        error: Makes the error about a row.
    """

    values: NDArray[Any]
    unit: str
    error: RowError

    def __post_init__(self) -> None:
        if self.values.dtype.kind in "fmM" and not (known := np.isfinite(self.values)).all():
            raise self.error(int(known.argmin()), "the time is missing")

    @property
    def is_dated(self) -> bool:
        return self.values.dtype.kind in "mM"

    @property
    def has_unit(self) -> bool:
        return self.is_dated or nanoseconds_in(self.unit) is not None

    def text(self, row: int) -> str:
        return writer_of(own := self.values[[row]])(own)[0]

    def elapsed(self, unit: str | None) -> Array:
        """Since the earliest row. Whole numbers are subtracted first, so that none is rounded."""
        return self._converted(self.values - self.values.min(), unit)

    def start(self, grid: Grid) -> float | None:
        """The model's time of the earliest row, if both count from the same epoch."""
        earliest = self.values.min(keepdims=True)
        if self.values.dtype.kind == "M":
            if grid.epoch is None:
                return None
            earliest = earliest - grid.epoch
        elif self.is_dated and grid.epoch is not None:
            since = earliest - (grid.epoch - grid.epoch.astype("datetime64[D]"))
            # A first row may be a little early.
            earliest = (since + _HOUR) % (24 * _HOUR) - _HOUR
        return float(self._converted(earliest, grid.unit)[0])

    def since(self, other: "Stamps", unit: str | None) -> float | None:
        """From the other's earliest row to ours, if the two may share a clock."""
        ours, theirs = (own.values.min(keepdims=True) for own in (self, other))
        if self.is_dated or other.is_dated:
            is_alike = ours.dtype.kind == theirs.dtype.kind and unit is not None
            return float(self._converted(ours - theirs, unit)[0]) if is_alike else None
        return float((self._converted(ours, unit) - other._converted(theirs, unit))[0])

    def rounding(self, unit: str | None) -> float:
        """What double precision has already cost them."""
        if self.values.dtype.kind != "f":
            return 0.0
        return float(
            self._converted(4 * np.spacing(np.abs(self.values).max(keepdims=True)), unit)[0]
        )

    def _converted(self, values: NDArray[Any], unit: str | None) -> Array:
        if self.is_dated:
            if unit is None:
                raise ModelError(
                    "the rows have dates or clock times, but the model has no time_unit, such as "
                    "'s', to place them by"
                )
            return in_unit(values, unit, "the log")
        if self.has_unit and unit and not nanoseconds_in(unit):
            raise ModelError(f"times in {self.unit!r} cannot be counted in the time_unit {unit!r}")
        return converted(values, self.unit, unit)

    def as_unix_time(self) -> "Stamps | None":
        """With a unit, if their size shows them to count from 1970."""
        for unit in ("s", "ms", "us", "ns") if not self.has_unit else ():
            seconds = float(self.values.min()) * (nanoseconds_in(unit) or 0) / SECOND
            if _UNIX_SECONDS[0] < seconds < _UNIX_SECONDS[1]:
                return replace(self, unit=unit)
        return None

    def on_steps(self, steps: NDArray[np.intp], grid: Grid) -> NDArray[Any]:
        """One for each step: its row's, or else the time that a row would have had."""
        tick = np.timedelta64(1, "ns") if self.is_dated else 1
        size = self._converted(np.array([tick]), grid.unit)[0]
        first = int(steps.argmin())
        since = (grid.times - grid.times[steps[first]]) / size
        if self.values.dtype.kind != "f":
            since = np.rint(since).astype(np.int64) * tick
        times: NDArray[Any] = self.values[first] + since
        times[steps] = self.values
        return times


def distinct_times(times: Array) -> Array:
    """`np.unique` hashes, which is slow for what is already in order."""
    ordered = np.sort(times, kind="stable")
    return ordered[np.diff(ordered, prepend=-np.inf) > 0]


def usual_interval(elapsed: Array) -> float:
    """Of neighbouring rows that have no gap between them."""
    intervals = np.diff(distinct_times(elapsed))
    if not len(intervals):
        return 0.0
    low = np.quantile(intervals, 0.25, method="lower")
    return float(intervals[(intervals > low / 2) & (intervals < 1.75 * low)].mean())


def slack_of(times: Array) -> Array:
    """For each step, a quarter of the way to the nearest other time."""
    distinct, which = np.unique(times, return_inverse=True)
    intervals = np.diff(distinct, prepend=-np.inf, append=np.inf)
    return JITTER * np.minimum(intervals[:-1], intervals[1:])[which]


def is_within(misses: Array, slack: Array | float, rounding: float) -> bool:
    """The row that the others are counted from has its own jitter, which all then share."""
    median = np.median(misses)
    # The median's uncertainty. It is nil if only a few rows are off.
    leeway = 8 * np.median(np.abs(misses - median)) / np.sqrt(len(misses))
    centre = np.clip((misses.min() + misses.max()) / 2, median - leeway, median + leeway)
    return any((np.abs(misses - shared) <= slack + rounding).all() for shared in (0, centre))


def writer_of(times: NDArray[Any]) -> Callable[[NDArray[Any]], list[str]]:
    """Writes some of them, all alike: dates as in ISO 8601, and durations as clock times."""
    if times.dtype.kind not in "mM":
        return lambda some: [f"{time}".removesuffix(".0") for time in some.tolist()]
    kind = times.dtype.kind
    exact = (u for u in ("s", "ms", "us") if (times == times.astype(f"{kind}8[{u}]")).all())
    unit = next(exact, "ns")

    def write(some: NDArray[Any]) -> list[str]:
        dates = some.astype(f"{kind}8[{unit}]").view(f"M8[{unit}]")
        texts: list[str] = np.datetime_as_string(dates).tolist()
        return [text.partition("T")[2] for text in texts] if kind == "m" else texts

    return write
