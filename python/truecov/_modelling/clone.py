"""A source that holds earlier values of the model's states."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array, Varying, frozen
from . import masks
from .blocks import Blocks
from .grid import Grid
from .influence import InfluenceLike
from .names import Names, indexed, position, to_names
from .source import Schedule, Source, UnitsLike
from .system import Process, System


class Clone(Source):
    """The `states` as they were at the last earlier step where `at` is true, or else at step 0.

    It gives measurements that span steps, such as a delta range, odometry or a late fix. Add it to
    both models. It has a channel for each state, or is a scalar if `states` is one name.

    Args:
        at: A mask of shape `(steps,)` or `(steps, channels)`. By default it is every step.

    Example:
        >>> odometer = tc.Model(F=1, Q=1, H=1, R=0.01, P0=1, steps=9, states=["x"])
        >>> odometer.add(tc.Clone("last x", "x", measurement=-1)).H.tolist()
        [[1.0, -1.0]]
    """

    at = Schedule("The steps whose states it takes, or `None` for all.")
    _sets: ClassVar = {"at": ("F",), "states": ("F", "x0", "P0")}
    _mask = "at"

    def __init__(
        self,
        name: str,
        states: str | Sequence[str],
        *,
        at: Varying | None = None,
        dynamics: InfluenceLike = None,
        measurement: InfluenceLike = None,
        units: UnitsLike = None,
    ) -> None:
        super().__init__(name, dynamics, measurement, units)
        self._states, self._is_scalar = (
            to_names(states, self._label("states")),
            isinstance(states, str),
        )
        if not self._states:
            raise ModelError(self._label("states must name at least one"))
        self._given["at"] = at

    @property
    def states(self) -> str | Names:
        """The states that it holds."""
        return self._states[0] if self._is_scalar else self._states

    def _shown(self) -> dict[str, str]:
        return {"states": repr(self.states)} | super()._shown()

    def _channels(self) -> Names:
        return self._names or (
            (self.name,) if self._is_scalar else indexed(self.name, len(self._states))
        )

    def _changed(self, changes: Mapping[str, object]) -> Self:
        return super()._changed({"states": self.states, **changes})

    def _of_channels(self, kept: list[int], whole: System) -> Self:
        ours = super()._of_channels(kept, whole)
        ours._states = tuple(whole.origins.clones[state] for state in whole.sources[self.name])
        return ours

    def _takes(self, grid: Grid) -> Array:
        """Whether each channel takes its state, at each step but the last or at all alike."""
        at, count = self._snapshots["at"], len(self._states)
        if at is None:
            return np.ones(count)
        return masks.by_channel(at, self._label("at"), count, grid)[:-1].astype(float)

    def _process(self, grid: Grid) -> Process:
        count = len(self._states)
        F, none = Blocks.diagonal(1 - self._takes(grid)), Blocks((count, count))
        return Process(F, Blocks((count, 0)), Blocks((0, 0)), none, self._channels(), ())

    def _apply(self, system: System) -> System:
        n, unknown = len(system.states), self._label("states has the unknown name")
        x = [position(state, system.states, unknown) for state in self._states]
        grown, takes = super()._apply(system), self._takes(system.grid)
        taken = ((n + i, j, Blocks.diagonal(takes[..., i : i + 1])) for i, j in enumerate(x))
        F = Blocks.sum(system.grid.steps - 1, grown["F"].shape, (0, 0, grown["F"]), *taken)
        both = [*range(n), *x]
        rows = system["P0"].part(x, None)
        shared = (n, 0, Blocks.of(rows[:, both])), (0, n, Blocks.of(rows.T))
        P0 = Blocks.sum(1, F.shape, (0, 0, system["P0"]), *shared)
        clones = dict(zip(self._channels(), self._states, strict=True))
        return replace(
            grown,
            matrices={**grown.matrices, "F": F, "x0": system["x0"].select(both, None), "P0": P0},
            units=grown.units if self._units else tuple(system.units[j] for j in both),
            origins=replace(grown.origins, clones={**grown.origins.clones, **clones}),
        )


def with_first_values(system: System) -> System:
    """After `x0` or `P0` was given for the whole model: clones still start as their states do."""
    for clone, original in system.copies.items():
        means, rows = (system[name].part([clone, original], None) for name in ("x0", "P0"))
        is_plain = rows[0, clone] == rows[1, original] and not np.delete(rows[0], clone).any()
        if means[0] != means[1] or not (is_plain or np.array_equal(*rows)):
            raise ModelError(
                f"the clone {system.states[clone]!r} starts as {system.states[original]!r} does, "
                f"so x0 and P0 must be the same for both; or give them before adding the clone"
            )
    P0 = Blocks.of(tied(system.dense("P0"), system))
    return replace(system, matrices={**system.matrices, "P0": P0})


def tied(P0: Array, system: System) -> Array:
    """With the row and the column of its state for each clone."""
    like = [system.copies.get(i, i) for i in range(len(P0))]
    return frozen(P0[np.ix_(like, like)])
