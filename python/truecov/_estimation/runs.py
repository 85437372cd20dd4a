"""Runs of data go to the core in groups with the same gaps and sigmas, and are joined again."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._base.errors import CoreWarnings
from .._base.values import Array, frozen
from .._modelling.model import Model
from .log import Log
from .sigmas import with_sigmas


@dataclass(frozen=True, eq=False)
class Runs:
    """`parts` are the runs in order, by the model they share. `count` is `None` without an axis."""

    parts: Sequence[tuple[Model, Array]]
    count: int | None

    @classmethod
    def of(cls, log: Log) -> Self:
        count = len(log.y) if log.y.ndim == 3 else None
        if log.sigma is None:
            return cls([(log.model, log.y)], count)
        pairs = zip(log.y, log.sigma, strict=True) if log.sigma.ndim == 3 else [(log.y, log.sigma)]
        return cls([with_sigmas(log.model, y, sigma) for y, sigma in pairs], count)

    def groups(self, call: Callable[..., Sequence[Any]], *options: object) -> list[Any]:
        """What `call` gives for each group. Each starts with the numbers of its runs."""
        return [
            ([first + run for run in numbers], *rest)
            for first, (model, y) in enumerate(self.parts)
            for numbers, *rest in call(
                model._system.core, (frozen(y), len(y) if y.ndim == 3 else 1), *options
            )
        ]


def joined_means(numbers: Sequence[list[int]], groups: Sequence[Array]) -> Array:
    """Each group is `(steps, its runs, size)`."""
    means = np.empty((sum(map(len, numbers)), *groups[0].shape[::2]))
    for own, mean in zip(numbers, groups, strict=True):
        means[own] = mean.swapaxes(0, 1)
    return means


def joined(numbers: Sequence[list[int]], groups: Sequence[Array]) -> Array:
    """Figures that a group's runs share. They take no more memory if all the groups agree."""
    shape = sum(map(len, numbers)), *groups[0].shape
    if all(np.array_equal(figures, groups[0], equal_nan=True) for figures in groups[1:]):
        return np.broadcast_to(groups[0], shape)
    whole = np.empty(shape)
    for own, figures in zip(numbers, groups, strict=True):
        whole[own] = figures
    return whole


def first_of_each_kind(groups: Sequence[CoreWarnings]) -> list[tuple[bool, str]]:
    """Many runs would repeat their warnings."""
    return [*dict(reversed([warning for own in groups for warning in own])).items()]
