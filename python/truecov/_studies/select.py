"""Which nuisance states are worth estimating."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Literal

import numpy as np

from .._analysis.analyze import analyze
from .._base.errors import ModelError, NumericalError
from .._base.progress import ProgressLike, reporter
from .._base.values import to_choice
from .._modelling.model import Model
from .._modelling.names import Names, position, to_names
from .._modelling.outputs import Outputs, OutputsLike, to_outputs
from .._modelling.system import System
from .._results.convert import Convertible, Labelled
from .._results.table import format_table, label
from .objective import ObjectiveLike, require_finite_best, to_goal

# About ten seconds, in the units of `_cost`.
_CHEAP = 1e10


@dataclass(frozen=True)
class Choice:
    """A reduced filter: the candidates that it estimates, and its value of the objective."""

    estimated: Names
    value: float


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Convertible):
    """The reduced filters that were tried.

    Attributes:
        search: `"exhaustive"`, or `"greedy"`, which adds one candidate at a time to the best.
        ranking: For each number of candidates estimated, from none to all: the choices, best first.
    """

    truth: Model
    candidates: Names
    search: Literal["exhaustive", "greedy"]
    ranking: tuple[tuple[Choice, ...], ...]

    @property
    def best(self) -> tuple[Choice, ...]:
        """The best choice of each size."""
        return tuple(choices[0] for choices in self.ranking)

    def model(self, size: int) -> Model:
        """The assumed model of the best choice of this size."""
        size = to_choice(size, range(len(self.ranking)), "size")
        return _reduced(self.truth, self.candidates, self.best[size].estimated)

    def _labelled(self) -> Labelled:
        choices = [choice for choices in self.ranking for choice in choices]
        columns = {
            "size": [len(choice.estimated) for choice in choices],
            "estimated": [", ".join(choice.estimated) for choice in choices],
            "value": [choice.value for choice in choices],
        }
        return Labelled({}, {name: (("choice",), np.array(v)) for name, v in columns.items()})

    def __repr__(self) -> str:
        rows: list[list[str | float]] = [
            [size, choice.value, label(", ".join(choice.estimated), "") or "none"]
            for size, choice in enumerate(self.best)
        ]
        title = f"The best of {sum(map(len, self.ranking))} filters, by {self.search} search"
        return f"{title}\n{format_table(('size', 'objective', 'estimated'), rows)}"


def select_states(
    truth: Model,
    candidates: Sequence[str],
    objective: ObjectiveLike,
    *,
    outputs: OutputsLike = None,
    search: Literal["auto", "exhaustive", "greedy"] = "auto",
    progress: ProgressLike = None,
) -> Selection:
    """Ranks the filters that estimate only some of the candidates, by their true error.

    Each filter assumes the truth, with the other candidates dropped. So it knows the true
    noises, and each `Offset` that is no candidate.

    Args:
        candidates: Names of states, or of sources, which go in or out as a whole.
        objective: A state's name for its filtered RMS error over the run, an `Objective`, a
            `Requirement` for its worst step, or a function of the analysis.
        outputs: As for `analyze`, on the truth's states. They must not use a candidate.
        search: By default it is exhaustive if that takes only some seconds, and else greedy.

    Example:
        >>> _, truth = tc.examples.unestimated_disturbances()
        >>> tc.select_states(truth, ["bias", "acceleration"], "velocity").best[1].estimated
        ('acceleration',)
    """
    if not isinstance(truth, Model):
        raise ModelError(f"the truth must be a Model, not {type(truth).__name__}")
    system, names, goal = (
        truth._complete("the truth"),
        to_names(candidates, "candidates"),
        to_goal(objective),
    )
    optional = _states_of(names, system)
    rows = None if outputs is None else _checked(to_outputs(outputs, system), system, optional)
    if outputs is None and set(goal.states) & set(optional):
        raise ModelError("the objective's state is a candidate, which some filters do not estimate")
    is_cheap = 2.0 ** min(len(names), 99) * _cost(system) <= _CHEAP
    choice = to_choice(search, ("auto", "exhaustive", "greedy"), "search")
    is_exhaustive = is_cheap if choice == "auto" else choice == "exhaustive"
    total, done = 2 ** len(names) if is_exhaustive else 1 + len(names) * (len(names) + 1) // 2, 0

    with reporter(progress, "Selection") as report:

        def value(estimated: Names) -> float:
            nonlocal done
            if report:
                report(done / total)
            done += 1
            assumed = _reduced(truth, names, estimated)
            kept = [system.states.index(state) for state in assumed.states]
            own = rows and {name: row.select(None, kept) for name, row in rows.items()}
            try:
                return goal(
                    analyze(
                        assumed,
                        truth,
                        smooth=goal.smooth,
                        outputs=own,
                        keep=goal.keep,
                        progress=False,
                    )
                )
            except NumericalError:
                return np.inf

        ranking = _rank(names, value, is_exhaustive)
    require_finite_best(min(choices[0].value for choices in ranking))
    return Selection(truth, names, "exhaustive" if is_exhaustive else "greedy", ranking)


def _rank(
    names: Names, value: Callable[[Names], float], is_exhaustive: bool
) -> tuple[tuple[Choice, ...], ...]:
    ranking: list[tuple[Choice, ...]] = []
    for size in range(len(names) + 1):
        if is_exhaustive or not size:
            subsets = list(combinations(names, size))
        else:
            best = ranking[-1][0].estimated
            subsets = [(*best, name) for name in names if name not in best]
        choices = (Choice(subset, value(subset)) for subset in subsets)
        ranking.append(tuple(sorted(choices, key=lambda choice: choice.value)))
    return tuple(ranking)


def _reduced(truth: Model, candidates: Names, estimated: Names) -> Model:
    return truth.drop(*(name for name in candidates if name not in estimated))


def _states_of(candidates: Names, system: System) -> list[str]:
    states: list[str] = []
    for name in candidates:
        position(
            name,
            [*dict.fromkeys((*system.states, *system.sources))],
            "the truth has no state or source named",
        )
        own = system.sources.get(name, system.with_parts([name]))
        if set(own) & set(states) or candidates.count(name) > 1:
            raise ModelError(f"the candidates hold {name!r} twice, or a part of it")
        states += own
    return states


def _checked(outputs: Outputs, system: System, optional: list[str]) -> dict[str, Any]:
    for state in optional:
        if outputs.matrix.select(None, [system.states.index(state)]).any():
            raise ModelError(f"an output uses the candidate {state!r}, which some filters lack")
    return {name: outputs.matrix.select([i], None) for i, name in enumerate(outputs.names)}


def _cost(system: System) -> float:
    """Of one analysis, with a fixed share for making its model."""
    return 1e6 + system.grid.steps * (len(system.states) + len(system.sensors) + 12.0) ** 3
