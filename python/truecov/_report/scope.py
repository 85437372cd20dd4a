"""What the findings are about: which quantities, at which stage, over which steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast, get_args

import numpy as np

from .._analysis.requirements import Requirement, Verdict, _completed, check_each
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

    def about(own: str, name: str) -> Topic:
        steps = period if own == overall else chooser.period(result, own)
        return chooser.topic(Quantity(result, own, (name,)), steps)

    names = [result.states[i] for i in order]
    added = [own for own in ("mapped", *NOT_ERRORS) if getattr(result, own) is not None]
    if not topics:
        first = result.commands if lead == "command" else names
        count = 1 if added and stage is None else _MOST_OTHERS
        topics = [about(lead, name) for name in first[:count]]
    elif ranking[0] not in required:
        # The requirements may all be met while another state is far worse than it seems.
        other = about(overall, result.states[ranking[0]])
        topics += [other] * bool((optimism_of(other.quantity)[other.slots] > NOTABLE).any())
    for own in dict.fromkeys([*added, overall]):
        if all(topic.quantity.stage != own for topic in topics):
            topics.append(about(own, _largest_command(result) if own == "command" else names[0]))
    return Scope(result, judged, verdicts, ranked, topics, overall, period, order)


def _judged(result: Analysis, requirements: Sequence[Requirement], stage: str | None) -> Analysis:
    for requirement in requirements:
        requirement._columns(result)
    if any(result.every > 1 or own._lacks_correlations(result) for own in requirements):
        # The findings may be about a stage that no requirement is on.
        own = (
            []
            if stage in (None, "command")
            else [Requirement(result.states[0], 1, cast("StageName", stage))]
        )
        return _completed(result, [*requirements, *own])
    return result


def _distinct(topics: list[Topic | None]) -> list[Topic]:
    found: dict[tuple[str, Names, int, bytes], Topic] = {}
    for topic in filter(None, topics):
        key = topic.quantity.stage, topic.quantity.names, topic.step, topic.period.steps.tobytes()
        found.setdefault(key, topic)
    return [*found.values()]


def _largest_command(result: Analysis) -> str:
    sizes = np.nan_to_num(result._about("command")[0].rms).max(axis=0)
    return result.commands[int(sizes.argmax())]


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
