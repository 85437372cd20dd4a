"""The `outputs=` of an analysis, as one matrix."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from .._base import _core
from .._base.errors import ModelError
from .._base.values import Varying
from .blocks import Blocks
from .influence import finite, snapshot, to_influence
from .names import Names, indexed
from .shapes import to_blocks
from .system import System

# A key is a name, or a name and a unit. A type checker takes no dict for a union of keys.
OutputsLike: TypeAlias = Mapping[Any, Varying | Mapping[str, Varying]] | None


@dataclass(frozen=True, eq=False)
class Outputs:
    names: Names
    units: Names
    matrix: Blocks

    def for_core(self) -> tuple[Names, _core.Series]:
        return self.names, self.matrix.core()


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
        blocks.append((len(names), 0, _rows(value, f"outputs[{name!r}]", system)))
        count = blocks[-1][2].shape[0]
        names.extend([name] if count == 1 else indexed(name, count))
        units.extend([unit] * count)
    matrix = Blocks.sum(system.grid.steps, (len(names), len(system.states)), *blocks)
    return Outputs(tuple(names), tuple(units), matrix)


def _rows(value: object, label: str, system: System) -> Blocks:
    given, counts = snapshot(value, label), system.grid.each
    if given is None:
        raise ModelError(f"{label} must be a matrix, not None")
    if isinstance(given, dict):
        return to_influence(given, label, system.states, 1, counts).transposed()
    rows = to_blocks(given, label, (None, len(system.states)), "row", counts)
    if not rows.shape[0]:
        raise ModelError(f"{label} has no rows")
    return finite(rows, label)
