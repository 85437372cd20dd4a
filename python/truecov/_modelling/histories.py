"""The times in a table with a row for each step. They are checked, and are never an input."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import ModelError, ModelWarning, warn
from .._base.time_units import converted, nanoseconds_in
from .grid import Grid
from .labelled import Axis, Labelled, RowTimes
from .labels import plain, positions, time_unit_of
from .names import Names
from .stamps import Stamps, is_within, slack_of

# What pandas and people call a column that counts the rows.
_COUNTERS = ("", "unnamed: 0", "index", "step", "k", "row")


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
        elif label == "T" and (not sizes or width in sizes):
            # A thrust or a temperature.
            left.append(i)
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
            rows = replace(rows, stamps=RowTimes(label, column, unit))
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
        raise ModelError(f"the column {stamps.label!r} of times must hold numbers or dates")
    if stamps.values.dtype.kind == "m":
        # Clock times count from the first, as dates do.
        return np.asarray(stamps.values - stamps.values[0])
    is_dated = stamps.values.dtype.kind == "M"
    return stamps.values if is_dated else converted(stamps.values, stamps.unit, unit)


def stamps_of(rows: Axis, count: int | None = None) -> Stamps | None:
    """Of the first `count` rows, if they can be read."""
    if rows.stamps is None or (values := rows.stamps.values) is None or not len(values):
        return None
    if not np.isfinite(values).all():
        return None
    return Stamps(values[:count], rows.stamps.unit, lambda _, problem: ModelError(problem))


def check_times(rows: Axis, name: str, grid: Grid, compares_start: bool = True) -> None:
    """Warns unless the rows are as far apart as the model's steps."""
    if rows.stamps is None:
        return
    try:
        if not (stamps := stamps_of(rows, None if grid.given_times is None else grid.steps)):
            raise ModelError("they are not all numbers or dates")
        problem = _misfit(stamps, rows, grid, compares_start) if len(stamps.values) > 1 else None
    except ModelError as error:
        problem = f"were not checked against the model's steps: {error}"
    if problem:
        warn(f"the times in {rows.stamps.label!r} of {name} {problem}", ModelWarning)


def _misfit(stamps: Stamps, rows: Axis, grid: Grid, compares_start: bool) -> str | None:
    count = len(stamps.values)
    times = replace(grid, steps=count).times[:count]
    needed, slack = times - times[0], slack_of(times)
    found = stamps.elapsed(grid.unit or ("s" if stamps.is_dated else None))
    if stamps.is_dated and not grid.unit:
        # Without a unit, dates can only be even or uneven.
        ours, theirs = np.diff(needed), np.diff(found)
        both = (ours > 0) & (theirs > 0)
        found = found * np.median(ours[both] / theirs[both]) if both.any() else found
    found = found - found[0]
    if not is_within(found - needed, slack, stamps.rounding(grid.unit)):
        row = int(np.argmax(np.abs(found - needed) > slack))
        return (
            f"do not fit the model's steps: {rows.place(row)} is {found[row]:g} after the first, "
            f"but step {row} is {needed[row]:g} after. The rows were taken in order, one for each "
            f"step; give a row for every step, or mend the model's dt, times or time_unit"
        )
    has_same_zero = grid.given_times is not None and stamps.is_dated == (grid.epoch is not None)
    start = stamps.start(grid) if has_same_zero and compares_start else None
    is_late = start is not None and slack[0] < start - times[0] and start < times[-1]
    if start is not None and (is_late or (stamps.is_dated and abs(start) > slack[0])):
        return (
            f"start {abs(start - times[0]):g} away from the model's, but {rows.place(0)} was "
            f"taken for step 0"
        )
    return None
