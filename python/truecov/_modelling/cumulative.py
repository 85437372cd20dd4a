"""Tells a stack of cumulative transition matrices, given as `F`, from one of single steps."""

import numpy as np
from numpy.typing import NDArray

from .._base.errors import ModelWarning, warn
from .._base.values import Array
from .grid import Grid
from .stepwise import quotients

# So many of the first steps are looked at, and as many across the run.
_SAMPLES = 8
# The factor within which a rate counts as steady. A start at the identity is evidence itself, and
# leaves room for uneven steps whose times were not given.
_STEADY, _STEADY_FROM_IDENTITY = 1.25, 3.0


def warn_if_cumulative(F: object, grid: Grid) -> None:
    if looks_cumulative(F, grid):
        warn(
            "F looks cumulative, like Phi(t[k], t[0]): it drifts steadily from the identity. But "
            "F[k] must lead from step k to step k + 1. If it is cumulative, convert it with "
            "truecov.stepwise; if the steps do grow, give their times",
            ModelWarning,
        )


def looks_cumulative(F: object, grid: Grid) -> bool:
    """Whether some entry grows with the time from the start, and not with the length of the step.

    Each entry is compared only with itself at other steps, so units do not matter.
    """
    if not isinstance(F, np.ndarray) or F.ndim != 3 or len(F) < 3:
        return False
    identity, lengths = np.eye(F.shape[1]), np.broadcast_to(grid.intervals, grid.steps - 1)
    if not lengths[0]:
        return False
    with np.errstate(all="ignore"):
        first, second = np.abs(F[:2] - identity)
        # An export may leave out the identity of its epoch.
        has_epoch = bool((first <= 1e-9 * second + 1e-12 * (second == 0)).all())
        count = min(len(F) - has_epoch, len(lengths))
        steps = np.union1d(np.arange(min(count, _SAMPLES)), np.linspace(0, count - 1, _SAMPLES))
        steps = np.unique(steps.astype(int))
        steps = steps[lengths[steps] > 0]
        if len(steps) < 3 - has_epoch:
            return False
        dt, is_coupling = lengths[steps, None, None], identity == 0
        if not has_epoch and (_is_steady(F[steps[:3]] / dt[:3], _STEADY) & is_coupling).any():
            return False
        later, earlier = F[steps + has_epoch], F[steps + has_epoch - 1]
        earlier[0] = identity
        single, errors = quotients(later, earlier)
        if not later[:, is_coupling].any():
            # A state's own factor may well drift, so only exact powers count.
            return bool(_is_steady(np.log(single.diagonal(0, 1, 2)) / dt[:, 0], 1 + 1e-6).any())
        # A few steps of one entry may be steady by chance, but then not the diagonal as well.
        factors = single[:3].diagonal(0, 1, 2)
        if not has_epoch and not _is_steady(factors, _STEADY_FROM_IDENTITY).all():
            return False
        # Once a mode has decayed, the later steps are lost in rounding and tell nothing.
        is_clear = errors < 0.1 * np.abs(single[0] * dt / dt[0])
        rates = np.where(is_clear, single / dt, single[0] / dt[0])
        is_steady = _is_steady(rates, _STEADY_FROM_IDENTITY if has_epoch else _STEADY)
        return bool((is_steady & is_coupling & is_clear[:3].all(axis=0)).any())


def _is_steady(rates: Array, factor: float) -> NDArray[np.bool_]:
    """For each entry, whether it stays within this factor of its first value, which is not zero."""
    return np.asarray((np.abs(np.log(rates / rates[0])) <= np.log(factor)).all(axis=0))
