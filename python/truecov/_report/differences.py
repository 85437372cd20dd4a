"""Where two models differ, as they are in force: in their own arguments, and in influences."""

from typing import NamedTuple

import numpy as np

from .._base.values import Array
from .._modelling.blocks import Blocks
from .._modelling.edits import apply, find_source, overridden
from .._modelling.model import Model
from .._modelling.names import Names
from .._modelling.pairing import sensor_order
from .._modelling.shapes import first_steps
from .._modelling.source import Source


def own_differences(assumed: Model, truth: Model) -> list[str]:
    ours, theirs, steps = _own_part(assumed), _own_part(truth), assumed._system.grid.steps

    def differ(name: str) -> bool:
        count = steps if name in ("H", "R", "d") else steps - 1
        return ours[name].core().differs(theirs[name].core(), max(count, name in ("x0", "P0")))

    return [*filter(differ, ours)]


def _own_part(model: Model) -> dict[str, Blocks]:
    whole, own, origins = model._system, model._own, model._system.origins
    added = {state for states in whole.sources.values() for state in states}
    x = [i for i, state in enumerate(whole.states) if state not in added]
    w = [j for j, noise in enumerate(whole.noises) if noise not in origins.noises]
    first = [own.states.index(origins.first_names.get(whole.states[i], whole.states[i])) for i in x]
    is_whole_u = "u" in overridden(model._edits)
    return {
        "F": whole["F"].select(x, x),
        "G": whole["G"].select(x, w),
        "Q": whole["Q"].select(w, w),
        "S": whole["S"].select(w, None),
        "u": whole["u"].select(x, None) if is_whole_u else own["u"].select(first, None),
        "B": whole["B"].select(x, None),
        "H": whole["H"].select(None, x),
        "R": own["R"],
        "d": own["d"],
        "x0": whole["x0"].select(x, None),
        "P0": whole["P0"].select(x, x),
    }


class _Influence(NamedTuple):
    states: Names
    channels: Names
    dynamics: Blocks
    measurement: Blocks


def influence_differences(assumed: Model, truth: Model) -> dict[str, list[str]]:
    """Remarks on the sources of both models, as far as both have their states and channels."""
    common, models = [name for name in assumed.sources if name in truth.sources], (assumed, truth)
    # The matrices mix the influence of these with their parameters.
    mixed = {name for name in common if any(_is_mixed(model, name) for model in models)}
    ours, theirs = (_influences(model, common, mixed) for model in models)
    steps, y = assumed._system.grid.steps, [*range(len(assumed.sensors))]
    their_y = sensor_order(assumed, truth) or y
    found = {}
    for name in common:
        a, b = ours[name], theirs[name]
        (x, their_x), (c, their_c) = _shared(a.states, b.states), _shared(a.channels, b.channels)
        parts = {
            "dynamics": (
                _cut(a.dynamics, steps - 1, x, c),
                _cut(b.dynamics, steps - 1, their_x, their_c),
            ),
            "measurements": (
                _cut(a.measurement, steps, y, c),
                _cut(b.measurement, steps, their_y, their_c),
            ),
        }
        found[name] = [
            f"its influence on the {what} differs from the assumed one"
            for what, (one, other) in parts.items()
            if not np.allclose(one, other, 1e-12, 0, equal_nan=True)
        ]
    return found


def _is_mixed(model: Model, name: str) -> bool:
    source, _ = find_source(name, model._system, model._edits)
    return not model._system.sources[name] or bool(source._responses) or source._A is not None


def _influences(model: Model, names: list[str], mixed: set[str]) -> dict[str, _Influence]:
    whole, found = model._system, {}
    for name in names:
        x, _ = whole.positions(name)
        others = [i for i in range(len(whole.states)) if i not in x]
        states, F = tuple(whole.states[i] for i in others), whole["F"].select(others, x)
        found[name] = _Influence(states, whole.sources[name], F, whole["H"].select(None, x))
    system = model._own
    for index, edit in enumerate(model._edits if mixed else ()):
        if isinstance(edit, Source) and edit.name in mixed:
            is_replaced = whole.sources[edit.name] and overridden(model._edits[index:]) & {"F", "H"}
            if edit._parameters and not is_replaced:
                channels = edit._channels()
                given = edit._given_influence(system, len(channels))
                found[edit.name] = _Influence(
                    system.states, channels, given.dynamics, given.measurement
                )
        system = apply(system, [edit])
    return found


def _shared(ours: Names, theirs: Names) -> tuple[list[int], list[int]]:
    """Where the names that both have stand in each."""
    places = {name: j for j, name in enumerate(theirs)}
    found = [i for i, name in enumerate(ours) if name in places]
    return found, [places[ours[i]] for i in found]


def _cut(matrix: Blocks, count: int, rows: list[int], columns: list[int]) -> Array:
    return first_steps(matrix.part(rows, columns), count)
