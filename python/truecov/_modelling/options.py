"""The options that `analyze` and `monte_carlo` share, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from .._base import _core
from .._base.values import Array, to_choice, to_count, to_flag, to_threads
from .gains import CheckedGain, Gain, check_gain
from .model import Model
from .outputs import Outputs, OutputsLike, to_outputs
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

    def core(self) -> _core.Options:
        outputs = self.outputs.for_core() if self.outputs else None
        return _core.Options(
            self.gain.core(), self.smooth, outputs, self.keep == "full", self.every, self.threads
        )

    def labels(self, system: System) -> Mapping[str, Any]:
        """The fields of a result that say what its numbers are about."""
        grid = system.grid
        if grid.given_times is None:
            times = np.arange(0, grid.steps, self.every) * (grid.dt or 1.0)
        else:
            times = grid.given_times[:: self.every].copy()
        return {
            "times": times,
            "every": self.every,
            "states": self.outputs.names if self.outputs else system.states,
            "units": self.outputs.units if self.outputs else system.units,
            "sensors": system.sensors,
        }


@dataclass(frozen=True)
class Origin:
    """What an analysis was made of, for further ones. A truth that was a consider form is `None`.

    Attributes:
        form: That form as the core takes it, if the result lacks some steps.
    """

    assumed: Model
    truth: Model | None
    state_map: Array | None
    options: Options
    form: Mapping[str, Array | Sequence[Array]] | None = None


def to_options(
    system: System,
    gain: Gain,
    smooth: bool,
    outputs: OutputsLike,
    keep: Keep,
    every: int,
    threads: int | None,
) -> Options:
    return Options(
        gain=check_gain(gain, system),
        smooth=to_flag(smooth, "smooth"),
        outputs=None if outputs is None else to_outputs(outputs, system),
        keep=to_choice(keep, ("full", "diagonal"), "keep"),
        every=to_count(every, "every"),
        threads=to_threads(threads),
    )
