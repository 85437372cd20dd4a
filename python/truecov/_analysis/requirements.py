"""Limits on the true error, and whether an analysis meets them."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np

from .._base.errors import ModelError, ModelWarning, warn
from .._base.values import to_choice
from .._modelling.names import position
from .._results.analysis import Analysis
from .._results.span import Span, to_slots
from .every_step import at_every_step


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
        """The verdict. A state that is undetermined in the span misses its limit.

        If the result has `every` above 1, this quantity is analysed again at every step.

        Warns:
            ModelWarning: Such a result was loaded, so only its kept steps can be checked.
        """
        return check_each([self], result)[0]

    def _judge(self, result: Analysis) -> "Verdict":
        column = result.states.index(self.state)
        slots = to_slots(self.span, len(result.times), result.every)
        rms = np.nan_to_num(result.stages[self.stage].rms[slots, column], nan=np.inf, posinf=np.inf)
        worst, slot = float(rms.max()), int(slots[rms.argmax()])
        step, time = slot * result.every, float(result.times[slot])
        unit = result.units[column]
        return Verdict(self, worst <= self.limit, worst, step, time, unit, result.every)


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
    # How far apart the steps are that were checked.
    _every: int = field(default=1, repr=False)

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        own, unit = self.requirement, f" {self.unit}".rstrip()
        found = "is undetermined" if self.worst == np.inf else f"reaches {self.worst:.4g}{unit} RMS"
        text = (
            f"{'Met' if self.passed else 'Missed'}{' at the kept steps' * (self._every > 1)}: "
            f"the {own.stage} error of "
            f"{own.state} {found} at time "
            f"{self.time:.13g} (step {self.step}), against a limit of {own.limit:.6g}{unit}."
        )
        if self._every > 1:
            text += f" Only steps {self._every} apart were checked; between them it may be larger."
        return text


def check_each(requirements: Sequence[Requirement], result: Analysis) -> list[Verdict]:
    """The verdicts, from at most one further analysis."""
    if not isinstance(result, Analysis):
        raise ModelError(f"a requirement checks an Analysis, not {type(result).__name__}")
    for requirement in requirements:
        if requirement.stage not in result.stages:
            raise ModelError(f"the requirement on {requirement.state!r} needs the smoother")
        position(requirement.state, result.states, "a requirement has the unknown state")
    if requirements and result.every > 1:
        names = tuple(dict.fromkeys(requirement.state for requirement in requirements))
        smooth = any(requirement.stage == "smoothed" for requirement in requirements)
        whole = at_every_step(result, names, smooth) or result
        if not result._doubts:
            whole._warn()
        result = whole
    verdicts = [requirement._judge(result) for requirement in requirements]
    if verdicts and result.every > 1:
        warn(
            f"requirements are checked only at steps {result.every} apart, since a loaded result "
            f"has no models for the steps between. Check before saving, or save with every=1.",
            ModelWarning,
        )
    return verdicts


RequirementsLike: TypeAlias = Mapping[str, float] | Iterable[Requirement]


def to_requirements(given: object) -> list[Requirement]:
    if isinstance(given, Mapping):
        return [Requirement(state, limit) for state, limit in given.items()]
    found: list[Any] = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(entry, Requirement) for entry in found):
        raise ModelError(f"requirements must be limits by state, or Requirements, not {given!r}")
    return found
