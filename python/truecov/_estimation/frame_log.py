"""A data frame as a model's measurements."""

from dataclasses import replace

import numpy as np

from .._base.errors import ModelError
from .._modelling.labels import order_of, time_unit_of
from .._modelling.model import Model
from .._modelling.names import Names
from .clock import Clock, find_clock
from .columns import Columns, find_columns
from .frames import Frame
from .log import Log, read_log
from .placement import Rules
from .rows import sensor_names
from .sigmas import to_sigmas


def read_frame(model: Model, frame: Frame, sigma: object) -> Log:
    names = sensor_names(model._system, frame.labels[: frame.width])
    columns = _with_clock(frame, _columns(frame, names))
    frame.require_one_length(columns.used)
    if columns.clock is None:
        _warn_of_gaps(frame)
    if sigma is not None:
        sigma = to_sigmas(sigma, frame.numbers(columns.sensors), names, (frame, columns))
    is_column = columns.clock is not None and columns.clock.main < frame.width
    rules = Rules(bool(is_column or model.time_unit or model._takes_times), may_resize=False)
    return read_log(model, frame, columns, rules, sigma)


def _columns(frame: Frame, sensors: Names) -> Columns:
    """By name, or else in order if there is one for each sensor."""
    labels = frame.labels[: frame.width]
    own = [*range(frame.width)]
    if len(own) > len(sensors) and not any(j is not None for j in frame.find(sensors, labels)):
        own = [j for j in own if time_unit_of(labels[j]) is None]
    if len(own) != len(sensors):
        if any(labels):
            return find_columns(frame, sensors)
        shape = len(frame.columns[0]), frame.width
        raise ModelError(f"y has shape {shape}, but the model needs (steps, {len(sensors)})")
    if len({*labels} - {""}) == len([label for label in labels if label]):
        order = order_of([labels[j] for j in own], sensors, "columns of y")
        clocks = [labels[j] for j in own if time_unit_of(labels[j]) is not None]
        if order is None and len(own) > 1 and (clocks := [c for c in clocks if len(c) > 1]):
            frame.warn(
                f"the column {clocks[0]!r} was taken for a sensor; rename it or leave it out"
            )
        own = [own[j] for j in order] if order else own
    others = [label if j not in own else "" for j, label in enumerate(frame.labels)]
    return Columns(own, {}, find_clock(frame, others, None))


def _with_clock(frame: Frame, columns: Columns) -> Columns:
    """In a frame, dates are the time under any name, and a column `T` is not."""
    if (
        columns.clock
        and frame.labels[columns.clock.main] == "T"
        and columns.clock.main < frame.width
    ):
        columns = replace(columns, clock=None)
    kinds = (getattr(getattr(own, "dtype", None), "kind", "") for own in frame.columns)
    dated = [j for j, kind in enumerate(kinds) if kind == "M"]
    return replace(columns, clock=Clock(dated[0], "")) if dated and not columns.clock else columns


def _warn_of_gaps(frame: Frame) -> None:
    """`dropna` leaves gaps that matter, and picking one sensor's rows leaves gaps that do not."""
    numbers = np.asarray(frame.index)
    if numbers.ndim == 1 and numbers.dtype.kind in "iuf" and len(numbers) > 2:
        intervals = np.diff(numbers.astype(np.float64))
        if 0 < 1.5 * intervals.min() < intervals.max():
            row = int(np.argmax(intervals > 1.5 * intervals.min()))
            frame.warn(
                f"the index of y jumps from {numbers[row]} to {numbers[row + 1]}, but each row was "
                f"taken for the next step. If it is the time, use y.rename_axis('time'), and if "
                f"not, y.reset_index(drop=True)"
            )
