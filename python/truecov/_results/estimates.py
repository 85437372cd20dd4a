"""The results of estimation from data."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.values import Array
from .convert import Convertible, Labelled, staged
from .moments import HasStages
from .process_noise import ProcessNoise, padded
from .saving import Saveable
from .table import MOST_STATES, format_table, label, omitted


@dataclass(frozen=True, eq=False, repr=False)
class EstimateStage:
    """An estimate. Over a run time is the first axis, or the second after an axis of runs.

    A state that the data do not yet determine has an infinite `sigma`, and NaN elsewhere.

    Attributes:
        mean: The estimate.
        cov: The covariance of its error, if the model is right.
    """

    mean: Array
    cov: Array

    @cached_property
    def sigma(self) -> Array:
        """The standard deviation of the error, if the model is right."""
        return np.sqrt(self.cov.diagonal(0, -2, -1))

    def __repr__(self) -> str:
        names = ", ".join(name for name in dir(self) if not name.startswith("_"))
        return f"<{type(self).__name__} of shape {self.mean.shape}: {names}>"


class DeferredStage(EstimateStage):
    """The innovations of many sensors, whose large `cov` is computed when it is first read."""

    def __init__(self, mean: Array, variances: Array, compute: Callable[[], Array]) -> None:
        self.__dict__.update(mean=mean, sigma=np.sqrt(variances), _compute=compute)

    @cached_property
    def cov(self) -> Array:
        covariances: Array = self.__dict__["_compute"]()
        return covariances


@dataclass(frozen=True, eq=False, repr=False)
class Innovation(EstimateStage):
    """One step's measurements minus their predictions. A sensor without a value has NaN.

    Attributes:
        used: Which measurements were there, and passed the gate.
    """

    used: NDArray[np.bool_]


@dataclass(frozen=True, eq=False, repr=False)
class Track(EstimateStage, Convertible, Saveable):
    """The estimates of a fixed-lag or fixed-point smoother, with their labels."""

    times: Array
    states: tuple[str, ...]
    units: tuple[str, ...]
    time_unit: str | None = field(default=None, kw_only=True)

    def _labelled(self) -> Labelled:
        axes = "time", "state"
        variables = {"mean": (axes, self.mean), "sigma": (axes, self.sigma)}
        return Labelled({"time": self.times, "state": self.states}, dict(variables))


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(HasStages[EstimateStage]):
    """What a filter and a smoother make of some data.

    Attributes:
        predicted, filtered, smoothed: Before each measurement, after it, and after all of them.
        innovations: Each measurement minus its prediction, and NaN where it is missing.
        log_likelihood: The log of the density of the data: one number, or one for each run.
            Measurements that only make up for a missing prior do not count.
        time_unit: The unit of `times`, if the model has one.
        noises: What `process_noise` is about.
        process_noise: The smoothed `w`, in which a manoeuvre shows. `None` without a smoother.
    """

    times: Array
    states: tuple[str, ...]
    units: tuple[str, ...]
    sensors: tuple[str, ...]
    predicted: EstimateStage
    filtered: EstimateStage
    smoothed: EstimateStage | None
    innovations: EstimateStage
    log_likelihood: float | Array
    noises: tuple[str, ...] = ()
    process_noise: ProcessNoise | None = None
    time_unit: str | None = field(default=None, kw_only=True)

    def to_xarray(self) -> Any:  # noqa: ANN401
        """A `Dataset` with all quantities, on labelled axes. The last time has no process noise."""
        dataset = super().to_xarray()
        if self.process_noise is not None:
            axes = (*dataset["log_likelihood"].dims, "time", "noise")
            dataset.coords["noise"] = np.array(self.noises, str)
            for name in ("mean", "sigma", "spread"):
                dataset[f"process_noise_{name}"] = axes, padded(getattr(self.process_noise, name))
        return dataset

    def _labelled(self) -> Labelled:
        lead = ("run",) if self.filtered.mean.ndim == 3 else ()
        labelled = staged(self, ("mean", "sigma"), ("cov",), lead)
        labelled.variables["log_likelihood"] = lead, np.asarray(self.log_likelihood)
        return labelled

    def __repr__(self) -> str:
        steps, stage = f"{len(self.times)} steps", self.filtered
        if stage.mean.ndim == 3:
            return f"<Estimate of {len(stage.mean)} runs, {steps} and {len(self.states)} states>"
        last = zip(
            map(label, self.states, self.units), stage.mean[-1], stage.sigma[-1], strict=True
        )
        table = format_table(("state", "last estimate", "sigma"), [*last][:MOST_STATES])
        title = f"Estimate of {steps}, with log-likelihood {self.log_likelihood:.6g}"
        return f"{title}\n{table}{omitted(len(self.states))}"
