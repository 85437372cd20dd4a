"""Phrases that several findings share."""

from math import inf, isnan
from typing import Any, NamedTuple

import numpy as np

from .._base.values import Array
from .._results.moments import Staged
from .._results.table import timed
from ..plot._quantity import Quantity, Slots

_ESTIMATORS = {
    "predicted": "prediction",
    "filtered": "filter",
    "smoothed": "smoother",
    "mapped": "estimate of the target",
}


class Finding(NamedTuple):
    topic: str
    text: str
    is_failure: bool = False


def number(value: float) -> str:
    """Three digits, with no exponent below a million."""
    return "\u2013" if isnan(value) else f"{float(f'{value:.3g}') + 0.0:g}".replace("inf", "\u221e")


def significant(means: Array, sigmas: Array | float) -> Array:
    """Figures are right to a millionth of their sigma, so a smaller mean is only rounding."""
    return np.where(np.abs(means) < 1e-6 * sigmas, 0, means)


def amount(value: float, unit: str) -> str:
    return f"{number(value)} {unit}".rstrip()


def factor(ratio: float) -> str:
    return "infinitely many" if ratio == inf else number(ratio)


def estimator(stage: str) -> str:
    return _ESTIMATORS[stage]


def subject(quantity: Quantity) -> str:
    """A dispersion or a command is never called an error."""
    if quantity.stage == "dispersion":
        return f"the dispersion of {quantity.name}"
    if quantity.stage == "command":
        return f"the command {quantity.name}"
    return f"the {quantity.stage} error of {quantity.name}"


def when(result: Staged[Any], stage: str, slot: int) -> str:
    lead = "the cut-off at " * (stage == "mapped")
    time, step = result.times[slot], slot * result.every
    return f"{lead}time {timed(time, result.time_unit)}" + f" (step {step})" * bool(time != step)


def stretch(result: Staged[Any], stage: str, slots: Slots) -> str:
    first, last = slots[[0, -1]]
    if first == last:
        return f"at {when(result, stage, first)}"
    (start, stop), steps = result.times[[first, last]], slots * result.every
    lead = "for cut-offs " * (stage == "mapped")
    text = f"{lead}from time {start:.10g} to {timed(stop, result.time_unit)}"
    gap = int(steps[1] - steps[0])
    if gap == 1 and (start, stop) == (steps[0], steps[-1]):
        return text
    return f"{text} (steps {steps[0]} to {steps[-1]}{f', {gap} apart' * (gap > 1)})"


def typically(slots: Slots) -> str:
    return "typically " * (len(slots) > 1)


def sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."
