"""Where the filter and the smoother of a constant model settle."""

from dataclasses import dataclass

from .._base import _core
from .._base.errors import ModelError
from .._base.values import Array
from .._modelling.gains import all_reporting
from .._modelling.model import Model
from .data import require_model


@dataclass(frozen=True, eq=False)
class SteadySolution:
    """The limits of a filter and its smoother, far from both ends of the run.

    Attributes:
        predicted_cov, filtered_cov, smoothed_cov: The covariance before a measurement, after it,
            and after all of them.
        update_gain: What the filtered state gains from the innovation.
        predictor_gain: What the next predicted state gains from it.
    """

    predicted_cov: Array
    filtered_cov: Array
    smoothed_cov: Array
    update_gain: Array
    predictor_gain: Array


def steady_state(model: Model) -> SteadySolution:
    """The steady state with all sensors reporting.

    Raises:
        ModelError: `F`, `G`, `Q`, `S`, `H` or `R` varies with time.
        NumericalError: There is none. A mode that does not decay is unobservable, or has no noise.

    Example:
        >>> print(tc.steady_state(tc.Model(F=1, Q=1, H=1, R=2, P0=1)).update_gain)
        [[0.5]]
    """
    system = require_model(model)._system
    if not system.grid.known and any(system.whole(name).length is not None for name in "FGQSHR"):
        raise ModelError("a steady state needs a constant model, but this one varies with time")
    return SteadySolution(*_core.steady_state(all_reporting(system).core))
