"""Wahba's problem for a body at rest."""

import numpy as np

from ..._base.errors import ModelError
from ..._base.values import Array, Numbers
from ._input import to_directions, to_sigmas
from ._quaternions import upright


def q_method(body: Numbers, reference: Numbers, *, sigma: Numbers | None = None) -> Array:
    """The quaternion that best takes the reference vectors to the body vectors, by Davenport.

    Args:
        body, reference: `(m, 3)` each. Only their directions count.
        sigma: The error of each direction. Only their ratios count.
    """
    b, r = to_directions(body, reference, 2)
    sigmas = to_sigmas(sigma, len(b))
    weighted = b * (sigmas.min() / sigmas[:, None]) ** 2
    B, z = weighted.T @ r, np.cross(weighted, r).sum(axis=0)
    K = np.block([[B + B.T - np.trace(B) * np.eye(3), z[:, None]], [z, np.trace(B)]])
    gains, quaternions = np.linalg.eigh(K)
    if gains[-1] - gains[-2] <= 1e-13 * gains[-1]:
        raise ModelError(
            "many attitudes fit equally well: the body vectors are parallel, or mirrored, or only "
            "one direction has any weight"
        )
    return upright(quaternions[:, -1])
