"""The time of a table's rows, from one column or from several."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.dates import read_dates, unwrapped
from .._base.time_units import SECOND, nanoseconds_in
from .._modelling.labels import plain, readings, time_unit_of, unit_of
from .._modelling.names import listing
from .._modelling.stamps import Stamps
from .table import Table

_DAY, _WEEK = 86_400, 604_800
_DATE = re.compile(r"(\w+ )?(date|datum)( \w+)?")
_OF_WEEK = re.compile(r".*\b(i?tow|sow|of ?week)\b.*")
_OF_DAY = re.compile(r".*of ?day\b.*")


@dataclass(frozen=True)
class Clock:
    """Where a table has its time.

    Attributes:
        main: The column that is the time, or its finest part.
        unit: That of its numbers, if one is stated.
        parts: The columns that add to it, with the nanoseconds in their unit.
        date: A column of dates, or those of the year, the month and the day.
    """

    main: int
    unit: str
    parts: tuple[tuple[int, int], ...] = ()
    date: tuple[int, ...] = ()

    @property
    def columns(self) -> list[int]:
        return [*self.date, *(j for j, _ in self.parts), self.main]


def is_plain_time(label: str) -> bool:
    """Whether it is `time` or `t`, which can hardly be anything else."""
    return readings(label)[-1][0] in ("time", "t") and (
        label[-1] in "])" or unit_of(label) in ("", "s", "sec")
    )


def find_clock(table: Table, labels: Sequence[str], time: str | None) -> Clock | None:
    """Among the labels that are not empty. `time` is the user's choice, perhaps with a unit."""
    names = [readings(label)[-1][0] for label in labels]
    dates = [j for j, name in enumerate(names) if _DATE.fullmatch(name) and "time" not in name]
    words = [re.split(r"[ .]", plain(label).lstrip("#%"))[-1] for label in labels]
    calendar = tuple(words.index(word) for word in ("year", "month", "day") if word in words)
    date = (dates[0],) if dates else calendar if len(calendar) == 3 else ()
    parts = _parts(labels, words, date)
    if time is None:
        found = [j for j, label in enumerate(labels) if time_unit_of(label) is not None]
        whole = [j for j in found if j not in dates and (len(parts) < 2 or j not in dict(parts))]
        if len(parts) > 1 and all(_may_be_other(labels[j]) for j in whole):
            return Clock(parts[-1][0], words[parts[-1][0]], (*parts[:-1],), date)
        if not whole:
            return Clock(dates[0], "") if dates else None
        main = min(whole, key=lambda j: (_may_be_other(labels[j]), not is_plain_time(labels[j])))
    elif (named := table.find([time], labels)[0]) is None:
        known = listing([label for label in labels if label])
        raise table.error(None, f"no column is named {time!r}; the time may be in {known}")
    else:
        main = named
    unit = unit_of(time or "") or time_unit_of(labels[main]) or unit_of(labels[main])
    unit = unit or words[main] * (nanoseconds_in(words[main]) is not None and len(words[main]) > 1)
    weeks = [(j, size) for j, size in parts if size == _WEEK * SECOND]
    is_of_week = _OF_WEEK.fullmatch(plain(labels[main]))
    return Clock(main, unit, (*weeks,) if is_of_week else (), () if main in date else date)


def _may_be_other(label: str) -> bool:
    """An `epoch` may be a mere count, and a `T` a temperature."""
    return label == "T" or plain(label) == "epoch"


def _parts(labels: Sequence[str], words: list[str], date: Sequence[int]) -> list[tuple[int, int]]:
    """Columns such as `secs` and `nsecs`, or `hour` and `minute`, the coarsest first."""
    found: dict[int, int] = {}
    for j, word in enumerate(words):
        stem = plain(labels[j]).lstrip("#%").removesuffix(word).strip(" .")
        is_part = re.fullmatch(r"|gps|gnss|utc|.*(stamp|time)", stem) and len(word) > 2
        if is_part and j not in date and (size := nanoseconds_in(word)) and size <= _WEEK * SECOND:
            found.setdefault(size, j)
    return [(found[size], size) for size in sorted(found, reverse=True)]


def read_stamps(table: Table, clock: Clock) -> Stamps:
    label, values, unit = table.labels[clock.main], _whole(table, clock.main), clock.unit
    name = plain(label)
    if values.dtype.kind == "m" and unit.startswith("mm:ss") and _is_in_minutes(values):
        values = unwrapped(values // 60, np.timedelta64(1, "h"))
    if values.dtype.kind not in "mM":
        period = _WEEK if _OF_WEEK.fullmatch(name) else _DAY if _OF_DAY.fullmatch(name) else None
        if period and not unit and values.max() <= period + 1:
            unit = "s"
        if clock.parts:
            values, unit = _summed(table, clock, values, unit)
        elif period and (size := nanoseconds_in(unit)):
            values = unwrapped(values, period * SECOND // size)
        if clock.date and (clock.parts or period == _DAY) and (size := nanoseconds_in(unit)):
            values = np.rint(values * size).astype("timedelta64[ns]")
    if clock.date and values.dtype.kind == "m":
        values = _days(table, clock.date) + values % np.timedelta64(1, "D")
    return Stamps(values, "" if values.dtype.kind in "mM" else unit, table.error)


def _whole(table: Table, column: int) -> NDArray[Any]:
    """A column of times, of which none may be missing."""
    return Stamps(table.times(column), "", table.error).values


def _is_in_minutes(durations: NDArray[Any]) -> bool:
    """`12:34` has been read as hours and minutes."""
    return not (durations % np.timedelta64(1, "m")).astype(bool).any()


def _summed(
    table: Table, clock: Clock, finest: NDArray[Any], unit: str
) -> tuple[NDArray[Any], str]:
    """In seconds, or as whole nanoseconds if the finest part is less than a second."""
    size, coarser = nanoseconds_in(unit), clock.parts[-1][1]
    # Then it is the whole time, and the others say the same in their units.
    if size is None or finest.max() * size > coarser + SECOND:
        return finest, unit
    parts = [(_whole(table, j), own) for j, own in clock.parts]
    if any(values.dtype.kind in "mM" or (values % 1).any() for values, _ in parts):
        return finest, unit
    if size >= SECOND:
        total = finest * (size // SECOND) + sum(values * (own // SECOND) for values, own in parts)
        is_clock = clock.parts[0][1] == 3600 * SECOND
        return unwrapped(total, _DAY) if is_clock else total, "s"
    whole = sum(values.astype(np.int64) * own for values, own in parts)
    return whole + np.rint(finest * size).astype(np.int64), "ns"


def _days(table: Table, columns: Sequence[int]) -> NDArray[Any]:
    found = [_whole(table, j) for j in columns]
    if found[0].dtype.kind == "M":
        return found[0].astype("datetime64[D]")
    if any(own.dtype.kind == "m" for own in found):
        raise table.error(None, f"{table.labels[columns[0]]!r} must hold dates")
    digits = found[0] if len(found) == 1 else found[0] * 10_000 + found[1] * 100 + found[2]
    return read_dates([f"{day:.0f}" for day in digits.tolist()], table.error)
