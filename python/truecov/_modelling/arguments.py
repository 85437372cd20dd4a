"""From the keywords of `Model` to a `System`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base.errors import ModelError
from .._base.structured import Lazy
from .._base.time_units import to_time_unit
from .._base.values import Function, is_sparse, to_array, to_count
from . import periods
from .blocks import Blocks
from .continuous import Discretized, discretized
from .given import Value, stack_length, to_value
from .grid import Grid, make_grid, to_times
from .masks import tabulated, to_mask
from .names import Names, numbered, position, to_names
from .segments import LazyFunction
from .shapes import Flat, Needed, shape_error, to_blocks, to_column
from .system import MATRICES, VECTORS, System

# The keywords that were given, as values that cannot change, in the shapes that were written.
Arguments: TypeAlias = Mapping[str, Any]

_NAMES = ("states", "units", "sensors", "noises", "commands")
_KEYWORDS = (
    *MATRICES,
    *VECTORS,
    "steps",
    "dt",
    "times",
    "time_unit",
    "available",
    *_NAMES,
    "periods",
)
# These have entries for each sensor, which may be NaN where it does not report.
_BY_SENSOR = ("H", "R", "d", "S")
# Not a keyword, but the mark of a model that `linearize` has made.
LINEARIZED = "linearized"
_REQUIRED = ("F", "H", "R", "P0")
# No keyword: it holds the `foreign` of a `System`.
FOREIGN = "foreign labels"
# Nor is this. It holds the rows of the arguments that came with times, to compare a log with.
HISTORIES = "histories"
_ZERO = np.zeros(())


def snapshot(keywords: Mapping[str, object]) -> dict[str, Any]:
    """Copies of the keywords' values. `None` stays, and stands for the default."""
    return {name: _snapshot(name, value) for name, value in keywords.items()}


def _snapshot(name: str, value: object) -> object:
    if name in (FOREIGN, HISTORIES):
        return value
    position(name, _KEYWORDS, "a model has no argument")
    if value is None or isinstance(value, Discretized):
        return value
    if name in _NAMES:
        return to_names(value, name)
    if name in VECTORS and is_sparse(value):
        return to_value(to_array(value, name), name)
    if name == "time_unit":
        return to_time_unit(value)
    if name == "periods":
        return periods.snapshot(value)
    if name == "steps":
        return to_count(value, name)
    if name == "available" and not (callable(value) or isinstance(value, Lazy | LazyFunction)):
        is_mask = type(value) is np.ndarray and value.dtype == bool
        return np.array(value, order="C") if is_mask else to_mask(to_array(value, name), name)
    return (
        to_times(value, name)
        if name in ("dt", "times")
        else to_value(value, name, name in _BY_SENSOR)
    )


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
    given = discretized(given, grid)
    F = _transition(given["F"], grid)
    n = F.shape[0]
    H = to_blocks(given["H"], "H", (None, n), "row", grid.each)
    G = to_blocks(
        given.get("G", Blocks.diagonal(np.ones(n))), "G", (n, None), "column", grid.between
    )
    B = to_blocks(given.get("B", Blocks((n, 0))), "B", (n, None), "column", grid.between)
    m, p = H.shape[0], G.shape[1]
    system = System(
        grid=grid,
        matrices={
            "F": F,
            "G": G,
            "Q": to_blocks(given.get("Q", _ZERO), "Q", (p, p), "diagonal", grid.between),
            "S": _correlation(given.get("S", _ZERO), p, m, grid),
            "u": _vector(given.get("u", _ZERO), "u", n, grid.between),
            "B": B,
            "H": H,
            "R": to_blocks(given["R"], "R", (m, m), "diagonal", grid.each),
            "d": _vector(given.get("d", _ZERO), "d", m, grid.each),
            "x0": _vector(given.get("x0", _ZERO), "x0", n, ()),
            "P0": to_blocks(given["P0"], "P0", (n, n), "diagonal", ()),
        },
        available=_schedule(given.get("available"), m, grid),
        states=_counted(given, "states", numbered("x", n), "states"),
        units=_counted(given, "units", ("",) * n, "states"),
        sensors=_counted(given, "sensors", numbered("y", m), "rows in H"),
        noises=_counted(given, "noises", numbered("w", p), "columns in G"),
        commands=_counted(given, "commands", numbered("c", B.shape[1]), "columns in B"),
        foreign=given.get(FOREIGN, {}),
    )
    wrapping = periods.to_periods(given.get("periods", {}), system.sensors, LINEARIZED in given)
    return replace(system, periods=wrapping)


def followed_periods(changed: Arguments, system: System) -> Arguments:
    """The changes, with the periods under the sensors' new names."""
    if "sensors" not in changed or "periods" in changed or not system.periods.by_sensor:
        return changed
    new = changed["sensors"] or numbered("y", len(system.sensors))
    return {**changed, "periods": periods.renamed(system.periods.by_sensor, system.sensors, new)}


def unmeasured(arguments: Arguments, grid: Grid) -> System:
    """The system of `F`, `G`, `Q` and `P0` alone."""
    given = {name: arguments[name] for name in ("F", "G", "Q", "P0")}
    for name, value in given.items():
        if isinstance(value, dict) or (value is None and name in _REQUIRED):
            raise ModelError(f"{name} must be a matrix")
    size = _transition(given["F"], grid).shape[0]
    return resolve(given | {"H": np.zeros((0, size)), "R": np.zeros((0, 0))}, grid)


def _transition(value: Value, grid: Grid) -> Blocks:
    # A wrong shape of the entries is told before a wrong number of them.
    length = stack_length(value, 2)
    counts = grid.between if length in (None, *grid.between) else (length or 0,)
    F = to_blocks(value, "F", (None, None), "nothing", counts)
    if F.shape[0] != F.shape[1] or not F.shape[0]:
        lead, order = ((), "") if F.length is None else ((F.length,), ", with time first")
        account = f"F has shape {lead + F.shape}, but must be square and not empty{order}"
        raise shape_error(account, "F", value, Needed((min(F.shape) or None,) * 2, grid.between))
    return F if counts == grid.between else to_blocks(value, "F", F.shape, "nothing", grid.between)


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
    provisional = min(_lengths(given, F=2, G=2, Q=2, S=2, u=1, B=2), default=1) + 1
    return make_grid(
        steps, given.get("dt"), given.get("times"), provisional, given.get("time_unit")
    )


def _is_zero(value: Value) -> bool:
    return isinstance(value, np.ndarray) and not value.ndim and bool(value == 0)


def _vector(value: Value, name: str, size: int, counts: tuple[int, ...]) -> Blocks:
    return Blocks((size, 1)) if _is_zero(value) else to_column(value, name, size, counts)


def _correlation(value: Value, p: int, m: int, grid: Grid) -> Blocks:
    flat: Flat = "row" if p == 1 else "column"
    return Blocks((p, m)) if _is_zero(value) else to_blocks(value, "S", (p, m), flat, grid.between)


def _schedule(
    value: NDArray[np.bool_] | Function | LazyFunction | None, m: int, grid: Grid
) -> NDArray[np.bool_] | None:
    if value is None:
        return None
    mask = tabulated(value, "available", grid)
    if mask.shape != (grid.steps, m) and not (m == 1 and mask.shape == (grid.steps,)):
        account = f"available has shape {mask.shape}, but the model needs {(grid.steps, m)}"
        raise shape_error(account, "available", mask, Needed((m,), grid.each, False))
    return mask.reshape(grid.steps, m)


def _counted(given: Arguments, argument: str, default: Names, what: str) -> Names:
    names: Names = given.get(argument, default)
    if len(names) != len(default):
        raise ModelError(
            f"{argument} has {len(names)} entries, but the model has {len(default)} {what}"
        )
    return names
