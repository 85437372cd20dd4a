"""Which columns of a table a model needs: its sensors, their sigmas, and the time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from .._base.units import are_alike, differ
from .._modelling.labels import is_sigma, plain, readings, sigma_of, unit_of
from .._modelling.model import Model
from .._modelling.names import suggestion
from .clock import Clock, find_clock
from .table import Table


@dataclass(frozen=True)
class Columns:
    """Positions in a table. `sigmas` has that of each sensor's sigma, by the sensor's position."""

    sensors: list[int]
    sigmas: dict[int, int]
    clock: Clock | None

    @property
    def used(self) -> list[int]:
        return [
            *{*self.sensors, *self.sigmas.values(), *(self.clock.columns if self.clock else ())}
        ]


def find_columns(table: Table, sensors: Sequence[str], time: str | None = None) -> Columns:
    """`time` is the label of the time, if the user has named it."""
    labels, found = table.labels, table.find(sensors)
    for sensor, j in zip(sensors, found, strict=True):
        if j is None:
            free = [label for i, label in enumerate(labels) if label and i not in found]
            hint = suggestion(sensor, free or [label for label in labels if label])
            raise table.error(None, f"no column is named after the sensor {sensor!r}; {hint}")
    own = [j for j in found if j is not None]
    others = [label if j not in own else "" for j, label in enumerate(labels)]
    return Columns(own, _find_sigmas(table, sensors, own, others), find_clock(table, others, time))


def _find_sigmas(
    table: Table, sensors: Sequence[str], own: list[int], others: list[str]
) -> dict[int, int]:
    # `north_v_std` belongs to a column `north_v`, if there is one, and not to `north`.
    taken = {plain(label) for label in others}
    stems = [sigma_of(label) or "" for label in others]
    if len(sensors) == 1 and not any(stems):
        stems = [sensors[0] if is_sigma(label) else "" for label in others]
    found = table.find(sensors, [stem if stem not in taken else "" for stem in stems])
    sigmas = {}
    for i, j in enumerate(found):
        if j is None:
            continue
        label, value = table.labels[j], table.labels[own[i]]
        ours, theirs = unit_of(label) or readings(stems[j])[-1][1], unit_of(value)
        if differ(ours, theirs) and are_alike(ours, theirs):
            raise table.error(None, f"{label!r} must have the unit of {value!r}")
        if not theirs and ours in ("cm", "mm", "cm/s", "mm/s"):
            table.warn(f"{label!r} was taken to have the unit of {value!r}, which states none")
        if not differ(ours, theirs):
            sigmas[i] = j
    return sigmas


def compare_units(model: Model, table: Table, columns: Columns) -> None:
    """A sensor has no unit, but one that reads a state as it is has that state's."""
    own = model._own
    for i, j in enumerate(columns.sensors):
        ours, period = unit_of(table.labels[j]), model.periods.get(model.sensors[i], 0)
        turn = "deg" if period == 360 else "rad" if abs(period - 2 * math.pi) < 0.01 else ""
        if differ(ours, turn) and are_alike(ours, turn):
            table.warn(f"{table.labels[j]!r} is not in {turn}, but its period is {period:g}")
        if not ours or own["H"].length:
            continue
        row = own["H"].part([i], None)[0]
        [read] = row.nonzero()
        if len(read) == 1 and abs(row[k := int(read[0])]) == 1:
            theirs = plain(own.units[k])
            if differ(ours, theirs) and are_alike(ours, theirs):
                table.warn(
                    f"{table.labels[j]!r} measures {own.states[k]!r}, which is in {own.units[k]}; "
                    f"its values were not converted"
                )
