"""Limits on the true error, and whether an analysis meets them."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from .._base.errors import ModelError
from .._base.values import to_choice
from .._modelling.names import position
from .._results.analysis import Analysis
from .._results.span import Span, to_slots


@dataclass(frozen=True)
class Requirement:
    """A `limit` on the true RMS error of a state or output, at every step of the span."""

    state: str
    limit: float
    stage: Literal["predicted", "filtered", "smoothed"] = "filtered"
    span: Span = None

    def __post_init__(self) -> None:
        to_choice(self.stage, ("predicted", "filtered", "smoothed"), "stage")
        is_number = isinstance(self.limit, numbers.Real) and not isinstance(self.limit, bool)
        if not is_number or not 0 < self.limit < 1e300:
            raise ModelError(f"a limit must be a positive number, not {self.limit!r}")

    def check(self, result: Analysis) -> "Verdict":
        """A state that is undetermined in the span misses its limit."""
        if not isinstance(result, Analysis):
            raise ModelError(f"a requirement checks an Analysis, not {type(result).__name__}")
        if self.stage not in result.stages:
            raise ModelError(f"the requirement on {self.state!r} needs the smoother")
        column = position(self.state, result.states, "a requirement has the unknown state")
        slots = to_slots(self.span, len(result.times), result.every)
        rms = np.nan_to_num(result.stages[self.stage].rms[slots, column], nan=np.inf, posinf=np.inf)
        worst, slot = float(rms.max()), int(slots[rms.argmax()])
        step, time = slot * result.every, float(result.times[slot])
        return Verdict(self, worst <= self.limit, worst, step, time, result.units[column])


@dataclass(frozen=True)
class Verdict:
    """Whether a requirement has `passed`, with the `worst` RMS error in its span,
    and the `step` and `time` of that. The object itself is true or false too.
    """

    requirement: Requirement
    passed: bool
    worst: float
    step: int
    time: float
    unit: str

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        own, unit = self.requirement, f" {self.unit}".rstrip()
        found = "is undetermined" if self.worst == np.inf else f"reaches {self.worst:.4g}{unit} RMS"
        return (
            f"{'Met' if self.passed else 'Missed'}: the {own.stage} error of "
            f"{own.state} {found} at time "
            f"{self.time:.13g} (step {self.step}), against a limit of {own.limit:.6g}{unit}."
        )


RequirementsLike: TypeAlias = Mapping[str, float] | Iterable[Requirement]


def to_requirements(given: object) -> list[Requirement]:
    if isinstance(given, Mapping):
        return [Requirement(state, limit) for state, limit in given.items()]
    found: list[Any] = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(entry, Requirement) for entry in found):
        raise ModelError(f"requirements must be limits by state, or Requirements, not {given!r}")
    return found
