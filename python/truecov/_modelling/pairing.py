"""Matches the states, sensors and times of an assumed model with those of a truth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._base import _core
from .._base.errors import ModelError, ModelWarning, warn
from .._base.values import Array, Numbers, to_array
from .blocks import Blocks
from .edits import Drop, Override
from .gains import CheckedGain
from .grid import require_same_times
from .labelled import kept
from .matching import Along
from .model import Model
from .named_axes import matcher_for
from .names import position, suggestion
from .shapes import to_matrix
from .system import System

_MOST_NAMED = 4


@dataclass(frozen=True)
class Pairing:
    truth: System
    state_map: Array
    core: _core.Pair


def assumed_system(assumed: object) -> System:
    if not isinstance(assumed, Model):
        hint = "; unpack the pair with *" if isinstance(assumed, tuple) else ""
        raise ModelError(f"the assumed model must be a Model, not {type(assumed).__name__}{hint}")
    return assumed._complete("the assumed model")


def pair(assumed: Model, truth: object, state_map: Numbers | None) -> Pairing:
    """No truth means that the assumed model is right."""
    ours = assumed_system(assumed)
    if truth is None:
        truth = assumed
    if not isinstance(truth, Model):
        raise ModelError(f"the truth must be a Model, not {type(truth).__name__}")
    theirs = truth._complete("the truth")
    require_same_times(ours.grid, theirs.grid)
    if (order := sensor_order(assumed, truth)) is not None:
        theirs = theirs.with_sensors(order)
    if len(ours.sensors) == len(theirs.sensors):
        unless = "the assumed model's available= leaves out {} then (this entry is the truth's)"
        theirs = theirs.fit_for(ours.available, unless)
    is_by_name = is_named(assumed, "commands") and is_named(truth, "commands")
    if is_by_name and ours.commands != theirs.commands and {*ours.commands} <= {*theirs.commands}:
        theirs = theirs.with_commands(ours.commands)
    if state_map is None:
        matrix = _selection(assumed, truth)
    else:
        shape = len(ours.states), len(theirs.states)
        axes = Along("states", (ours.states,)), Along("true states", (theirs.states,))
        matcher = matcher_for(ours)
        matcher.foreign["true states"] = theirs.foreign.get("states", ())
        state_map = matcher.plain(kept(state_map, "state_map"), "state_map", axes, 1)
        matrix = to_matrix(to_array(state_map, "state_map"), "state_map", shape, "row", ())
    return Pairing(theirs, matrix, _core.Pair(ours.core, theirs.core, matrix))


def honest(system: System) -> Pairing:
    """A system as its own truth."""
    identity = np.eye(len(system.states))
    return Pairing(system, identity, _core.Pair(system.core, system.core, identity))


def absent_measurements(assumed: Model, truth: Model, gain: CheckedGain | None) -> str | None:
    """Which measurements the filter uses though the truth lacks them. The models must pair."""
    used, made = assumed._system.available, truth._system.available
    if made is None:
        return None
    if (order := sensor_order(assumed, truth)) is not None:
        made = made[:, order]
    absent = ~made if used is None else used & ~made
    if not absent.any() or not (absent := absent & _has_weight(assumed._system, gain)).any():
        return None
    firsts = sorted((absent[:, i].argmax(), i) for i in np.flatnonzero(absent.any(axis=0)))
    named = [f"{assumed.sensors[i]!r} first at step {step}" for step, i in firsts[:_MOST_NAMED]]
    more = f", and {len(firsts) - len(named)} more sensors" * (len(firsts) > len(named))
    return ", ".join(named) + more


def _has_weight(system: System, gain: CheckedGain | None) -> NDArray[np.bool_]:
    """Whether each sensor can move the estimate, at each step or at all."""
    if gain and isinstance(gain.argument, Blocks):
        weighs = gain.argument.dense().any(axis=-2)
    else:
        # A sensor that sees no state still tells of the noise that it shares with another.
        weighs, R = system.dense("H").any(axis=-1), system.whole("R")
        if not weighs.all():
            blind = np.flatnonzero(~weighs.reshape(-1, len(system.sensors)).all(axis=0))
            shares = (R.part(blind, None) != 0) & (blind[:, None] != np.arange(R.shape[1]))
            sharing = np.zeros((*shares.shape[:-2], len(system.sensors)), bool)
            sharing[..., blind] = shares.any(axis=-1)
            weighs = weighs | sharing
    return np.asarray(weighs | system["S"].pattern().any(axis=0))


def warn_of_absent_measurements(
    assumed: Model, truths: Sequence[Model | None], gain: CheckedGain | None = None
) -> bool:
    """Warns of the first truth that lacks any, and says whether there was one."""
    for index, truth in enumerate(truths):
        if truth is not None and (absent := absent_measurements(assumed, truth, gain)):
            whose = "the truth" if len(truths) == 1 else f"truth {index}"
            warn(
                f"the filter uses measurements that are not available in {whose}: {absent}. The "
                f"result counts them as made. For an outage, give the assumed model that schedule.",
                ModelWarning,
            )
            return True
    return False


def sensor_order(assumed: Model, truth: Model) -> list[int] | None:
    """Where each assumed sensor stands in the truth, unless they match by position."""
    ours, theirs = assumed.sensors, truth.sensors
    if is_named(assumed, "sensors") and is_named(truth, "sensors") and ours != theirs:
        places, lack = {y: i for i, y in enumerate(theirs)}, "the truth lacks the assumed sensor"
        return [places[y] if y in places else position(y, theirs, lack) for y in ours]
    return None


def is_named(model: Model, what: str) -> bool:
    renamed = any(isinstance(edit, Override) and what in edit.given for edit in model._edits)
    return renamed or model._arguments.get(what) is not None


def _selection(assumed: Model, truth: Model) -> Array:
    ours, theirs = assumed._system, truth._system
    matrix = np.zeros((len(ours.states), len(theirs.states)))
    for i, j in enumerate(_positions(assumed, truth)):
        if j is None:
            continue
        matrix[i, j], state, unit = 1, ours.states[i], ours.units[i]
        if unit and theirs.units[j] not in ("", unit):
            raise ModelError(
                f"{state!r} is in {unit!r} in the assumed model, but in {theirs.units[j]!r} in the "
                f"truth; use one unit, or convert with state_map="
            )
    return matrix


def _positions(assumed: Model, truth: Model) -> Sequence[int | None]:
    """Where each assumed state stands in the truth. A flicker's part that it lacks is zero."""
    n, true_n = len(assumed.states), len(truth.states)
    if not is_named(assumed, "states") and not is_named(truth, "states"):
        # The names of sources, and the gaps that a drop leaves, say more than positions do.
        dropped = any(isinstance(edit, Drop) for edit in assumed._edits + truth._edits)
        if n == true_n and not dropped and not (assumed.sources and truth.sources):
            return list(range(n))
        sizes = len(assumed._own.states), len(truth._own.states)
        if sizes[0] != sizes[1]:
            raise ModelError(
                f"the assumed model was made with {sizes[0]} states and the truth with {sizes[1]}, "
                f"and neither names them; give states= to both, or give state_map="
            )
    lacking = {part for own in assumed._system.parts.values() for part in own} - {*truth.states}
    for state in assumed.states:
        if state not in truth.states and state not in lacking:
            raise ModelError(
                f"the truth lacks the assumed state {state!r}; "
                f"{suggestion(state, truth.states)} (or give state_map=)"
            )
    return [None if state in lacking else truth.states.index(state) for state in assumed.states]
