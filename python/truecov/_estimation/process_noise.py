"""Computes the smoothed process noise, in a pass of its own."""

from collections.abc import Collection

import numpy as np

from .._base import _core
from .._base.errors import pass_on
from .._results.process_noise import NoiseFigures
from .runs import Runs, first_of_each_kind, joined, joined_means

# The covariance comes unasked for so many noises, or for twice as many as there are states.
_FEW_NOISES = 16


def smooth_noise(
    runs: Runs,
    threads: int | None,
    given: Collection[tuple[bool, str]],
    needs_cov: bool,
) -> NoiseFigures:
    """`given` are the warnings that the estimate has given already."""
    model = runs.parts[0][0]
    has_cov = needs_cov or len(model.noises) <= max(_FEW_NOISES, 2 * len(model.states))
    groups = runs.groups(_core.process_noise, has_cov, threads)
    numbers, moments, spreads, warnings = zip(*groups, strict=True)
    pass_on([warning for warning in first_of_each_kind(warnings) if warning not in given])
    means, covs = zip(*moments, strict=True)
    if runs.count is None:
        mean, cov, spread = means[0][:, 0], covs[0], spreads[0]
    else:
        mean = joined_means(numbers, means)
        cov, spread = joined(numbers, covs), joined(numbers, spreads)
    if w := model._system.infinite_noises:
        # The core takes these apart from the other noises. Their values are in the smoothed states.
        mean, cov, spread = mean.copy(), cov.copy(), spread.copy()
        mean[..., w] = cov[..., w, :] = np.nan
        if has_cov:
            cov[..., w] = np.nan
        spread[..., w] = cov[..., w, w if has_cov else 0] = np.inf
    variances = cov.diagonal(0, -2, -1) if has_cov else cov[..., 0]
    return NoiseFigures(mean, np.sqrt(variances), spread, cov if has_cov else None)
