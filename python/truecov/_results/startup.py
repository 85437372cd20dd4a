"""Where a filter's start-up ends, by a rule that no change of units affects."""

from typing import Any

import numpy as np

from .moments import Staged

# An error has settled when it is at most this many times its largest in the run's last quarter.
_SETTLED = 2


def end_of_startup(result: Staged[Any], stage: str) -> int:
    """The first slot, from the first measurement on, at which all errors, formal and true, have
    settled.

    Only the filter has a start-up. The smoother uses all data at every step, and the early steps
    of a target or a closed loop are as much its subject as the late ones.
    """
    if stage not in ("predicted", "filtered"):
        return 0
    own, tail = getattr(result, stage), 3 * len(result.times) // 4
    # A Monte Carlo whose trials share a filter has no formal sigma.
    sizes = np.hstack([own.rms, getattr(own, "formal_sigma", own.rms)])
    levels = np.max(sizes[tail:], axis=0, where=np.isfinite(sizes[tail:]), initial=-np.inf)
    # What stays undetermined has no level to settle at.
    is_settled = (sizes <= _SETTLED * levels)[:, np.isfinite(levels)]
    innovations = getattr(result.innovations, "formal_sigma", result.innovations.rms)
    first = min(int((~np.isnan(innovations)).any(axis=1).argmax()), tail)
    if (together := is_settled[first:].all(axis=1)).any():
        return first + int(together.argmax())
    # Biases that restart without a prior need never be determined all at once.
    return first + int(is_settled[first:].argmax(axis=0).max())
