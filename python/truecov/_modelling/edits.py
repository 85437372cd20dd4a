"""What has been done to a model since it was made. `replace` does it all again on new arguments."""

import dataclasses
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from .._base.errors import ModelError
from . import arguments
from .arguments import Arguments
from .clone import with_first_values
from .given import written_shape
from .names import Names, listing, position
from .paths import path_noises, widened
from .source import Source
from .system import System


@dataclasses.dataclass(frozen=True)
class Drop:
    states: Names


@dataclasses.dataclass(frozen=True)
class Override:
    """Arguments that were given at the size of the whole model, sources included."""

    given: Arguments


Edit: TypeAlias = Source | Drop | Override

# The axes of one entry of each argument that sources and drops can resize.
_AXES = {
    "F": {"states": -1},
    "G": {"states": -2, "noises": -1},
    "Q": {"noises": -1},
    "S": {"noises": -2},
    "u": {"states": -1},
    "B": {"states": -2},
    "H": {"states": -1},
    "x0": {"states": -1},
    "P0": {"states": -1},
    "states": {"states": -1},
    "units": {"states": -1},
    "noises": {"noises": -1},
}
_DISCRETIZED = {"F", "G", "Q", "S"}


def apply(system: System, edits: Sequence[Edit]) -> System:
    if not edits:
        return system.validated()
    for edit in edits:
        system = system.as_given
        if isinstance(edit, Drop):
            for state in edit.states:
                position(state, system.states, "cannot drop the unknown state")
            system = system.without(edit.states)
        elif isinstance(edit, Override):
            system = _overridden(system, edit.given)
        elif edit.name in (*system.states, *system.sources):
            raise ModelError(f"the model already has a state or source named {edit.name!r}")
        else:
            system = _added(system, edit)
    try:
        return system.validated()
    except ModelError as error:
        # All else has been checked, so the sources' numbers are too large.
        names = listing([edit.name for edit in edits if isinstance(edit, Source)])
        raise ModelError(f"with the sources {names}, {error}") from None


def find_source(name: str, system: System, edits: Sequence[Edit]) -> tuple[Source, int]:
    """The source as it was added, and where among the edits."""
    position(name, [*system.sources], "the model has no source")
    found = ((edit, i) for i, edit in enumerate(edits) if isinstance(edit, Source))
    return [(source, i) for source, i in found if source.name == name][-1]


def overridden(edits: Sequence[Edit]) -> set[str]:
    """The arguments that these edits give at the size of the whole model."""
    return {name for edit in edits if isinstance(edit, Override) for name in edit.given}


def rows_left(system: System, edits: Sequence[Edit]) -> list[int]:
    """The positions of its states that outlast these edits. They stay first, and in order."""
    rows = [*range(len(system.states))]
    for edit in edits:
        if isinstance(edit, Drop):
            named = zip(rows, system.states, strict=False)
            gone = system.with_parts(edit.states)
            rows = [row for row, state in named if state not in gone]
        system = apply(system, [edit])
    return rows


def _added(system: System, source: Source) -> System:
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            return source._apply(system)
    except ModelError as error:
        if not system.grid.known:
            error.add_note("The model has no steps= yet, which a source with a stack needs.")
        raise


def _overridden(system: System, given: Arguments) -> System:
    kept = {
        name: getattr(system, name)
        for name in ("available", "states", "units", "sensors", "noises")
    }
    if "B" not in given or _shape("B", given["B"], system)[-1] == len(system.commands):
        kept["commands"] = system.commands
    if short := {name: v for name, v in given.items() if _lacks_paths(name, v, system)}:
        given = {**given, **widened(system, short)}
    changed = arguments.unchecked({**system.matrices, **kept, **given}, system.grid)
    state_names, before = _renaming(system.states, changed.states), system.origins
    sources = {name: tuple(state_names[s] for s in old) for name, old in system.sources.items()}
    noise_names = _renaming(system.noises, changed.noises)
    has_new_Q, has_new_S = (
        bool(before.white)
        and n in given
        and not np.array_equal(system.dense(n), changed.dense(n), equal_nan=True)
        for n in "QS"
    )
    origins = dataclasses.replace(
        before,
        noises={noise_names[old]: source for old, source in before.noises.items()},
        carriers={noise_names[noise]: state_names[s] for noise, s in before.carriers.items()},
        restarts={noise_names[noise]: state_names[s] for noise, s in before.restarts.items()},
        clones={state_names[clone]: state_names[s] for clone, s in before.clones.items()},
        first_names={new: before.first_names.get(old, old) for old, new in state_names.items()},
        tangled=tuple(
            name
            for name in before.white
            if name in before.tangled or has_new_S or (has_new_Q and name in before.noises.values())
        ),
    )
    changed = dataclasses.replace(
        changed, sources=sources, origins=origins, foreign=system.foreign, periods=system.periods
    )
    is_cut = origins.clones and given.keys() & {"x0", "P0"}
    return (with_first_values(changed) if is_cut else changed).validated()


def _renaming(old: Names, new: Names) -> dict[str, str]:
    """The same names in another order keep their meaning. Other names go by position."""
    return dict(zip(old, old if set(old) == set(new) else new, strict=True))


def divide(
    changes: Arguments, own: System, whole: System, edits: Sequence[Edit]
) -> tuple[Arguments, tuple[Edit, ...]]:
    """The changes to the model's own arguments, and the edits with the other changes last."""
    for_whole = {name: v for name, v in changes.items() if _is_for_whole(name, v, own, whole)}
    if "commands" in changes and "B" in for_whole.keys() | (overridden(edits) - changes.keys()):
        for_whole["commands"] = changes["commands"]
    for_own = {name: v for name, v in changes.items() if name not in for_whole}
    if "G" in for_whole and own.states == whole.states and whole.origins.noises:
        raise ModelError(
            "sources add noises to this model, so it is unclear whether the new G includes them; "
            "replace G before adding them"
        )
    for name in for_own.keys() & {"R", "u", "d"}:
        _refuse_double_count(name, for_own[name], own, whole)

    kept: list[Edit] = []
    for edit in edits:
        if isinstance(edit, Override):
            if any(isinstance(earlier, Source) for earlier in kept):
                _refuse_stale_sources(edit.given.keys() - for_whole.keys(), for_own)
            edit = Override({name: v for name, v in edit.given.items() if name not in changes})
        kept.append(edit)
    kept.append(Override(for_whole))
    return for_own, tuple(e for e in kept if not isinstance(e, Override) or e.given)


def _is_for_whole(name: str, value: object, own: System, whole: System) -> bool:
    if name not in _AXES or value is None:
        return False
    if _lacks_paths(name, value, whole):
        return True
    shape = _shape(name, value, whole)
    edited = [axis for axis in _AXES[name] if getattr(own, axis) != getattr(whole, axis)]
    fits = (shape[_AXES[name][axis]] == len(getattr(whole, axis)) for axis in edited)
    return bool(shape and edited) and all(fits)


def _shape(name: str, value: object, whole: System) -> tuple[int, ...]:
    shape = written_shape(value)
    if len(shape) == 1 and name in ("G", "S", "B"):
        return (1, *shape) if name == "S" and len(whole.noises) == 1 else (*shape, 1)
    return shape


def _lacks_paths(name: str, value: object, whole: System) -> bool:
    """Whether it has an entry for each noise but those of the sources' paths within a step."""
    axis = _AXES.get(name, {}).get("noises")
    if axis is None or not (paths := path_noises(whole)):
        return False
    shape = _shape(name, value, whole)
    return bool(shape) and shape[axis] == len(whole.noises) - len(paths)


def _refuse_double_count(name: str, value: object, own: System, whole: System) -> None:
    """`replace(R=model.R)` has the same shape whether or not it includes the sources."""
    full_shape = isinstance(value, np.ndarray) and value.ndim >= (2 if name == "R" else 1)
    may_add = full_shape and () in whole.sources.values() and own[name].shape == whole[name].shape
    if may_add and not np.array_equal(own.dense(name), whole.dense(name)):
        raise ModelError(
            f"sources add to this model's {name}, so it is unclear whether the new {name} "
            f"includes them; replace {name} before adding them"
        )


def _refuse_stale_sources(for_whole: set[str], for_own: Arguments) -> None:
    stale = for_whole & for_own.keys()
    if for_own.keys() & {"dt", "times"}:
        stale |= for_whole & _DISCRETIZED
    if stale:
        raise ModelError(
            f"{' and '.join(sorted(stale))} was given for the whole model, so its sources cannot "
            f"follow this change; give it at that size again, or make the change before adding them"
        )
