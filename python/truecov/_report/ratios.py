"""True over formal error. "Typically" always means the median over the steps in question."""

import numpy as np

from .._base.values import Array
from .._results.analysis import AnalysisStage
from ..plot._quantity import Quantity, Slots

# A ratio within this of 1 is no finding.
NOTABLE = 1.05


def optimism(stage: AnalysisStage) -> Array:
    """For each step and state, and NaN where it has no value."""
    return _ratio(stage.rms, stage.formal_sigma, stage.nees[:, None])


def optimism_of(quantity: Quantity) -> Array:
    return _ratio(quantity.rms, quantity.formal, quantity.own.nees)


def _ratio(true: Array, formal: Array, nees: Array) -> Array:
    # Where the estimator is certain and right, the true error is only rounding.
    is_right = (formal == 0) & (~np.isinf(nees) | (true == 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(is_right, 1.0, true / formal)


def typical(values: Array) -> Array:
    """The median of each column, over the steps at which it has a value."""
    columns = (column[~np.isnan(column)] for column in values.T)
    return np.array([np.median(column) if len(column) else np.nan for column in columns])


def peaks(values: Array) -> Array:
    """The largest of each column, and NaN if it has no value."""
    largest: Array = np.fmax.reduce(values, axis=0)
    return largest


def by_optimism(stage: AnalysisStage, slots: Slots) -> list[int]:
    """The typically optimistic states first, then those that are at times, then the rest."""
    ratios = optimism(stage)[slots]
    usual, worst = typical(ratios), peaks(ratios)
    # A state that is known exactly, or never, has nothing to show.
    has_error = (stage.rms[slots] > 0).any(axis=0)
    keys = (np.where(own > NOTABLE, own, 0).round(6) for own in (worst, usual))
    return np.lexsort((~has_error, *(-key for key in keys))).tolist()  # type: ignore[no-any-return]
