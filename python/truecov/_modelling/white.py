"""The white sources of measurement noise, as the core takes them: by their roots."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._base.values import Array, frozen
from .names import Names, indexed


@dataclass(frozen=True, eq=False)
class WhiteFactors:
    """`R = own_R + roots @ roots'`. Summed, a vast source would round the sensors' noise away.

    Attributes:
        sources: The source of each column of `roots`.
        noises: The position in `w` of each column that moves the state too.
    """

    own_R: Array
    roots: Array
    sources: Names
    noises: list[int | None]


def to_factors(
    own_R: Array,
    roots: Mapping[str, Array],
    noises: Names,
    owners: Mapping[str, str],
    tangled: Names,
) -> WhiteFactors | None:
    """A source whose correlations have been replaced is no factor any more, and joins `own_R`."""
    columns: list[Array] = []
    sources: list[str] = []
    positions: list[int | None] = []
    for name, root in roots.items():
        own = [i for i, noise in enumerate(noises) if owners.get(noise) == name]
        channels = _channel_noises(name, root.shape[-1], own, noises)
        if name in tangled or channels is None:
            own_R = own_R + root @ root.swapaxes(-1, -2)
        elif root.any():
            columns.append(root)
            sources += [name] * len(channels)
            positions += channels
    if not columns:
        return None
    steps = np.broadcast_shapes(*(root.shape[:-2] for root in columns))
    stacked = [np.broadcast_to(root, (*steps, *root.shape[-2:])) for root in columns]
    return WhiteFactors(frozen(own_R), frozen(np.concatenate(stacked, -1)), (*sources,), positions)


def _channel_noises(
    name: str, count: int, own: list[int], noises: Names
) -> list[int | None] | None:
    """`None` if some of the source's noises have been dropped, and the others renamed."""
    by_name = {noises[i]: i for i in own}
    channels = indexed(name, count)
    if by_name.keys() <= set(channels):
        return [by_name.get(channel) for channel in channels]
    return [*own] if len(own) == count else None
