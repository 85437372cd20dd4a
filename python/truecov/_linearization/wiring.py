"""Joins the functions that `linearize` was given to a model that has been edited since.

The model stays one of deviations. Each function stands in for the block of `F` or `H` that came of
it, and all else in the model acts linearly beside it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._base import _core
from .._base.errors import ModelError, ModelWarning, warn
from .._base.values import Array, frozen
from .._modelling.edits import Override, find_source, overridden, rows_left
from .._modelling.model import Model, _made
from .._modelling.names import listing
from .._modelling.source import Source
from .._modelling.sources import Offset, Shaped, WhiteNoise
from .evaluator import Evaluator
from .motions import HELD, Factor, factors
from .nonlinearity import Nonlinearity
from .pieces import find_pieces

# The argument of a function, the state of the model, and the factor of the one in the other.
Term = tuple[int, int, Factor]


@dataclass(frozen=True, eq=False)
class Wiring:
    """The `model` has the user's `states` first, and then one for each white parameter's draw."""

    record: Nonlinearity
    model: Model
    states: int
    # Whether the functions take none of the model, and stay on the nominal.
    is_nominal: bool = False

    @classmethod
    def of(cls, model: Model, role: str) -> "Wiring":
        record = _record_of(model, role)
        return cls(record, _with_draws_as_states(model, record), len(model.states))

    @property
    def nominal(self) -> Array:
        """Of the user's states at each step. A source's is zero."""
        x = np.zeros((len(self.record.times), self.states))
        x[:, : len(self._kept)] = self.record.x[:, self._kept]
        return x

    def threads(self, most: int | None) -> int | None:
        """A function that calls into another tool need not be safe in threads."""
        return most if self.record.dynamics.trace and self.record.measurement.trace else 1

    @cached_property
    def _kept(self) -> list[int]:
        """The functions' states that the model has, which are its first."""
        return rows_left(self.model._own, self.model._edits)

    def pieces(self) -> Array:
        """For `core`. They are the same for all models of one record."""
        return find_pieces(self.record, replace(self, is_nominal=True).core)

    def core(self, pieces: Array, sensors: Sequence[int] | None = None) -> _core.System:
        """For the model with only these sensors, in this order."""
        record, order = self.record, range(self.record.y.shape[1]) if sensors is None else sensors
        moved = range(len(record.states)) if self.is_nominal else self._kept
        functions = [
            self._wired(record.dynamics, moved, np.roll(record.x, -1, axis=0)),
            self._wired(record.measurement, order, record.y),
        ]
        scales = [record.parameter_scales[name] for name in record.dynamics.parameters]
        integration = (
            record.tolerance,
            np.concatenate([record.scales, *scales]).tolist(),
            pieces.tolist(),
        )
        replaced = None
        if not self.is_nominal and (unchanged := _with_found_matrices(self.model, record)):
            whole = unchanged._system
            replaced = (whole if sensors is None else whole.with_sensors(sensors)).core
        return _core.System(
            functions, record.times.tolist(), None if record.is_discrete else integration, replaced
        )

    def _wired(self, function: Evaluator, rows: Sequence[int], results: Array) -> tuple[Any, ...]:
        """The model has these `rows` of the function, whose nominal `results` are its zero."""
        record, side, offsets = self.record, function.name, -results
        taken = [] if self.is_nominal else self._kept
        terms: list[Term] = [(argument, i, Factor()) for i, argument in enumerate(taken)]
        values = [np.empty(0)]
        for name in function.parameters:
            first, value = len(record.states) + sum(map(len, values)), record.parameters[name]
            source = None if self.is_nominal else _taken(self.model, record, name, side)
            if isinstance(source, Offset):
                # The model has the linear part of its effect in `u` or `d`.
                influence = getattr(source._influence(self.model._own, len(value)), side)
                effect = influence.times(source._get("value")).dense()[..., 0]
                offsets[: len(effect) if effect.ndim == 2 else None] -= np.nan_to_num(effect)
                value = value + source._get("value")
            elif source and not isinstance(source, WhiteNoise):
                moves = side == "dynamics" and not record.is_discrete
                terms += [(first + i, j, factor) for i, j, factor in self._terms(source, moves)]
            values.append(value)
        nominal = np.c_[record.x, np.tile(np.concatenate(values), (len(record.x), 1))]
        count = len(record.times) - (side == "dynamics")
        places = dict(zip(rows, range(len(rows)), strict=True))
        return (
            _to_core(function, self.is_nominal),
            _core.Series(frozen(nominal[:count, :, None])),
            terms,
            [places.get(i) for i in range(function.results)],
            _core.Series(frozen(np.nan_to_num(offsets, posinf=0, neginf=0)[:count, :, None])),
        )

    def _terms(self, source: Source, moves: bool) -> list[Term]:
        """With the source's channels as the arguments. A dropped state adds nothing."""
        system = self.model._system
        process, name = source._process(system.grid), source.name
        if len(process.channels) != len(self.record.parameters[name]):
            raise ModelError(
                f"source {name!r} no longer has a channel for each element of its parameter"
            )
        now = dict(zip(system.first_names(name), system.sources[name], strict=True))
        places = {state: i for i, state in enumerate(system.states)}
        return [
            (channel, places[now[state]], factor)
            for channel, first in enumerate(process.channels)
            for later, factor in (factors(source, channel) if moves else HELD)
            if (state := process.states[first + later]) in now
        ]


def _to_core(
    function: Evaluator, is_nominal: bool
) -> tuple[Any, ...] | Callable[[Array, list[int]], Array]:
    if trace := function.trace:
        return trace.values.core(), trace.with_jacobian.core(), trace.pattern
    function.require_unchanged()
    # What an earlier call met is no cause of this one's failures.
    function.first_failure = ""

    def block(points: Array, columns: list[int]) -> Array:
        # On the nominal, all trials are at one point.
        own = points[:1] if is_nominal else points
        return np.repeat(function.block(own[:, 0], own[:, 1:], columns), len(points) // len(own), 0)

    return block


def _record_of(model: Model, role: str) -> Nonlinearity:
    record, own = model._nonlinearity, model._own
    if not isinstance(record, Nonlinearity):
        raise ModelError(
            f"nonlinear=True needs the functions that linearize was given, but {role} does not "
            f"have them; make it with linearize, and then with replace, add and drop"
        )
    is_shuffled = own.states != record.states and set(own.states) == set(record.states)
    changes = {
        "times": not np.array_equal(own.grid.times, record.times),
        "states": len(own.states) != len(record.states) or is_shuffled,
        "sensors": len(own.sensors) != record.y.shape[1],
    }
    for what, has_changed in changes.items():
        if has_changed:
            raise ModelError(
                f"{role} has other {what} than linearize gave it, so its functions do not fit; "
                f"call linearize with the new {what}"
            )
    return record


def _taken(model: Model, record: Nonlinearity, name: str, side: str) -> Source | None:
    """The source that this function's parameter follows, if the model still has it."""
    if name not in model.sources:
        return None
    source = find_source(name, model._system, model._edits)[0]
    return source if source._takers.get(side) == record.token else None


def _with_draws_as_states(model: Model, record: Nonlinearity) -> Model:
    """A white parameter is then an argument as any other, which the filter carries for a step."""
    white = [
        source
        for source in model._edits
        if isinstance(source, WhiteNoise) and record.token in source._takers.values()
    ]
    if not white:
        return model
    later = model._edits[model._edits.index(white[0]) :]
    if given := overridden(later) & {"G", "Q", "S", "noises"}:
        warn(
            f"{' and '.join(sorted(given))} was given for the whole model, so the white parameters "
            f"{listing([own.name for own in white])} act only linearly; use replace_source",
            ModelWarning,
        )
        return model
    bare = _made(model._arguments, tuple(edit for edit in model._edits if edit not in white))
    kept, draws = rows_left(model._own, model._edits), []
    for source in white:
        variances = source._get("sigma") ** 2
        influence = source._influence(model._own, len(variances))
        rows = [*kept, *[-1] * (len(bare.states) - len(kept))]
        draw = Shaped(
            source.name,
            np.zeros((len(variances),) * 2),
            None,
            variances,
            variances,
            dynamics=influence.dynamics.select(rows, None).dense(),
            measurement=influence.measurement.dense(),
        )
        draw._takers = source._takers
        draws.append(draw)
    return bare.add(*draws)


def _with_found_matrices(model: Model, record: Nonlinearity) -> Model | None:
    """The model with the `F` and `H` that `linearize` found, if it has others."""
    found = {"F": record.F, "H": record.H}
    is_own = all(np.array_equal(model._arguments[name], own) for name, own in found.items())
    if is_own and not overridden(model._edits) & found.keys():
        return None
    edits = (
        Override({k: v for k, v in edit.given.items() if k not in found})
        if isinstance(edit, Override)
        else edit
        for edit in model._edits
    )
    return _made({**model._arguments, **found}, tuple(edits))
