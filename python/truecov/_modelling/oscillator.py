"""The exact steps of a stationary second-order process."""

import numpy as np

from .._values import Array

_TERMS = 18


def oscillator_steps(angle: Array, damping: Array) -> tuple[Array, Array]:
    """`F` and `Q` over `angle` radians of the natural frequency, for unit variance.

    The states are the value, and its rate divided by that frequency. `I - F F'` would give `Q`
    too, but cancels on short steps. So a series gives both for a fraction of the step, and
    doubling, which only adds, gives the rest.
    """
    angle, damping = np.broadcast_arrays(angle, damping)
    doublings = np.maximum(np.frexp(angle * (1 + 2 * damping))[1] + 2, 0)
    short = np.ldexp(angle, -doublings)
    A, noise_term = np.zeros((2, *angle.shape, 2, 2))
    A[..., 0, 1], A[..., 1, 0], A[..., 1, 1] = short, -short, -2 * damping * short
    noise_term[..., 1, 1] = 4 * damping * short

    term = np.broadcast_to(np.eye(2), A.shape)
    F, Q = term, noise_term
    for order in range(1, _TERMS):
        term = term @ A / order
        half = A @ noise_term / (order + 1)
        noise_term = half + half.swapaxes(-1, -2)
        F, Q = F + term, Q + noise_term
    for done in range(doublings.max(initial=0)):
        needed = (done < doublings)[..., None, None]
        F, Q = np.where(needed, F @ F, F), np.where(needed, Q + F @ Q @ F.swapaxes(-1, -2), Q)
    return F, (Q + Q.swapaxes(-1, -2)) / 2
