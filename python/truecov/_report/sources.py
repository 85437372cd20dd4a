"""Which sources matter to a topic. The sentences and the plots read the same slices."""

from dataclasses import dataclass

import numpy as np

from .._modelling.lines import DETERMINISTIC
from .._results.analysis import Analysis
from ..plot._quantity import Quantity, Slots, percent
from .further import Further
from .scope import Topic
from .wording import Finding, stretch, subject, when

# Beyond this ratio of its peak to its median, a stack of mean squares would show only the peak.
_MOST_RANGE = 20


@dataclass(frozen=True, eq=False)
class Division:
    """A topic's budget `over` the `slots` of its span, and `at` the `slot` of its step."""

    topic: Topic
    over: Quantity
    slots: Slots
    at: Quantity
    slot: int

    @property
    def needs_shares(self) -> bool:
        total = self.over.rms[self.slots] ** 2
        total = total[np.isfinite(total)]
        return bool(len(total) and total.max() > _MOST_RANGE * np.median(total))

    def at_step(self) -> str:
        topic, result = self.topic, self.at.result
        place = f"At {when(result, self.at.stage, self.slot)}"
        if is_own := self.slot * result.every == topic.step:
            place += f", {topic.step_reason}"
        if np.isnan(self.at.rms[self.slot]):
            return f"{place}, {self.at.name} is undetermined."
        if not (shares := self.at.shares(np.array([self.slot]))):
            return f"{place}, {subject(self.at)} is zero."
        text = f"{place}, the largest source in {subject(self.at)} is {_ranking(shares)}"
        if is_own:
            return text
        return f"{text} The budget does not keep step {topic.step}, and may not explain that one."

    def over_span(self) -> str:
        """Empty if the span has no more to say than the step."""
        if len(self.slots) < 2 or not (shares := self.over.shares(self.slots)):
            return ""
        steps = stretch(self.over.result, self.over.stage, self.slots)
        return f"On average {steps}, the largest source is {_ranking(shares)}"


def divide(topic: Topic, further: Further) -> Division | None:
    if (whole := further.budget) is None:
        return None
    over, slots = topic.quantity.within(whole), topic.period.slots(whole.every)
    at: Analysis = further.budget_at(topic.step) or whole
    slot = min(round(topic.step / at.every), len(at.times) - 1)
    return Division(topic, over, slots, topic.quantity.within(at), slot)


def _ranking(shares: dict[str, float]) -> str:
    (first, share), *rest = shares.items()
    text = f"{_named(first)}, with {percent(share)} of the mean square."
    if rest and rest[0][1] >= 0.005:
        text += f" Next is {_named(rest[0][0])}, with {percent(rest[0][1])}."
    return text


def _named(source: str) -> str:
    return "the deterministic part (the mean)" if source == DETERMINISTIC else source


def largest_source(division: Division | None) -> Finding:
    if division is None:
        text = "Not known: this result has no budget, and none can be computed from it."
    else:
        text = f"{division.at_step()} {division.over_span()}".rstrip()
    return Finding("Largest source", text)
