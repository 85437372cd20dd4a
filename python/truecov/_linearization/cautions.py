"""What a user should know of a run on the functions of `linearize`."""

import numpy as np

from .._base.errors import CoreWarnings, ModelWarning, warn
from .nonlinearity import Nonlinearity


def warn_of_varying_noise(record: Nonlinearity) -> None:
    if record.has_varying_noise:
        warn(
            "L depends on the state, but the process noise stays as it is on the nominal "
            "trajectory. For noise that follows each state, give dynamics a parameter with a "
            "WhiteNoise source.",
            ModelWarning,
        )


def warn_of_wrapped_states(record: Nonlinearity) -> None:
    """A wrapped state's next value follows a part of a turn, but not a whole one."""
    function, n = record.dynamics, len(record.states)
    if not record.is_discrete or len(record.times) < 2:
        return
    start, failure = record.dynamics_arguments(0), function.first_failure
    for period in 2 * np.pi, 360:
        is_wrapped = np.ones(n, bool)
        for turns in 1, 1 / 3, -1 / 3:
            points = start + turns * period * np.eye(n, len(start))
            ends = function.block(np.full(n, record.times[0]), points, []).diagonal()
            moved = np.nan_to_num((ends - record.x[1]) / period, nan=0.5, posinf=0.5, neginf=0.5)
            is_wrapped &= (
                abs(moved) < 1e-9 if turns == 1 else abs((moved - turns + 0.5) % 1 - 0.5) < 0.1
            )
        for i in np.flatnonzero(is_wrapped):
            warn(
                f"dynamics wraps {record.states[i]!r}, so an estimate and a truth on either side "
                f"of the cut count as a whole turn apart. Leave the state unwrapped, and give "
                f"periods= for the sensors.",
                ModelWarning,
            )
    function.first_failure = failure


def warn_if_slow(record: Nonlinearity) -> None:
    reasons = [
        f"{function.name} is called back in Python, on one thread, since {function.why_untraced}"
        for function in (record.dynamics, record.measurement)
        if not function.trace
    ]
    if record.is_stiff and not record.is_discrete:
        reasons.append(
            "the trials' integrator is explicit, and takes short steps in stiff dynamics"
        )
    if reasons:
        warn(f"this Monte Carlo is slow: {'; and '.join(reasons)}", ModelWarning)


def with_causes(warnings: CoreWarnings, record: Nonlinearity) -> list[tuple[bool, str]]:
    """Adds what is known here to the core's word on runs that have failed."""
    functions = record.dynamics, record.measurement
    causes = [own.first_failure for own in functions if own.first_failure]
    if record.is_stiff and not record.is_discrete:
        causes.append(
            "The dynamics may be too stiff for the explicit integrator; use discrete=True"
        )
    added = "".join(f". {cause}" for cause in causes)
    return [(kind, text + added * (" failed, " in text)) for kind, text in warnings]
