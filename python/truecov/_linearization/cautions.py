"""What a user should know of a run on the functions of `linearize`."""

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
