"""Units of time, and dates and durations as numbers."""

import datetime
import unicodedata
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import ModelError

SECOND = 10**9
_SPELLINGS = {
    1: "ns nsec nanos nanosec nanosecond",
    10**3: "us \u03bcs usec \u03bcsec micros microsec microsecond",
    10**6: "ms msec millis millisec millisecond",
    SECOND: "s sec second",
    60 * SECOND: "min minute",
    3600 * SECOND: "h hr hrs hour",
    86_400 * SECOND: "d day",
    604_800 * SECOND: "week",
    # The Julian year of astronomy.
    31_557_600 * SECOND: "yr yrs year",
}
_NANOSECONDS = {name: size for size, names in _SPELLINGS.items() for name in names.split()}
_DATES = datetime.date, np.datetime64
_DURATIONS = datetime.timedelta, np.timedelta64


def nanoseconds_in(unit: str | None) -> int | None:
    """`None` if it is no unit of time that we know."""
    name = unicodedata.normalize("NFKC", unit or "").casefold().strip()
    return _NANOSECONDS.get(name) or (len(name) > 3 and _NANOSECONDS.get(name.rstrip("s"))) or None


def to_time_unit(value: object) -> str:
    """Any text labels an axis, such as "orbits". Only a known unit can be converted."""
    if not isinstance(value, str) or not value.strip():
        raise ModelError(f"time_unit must be a text such as 's', not {value!r}")
    return value


def as_dates(value: object, name: str) -> NDArray[Any] | None:
    """Dates as `datetime64` in UTC, or durations as `timedelta64`. `None` for anything else."""
    # pandas would give dates with a time zone as objects, one by one.
    if getattr(getattr(value, "dtype", None), "tz", None) is not None:
        return np.asarray(value, value.dtype.base)  # type: ignore[attr-defined]
    try:
        given = np.asarray(value)
    except (ValueError, TypeError):
        return None
    if given.dtype.kind in "mM":
        return given
    if given.dtype.kind != "O" or not given.size:
        return None
    if not any(all(isinstance(e, kind) for e in given.flat) for kind in (_DATES, _DURATIONS)):
        return None
    if len({getattr(entry, "tzinfo", None) is None for entry in given.flat if entry == entry}) > 1:
        raise ModelError(f"{name} mixes dates with and without a time zone")
    return np.array([*map(_to_numpy, given.flat)]).reshape(given.shape)


def _to_numpy(entry: Any) -> Any:  # noqa: ANN401
    # pandas's own types have nanoseconds, which the standard ones lack.
    if hasattr(entry, "to_numpy"):
        return entry.to_numpy()
    if getattr(entry, "tzinfo", None) is not None:
        entry = entry.astimezone(datetime.UTC).replace(tzinfo=None)
    return np.datetime64(entry) if isinstance(entry, _DATES) else np.timedelta64(entry)


def in_unit(durations: NDArray[np.timedelta64], unit: str, name: str) -> NDArray[np.float64]:
    """NaT becomes NaN."""
    if (size := nanoseconds_in(unit)) is None:
        raise ModelError(
            f"{name} has dates or durations, which cannot be counted in the time_unit {unit!r}; "
            f"choose from 'ns', 'us', 'ms', 's', 'min', 'h', 'd' and 'yr'"
        )
    if np.datetime_data(durations.dtype)[0] in ("Y", "M", "generic"):
        raise ModelError(f"{name} must count days or a shorter unit, not {durations.dtype}")
    seconds = durations / np.timedelta64(1, "s")
    return seconds / (size // SECOND) if size >= SECOND else durations / np.timedelta64(size, "ns")


def converted(times: NDArray[Any], old: str | None, new: str | None) -> NDArray[np.float64]:
    """Numbers from one unit to another. They stay as they are unless both are known."""
    numbers, before, after = times.astype(np.float64), nanoseconds_in(old), nanoseconds_in(new)
    if not (before and after):
        return numbers
    return numbers * (before / after) if before > after else numbers / (after / before)
