"""Whether the estimator's formal error is its true one, and what a linear analysis cannot say."""

import numpy as np

from .._base.values import Array
from .._modelling.names import listing
from .._results.analysis import Analysis
from .._results.moments import median_over_time
from .._results.samples import MonteCarlo
from .._results.table import timed
from ..plot._quantity import Quantity, Slots, percent
from .ratios import NOTABLE, by_optimism, optimism, optimism_of, peaks, typical
from .scope import Scope, Topic
from .wording import Finding, amount, estimator, factor, number, typically, when

LINEAR = (
    "The analysis is linear. If the models are partial derivatives of a nonlinear system, it holds "
    "only while the errors are small enough for those to apply."
)


def is_linearized(result: Analysis) -> bool:
    origin = result._origin
    models = () if origin is None else (origin.assumed, origin.truth)
    return any(model is not None and model._is_linearized for model in models)


def linearity(scope: Scope) -> Finding:
    """What is left unchecked. Nonlinear `runs` have a finding of their own in its place."""
    if not is_linearized(scope.result):
        return Finding("Linearity", LINEAR)
    text = (
        "The analysis is linear, and its models were linearized about one trajectory. Every "
        "figure and verdict here holds only while the errors are so small that the dynamics and "
        "the measurements are linear across them. Otherwise a real filter can be many times worse "
        "than it reports, even where it is called honest here."
    )
    error = Quantity(scope.result, "predicted", (scope.result.states[_furthest_off(scope)],))
    if (error.rms > 0).any():
        largest = amount(np.nanmax(error.rms), error.unit)
        text += f" The filter's error in {error.name} reaches {largest} RMS during this run."
    text += " A Monte Carlo of these linear models does not test that."
    return Finding("Linearity", f"{text} One by monte_carlo(..., nonlinear=True) does.")


def _furthest_off(scope: Scope) -> int:
    """A required state, or else the one whose error falls most."""
    if scope.verdicts:
        return scope.order[0]
    with np.errstate(divide="ignore", invalid="ignore"):
        falls = peaks(scope.result.predicted.rms) / scope.result.filtered.rms[-1]
    return int(np.nan_to_num(falls, posinf=0).argmax())


def of_topic(topic: Topic) -> Finding:
    quantity = topic.quantity
    text = _optimistic(quantity, topic.slots, f" in {quantity.name}")
    return Finding("Honesty", text or _not_optimistic(quantity, topic.slots))


def of_all_states(scope: Scope) -> Finding:
    result, stage, slots = scope.result, scope.stage, scope.slots
    own = result._about(stage)[0]
    ratios = optimism(own)
    usual = typical(ratios[slots])
    if np.isnan(usual).all():
        lead = "In this span the" if np.isfinite(ratios).any() else "The"
        return Finding("Honesty", f"{lead} data never determine any state.", True)
    first = Quantity(result, stage, (result.states[by_optimism(own, slots)[0]],))
    text = _optimistic(first, slots, f", most of all in {first.name}")
    if text is None and usual[low := int(np.nanargmin(usual))] < 1 / NOTABLE:
        text = (
            f"The {estimator(stage)} is conservative in this linear analysis, most of all in "
            f"{result.states[low]}: its true error is typically {usual[low]:.3g} times what it "
            "reports."
        )
    elif text is None:
        text = (
            f"The {estimator(stage)} is honest in this linear analysis: no state's true error "
            "exceeds what it reports by more than 5%."
        )
    # The largest ratio may be another state's, or lie in the start-up that the span leaves out.
    shown = np.nanmax(optimism_of(first)[slots], initial=1)
    for lead, part in ("Among all states", slots), ("Outside the span", np.arange(len(ratios))):
        slot, i = _peak(ratios, part)
        if ratios[slot, i] > NOTABLE * shown:
            shown = ratios[slot, i]
            text += (
                f" {lead} the ratio reaches {number(shown)}, in {result.states[i]} at time "
                f"{timed(result.times[slot], result.time_unit)}."
            )
    if never := [name for name, ratio in zip(result.states, usual, strict=True) if np.isnan(ratio)]:
        text += f" In this span the data never determine {listing(never)}."
    return Finding("Honesty", text)


def in_trials(scope: Scope, runs: MonteCarlo) -> list[Finding]:
    """What the trials' own filters claimed, against their error."""
    own = getattr(runs, scope.stage)
    if not hasattr(own, "formal_sigma"):
        return []
    with np.errstate(all="ignore"):
        # An error that is only rounding has no ratio.
        ratios = np.where(own.rms > 1e3 * own.resolution, own.rms / own.formal_sigma, np.nan)
    if np.isnan(ratios[scope.slots]).all():
        return []
    slot, i = _peak(ratios, scope.slots)
    text = (
        f"In the span, the {estimator(scope.stage)}'s RMS error in {runs.states[i]} reaches "
        f"{factor(ratios[slot, i])} times the sigma that it claims, at "
        f"{when(runs, scope.stage, slot)}. No state has a larger ratio."
    )
    return [Finding("In the trials", text)]


def _peak(ratios: Array, slots: Slots) -> tuple[int, int]:
    slot, i = np.unravel_index(np.nanargmax(ratios[slots]), ratios[slots].shape)
    return int(slots[slot]), int(i)


def _optimistic(quantity: Quantity, slots: Slots, where: str) -> str | None:
    ratios, who = optimism_of(quantity)[:, None], estimator(quantity.stage)
    if not (is_over := ratios[slots, 0] > NOTABLE).any():
        return None
    [usual], (slot, _) = typical(ratios[slots]), _peak(ratios, slots)
    peak = ratios[slot, 0]
    worst = f"The worst ratio is {number(peak)}, at {when(quantity.result, quantity.stage, slot)}."
    if usual <= NOTABLE:
        return (
            f"The {who} is optimistic at times{where}: its true error exceeds what it reports by "
            f"more than 5% at {percent(is_over.mean())} of the steps. {worst}"
        )
    return (
        f"The {who} is optimistic{where}: its true error is {typically(slots)}{factor(usual)} "
        f"times what it reports. {_medians(quantity, slots)}"
        + f" {worst}"
        * (number(peak) != number(usual))
    )


def _not_optimistic(quantity: Quantity, slots: Slots) -> str:
    [usual], who = typical(optimism_of(quantity)[slots, None]), estimator(quantity.stage)
    if np.isnan(usual):
        return f"In this span the data never determine {quantity.name}."
    verdict, size = "honest", "within 5% of"
    if usual < 1 / NOTABLE:
        verdict, size = "conservative", f"{usual:.3g} times"
    return (
        f"In this linear analysis, the {who} is {verdict} in {quantity.name}: its true error is "
        f"{typically(slots)}{size} what it reports. {_medians(quantity, slots)}"
    )


def _medians(quantity: Quantity, slots: Slots) -> str:
    true, formal = (
        amount(median_over_time(own[slots]), quantity.unit)
        for own in (quantity.rms, quantity.formal)
    )
    median = "median " * (len(slots) > 1)
    return f"The {median}true error is {true}, and the {median}sigma {formal}."


def consistency(scope: Scope) -> str:
    result = scope.result
    stages = result._about(scope.stage)[0], result.innovations
    estimates, innovations = typical(np.array([own.nees[scope.slots] for own in stages]).T)
    found = [
        f"{number(value)} for the {what}"
        for value, what in ((estimates, estimator(scope.stage)), (innovations, "innovations"))
        if not np.isnan(value)
    ]
    lead = f"In the span, the normalized squared error is typically {' and '.join(found)}. "
    return lead * bool(found) + (
        "A residual monitor sees only the innovations. Where they stay near 1 and the estimates do "
        "not, it will not notice the modelling error."
    )
