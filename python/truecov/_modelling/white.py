"""The white sources of measurement noise, as the core takes them: by their roots."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate

from .blocks import Blocks
from .names import Names, indexed


@dataclass(frozen=True, eq=False)
class WhiteFactors:
    """`R = own_R + roots @ roots'`. Summed, a vast source would round the sensors' noise away.

    Attributes:
        sources: The source of each column of `roots`.
        noises: The position in `w` of each column that moves the state too.
    """

    own_R: Blocks
    roots: Blocks
    sources: Names
    noises: list[int | None]


def to_factors(
    own_R: Blocks,
    roots: Mapping[str, Blocks],
    steps: int,
    noises: Names,
    owners: Mapping[str, str],
    tangled: Names,
) -> WhiteFactors:
    """Some sources join `own_R`.

    One whose correlations have been replaced is no factor any more. One that only adds to the
    sensors' variances needs to be none.
    """
    columns: list[Blocks] = []
    sources: list[str] = []
    positions: list[int | None] = []
    for name, root in roots.items():
        own = [i for i, noise in enumerate(noises) if owners.get(noise) == name]
        channels = _channel_noises(name, root.shape[1], own, noises)
        if name in tangled or channels is None or (not own and root.diagonal_square()):
            own_R = with_squares(own_R, [root], steps)
        elif root.any():
            columns.append(root)
            sources += [name] * len(channels)
            positions += channels
    firsts = accumulate((root.shape[1] for root in columns), initial=0)
    placed = ((0, first, root) for first, root in zip(firsts, columns, strict=False))
    joined = Blocks.sum(steps, (own_R.shape[0], len(sources)), *placed)
    return WhiteFactors(own_R, joined, (*sources,), positions)


def with_squares(R: Blocks, roots: list[Blocks], steps: int) -> Blocks:
    squares = ((0, 0, root.squared()) for root in roots)
    return Blocks.sum(steps, R.shape, (0, 0, R), *squares)


def _channel_noises(
    name: str, count: int, own: list[int], noises: Names
) -> list[int | None] | None:
    """`None` if some of the source's noises have been dropped, and the others renamed."""
    by_name = {noises[i]: i for i in own}
    channels = indexed(name, count)
    if by_name.keys() <= set(channels):
        return [by_name.get(channel) for channel in channels]
    return [*own] if len(own) == count else None
