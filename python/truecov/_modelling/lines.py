"""The lines of an error budget: the truth's randomness, divided into independent parts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._base import _core
from .._base.errors import ModelError
from .._base.values import Array
from .system import System

INITIAL, PROCESS, MEASUREMENT = "initial state", "process noise", "measurement noise"
DETERMINISTIC = "deterministic"

# The positions of its states and noises, its share of R, and its columns of the white factors.
Part: TypeAlias = tuple[list[int], list[int], _core.Series | None, list[int]]


@dataclass(frozen=True)
class Lines:
    names: list[str]
    parts: list[Part]
    # The true states to differentiate by, and which of those belong to each name.
    sensitive: list[int]
    columns: dict[str, int | slice]

    def by_name(self, squares: Sequence[Array], deterministic: Array) -> dict[str, Array]:
        return dict(zip(self.names, squares, strict=True)) | {DETERMINISTIC: deterministic}


def find_lines(truth: System, by_channel: bool, by_initial_state: bool) -> Lines:
    labels = _labels(truth, by_channel)
    # The model's own lines come first, and are there even if they are empty.
    own = [] if by_channel else [INITIAL, PROCESS, MEASUREMENT]
    with_states = set(labels[0])
    sources = [name for name in truth.sources if name in with_states or name in truth.origins.white]
    order = [
        *own,
        *(name for kind in labels for name in kind if name not in truth.sources),
        *sources,
    ]
    groups = _correlated(truth, labels, list(dict.fromkeys(order)))
    names = [" + ".join(group) for group in groups]
    if len(set(names)) < len(names):
        raise ModelError(
            f"two lines would be named {max(names, key=names.count)!r}; rename a source"
        )
    return Lines(
        names,
        [_part(truth, labels, set(group)) for group in groups],
        *_sensitive(truth, by_initial_state),
    )


def _labels(truth: System, by_channel: bool) -> list[list[str]]:
    """The line of each state, each noise and each sensor, before correlated ones are joined."""

    def label(kind: str, name: str, source: str | None) -> str:
        return source or (f"{kind}: {name}" if by_channel else kind)

    for name in truth.sources:
        if name.partition(": ")[0] in (INITIAL, PROCESS, MEASUREMENT, DETERMINISTIC):
            raise ModelError(f"a budget has a line of its own named {name!r}; rename that source")
    of_state = {state: name for name, states in truth.sources.items() for state in states}
    # A clone has no randomness of its own.
    originals = (truth.states[truth.copies.get(i, i)] for i in range(len(truth.states)))
    return [
        [label(INITIAL, state, of_state.get(state)) for state in originals],
        [label(PROCESS, noise, truth.origins.noises.get(noise)) for noise in truth.noises],
        [label(MEASUREMENT, sensor, None) for sensor in truth.sensors],
    ]


def _correlated(truth: System, labels: list[list[str]], names: list[str]) -> list[list[str]]:
    (states, noises, sensors), origins = labels, truth.origins
    group_of = {name: {name} for name in names}
    links = [
        (name, sensor)
        for name in origins.tangled
        if origins.white[name].any()
        for sensor in sensors
    ]
    untouched = origins.white.keys() - set(origins.tangled)
    for matrix, rows, columns in [
        ("P0", states, states),
        ("Q", noises, noises),
        ("R", sensors, sensors),
        ("S", noises, sensors),
    ]:
        # A white source's entries of S are with its own share of R.
        links += [
            (rows[i], columns[j])
            for i, j in truth[matrix].nonzero().tolist()
            if not (matrix == "S" and rows[i] in untouched)
        ]
    for first, second in set(links):
        joined = group_of[first] | group_of[second]
        group_of |= dict.fromkeys(joined, joined)
    groups = (tuple(other for other in names if other in group_of[name]) for name in names)
    return [list(group) for group in dict.fromkeys(groups)]


def _part(truth: System, labels: list[list[str]], group: set[str]) -> Part:
    states, noises, sensors = (np.array([name in group for name in kind], bool) for kind in labels)
    factored = truth.white.sources
    summed = group.difference(factored)
    shares = [root.squared().core() for name, root in truth.origins.white.items() if name in summed]
    if sensors.any():
        shares.append(truth["R"].core().masked(np.flatnonzero(sensors).tolist()))
    R = _core.Series.placed(truth["R"].shape, [((0, 0), own) for own in shares]) if shares else None
    channels = [i for i, name in enumerate(factored) if name in group]
    return np.flatnonzero(states).tolist(), np.flatnonzero(noises).tolist(), R, channels


def _sensitive(truth: System, by_initial_state: bool) -> tuple[list[int], dict[str, int | slice]]:
    added = {state for states in truth.sources.values() for state in states}
    wanted = {INITIAL: tuple(s for s in truth.states if s not in added)} if by_initial_state else {}
    wanted |= {
        name: truth.sources[name] for name in truth.origins.biases if truth.sources.get(name)
    }
    positions: list[int] = []
    columns: dict[str, int | slice] = {}
    for name, states in wanted.items():
        start, is_scalar = len(positions), name != INITIAL and truth.origins.biases[name]
        positions += map(truth.states.index, states)
        columns[name] = start if is_scalar else slice(start, len(positions))
    return positions, columns
