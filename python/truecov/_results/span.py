"""A user's choice of steps, among those that a result has kept."""

import math
import numbers
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base.errors import ModelError
from .._base.values import Array

Span: TypeAlias = int | slice | range | tuple[int | None, int | None] | None
TimeSpan: TypeAlias = tuple[float | None, float | None]

# The least and the most that a time may be off through rounding, as shares of its step's length.
_LEAST_SLACK, _MOST_SLACK = 1e-6, 1e-3


def to_slots(span: object, kept: int, every: int, name: str = "span") -> NDArray[np.intp]:
    """Steps count as in a list that ends at the last kept one. A pair is a start and a stop."""
    steps = range((kept - 1) * every + 1)
    given = slice(*span) if isinstance(span, tuple) and len(span) == 2 else span
    if isinstance(given, range):
        rising = given if given.step > 0 else given[::-1]
        given = slice(rising.start, rising.stop, rising.step)
    try:
        if isinstance(given, bool) or not isinstance(given, int | np.integer | slice | None):
            raise TypeError
        picked = steps[slice(None) if given is None else given]
    except (TypeError, ValueError):
        kinds = "a step" if name == "step" else "a step, a slice or a pair (start, stop) of steps"
        raise ModelError(f"{name} must be {kinds}, not {span!r}") from None
    except IndexError:
        picked = range(0)
    chosen = picked if isinstance(picked, range) else range(picked, picked + 1)
    rising = chosen if chosen.step > 0 else chosen[::-1]
    within = np.arange(-(-rising.start // every), (rising.stop - 1) // every + 1)
    is_chosen = (within * every - rising.start) % min(rising.step, len(steps)) == 0
    slots: NDArray[np.intp] = within[is_chosen]
    if not len(slots):
        spacing = f", {every} apart" if every > 1 else ""
        raise ModelError(
            f"{name} {span!r} is outside the steps, which are 0 to {steps[-1]}{spacing}"
        )
    return slots


def to_slot(step: object, kept: int, every: int) -> int:
    if not isinstance(step, int | np.integer):
        raise ModelError(f"step must be a whole number, not {step!r}")
    return int(to_slots(step, kept, every, "step")[0])


def to_time_span(given: object) -> TimeSpan:
    """A user's start and stop in time. `None` leaves an end open."""
    ends = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(ends, tuple | list) or len(ends) != 2 or not all(map(_is_end, ends)):
        raise ModelError(f"times must be a pair (start, stop) of numbers or None, not {given!r}")
    start, stop = (None if end is None else float(end) for end in ends)
    if start is not None and stop is not None and start > stop:
        raise ModelError(f"times {given!r} is empty: its start is after its stop")
    return start, stop


def _is_end(end: object) -> bool:
    if isinstance(end, bool | np.timedelta64):
        return False
    return end is None or (isinstance(end, numbers.Real) and not math.isnan(end))


def slots_between(span: TimeSpan, times: Array, every: int) -> NDArray[np.intp]:
    """The kept steps from the start to the stop, with both ends."""
    # Times that were summed step by step gather a rounding with each.
    slack = (len(times) * every + 1) * np.spacing(np.abs(times).max())
    distinct, places = np.unique(times, return_inverse=True)
    if len(distinct) > 1:
        gaps = np.diff(distinct, prepend=-np.inf, append=np.inf) / every
        lengths = np.minimum(gaps[:-1], gaps[1:])[places]
        slack = np.clip(slack, _LEAST_SLACK * lengths, _MOST_SLACK * lengths)
    start = -np.inf if span[0] is None else span[0]
    stop = np.inf if span[1] is None else span[1]
    slots = np.flatnonzero((times + slack >= start) & (times - slack <= stop))
    if not len(slots):
        steps = f"kept steps, {every} apart," if every > 1 else "steps"
        raise ModelError(
            f"times {span!r} holds no step; the {steps} are at times {times[0]:.13g} to "
            f"{times[-1]:.13g}"
        )
    return slots
