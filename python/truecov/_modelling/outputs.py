"""The `outputs=` of an analysis, as one matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, product
from typing import Any, Self, TypeAlias

import numpy as np

from .._base import _core
from .._base.errors import ModelError
from .._base.values import Varying, is_sparse
from .blocks import Blocks
from .influence import finite, snapshot, to_influence
from .labelled_sources import influence
from .matching import Along
from .named_axes import matcher_for
from .names import Names, indexed, position
from .shapes import to_blocks
from .system import System

# A key is a name, or a name and a unit. A type checker takes no dict for a union of keys.
OutputsLike: TypeAlias = Mapping[Any, Varying | Mapping[str, Varying]] | None


@dataclass(frozen=True, eq=False)
class Outputs:
    """The `matrix` has a column for each assumed state, and then for each of the `true_states`."""

    names: Names
    units: Names
    matrix: Blocks
    true_states: Names = ()

    @classmethod
    def of_states(cls, system: System) -> Self:
        return cls(system.states, system.units, Blocks.diagonal(np.ones(len(system.states))))

    def select(self, names: Names) -> Self:
        rows = [*map(self.names.index, names)]
        units = tuple(self.units[i] for i in rows)
        return replace(self, names=names, units=units, matrix=self.matrix.select(rows, None))

    def for_core(self) -> tuple[Names, _core.Series, Names]:
        return self.names, self.matrix.core(), self.true_states


def to_outputs(given: object, system: System, truths: Sequence[System] = ()) -> Outputs:
    if not isinstance(given, Mapping) or not given:
        found = "an empty one" if isinstance(given, Mapping) else type(given).__name__
        raise ModelError(f"outputs must be a dict from names to matrices, not {found}")
    names: list[str] = []
    units: list[str] = []
    blocks, true_states = [], _true_states(given, system, truths)
    for key, value in given.items():
        name, unit = key if isinstance(key, tuple) and len(key) == 2 else (key, "")
        if not isinstance(name, str) or not name or not isinstance(unit, str):
            raise ModelError(f"an output's name must be a text, or (name, unit), not {key!r}")
        blocks.append((len(names), 0, _rows(value, f"outputs[{name!r}]", system, true_states)))
        count = blocks[-1][2].shape[0]
        names.extend([name] if count == 1 else indexed(name, count))
        units.extend([unit] * count)
    shape = len(names), len(system.states) + len(true_states)
    return Outputs((*names,), (*units,), Blocks.sum(system.grid.steps, shape, *blocks), true_states)


def _true_states(given: Mapping[Any, object], system: System, truths: Sequence[System]) -> Names:
    """The states that the factors name, and that all truths have but the assumed model lacks."""
    dicts = (own for own in given.values() if isinstance(own, Mapping) and not is_sparse(own))
    others = [name for name in dict.fromkeys(chain(*dicts)) if name not in system.states]
    for name, truth in product(others, truths):
        known = [*dict.fromkeys((*system.states, *truth.states))]
        position(name, known, "outputs has the unknown name")
    return (*others,) if truths else ()


def _rows(value: object, label: str, system: System, true_states: Names) -> Blocks:
    if not isinstance(value, Mapping):
        axes = Along(), Along("states", (system.states,), fills=True)
        value = matcher_for(system).plain(value, label, axes, 1)
    else:
        value = influence(value, label, [Along(), Along()], matcher_for(system))
    given, counts = snapshot(value, label), system.grid.each
    if given is None:
        raise ModelError(f"{label} must be a matrix, not None")
    if isinstance(given, dict):
        return to_influence(given, label, system.states + true_states, 1, counts).transposed()
    rows = to_blocks(given, label, (None, len(system.states)), "row", counts)
    if not rows.shape[0]:
        raise ModelError(f"{label} has no rows")
    return finite(rows, label)
