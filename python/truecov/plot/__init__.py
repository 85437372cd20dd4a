"""Plots of results, with matplotlib.

Each function draws on `ax`, or on a new figure, and returns the axes. `state` is a name, and the
first one by default. Curves differ in their dashes and areas in their hatching, for greyscale.
"""

from ._budgets import budget, budget_bars
from ._ellipses import ellipses
from ._errors import consistency, ensemble, errors, sawtooth, smoothing
from ._estimates import estimates, residuals
from ._sensitivity import sensitivity
from ._trials import trials

__all__ = [
    "budget",
    "budget_bars",
    "consistency",
    "ellipses",
    "ensemble",
    "errors",
    "estimates",
    "residuals",
    "sawtooth",
    "sensitivity",
    "smoothing",
    "trials",
]
