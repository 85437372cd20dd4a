"""The times in a table with a row for each step. They are checked, and are never an input."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import ModelError, ModelWarning, warn
from .._base.time_units import in_unit, nanoseconds_in
from .._base.values import Array
from .grid import Grid
from .labelled import Axis, Labelled, Stamps
from .labels import plain, positions, time_unit_of
from .names import Names

# What pandas and people call a column that counts the rows.
_COUNTERS = ("", "unnamed: 0", "index", "step", "k", "row")
# How far a time may be from its step, as a part of a step.
_JITTER = 0.25


def without_times(table: Labelled, name: str, choices: Collection[Names]) -> Labelled:
    """Moves the time columns of a 2-D history to its rows. `choices` are the columns' names."""
    (rows, columns), width = table.axes, table.shape[1]
    sizes, left = {len(names) for names in choices}, []
    for i in range(width):
        labels, column = [own[i] for own in columns.texts], table.values[:, i]
        label = next((own for own in labels if time_unit_of(own) is not None), None)
        is_counter = (
            i == 0 < width - 1
            and any(plain(own) in _COUNTERS for own in labels[-1:])
            and (np.diff(column) == 1).all()
        )
        if (label is None and not is_counter) or _is_named(labels, choices):
            left.append(i)
        elif label is None:
            continue
        elif len(column) > 1 and not column[-1] > column[0] and (not sizes or width in sizes):
            left.append(i)
            warn(
                f"the column {label!r} of {name} is named like a time, but does not increase, so "
                f"it was taken as values; rename it or remove it",
                ModelWarning,
            )
        elif rows.stamps is None or rows.stamps.values is None:
            units = (time_unit_of(label), *(own.strip("[]()") for own in labels))
            unit = next((own for own in units if own and nanoseconds_in(own)), "")
            rows = replace(rows, stamps=Stamps(label, column, unit))
    if len(left) == width:
        return table
    return Labelled(table.values[:, left], (rows, columns.only(left)))


def _is_named(labels: Sequence[str], choices: Collection[Names]) -> bool:
    return any(0 in positions([label], names, "columns") for label in labels for names in choices)


def times_of(table: Labelled, unit: str | None) -> NDArray[Any]:
    """The `times` of a model from a table, in the model's `unit` where both have one."""
    found = without_times(table, "times", [()]) if table.ndim == 2 else table
    stamps = found.axes[0].stamps if found.ndim == 2 else None
    if stamps is None:
        return found.values.ravel() if 1 in found.shape else found.values
    if stamps.values is None:
        raise ModelError(f"the column {stamps.label!r} of times must hold numbers or ISO dates")
    return _converted(stamps.values, stamps.unit, unit)


def _converted(values: NDArray[Any], old: str, new: str | None) -> NDArray[Any]:
    before, after = nanoseconds_in(old), nanoseconds_in(new)
    return values * before / after if before and after and before != after else values


def check_times(rows: Axis, name: str, grid: Grid) -> None:
    """Warns unless the rows are as far apart as the model's steps."""
    if (stamps := rows.stamps) is None:
        return
    if stamps.values is None:
        problem = f"the times in {stamps.label!r} of {name} are no numbers or ISO dates"
        return warn(f"{problem}, and were not checked against the model's steps", ModelWarning)
    given = stamps.values[: None if grid.given_times is None else grid.steps]
    if len(given) < 2:
        return
    times = np.arange(len(given)) * (grid.dt or 1.0) if grid.given_times is None else grid.times
    needed = times[: len(given)] - times[0]
    found = _elapsed(given, stamps.unit, grid, needed)
    intervals = np.diff(needed)
    allowed = _JITTER * np.median(intervals[intervals > 0]) if intervals.any() else 0
    if (is_off := ~(np.abs(found - needed) <= allowed)).any():
        row = int(is_off.argmax())
        warn(
            f"the times in {stamps.label!r} of {name} do not fit the model's steps: "
            f"{rows.place(row)} is {found[row]:g} after the first, but step {row} is "
            f"{needed[row]:g} after. The rows were taken in order, one for each step; give a row "
            f"for every step, or mend the model's dt, times or time_unit",
            ModelWarning,
        )
    elif (shift := _shift(given[0], stamps.unit, grid)) > allowed:
        warn(
            f"the times in {stamps.label!r} of {name} start {shift:g} away from the model's, but "
            f"{rows.place(0)} was taken for step 0",
            ModelWarning,
        )


def _elapsed(given: NDArray[Any], unit: str, grid: Grid, needed: Array) -> Array:
    """Since the first, in the model's unit. Dates without one can only be even or uneven."""
    if given.dtype.kind not in "mM":
        elapsed = (given - given[0]) if given.dtype.kind == "i" else given - float(given[0])
        return _converted(elapsed.astype(float), unit, grid.unit)
    if grid.unit and nanoseconds_in(grid.unit):
        return in_unit(given - given[0], grid.unit, "times")
    seconds = in_unit(given - given[0], "s", "times")
    ours, theirs = np.diff(needed), np.diff(seconds)
    both = (ours > 0) & (theirs > 0)
    return seconds * float(np.median(ours[both] / theirs[both])) if both.any() else seconds


def _shift(first: Any, unit: str, grid: Grid) -> float:  # noqa: ANN401
    """From the model's first time, if both count from the same zero."""
    if first.dtype.kind == "M" and grid.epoch is not None and grid.unit:
        return abs(float(in_unit(np.asarray(first - grid.epoch), grid.unit, "times")))
    if first.dtype.kind in "mM" or grid.given_times is None or grid.epoch is not None:
        return 0
    start = float(_converted(np.asarray(first, float), unit, grid.unit))
    return start - float(grid.times[0]) if start < grid.times[-1] else 0
