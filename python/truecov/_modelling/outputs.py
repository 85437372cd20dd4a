"""The `outputs=` of an analysis, as one matrix."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array, Varying, frozen, require_finite
from .influence import snapshot, to_influence
from .names import Names, indexed
from .shapes import to_matrix
from .system import System

# A key is a name, or a name and a unit. A type checker takes no dict for a union of keys.
OutputsLike: TypeAlias = Mapping[Any, Varying | Mapping[str, Varying]] | None


@dataclass(frozen=True, eq=False)
class Outputs:
    names: Names
    units: Names
    matrix: Array

    def for_core(self) -> tuple[Names, Array]:
        return self.names, frozen(self.matrix)


def to_outputs(given: object, system: System) -> Outputs:
    if not isinstance(given, Mapping) or not given:
        found = "an empty one" if isinstance(given, Mapping) else type(given).__name__
        raise ModelError(f"outputs must be a dict from names to matrices, not {found}")
    names: list[str] = []
    units: list[str] = []
    blocks = []
    for key, value in given.items():
        name, unit = key if isinstance(key, tuple) and len(key) == 2 else (key, "")
        if not isinstance(name, str) or not name or not isinstance(unit, str):
            raise ModelError(f"an output's name must be a text, or (name, unit), not {key!r}")
        blocks.append(_rows(value, f"outputs[{name!r}]", system))
        count = blocks[-1].shape[-2]
        names.extend([name] if count == 1 else indexed(name, count))
        units.extend([unit] * count)
    lead = max(block.shape[:-2] for block in blocks)
    blocks = [np.broadcast_to(block, lead + block.shape[-2:]) for block in blocks]
    return Outputs(tuple(names), tuple(units), np.concatenate(blocks, axis=-2))


def _rows(value: object, label: str, system: System) -> Array:
    given, counts = snapshot(value, label), system.grid.each
    if given is None:
        raise ModelError(f"{label} must be a matrix, not None")
    if isinstance(given, dict):
        return to_influence(given, label, system.states, 1, counts).swapaxes(-1, -2)
    rows = to_matrix(given, label, (None, len(system.states)), "row", counts)
    if not rows.shape[-2]:
        raise ModelError(f"{label} has no rows")
    return require_finite(rows, label)
