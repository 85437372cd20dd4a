"""Continuous dynamics, which a model discretizes anew on each time grid that it is given.

dx/dt = A x + B c + u + L w        with c and u held over each step
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array, frozen, require_finite, to_array
from .discretize import discretize
from .grid import Grid
from .shapes import Flat, Shape, first_steps, to_matrix, to_vector


def on_grid(matrix: Array, name: str, grid: Grid) -> Array:
    """One matrix, or an entry for each step between two times."""
    if matrix.ndim == 3 and grid.known and len(matrix) not in grid.between:
        raise ModelError(
            f"{name} has {len(matrix)} entries over time, but {grid.steps} steps need "
            f"{grid.steps - 1} or {grid.steps}"
        )
    return first_steps(matrix, grid.steps - 1)


def held(A: Array, grid: Grid) -> Array:
    """What a rate that is held over a step adds to the next state, as a matrix."""
    identity = np.eye(A.shape[-1])
    return np.asarray(discretize(on_grid(A, "A", grid), 0, grid.intervals, B=identity).B)


class Continuous:
    """`A`, and any of `Qc`, `L`, `B` and `u`: checked, and at full shape. `u` is a column."""

    def __init__(self, given: Mapping[str, object]) -> None:
        arrays = {name: require_finite(to_array(v, name), name) for name, v in given.items()}

        def matrix(name: str, shape: Shape, flat: Flat) -> Array:
            return to_matrix(arrays[name], name, shape, flat, arrays[name].shape[:1]).copy()

        self.A = matrix("A", (None, None), "nothing")
        n = self.A.shape[-1]
        if self.A.shape[-2] != n or not n:
            raise ModelError(f"A has shape {self.A.shape}, but must be square and not empty")
        if "L" in arrays and "Qc" not in arrays:
            raise ModelError("L is given without Qc, the density of the noise that it carries")
        self.L = matrix("L", (n, None), "column") if "L" in arrays else np.eye(n)
        p = self.L.shape[-1]
        self.Qc = matrix("Qc", (p, p), "diagonal") if "Qc" in arrays else np.zeros((p, p))
        self.inputs = {"B": matrix("B", (n, None), "column")} if "B" in arrays else {}
        if (u := arrays.get("u")) is not None:
            self.inputs["u"] = to_vector(u, "u", n, u.shape[:1])[..., None].copy()
        # The last steps that were asked for, since each edit of a model asks again.
        self._last: tuple[Array, int, dict[str, Array]] | None = None

    def arguments(self) -> dict[str, "Discretized"]:
        """For a model."""
        return {name: Discretized(self, name) for name in ("F", "Q", *self.inputs)}

    def on(self, grid: Grid) -> Mapping[str, Array]:
        last = self._last
        if last is None or last[1] != grid.steps or not np.array_equal(last[0], grid.intervals):
            self._last = last = grid.intervals, grid.steps, self._steps(grid)
        return last[2]

    def _steps(self, grid: Grid) -> dict[str, Array]:
        A, Qc, L = (on_grid(getattr(self, name), name, grid) for name in ("A", "Qc", "L"))
        identity = np.eye(A.shape[-1]) if self.inputs else None
        F, Q, holding = discretize(A, Qc, grid.intervals, L=L, B=identity)
        found = {"F": F, "Q": Q}
        for name, rates in self.inputs.items():
            added = np.asarray(holding) @ on_grid(rates, name, grid)
            found[name] = added[..., 0] if name == "u" else added
        return {name: frozen(value) for name, value in found.items()}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_last": None}


@dataclass(frozen=True, eq=False)
class Discretized:
    """Stands in a model's arguments for `F`, `Q`, `B` or `u`."""

    dynamics: Continuous
    name: str


def discretized(arguments: Mapping[str, Any], grid: Grid) -> dict[str, Any]:
    return {
        name: value.dynamics.on(grid)[value.name] if isinstance(value, Discretized) else value
        for name, value in arguments.items()
    }
