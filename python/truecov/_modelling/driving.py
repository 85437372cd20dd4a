"""The exact effect of a moving source `s` on a linear system, `dx/dt = A x + D s`."""

from collections.abc import Sequence

import numpy as np

from .._base.values import Array
from .block import Indices
from .discretize import discretize
from .response import NEGLIGIBLE, Effect, Motion


def reached(A: Array, influence: Array) -> Indices:
    """The states that these columns ever move, directly or through others."""
    n = A.shape[-1]
    links = np.asarray(A.reshape(-1, n, n).any(axis=0))
    moves = influence.any(axis=-1).reshape(-1, n).any(axis=0)
    while ((further := moves | links @ moves) != moves).any():
        moves = further
    return np.flatnonzero(moves)


def driven(A: Array, D: Array, intervals: Array, motions: Sequence[Motion]) -> list[Effect]:
    """Of each channel. An effect has a time axis only if one of the arguments has."""
    if intervals.ndim and A.ndim == D.ndim == 2:
        distinct, which = np.unique(intervals, return_inverse=True)
        found = (_effect(A, D[:, i, None], distinct, own) for i, own in enumerate(motions))
        return [Effect(rows, *(part[which] for part in parts)) for rows, *parts in found]
    return [_effect(A, D[..., i, None], intervals, own) for i, own in enumerate(motions)]


def _effect(A: Array, column: Array, intervals: Array, motion: Motion) -> Effect:
    """From the step of `[s; x]` together."""
    size, rows = len(motion.shape), reached(A, column)
    # With no time constant, a source of finite variance averages out.
    if np.isinf(motion.rate):
        column, motion = 0 * column, motion._replace(rate=0)
    height = size + len(rows)
    joint = np.zeros((*max(A.shape[:-2], column.shape[:-2]), height, height))
    joint[..., :size, :size] = motion.rate * np.array(motion.shape)
    joint[..., size:, :1] = column[..., rows, :]
    joint[..., size:, size:] = A[..., rows[:, None], rows]
    density = motion.noise_by_rate * motion.rate + motion.noise
    F, Q, _ = discretize(joint, density, intervals, L=np.eye(height)[size - 1])

    # As correlations, so that units do not matter.
    sigmas = np.sqrt(Q.diagonal(0, -2, -1))[..., None]
    sigmas = np.where(sigmas > 0, sigmas, 1)
    C = Q / sigmas / sigmas.swapaxes(-1, -2)
    own, shared = np.where(np.eye(size, dtype=bool), 1, C[..., :size, :size]), C[..., :size, size:]
    explained = np.linalg.solve(own, shared).swapaxes(-1, -2)
    variances, axes = np.linalg.eigh(C[..., size:, size:] - explained @ shared)
    is_kept = (variances > NEGLIGIBLE**2).any(axis=tuple(range(variances.ndim - 1)))
    path = (axes * np.sqrt(np.maximum(variances, 0))[..., None, :])[..., is_kept]
    of_source, of_states = sigmas[..., :size, :].swapaxes(-1, -2), sigmas[..., size:, :]
    return Effect(rows, F[..., size:, :size], of_states * explained / of_source, of_states * path)
