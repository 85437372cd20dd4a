"""How errors move the ring's orbits over each step, with every coefficient held during it.

    F = Phi(end, start)        influence = integral of Phi(end, t) [0; acceleration(t)] dt

Gauss's rule gives the integral, and one Runge-Kutta step takes `Phi` from each node to the last.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.structured import Lazy
from .._base.values import Array, Varying
from ._ring_blocks import block_diagonal, by_segments
from ._ring_forces import DRAG, SUNLIGHT, Forces, Orbits
from ._ring_layers import Place, relative_errors

# With one more node for each so many seconds, the tenth harmonic is right to about a millionth.
_NODE_SPACING, _RESOLVED_TERMS = 15, 21


class Steps(NamedTuple):
    """The transition of the orbits, and the influence of each source on them."""

    F: Varying
    drag: Varying
    solar: Varying
    atmosphere: Lazy


@dataclass(frozen=True, eq=False)
class _Atmosphere:
    """Its influence is the largest matrix by far, and is quickly made from these.

    Attributes:
        pushes: What the nominal drag at each node adds to the next state, as
            `(satellites, steps, 6, nodes)`.
    """

    pushes: Array
    place: Place
    terms: int

    def __call__(self, start: int, stop: int) -> Array:
        place = Place(self.place.turn[:, start:stop], self.place.rise[:, start:stop])
        errors = relative_errors(place, self.terms)
        influence: Array = self.pushes[:, start:stop].swapaxes(0, 1) @ errors.swapaxes(0, 1)
        return influence.reshape(len(influence), -1, 2 * self.terms)


def discretized(forces: Forces, orbits: Orbits, starts: Array, dt: float, terms: int) -> Steps:
    """For the steps that begin at the times `starts`."""
    from scipy.special import roots_legendre

    nodes, weights = roots_legendre(2 + round(dt / _NODE_SPACING * max(1, terms / _RESOLVED_TERMS)))
    edges, weights = dt * np.r_[0, (nodes + 1) / 2, 1], dt * weights / 2
    # The edges, with the middles between them.
    offsets = np.interp(np.arange(2 * len(edges) - 1) / 2, np.arange(len(edges)), edges)

    def segment(steps: slice) -> tuple[NDArray[Any], ...]:
        x = orbits(starts[steps, None] + offsets).swapaxes(1, 2)
        Phi = _transitions_to_end(forces.jacobian(x), np.diff(edges))
        by_acceleration = weights[:, None, None] * Phi[:, :, 1:-1, :, 3:]
        drag, place = forces.drag(x[:, :, 2:-2:2])
        pushes = np.einsum("...nij,...nj->...in", by_acceleration, drag)
        return Phi[:, :, 0], by_acceleration.sum(axis=2) @ SUNLIGHT[:, None], pushes, *place

    points = len(offsets) * orbits(starts[:1]).shape[1]
    F, solar, pushes, turn, rise = by_segments(segment, len(starts), points)
    return Steps(
        block_diagonal(F),
        block_diagonal(pushes.sum(axis=-1, keepdims=True) / DRAG),
        block_diagonal(solar),
        Lazy(_Atmosphere(pushes, Place(turn, rise), terms)),
    )


def _transitions_to_end(jacobians: Array, lengths: Array) -> Array:
    """`Phi(end, t)` at each edge, from `dPhi/dt = -Phi A` and the lower half of `A`."""

    def slope(Phi: Array, point: int) -> Array:
        product: Array = Phi[..., 3:] @ jacobians[:, :, point]
        product[..., 3:] += Phi[..., :3]
        return product

    all_Phi = np.empty((*jacobians.shape[:2], len(lengths) + 1, 6, 6))
    all_Phi[:, :, -1] = np.eye(6)
    for i, h in reversed([*enumerate(lengths)]):
        Phi = all_Phi[:, :, i + 1]
        first = slope(Phi, 2 * i + 2)
        second = slope(Phi + h / 2 * first, 2 * i + 1)
        third = slope(Phi + h / 2 * second, 2 * i + 1)
        fourth = slope(Phi + h * third, 2 * i)
        all_Phi[:, :, i] = Phi + h / 6 * (first + 2 * (second + third) + fourth)
    return all_Phi
