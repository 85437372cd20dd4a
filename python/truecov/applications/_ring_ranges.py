"""Who measures what in the ring, and the derivatives of those ranges.

The sensors are the crosslinks, then a carrier phase for each downlink channel, then a pseudorange
for each. A pass of a satellite over a station takes the first channel that is free.
"""

import numpy as np
from numpy.typing import NDArray

from .._base.values import Array
from .._linearization.function import UserFunction
from ._case import EARTH_RADIUS, EARTH_RATE
from ._ring_forces import Layer, split
from ._vectors import norm

# Metres of delay for each electron per square metre, at 23.3 GHz.
_DELAY = 40.3 / 23.3e9**2
_QUADRATURE_POINTS = 8


class Ranges:
    """The ranges without clocks and biases, at the `times` of the trajectory `x` only.

    Attributes:
        receivers, senders: The satellites of each crosslink.
        tracked: The satellite on each channel at each step, or -1.
        is_new: Whether that is the first step of its pass.
    """

    def __init__(
        self, times: Array, x: Array, links: int, stations: Array, mask: float, plasma: Layer
    ) -> None:
        r, _ = split(x)
        behind = np.arange(links)
        ahead = (behind + 1) % r.shape[1]
        self.receivers, self.senders = np.r_[behind, ahead], np.r_[ahead, behind]
        self._times, self._plasma = times, plasma

        latitude, longitude = np.radians(stations).T
        turned = longitude + EARTH_RATE * times[:, None]
        level = np.cos(latitude) * np.exp(1j * turned)
        up = np.stack([level.real, level.imag, np.sin(latitude) + 0 * turned], axis=-1)
        lines = r[:, None] - EARTH_RADIUS * up[:, :, None]
        elevations = np.arcsin((lines / norm(lines) * up[:, :, None]).sum(axis=-1))
        passes = _assign_channels((elevations >= np.radians(mask)).reshape(len(times), -1))
        station, satellite = np.divmod(passes, r.shape[1])
        self.tracked = np.where(passes < 0, -1, satellite)
        self.is_new = (passes >= 0) & (np.diff(passes, axis=0, prepend=-1) != 0)
        self._sites = EARTH_RADIUS * np.take_along_axis(up, station[..., None], axis=1)

    def __call__(self, t: Array, x: Array, ionosphere: Array) -> Array:
        (chord, points, _, weights), (lines, _) = self._crosslinks(x), self._downlinks(t, x)
        density = (weights * self._plasma.density(points, ionosphere)[0]).sum(axis=2)
        return np.hstack([norm(chord) * (1 + density), norm(lines), norm(lines)])[..., 0]

    @property
    def jacobians(self) -> dict[str, UserFunction]:
        return {"x": self._by_state, "ionosphere": self._by_ionosphere}

    def _by_state(self, t: Array, x: Array, ionosphere: Array) -> Array:
        (chord, points, shares, weights), (lines, tracked) = (
            self._crosslinks(x),
            self._downlinks(t, x),
        )
        density, gradient = self._plasma.density(points, ionosphere)
        stretch = chord / norm(chord) * (1 + (weights * density).sum(axis=2))
        links, channels = np.arange(chord.shape[1]), np.arange(lines.shape[1])
        H = np.zeros((len(t), len(links) + len(channels), x.shape[1] // 6, 6))
        for ends, sign, share in (self.receivers, 1, shares), (self.senders, -1, 1 - shares):
            shift = norm(chord) * (weights * share * gradient).sum(axis=2)
            H[:, links, ends, :3] = sign * stretch + shift
        H[np.arange(len(t))[:, None], len(links) + channels, tracked, :3] = lines / norm(lines)
        return np.hstack([H, H[:, len(links) :]]).reshape(len(t), -1, x.shape[1])

    def _by_ionosphere(self, t: Array, x: Array, ionosphere: Array) -> Array:
        chord, points, _, weights = self._crosslinks(x)
        delays = norm(chord) * (weights * self._plasma.terms(points, len(ionosphere))).sum(axis=2)
        return np.pad(delays, [(0, 0), (0, 2 * self.tracked.shape[1]), (0, 0)])

    def _crosslinks(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """Each chord, Gauss's points on it, their shares of the way, and their weights."""
        r, (nodes, weights) = split(x)[0], np.polynomial.legendre.leggauss(_QUADRATURE_POINTS)
        chord, shares = r[:, self.receivers] - r[:, self.senders], (nodes[:, None] + 1) / 2
        points = r[:, self.senders, None] + shares * chord[:, :, None]
        return chord, points, shares, _DELAY * weights[:, None] / 2

    def _downlinks(self, t: Array, x: Array) -> tuple[Array, NDArray[np.intp]]:
        step = np.searchsorted(self._times, t)
        tracked = self.tracked[step]
        return np.take_along_axis(split(x)[0], tracked[..., None], 1) - self._sites[step], tracked


def _assign_channels(is_visible: NDArray[np.bool_]) -> NDArray[np.intp]:
    """The column of `is_visible` that each channel follows at each step, or -1."""
    passes = np.full((len(is_visible), max(is_visible.sum(axis=1).max(), 1)), -1)
    pairs, edges = np.nonzero(np.diff(is_visible.T, prepend=False, append=False))
    for start, stop, pair in sorted(zip(edges[::2], edges[1::2], pairs[::2], strict=True)):
        passes[start:stop, np.argmax(passes[start] < 0)] = pair
    return passes
