"""Vectors along the last axis."""

import numpy as np

from .._base.values import Array


def norm(vectors: Array) -> Array:
    """With a last axis of one. For short vectors it is several times as fast as NumPy's."""
    lengths: Array = np.sqrt(np.einsum("...i,...i", vectors, vectors))[..., None]
    return lengths


def unit(vectors: Array) -> Array:
    return vectors / norm(vectors)
