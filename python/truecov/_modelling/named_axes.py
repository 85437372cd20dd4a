"""Which of a model's names each axis of an argument runs along."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from .._base.structured import Diagonal, Lazy
from .grid import Grid
from .labelled import has_labels
from .matching import Along, Matcher
from .names import numbered
from .system import System

LETTERS = {"states": "x", "sensors": "y", "noises": "w", "commands": "c"}
# The axes of one entry, and which of them a 1-D value runs along. Where the model has no names,
# the first arguments here set the order.
_AXES = {
    "F": ("states states", 0),
    "A": ("states states", 0),
    "H": ("sensors states", 1),
    "G": ("states noises", 0),
    "L": ("states noises", 0),
    "B": ("states commands", 0),
    "P0": ("states states", 0),
    "x0": ("states", 0),
    "Q": ("noises noises", 0),
    "Qc": ("noises noises", 0),
    "R": ("sensors sensors", 0),
    "S": ("noises sensors", 0),
    "u": ("states", 0),
    "d": ("sensors", 0),
    "available": ("sensors", 0),
    "K": ("states sensors", 0),
    "control": ("commands states", 1),
}


def may_have_labels(value: object) -> bool:
    if isinstance(value, Mapping) and not hasattr(value, "tocoo"):
        return any(map(may_have_labels, value.values()))
    return has_labels(value) or callable(value) or isinstance(value, Lazy | Diagonal)


def unnamed(kind: str) -> Along:
    return Along(kind, default=partial(numbered, LETTERS[kind]))


def axes_in(system: System) -> dict[str, Along]:
    return {kind: Along(kind, (getattr(system, kind),)) for kind in LETTERS}


def matcher_for(system: System) -> Matcher:
    grid: Callable[[], Grid] = lambda: system.grid  # noqa: E731
    return Matcher(grid, dict(system.foreign))


def axes_of_argument(name: str, kinds: Mapping[str, Along]) -> tuple[list[Along], int]:
    names, flat = _AXES[name]
    axes = [kinds[kind] for kind in names.split()]
    if name in ("Q", "Qc", "S"):
        # Without a G, each noise belongs to a state. The columns of a G set an order of their own.
        axes = [replace(a, like=kinds["states"]) if a is kinds["noises"] else a for a in axes]
    return axes, flat


def without_labels(
    given: Mapping[str, Any], kinds: Mapping[str, Along], matcher: Matcher
) -> dict[str, Any]:
    """Keywords as `Model` or `discretize` has them, with those that are labelled put in order."""
    found = dict(given)
    for name in _AXES:
        if may_have_labels(given.get(name)):
            found[name] = matcher.plain(given[name], name, *axes_of_argument(name, kinds))
    if "units" in given:
        found["units"] = matcher.texts(given["units"], "units", kinds["states"])
    return found


def by_name(system: System, **given: Any) -> dict[str, Any]:  # noqa: ANN401
    """The same for a model that has been made."""
    if not any(map(may_have_labels, given.values())):
        return given
    return without_labels(given, axes_in(system), matcher_for(system))
