"""Limits on the true error, and whether an analysis meets them."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, TypeAlias, get_args

import numpy as np
from numpy.typing import NDArray

from .._base.errors import ModelError, ModelWarning, warn
from .._base.values import Array, to_choice
from .._modelling.names import Names, position, to_names
from .._results.analysis import Analysis
from .._results.moments import StageName
from .._results.radius import (
    require_axes,
    require_distinct,
    shared_unit,
    to_radius_probability,
    warn_of_mixed_units,
)
from .._results.samples import MonteCarlo
from .._results.span import Span, TimeSpan, slots_between, to_slots, to_time_span
from .._results.table import timed
from .every_step import at_every_step


@dataclass(frozen=True, repr=False)
class Requirement:
    """A `limit` on the true error, which must hold at every step of a span.

    Attributes:
        state: The name of a state or output, or a tuple of names for the length of their errors.
            At the stage `"command"` they name commands.
        limit: On the RMS, or with a `probability` on the radius. Both include the bias.
        stage: For `"mapped"`, the span is one of data cut-offs.
        span: A step, a slice, or a pair `(start, stop)` without its stop. The default is all steps.
        probability: The chance that the error of these one to three states is within the limit.
        times: The span as `(start, stop)` in time, with both ends. `None` leaves an end open.

    Example:
        >>> model = tc.Model(F=np.eye(2), H=np.eye(2), R=1, P0=1, steps=9, states=["e", "n"])
        >>> horizontal = tc.Requirement(("e", "n"), 2, probability=0.95, times=(2, None))
        >>> verdict = horizontal.check(tc.analyze(model))
        >>> print(verdict.passed, round(verdict.worst, 3), round(verdict.margin, 3))
        True 1.224 0.388
    """

    state: str | Sequence[str]
    limit: float
    stage: StageName = "filtered"
    span: Span = None
    probability: float | None = None
    times: TimeSpan | None = None

    def __post_init__(self) -> None:
        to_choice(self.stage, get_args(StageName), "stage")
        is_number = isinstance(self.limit, numbers.Real) and not isinstance(self.limit, bool)
        if not is_number or not 0 < self.limit < 1e300:
            raise ModelError(f"a limit must be a positive number, not {self.limit!r}")
        if not isinstance(self.state, str):
            object.__setattr__(self, "state", to_names(self.state, "a requirement's state"))
            if not self.state:
                raise ModelError("a requirement needs at least one state")
            require_distinct(self._names)
        if self.probability is not None:
            object.__setattr__(self, "probability", to_radius_probability(self.probability))
            require_axes(len(self._names))
        if self.times is not None:
            if self.span is not None:
                raise ModelError("a requirement takes a span of steps or its times, but not both")
            object.__setattr__(self, "times", to_time_span(self.times))

    def __repr__(self) -> str:
        values = {own.name: getattr(self, own.name) for own in fields(self)}
        shown = (f"{k}={v!r}" for k, v in values.items() if v is not None or k == "span")
        return f"{type(self).__qualname__}({', '.join(shown)})"

    def check(self, result: Analysis) -> "Verdict":
        """The verdict. A state that is undetermined in the span misses its limit.

        If the result has `every` above 1, or lacks the correlations that a radius needs, these
        quantities are analysed again at every step.

        Raises:
            ModelError: The result lacks those correlations, and was loaded.

        Warns:
            ModelWarning: A result with `every` above 1 was loaded, so only its kept steps can be
                checked. Or the states have different units.
        """
        return check_each([self], result)[0]

    @property
    def _names(self) -> Names:
        return (self.state,) if isinstance(self.state, str) else tuple(self.state)

    @property
    def _label(self) -> str:
        """What is measured, in words."""
        names = ", ".join(self._names)
        if self.probability is not None:
            return f"{100 * self.probability:.12g}% radius of {names}"
        return f"RMS length of {names}" if len(self._names) > 1 else f"RMS of {names}"

    @property
    def _needs_correlations(self) -> bool:
        return self.probability is not None and len(self._names) > 1

    def _lacks_correlations(self, result: Analysis) -> bool:
        return self._needs_correlations and result.filtered.keep != "full"

    def _columns(self, result: Analysis) -> list[int]:
        if self.stage == "smoothed" and result.smoothed is None:
            raise ModelError(f"the requirement on {self.state!r} needs the smoother")
        kind = "command" if self.stage == "command" else "state"
        known, problem = result._about(self.stage)[1], f"a requirement has the unknown {kind}"
        return [position(name, known, problem) for name in self._names]

    def _slots(self, result: Analysis) -> NDArray[np.intp]:
        """The kept steps in the span, by their place in the result."""
        if self.times is not None:
            return slots_between(self.times, result.times, result.every)
        return to_slots(self.span, len(result.times), result.every)

    def _measure(self, result: Analysis) -> Array:
        """The figure that is judged, at every kept step. It is NaN where undetermined."""
        columns = self._columns(result)
        if self._lacks_correlations(result):
            return self._measure(_completed(result, [self]))[:: result.every]
        return self._figures(result, columns)

    def _figures(self, result: Analysis | MonteCarlo, columns: list[int]) -> Array:
        stage, names, units = result._about(self.stage)
        if self.probability is not None:
            return stage.radius(columns, self.probability)
        warn_of_mixed_units(columns, names, units)
        return np.asarray(np.hypot.reduce(stage.rms[:, columns], axis=1))

    def _judge(self, result: Analysis) -> "Verdict":
        slots = self._slots(result)
        figures = np.nan_to_num(self._measure(result)[slots], nan=np.inf, posinf=np.inf)
        worst, slot = float(figures.max()), int(slots[figures.argmax()])
        step, time = slot * result.every, float(result.times[slot])
        unit = shared_unit(self._columns(result), result._about(self.stage)[2])
        return Verdict(
            self, bool(worst <= self.limit), worst, step, time, unit, result.every, result.time_unit
        )


@dataclass(frozen=True)
class Verdict:
    """Whether a requirement has `passed`, with the `worst` RMS error or radius in its span,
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
    _time_unit: str | None = field(default=None, repr=False)

    @property
    def margin(self) -> float:
        """The share of the limit that is left. It is negative if the limit is missed."""
        return float((self.requirement.limit - self.worst) / self.requirement.limit)

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        own, unit = self.requirement, f" {self.unit}".rstrip()
        subject, found = f"{own._label} ({own.stage})", f"reaches {self.worst:.4g}{unit}"
        is_error = own.stage not in ("dispersion", "command")
        if is_error and own.probability is None and len(own._names) == 1:
            subject, found = f"{own.stage} error of {own._names[0]}", f"{found} RMS"
        text = (
            f"{'Met' if self.passed else 'Missed'}{' at the kept steps' * (self._every > 1)}: "
            f"the {subject} {'is undetermined' if self.worst == np.inf else found} at time "
            f"{timed(self.time, self._time_unit, 13)} (step {self.step}), "
            f"against a limit of {own.limit:.6g}{unit}."
        )
        if self._every > 1:
            text += f" Only steps {self._every} apart were checked; between them it may be larger."
        return text


def check_each(requirements: Sequence[Requirement], result: Analysis) -> list[Verdict]:
    """The verdicts, from at most one further analysis."""
    if not isinstance(result, Analysis):
        raise ModelError(f"a requirement checks an Analysis, not {type(result).__name__}")
    for requirement in requirements:
        requirement._columns(result)
    if any(result.every > 1 or own._lacks_correlations(result) for own in requirements):
        result = _completed(result, requirements)
    verdicts = [requirement._judge(result) for requirement in requirements]
    if verdicts and result.every > 1:
        warn(
            f"requirements are checked only at steps {result.every} apart, since a loaded result "
            f"has no models for the steps between. Check before saving, or save with every=1.",
            ModelWarning,
        )
    return verdicts


def _completed(result: Analysis, requirements: Sequence[Requirement]) -> Analysis:
    """What the requirements are about, at every step if the result still has its models."""
    names = [name for own in requirements if own.stage != "command" for name in own._names]
    stages: set[str] = {own.stage for own in requirements}
    is_full = any(own._needs_correlations for own in requirements)
    # Commands come whole with any outputs, but there must be one.
    outputs = tuple(dict.fromkeys(names)) or result.states[:1]
    whole = at_every_step(result, outputs, stages, "full" if is_full else "diagonal") or result
    for own in requirements:
        if own._lacks_correlations(whole):
            raise ModelError(
                f'the {own._label} needs correlations, which keep="diagonal" does not keep, and '
                f'this result has no models to compute them from; analyse with keep="full"'
            )
    if not result._doubts:
        whole._warn()
    return whole


RequirementsLike: TypeAlias = Mapping[str, float] | Iterable[Requirement]


def to_requirements(given: object) -> list[Requirement]:
    if isinstance(given, Mapping):
        return [Requirement(state, limit) for state, limit in given.items()]
    found: list[Any] = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(entry, Requirement) for entry in found):
        raise ModelError(f"requirements must be limits by state, or Requirements, not {given!r}")
    return found
