"""Matches the states, sensors and times of an assumed model with those of a truth."""

from dataclasses import dataclass

import numpy as np

from .._base import _core
from .._base.errors import ModelError
from .._base.values import Array, Numbers, to_array
from .edits import Drop, Override
from .grid import require_same_times
from .model import Model
from .names import position, suggestion
from .shapes import to_matrix
from .system import System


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
    if _named(assumed, "sensors") and _named(truth, "sensors") and ours.sensors != theirs.sensors:
        problem = "the truth lacks the assumed sensor"
        theirs = theirs.with_sensors([position(y, theirs.sensors, problem) for y in ours.sensors])
    if state_map is None:
        matrix = _selection(assumed, truth)
    else:
        shape = len(ours.states), len(theirs.states)
        matrix = to_matrix(to_array(state_map, "state_map"), "state_map", shape, "row", ())
    return Pairing(theirs, matrix, _core.Pair(ours.core, theirs.core, matrix))


def honest(system: System) -> Pairing:
    """A system as its own truth."""
    identity = np.eye(len(system.states))
    return Pairing(system, identity, _core.Pair(system.core, system.core, identity))


def _named(model: Model, what: str) -> bool:
    renamed = any(isinstance(edit, Override) and what in edit.given for edit in model._edits)
    return renamed or model._arguments[what] is not None


def _selection(assumed: Model, truth: Model) -> Array:
    ours, theirs = assumed._system, truth._system
    matrix = np.zeros((len(ours.states), len(theirs.states)))
    for i, j in enumerate(_positions(assumed, truth)):
        matrix[i, j], state, unit = 1, ours.states[i], ours.units[i]
        if unit and theirs.units[j] not in ("", unit):
            raise ModelError(
                f"{state!r} is in {unit!r} in the assumed model, but in {theirs.units[j]!r} in the "
                f"truth; use one unit, or convert with state_map="
            )
    return matrix


def _positions(assumed: Model, truth: Model) -> list[int]:
    """Where each assumed state stands in the truth."""
    n, true_n = len(assumed.states), len(truth.states)
    if not _named(assumed, "states") and not _named(truth, "states"):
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
    for state in assumed.states:
        if state not in truth.states:
            raise ModelError(
                f"the truth lacks the assumed state {state!r}; "
                f"{suggestion(state, truth.states)} (or give state_map=)"
            )
    return [truth.states.index(state) for state in assumed.states]
