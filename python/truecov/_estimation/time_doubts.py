"""Signs that a log's numbers count time in another unit than the one they were read in."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._modelling.model import Model
from .._modelling.stamps import Stamps, usual_interval
from .clock import is_plain_time

# These say where the times count from, and nothing of their unit.
_SCALES = ("", "utc", "gps", "gpst", "tai", "tt", "tdb", "unix", "local")
# Excel's and MATLAB's days of the years 2000 to 2099.
_SERIAL_DAYS = (36_526, 73_051), (730_486, 767_011)


def doubts_about(model: Model, stamps: Stamps, label: str) -> Iterator[str]:
    if stamps.has_unit or len(stamps.values) < 2:
        return
    ours = repr(model.time_unit) if model.time_unit else "the model's unit"
    usual = usual_interval(stamps.elapsed(None))
    if model.time_unit and stamps.unit not in (*_SCALES, model.time_unit.casefold()):
        yield f"the unit of {label!r} is unknown, and was taken for {ours}"
    elif _looks_like_a_clock(stamps.values, usual):
        yield f"{label!r} looks like hhmmss, but was read as plain numbers; write hh:mm:ss"
    elif model._takes_times:
        # No step is there to contradict a wrong unit.
        unix = stamps.as_unix_time()
        is_sure = is_plain_time(label) or (unix is not None and unix.unit == "s")
        if counts_days(stamps) or usual >= 1000 or not is_sure:
            yield (
                f"{label!r} has no unit, so its rows are about {usual:.6g} apart in {ours}; if "
                f"that is wrong, state the unit, as in '{label} [us]' or '{label} [days]'"
            )


def counts_days(stamps: Stamps) -> bool:
    """Whether they look like dates that Excel or MATLAB has written as numbers."""
    if stamps.has_unit or not any(low < stamps.values.min() < high for low, high in _SERIAL_DAYS):
        return False
    return 0 < usual_interval(stamps.elapsed(None)) < 1e-3


def _looks_like_a_clock(times: NDArray[Any], usual: float) -> bool:
    """It leaps from 59 to 100."""
    values = times.astype(np.float64)
    if not 1000 <= values.max() < 240_000 or usual > 20:
        return False
    has_clock_digits = (values % 100 < 60) & (values // 100 % 100 < 60)
    leaps = np.diff(values)[np.diff(values // 100) == 1]
    return bool(
        has_clock_digits.all() and len(leaps) and (np.abs(leaps - 40 - usual) < usual).all()
    )
