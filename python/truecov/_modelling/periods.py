"""The sensors whose values wrap, as angles do."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from .._base.errors import ModelError, ModelWarning, warn
from .._base.values import Array
from .names import Names, position

# Wrapping matters once half a period is fewer sigmas than this.
_FEWEST_SIGMAS = 3


@dataclass(frozen=True, eq=False)
class Periods:
    by_sensor: Mapping[str, float] = field(default_factory=dict)
    # Whether the measurements are deviations from nominal ones, and so lie near zero.
    of_deviations: bool = False

    def core(self) -> tuple[list[tuple[str, float]], bool]:
        return [*self.by_sensor.items()], self.of_deviations

    def among(self, sensors: Names) -> "Periods":
        kept = {name: self.by_sensor[name] for name in sensors if name in self.by_sensor}
        return replace(self, by_sensor=kept)


def snapshot(given: object) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise ModelError(
            f"periods must be a dict by sensor name, such as {{'compass': 360}}, not {given!r}"
        )
    for name, period in given.items():
        is_number = isinstance(period, numbers.Real) and not isinstance(period, bool)
        if not is_number or not 0 < period < 1e308:
            raise ModelError(f"the period of {name!r} must be a positive number, not {period!r}")
    return {name: float(period) for name, period in given.items()}


def to_periods(given: Mapping[str, float], sensors: Names, of_deviations: bool) -> Periods:
    for name in given.keys() - sensors:
        position(name, sensors, "periods has the unknown sensor")
    return Periods(given, of_deviations).among(sensors)


def renamed(periods: Mapping[str, float], old: Names, new: Names) -> dict[str, float]:
    """A name that stays keeps its period, and a new name takes that of the one in its place."""
    added, found = set(new) - set(old), {}
    for name, period in periods.items():
        if name in new:
            found[name] = period
        elif len(old) == len(new) and (successor := new[old.index(name)]) in added:
            found[successor] = period
        elif added:
            raise ModelError(
                f"it is unclear which of the new sensors, if any, has the period of {name!r}; "
                f"give periods= again"
            )
    return found


class _Stage(Protocol):
    @property
    def rms(self) -> Array: ...


def warn_of_wide_innovations(
    periods: Periods, sensors: Names, innovations: _Stage, states: int
) -> None:
    """A wide prior at first only leaves the number of turns open."""
    for name, period in periods.by_sensor.items():
        own = innovations.rms[:, sensors.index(name)]
        own = own[~np.isnan(own)]
        is_wide = 2 * _FEWEST_SIGMAS * own > period
        later = own[states if is_wide.all() else is_wide.argmin() :]
        if 2 * _FEWEST_SIGMAS * (largest := later.max(initial=0, where=later < np.inf)) > period:
            warn(
                f"the innovations of {name!r} reach an RMS of {largest:.3g}, beside a period of "
                f"{period:.6g}. A real filter would slip by whole turns, which this linear result "
                f"does not count.",
                ModelWarning,
            )
            return
