"""From a table to a model's measurements. Python and the command line both come through here."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import ModelError
from .._base.values import Array
from .._modelling.model import Model
from .._modelling.stamps import Stamps
from .clock import read_stamps
from .columns import Columns, compare_units
from .placement import Placement, Rules, Steps, follows_steps, place
from .table import Table
from .time_doubts import counts_days, doubts_about


@dataclass(frozen=True, eq=False)
class Log:
    """Measurements on the steps of `model`.

    Attributes:
        sigma: Like `y`, and NaN where the model's own `R` holds.
        placement: `None` if the rows were taken as the steps.
    """

    model: Model
    y: Array
    sigma: Array | None = None
    placement: Placement | None = None
    has_times: bool = False

    def times(self) -> NDArray[Any]:
        """Of each step, as the table writes them if it has them."""
        grid, placed = self.model._system.grid, self.placement
        return placed.stamps.on_steps(placed.steps, grid) if placed else grid.times


def read_log(
    model: Model, table: Table, columns: Columns, rules: Rules, sigma: Array | None = None
) -> Log:
    """`sigma` has an entry for each row and sensor, and takes the place of the table's."""
    y = table.numbers(columns.sensors)
    if np.isinf(y).any():
        row, sensor = np.argwhere(np.isinf(y))[0]
        problem = f"{model.sensors[sensor]!r} is infinite; mark a missing value with NaN"
        raise table.error(int(row), problem)
    compare_units(model, table, columns)
    sigma = _sigmas(table, columns, y) if sigma is None else sigma
    log = Log(model, y, sigma, has_times=columns.clock is not None)
    if columns.clock is None:
        model._require_times("the data have no time, and the model")
        return log
    label, hint = table.labels[columns.clock.main], ""
    try:
        if counts_days(stamps := read_stamps(table, columns.clock)):
            hint = f". The times look like a count of days; if so, name them '{label} [days]'"
        return _placed(log, table, stamps, label, rules)
    except ModelError as error:
        if rules.insists or not _may_be_steps(model, len(y), rules):
            raise ModelError(f"{error}{hint}") from None
        table.warn(f"each row was taken for the next step, whatever its time: {error}{hint}")
    return log


def _may_be_steps(model: Model, rows: int, rules: Rules) -> bool:
    return rules.may_resize or model.steps in (None, rows)


def _placed(log: Log, table: Table, stamps: Stamps, label: str, rules: Rules) -> Log:
    model = log.model
    if _needs_no_placing(model, stamps, rules):
        return log
    placement = place(model, stamps, rules)
    steps, stamps = placement.steps, placement.stamps
    doubts = [*placement.doubts, *doubts_about(model, stamps, label)]
    if (goes_back := np.diff(steps) < 0).any():
        row = int(goes_back.argmax()) + 1
        back = table.error(row, f"the time goes back to {stamps.text(row)}")
        if not rules.insists:
            raise back
        doubts.append(f"the rows were put in the order of their times: {back}")
    grid = placement.model._system.grid
    rows, repeat = _spread(log.y, steps, grid.steps)
    if repeat is not None:
        raise table.error(
            repeat,
            f"this row and an earlier one both have a value at step {steps[repeat]}; remove one, "
            f"or give the model the data's dt, or the times more digits",
        )
    if model._takes_times:
        instants = np.searchsorted(grid.times, grid.times)
        if (repeat := _spread(log.y, instants[steps], grid.steps)[1]) is not None:
            problem = "a sensor has a second value at this time, and both were used"
            doubts.append(f"{table.error(repeat, problem)}; the times may lack digits")
    for doubt in doubts:
        table.warn(doubt)

    def on_steps(values: Array) -> Array:
        return np.where(rows < 0, np.nan, np.take_along_axis(values, rows, 0))

    sigma = None if log.sigma is None else on_steps(log.sigma)
    return Log(placement.model, on_steps(log.y), sigma, placement, has_times=True)


def _spread(y: Array, steps: Steps, count: int) -> tuple[Steps, int | None]:
    """The row of each step and sensor, or -1, and a row whose sensor has a value there already."""
    rows = np.full((count, y.shape[1]), -1)
    for sensor, column in enumerate(y.T):
        own = np.flatnonzero(~np.isnan(column))
        rows[steps[own[::-1]], sensor] = own[::-1]
        if len(lost := own[rows[steps[own], sensor] != own]):
            return rows, int(lost[0])
    return rows, None


def _needs_no_placing(model: Model, stamps: Stamps, rules: Rules) -> bool:
    """Rows that follow the steps in some unit, where the model has no step to compare with."""
    if model._takes_times or model.time_unit or not _may_be_steps(model, len(stamps.values), rules):
        return False
    if not follows_steps(model, stamps):
        return False
    has_step = any(model._arguments[name] is not None for name in ("dt", "times"))
    if stamps.is_dated or rules.insists or rules.may_resize or has_step:
        return stamps.is_dated
    # Times such as 0, 2, 4 may as well have gaps.
    elapsed = stamps.elapsed(None)
    return bool(model.steps or (elapsed != np.rint(elapsed)).any())


def _sigmas(table: Table, columns: Columns, y: Array) -> Array | None:
    if not columns.sigmas:
        return None
    sigma = np.full(y.shape, np.nan)
    for i, j in columns.sigmas.items():
        label, is_used = table.labels[j], ~np.isnan(y[:, i])
        try:
            sigma[:, i] = table.numbers([j])[:, 0]
        except ModelError as error:
            table.warn(f"{label!r} was not used, so the model's R holds: {error}")
            continue
        for is_odd, meaning in (
            (np.isnan(sigma[:, i]), "has no value, so the model's R holds there"),
            (sigma[:, i] < 0, "is negative, so the model's R holds there"),
            (sigma[:, i] == 0, "is zero, which makes that measurement exact"),
        ):
            if (rows := np.flatnonzero(is_used & is_odd)).size:
                table.warn(str(table.error(int(rows[0]), f"{label!r} {meaning}")))
    return np.where(sigma < 0, np.nan, sigma)
