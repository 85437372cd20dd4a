"""Checks of what users give."""

import numpy as np

from ..._base.errors import ModelError
from ..._base.values import Array, require_finite, to_array, to_shaped
from .._vectors import norm

# Directions that differ by fewer radians count as parallel.
_PARALLEL = 1e-6


def to_quaternions(value: object) -> Array:
    q = require_finite(to_array(value, "quaternion"), "quaternion")
    if q.shape[-1:] != (4,):
        raise ModelError(f"quaternion has shape {q.shape}, but needs a last axis of 4")
    worst = max(norm(q).flat, key=lambda length: abs(length - 1), default=1.0)
    if abs(worst - 1) > 1e-3:
        raise ModelError(f"a quaternion must have the length 1, within 0.001, not {worst:.4g}")
    return q / norm(q)


def to_ratio(inertia: object) -> float:
    """The spin inertia over the transverse one."""
    transverse, spin = to_shaped(inertia, "inertia, which is (transverse, spin),", 2)
    if min(transverse, spin) <= 0:
        raise ModelError(f"both inertias must be positive, not {transverse} and {spin}")
    return float(spin / transverse)


def to_directions(body: object, reference: object, least: int) -> tuple[Array, Array]:
    pair = []
    for name, value in ("body", body), ("reference", reference):
        vectors = to_shaped(value, name, None, 3)
        magnitudes = np.abs(vectors).max(axis=1, keepdims=True)
        if not magnitudes.all():
            raise ModelError(
                f"{name} vector {np.argmin(magnitudes)} is zero, and so has no direction"
            )
        pair.append(vectors / magnitudes / norm(vectors / magnitudes))
    if len(pair[0]) != len(pair[1]):
        raise ModelError(f"body has {len(pair[0])} vectors, but reference has {len(pair[1])}")
    if len(pair[0]) < least:
        word = {2: "two", 3: "three"}[least]
        raise ModelError(f"this needs at least {word} measurements, but has {len(pair[0])}")
    if are_parallel(pair[1]):
        raise ModelError("the reference vectors are all parallel, so a turn about them is unknown")
    return pair[0], pair[1]


def to_sigmas(sigma: object, count: int) -> Array:
    sigmas = require_finite(to_array(1 if sigma is None else sigma, "sigma"), "sigma")
    if sigmas.shape not in ((), (count,)) or not ((sigmas > 1e-100) & (sigmas < 1e100)).all():
        raise ModelError(f"sigma must be one positive angle, or one for each of {count} vectors")
    return np.broadcast_to(sigmas, count)


def are_parallel(directions: Array) -> bool:
    return bool(norm(np.cross(directions, directions[0])).max() < _PARALLEL)
