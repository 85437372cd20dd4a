"""The differences between an analysis and a Monte Carlo that are only rounding."""

import numpy as np

from .._base.values import Array
from .._results.analysis import Analysis, AnalysisStage
from .._results.samples import MonteCarlo, SampleStage


def rounding_of(
    analysis: Analysis, stage: AnalysisStage, runs: MonteCarlo, sample: SampleStage
) -> Array:
    """How far rounding may move an error. It matters only where the true error is nearly nil."""

    def finite(values: Array) -> Array:
        return np.where(np.isfinite(values), values, 0)

    filtered, best = analysis.filtered, analysis.smoothed or analysis.filtered
    before, after = finite(analysis.predicted.formal_sigma), finite(filtered.formal_sigma)
    own = finite(sample.resolution).max(axis=0)
    # The gains pass rounding from state to state, in proportion to their formal sigmas.
    with np.errstate(all="ignore"):
        in_sigmas = finite(runs.filtered.resolution / np.where(after > 0, after, before)).max()
    if stage is analysis.dispersion or stage is analysis.command:
        # These are no differences of larger numbers, unless they are nil.
        return np.asarray(1e3 * own + 1e-13 * finite(stage.rms))
    if stage is analysis.innovations or stage is analysis.mapped:
        filtered = best = stage
        before = after = finite(stage.formal_sigma)
    passed_on = in_sigmas * before
    # A simulation that has lost its digits must fail, not pass for want of evidence. So the limit
    # follows each state's error, taken where a vast prior does not inflate it.
    magnitudes = finite(np.vstack([best.formal_sigma, best.rms, np.median(after, axis=0)])).max(
        axis=0
    )
    exact = (stage.formal_sigma == 0) | (filtered.formal_sigma == 0) | (stage.rms == 0)
    if not runs.lost_digits:
        # An output may cancel to a zero that shows as rounding.
        exact |= stage.formal_sigma <= 1e3 * sample.resolution
    most = np.where(exact, np.inf, 1e-6 * magnitudes)
    simulation = np.minimum(1e3 * own, most) + np.minimum(1e3 * passed_on, 1e-6 * magnitudes)
    underflow = np.sqrt(np.finfo(float).tiny) / np.finfo(float).eps
    rounding: Array = simulation + 1e-13 * (before + finite(stage.rms)) + underflow
    return rounding
