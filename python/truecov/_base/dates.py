"""Dates and clock times that are written as text."""

import datetime
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import ModelError
from .time_units import SECOND

_DAY = 86_400 * SECOND
_STAMP = re.compile(
    r"(?:(?P<date>.+?)(?:T|_|,? +))??"
    r"(?P<hours>[0-9]{1,4}):(?P<minutes>[0-5][0-9])(?::(?P<seconds>[0-5][0-9]|60))?"
    r"(?:[.,](?P<fraction>[0-9]+))?\s*(?P<half>[AaPp][Mm])? *(?:Z|UTC|GMT)?"
    r"(?P<zone>[+-][0-9]{2}(?::?[0-9]{2})?)?"
)
_COMPACT = re.compile(r"^([0-9]{8})T([0-9]{2})([0-9]{2})([0-9]{2})")
_NAMED_MONTH = [
    f"%d{mark}{m}{mark}{y}" for mark in " -" for m in ("%b", "%B") for y in ("%Y", "%y")
]
_FORMATS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%Y-%j", "%d.%m.%Y", "%d.%m.%y"),
    *(*_NAMED_MONTH, "%b %d, %Y", "%B %d, %Y", "%b %d %Y", "%B %d %Y"),
]
# Only the dates themselves can tell these apart.
_RIVALS = [(f"%m{m}%d{m}{y}", f"%d{m}%m{m}{y}") for m in "/-" for y in ("%Y", "%y")]
_FORMS = "2031-05-04T12:00:00 or 12:00:00"
RowError = Callable[[int, str], ModelError]


def is_date(text: str) -> bool:
    """Or a clock time."""
    if not re.search("[0-9]", text) or re.fullmatch("[0-9]*", text):
        return False
    forms = (form for pair in [_FORMATS, *_RIVALS] for form in pair)
    return bool(_split(text)) or any(_day(text, form) is not None for form in forms)


def _split(text: str) -> re.Match[str] | None:
    return _STAMP.fullmatch(text) or _STAMP.fullmatch(_COMPACT.sub(r"\1T\2:\3:\4", text))


def read_dates(texts: Sequence[str], error: RowError) -> NDArray[Any]:
    """`datetime64` in UTC, or for clock times `timedelta64` since the first midnight."""
    dates: dict[str | None, int] = {}
    zones: set[bool] = set()
    which, clock = np.empty(len(texts), np.intp), np.empty(len(texts), np.int64)
    for row, text in enumerate(texts):
        if not text:
            raise error(row, "the time is missing")
        match = _split(text)
        which[row] = dates.setdefault(match["date"] if match else text, len(dates))
        if match and match["seconds"] == "60":
            raise error(
                row, f"{text!r} is a leap second; give the times in seconds, or in GPS time"
            )
        clock[row] = _since_midnight(*match.groups()[1:]) if match else 0
        zones.add(bool(match and (match["zone"] or text[-1] in "ZCT")))
        if len(zones) > 1 or (None in dates and len(dates) > 1):
            raise error(row, f"{text[:40]!r} is not written like the first time, {texts[0]!r}")
    if None in dates:
        # Minutes and seconds alone start again each hour.
        first = _split(texts[0])
        period = _DAY // 24 if first and first["fraction"] and not first["seconds"] else _DAY
        return unwrapped(clock, period).view("timedelta64[ns]")
    first_rows = np.unique(which, return_index=True)[1]
    days = _days([*map(str, dates)], lambda i, problem: error(first_rows[i], problem))
    return (days[which] * _DAY + clock).view("datetime64[ns]")


def _since_midnight(
    hours: str,
    minutes: str,
    seconds: str | None,
    fraction: str | None,
    half: str | None,
    zone: str | None,
) -> int:
    whole = int(hours) % 12 + 12 * (half[0] in "Pp") if half else int(hours)
    whole = 60 * whole + int(minutes)
    # A spreadsheet shows 12:34:56.7 as 34:56.7.
    if seconds or not fraction:
        whole = 60 * whole + int(seconds or 0)
    if zone:
        whole -= int(zone[:3]) * 3600 + int(zone[0] + (zone[3:].lstrip(":") or "0")) * 60
    return whole * SECOND + (int(fraction[:9].ljust(9, "0")) if fraction else 0)


def unwrapped(times: NDArray[Any], period: float) -> NDArray[Any]:
    """Of a clock that starts again after each period, as at midnight."""
    if np.ptp(times) >= period:
        return times
    turns = np.cumsum(np.diff(times, prepend=times[:1]) < -period / 2)
    unwound: NDArray[Any] = times + turns * period
    # A log with its newest row first goes back in small steps, and forward at midnight.
    is_reversed = 2 * np.count_nonzero(np.diff(times) < 0) > len(times)
    return unwrapped(times[::-1], period)[::-1] if is_reversed else unwound


def _day(text: str, form: str) -> int | None:
    """Since 1970, in the years that nanoseconds can count."""
    try:
        date = datetime.datetime.strptime(text, form)
    except ValueError:
        return None
    return (date - datetime.datetime(1970, 1, 1)).days if 1680 < date.year < 2260 else None


def _days(dates: list[str], error: RowError) -> NDArray[np.int64]:
    furthest = 0
    for forms in [*zip(_FORMATS), *_RIVALS]:
        readings = [
            [_day(d, form) for d in dates] for form in forms if _day(dates[0], form) is not None
        ]
        furthest = max([furthest, *(days.index(None) for days in readings if None in days)])
        if whole := [np.array(days, np.int64) for days in readings if None not in days]:
            if (differ := whole[0] - whole[0][0] != whole[-1] - whole[-1][0]).any():
                i = int(differ.argmax())
                raise error(
                    i, f"{dates[i]!r} could have the day or the month first; write 2031-05-04"
                )
            return whole[0]
    raise error(furthest, f"{dates[furthest][:40]!r} is not a time such as {_FORMS}")
