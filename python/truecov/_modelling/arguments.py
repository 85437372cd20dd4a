"""From the keywords of `Model` to a `System`."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base.errors import ModelError
from .._base.values import Array, Function, Value, to_array, to_count, to_value
from .grid import Grid, make_grid
from .names import Names, numbered, position, to_names
from .shapes import Flat, stack_length, to_matrix, to_vector
from .system import MATRICES, VECTORS, System

# The keywords that were given, as values that cannot change, in the shapes that were written.
Arguments: TypeAlias = Mapping[str, Any]

_NAMES = ("states", "units", "sensors", "noises")
_KEYWORDS = (*MATRICES, *VECTORS, "steps", "dt", "times", "available", *_NAMES)
_REQUIRED = ("F", "H", "R", "P0")
_ZERO = np.zeros(())


def snapshot(keywords: Mapping[str, object]) -> dict[str, Any]:
    """Copies of the keywords' values. `None` stays, and stands for the default."""
    return {name: _snapshot(name, value) for name, value in keywords.items()}


def _snapshot(name: str, value: object) -> object:
    position(name, _KEYWORDS, "a model has no argument")
    if value is None:
        return None
    if name in _NAMES:
        return to_names(value, name)
    if name == "steps":
        return to_count(value, name)
    if name == "available" and not callable(value):
        return _to_mask(to_array(value, name))
    return to_array(value, name) if name in ("dt", "times") else to_value(value, name)


def resolve(arguments: Arguments, grid: Grid | None = None) -> System:
    """The validated system, on the grid of its own arguments unless one is given."""
    return unchecked(arguments, grid).validated()


def unchecked(arguments: Arguments, grid: Grid | None) -> System:
    """The system with only its shapes checked."""
    given = {name: value for name, value in arguments.items() if value is not None}
    for name in _REQUIRED:
        if name not in given:
            raise ModelError(f"{name} is required")
    grid = grid or _grid(given)
    F = _transition(given["F"], grid)
    n = F.shape[-1]
    H = to_matrix(given["H"], "H", (None, n), "row", grid.each)
    G = to_matrix(given.get("G", np.eye(n)), "G", (n, None), "column", grid.between)
    m, p = H.shape[-2], G.shape[-1]
    return System(
        grid=grid,
        F=F,
        G=G,
        Q=to_matrix(given.get("Q", _ZERO), "Q", (p, p), "diagonal", grid.between),
        S=_correlation(given.get("S", _ZERO), p, m, grid),
        u=to_vector(given.get("u", _ZERO), "u", n, grid.between),
        H=H,
        R=to_matrix(given["R"], "R", (m, m), "diagonal", grid.each),
        d=to_vector(given.get("d", _ZERO), "d", m, grid.each),
        x0=to_vector(given.get("x0", _ZERO), "x0", n, ()),
        P0=to_matrix(given["P0"], "P0", (n, n), "diagonal", ()),
        available=_schedule(given.get("available"), m, grid),
        states=_counted(given, "states", numbered("x", n), "states"),
        units=_counted(given, "units", ("",) * n, "states"),
        sensors=_counted(given, "sensors", numbered("y", m), "rows in H"),
        noises=_counted(given, "noises", numbered("w", p), "columns in G"),
    )


def unmeasured(arguments: Arguments, grid: Grid) -> System:
    """The system of `F`, `G`, `Q` and `P0` alone."""
    given = {name: arguments[name] for name in ("F", "G", "Q", "P0")}
    for name, value in given.items():
        if isinstance(value, dict) or (value is None and name in _REQUIRED):
            raise ModelError(f"{name} must be a matrix")
    size = _transition(given["F"], grid).shape[-1]
    return resolve(given | {"H": np.zeros((0, size)), "R": np.zeros((0, 0))}, grid)


def _transition(value: Value, grid: Grid) -> Array:
    F = to_matrix(value, "F", (None, None), "nothing", grid.between)
    if F.shape[-1] != F.shape[-2] or not F.shape[-1]:
        order = ", with time first" if F.ndim == 3 else ""
        raise ModelError(f"F has shape {F.shape}, but must be square and not empty{order}")
    return F


def fixes_steps(arguments: Arguments) -> bool:
    return any(arguments[name] is not None for name in ("steps", "times")) or bool(
        _measurement_lengths(arguments)
    )


def _lengths(given: Arguments, **axes: int) -> list[int]:
    found = (stack_length(given.get(name), axes[name]) for name in axes)
    return [length for length in found if length is not None]


def _measurement_lengths(given: Arguments) -> list[int]:
    return _lengths(given, H=2, R=2, d=1) + list(getattr(given.get("available"), "shape", ())[:1])


def _grid(given: Arguments) -> Grid:
    steps = given.get("steps")
    if steps is None and "times" not in given and (fixed := _measurement_lengths(given)):
        steps = to_count(fixed[0], "the number of steps")
    provisional = min(_lengths(given, F=2, G=2, Q=2, S=2, u=1), default=1) + 1
    return make_grid(steps, given.get("dt"), given.get("times"), provisional)


def _correlation(value: Value, p: int, m: int, grid: Grid) -> Array:
    if isinstance(value, np.ndarray) and not value.ndim and value == 0:
        return np.zeros((p, m))
    flat: Flat = "row" if p == 1 else "column"
    return to_matrix(value, "S", (p, m), flat, grid.between)


def _to_mask(values: Array) -> NDArray[np.bool_]:
    if not np.isin(values, (0, 1)).all():
        raise ModelError("available must hold only True and False")
    return values.astype(bool, order="C")


def _schedule(
    value: NDArray[np.bool_] | Function | None, m: int, grid: Grid
) -> NDArray[np.bool_] | None:
    if value is None:
        return None
    mask = _to_mask(value.table(grid.steps)) if isinstance(value, Function) else value
    if mask.shape != (grid.steps, m) and not (m == 1 and mask.shape == (grid.steps,)):
        raise ModelError(f"available has shape {mask.shape}, but the model needs {(grid.steps, m)}")
    return mask.reshape(grid.steps, m)


def _counted(given: Arguments, argument: str, default: Names, what: str) -> Names:
    names: Names = given.get(argument, default)
    if len(names) != len(default):
        raise ModelError(
            f"{argument} has {len(names)} entries, but the model has {len(default)} {what}"
        )
    return names
