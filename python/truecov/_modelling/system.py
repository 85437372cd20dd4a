"""A model's matrices as blocks, and the ways that sources and dropped states change them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._base import _core
from .._base.sealing import sealed
from .._base.values import Array
from .blocks import Blocks
from .grid import Grid
from .names import Names
from .periods import Periods
from .unused import Usage, blanked_sensing
from .white import WhiteFactors, to_factors, with_squares

MATRICES = ("F", "G", "Q", "S", "B", "H", "R", "P0")
VECTORS = ("u", "d", "x0")


@dataclass(frozen=True, eq=False)
class Coupling:
    """How the states and the noises of a source that moves within a step enter the next state.

    Attributes:
        carriers: For each noise, the source's state through which it gets there.
    """

    F: Blocks
    G: Blocks
    carriers: Names


@dataclass(frozen=True, eq=False)
class Process:
    """A source's own dynamics. Each channel is the first of `stride` states."""

    F: Blocks
    G: Blocks
    Q: Blocks
    P0: Blocks
    states: Names
    noises: Names
    stride: int = 1
    # It takes the place of the influence on the dynamics, which is for a source that is held.
    coupling: Coupling | None = None
    # Whether the states after each channel are parts of it.
    has_parts: bool = False

    @property
    def channels(self) -> range:
        """Their positions among the states."""
        return range(0, len(self.states), self.stride)


@dataclass(frozen=True, eq=False)
class Influence:
    """How a source's channels enter the next state and the measurement."""

    dynamics: Blocks
    measurement: Blocks


@dataclass(frozen=True, eq=False)
class Origins:
    """What a budget needs to know of the sources, beside their states."""

    # The source of each process noise that has one.
    noises: Mapping[str, str] = field(default_factory=dict)
    # Each Bias source, and whether it is a scalar.
    biases: Mapping[str, bool] = field(default_factory=dict)
    # A root of what each white source adds to R.
    white: Mapping[str, Blocks] = field(default_factory=dict)
    # The white sources whose correlations have since been replaced.
    tangled: Names = ()
    # The noises that reach the model's states within a step, and the state that each passes.
    carriers: Mapping[str, str] = field(default_factory=dict)
    # The first name of each state that has been renamed since.
    first_names: Mapping[str, str] = field(default_factory=dict)
    # The noises that draw a bias anew, and its state. Only these may have an infinite variance.
    restarts: Mapping[str, str] = field(default_factory=dict)
    # The state that each clone holds.
    clones: Mapping[str, str] = field(default_factory=dict)
    # The number of states in a channel, for each source whose channels have parts.
    strides: Mapping[str, int] = field(default_factory=dict)

    def with_noises(self, source: str, noises: Names) -> "Origins":
        return replace(self, noises={**self.noises, **dict.fromkeys(noises, source)})


@dataclass(frozen=True, eq=False)
class System:
    """The `matrices` have vectors as columns, and `R` without the white sources.

    Those of a sensor that does not report may be NaN, until the system is `validated`.
    """

    grid: Grid
    matrices: Mapping[str, Blocks]
    available: NDArray[np.bool_] | None
    states: Names
    units: Names
    sensors: Names
    noises: Names
    commands: Names
    # The states that each source has added.
    sources: Mapping[str, Names] = field(default_factory=dict)
    origins: Origins = field(default_factory=Origins)
    # For each kind of axis, the labels that arguments have had in place of the model's names.
    foreign: Mapping[str, tuple[Names, ...]] = field(default_factory=dict)
    periods: Periods = field(default_factory=Periods)

    _written_out: dict[str, Array] = field(default_factory=dict, init=False)
    _with_gaps: "System | None" = field(default=None, init=False)

    def __post_init__(self) -> None:
        if self.available is not None:
            object.__setattr__(self, "available", sealed(self.available))

    def __getitem__(self, name: str) -> Blocks:
        return self.matrices[name]

    def whole(self, name: str) -> Blocks:
        """With the white sources in `R`."""
        roots = [*self.origins.white.values()] if name == "R" else []
        return with_squares(self[name], roots, self.grid.steps) if roots else self[name]

    def dense(self, name: str) -> Array:
        """As users see it: 2-D or 3-D with time first, and a vector with one axis fewer.

        This can be far larger than the blocks, so work on a `part` where that will do.
        """
        if name not in self._written_out:
            array = self.whole(name).dense()
            self._written_out[name] = array[..., 0] if name in VECTORS else array
        return self._written_out[name]

    @cached_property
    def core(self) -> _core.Model:
        """The validated model in Rust, which borrows the blocks."""
        infinite, copies = self.infinite_noises, self.copies
        left = {"Q": _blanked(self["Q"], infinite), "P0": _blanked(self["P0"], [*copies])}
        matrices = {
            name: own.core()
            for name, own in {**self.matrices, **left, "R": self.white.own_R}.items()
        }
        names = self.states, self.sensors, self.noises, self.commands
        white = (self.white.roots.core(), self.white.noises) if self.white.sources else None
        unbounded, periods = (infinite, [*copies.items()]), self.periods.core()
        return _core.Model(
            self.grid.steps, matrices, self.available, white, unbounded, names, periods
        )

    @cached_property
    def infinite_noises(self) -> list[int]:
        """The restarts without a prior, which the core takes apart from `Q`."""
        w = np.flatnonzero([noise in self.origins.restarts for noise in self.noises])
        return [j for j in w.tolist() if (self["Q"].part([j], [j]) == np.inf).all()]

    @cached_property
    def copies(self) -> dict[int, int]:
        """For each clone, the position of the state whose initial value it has."""
        found: dict[int, int] = {}
        for pair in self.origins.clones.items():
            clone, original = map(self.states.index, pair)
            found[clone] = found.get(original, original)
        return found

    @property
    def droppable(self) -> Names:
        """The states, and the sources that have some."""
        return (
            *dict.fromkeys((*self.states, *(name for name, own in self.sources.items() if own))),
        )

    @cached_property
    def white(self) -> WhiteFactors:
        origins, steps = self.origins, self.grid.steps
        return to_factors(
            self["R"], origins.white, steps, self.noises, origins.noises, origins.tangled
        )

    def first_names(self, source: str) -> Names:
        """The states that are left of a source, by the names that it gave them."""
        return tuple(self.origins.first_names.get(state, state) for state in self.sources[source])

    @cached_property
    def parts(self) -> dict[str, Names]:
        """The states that are parts of another, by that one. They go wherever it goes."""
        return {
            self.sources[name][i]: self.sources[name][i + 1 : i + stride]
            for name, stride in self.origins.strides.items()
            for i in range(0, len(self.sources[name]), stride)
        }

    def with_parts(self, states: Sequence[str]) -> Names:
        """These states, their parts, and their clones."""
        found = dict.fromkeys(s for state in states for s in (state, *self.parts.get(state, ())))
        for clone, original in self.origins.clones.items():
            if original in found:
                found[clone] = None
        return (*found,)

    def positions(self, source: str) -> tuple[list[int], list[int]]:
        """Of a source's states, and of its noises."""
        noises = (noise for noise, owner in self.origins.noises.items() if owner == source)
        return [*map(self.states.index, self.sources[source])], [*map(self.noises.index, noises)]

    def validated(self) -> "System":
        """With harmless numbers in the gaps, for all that computes."""
        if "core" in self.__dict__:
            return self
        system = self._filled(self.usage)
        _ = system.core
        return system

    def _filled(self, usage: Usage) -> "System":
        matrices, white = blanked_sensing(self.matrices, self.origins.white, usage)
        if matrices.items() <= self.matrices.items() and white == self.origins.white:
            return self
        origins = replace(self.origins, white=white)
        filled = replace(self, matrices={**self.matrices, **matrices}, origins=origins)
        object.__setattr__(filled, "_with_gaps", self)
        return filled

    @property
    def as_given(self) -> "System":
        """With its gaps, for users to see and for edits to start from."""
        return self._with_gaps or self

    @property
    def usage(self) -> Usage:
        return Usage(self.available, self.sensors)

    def fit_for(self, used: NDArray[np.bool_] | None, unless: str) -> "System":
        """Valid also where these sensors are used, or all of them. `unless` is as in `Usage`."""
        if self._with_gaps is None or self.available is None:
            return self
        if used is not None and not (used & ~self.available).any():
            return self
        available = None if used is None else used | self.available
        wider = replace(self._with_gaps, available=available)
        return wider._filled(Usage(available, self.sensors, unless))

    def with_process(
        self, name: str, process: Process, influence: Influence, units: Names
    ) -> "System":
        n, m, p = len(self.states), len(self.sensors), len(self.noises)
        new_n, new_p = n + len(process.states), p + len(process.noises)
        origins = self.origins.with_noises(name, process.noises)
        if process.has_parts:
            origins = replace(origins, strides={**origins.strides, name: process.stride})
        if process.coupling is None:
            coupling, driving = influence.dynamics.spread(process.stride), Blocks((0, 0))
        else:
            coupling, driving = process.coupling.F, process.coupling.G
            carriers = dict(zip(process.noises, process.coupling.carriers, strict=True))
            origins = replace(origins, carriers={**origins.carriers, **carriers})
        return replace(
            self,
            matrices={
                **self.matrices,
                "F": self._grown("F", (new_n, new_n), (0, n, coupling), (n, n, process.F)),
                "G": self._grown("G", (new_n, new_p), (0, p, driving), (n, p, process.G)),
                "Q": self._grown("Q", (new_p, new_p), (p, p, process.Q)),
                "S": self._grown("S", (new_p, m)),
                "u": self._grown("u", (new_n, 1)),
                "B": self._grown("B", (new_n, len(self.commands))),
                "H": self._grown(
                    "H", (m, new_n), (0, n, influence.measurement.spread(process.stride))
                ),
                "x0": self._grown("x0", (new_n, 1)),
                "P0": self._grown("P0", (new_n, new_n), (n, n, process.P0)),
            },
            states=self.states + process.states,
            units=self.units + units,
            noises=self.noises + process.noises,
            sources={**self.sources, name: process.states},
            origins=origins,
        )

    def with_white_noise(
        self, name: str, channels: Names, sigma: Array, influence: Influence
    ) -> "System":
        root = influence.measurement.scaled(sigma)
        system = replace(
            self,
            sources={**self.sources, name: ()},
            origins=replace(self.origins, white={**self.origins.white, name: root}),
        )
        if not influence.dynamics.any():
            return system
        n, m, p = len(self.states), len(self.sensors), len(self.noises)
        new_p = p + len(channels)
        return replace(
            system,
            matrices={
                **self.matrices,
                "G": self._grown("G", (n, new_p), (0, p, influence.dynamics)),
                "Q": self._grown("Q", (new_p, new_p), (p, p, Blocks.diagonal(sigma**2))),
                "S": self._grown("S", (new_p, m), (p, 0, root.scaled(sigma).transposed())),
            },
            noises=self.noises + channels,
            origins=system.origins.with_noises(name, channels),
        )

    def with_offset(self, name: str, value: Array, influence: Influence) -> "System":
        matrices = {
            "u": self._grown("u", self["u"].shape, (0, 0, influence.dynamics.times(value))),
            "d": self._grown("d", self["d"].shape, (0, 0, influence.measurement.times(value))),
        }
        return replace(
            self, matrices={**self.matrices, **matrices}, sources={**self.sources, name: ()}
        )

    def _grown(self, name: str, shape: tuple[int, int], *terms: tuple[int, int, Blocks]) -> Blocks:
        count = self.grid.steps if name in ("H", "d") else self.grid.steps - 1
        return Blocks.sum(count, shape, (0, 0, self[name]), *terms)

    def without(self, names: Names) -> "System":
        """Without these states, and without the noises that drove or passed only them."""
        dropped = set(self.with_parts(names))
        stays = np.array([state not in dropped for state in self.states])
        is_cut = self._cut(dropped)
        drives = self["G"].pattern() & ~is_cut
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
        is_orphan |= np.array([self.origins.restarts.get(n) in dropped for n in self.noises], bool)
        is_idle = ~(drives.any(axis=0) | is_orphan | is_cut.any(axis=0))
        w = np.flatnonzero(drives[stays].any(axis=0) | is_idle)
        kept = {"F": (x, x), "G": (x, w), "Q": (w, w), "S": (w, None), "H": (None, x)}
        kept |= {"u": (x, None), "B": (x, None), "x0": (x, None), "P0": (x, x)}
        matrices = {name: self[name].select(*own) for name, own in kept.items()}
        matrices["G"] = matrices["G"].without(is_cut[x[:, None], w])
        origins = replace(
            self.origins,
            noises={self.noises[i]: owners[self.noises[i]] for i in w if self.noises[i] in owners},
            biases={
                name: is_scalar
                for name, is_scalar in self.origins.biases.items()
                if name in sources
            },
            restarts={n: s for n, s in self.origins.restarts.items() if s not in dropped},
            clones={c: s for c, s in self.origins.clones.items() if c not in dropped},
            carriers={n: s for n, s in self.origins.carriers.items() if s not in dropped},
            first_names={s: n for s, n in self.origins.first_names.items() if s not in dropped},
            strides={name: n for name, n in self.origins.strides.items() if name in sources},
        )
        return replace(
            self,
            origins=origins,
            matrices={**self.matrices, **matrices},
            states=tuple(self.states[i] for i in x),
            units=tuple(self.units[i] for i in x),
            noises=tuple(self.noises[i] for i in w),
            sources=sources,
        )

    def _cut(self, dropped: set[str]) -> NDArray[np.bool_]:
        """The entries of `G` by which a noise passes through a dropped state to other states."""
        is_cut = np.zeros(self["G"].shape, bool)
        for j, noise in enumerate(self.noises):
            if self.origins.carriers.get(noise) in dropped:
                own = self.sources[self.origins.noises[noise]]
                is_cut[:, j] = [state not in own for state in self.states]
        return is_cut

    def with_commands(self, names: Names) -> "System":
        """With only these commands, in this order."""
        B = self["B"].select(None, [*map(self.commands.index, names)])
        return replace(self, matrices={**self.matrices, "B": B}, commands=names)

    def with_sensors(self, y: Sequence[int]) -> "System":
        """With only these sensors, in this order."""
        given, sensors = self.as_given, tuple(self.sensors[i] for i in y)
        kept = {"S": (None, y), "H": (y, None), "R": (y, y), "d": (y, None)}
        white = {name: root.select(y, None) for name, root in given.origins.white.items()}
        chosen = replace(
            given,
            matrices={
                **given.matrices,
                **{name: given[name].select(*own) for name, own in kept.items()},
            },
            available=None if self.available is None else self.available.take(y, axis=1),
            origins=replace(given.origins, white=white),
            sensors=sensors,
            periods=self.periods.among(sensors),
        )
        return chosen._filled(chosen.usage)


def _blanked(covariance: Blocks, elements: list[int]) -> Blocks:
    """With zeros in these rows and columns."""
    if not elements:
        return covariance
    kept = np.arange(covariance.shape[0])
    kept[elements] = -1
    return covariance.select(kept, kept)
