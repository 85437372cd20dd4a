"""What all sources share: a name, checked parameters, and an influence on the model."""

import copy
from collections.abc import Mapping, Sequence
from itertools import accumulate
from operator import sub
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from .._base.errors import ModelError
from .._base.sealing import sealed
from .._base.values import Array, Numbers, require_finite, to_array
from . import masks
from .blocks import Blocks
from .coupling import coupled
from .given import stack_length
from .grid import Grid
from .influence import InfluenceLike, Snapshot, snapshot, to_influence
from .names import Names, indexed, to_names
from .response import Motion, Response
from .shapes import Needed, shape_error
from .system import Influence, Process, System

UnitsLike: TypeAlias = str | Sequence[str] | None


class Source:
    """The base of the sources, for type hints. A source of your own is a `Shaped`.

    `dynamics` is the influence on `x[k+1]`, and `measurement` that on `y[k]`. Each is a matrix with
    a column for each channel of the source (1-D for a scalar source), a stack of them, a function
    of `k`, or a dict of rows by state or sensor name.

    A vector parameter makes a vector source, whose channels are named `name[0]`, `name[1]`, ...
    `units` labels all its channels, or each in turn. The parameters are attributes too.
    """

    # The parameters that may be infinite: such a sigma is no prior, and such a tau no decay.
    _unbounded: tuple[str, ...] = ()
    # The arguments of a model that each of the source's own has a part in.
    _sets: ClassVar[Mapping[str, Names]] = {}
    # Whether each channel's further states are parts of it, which mean nothing without it.
    _has_parts: ClassVar = False
    # The name of its argument that is true or false at each step, if it has one.
    _mask: ClassVar[str] = ""
    # These have defaults here, since older pickles lack them.
    _units: Names = ()
    # The names of the channels, if a model has dropped or renamed some.
    _names: Names = ()
    # From `linearize`: how the state responds to each channel within a step.
    _responses: tuple[Response, ...] = ()
    # Why a source that was read from a model cannot be added to one.
    _refusal = ""

    def __init__(
        self,
        name: str,
        dynamics: InfluenceLike,
        measurement: InfluenceLike,
        units: UnitsLike,
        **numbers: Numbers,
    ) -> None:
        if not isinstance(name, str) or not name:
            raise ModelError(f"a source's first argument is its name, not {name!r}")
        self._name = name
        self._units = () if units is None else to_names(units, self._label("units"))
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

    @property
    def units(self) -> Names:
        """The labels of its channels. One stands for all, and there are none unless given."""
        return self._units

    def __repr__(self) -> str:
        arguments = "".join(f", {key}={text}" for key, text in self._shown().items())
        return f"{type(self).__name__}({self.name!r}{arguments})"

    def _shown(self) -> dict[str, str]:
        shown = {key: str(value.tolist()) for key, value in self._parameters.items()}
        for key, value in self._varying().items():
            if key == self._mask and isinstance(value, np.ndarray) and value.ndim:
                steps = np.flatnonzero(value.reshape(len(value), -1).any(axis=1)).tolist()
                shown[key] = f"<true at {steps if len(steps) <= 9 else f'{len(steps)} steps'}>"
            elif key not in ("dynamics", "measurement") and isinstance(value, np.ndarray):
                shown[key] = str(value.tolist()) if value.size <= 9 else f"<{value.shape}>"
        if self._units:
            shown["units"] = repr(self._units[0] if len(self._units) == 1 else [*self._units])
        return shown

    def _label(self, argument: str) -> str:
        return f"source {self.name!r}: {argument}"

    def _checked(self, key: str, value: Numbers) -> Array:
        label = self._label(key)
        array = to_array(value, label)
        if array.ndim > 1 or not array.size:
            account = f"{label} must be a number or a vector, not of shape {array.shape}"
            raise shape_error(account, label, array, Needed((None,)))
        require_finite(
            np.where(array == np.inf, 0, array) if key in self._unbounded else array, label
        )
        if key in ("sigma", "rate", "instability") and (array[np.isfinite(array)] > 1e150).any():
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
        return self._names or (indexed(self.name, shape[0]) if shape else (self.name,))

    def _varying(self) -> dict[str, Any]:
        """The arguments that may vary with time."""
        return self._snapshots | self._given

    def _changed(self, changes: Mapping[str, object]) -> Self:
        """A snapshot with other arguments, which are checked as at first."""
        given: dict[str, Any] = {**self._parameters, **self._varying(), "units": self._units}
        given |= changes
        ours = type(self)(self.name, **given)._snapshot()
        if "dynamics" not in changes:
            ours._responses = self._responses
        if self._names and (not ours._parameters or len(ours._channels()) == len(self._names)):
            ours._names = self._names
        return ours

    def _of_channels(self, kept: list[int], whole: System) -> Self:
        """A snapshot with only these channels, by their names in the model, and no influence."""
        ours = copy.copy(self)
        ours._parameters = {key: v[kept] if v.ndim else v for key, v in self._parameters.items()}
        ours._names, ours._responses, ours._snapshots = whole.sources[self.name], (), {}
        if self._mask:
            mask = self._snapshots.get(self._mask)
            ours._snapshots[self._mask] = (
                None if mask is None else masks.of_channels(mask, kept, whole.grid)
            )
        return ours

    def _affects(self) -> Mapping[str, Names]:
        """`_sets`, for this very source."""
        return self._sets

    def _snapshot(self) -> Self:
        """A copy for one model, which later changes to the user's arrays do not reach."""
        ours = copy.copy(self)
        ours._given = {}
        ours._snapshots = self._snapshots | {
            key: snapshot(value, self._label(key)) for key, value in self._given.items()
        }
        return ours

    def _steps(self) -> int | None:
        """The length of its mask, or of a stack in `measurement`. It fixes the steps of a model."""
        if steps := masks.steps_of(self._snapshots.get(self._mask)):
            return steps
        given = self._snapshots["measurement"]
        if not isinstance(given, dict):
            return stack_length(given, 2)
        scalar = bool(self._parameters or self._mask) and len(self._channels()) == 1
        lengths = (
            stack_length(row, 1) or (scalar and stack_length(row, 0)) for row in given.values()
        )
        return next((length for length in lengths if length and length > 1), None)

    def _influence(self, system: System, channels: int) -> Influence:
        # A matrix need not have rows for the states of the sources added before.
        added = map(len, reversed([*system.sources.values()]))
        shorter = [*accumulate(added, sub, initial=len(system.states))][1:]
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

    def _apply(self, system: System) -> System:
        if self._refusal:
            raise ModelError(self._label(self._refusal))
        process = self._process(system.grid)
        influence = self._influence(system, len(process.channels))
        if self._responses:
            process = self._coupled(process, system.grid)
        return system.with_process(self.name, process, influence, self._state_units(process))

    def _process(self, grid: Grid) -> Process:
        """The dynamics of a source that has states."""
        raise NotImplementedError

    def _motions(self) -> list[Motion]:
        """For each channel, if the source is defined between measurements and moves there."""
        return []

    def _coupled(self, process: Process, grid: Grid) -> Process:
        """With its effect on the state within a step."""
        return coupled(process, self._responses, self._motions(), self._scale(), grid)

    def _scale(self) -> Array:
        """What the sigma of each channel's noise is in proportion to."""
        return self._get("rate" if "rate" in self._parameters else "sigma")

    def _state_units(self, process: Process) -> Names:
        """A state that is no channel, as the rate of an oscillation, has a unit only if given."""
        channels, size = len(process.channels), len(process.states)
        if len(self._units) == size:
            return self._units
        units = [""] * size
        for channel, unit in enumerate(self._channel_units(channels)):
            units[process.channels[channel]] = unit
        return tuple(units)

    def _channel_units(self, channels: int) -> Names:
        if len(self._units) not in (0, 1, channels):
            raise ModelError(
                self._label(f"units has {len(self._units)} entries for {channels} channels")
            )
        return self._units if len(self._units) > 1 else (self._units or ("",)) * channels

    def _first_order(self, decay: Array, noise: Array | None) -> Process:
        """One state per channel, with these diagonals for `F` and `Q`."""
        channels = self._channels()
        noises = () if noise is None else channels
        return Process(
            F=Blocks.diagonal(decay),
            G=Blocks.diagonal(np.ones(len(noises))) if noises else Blocks((len(channels), 0)),
            Q=Blocks((0, 0)) if noise is None else Blocks.diagonal(noise),
            P0=Blocks.diagonal(self._get("sigma") ** 2),
            states=channels,
            noises=noises,
        )


class Parameter:
    """A read-only attribute of a source: a number, or an array with an entry for each channel."""

    def __init__(self, doc: str) -> None:
        self.__doc__ = doc

    def __set_name__(self, owner: type, name: str) -> None:
        self._key = name

    def __get__(self, source: Source | None, owner: type) -> Any:  # noqa: ANN401
        if source is None:
            return self
        if self._key not in source._parameters:
            return source._varying()[self._key]
        value = source._parameters[self._key]
        return sealed(value) if value.ndim else float(value)

    def __set__(self, source: Source, value: object) -> None:
        raise AttributeError(
            f"a source cannot change; use model.replace_source({source.name!r}, {self._key}=...)"
        )


class Schedule(Parameter):
    """The same for a mask, which stays a function if it was given as one."""

    def __get__(self, source: Source | None, owner: type) -> Any:  # noqa: ANN401
        if source is None:
            return self
        mask = source._varying().get(self._key)
        return sealed(mask.astype(bool)) if isinstance(mask, np.ndarray) else mask
