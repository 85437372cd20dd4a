"""A warning for the one use of a large number in place of `inf` that costs digits."""

import warnings

import numpy as np

from ._errors import PrecisionWarning
from ._modelling.system import System
from ._values import Array


def warn_if_still_vast(system: System, last_sigma: Array) -> None:
    """The rounding of a vast sigma that the data never shrink passes for a weak measurement."""
    for state, limit in system.vast_priors:
        if np.any((last_sigma[..., state] > limit) & np.isfinite(last_sigma[..., state])):
            warnings.warn(
                f"the data never fix {system.states[state]!r}, whose prior is over 1e11 times the "
                f"sensor noise, so all results may have lost digits. Give it the variance inf.",
                PrecisionWarning,
                stacklevel=3,
            )
            return
