"""A source's process, joined to the states that it moves within a step."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._base.values import Array
from .block import Indices
from .blocks import Blocks
from .grid import Grid
from .names import indexed
from .response import Effect, Effects, Motion
from .system import Coupling, Process


def coupled(
    process: Process,
    effects: Effects,
    motions: Sequence[Motion],
    scales: Array,
    grid: Grid,
) -> Process:
    """For channels that each have one motion."""
    found = effects(motions)
    for i, (effect, motion) in enumerate(zip(found, motions, strict=True)):
        # A motion's second state is the derivative of the first, divided by the rate.
        units = np.array([1, motion.rate][: process.stride])
        found[i] = effect._replace(
            of_states=effect.of_states / units, of_noises=effect.of_noises / units
        )
    return joined(process, found, scales, grid)


def joined(process: Process, found: Sequence[Effect], scales: Array, grid: Grid) -> Process:
    """Each channel gains noises for its path within a step, with the square of its scale in `Q`.

    Their correlations are in `G`, as a root, since they are too near 1 for a covariance to hold.
    """
    steps, size = grid.steps - 1, process.stride
    ranks = [effect.of_path.shape[-1] for effect in found]
    own, channels = len(process.noises), process.states[::size]
    height, F, G = 1 + max(effect.rows.max(initial=-1) for effect in found), [], []
    for i, effect in enumerate(found):
        F += _rows(effect.rows, i * size, effect.of_states)
        G += _rows(effect.rows, i * size, effect.of_noises)
        G += _rows(effect.rows, own + sum(ranks[:i]), effect.of_path)

    width, of_paths = own + sum(ranks), Blocks.diagonal(np.repeat(scales**2, ranks))
    Q = Blocks.sum(steps, (width, width), (0, 0, process.Q), (own, own, of_paths))
    paths = {
        noise: channel
        for channel, rank in zip(channels, ranks, strict=True)
        for noise in indexed(f"{channel} path", rank)
    }
    carriers = (*(channel for channel in channels for _ in range(size)), *paths.values())
    noises = (*process.noises, *paths)
    coupling = Coupling(
        Blocks.sum(steps, (height, own), *F), Blocks.sum(steps, (height, width), *G), carriers
    )
    return replace(process, Q=Q, noises=noises, coupling=coupling)


def _rows(rows: Indices, column: int, entries: Array) -> list[tuple[int, int, Blocks]]:
    """A block from the first to the last of the rows that a channel moves."""
    if not len(rows):
        return []
    block = np.zeros((*entries.shape[:-2], rows.max() + 1 - rows.min(), entries.shape[-1]))
    block[..., rows - rows.min(), :] = entries
    return [(int(rows.min()), column, Blocks.of(block))]
