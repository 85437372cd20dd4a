"""The options that `analyze` and `monte_carlo` share, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from .._base import _core
from .._base.errors import ModelError
from .._base.values import Array, Varying, to_choice, to_count, to_flag, to_threads
from .control import Control, to_control
from .gains import CheckedGain, Gain, check_gain
from .labelled import Labelled
from .model import Model
from .names import Names
from .outputs import Outputs, OutputsLike, to_outputs
from .pairing import assumed_system
from .system import System

Keep: TypeAlias = Literal["full", "diagonal"]


@dataclass(frozen=True)
class Options:
    gain: CheckedGain
    smooth: bool
    outputs: Outputs | None
    keep: Keep
    every: int
    threads: int | None
    target: int | None = None
    control: Control | None = None

    def core(self) -> _core.Options:
        outputs = self.outputs.for_core() if self.outputs else None
        added = self.target, self.control.gain.core() if self.control else None
        is_full = self.keep == "full"
        return _core.Options(
            self.gain.core(), self.smooth, outputs, added, is_full, self.every, self.threads
        )

    def labels(self, system: System) -> Mapping[str, Any]:
        """The fields of a result that say what its numbers are about."""
        grid = system.grid
        if grid.given_times is None:
            times = np.arange(0, grid.steps, self.every) * (grid.dt or 1.0)
        else:
            times = grid.given_times[:: self.every].copy()
        labels: dict[str, Any] = {
            "times": times,
            "time_unit": grid.unit,
            "every": self.every,
            "states": self.outputs.names if self.outputs else system.states,
            "units": self.outputs.units if self.outputs else system.units,
            "sensors": system.sensors,
        }
        if self.target is not None:
            labels["target"] = self.target
        return labels | {"commands": self.control.commands} if self.control else labels


@dataclass(frozen=True)
class Origin:
    """What an analysis was made of, for further ones. A truth that was a consider form is `None`.

    Attributes:
        form: That form as the core takes it, if the result lacks some steps or correlations.
    """

    assumed: Model
    truth: Model | None
    state_map: Array | Labelled | None
    options: Options
    form: Mapping[str, Array | Sequence[Array]] | None = None

    def options_for(self, names: Names, stages: set[str], keep: Keep, every: int) -> Options:
        """For only these of its states or outputs, with no more than these stages need."""
        given = self.options
        outputs = (given.outputs or Outputs.of_states(self.assumed._system)).select(names)
        smooth, target = "smoothed" in stages, given.target if "mapped" in stages else None
        return replace(given, outputs=outputs, smooth=smooth, keep=keep, every=every, target=target)


def to_options(
    assumed: Model,
    truths: Sequence[object],
    gain: Gain,
    smooth: bool,
    outputs: OutputsLike,
    keep: Keep,
    every: int,
    threads: int | None,
    target: int | None = None,
    control: Varying | None = None,
) -> Options:
    """A truth of `None` is the assumed model. One that is no model is passed over."""
    system = assumed_system(assumed)
    models = [
        own for own in (assumed if t is None else t for t in truths) if isinstance(own, Model)
    ]
    systems, spacing = [model._system for model in models], to_count(every, "every")
    return Options(
        gain=check_gain(gain, system),
        smooth=to_flag(smooth, "smooth"),
        outputs=None if outputs is None else to_outputs(outputs, system, systems),
        keep=to_choice(keep, ("full", "diagonal"), "keep"),
        every=spacing,
        threads=to_threads(threads),
        target=None if target is None else _to_target(target, system.grid.steps),
        control=None if control is None else to_control(control, assumed, models, spacing),
    )


def _to_target(given: object, steps: int) -> int:
    if isinstance(given, float | np.floating) and float(given).is_integer():
        given = int(given)
    if isinstance(given, bool) or not isinstance(given, int | np.integer):
        raise ModelError(f"target must be the number of a step, not {given!r}")
    if not -steps <= given < steps:
        cure = "; for a later one, add steps without measurements" * bool(given > 0)
        raise ModelError(
            f"target is step {given}, but the model's steps are 0 to {steps - 1}{cure}"
        )
    return int(given) % steps
