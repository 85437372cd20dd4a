"""What an analysis says, in plain words. "Typically" always means the median over time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._analysis.requirements import Verdict
from .._analysis.validate import Validation
from .._base.values import Array
from .._modelling.names import listing
from .._results.analysis import Analysis, AnalysisStage
from .._results.moments import median_over_time
from .._results.samples import MonteCarlo

# A ratio within this of 1 is no finding.
_NOTABLE = 1.05


class Finding(NamedTuple):
    topic: str
    text: str
    is_failure: bool = False


def optimism(stage: AnalysisStage) -> Array:
    """True over formal error, and NaN where that has no value."""
    # Where the estimator is certain and right, the true error is only rounding.
    is_right = (stage.formal_sigma == 0) & (~np.isinf(stage.nees)[:, None] | (stage.rms == 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(is_right, 1.0, stage.rms / stage.formal_sigma)


def typical(values: Array) -> Array:
    """The median of each column, over the steps at which it has a value."""
    columns = (column[~np.isnan(column)] for column in values.T)
    return np.array([np.median(column) if len(column) else np.nan for column in columns])


def by_optimism(result: Analysis) -> list[int]:
    """The states, with the most optimistic first."""
    ratios = np.nan_to_num(typical(optimism(result.filtered)), nan=-1, posinf=np.inf)
    return np.argsort(-ratios.round(6), kind="stable").tolist()  # type: ignore[no-any-return]


def focus(result: Analysis) -> int:
    """The state that the findings are about: typically optimistic, or else the most so at times."""
    ratios, first = optimism(result.filtered), by_optimism(result)[0]
    if typical(ratios)[first] > _NOTABLE:
        return first
    peaks = np.where((result.filtered.rms > 0) & ~np.isnan(ratios), ratios, -1).max(axis=0)
    return int(peaks.round(6).argmax())


def _amount(value: float, unit: str) -> str:
    return f"{value:.3g} {unit}".rstrip()


def precision(result: Analysis) -> list[Finding]:
    return [Finding("Precision", f"{text[0].upper()}{text[1:]}.", True) for text in result._doubts]


def honesty(result: Analysis) -> Finding:
    ratios, i = optimism(result.filtered), by_optimism(result)[0]
    usual, name, unit = typical(ratios), result.states[i], result.units[i]
    if np.isnan(usual).all():
        return Finding("Honesty", "The data never determine any state.", True)
    slot, peak = np.unravel_index(np.nanargmax(ratios), ratios.shape)
    at_worst = (
        f"{ratios[slot, peak]:.3g}, in {result.states[peak]} at time {result.times[slot]:.6g}"
    )
    true, formal = (
        _amount(median_over_time(a[:, i]), unit)
        for a in (result.filtered.rms, result.filtered.formal_sigma)
    )
    if usual[i] > _NOTABLE:
        factor = "infinitely many" if np.isinf(usual[i]) else f"{usual[i]:.3g}"
        text = (
            f"The filter is optimistic, most of all in {name}: its true "
            f"error is typically {factor} "
            f"times what it reports. The median true error is {true}, and the median sigma "
            f"{formal}. The worst ratio is {at_worst}."
        )
    else:
        low = int(np.nanargmin(usual))
        text = (
            "The filter is honest: each state's true error is typically "
            "within 5% of what it reports."
        )
        if usual[low] < 1 / _NOTABLE:
            text = (
                "The filter is conservative, most of all in "
                f"{result.states[low]}: its true error is "
                f"typically {usual[low]:.3g} times what it reports."
            )
        if ratios[slot, peak] > _NOTABLE:
            text += f" At times it is optimistic, though: the worst ratio is {at_worst}."
    if never := [
        state for state, ratio in zip(result.states, usual, strict=True) if np.isnan(ratio)
    ]:
        text += f" The data never determine {listing(never)}."
    return Finding("Honesty", text)


def shares(result: Analysis, state: int) -> list[tuple[str, float]]:
    """Each source's share of the filter's mean square error, averaged over time, largest first."""
    budget, total = result.filtered.budget, result.filtered.rms[:, state] ** 2
    counted = total > 0
    found = {
        name: (line[counted, state] / total[counted]).mean()
        for name, line in budget.items()
        if counted.any()
    }
    return sorted(
        ((name, float(share)) for name, share in found.items()), key=lambda line: -line[1]
    )


def dominant_source(budgeted: Analysis | None, state: int) -> Finding:
    if budgeted is None:
        return Finding(
            "Largest source",
            "Not known: this result has no budget, and none can be computed from it.",
        )
    ranked, name = shares(budgeted, state), budgeted.states[state]
    if not ranked:
        return Finding("Largest source", f"There is no error in {name} to divide.")
    first, share = ranked[0]
    text = (
        f"The largest source of the filter's error in {name} is {first}, with "
        f"{share:.0%} of the mean square on average."
    )
    return Finding("Largest source", text + _runner_up(ranked))


def _runner_up(ranked: Sequence[tuple[str, float]]) -> str:
    name, share = ranked[1] if len(ranked) > 1 else ("", 0.0)
    return f" Next is {name}, with {share:.0%}." if share >= 0.005 else ""


def smoothing(result: Analysis) -> Finding:
    if result.smoothed is None:
        return Finding("Smoothing", "The smoother was not analysed.")
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where(
            result.filtered.formal_sigma > 0, result.smoothed.rms / result.filtered.rms, np.nan
        )
    worse = ratios > 1.01
    if not worse.any():
        usual = typical(ratios)
        text = "Smoothing never makes a true error worse by more than 1%."
        if np.any(usual < 1 / _NOTABLE):
            most = int(np.nanargmin(usual))
            text += f" It helps {result.states[most]} most, typically by {1 - usual[most]:.0%}."
        return Finding("Smoothing", text)
    slot, i = np.unravel_index(np.nanargmax(ratios), ratios.shape)
    others = int(worse.any(axis=0).sum()) - 1
    text = (
        f"Smoothing makes {result.states[i]} worse than filtering at "
        f"{worse[:, i].sum():,} of {len(worse):,} "
        f"steps, most at time {result.times[slot]:.6g}, where the error is "
        f"{ratios[slot, i]:.3g} times as large."
    )
    return Finding(
        "Smoothing",
        text + f" It also harms {others} other state{'s' * (others > 1)}." * (others > 0),
    )


def best_possible(result: Analysis, best: Analysis | None, state: int) -> Finding:
    if best is None:
        return Finding("Best filter", "Not known: it cannot be computed from this result.")
    ours, theirs = result.filtered.rms[:, state], best.filtered.rms[:, state]
    both = np.isfinite(ours + theirs)
    name, unit = result.states[state], result.units[state]
    if not both.any():
        return Finding("Best filter", f"It cannot be compared in {name}, which is undetermined.")
    reached, achieved = np.median(theirs[both]), np.median(ours[both])
    text = (
        f"A filter that knew the truth would typically reach {_amount(reached, unit)} in {name}, "
        f"where this one has {_amount(achieved, unit)}."
    )
    excess = np.where(both, ours - _NOTABLE * theirs, 0)
    if excess[slot := excess.argmax()] <= 0:
        return Finding("Best filter", f"{text} So a better model gains little there.")
    gap = f"{_amount(theirs[slot], unit)} against {_amount(ours[slot], unit)}"
    return Finding("Best filter", f"{text} At time {result.times[slot]:.6g}, it has {gap}.")


def source_of_miss(budgeted: Analysis | None, verdict: Verdict) -> Finding:
    """At the verdict's own step, since an average names the wrong cause for an outage."""
    if budgeted is None:
        return dominant_source(None, 0)
    name, stage = verdict.requirement.state, budgeted.stages[verdict.requirement.stage]
    state, (slot, between) = budgeted.states.index(name), divmod(verdict.step, budgeted.every)
    if between or not 0 < (total := stage.rms[slot, state] ** 2) < np.inf:
        return _as_average(dominant_source(budgeted, state), verdict)
    found = [(source, line[slot, state] / total) for source, line in stage.budget.items()]
    ranked = sorted(found, key=lambda line: -line[1])
    first, share = ranked[0]
    text = (
        f"{_at(verdict)}, the largest source in {name} "
        f"is {first}, with {share:.0%} of the mean square."
    )
    return Finding("Largest source", text + _runner_up(ranked))


def best_at_miss(result: Analysis, best: Analysis | None, verdict: Verdict) -> Finding:
    name, stage = verdict.requirement.state, verdict.requirement.stage
    state, (slot, between) = result.states.index(name), divmod(verdict.step, result.every)
    if best is None:
        return best_possible(result, None, state)
    if between or not np.isfinite((reached := best.stages[stage].rms[slot, state]) + verdict.worst):
        return _as_average(best_possible(result, best, state), verdict)
    text = (
        f"{_at(verdict)}, a {'smoother' if stage == 'smoothed' else 'filter'} that knew the truth "
        f"would reach {_amount(reached, verdict.unit)} in {name}, where this one has "
        f"{_amount(verdict.worst, verdict.unit)}."
    )
    is_hopeless = bool(reached > verdict.requirement.limit)
    return Finding("Best filter", text + " It would miss the requirement too." * is_hopeless)


def _at(verdict: Verdict) -> str:
    return f"At step {verdict.step}, where the {verdict.requirement.stage} error misses its limit"


def _as_average(finding: Finding, verdict: Verdict) -> Finding:
    text = (
        f"{finding.text} These figures are the filter's averages over the kept steps, and may not "
        f"explain the miss at step {verdict.step}."
    )
    return finding._replace(text=text)


def requirements(verdicts: Sequence[Verdict]) -> list[Finding]:
    found = [Finding("Requirement", str(verdict), not verdict.passed) for verdict in verdicts]
    return found or [Finding("Requirements", "None were given.")]


def monte_carlo(runs: MonteCarlo | None, validation: Validation | None) -> Finding:
    if runs is None or validation is None:
        return Finding("Monte Carlo", "None was run.")
    trials = f"{runs.trials:,} trials with seed {runs.seed}"
    if validation.passed:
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
