"""What all sources share: a name, checked parameters, and an influence on the model."""

import copy
from abc import ABC, abstractmethod
from itertools import accumulate
from typing import Self

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array, Numbers, require_finite, to_array
from .influence import InfluenceLike, Snapshot, snapshot, to_influence
from .names import Names, indexed
from .shapes import stack_length
from .system import Influence, Process, System


class Source(ABC):
    """The base of the seven sources, for type hints. A source of your own is a `Shaped`.

    `dynamics` is the influence on `x[k+1]`, and `measurement` that on `y[k]`. Each is a matrix with
    a column for each channel of the source (1-D for a scalar source), a stack of them, a function
    of `k`, or a dict of rows by state or sensor name.

    A vector parameter makes a vector source, whose channels are named `name[0]`, `name[1]`, ...
    """

    # The parameters that may be infinite: such a sigma is no prior, and such a tau no decay.
    _unbounded: tuple[str, ...] = ()

    def __init__(
        self, name: str, dynamics: InfluenceLike, measurement: InfluenceLike, **numbers: Numbers
    ) -> None:
        if not isinstance(name, str) or not name:
            raise ModelError(f"a source's first argument is its name, not {name!r}")
        self._name = name
        arrays = {key: self._checked(key, value) for key, value in numbers.items()}
        if len({array.shape for array in arrays.values()} - {()}) > 1:
            shapes = " and ".join(f"{key} {array.shape}" for key, array in arrays.items())
            raise ModelError(self._label(f"the shapes of {shapes} differ"))
        self._parameters = dict(zip(arrays, np.broadcast_arrays(*arrays.values()), strict=True))
        # What may vary with time stays as given until the source is added to a model.
        self._given: dict[str, object] = {"dynamics": dynamics, "measurement": measurement}
        self._snapshots: dict[str, Snapshot] = {}

    @property
    def name(self) -> str:
        """The name of the source, and of its states."""
        return self._name

    def __repr__(self) -> str:
        parameters = "".join(f", {key}={value.tolist()}" for key, value in self._parameters.items())
        return f"{type(self).__name__}({self.name!r}{parameters})"

    def _label(self, argument: str) -> str:
        return f"source {self.name!r}: {argument}"

    def _checked(self, key: str, value: Numbers) -> Array:
        label = self._label(key)
        array = to_array(value, label)
        if array.ndim > 1 or not array.size:
            raise ModelError(f"{label} must be a number or a vector, not of shape {array.shape}")
        require_finite(
            np.where(array == np.inf, 0, array) if key in self._unbounded else array, label
        )
        if key in ("sigma", "rate") and (array[np.isfinite(array)] > 1e150).any():
            raise ModelError(f"{label} is too large: its square overflows")
        if key == "period" and (array <= 0).any():
            raise ModelError(f"{label} must be positive, not {array.min()}")
        if key != "value" and (array < 0).any():
            raise ModelError(f"{label} must not be negative, but is {array.min()}")
        return array

    def _get(self, key: str) -> Array:
        return np.atleast_1d(self._parameters[key])

    def _channels(self) -> Names:
        shape = next(iter(self._parameters.values())).shape
        return indexed(self.name, shape[0]) if shape else (self.name,)

    def _snapshot(self) -> Self:
        """A copy for one model, which later changes to the user's arrays do not reach."""
        ours = copy.copy(self)
        ours._given = {}
        ours._snapshots = {
            key: snapshot(value, self._label(key)) for key, value in self._given.items()
        }
        return ours

    def _steps(self) -> int | None:
        """The length of a stack in `measurement`, which fixes the steps of a model."""
        given = self._snapshots["measurement"]
        if not isinstance(given, dict):
            return stack_length(given, 2)
        scalar = bool(self._parameters) and len(self._channels()) == 1
        lengths = (
            stack_length(row, 1) or (scalar and stack_length(row, 0)) for row in given.values()
        )
        return next((length for length in lengths if length and length > 1), None)

    def _influence(self, system: System, channels: int) -> Influence:
        # A matrix need not have rows for the states of the sources added before.
        added = accumulate(len(states) for states in reversed(list(system.sources.values())))
        shorter = [len(system.states) - count for count in added]
        dynamics, measurement = self._snapshots["dynamics"], self._snapshots["measurement"]
        grid = system.grid
        return Influence(
            to_influence(
                dynamics, self._label("dynamics"), system.states, channels, grid.between, shorter
            ),
            to_influence(
                measurement, self._label("measurement"), system.sensors, channels, grid.each
            ),
        )

    @abstractmethod
    def _apply(self, system: System) -> System: ...

    def _with_process(self, system: System, process: Process) -> System:
        influence = self._influence(system, len(process.output))
        return system.with_process(self.name, process, influence)

    def _first_order(self, system: System, decay: Array, noise: Array | None) -> System:
        """One state per channel, with these diagonals for `F` and `Q`."""
        channels = self._channels()
        noises = () if noise is None else channels
        process = Process(
            F=_diagonal(decay),
            G=np.eye(len(channels), len(noises)),
            Q=np.zeros((0, 0)) if noise is None else _diagonal(noise),
            P0=np.diag(self._get("sigma") ** 2),
            output=np.eye(len(channels)),
            states=channels,
            noises=noises,
        )
        return self._with_process(system, process)


def _diagonal(entries: Array) -> Array:
    return entries[..., None] * np.eye(entries.shape[-1])
