"""From a table to a model's measurements. Python and the command line both come through here."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import ModelError
from .._base.values import Array
from .._modelling.labels import plain, unit_of
from .._modelling.model import Model
from .._modelling.stamps import Stamps
from .placement import Placement, follows_steps, place
from .table import Columns, Table, spread


@dataclass(frozen=True, eq=False)
class Log:
    """Measurements on the steps of `model`.

    Attributes:
        sigma: Like `y`, and NaN where the model's own `R` holds.
        placement: `None` if the rows were taken as the steps, with no look at a time.
    """

    model: Model
    y: Array
    sigma: Array | None = None
    placement: Placement | None = None
    clock: tuple[int, ...] = ()

    def times(self) -> NDArray[Any]:
        """Of each step, as the table writes them if it has them."""
        grid, placed = self.model._system.grid, self.placement
        return placed.stamps.on_steps(placed.steps, grid) if placed else grid.times


@dataclass(frozen=True)
class Rules:
    """How far the times are trusted.

    Attributes:
        insists: Times that do not fit are an error. Otherwise they warn, and each row is a step.
        may_resize: The log's length takes the place of a constant model's `steps`.
    """

    insists: bool
    may_resize: bool


def read_log(
    model: Model, table: Table, columns: Columns, rules: Rules, sigma: Array | None = None
) -> Log:
    """`sigma` has an entry for each row and sensor, and takes the place of the table's."""
    y = table.numbers(columns.sensors)
    if np.isinf(y).any():
        row, sensor = np.argwhere(np.isinf(y))[0]
        problem = f"{model.sensors[sensor]!r} is infinite; mark a missing value with NaN"
        raise table.error(int(row), problem)
    _compare_units(model, table, columns)
    log = Log(model, y, _sigmas(table, columns, y) if sigma is None else sigma)
    if not columns.clocks:
        model._require_times("the data have no time, and the model")
    failures = []
    for clock in columns.clocks:
        try:
            return _placed(replace(log, clock=clock), table, rules)
        except ModelError as error:
            failures.append(error)
    if failures:
        if rules.insists or (not rules.may_resize and model.steps not in (None, len(y))):
            raise failures[0]
        table.warn(f"each row was taken for the next step, whatever its time: {failures[0]}")
    return log


def _placed(log: Log, table: Table, rules: Rules) -> Log:
    model, stamps = log.model, table.stamps(log.clock)
    if _needs_no_placing(model, stamps, rules):
        return log
    placement = place(model, stamps, rules.may_resize)
    steps, doubts = placement.steps, placement.doubts
    if (goes_back := np.diff(steps) < 0).any():
        back = table.error(
            row := int(goes_back.argmax()) + 1, f"the time goes back to {stamps.text(row)}"
        )
        if not rules.insists:
            raise back
        doubts = (*doubts, f"the rows were put in the order of their times: {back}")
    rows = spread(table, log.y, steps, placement.model._system.grid.steps)
    for doubt in doubts:
        table.warn(doubt)

    def on_steps(values: Array) -> Array:
        return np.where(rows < 0, np.nan, np.take_along_axis(values, rows, 0))

    sigma = None if log.sigma is None else on_steps(log.sigma)
    return Log(placement.model, on_steps(log.y), sigma, placement, log.clock)


def _needs_no_placing(model: Model, stamps: Stamps, rules: Rules) -> bool:
    """Rows that follow the steps in some unit, where the model has no step to compare with."""
    fits = rules.may_resize or model.steps in (None, len(stamps.values))
    if model._takes_times or model.time_unit or not fits or not follows_steps(model, stamps):
        return False
    if stamps.is_dated or rules.insists or rules.may_resize or model._arguments["dt"] is not None:
        return stamps.is_dated
    # Times such as 0, 2, 4 may as well have gaps.
    elapsed = stamps.elapsed(None)
    return bool(model.steps or (elapsed != np.rint(elapsed)).any())


def _sigmas(table: Table, columns: Columns, y: Array) -> Array | None:
    if not columns.sigmas:
        return None
    sigma = np.full(y.shape, np.nan)
    sigma[:, [*columns.sigmas]] = table.numbers([*columns.sigmas.values()])
    for i, j in columns.sigmas.items():
        label, is_used = table.labels[j], ~np.isnan(y[:, i])
        if (is_bad := is_used & (sigma[:, i] < 0)).any():
            raise table.error(int(is_bad.argmax()), f"{label!r} is negative")
        for is_odd, meaning in (
            (np.isnan(sigma[:, i]), "has no value, so the model's R holds there"),
            (sigma[:, i] == 0, "is zero, which makes that measurement exact"),
        ):
            if (rows := np.flatnonzero(is_used & is_odd)).size:
                table.warn(str(table.error(int(rows[0]), f"{label!r} {meaning}")))
    return sigma


# Units of one kind, which a column and a state may mix up. Each line spells one unit.
_KINDS = [
    ["m meter meters metre metres", "km", "cm", "mm", "ft feet"],
    ["m/s mps", "km/s", "km/h kmh kph", "cm/s", "mm/s", "kt kts knots", "mph"],
    ["rad radian radians", "deg degree degrees \u00b0", "mrad", "arcsec"],
    ["rad/s", "deg/s dps \u00b0/s", "deg/h"],
]
_UNITS = {
    name: (kind, unit)
    for kind, units in enumerate(_KINDS)
    for unit, names in enumerate(units)
    for name in names.split()
}


def _compare_units(model: Model, table: Table, columns: Columns) -> None:
    """A sensor has no unit, but one that reads a state as it is has that state's."""
    for i, j in enumerate(columns.sensors):
        if (ours := _UNITS.get(unit_of(table.labels[j]))) is None or model._own["H"].length:
            continue
        row = model._own["H"].part([i], None)[0]
        if np.count_nonzero(row) == 1 and abs(row[k := int(np.abs(row).argmax())]) == 1:
            theirs = _UNITS.get(plain(unit := model._own.units[k]), ours)
            if ours[0] == theirs[0] and ours != theirs:
                table.warn(
                    f"{table.labels[j]!r} measures {model._own.states[k]!r}, which is in {unit}; "
                    f"its values were not converted"
                )
