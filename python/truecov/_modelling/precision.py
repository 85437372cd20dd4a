"""Warnings for a vast or missing prior, where rounding can pass for a weak measurement."""

import warnings

import numpy as np

from .._base.errors import PrecisionWarning
from .._base.values import Array
from .names import listing
from .system import System

# A sigma in natural units, of which one moves a measurement by about its noise.
_HARDLY_SEEN = 1e9


def may_lose_digits(system: System) -> bool:
    return bool(system.vast_priors or np.isinf(system.P0.diagonal()).sum() > 1)


def warn_of_lost_digits(system: System, last_sigma: Array) -> None:
    sigma = np.where(np.isfinite(last_sigma), last_sigma, 0).reshape(-1, len(system.states)).max(0)
    if message := _still_vast(system, sigma) or _hardly_seen(system, sigma):
        warnings.warn(message, PrecisionWarning, stacklevel=3)


def _still_vast(system: System, sigma: Array) -> str | None:
    for state, limit in system.vast_priors:
        if sigma[state] > limit:
            return (
                f"the data never fix {system.states[state]!r}, whose prior is over 1e11 times the "
                f"sensor noise, so all results may have lost digits. Give it the variance inf."
            )
    return None


def _hardly_seen(system: System, sigma: Array) -> str | None:
    """Two states without a prior can form an unobservable sum, whose rounding corrupts the rest."""
    has_no_prior = np.isinf(system.P0.diagonal())
    if has_no_prior.sum() < 2:
        return None
    states = np.flatnonzero(has_no_prior & (sigma > _HARDLY_SEEN * np.array(system.core.scales())))
    if not 2 <= len(states) < len(sigma):
        return None
    return (
        f"{listing([system.states[i] for i in states])} have no prior and end with sigmas over 1e9 "
        f"times the sensor noise. If observability() finds them undetermined, the other states' "
        f"sigmas may be off too; give one of them a prior."
    )
