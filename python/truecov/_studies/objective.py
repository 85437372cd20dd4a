"""What a study makes small."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from .._analysis.requirements import Requirement
from .._base.errors import ModelError
from .._base.values import to_choice
from .._modelling.names import Names, position
from .._modelling.options import Keep
from .._results.analysis import Analysis
from .._results.span import Span, to_slots


@dataclass(frozen=True)
class Objective:
    """The true RMS error of one state or output, over a span of steps.

    Attributes:
        span: A step, a slice, or a pair `(start, stop)`. The default is the whole run. If the state
            is undetermined anywhere in it, the error counts as infinite.
    """

    state: str
    stage: Literal["predicted", "filtered", "smoothed"] = "filtered"
    span: Span = None

    def __post_init__(self) -> None:
        if not isinstance(self.state, str):
            raise ModelError(f"an objective is about one state's name, not {self.state!r}")
        to_choice(self.stage, ("predicted", "filtered", "smoothed"), "stage")

    def __call__(self, result: Analysis) -> float:
        """Its value for one analysis."""
        if not isinstance(result, Analysis):
            raise ModelError(f"an objective takes an analysis, not {type(result).__name__}")
        if self.stage not in result.stages:
            raise ModelError("the objective is about the smoother, but this gain has none")
        column = position(self.state, result.states, "the objective has the unknown state")
        rms = result.stages[self.stage].rms[
            to_slots(self.span, len(result.times), result.every), column
        ]
        return np.inf if np.isnan(rms).any() else float(np.hypot.reduce(rms) / len(rms) ** 0.5)


ObjectiveLike: TypeAlias = str | Objective | Requirement | Callable[[Analysis], float]


@dataclass(frozen=True)
class Goal:
    """An objective, and as little of an analysis as it needs."""

    function: Callable[[Analysis], object]
    smooth: bool
    keep: Keep
    states: Names = ()

    def __call__(self, result: Analysis) -> float:
        value = self.function(result)
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        if not isinstance(value, numbers.Real):
            raise ModelError(f"the objective must return one number, not {type(value).__name__}")
        return np.inf if np.isnan(float(value)) else float(value)


def to_goal(objective: object) -> Goal:
    objective = Objective(objective) if isinstance(objective, str) else objective
    if isinstance(objective, Objective):
        return Goal(objective, objective.stage == "smoothed", "diagonal", (objective.state,))
    if isinstance(limit := objective, Requirement):
        if limit.stage not in ("predicted", "filtered", "smoothed"):
            raise ModelError(
                f"a study has no target or control, so it cannot take a requirement on the "
                f"{limit.stage} stage"
            )
        return Goal(
            lambda result: limit.check(result).worst,
            limit.stage == "smoothed",
            "full" if limit._needs_correlations else "diagonal",
            limit._names,
        )
    if not callable(objective):
        kinds = "a state's name, an Objective, a Requirement, or a function of the analysis"
        raise ModelError(f"objective must be {kinds}, not {objective!r}")
    return Goal(objective, True, "full")


def require_finite_best(best: float) -> None:
    if best == np.inf:
        raise ModelError(
            "the objective is infinite or NaN for every filter tried: it diverges, or its state is "
            "undetermined somewhere in the span"
        )
