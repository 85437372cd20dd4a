"""A requirement that the linear analysis has judged, in trials that ran their own filters."""

from typing import NamedTuple

import numpy as np

from .._analysis.requirements import Verdict
from .._base.values import Array
from .._results.analysis import Analysis
from .._results.samples import MonteCarlo
from .wording import when


class Crosscheck(NamedTuple):
    """Whether the trials support the requirement, with their `figures` over its span."""

    is_met: bool
    outcome: str
    text: str
    worst: float = np.nan
    times: Array = np.empty(0)
    figures: Array = np.empty(0)


def crosscheck(verdict: Verdict, judged: Analysis, runs: MonteCarlo, is_valid: bool) -> Crosscheck:
    """`is_valid` is whether the analysis passed its validation by these runs."""
    requirement, steps = verdict.requirement, verdict.requirement._slots(judged) * judged.every
    slots = steps[steps % runs.every == 0] // runs.every
    sample = getattr(runs, requirement.stage)
    if sample is None or not len(slots):
        return _unchecked(
            "its stage" if sample is None else "any step of its span", verdict, is_valid
        )
    if requirement._needs_correlations and sample.keep != "full":
        return _unchecked("the correlations that it needs", verdict, is_valid)

    columns = [*map(runs._about(requirement.stage)[1].index, requirement._names)]
    figures = requirement._figures(runs, columns)[slots]
    at = int(np.nan_to_num(figures, nan=-1).argmax())
    worst, found = float(figures[at]), []
    if not np.isnan(worst):
        size = f"{worst:.4g} {verdict.unit}".rstrip()
        found.append(f"it reaches {size} at {when(runs, requirement.stage, slots[at])}")
    if lost := runs.trials - int(sample._counts[slots].min()):
        found.append(f"{lost:,} of {runs.trials:,} trials turn NaN or overflow")
    elif np.isnan(figures).any():
        found.append("it is undetermined at some steps")
    text = f"In the Monte Carlo {', and '.join(found)}"

    is_met = not lost and bool((figures <= requirement.limit).all())
    if is_met and requirement.probability is not None and not is_valid:
        is_met, outcome = False, "Not shown"
        text += ". But that is the radius of a Gaussian error, and these errors may be none."
    elif is_met:
        outcome = "Met"
        text += ", so it is met there" + " at the kept steps" * (len(slots) < len(steps)) + "."
    elif verdict.passed and is_valid:
        outcome = "Too close to tell"
        text += ", which is over the limit, but within the sampling error of the analysis."
    else:
        outcome = "Missed"
        text += ", so it is missed there."
        text += " That is the radius of a Gaussian error." * (requirement.probability is not None)
    return Crosscheck(is_met, outcome, text, worst, runs.times[slots], figures)


def _unchecked(lack: str, verdict: Verdict, is_valid: bool) -> Crosscheck:
    text = f"The Monte Carlo did not keep {lack}"
    text += "." if is_valid else ", and shows that the linear analysis fails."
    return Crosscheck(is_valid and verdict.passed, "Not checked", text)
