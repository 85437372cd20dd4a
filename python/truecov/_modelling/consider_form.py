"""The consider form of Hinks and Psiaki's Table 1."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import TypeAlias

import numpy as np

from .._base import _core
from .._base.errors import ModelError
from .._base.values import Array, Numbers, Varying, evaluate, to_array
from .model import Model
from .pairing import pair, warn_of_absent_measurements
from .system import System

PerStep: TypeAlias = Varying | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ConsiderForm:
    """A truth, written as a perturbation of the assumed model by a consider state `xc`.

    ::

        x[k+1]  = F x[k] + G w[k] + u + Gamma_xc xc[k] + b_x
        y[k]    = H x[k] + d + H_c xc[k] + b_y
        xc[k+1] = Phi_c xc[k] + Gamma_cc wc[k]
        R_ww w[k]         = -S_wc xc[k] - b_w
        R_xx0 (x[0] - x0) = -S_xc0 xc[0] - b_c0

    `xc[0]` and each `wc[k]` are independent unit normals. They are all the randomness there is, so
    `H_c xc` includes the measurement noise. `R_ww` and `R_xx0` are the upper triangular
    information roots of the assumed `Q` and `P0`, with 1 in place of a zero or infinite pivot.

    `S_xc0` is a matrix and `b_c0` a vector. Each other field is a constant, a list with one entry
    per step, or a function of `k`, and its size may change from step to step. `None` is zero.
    """

    S_xc0: Numbers
    H_c: PerStep
    Gamma_cc: PerStep = None
    Phi_c: PerStep = None
    Gamma_xc: PerStep = None
    S_wc: PerStep = None
    b_c0: Numbers | None = None
    b_x: PerStep = None
    b_y: PerStep = None
    b_w: PerStep = None

    def __repr__(self) -> str:
        given = [field.name for field in fields(self) if getattr(self, field.name) is not None]
        return f"<ConsiderForm: {', '.join(given)}>"


def consider_form(
    assumed: Model, truth: Model | None = None, *, state_map: Numbers | None = None
) -> ConsiderForm:
    """The form that `analyze` builds from two models, with a list over time in each field.

    Its consider state is the random part of the true states that reach the error, followed by the
    step's noise as unit normals. All true process noise goes through `Gamma_xc`.
    """
    parts = _core.consider_form(pair(assumed, truth, state_map).core)
    warn_of_absent_measurements(assumed, [truth])
    vectors = {name: [column[:, 0] for column in parts[name]] for name in ("b_x", "b_y", "b_w")}
    return ConsiderForm(**parts | vectors | {"b_c0": parts["b_c0"][:, 0]})


def tabulate(form: ConsiderForm, system: System) -> dict[str, Array | Sequence[Array]]:
    """The form as the core takes it: matrices only, and one for each step."""
    n, m, p = len(system.states), len(system.sensors), len(system.noises)
    each, between = system.grid.each, system.grid.between
    if form.H_c is None or form.S_xc0 is None:
        raise ModelError("a ConsiderForm needs H_c and S_xc0")
    if form.Phi_c is None and form.Gamma_cc is None and system.grid.steps > 1:
        raise ModelError("a ConsiderForm needs Phi_c or Gamma_cc, to say what the next xc is")
    initial = _matrix(to_array(form.S_xc0, "S_xc0"), "S_xc0")
    transitions = _over_time(form.Phi_c, "Phi_c", 2, between)
    noise = _over_time(form.Gamma_cc, "Gamma_cc", 2, between)
    sizes = [initial.shape[1], *map(len, transitions or noise)]

    def zeros(rows: Sequence[int], columns: Sequence[int]) -> list[Array]:
        return [np.zeros(shape) for shape in zip(rows, columns, strict=False)]

    def matrices(name: str, rows: int, counts: tuple[int, ...]) -> list[Array]:
        return _over_time(getattr(form, name), name, 2, counts) or zeros([rows] * counts[0], sizes)

    def columns(name: str, rows: int, counts: tuple[int, ...]) -> list[Array]:
        vectors = _over_time(getattr(form, name), name, 1, counts)
        return [_column(v, name, rows) for v in vectors] or [np.zeros((rows, 1))] * counts[0]

    return {
        "S_xc0": initial,
        "b_c0": _column(to_array(0 if form.b_c0 is None else form.b_c0, "b_c0"), "b_c0", n),
        "H_c": matrices("H_c", m, each),
        "b_y": columns("b_y", m, each),
        "Phi_c": transitions or zeros(sizes[1:], sizes),
        "Gamma_cc": noise or zeros(sizes[1:], [0] * len(sizes)),
        "Gamma_xc": matrices("Gamma_xc", n, between),
        "b_x": columns("b_x", n, between),
        "S_wc": matrices("S_wc", p, between),
        "b_w": columns("b_w", p, between),
    }


def _over_time(value: PerStep, name: str, axes: int, counts: tuple[int, ...]) -> list[Array]:
    """One array per step, or none at all for `None`."""
    if value is None:
        return []
    if callable(value):
        entries = [evaluate(value, step, name) for step in range(counts[0])]
    elif isinstance(value, list | tuple) and (not value or to_array(value[0], name).ndim == axes):
        entries = [to_array(entry, f"{name} at step {step}") for step, entry in enumerate(value)]
    else:
        array = to_array(value, name)
        entries = list(array) if array.ndim == axes + 1 else [array] * counts[0]
    if len(entries) not in counts:
        needed = " or ".join(map(str, counts))
        raise ModelError(f"{name} has {len(entries)} entries, but {counts[-1]} steps need {needed}")
    return [_matrix(entry, name) if axes == 2 else entry for entry in entries[: counts[0]]]


def _matrix(array: Array, name: str) -> Array:
    if array.ndim not in (0, 2):
        raise ModelError(f"{name} must be a 2-D matrix at each step, not of shape {array.shape}")
    return np.atleast_2d(array)


def _column(array: Array, name: str, size: int) -> Array:
    if array.shape not in ((), (size,)):
        raise ModelError(f"{name} has shape {array.shape}, but the model needs {(size,)}")
    return np.broadcast_to(array, size)[:, None]
