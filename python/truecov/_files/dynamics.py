"""A scenario's two models without their sources: discrete or continuous, and on which times."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import ModelError, ModelWarning, warn
from .._base.values import Array
from .._modelling.arguments import FOREIGN, HISTORIES
from .._modelling.continuous import Continuous
from .._modelling.driving import reached
from .._modelling.labelled_arguments import for_new_model
from .._modelling.model import Model
from .._modelling.names import Names, numbered, to_names

# What takes the place of each discrete matrix.
CONTINUOUS = {"F": "A", "Q": "Qc", "G": "L"}
_DISCRETE = {new: old for old, new in CONTINUOUS.items()}
# The keys whose meaning depends on the kind of the dynamics.
_OF_DYNAMICS = (*CONTINUOUS, *_DISCRETE, "S", "u", "B", "noises")
# Those that the labels of a matrix file are matched to.
_OF_LABELS = ("states", "commands", "dt", "times", "time_unit")


class Base(NamedTuple):
    """A model, the `keywords` that are in force, and `A` if it is continuous."""

    model: Model
    keywords: Mapping[str, Any]
    A: Array | None


def assumed_base(keywords: Mapping[str, Any]) -> Base:
    is_continuous = _is_continuous(keywords, False)
    if not keywords.keys() & {"F", "A"}:
        raise ModelError("A is required" if is_continuous else "F is required, or else A")
    is_timeless = is_continuous and not keywords.keys() & {"dt", "times", "steps"}
    takes_times = _says_data(keywords) or is_timeless
    given = {key: v for key, v in keywords.items() if not (key == "times" and takes_times)}
    if is_continuous or takes_times:
        given = dict(for_new_model(given, has_steps=not takes_times))
    noted = {key: given.pop(key) for key in (FOREIGN, HISTORIES) if key in given}
    arguments, A = _arguments(given, is_continuous)
    model = Model(**arguments)
    if noted:
        model = model.replace(**noted)
    if is_continuous and not takes_times:
        _warn_without_a_step(keywords)
    return Base(model._taking_times() if takes_times else model, given, A)


def true_base(assumed: Base, changes: Mapping[str, Any]) -> Base:
    was_continuous = assumed.A is not None
    is_continuous, kept = _is_continuous(changes, was_continuous), dict(assumed.keywords)
    if _says_data(changes):
        if not assumed.model._takes_times:
            raise ModelError('times = "data" belongs in [assumed]')
        changes = {key: value for key, value in changes.items() if key != "times"}
    if is_continuous != was_continuous:
        _require_restated(kept, changes, is_continuous)
        kept = {key: value for key, value in kept.items() if key not in _OF_DYNAMICS}
    keywords = {**kept, **changes}
    is_redone = is_continuous and changes.keys() & {*_OF_DYNAMICS, "states"}
    if is_continuous == was_continuous and not is_redone:
        return Base(assumed.model.replace(**changes), keywords, assumed.A)

    if is_continuous:
        # The other arguments are left to `replace`.
        own = {key: v for key, v in keywords.items() if key in (*_OF_DYNAMICS, *_OF_LABELS)}
        own[FOREIGN] = assumed.model._system.foreign
        keywords |= for_new_model(own, has_steps=not assumed.model._takes_times)
    arguments, A = _arguments(keywords, is_continuous)
    anew = {key: arguments.get(key) for key in _OF_DYNAMICS if key not in _DISCRETE}
    others = {key: value for key, value in changes.items() if key not in _OF_DYNAMICS}
    model = assumed.model.replace(**others, **anew)
    if not was_continuous and model.steps and not model._takes_times:
        _warn_without_a_step(keywords)
    return Base(model, keywords, A)


def _is_continuous(keywords: Mapping[str, Any], otherwise: bool) -> bool:
    discrete, continuous = ([key for key in keywords if key in k] for k in (CONTINUOUS, _DISCRETE))
    if discrete and continuous:
        raise ModelError(
            f"{discrete[0]} is discrete, but {continuous[0]} is continuous; give either F, Q and "
            f"G, or A, Qc and L"
        )
    return bool(continuous) or (otherwise and not discrete)


def _says_data(keywords: Mapping[str, Any]) -> bool:
    if not isinstance(times := keywords.get("times"), str):
        return False
    if times != "data":
        raise ModelError(f'times must be a list, a file or "data", not {times!r}')
    if "dt" in keywords:
        raise ModelError('give either dt or times = "data"')
    return True


def _warn_without_a_step(keywords: Mapping[str, Any]) -> None:
    if not keywords.keys() & {"dt", "times"}:
        warn("the scenario has A, but no dt or times, so its steps are 1 long", ModelWarning)


def _require_restated(
    assumed: Mapping[str, Any], changes: Mapping[str, Any], is_continuous: bool
) -> None:
    """A rate is not an amount for each step, so neither kind can inherit from the other."""
    names = CONTINUOUS if is_continuous else _DISCRETE
    needed = (names.get(key, key) for key in ("F", "A", "Q", "Qc", "S", "u", "B") if key in assumed)
    if missing := [key for key in needed if key not in changes and (key != "S" or is_continuous)]:
        kinds = ["discrete", "continuous"]
        raise ModelError(
            f"it is {kinds[is_continuous]} and [assumed] is {kinds[not is_continuous]}, so it "
            f"needs its own {' and '.join(missing)}; or change only {', '.join(names)}"
        )


def _arguments(
    keywords: Mapping[str, Any], is_continuous: bool
) -> tuple[dict[str, Any], Array | None]:
    """Those of `Model`, and `A`."""
    if not is_continuous:
        return dict(keywords), None
    if not np.array_equal(keywords.get("S", 0), 0):
        raise ModelError(
            "S is about the noise of one step, and must be 0 beside A; for noise that both "
            "equations share, add a source"
        )
    if {"B", "u"} <= keywords.keys() and "commands" not in keywords:
        raise ModelError(
            "B does not multiply u, since dx/dt = A x + B c + u + L w for the commands c; give "
            "the product as u, or keep both and name the commands"
        )
    dynamics = Continuous({key: keywords[key] for key in (*_DISCRETE, "B", "u") if key in keywords})
    others = {key: value for key, value in keywords.items() if key not in _OF_DYNAMICS}
    return others | dynamics.arguments() | {"noises": _noises(dynamics, keywords)}, dynamics.A


def _noises(dynamics: Continuous, keywords: Mapping[str, Any]) -> Names | None:
    """A step has a noise for each state. It is named after that, and after what causes it."""
    n, p = dynamics.L.shape[-2:]
    states = to_names(keywords.get("states", numbered("x", n)), "states")
    if len(states) != n:
        return None
    if "noises" not in keywords:
        return states
    names = to_names(keywords["noises"], "noises")
    if len(names) != p:
        raise ModelError(f"noises has {len(names)} entries, but the model has {p} columns in L")
    moved = [set(reached(dynamics.A, dynamics.L[..., j, None]).tolist()) for j in range(p)]
    causes = (" and ".join(names[j] for j in range(p) if i in moved[j]) for i in range(n))
    return tuple(f"{own} in {s}" if own else s for own, s in zip(causes, states, strict=True))
