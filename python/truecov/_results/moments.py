"""What the stages of an analysis and of a Monte Carlo have in common."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Generic, Literal, TypeAlias, TypeVar

import numpy as np

from .._base import _core
from .._base.errors import ModelError
from .._base.values import Array, to_choice, to_probability
from .._modelling.names import Names, numbered
from .convert import Convertible
from .radius import StatesLike, to_columns, warn_of_mixed_units
from .saving import Saveable

StageName: TypeAlias = Literal[
    "predicted", "filtered", "smoothed", "mapped", "dispersion", "command"
]
# The option that each stage needs.
NEEDS = {
    "smoothed": "the smoother",
    "mapped": "target=",
    "dispersion": "control=",
    "command": "control=",
}


def median_over_time(values: Array) -> float:
    """Over the steps at which the state is determined."""
    determined = values[np.isfinite(values)]
    return float(np.median(determined if len(determined) else values))


@dataclass(frozen=True, eq=False, repr=False)
class Moments:
    """The moments of the actual error, which is estimate minus truth. Time is the first axis.

    Attributes:
        bias: Its mean, `(steps, n)`.
        keep: `"full"`, or `"diagonal"` if the covariances and `mse` were not kept.
    """

    _true_cov: Array
    bias: Array
    keep: str = field(kw_only=True)
    # Of its quantities. The result that holds the stage fills them in.
    _names: Names = field(default=(), kw_only=True)
    _units: Names = field(default=(), kw_only=True)

    @property
    def true_cov(self) -> Array:
        """The covariance of the error, `(steps, n, n)`."""
        return self._whole(self._true_cov, "true_cov")

    @cached_property
    def true_sigma(self) -> Array:
        """The standard deviation of the error."""
        return np.sqrt(self._diagonal(self._true_cov))

    @cached_property
    def mse(self) -> Array:
        """The mean square error matrix, `true_cov + bias bias'`."""
        return self._whole(self._true_cov, "mse") + self.bias[:, :, None] * self.bias[:, None, :]

    @cached_property
    def rms(self) -> Array:
        """The root mean square error of each state."""
        return np.sqrt(self._diagonal(self._true_cov) + self.bias**2)

    def _radius(
        self, states: StatesLike, probability: float, covariances: Array, means: Array | None
    ) -> Array:
        names = self._names or numbered("x", self.bias.shape[1])
        columns, share = to_columns(states, names), to_probability(probability, "probability")
        if len(columns) == 1:
            chosen = self._diagonal(covariances)[:, columns, None]
        elif self.keep == "full":
            chosen = covariances[:, np.array(columns)[:, None], columns]
        else:
            raise ModelError(
                'the radius of several states needs their correlations, which keep="diagonal" '
                'does not keep; use keep="full", with outputs= if the model is large'
            )
        warn_of_mixed_units(columns, names, self._units or ("",) * len(names))
        centres = np.zeros(chosen.shape[:2]) if means is None else means[:, columns]
        return _core.radii(chosen, centres, share)

    def _whole(self, covariances: Array, name: str) -> Array:
        if self.keep != "full":
            raise AttributeError(f'{name} was not kept; use the sigmas and rms, or keep="full"')
        return covariances

    def _diagonal(self, covariances: Array) -> Array:
        return covariances.diagonal(0, 1, 2) if self.keep == "full" else covariances[..., 0]

    def __repr__(self) -> str:
        steps, states = self.bias.shape
        names = ", ".join(name for name in dir(self) if not name.startswith("_"))
        return f"<{type(self).__name__} of {steps} steps and {states} states: {names}>"


StageT = TypeVar("StageT")


class HasStages(Convertible, Saveable, Generic[StageT]):
    predicted: StageT
    filtered: StageT
    smoothed: StageT | None

    @property
    def stages(self) -> dict[str, StageT]:
        """The stages of the state that are there, by name."""
        stages = {"predicted": self.predicted, "filtered": self.filtered}
        return stages if self.smoothed is None else stages | {"smoothed": self.smoothed}


@dataclass(frozen=True, eq=False, repr=False)
class Staged(HasStages[StageT]):
    """A result with a stage before each measurement, after it, and after all of them.

    Attributes:
        times: The times of the steps that were kept.
        time_unit: Their unit, if the assumed model has one.
        every: Entry `i` of each array is about step `i * every`.
        states, units: What the `stages` are about: the states, or else the outputs.
        sensors, commands: What `innovations` and `command` are about.
        innovations: Each measurement minus its prediction. It is NaN where a sensor does not
            report.
        mapped: With a `target`, the estimate of that step from the data up to each step.
        dispersion, command: With `control=`, the true state and the command. `bias` is their mean.
    """

    times: Array
    every: int
    states: tuple[str, ...]
    units: tuple[str, ...]
    sensors: tuple[str, ...]
    predicted: StageT
    filtered: StageT
    smoothed: StageT | None
    innovations: StageT
    mapped: StageT | None = field(default=None, kw_only=True)
    dispersion: StageT | None = field(default=None, kw_only=True)
    command: StageT | None = field(default=None, kw_only=True)
    commands: tuple[str, ...] = field(default=(), kw_only=True)
    target: int | None = field(default=None, kw_only=True)
    time_unit: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for name in ("predicted", "filtered", "innovations", *NEEDS):
            if isinstance(stage := getattr(self, name), Moments):
                _, names, units = self._about(name)
                # A copy, since another result may hold the same stage under other names.
                if (stage._names, stage._units) != (names, units):
                    object.__setattr__(self, name, replace(stage, _names=names, _units=units))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The stages in an earlier version's pickle have no names.
        self.__dict__.update(state)
        self.__post_init__()

    @property
    def stages(self) -> dict[str, StageT]:
        """The stages of the state that are there, by name."""
        added = {"mapped": self.mapped, "dispersion": self.dispersion}
        return super().stages | {name: own for name, own in added.items() if own is not None}

    def _about(self, name: str) -> tuple[StageT, tuple[str, ...], tuple[str, ...]]:
        """Any stage, with the names and the units of its quantities."""
        to_choice(name, ("predicted", "filtered", "innovations", *NEEDS), "stage")
        if (stage := getattr(self, name)) is None:
            raise ModelError(f"the result has no {name} stage, which needs {NEEDS[name]}")
        if name in self.stages:
            return stage, self.states, self.units
        names = self.commands if name == "command" else self.sensors
        return stage, names, ("",) * len(names)


def by_stage(stages: Sequence[object]) -> dict[str, Any]:
    """Names the stages as the core lists them."""
    names = "predicted", "filtered", "innovations", "smoothed"
    return {"smoothed": None} | dict(zip(names, stages, strict=False))
