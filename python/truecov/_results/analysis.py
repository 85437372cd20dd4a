"""The result of `analyze`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._values import Array
from .moments import Moments, Staged, median_over_time
from .table import MOST_STATES, format_table, label, omitted


@dataclass(frozen=True, eq=False, repr=False)
class AnalysisStage(Moments):
    """The formal and the true error at one stage. Error is estimate minus truth.

    A state that the data do not yet determine has an infinite `formal_sigma`, and NaN elsewhere.

    Attributes:
        bias: The mean of the actual error, `(steps, n)`.
        nees: The expected normalized error squared per state, `(steps,)`. It is 1 for an honest
            estimator, and infinite for one that is certain and wrong.
    """

    _formal_cov: Array
    nees: Array

    @property
    def formal_cov(self) -> Array:
        """The covariance that the estimator reports, `(steps, n, n)`."""
        return self._whole(self._formal_cov, "formal_cov")

    @cached_property
    def formal_sigma(self) -> Array:
        """The standard deviation that the estimator reports."""
        return np.sqrt(self._diagonal(self._formal_cov))


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Staged[AnalysisStage]):
    """The formal and the true error of an estimator, at each of its `times` and `states`.

    `predicted` is before each measurement, `filtered` after it, and `smoothed` after all of them.
    """

    def __repr__(self) -> str:
        ratios = {name: _optimism(stage) for name, stage in self.stages.items()}
        worst = np.max([ratio.max(axis=0) for ratio in ratios.values()], axis=0)
        shown = np.sort(np.argsort(-worst, kind="stable")[:MOST_STATES])
        rows = [
            (
                name,
                label(self.states[i], self.units[i]),
                median_over_time(stage.formal_sigma[:, i]),
                median_over_time(stage.rms[:, i]),
                *_peak(ratios[name][:, i], self.times),
            )
            for name, stage in self.stages.items()
            for i in shown
        ]
        header = "stage", "state", "formal sigma", "true rms", "worst true/formal", "at time"
        spacing = f", {self.every} apart" if self.every > 1 else ""
        title = (
            f"Analysis of {len(self.times)} steps{spacing} (sigma and rms are medians over time)"
        )
        return f"{title}\n{format_table(header, rows)}{omitted(len(self.states))}"


def _optimism(stage: AnalysisStage) -> Array:
    """True over formal error, and -1 where it has no value."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = stage.rms / stage.formal_sigma
    return np.where(np.isnan(ratio), -1.0, ratio)


def _peak(ratio: Array, times: Array) -> tuple[float, str]:
    """The largest ratio, and the first time at which it is reached to the digits shown."""
    if ratio.max() < 0:
        return np.nan, ""
    return ratio.max(), f"{times[np.argmax(ratio >= ratio.max() * (1 - 1e-4))]:.13g}"
