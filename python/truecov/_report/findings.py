"""What an analysis says in plain words, beside its honesty and its sources."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._analysis.requirements import Verdict
from .._analysis.validate import Validation
from .._base.values import Array
from .._results.analysis import Analysis
from .._results.moments import Staged
from .._results.samples import MonteCarlo
from .._results.startup import end_of_startup
from .._results.table import timed
from ..plot._quantity import Quantity, Slots
from .further import Further
from .ratios import NOTABLE, typical
from .scope import Scope, Topic
from .wording import Finding, amount, sentence, significant, stretch, subject, typically, when

# Smoothing that makes an error larger by less than this is no finding.
_HARM = 1.01


def precision(doubts: Iterable[str]) -> list[Finding]:
    return [Finding("Precision", sentence(text), True) for text in dict.fromkeys(doubts)]


def about(scope: Scope) -> Finding:
    steps = stretch(scope.result, scope.stage, scope.slots)
    text = f"The {scope.stage} error of all states, {steps}: {scope.period.reason}."
    return Finding("Scope", text)


def span_of(topic: Topic) -> str:
    quantity = topic.quantity
    steps = stretch(quantity.result, quantity.stage, topic.slots)
    return sentence(f"{subject(quantity)}, {steps}: {topic.period.reason}")


def verdict_text(verdict: Verdict) -> str:
    return str(verdict) + " That is by a linear analysis." * verdict.passed


def startup_note(scope: Scope, verdict: Verdict) -> str:
    """A requirement without a span is easily missed by the prior alone."""
    requirement, judged = verdict.requirement, scope.judged
    start = end_of_startup(scope.result, requirement.stage) * scope.result.every
    later = (slots := requirement._slots(judged))[slots * judged.every >= start]
    if verdict.passed or verdict.step >= start or not len(later):
        return ""
    worst = requirement._measure(judged)[later].max()
    found = "is undetermined too" if np.isnan(worst) else f"reaches {amount(worst, verdict.unit)}"
    return f" That is in the start-up. From step {start} on, it {found}."


def spread(topic: Topic) -> Finding:
    """Of a dispersion or a command, which no estimator claims anything about."""
    quantity, slot, unit = topic.quantity, topic.slot, topic.quantity.unit
    place = f"At {when(quantity.result, quantity.stage, slot)}, {topic.step_reason}"
    name = quantity.stage.capitalize()
    if np.isnan(quantity.rms[slot]):
        return Finding(name, f"{place}, {subject(quantity)} is undetermined.")

    def moments(means: Array, sigma: float) -> str:
        means = significant(means, sigma)
        listed, size = ", ".join(amount(mean, unit) for mean in means), amount(sigma, unit)
        if len(means) == 1:
            return f"a mean of {listed} and a sigma of {size}"
        return f"a mean of ({listed}) and a combined sigma of {size}"

    own = quantity.own
    what = f"the true {quantity.name}" if quantity.stage == "dispersion" else subject(quantity)
    true = moments(own.bias[slot, quantity.columns], quantity.length(own.true_sigma)[slot])
    text = f"{place}, {what} has {true}."
    if np.isfinite(formal := quantity.formal[slot]):
        expected = moments(quantity.formal_mean[slot], formal)
        text += f" If the assumed model were right, it would have {expected}."
    if quantity.stage == "command" and (every := quantity.result.every) > 1:
        text += f" Only steps {every} apart were kept, and commands between them are not seen."
    return Finding(name, text)


def cut_offs(topic: Topic) -> Finding:
    quantity, result = topic.quantity, topic.quantity.result
    slots = topic.slots[np.isfinite(quantity.rms[topic.slots])]
    if not len(slots):
        return Finding("Target", f"No cut-off in the span determines {quantity.name}.")
    figures = (
        f"{amount(quantity.rms[slot], quantity.unit)} for {when(result, 'mapped', slot)}"
        for slot in sorted({slots[0], slots[-1]} | {topic.slot} & {*slots.tolist()})
    )
    lead = f"The true error of {quantity.name} at step {result.target} is"
    return Finding("Target", f"{lead} {'; '.join(figures)}.")


def smoothing(scope: Scope) -> Finding:
    result = scope.result
    if result.smoothed is None:
        return Finding("Smoothing", "The smoother was not analysed.")
    figures = result.smoothed.rms, result.filtered.rms, result.filtered.formal_sigma
    return Finding("Smoothing", _smoothing(result.states, result, scope.slots, *figures))


def smoothing_of(quantity: Quantity, slots: Slots) -> str:
    result = quantity.result
    smoothed, filtered = (quantity.within(result, own) for own in ("smoothed", "filtered"))
    figures = (own[:, None] for own in (smoothed.rms, filtered.rms, filtered.formal))
    return _smoothing([quantity.name], result, slots, *figures)


def _smoothing(names: Sequence[str], result: Staged[Any], slots: Slots, *figures: Array) -> str:
    smoothed, filtered, formal = (own[slots] for own in figures)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where(formal > 0, smoothed / filtered, np.nan)
    worse, usual = ratios > _HARM, typical(ratios)
    text = "Smoothing never makes a true error in the span worse by more than 1%."
    if worse.any():
        slot, i = np.unravel_index(np.nanargmax(ratios), ratios.shape)
        others = int(worse.any(axis=0).sum()) - 1
        time = timed(result.times[slots[slot]], result.time_unit)
        text = (
            f"Smoothing makes {names[int(i)]} worse than filtering at {worse[:, i].sum():,} of "
            f"{len(worse):,} steps in the span, most at time {time}, where the "
            f"error is {ratios[slot, i]:.3g} times as large."
        ) + f" It also harms {others} other state{'s' * (others > 1)}." * (others > 0)
    if np.any(usual < 1 / NOTABLE):
        most = int(np.nanargmin(usual))
        text += (
            f" It helps {names[most]}{' most' * (len(names) > 1)}, typically to {usual[most]:.3g} "
            "times the filter's error."
        )
    return text


def best_possible(topic: Topic, best: Analysis | None, further: Further) -> Finding:
    ours, slots, unit = topic.quantity, topic.slots, topic.quantity.unit
    who = "smoother" if ours.stage == "smoothed" else "filter"
    if further.is_best:
        return Finding("Best filter", f"The {who}'s model is the truth, so none does better.")
    if further.is_best_too_slow:
        text = "Not known: with all the true states it would take long. analyze(truth) gives it."
        return Finding("Best filter", text)
    if best is None:
        return Finding("Best filter", "Not known: it cannot be computed from this result.")
    theirs = ours.within(best).rms[:: ours.result.every // best.every]
    slots = slots[np.isfinite(ours.rms[slots] + theirs[slots])]
    if not len(slots):
        text = f"It cannot be compared in {ours.name}, which is undetermined."
        return Finding("Best filter", text)

    def against(at: Slots) -> list[str]:
        return [amount(float(np.median(own[at])), unit) for own in (theirs, ours.rms)]

    usual = against(slots)
    text = (
        f"A {who} that knew the truth would {typically(slots)}reach {usual[0]} in {ours.name}, "
        f"where this one has {usual[1]}."
    )
    if topic.slot in slots and (there := against(np.array([topic.slot]))) != usual:
        place = when(ours.result, ours.stage, topic.slot)
        text += f" At {place} it would reach {there[0]}, against {there[1]}."
    if (ours.rms[slots] <= NOTABLE * theirs[slots]).all():
        text += " So a better model gains little there."
    return Finding("Best filter", text)


def best_verdict(verdict: Verdict, best: Verdict | None) -> str:
    if best is None or verdict.passed:
        return ""
    who = "smoother" if verdict.requirement.stage == "smoothed" else "filter"
    outcome = "meet it in this linear analysis" if best.passed else "miss it too"
    worst = f", with {amount(best.worst, verdict.unit)} at worst" * bool(np.isfinite(best.worst))
    return f" A {who} that knew the truth would {outcome}{worst}."


def monte_carlo(runs: MonteCarlo | None, validation: Validation | None) -> Finding:
    if runs is None or validation is None:
        return Finding("Monte Carlo", "None was run.")
    trials = f"{runs.trials:,} trials with seed {runs.seed}"
    if runs._has_own_filters:
        verdict = "Passed" if validation else "Failed"
        text = (
            f"{verdict}: {' '.join(validation._words)} Each of {trials} ran its own {runs._kind}."
        )
    elif validation.passed:
        text = (
            f"Passed: {trials} agree with the analysis in all {validation.tests:,} tests, at "
            f"a significance of {validation.alpha:g}."
        )
    else:
        text = f"Failed: {trials} disagree with the analysis. At worst, {validation.worst}."
    return Finding(
        "Monte Carlo",
        text + " The simulation lost its digits." * runs.lost_digits,
        not validation.passed,
    )
