"""What the stages of an analysis and of a Monte Carlo have in common."""

from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from .._values import Array


def diagonals(matrices: Array) -> Array:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def median_over_time(values: Array) -> float:
    """Over the steps at which the state is determined."""
    determined = values[np.isfinite(values)]
    return float(np.median(determined if len(determined) else values))


@dataclass(frozen=True, eq=False, repr=False)
class Moments:
    """The moments of the actual error, which is estimate minus truth. Time is the first axis.

    Attributes:
        true_cov: Its covariance, `(steps, n, n)`.
        bias: Its mean, `(steps, n)`.
    """

    true_cov: Array
    bias: Array

    @cached_property
    def true_sigma(self) -> Array:
        """The standard deviation of the error."""
        return np.sqrt(diagonals(self.true_cov))

    @cached_property
    def mse(self) -> Array:
        """The mean square error matrix, `true_cov + bias bias'`."""
        return self.true_cov + self.bias[:, :, None] * self.bias[:, None, :]

    @cached_property
    def rms(self) -> Array:
        """The root mean square error of each state."""
        return np.sqrt(diagonals(self.true_cov) + self.bias**2)

    def __repr__(self) -> str:
        steps, states = self.bias.shape
        names = ", ".join(name for name in dir(self) if not name.startswith("_"))
        return f"<{type(self).__name__} of {steps} steps and {states} states: {names}>"


StageT = TypeVar("StageT", bound=Moments)


@dataclass(frozen=True, eq=False, repr=False)
class Staged(Generic[StageT]):
    """A result with a stage before each measurement, after it, and after all of them."""

    times: Array
    states: tuple[str, ...]
    units: tuple[str, ...]
    predicted: StageT
    filtered: StageT
    smoothed: StageT | None

    @property
    def stages(self) -> dict[str, StageT]:
        """The stages that are there, by name."""
        stages = {"predicted": self.predicted, "filtered": self.filtered}
        return stages if self.smoothed is None else stages | {"smoothed": self.smoothed}
