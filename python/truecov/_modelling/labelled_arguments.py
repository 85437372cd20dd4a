"""The keywords of `Model` and `replace`, matched to the names that the model will have.

They are matched once, so that a later renaming does not move them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from .._base.time_units import to_time_unit
from .arguments import FOREIGN, HISTORIES, Arguments
from .edits import Edit, overridden, rows_left
from .grid import Grid, make_grid, to_times
from .histories import times_of
from .labelled import has_labels, to_labelled
from .matching import Along, Matcher
from .named_axes import LETTERS, may_have_labels, unnamed, without_labels
from .names import Names, to_names
from .system import System


def for_new_model(given: Mapping[str, Any], has_steps: bool = True) -> Mapping[str, Any]:
    """With the key `FOREIGN`, if some labels are not the model's names, and `HISTORIES`."""
    if not any(map(may_have_labels, given.values())):
        return given
    return _matched(given, {}, named_in(given), given.get(FOREIGN, {}), has_steps)


def named_in(given: Mapping[str, Any]) -> dict[str, Along]:
    """The axes of a model with these keywords."""
    return {
        kind: unnamed(kind)
        if given.get(kind) is None
        else Along(kind, (to_names(given[kind], kind),))
        for kind in LETTERS
    }


def for_replace(
    changes: Mapping[str, Any], old: Arguments, own: System, whole: System, edits: Sequence[Edit]
) -> Mapping[str, Any]:
    """An argument may have the size of the model's own, or that of the whole."""
    if not any(map(may_have_labels, changes.values())):
        return changes
    kinds = named_in({**old, **changes})
    for kind, along in kinds.items():
        new = along.choices if changes.get(kind) is not None else ()
        before: tuple[Names, ...] = getattr(whole, kind), getattr(own, kind)
        if kind == "states" and (new or "states" in overridden(edits)):
            before = _renamed(new[0] if new else whole.states, own, whole, edits) + before
        elif new:
            before = (new[0] + before[0][len(before[1]) :], *before)
        kinds[kind] = replace(along, choices=(*new, *before))
    timing = {"dt": None, "times": None} if changes.keys() & {"dt", "times"} else old
    return _matched(changes, {**timing, "time_unit": whole.grid.unit}, kinds, whole.foreign)


def _renamed(new: Names, own: System, whole: System, edits: Sequence[Edit]) -> tuple[Names, ...]:
    """The names at the other size, when `new` are those of the model's own states or of all."""
    rows = rows_left(own, edits)
    if len(new) == len(whole.states):
        now = dict(zip(rows, new, strict=False))
        return new, tuple(now.get(i, state) for i, state in enumerate(own.states))
    left = tuple(new[i] for i in rows) if len(new) == len(own.states) else new
    return (left + whole.states[len(rows) :],)


def _matched(
    given: Mapping[str, Any],
    old: Arguments,
    kinds: Mapping[str, Along],
    foreign: Mapping[str, tuple[Names, ...]],
    has_steps: bool = True,
) -> dict[str, Any]:
    unit = given.get("time_unit", old.get("time_unit"))
    unit = None if unit is None else to_time_unit(unit)
    times = given.get("times")
    if has_labels(times) and getattr(times, "ndim", 1) == 2:
        given = {**given, "times": times_of(to_labelled(times, "times"), unit)}

    @cache
    def grid() -> Grid:
        dt, times = (given.get(name, old.get(name)) for name in ("dt", "times"))
        dt = None if dt is None else to_times(dt, "dt")
        return make_grid(None, dt, None if times is None else to_times(times, "times"), 1, unit)

    matcher = Matcher(grid if has_steps else None, dict(foreign))
    found = without_labels(given, kinds, matcher)
    noted = {FOREIGN: dict(matcher.foreign), HISTORIES: matcher.histories}
    return found | {key: value for key, value in noted.items() if value}
