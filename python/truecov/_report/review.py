"""All that a report says, before any of it is drawn."""

from functools import cached_property

from .._analysis.requirements import Verdict
from .._analysis.validate import validate
from .._modelling.names import Names
from .._results.analysis import Analysis
from .._results.samples import MonteCarlo
from ..plot._fills import Fills
from ..plot._quantity import NOT_ERRORS
from . import findings, honesty
from .crosscheck import Crosscheck, crosscheck
from .further import Further
from .scope import MOST_REQUIRED, Scope, Topic
from .sources import divide, largest_source
from .wording import Finding

# The most states whose correlations fit the width of a page.
MOST_CORRELATED = 18
# The most topics in the summary. The others are only beside their plots.
_MOST_SUMMARIZED = 3


class Review:
    def __init__(self, scope: Scope, runs: MonteCarlo | None) -> None:
        result = scope.result
        self.scope, self.result, self.runs, self.fills = scope, result, runs, Fills()
        self.validation = None if runs is None else validate(result, runs)
        self.plotted = scope.ranked[:MOST_REQUIRED]
        groups = [(topic.quantity.stage, topic.quantity.names) for topic in scope.topics]
        groups += [(own.requirement.stage, own.requirement._names) for own in self.plotted]
        # The states that the sections are about. There is always one, beside any commands.
        self.names: Names = tuple(
            dict.fromkeys(name for stage, own in groups if stage != "command" for name in own)
        )
        others = [result.states[i] for i in scope.order if result.states[i] not in self.names]
        chosen = {*self.names, *others[: max(MOST_CORRELATED - len(self.names), 0)]}
        self.correlated: Names = tuple(name for name in result.states if name in chosen)
        stages = {stage for stage, _ in groups}
        every = min(scope.judged.every, *(own.quantity.result.every for own in scope.topics))
        self.further = Further(result, self.names, self.correlated, every, stages)
        self.divisions = {topic: divide(topic, self.further) for topic in scope.topics}

    @cached_property
    def best(self) -> Analysis | None:
        """The Kalman filter for the truth, unless that is the estimator itself."""
        if self.further.is_best:
            return None
        requirements = [verdict.requirement for verdict in self.plotted]
        is_full = any(requirement._needs_correlations for requirement in requirements)
        return self.further.best("full" if is_full else "diagonal")

    @property
    def doubts(self) -> list[str]:
        """The result's own, or else those of the further analyses made so far."""
        made = self.scope.judged, *(topic.quantity.result for topic in self.scope.topics)
        doubts = [text for own in made if isinstance(own, Analysis) for text in own._doubts]
        return [*self.result._doubts] or doubts + self.further.doubts

    def best_for(self, stage: str) -> Analysis | None:
        """A closed loop has no best dispersion: that would be a matter of the control law too."""
        if stage in NOT_ERRORS or self.best is None or getattr(self.best, stage) is None:
            return None
        return self.best

    def crosscheck(self, verdict: Verdict) -> Crosscheck | None:
        """The requirement in the trials, if each ran its own filter."""
        if self.runs is None or not self.runs._has_own_filters:
            return None
        return crosscheck(verdict, self.scope.judged, self.runs, bool(self.validation))

    def is_in_doubt(self, verdict: Verdict) -> bool:
        """Whether the analysis meets it, and the trials speak against that."""
        found = self.crosscheck(verdict)
        return verdict.passed and found is not None and not found.is_met

    def in_trials(self, verdict: Verdict) -> str:
        return "" if (found := self.crosscheck(verdict)) is None else f" {found.text}"

    def judgement(self, verdict: Verdict) -> str:
        text = findings.verdict_text(verdict) + findings.startup_note(self.scope, verdict)
        if not verdict.passed and (best := self.best_for(verdict.requirement.stage)) is not None:
            text += findings.best_verdict(verdict, verdict.requirement._judge(best))
        return text + self.in_trials(verdict)

    def size(self, topic: Topic) -> Finding:
        return honesty.of_topic(topic) if topic.quantity.is_error else findings.spread(topic)

    def best_possible(self, topic: Topic) -> Finding:
        best = self.best_for(topic.quantity.stage)
        return findings.best_possible(topic, best, self.further)

    def summary(self) -> list[Finding]:
        """Each group of findings opens with its scope."""
        scope, (lead, *rest) = self.scope, self.scope.topics
        # The findings on all states already give the scope and the honesty of such a topic.
        is_plain = lead.verdict is None and lead.period is scope.period
        missed = [topic for topic in rest if topic.verdict is not None and not topic.verdict]
        missed += [own for own in rest if own.verdict is not None and self.is_in_doubt(own.verdict)]
        chosen, found = ([] if is_plain else [lead, *missed][:_MOST_SUMMARIZED]), []
        for topic in chosen:
            found.append(Finding("Scope", findings.span_of(topic)))
            if topic.verdict is not None and not topic.verdict:
                found.append(Finding("Requirement", self.judgement(topic.verdict)))
            elif topic.verdict is not None and self.is_in_doubt(topic.verdict):
                found.append(Finding("Requirement", self.judgement(topic.verdict), True))
            found += [self.size(topic), *self._causes(topic)]
        overall = honesty.of_all_states(scope)
        if overall._replace(text=overall.text.replace(", most of all in", " in")) in found:
            overall = overall._replace(text="No other state is more optimistic.")
        found += [findings.about(scope), overall]
        found += [*(self._causes(lead) if is_plain else ()), findings.smoothing(scope)]
        told = {topic.quantity.stage for topic in (lead, *chosen)}
        for topic in rest:
            if (stage := topic.quantity.stage) in ("mapped", *NOT_ERRORS) and stage not in told:
                told.add(stage)
                found.append(findings.cut_offs(topic) if stage == "mapped" else self.size(topic))
        if self.runs is not None and self.runs._has_own_filters:
            # Their verdict on the analysis opens the page.
            return [*found, *honesty.in_trials(scope, self.runs)]
        return [*found, findings.monte_carlo(self.runs, self.validation)]

    def _causes(self, topic: Topic) -> list[Finding]:
        found = [findings.cut_offs(topic)] if topic.quantity.stage == "mapped" else []
        found.append(largest_source(self.divisions[topic]))
        return [*found, self.best_possible(topic)] if topic.quantity.is_error else found
