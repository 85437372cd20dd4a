"""Points on and about the nominal trajectory, at which a function is tried."""

from collections.abc import Sequence

import numpy as np

from .._base.values import Array
from .jacobian import Variable

_POINTS = 48
# In sigmas. Errors may shrink far below the prior, or grow beyond it.
_DISTANCES = np.array([0.01, 1, 1, 4])
# In rough magnitudes. A vaster prior only says "unknown".
_WIDEST = 1e4


def about_nominal(
    times: Array, arguments: Array, variables: Sequence[Variable]
) -> tuple[Array, Array]:
    """Times and arguments: between the nodes, and then spread by the variables' sigmas."""
    rng = np.random.default_rng(0)
    scales = np.concatenate([own.scales for own in variables])
    sigmas = np.concatenate([own.sigmas for own in variables])
    # What is known at first may be uncertain later.
    sigmas = np.where((sigmas > 0) & (sigmas < np.inf), sigmas, 0.1 * scales)
    k = np.tile(np.linspace(0, len(times) - 1, _POINTS).round().astype(int), 1 + len(_DISTANCES))
    after, shares = np.minimum(k + 1, len(times) - 1), rng.uniform(size=len(k))
    between = arguments[k] + shares[:, None] * (arguments[after] - arguments[k])
    distances = np.repeat([0, *_DISTANCES], _POINTS)[:, None]
    errors = distances * np.minimum(sigmas, _WIDEST * scales) * rng.normal(size=between.shape)
    return times[k] + shares * (times[after] - times[k]), between + errors
