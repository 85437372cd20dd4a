"""When the stations see the ring's satellites. Each pass takes the first channel that is free."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.values import Array
from ._case import EARTH_RADIUS, EARTH_RATE
from ._vectors import unit


class Passes(NamedTuple):
    """By step and channel.

    Attributes:
        satellites: The one that is tracked, or -1.
        sites: The position of the station that tracks it.
        is_new: Whether this is the first step of the pass.
    """

    satellites: NDArray[np.intp]
    sites: Array
    is_new: NDArray[np.bool_]


def find_passes(times: Array, r: Array, stations: Array, mask: float) -> Passes:
    """`r` holds the positions by step and satellite. The angles are in degrees."""
    latitude, longitude = np.radians(stations).T
    turned = longitude + EARTH_RATE * times[:, None]
    level = np.cos(latitude) * np.exp(1j * turned)
    ups = np.stack([level.real, level.imag, np.sin(latitude) + 0 * turned], axis=-1)
    is_visible = [
        (unit(r - EARTH_RADIUS * up) * up).sum(axis=-1) >= np.sin(np.radians(mask))
        for up in ups.swapaxes(0, 1)[:, :, None]
    ]
    passes = _assign_channels(np.hstack(is_visible))
    station, satellite = np.divmod(passes, r.shape[1])
    return Passes(
        np.where(passes < 0, -1, satellite),
        EARTH_RADIUS * np.take_along_axis(ups, station[..., None], axis=1),
        (passes >= 0) & (np.diff(passes, axis=0, prepend=-1) != 0),
    )


def _assign_channels(is_visible: NDArray[np.bool_]) -> NDArray[np.intp]:
    """The column of `is_visible` that each channel follows at each step, or -1."""
    passes = np.full((len(is_visible), max(is_visible.sum(axis=1).max(), 1)), -1)
    pairs, edges = np.nonzero(np.diff(is_visible.T, prepend=False, append=False))
    for start, stop, pair in sorted(zip(edges[::2], edges[1::2], pairs[::2], strict=True)):
        passes[start:stop, np.argmax(passes[start] < 0)] = pair
    return passes
