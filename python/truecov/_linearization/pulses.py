"""A look inside the steps in which a source had no effect, for a pulse that was stepped over."""

from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from .._base.errors import ModelError, NumericalError, PrecisionWarning, warn
from .._base.values import Array
from .differences import Points, Positions
from .function import BatchFunction, time_text
from .integration import follow
from .jacobian import STATE, Jacobian
from .solver import Solver

_SHARES = (np.arange(10) + 0.5) / 10


def warn_of_missed_pulses(
    dynamics: BatchFunction,
    jacobian: Jacobian,
    times: Array,
    Z: Array,
    floors: Array,
    solver: Solver,
) -> None:
    x, lengths = jacobian.nodes.x, np.diff(times)

    def acts(name: str, t: Array, states: Array, k: Positions) -> NDArray[np.bool_]:
        # These points are not the solver's, and may lie outside a function's domain.
        with suppress(ModelError), np.errstate(all="ignore"):
            found = jacobian.by(name, Points(t, states, dynamics.or_nan(t, states, {})), k)
            return np.asarray((np.abs(found) > 0).any(axis=(1, 2)))
        return np.zeros(len(k), bool)

    def first_missed(name: str, idle: Positions) -> int | None:
        for share in _SHARES:
            t = times[idle] + share * lengths[idle]
            hits = acts(name, t, x[idle], idle) & (times[idle] < t) & (t < times[idle + 1])
            for k, time in zip(idle[hits], t[hits], strict=True):
                # The step's first state was a cheap stand-in, but a switch may depend on the state.
                try:
                    state = follow(dynamics, x[k], np.r_[times[k], time], floors, solver)[1:]
                except NumericalError:
                    return int(k)
                if acts(name, np.r_[time], state, np.r_[k])[0]:
                    return int(k)
        return None

    for name, columns in jacobian.columns.items():
        idle = np.flatnonzero((lengths > 0) & ~Z[..., columns].any(axis=(1, 2)))
        if name != STATE and len(idle) and (k := first_missed(name, idle)) is not None:
            warn(
                f"the effect of source {name!r} between times {time_text(times[k])} and "
                f"{time_text(times[k + 1])} is in doubt: the integration stepped over a pulse. "
                f"Give its start and end as times too.",
                PrecisionWarning,
            )
