"""1/f noise, as a sum of Gauss-Markov processes whose time constants span a band."""

from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array, Numbers, frozen, to_shaped
from .blocks import Blocks
from .coupling import joined
from .grid import Grid
from .influence import InfluenceLike
from .names import Names
from .response import Effect, Effects, Motion, summed
from .source import Parameter, Source, UnitsLike
from .system import Process

# The flat Allan deviation of 1/f noise with a coefficient of one.
ALLAN_FLOOR = float(np.sqrt(2 * np.log(2) / np.pi))
# A part's Allan deviation peaks near twice its time constant. So the time constants from a quarter
# of the band's start to its end put one peak a factor of two beyond each end.
_FASTEST = 0.25
# Double precision cannot hold the slowest decay over a step that resolves the fastest.
_WIDEST = 1e15


class Flicker(Source):
    """1/f noise: a drift whose Allan deviation is flat, as a gyro's or a clock's is.

    Each channel adds a state with its own name, which is its value. It also adds about one state
    for each decade of the band, `name part 1` and so on, which hold the slower parts of that value.

    Args:
        instability: IEEE's coefficient B, in the unit of the value. The Allan deviation is 0.664 B,
            so divide a floor that was read from an Allan plot by 0.664.
        band: The shortest and the longest averaging time at which that holds, to within 1.5%.
            The deviation falls away outside them. All channels share it.

    Example:
        >>> drift = tc.Flicker("drift", 0.1, band=(10, 100), measurement=1)
        >>> tc.Model(F=1, H=1, R=1, P0=1).add(drift).states
        ('x0', 'drift', 'drift part 1', 'drift part 2')
    """

    instability = Parameter("IEEE's coefficient. The Allan floor is 0.664 times it.")
    _has_parts = True
    _sets: ClassVar = {
        "instability": ("P0", "Q"),
        # It sets the number of states and noises.
        "band": ("F", "G", "Q", "S", "u", "H", "x0", "P0", "states", "noises"),
    }

    def __init__(
        self,
        name: str,
        instability: Numbers,
        *,
        band: Numbers,
        dynamics: InfluenceLike = None,
        measurement: InfluenceLike = None,
        units: UnitsLike = None,
    ) -> None:
        super().__init__(name, dynamics, measurement, units, instability=instability)
        label = self._label("band")
        self._band = to_shaped(band, label, 2)
        shortest, longest = self.band
        if not 0 < shortest < longest:
            raise ModelError(
                f"{label} must be the shortest and the longest averaging time, positive and in "
                f"that order, not {self.band}"
            )
        if longest > _WIDEST * shortest:
            raise ModelError(f"{label} must span at most 15 decades, not {self.band}")

    @property
    def band(self) -> tuple[float, float]:
        """The shortest and the longest averaging time at which the Allan deviation is flat."""
        return float(self._band[0]), float(self._band[1])

    def _varying(self) -> dict[str, Any]:
        return {"band": self._band} | super()._varying()

    def _parts(self) -> tuple[Array, Array]:
        """Their time constants, fastest first, and their variances for an instability of one."""
        shortest, longest = self.band
        taus, variances = _fitted(longest / shortest)
        return shortest * taus, variances

    def _scale(self) -> Array:
        return self._get("instability")

    def _motions(self) -> list[Motion]:
        """Of the parts, which are alike in all channels."""
        return [
            Motion(((-1,),), 1 / tau, noise_by_rate=2 * variance)
            for tau, variance in zip(*self._parts(), strict=True)
        ]

    def _process(self, grid: Grid) -> Process:
        """The sum takes the place of the fastest part, so the states are `to_states @ parts`."""
        taus, variances = self._parts()
        size, squares = len(taus), self._scale() ** 2
        with np.errstate(over="ignore", under="ignore"):
            exponents = -grid.intervals[..., None] / taus
            decay, renewed = np.exp(exponents), -np.expm1(2 * exponents)
        to_states = np.eye(size)
        to_states[0] = 1
        F = decay[..., None] * np.eye(size)
        F[..., 0, 1:] = decay[..., 1:] - decay[..., :1]
        P0 = to_states * variances @ to_states.T

        def each(matrices: list[Array]) -> Blocks:
            terms = ((i * size, i * size, Blocks.of(own)) for i, own in enumerate(matrices))
            return Blocks.sum(grid.steps - 1, (len(matrices) * size,) * 2, *terms)

        suffixes = "", *(f" part {i}" for i in range(1, size))
        states = tuple(channel + suffix for channel in self._channels() for suffix in suffixes)
        return Process(
            F=each([F] * len(squares)),
            G=each([to_states] * len(squares)),
            Q=Blocks.diagonal(np.concatenate([s * variances * renewed for s in squares], axis=-1)),
            P0=each([square * P0 for square in squares]),
            states=states,
            noises=states,
            stride=size,
            has_parts=True,
        )

    def _coupled(self, process: Process, effects: Effects, grid: Grid) -> Process:
        by_part = [effects([own] * len(self._scale())) for own in self._motions()]
        found: list[Effect] = []
        for parts in zip(*by_part, strict=True):
            found.append(effect := summed(parts))
            # The fastest part is the value less the other parts.
            effect.of_states[..., 1:] -= effect.of_states[..., :1]
        return joined(process, found, self._scale(), grid)

    def _state_units(self, process: Process) -> Names:
        units = self._channel_units(len(process.channels))
        return tuple(unit for unit in units for _ in range(process.stride))


@lru_cache(64)
def _fitted(ratio: float) -> tuple[Array, Array]:
    """For the band from 1 to `ratio`: time constants at most a decade apart, and variances."""
    # The margin keeps the count from depending on the rounding of a change of units.
    count = 1 + int(np.ceil(np.log10(ratio / _FASTEST) - 1e-9))
    taus, averaging = np.geomspace(_FASTEST, ratio, count), np.geomspace(1, ratio, 16 * count)
    each = _allan_variance(averaging[:, None] / taus)
    variances = np.linalg.lstsq(each, np.full(len(averaging), ALLAN_FLOOR**2), rcond=None)[0]
    return frozen(taus), frozen(variances)


def _allan_variance(x: Array) -> Array:
    """Of a Gauss-Markov process of unit variance, averaged over `x` time constants."""
    exact = (2 * x + 4 * np.expm1(-x) - np.expm1(-2 * x)) / x**2
    # The terms above cancel for a short average.
    return np.where(x < 1e-3, 2 * x / 3 - x**2 / 2 + 7 * x**3 / 30, exact)
