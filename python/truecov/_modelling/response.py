"""The exact effect on the state of a source that moves within a step.

A channel `s` adds the integral of `K(t) s(t)` over the step to the next state. `linearize` finds
the kernel `K` as a polynomial on each of some pieces of the step. A piece then needs only the
Legendre moments of `s`, which obey a constant linear system together with `s` itself::

    dm/dt = N m + b s        exp(N t) b = the polynomials at the time t before the piece's end

`discretize` solves that at any stiffness. The kernel does not depend on the source's parameters,
so they can change without a new integration.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base.values import Array
from .discretize import discretize

Indices: TypeAlias = NDArray[np.intp]

# The Legendre polynomials of a kernel. DOP853 interpolates its integral with this degree.
TERMS = 7
# A piece of so many time constants sees white noise, to the last digit.
_WHITE = 1e16
# A direction of the noise with less than this of each state's sigma is the integration's error.
NEGLIGIBLE = 1e-7


@dataclass(frozen=True, eq=False)
class Pieces:
    """The pieces of all steps.

    Attributes:
        steps, shares: The step of each piece, and its share of that step's length.
        later: How many pieces follow it in its step.
    """

    steps: Indices
    shares: Array
    later: Indices

    def from_the_end(self, steps: int) -> Iterator[Indices]:
        """The last piece of each of the first `steps` steps, then the one before, and so on."""
        order = np.argsort(self.later, kind="stable")
        order = order[self.steps[order] < steps]
        if len(order):
            yield from np.split(order, np.flatnonzero(np.diff(self.later[order])) + 1)


@dataclass(frozen=True, eq=False)
class Response:
    """The kernel of one channel, `(pieces, rows, TERMS)`, for the `rows` of the states it moves.

    Its time is the share of a piece that is left, so it stretches with a step's length.
    """

    pieces: Pieces
    rows: Indices
    kernel: Array


class Motion(NamedTuple):
    """A channel's states obey `ds/dt = rate * shape @ s`, and the first is the channel itself.

    Attributes:
        noise_by_rate, noise: White noise drives the last state, with the spectral density
            `noise_by_rate * rate + noise`, times the square of the source's own scale.
    """

    shape: tuple[tuple[float, ...], ...]
    rate: float
    noise_by_rate: float = 0
    noise: float = 0


class Effect(NamedTuple):
    """What one channel adds to its `rows` of the next state, with time first if that varies.

    Attributes:
        of_states: By the channel's states at the start of the step.
        of_noises: By the noise that they gain over the step.
        of_path: By independent unit normals, for the path that it takes between those two ends.
    """

    rows: Indices
    of_states: Array
    of_noises: Array
    of_path: Array


# The effects of a source's channels, if they have these motions.
Effects: TypeAlias = Callable[[Sequence[Motion]], list[Effect]]


def effects(
    responses: Sequence[Response], intervals: Array, motions: Sequence[Motion]
) -> list[Effect]:
    """Of the channels of one source, over steps of these lengths."""
    pieces = responses[0].pieces
    lengths = pieces.shares * np.append(intervals, 0)[np.minimum(pieces.steps, len(intervals))]
    moments = cache(partial(_moments, lengths))
    return [
        _effect(response, *moments(motion), len(intervals))
        for response, motion in zip(responses, motions, strict=True)
    ]


def summed(parts: Sequence[Effect]) -> Effect:
    """Of a channel that is the sum of independent parts, by the states and noises of each."""
    of_states, of_noises, of_path = (
        np.concatenate([getattr(part, name) for part in parts], axis=-1)
        for name in ("of_states", "of_noises", "of_path")
    )
    sigmas = _nonzero(np.linalg.norm(of_path, axis=-1, keepdims=True))
    return Effect(parts[0].rows, of_states, of_noises, _narrowed(of_path, sigmas))


def _moments(lengths: Array, motion: Motion) -> tuple[Array, Array]:
    """For each piece, `[s; m]` at its end by `s` at its start, and a root of their noise."""
    size = len(motion.shape)
    with np.errstate(invalid="ignore", over="ignore"):
        phases = np.where(lengths > 0, motion.rate * lengths, 0)
    bounded = np.minimum(phases, _WHITE) if size == 1 else phases
    distinct, which = np.unique(bounded, return_inverse=True)

    row, column = np.indices((TERMS, TERMS))
    A = np.zeros((len(distinct), size + TERMS, size + TERMS))
    A[:, :size, :size] = distinct[:, None, None] * np.array(motion.shape)
    A[:, size:, 0] = (-1.0) ** np.arange(TERMS)
    A[:, size:, size:] = (row > column) * ((row - column) % 2) * (4 * column + 2)
    F, Q, _ = discretize(A, 1, 1, L=np.eye(size + TERMS)[size - 1])

    density = motion.noise_by_rate * bounded + motion.noise * lengths
    transition, root = F[which, :, :size], _root(Q)[which] * np.sqrt(density)[:, None, None]
    # Beyond the bound, the moments shrink as the mean of white noise does.
    shrinkage = np.divide(bounded, phases, np.ones_like(phases), where=phases > bounded)
    transition[:, size:] *= shrinkage[:, None, None]
    root[:, size:] *= np.sqrt(shrinkage)[:, None, None]
    return transition, root


def _root(covariances: Array) -> Array:
    sigmas = _nonzero(np.sqrt(covariances.diagonal(0, 1, 2)))[..., None]
    variances, axes = np.linalg.eigh(covariances / sigmas / sigmas.swapaxes(1, 2))
    root: Array = sigmas * axes * np.sqrt(np.maximum(variances, 0))[:, None]
    return root


def _effect(response: Response, transition: Array, noise: Array, steps: int) -> Effect:
    """Going back from the end of each step, `[s; x]` there is `by_state @ s + root @ normals`."""
    size, pieces = transition.shape[-1], response.pieces
    height = size + len(response.rows)
    width = min(height, noise.shape[-1] * (pieces.later.max(initial=0) + 1))
    by_state, root = np.tile(np.eye(height, size), (steps, 1, 1)), np.zeros((steps, height, width))
    for chosen in pieces.from_the_end(steps):
        k = pieces.steps[chosen]
        by_moments = np.pad(response.kernel[chosen], [(0, 0), (size, 0), (0, 0)])
        by_end = np.concatenate([by_state[k], by_moments], axis=2)
        wide = np.concatenate([by_end @ noise[chosen], root[k]], axis=2)
        root[k] = np.asarray(np.linalg.qr(wide.swapaxes(1, 2), "r")).swapaxes(1, 2)[..., :width]
        by_state[k] = by_end @ transition[chosen]

    # The root is lower triangular, so its first columns are the noise of `s` itself.
    own, of_noises = root[:, :size, :size], root[:, size:, :size].copy()
    for j in reversed(range(size)):
        of_noises[..., j] /= _nonzero(own[:, j, j, None])
        of_noises[..., :j] -= of_noises[..., j, None] * own[:, None, j, :j]
    sigmas = _nonzero(np.linalg.norm(root[:, size:], axis=2, keepdims=True))
    of_path = _narrowed(root[:, size:, size:], sigmas)
    return Effect(response.rows, by_state[:, size:], of_noises, of_path)


def _narrowed(root: Array, sigmas: Array) -> Array:
    """With as few columns as every step allows, since each is a noise of the model."""
    if not root.size:
        return root[..., :0]
    _, strengths, axes = np.linalg.svd(root / sigmas, full_matrices=False)
    rank = (strengths > NEGLIGIBLE).sum(axis=-1).max()
    narrow: Array = root @ axes[..., :rank, :].swapaxes(-1, -2)
    return narrow


def _nonzero(divisors: Array) -> Array:
    return np.where(divisors == 0, 1, divisors)
