"""What one panel is about. The report's findings read the same object, so the two agree."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base.errors import ModelError
from .._base.values import Array
from .._modelling.names import position
from .._results.moments import Staged
from .._results.radius import shared_unit
from .._results.table import label, timed
from ._canvas import short

Slots: TypeAlias = NDArray[np.intp]
# These stages hold the true state and the command themselves.
NOT_ERRORS = ("dispersion", "command")


@dataclass(frozen=True, eq=False)
class Quantity:
    """One state, output, sensor or command at one stage, or the length of a few together."""

    result: Staged[Any]
    stage: str
    names: tuple[str, ...]

    @classmethod
    def of(cls, result: Staged[Any], stage: str, name: str | None) -> Self:
        """A user's choice, checked. `None` is the first."""
        _, names, _ = result._about(stage)
        if not names:
            raise ModelError(f"the model has no {'commands' if stage == 'command' else 'sensors'}")
        if name not in names and name in result.commands:
            raise ModelError(f'{name!r} is a command; plot it with stage="command"')
        i = 0 if name is None else position(name, names, "cannot plot the unknown name")
        return cls(result, stage, (names[i],))

    def within(self, result: Staged[Any], stage: str | None = None) -> "Quantity":
        """The same in another result, or at another stage."""
        return Quantity(result, stage or self.stage, self.names)

    @property
    def own(self) -> Any:  # noqa: ANN401
        return self.result._about(self.stage)[0]

    @cached_property
    def columns(self) -> list[int]:
        return [*map(self.result._about(self.stage)[1].index, self.names)]

    @property
    def name(self) -> str:
        return self.names[0] if len(self.names) == 1 else f"({', '.join(self.names)})"

    @property
    def short_name(self) -> str:
        listed = ", ".join(map(short, self.names[:3])) + ", \u2026" * (len(self.names) > 3)
        return listed if len(self.names) == 1 else f"({listed})"

    @property
    def unit(self) -> str:
        return shared_unit(self.columns, self.result._about(self.stage)[2])

    @property
    def is_error(self) -> bool:
        return self.stage not in NOT_ERRORS

    @cached_property
    def rms(self) -> Array:
        return self.length(self.own.rms)

    @cached_property
    def formal(self) -> Array:
        return self.length(self.own.formal_sigma)

    @property
    def formal_mean(self) -> Array:
        """Of each column, if the assumed model were right. That of an error is zero."""
        means = self.own._formal_mean
        shape = len(self.result.times), len(self.names)
        return np.zeros(shape) if means is None else np.asarray(means[:, self.columns])

    @cached_property
    def lines(self) -> dict[str, Array]:
        """The mean square from each source."""
        return {name: line[:, self.columns].sum(axis=1) for name, line in self.own.budget.items()}

    def length(self, values: Array) -> Array:
        lengths: Array = np.hypot.reduce(np.abs(values[:, self.columns]), axis=1)
        return lengths

    def shares(self, slots: Slots) -> dict[str, float]:
        """Each source's share of the mean square, averaged over these steps, largest first."""
        counted = slots[self.rms[slots] ** 2 > 0]
        if not len(counted):
            return {}
        total = self.rms[counted] ** 2
        found = {name: float((line[counted] / total).mean()) for name, line in self.lines.items()}
        ranked = sorted(found, key=lambda name: -found[name])
        return {name: found[name] for name in ranked if found[name] > 0}

    @property
    def title(self) -> str:
        return f"{self.short_name}, {stage_title(self.result, self.stage)}"

    @property
    def x_label(self) -> str:
        name = "time of the data cut-off" if self.stage == "mapped" else "time"
        return label(name, self.result.time_unit)

    @property
    def y_label(self) -> str:
        if len(self.names) > 1:
            return label("length" + " of the error" * self.is_error, self.unit)
        return label(self.short_name + " error" * self.is_error, self.unit)


def stage_title(result: Staged[Any], stage: str) -> str:
    return f"mapped to step {result.target}" if stage == "mapped" else stage


def moment(result: Staged[Any], stage: str, slot: int) -> str:
    return (
        f"{'cut off ' * (stage == 'mapped')}at time {timed(result.times[slot], result.time_unit)}"
    )


def percent(share: float) -> str:
    """Rounding never turns some into none, or most into all."""
    if 0 < share < 0.005:
        return "<1%"
    return ">99%" if 0.995 <= share < 1 - 1e-9 else f"{share:.0%}"
