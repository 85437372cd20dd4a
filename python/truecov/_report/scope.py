"""What the findings are about: which quantities, at which stage, over which steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast, get_args

import numpy as np

from .._analysis.every_step import at_every_step
from .._analysis.requirements import Requirement, Verdict, _completed, check_each
from .._base.errors import ModelError
from .._base.values import to_choice
from .._modelling.names import Names
from .._results.analysis import Analysis
from .._results.moments import StageName
from .._results.span import Span, to_slot, to_slots
from .._results.startup import end_of_startup
from ..plot._quantity import NOT_ERRORS, Quantity, Slots
from .ratios import NOTABLE, by_optimism, optimism_of

MOST_REQUIRED = 6
_MOST_OTHERS = 3


@dataclass(frozen=True, eq=False)
class Period:
    """Some steps of the run, and the reason that it is those."""

    steps: Slots
    reason: str

    def slots(self, every: int) -> Slots:
        """Those of the steps that a result keeps, by their place in it."""
        kept: Slots = self.steps[self.steps % every == 0]
        return kept // every


@dataclass(frozen=True, eq=False)
class Topic:
    """One section of the page. Its `quantity` keeps every step of the `period`, and the `step`.

    Attributes:
        verdict: Of the requirement that brought it to the page.
    """

    quantity: Quantity
    period: Period
    step: int
    step_reason: str
    verdict: Verdict | None = None

    @property
    def slots(self) -> Slots:
        return self.period.slots(self.quantity.result.every)

    @property
    def slot(self) -> int:
        return self.step // self.quantity.result.every


@dataclass(frozen=True, eq=False)
class Scope:
    """The `topics`, of which the first leads, and the `stage` and `period` for all states together.

    Attributes:
        judged: The required quantities at every step, or the result if it has those or no models.
        ranked: The verdicts, with the least margin first.
        order: The states: those with a requirement, and then the most optimistic.
    """

    result: Analysis
    judged: Analysis
    verdicts: list[Verdict]
    ranked: list[Verdict]
    topics: list[Topic]
    stage: str
    period: Period
    order: list[int]

    @property
    def slots(self) -> Slots:
        return self.period.slots(self.result.every)


def find_scope(
    result: Analysis,
    requirements: Sequence[Requirement],
    stage: str | None = None,
    span: Span = None,
    step: int | None = None,
) -> Scope:
    if stage == "command" and result.dispersion is not None and not result.commands:
        raise ModelError("the model has no commands, which need B=")
    if stage is not None:
        result._about(to_choice(stage, get_args(StageName), "stage"))
    chooser = _Chooser(result, span, step)
    judged = _judged(result, requirements, stage)
    verdicts = check_each(requirements, judged)
    ranked = sorted(verdicts, key=lambda verdict: verdict.worst / -verdict.requirement.limit)
    topics = _distinct([chooser.required(judged, verdict, stage) for verdict in ranked])
    topics = topics[:MOST_REQUIRED]

    lead = topics[0].quantity.stage if topics else stage or "filtered"
    overall = "filtered" if lead in NOT_ERRORS else lead
    period = chooser.period(result, overall)
    if topics and lead == overall and len(kept := topics[0].period.slots(result.every)):
        reason = "the span of the first requirement" if span is None else period.reason
        period = Period(kept * result.every, reason)
    ranking = by_optimism(result._about(overall)[0], period.slots(result.every))
    required = [
        result.states.index(name)
        for verdict in ranked
        if verdict.requirement.stage != "command"
        for name in verdict.requirement._names
    ]
    order = [*dict.fromkeys([*required, *ranking])]

    scope = Scope(result, judged, verdicts, ranked, topics, overall, period, order)
    others = _unrequired(scope, chooser, stage, result.states[ranking[0]])
    return replace(scope, topics=topics + others)


def _unrequired(scope: Scope, chooser: "_Chooser", stage: str | None, worst: str) -> list[Topic]:
    """The topics that no requirement asks for. `worst` is the most optimistic state."""
    result, topics = scope.result, []
    added = [own for own in ("mapped", *NOT_ERRORS) if getattr(result, own) is not None]
    ranked = tuple(result.states[i] for i in scope.order[:_MOST_OTHERS])
    # As a rule, a model lists first what it steers or aims, such as the position.
    aimed = _required_at_target(scope) or (ranked if scope.verdicts else result.states)
    aimed = aimed[:_MOST_OTHERS]
    whole = result
    if added and result.every > 1:
        # A burn or the target may lie between the kept steps.
        names = tuple(dict.fromkeys(ranked + aimed))
        whole = at_every_step(result, names, {*added}, "diagonal") or result

    def about(own: str, count: int) -> list[Topic]:
        within = whole if own in added else result
        names = _by_size(whole) if own == "command" else ranked if own == scope.stage else aimed
        is_overall = own == scope.stage and within is result
        period = scope.period if is_overall else chooser.period(within, own)
        return [chooser.topic(Quantity(within, own, (name,)), period) for name in names[:count]]

    if not scope.topics:
        topics += about(stage or "filtered", 1 if added and stage is None else _MOST_OTHERS)
    elif all(
        t.quantity.stage != scope.stage or worst not in t.quantity.names for t in scope.topics
    ):
        # The requirements may all be met while another state is far worse than it seems.
        other = chooser.topic(Quantity(result, scope.stage, (worst,)), scope.period)
        topics += [other] * bool((optimism_of(other.quantity)[other.slots] > NOTABLE).any())
    for own in dict.fromkeys([*added, scope.stage]):
        is_open_loop = own == "command" and whole.every == 1 and not whole._about(own)[0].rms.any()
        if not is_open_loop and all(t.quantity.stage != own for t in scope.topics + topics):
            topics += about(own, 1)
    return topics


def _required_at_target(scope: Scope) -> Names:
    """The states with a requirement whose span holds the target."""
    found = (
        name
        for own in (verdict.requirement for verdict in scope.ranked)
        if own.stage != "command"
        and scope.result.target in (own._slots(scope.judged) * scope.judged.every).tolist()
        for name in own._names
    )
    return tuple(dict.fromkeys(found))


def _judged(result: Analysis, requirements: Sequence[Requirement], stage: str | None) -> Analysis:
    for requirement in requirements:
        requirement._columns(result)
    if any(result.every > 1 or own._lacks_correlations(result) for own in requirements):
        # The findings may be about a stage that no requirement is on.
        if stage not in (None, "command"):
            stand_in = Requirement(result.states[0], 1, cast("StageName", stage))
            requirements = [*requirements, stand_in]
        return _completed(result, requirements)
    return result


def _distinct(topics: list[Topic | None]) -> list[Topic]:
    found: dict[tuple[str, Names, int, bytes], Topic] = {}
    for topic in filter(None, topics):
        key = topic.quantity.stage, topic.quantity.names, topic.step, topic.period.steps.tobytes()
        found.setdefault(key, topic)
    return [*found.values()]


def _by_size(result: Analysis) -> Names:
    """The commands, with the largest first."""
    sizes = np.nan_to_num(result._about("command")[0].rms).max(axis=0)
    return tuple(result.commands[i] for i in np.argsort(-sizes, kind="stable"))


class _Chooser:
    """The user's span and step, checked, or else the defaults for each topic."""

    def __init__(self, result: Analysis, span: Span, step: int | None) -> None:
        kept, every = len(result.times), result.every
        self._result, self._span = result, span
        self._step = None if step is None else to_slot(step, kept, every) * every
        to_slots(span, kept, every)

    def period(self, within: Analysis, stage: str) -> Period:
        if self._span is not None:
            # A negative step counts from the last one that the user's result keeps.
            last = (len(self._result.times) - 1) * self._result.every
            slots = to_slots(self._span, last // within.every + 1, within.every)
            return Period(slots * within.every, "the span that was asked for")
        start = end_of_startup(within, stage)
        reason = "the time after the start-up" if start else "the whole run"
        return Period(np.arange(start, len(within.times)) * within.every, reason)

    def required(self, judged: Analysis, verdict: Verdict, stage: str | None) -> Topic | None:
        requirement = verdict.requirement
        own = stage or requirement.stage
        if (own == "command") != (requirement.stage == "command"):
            return None
        period = Period(requirement._slots(judged) * judged.every, "the requirement's span")
        if self._span is not None:
            period = self.period(judged, own)
        topic = self.topic(Quantity(judged, own, requirement._names), period)
        has_worst = own == requirement.stage and np.isfinite(verdict.worst)
        if self._step is None and has_worst and verdict.step in period.steps:
            topic = replace(topic, step=verdict.step, step_reason="where the margin is least")
        return replace(topic, verdict=verdict)

    def topic(self, quantity: Quantity, period: Period) -> Topic:
        if self._step is not None:
            return Topic(quantity, period, self._step, "the step that was asked for")
        target, steps = self._result.target, period.steps
        if quantity.stage in ("mapped", "dispersion"):
            # Both are largest at the start as a rule, which is not where they matter.
            if target is not None and target in steps:
                return Topic(quantity, period, target, "the target")
            return Topic(quantity, period, int(steps[-1]), "the last step of the span")
        sizes = np.nan_to_num(quantity.rms[period.slots(quantity.result.every)], nan=-1)
        # The last of those that are equal but for rounding, since more data have come by then.
        step = steps[sizes >= sizes.max() - 1e-6 * abs(sizes.max())][-1]
        return Topic(quantity, period, int(step), "the worst of the span")
