"""Estimates for any number of trailing biases solved for, from one pass over the data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base import _core
from .._base.errors import pass_on
from .._base.values import Array, Numbers, to_count
from .._modelling.model import Model
from .._modelling.names import Names, listing
from .._results.estimates import EstimateStage
from .data import fit


@dataclass(frozen=True, eq=False, repr=False)
class OrderStage(EstimateStage):
    """An estimate that takes some biases to be at their prior mean. `cov` is what it reports.

    Attributes:
        sensitivity: The derivative of its error, estimate minus truth, with respect to each of
            those biases, `(steps, states, considered)`.
        consider_cov: The covariance of its error, with their prior spread.
    """

    sensitivity: Array
    consider_cov: Array

    @cached_property
    def consider_sigma(self) -> Array:
        """The standard deviation of the error, with their prior spread."""
        return np.sqrt(self.consider_cov.diagonal(0, 1, 2))


@dataclass(frozen=True, eq=False, repr=False)
class OrderEstimate:
    """The filter and smoother that solve for `states`, and leave out the `considered` biases."""

    times: Array
    states: Names
    units: Names
    considered: Names
    filtered: OrderStage
    smoothed: OrderStage

    def __repr__(self) -> str:
        return f"<OrderEstimate of {listing(self.states)}; considered {listing(self.considered)}>"


class VariableOrder:
    """One pass over some data, as `variable_order` makes it."""

    def __init__(self, model: Model, y: Numbers) -> None:
        model, data = fit(model, y)
        self._system = model._system
        self._core, self._arguments = _core.VariableOrder(self._system.core, data), (model, data)
        pass_on(self._core.warnings())

    @property
    def biases(self) -> Names:
        """The states at the end of the model that are constants with a prior."""
        return self._system.states[len(self._system.states) - self._core.biases() :]

    def solve_for(self, count: int) -> OrderEstimate:
        """The estimator that solves for the first `count` biases and considers the others."""
        stages = [
            OrderStage(mean[:, 0], cov, sensitivity.swapaxes(1, 2), consider_cov)
            for (mean, cov), sensitivity, consider_cov in self._core.solve_for(
                to_count(count, "count", least=0)
            )
        ]
        system, size = self._system, stages[0].mean.shape[1]
        names = system.states[:size], system.units[:size], system.states[size:]
        return OrderEstimate(system.grid.times, *names, *stages)

    def __reduce__(self) -> tuple[type, tuple[Model, Array]]:
        return VariableOrder, self._arguments

    def __repr__(self) -> str:
        return f"<VariableOrder: biases {listing(self.biases)}>"


def variable_order(model: Model, y: Numbers) -> VariableOrder:
    """Passes over the data once, and leaves open how many of the trailing biases are solved for.

    It runs a square-root information filter and smoother, so the model must suit `method="srif"`.
    """
    return VariableOrder(model, y)
