"""Measurements from a file, with a column for each sensor."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import ModelError
from .._base.values import Array
from .._estimation.clock import is_plain_time
from .._estimation.columns import Columns, find_columns
from .._estimation.log import Log, read_log
from .._estimation.placement import Rules
from .._estimation.sigmas import with_sigmas
from .._estimation.table import Table
from .._modelling.model import Model
from .._modelling.names import listing
from .matlab.log import read_matlab_log
from .text_log import TextLog


def read_measurements(
    path: Path, model: Model, time: str | None, encoding: str | None
) -> tuple[Model, Array, NDArray[Any]]:
    """The model with the data's steps and sigmas, `y`, and the time of each step.

    `time` is the label of the column of times, or "none".
    """
    is_matlab = path.suffix.lower() == ".mat"
    table = (
        read_matlab_log(path, model.sensors)
        if is_matlab
        else TextLog(path, encoding, model.sensors)
    )
    ignores_time = time == "none" and time not in table.labels
    columns = find_columns(table, model.sensors, None if ignores_time else time)
    columns = replace(columns, clock=None) if ignores_time else columns
    if isinstance(table, TextLog):
        table.read(columns, model.steps)
    is_plain = columns.clock and is_plain_time(table.labels[columns.clock.main])
    rules = Rules(
        insists=bool(time or model.time_unit or model._takes_times or is_plain), may_resize=True
    )
    log = _resized(read_log(model, table, columns, rules), path)
    _account(table, columns, log, model, ignores_time)
    times = log.times() if rules.insists else log.model._system.grid.times
    if log.sigma is None:
        return log.model, log.y, times
    return *with_sigmas(log.model, log.y, log.sigma), times


def _resized(log: Log, path: Path) -> Log:
    rows = len(log.y)
    try:
        return log if log.model.steps == rows else replace(log, model=log.model.replace(steps=rows))
    except ModelError as error:
        raise ModelError(f"{path} has {rows} rows of data, which do not fit: {error}") from None


def _account(table: Table, columns: Columns, log: Log, model: Model, ignores_time: bool) -> None:
    """Says what was left out, filled in or not checked."""
    used = columns.used
    if unused := [label for j, label in enumerate(table.labels) if label and j not in used]:
        table.warn(f"no sensor is named {listing(unused)}, so that was not read")
    if silent := [s for s, y in zip(model.sensors, log.y.T, strict=True) if np.isnan(y).all()]:
        table.warn(f"no row has a value for {listing(silent)}")
    if model.steps not in (None, steps := len(log.y)):
        table.warn(f"the data have {steps} steps, in place of the scenario's {model.steps}")
    if log.placement and columns.clock:
        if empty := steps - np.count_nonzero(np.bincount(log.placement.steps)):
            label = table.labels[columns.clock.main]
            table.warn(f"by {label!r}, {empty} of the {steps} steps have no row and no measurement")
    elif not ignores_time:
        advice = "name the column with --time"
        if columns.clock:
            advice = "to place the rows by it, give the scenario a time_unit and the data's dt"
        table.warn(f"no time was checked, so each row is the next step; {advice}")
