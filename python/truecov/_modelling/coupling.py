"""A source's process, joined to the states that it moves within a step."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._base.values import Array
from .grid import Grid
from .names import indexed
from .response import Motion, Response, effects
from .system import Coupling, Process


def coupled(
    process: Process,
    responses: Sequence[Response],
    motions: Sequence[Motion],
    scales: Array,
    grid: Grid,
) -> Process:
    """Each channel gains noises for its path within a step, with the square of its scale in `Q`.

    Their correlations are in `G`, as a root, since they are too near 1 for a covariance to hold.
    """
    steps, size = grid.steps - 1, len(motions[0].shape)
    found = effects(responses, motions, np.broadcast_to(grid.intervals, steps))
    ranks = [effect.of_path.shape[-1] for effect in found]
    own, channels = len(process.noises), process.states[::size]
    height = 1 + max(response.rows.max(initial=-1) for response in responses)
    F, G = np.zeros((steps, height, own)), np.zeros((steps, height, own + sum(ranks)))
    for i, (effect, motion) in enumerate(zip(found, motions, strict=True)):
        states, first = slice(i * size, (i + 1) * size), own + sum(ranks[:i])
        # A motion's second state is the derivative of the first, divided by the rate.
        units = np.array([1, motion.rate][:size])
        F[:, effect.rows, states] = effect.of_states / units
        G[:, effect.rows, states] = effect.of_noises / units
        G[:, effect.rows, first : first + ranks[i]] = effect.of_path

    Q = np.zeros((*process.Q.shape[:-2], G.shape[-1], G.shape[-1]))
    Q[..., :own, :own], Q[..., own:, own:] = process.Q, np.diag(np.repeat(scales**2, ranks))
    paths = {
        noise: channel
        for channel, rank in zip(channels, ranks, strict=True)
        for noise in indexed(f"{channel} path", rank)
    }
    carriers = (*(channel for channel in channels for _ in range(size)), *paths.values())
    noises = (*process.noises, *paths)
    return replace(process, Q=Q, noises=noises, coupling=Coupling(F, G, carriers))
