"""Dates and clock times that are written as text."""

import datetime
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import ModelError, ModelWarning, warn
from .time_units import SECOND

_DAY = 86_400 * SECOND
_ENDING = (
    r"(?:[.,](?P<fraction>[0-9]+))?\s*(?P<half>[AaPp][Mm])? *(?P<utc>Z|UTC|GMT)? *"
    r"(?:(?P<sign>[+-])(?P<zone_hours>[0-9]{2})(?::?(?P<zone_minutes>[0-9]{2}))?)?"
)
_STAMP = re.compile(
    r"(?:(?P<date>.+?)(?:T|_|,? +))??"
    r"(?P<hours>[0-9]{1,4}):(?P<minutes>[0-9]{2})(?::(?P<seconds>[0-9]{2}))?" + _ENDING
)
_COMPACT = re.compile(
    r"(?P<date>[0-9]{8})T(?P<hours>[0-9]{2})(?P<minutes>[0-9]{2})(?P<seconds>[0-9]{2})" + _ENDING
)
_DIGITS_ALIKE = str.maketrans("123456789", "0" * 9)
_ROWS_AT_ONCE = 20_000
_LONGEST = 64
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
    if len(text) > _LONGEST or not re.search("[0-9]", text) or re.fullmatch("[0-9]*", text):
        return False
    forms = (form for pair in [_FORMATS, *_RIVALS] for form in pair)
    return bool(_split(text)) or any(_day(text, form) is not None for form in forms)


def _split(text: str) -> re.Match[str] | None:
    return _STAMP.fullmatch(text) or _COMPACT.fullmatch(text)


def read_dates(texts: Sequence[str], error: RowError) -> NDArray[Any]:
    """`datetime64` in UTC, or for clock times `timedelta64` since the first midnight."""
    dates: dict[str, int] = {}
    which, clock = np.zeros(len(texts), np.intp), np.zeros(len(texts), np.int64)
    first = _split(texts[0])
    for form, rows in _by_form(texts):
        match, text = _split(form), texts[rows[0]]
        if not text or len(text) > _LONGEST:
            raise error(rows[0], f"{text[:40]!r} is not a time" if text else "the time is missing")
        if _kind(match) != _kind(first):
            raise error(rows[0], f"{text[:40]!r} is not written like the first time, {texts[0]!r}")
        letters = np.array([texts[row] for row in rows]).view(np.uint32).reshape(len(rows), -1)
        if match:
            clock[rows], is_bad = _since_midnight(match, letters)
            if is_bad.any():
                text = texts[row := rows[is_bad.argmax()]]
                leap = "a leap second; give the times in seconds, or in GPS time"
                raise error(row, f"{text!r} is {leap if ':59:60' in text else 'no time of day'}")
        if not match or match["date"]:
            width = match.end("date") if match else len(form)
            days, own = np.unique(letters[:, :width].copy().view(f"U{width}"), return_inverse=True)
            numbers = [dates.setdefault(day, len(dates)) for day in days.tolist()]
            which[rows] = np.take(numbers, own.ravel())
    if first and not dates:
        # Minutes and seconds alone start again each hour.
        period = _DAY // 24 if first["fraction"] and not first["seconds"] else _DAY
        return unwrapped(clock, period).view("timedelta64[ns]")
    if all(re.fullmatch(r"-?[0-9]{1,5} days?", day) for day in dates):
        days = np.array([int(day.split()[0]) for day in dates])
        return np.asarray(days[which] * _DAY + clock, "timedelta64[ns]")
    first_rows = np.unique(which, return_index=True)[1]
    order, written = np.argsort(first_rows), [*dates]
    days = _days([written[i] for i in order], lambda i, text: error(first_rows[order[i]], text))
    return (days[np.argsort(order)][which] * _DAY + clock).view("datetime64[ns]")


def _by_form(texts: Sequence[str]) -> Iterator[tuple[str, list[int]]]:
    """Rows that differ only in their digits, so that one look at the form serves for all."""
    for start in range(0, len(texts), _ROWS_AT_ONCE):
        some, found = texts[start : start + _ROWS_AT_ONCE], defaultdict(list)
        for row, form in enumerate("\0".join(some).translate(_DIGITS_ALIKE).split("\0"), start):
            found[form].append(row)
        yield from found.items()


def _kind(match: re.Match[str] | None) -> tuple[bool, bool]:
    """Whether it has a date, and a time zone."""
    return not match or bool(match["date"]), bool(match and (match["utc"] or match["sign"]))


def _since_midnight(
    form: re.Match[str], letters: NDArray[np.uint32]
) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """In nanoseconds and in UTC, and which rows are out of range."""

    def number(field: str, most: int = 4) -> NDArray[np.int64]:
        digits = letters[:, slice(*form.span(field))][:, :most].astype(np.int64) - ord("0")
        return digits @ 10 ** np.arange(digits.shape[1])[::-1]

    hours, minutes, seconds = map(number, ("hours", "minutes", "seconds"))
    if half := form["half"]:
        hours = hours % 12 + 12 * (half[0] in "Pp")
    whole = 60 * hours + minutes
    # A spreadsheet shows 12:34:56.7 as 34:56.7.
    if form["seconds"] or not form["fraction"]:
        whole = 60 * whole + seconds
    zone = 3600 * number("zone_hours") + 60 * number("zone_minutes")
    fraction = number("fraction", 9) * 10 ** max(9 - len(form["fraction"] or ""), 0)
    is_bad = (minutes > 59) | (seconds > 59) | ((hours > 24) & bool(form["date"]))
    return (whole + (zone if form["sign"] == "-" else -zone)) * SECOND + fraction, is_bad


def unwrapped(times: NDArray[Any], period: Any) -> NDArray[Any]:  # noqa: ANN401
    """Of a clock that starts again after each period, as at midnight."""
    if np.ptp(times) >= period:
        return times
    turns = np.cumsum(np.diff(times, prepend=times[:1]) < -period / 2)
    unwound: NDArray[Any] = times + turns * period
    # A log with its newest row first goes back in small steps, and forward at midnight.
    is_reversed = 2 * np.count_nonzero(times[1:] < times[:-1]) > len(times)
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
            if whole[0][0] != whole[-1][0]:
                warn(f"the date {dates[0]!r} was read with the month first", ModelWarning)
            return whole[0]
    raise error(furthest, f"{dates[furthest][:40]!r} is not a time such as {_FORMS}")
