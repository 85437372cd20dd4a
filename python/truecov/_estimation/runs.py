"""Joins what the core gives for each group of runs with the same gaps."""

from collections.abc import Sequence

import numpy as np

from .._base.errors import CoreWarnings
from .._base.values import Array


def joined_means(runs: int, numbers: Sequence[list[int]], groups: Sequence[Array]) -> Array:
    """Each group is `(steps, its runs, size)`."""
    means = np.empty((runs, *groups[0].shape[::2]))
    for own, mean in zip(numbers, groups, strict=True):
        means[own] = mean.swapaxes(0, 1)
    return means


def joined(runs: int, numbers: Sequence[list[int]], groups: Sequence[Array]) -> Array:
    """Figures that a group's runs share. They take no more memory if all the groups agree."""
    shape = runs, *groups[0].shape
    if all(np.array_equal(figures, groups[0], equal_nan=True) for figures in groups[1:]):
        return np.broadcast_to(groups[0], shape)
    whole = np.empty(shape)
    for own, figures in zip(numbers, groups, strict=True):
        whole[own] = figures
    return whole


def first_of_each_kind(groups: Sequence[CoreWarnings]) -> list[tuple[bool, str]]:
    """Many runs would repeat their warnings."""
    return [*dict(reversed([warning for own in groups for warning in own])).items()]
