"""What all sources share: a name, checked parameters, and an influence on the model."""

import copy
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate
from operator import sub
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from .._base.errors import ModelError
from .._base.sealing import sealed
from .._base.values import Array, Numbers, require_finite, to_array
from . import masks
from .blocks import Blocks
from .continuous import held, on_grid
from .coupling import coupled
from .driving import driven
from .given import stack_length
from .grid import Grid
from .influence import InfluenceLike, Snapshot, snapshot, to_influence
from .labelled import Labelled, has_labels
from .labelled_sources import channels_of, matched
from .matching import Matcher
from .named_axes import matcher_for, may_have_labels
from .names import Names, indexed, to_names
from .response import Effects, Motion, Response, effects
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
    # The labels that its parameters have had in place of the names of the channels.
    _foreign: tuple[Names, ...] = ()
    # From `linearize`: how the state responds to each channel within a step.
    _responses: tuple[Response, ...] = ()
    # Also from there: that call's token, under each of its functions that takes this parameter.
    _takers: Mapping[str, uuid.UUID] = {}
    # From a continuous scenario: `A`. Its `dynamics` is then an influence on `dx/dt`.
    _A: Array | None = None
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
        matcher, channels = Matcher(), channels_of(name)
        numbers = {
            key: matcher.plain(v, self._label(key), [channels]) if has_labels(v) else v
            for key, v in numbers.items()
        }
        texts = matcher.texts(units, self._label("units"), channels)
        self._units = () if texts is None else to_names(texts, self._label("units"))
        self._foreign = matcher.foreign.get(channels.kind, ())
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
        ours._A = self._A
        ours._foreign = self._foreign
        ours._takers = {side: token for side, token in self._takers.items() if side not in changes}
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
        ours._A, ours._takers = None, {}
        if self._mask:
            mask = self._snapshots.get(self._mask)
            ours._snapshots[self._mask] = (
                None if mask is None else masks.of_channels(mask, kept, whole.grid)
            )
        return ours

    def _affects(self) -> Mapping[str, Names]:
        """`_sets`, for this very source."""
        return self._sets

    def _matched(
        self, given: Mapping[str, object], system: System, states: Names, channels: Names = ()
    ) -> tuple[dict[str, Any], tuple[Names, ...]]:
        """Some arguments without labels, and its new `_foreign`. It may move these `states`."""
        matcher, along = matcher_for(system), channels_of(self.name, channels)
        matcher.foreign[along.kind] = self._foreign
        return matched(self.name, given, along, system, states, matcher), matcher.foreign[
            along.kind
        ]

    def _snapshot(self, system: System | None = None, waiting: Names = ()) -> Self:
        """A copy for one model, which later changes to the user's arrays do not reach.

        Its labels are matched to the `system`, but for the `waiting` arguments that may have some.
        """
        ours = copy.copy(self)
        ours._given = {k: v for k, v in self._given.items() if k in waiting and may_have_labels(v)}
        given = {key: value for key, value in self._given.items() if key not in ours._given}
        if system and (self._foreign or any(map(may_have_labels, given.values()))):
            given, ours._foreign = self._matched(given, system, system.states, self._names)
        ours._snapshots = self._snapshots | {
            key: snapshot(value, self._label(key), key == "measurement")
            for key, value in given.items()
        }
        return ours

    def _driving(self, A: Array) -> Self:
        ours = copy.copy(self)
        ours._A = A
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
        """If the source is held over each step."""
        given = self._given_influence(system, channels)
        if self._A is None or not given.dynamics.any():
            return given
        added = Blocks.of(held(self._A, system.grid) @ self._rates(self._A, given, system))
        dynamics = Blocks.sum(system.grid.steps - 1, given.dynamics.shape, (0, 0, added))
        return replace(given, dynamics=dynamics)

    def _rates(self, A: Array, given: Influence, system: System) -> Array:
        """Its influence on the derivative of the states of `A`."""
        label, n = self._label("dynamics"), A.shape[-1]
        if len(system.states) < n:
            raise ModelError(f"{label} is for continuous dynamics with {n} states")
        if (last := given.dynamics.nonzero()[:, 0].max()) >= n:
            raise ModelError(
                f"{label} drives {system.states[last]!r}, which is no state of A; put that state "
                f"into A"
            )
        return on_grid(given.dynamics.part(range(n), None), label, system.grid)

    def _given_influence(self, system: System, channels: int) -> Influence:
        # A matrix need not have rows for the states of the sources added before.
        added = map(len, reversed([*system.sources.values()]))
        shorter = [*accumulate(added, sub, initial=len(system.states))][1:]
        dynamics, measurement = self._snapshots["dynamics"], self._snapshots["measurement"]
        grid, label = system.grid, self._label("measurement")
        seen = to_influence(measurement, label, system.sensors, channels, grid.each, has_gaps=True)
        # Only for its errors, which name this source. The gaps stay until the model is complete.
        system.usage.blanked(seen, label, "rows")
        return Influence(
            to_influence(
                dynamics, self._label("dynamics"), system.states, channels, grid.between, shorter
            ),
            seen,
        )

    def _apply(self, system: System) -> System:
        if self._refusal:
            raise ModelError(self._label(self._refusal))
        grid = system.grid
        process, is_moving = self._process(grid), self._moves_within_steps
        read = self._given_influence if is_moving else self._influence
        influence = read(system, len(process.channels))
        if self._responses:
            intervals = np.broadcast_to(grid.intervals, grid.steps - 1)
            process = self._coupled(process, partial(effects, self._responses, intervals), grid)
        elif self._A is not None and is_moving and influence.dynamics.any():
            A, rates = on_grid(self._A, "A", grid), self._rates(self._A, influence, system)
            process = self._coupled(process, partial(driven, A, rates, grid.intervals), grid)
        return system.with_process(self.name, process, influence, self._state_units(process))

    def _process(self, grid: Grid) -> Process:
        """The dynamics of a source that has states."""
        raise NotImplementedError

    def _motions(self) -> list[Motion]:
        """For each channel, if the source is defined between measurements and moves there."""
        return []

    @property
    def _moves_within_steps(self) -> bool:
        """Whether the model follows its motion between measurements."""
        return bool(self._responses or (self._A is not None and self._motions()))

    def _coupled(self, process: Process, effects: Effects, grid: Grid) -> Process:
        """With its effect on the state within a step."""
        return coupled(process, effects, self._motions(), self._scale(), grid)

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
        return sealed(np.array(mask, bool)) if isinstance(mask, np.ndarray | Labelled) else mask
