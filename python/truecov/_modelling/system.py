"""A model's arrays at full shape, and the ways that sources and dropped states change them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._base import _core
from .._base.sealing import sealed
from .._base.values import Array, frozen
from .grid import Grid
from .names import Names
from .white import WhiteFactors, to_factors

MATRICES = ("F", "G", "Q", "S", "H", "R", "P0")
VECTORS = ("u", "d", "x0")


@dataclass(frozen=True, eq=False)
class Coupling:
    """How the states and the noises of a source that moves within a step enter the next state.

    Attributes:
        carriers: For each noise, the source's state through which it gets there.
    """

    F: Array
    G: Array
    carriers: Names


@dataclass(frozen=True, eq=False)
class Process:
    """A source's own dynamics. `output` gives its channels from its states."""

    F: Array
    G: Array
    Q: Array
    P0: Array
    output: Array
    states: Names
    noises: Names
    # It takes the place of the influence on the dynamics, which is for a source that is held.
    coupling: Coupling | None = None


@dataclass(frozen=True, eq=False)
class Influence:
    """How a source's channels enter the next state and the measurement."""

    dynamics: Array
    measurement: Array


@dataclass(frozen=True, eq=False)
class Origins:
    """What a budget needs to know of the sources, beside their states."""

    # The source of each process noise that has one.
    noises: Mapping[str, str] = field(default_factory=dict)
    # Each Bias source, and whether it is a scalar.
    biases: Mapping[str, bool] = field(default_factory=dict)
    # R without the white sources, if there are any, and a root of what each adds.
    own_R: Array | None = None
    white: Mapping[str, Array] = field(default_factory=dict)
    # The white sources whose correlations have since been replaced.
    tangled: Names = ()
    # The noises that reach the model's states within a step, and the state that each passes.
    carriers: Mapping[str, str] = field(default_factory=dict)
    # The first name of each state that has been renamed since.
    first_names: Mapping[str, str] = field(default_factory=dict)

    def with_noises(self, source: str, noises: Names) -> "Origins":
        return replace(self, noises={**self.noises, **dict.fromkeys(noises, source)})


@dataclass(frozen=True, eq=False)
class System:
    """Matrices are 2-D, or 3-D with time first. Vectors have one axis fewer."""

    grid: Grid
    F: Array
    G: Array
    Q: Array
    S: Array
    u: Array
    H: Array
    R: Array
    d: Array
    x0: Array
    P0: Array
    available: NDArray[np.bool_] | None
    states: Names
    units: Names
    sensors: Names
    noises: Names
    # The states that each source has added.
    sources: Mapping[str, Names] = field(default_factory=dict)
    origins: Origins = field(default_factory=Origins)

    def __post_init__(self) -> None:
        for name in MATRICES + VECTORS:
            object.__setattr__(self, name, frozen(getattr(self, name)))
        if self.available is not None:
            object.__setattr__(self, "available", sealed(self.available))

    @cached_property
    def core(self) -> _core.Model:
        """The validated model in Rust, which borrows these arrays."""
        matrices = {name: getattr(self, name) for name in MATRICES}
        matrices |= {name: getattr(self, name)[..., None] for name in VECTORS}
        names = self.states, self.sensors, self.noises
        white = (self.white.own_R, self.white.roots, self.white.noises) if self.white else None
        return _core.Model(self.grid.steps, matrices, self.available, white, *names)

    @property
    def droppable(self) -> Names:
        """The states, and the sources that have some."""
        return (
            *dict.fromkeys((*self.states, *(name for name, own in self.sources.items() if own))),
        )

    @cached_property
    def white(self) -> WhiteFactors | None:
        if (origins := self.origins).own_R is None:
            return None
        return to_factors(
            origins.own_R, origins.white, self.noises, origins.noises, origins.tangled
        )

    def first_names(self, source: str) -> Names:
        """The states that are left of a source, by the names that it gave them."""
        return tuple(self.origins.first_names.get(state, state) for state in self.sources[source])

    def positions(self, source: str) -> tuple[list[int], list[int]]:
        """Of a source's states, and of its noises."""
        noises = (noise for noise, owner in self.origins.noises.items() if owner == source)
        return [*map(self.states.index, self.sources[source])], [*map(self.noises.index, noises)]

    def validated(self) -> "System":
        _ = self.core
        return self

    def with_process(
        self, name: str, process: Process, influence: Influence, units: Names
    ) -> "System":
        n, m, p = len(self.states), len(self.sensors), len(self.noises)
        new_n, new_p = n + len(process.states), p + len(process.noises)
        steps, origins = self.grid.steps, self.origins.with_noises(name, process.noises)
        if process.coupling is None:
            coupling, driving = influence.dynamics @ process.output, np.zeros((0, 0))
        else:
            coupling, driving = process.coupling.F, process.coupling.G
            carriers = dict(zip(process.noises, process.coupling.carriers, strict=True))
            origins = replace(origins, carriers={**origins.carriers, **carriers})
        return replace(
            self,
            F=_blocks(steps - 1, new_n, new_n, (0, 0, self.F), (0, n, coupling), (n, n, process.F)),
            G=_blocks(steps - 1, new_n, new_p, (0, 0, self.G), (0, p, driving), (n, p, process.G)),
            Q=_blocks(steps - 1, new_p, new_p, (0, 0, self.Q), (p, p, process.Q)),
            S=_blocks(steps - 1, new_p, m, (0, 0, self.S)),
            u=_blocks(steps - 1, new_n, 1, (0, 0, self.u[..., None]))[..., 0],
            H=_blocks(
                steps, m, new_n, (0, 0, self.H), (0, n, influence.measurement @ process.output)
            ),
            x0=np.append(self.x0, np.zeros(new_n - n)),
            P0=_blocks(0, new_n, new_n, (0, 0, self.P0), (n, n, process.P0)),
            states=self.states + process.states,
            units=self.units + units,
            noises=self.noises + process.noises,
            sources={**self.sources, name: process.states},
            origins=origins,
        )

    def with_white_noise(
        self, name: str, channels: Names, sigma: Array, influence: Influence
    ) -> "System":
        root = influence.measurement * sigma
        own_R = self.R if self.origins.own_R is None else self.origins.own_R
        system = replace(
            self,
            R=self.R + root @ root.swapaxes(-1, -2),
            sources={**self.sources, name: ()},
            origins=replace(self.origins, own_R=own_R, white={**self.origins.white, name: root}),
        )
        if not influence.dynamics.any():
            return system
        n, m, p, count = len(self.states), len(self.sensors), len(self.noises), self.grid.steps - 1
        new_p = p + len(channels)
        return replace(
            system,
            G=_blocks(count, n, new_p, (0, 0, self.G), (0, p, influence.dynamics)),
            Q=_blocks(count, new_p, new_p, (0, 0, self.Q), (p, p, np.diag(sigma**2))),
            S=_blocks(count, new_p, m, (0, 0, self.S), (p, 0, (root * sigma).swapaxes(-1, -2))),
            noises=self.noises + channels,
            origins=system.origins.with_noises(name, channels),
        )

    def with_offset(self, name: str, value: Array, influence: Influence) -> "System":
        inputs = (0, 0, self.u[..., None]), (0, 0, influence.dynamics @ value[:, None])
        return replace(
            self,
            u=_blocks(self.grid.steps - 1, len(self.states), 1, *inputs)[..., 0],
            d=self.d + influence.measurement @ value,
            sources={**self.sources, name: ()},
        )

    def without(self, dropped: Names) -> "System":
        """Without these states, and without the noises that drove or passed only them."""
        stays = np.array([state not in dropped for state in self.states])
        is_cut = self._cut(dropped)
        drives = self.G.any(axis=tuple(range(self.G.ndim - 2))) & ~is_cut
        x = np.flatnonzero(stays)
        left = {
            name: tuple(state for state in states if state not in dropped)
            for name, states in self.sources.items()
        }
        sources = {name: left[name] for name in left if left[name] or not self.sources[name]}
        owners = {noise: name for noise, name in self.origins.noises.items() if name in sources}
        is_orphan = np.array(
            [n in self.origins.noises and n not in owners for n in self.noises], bool
        )
        is_idle = ~(drives.any(axis=0) | is_orphan | is_cut.any(axis=0))
        w = np.flatnonzero(drives[stays].any(axis=0) | is_idle)
        G = _part(self.G, x, w)
        G[..., is_cut[x[:, None], w]] = 0
        origins = replace(
            self.origins,
            noises={self.noises[i]: owners[self.noises[i]] for i in w if self.noises[i] in owners},
            biases={
                name: is_scalar
                for name, is_scalar in self.origins.biases.items()
                if name in sources
            },
            carriers={n: s for n, s in self.origins.carriers.items() if s not in dropped},
            first_names={s: n for s, n in self.origins.first_names.items() if s not in dropped},
        )
        return replace(
            self,
            origins=origins,
            F=_part(self.F, x, x),
            G=G,
            Q=_part(self.Q, w, w),
            S=self.S[..., w, :],
            u=self.u[..., x],
            H=self.H.take(x, -1),
            x0=self.x0[x],
            P0=self.P0[x[:, None], x],
            states=tuple(self.states[i] for i in x),
            units=tuple(self.units[i] for i in x),
            noises=tuple(self.noises[i] for i in w),
            sources=sources,
        )

    def _cut(self, dropped: Names) -> NDArray[np.bool_]:
        """The entries of `G` by which a noise passes through a dropped state to other states."""
        is_cut = np.zeros(self.G.shape[-2:], bool)
        for j, noise in enumerate(self.noises):
            if self.origins.carriers.get(noise) in dropped:
                own = self.sources[self.origins.noises[noise]]
                is_cut[:, j] = [state not in own for state in self.states]
        return is_cut

    def with_sensors(self, order: Sequence[int]) -> "System":
        """With only these sensors, in this order, and all of them always reporting."""
        y, own_R = np.array(order, dtype=int), self.origins.own_R
        origins = replace(
            self.origins,
            own_R=None if own_R is None else own_R[..., y[:, None], y],
            white={name: root[..., y, :] for name, root in self.origins.white.items()},
        )
        return replace(
            self,
            S=self.S[..., y],
            H=self.H[..., y, :],
            R=self.R[..., y[:, None], y],
            d=self.d[..., y],
            available=None,
            origins=origins,
            sensors=tuple(self.sensors[i] for i in y),
        )


def _part(matrix: Array, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Array:
    """Indexing would put time last in memory, and so cost a slow copy."""
    flat = matrix.reshape(*matrix.shape[:-2], matrix.shape[-2] * matrix.shape[-1])
    part: Array = flat.take(rows[:, None] * matrix.shape[-1] + columns, axis=-1)
    return part


def _blocks(count: int, rows: int, columns: int, *placed: tuple[int, int, Array]) -> Array:
    """The sum of blocks at their corners: a stack of `count` entries if any block is a stack."""
    varies = any(block.ndim == 3 for _, _, block in placed)
    result = np.zeros((count, rows, columns) if varies else (rows, columns))
    for row, column, block in placed:
        height, width = block.shape[-2:]
        entries = block[:count] if block.ndim == 3 else block
        result[..., row : row + height, column : column + width] += entries
    return result
