"""Quaternion algebra along the last axis, with `A(product(a, b)) = A(a) @ A(b)`."""

import numpy as np

from ..._base.values import Array
from .._vectors import norm


def product(a: Array, b: Array) -> Array:
    # As the complex pairs x + iy and z + iw, it takes half the time.
    first, second = (np.ascontiguousarray(q, np.float64).view(np.complex128) for q in (a, b))
    a_xy, a_zw, b_xy, b_zw = first[..., 0], first[..., 1], second[..., 0], second[..., 1]
    parts = [a_xy * b_zw.conj() - b_xy * a_zw, -a_zw * b_zw - a_xy * b_xy.conj()]
    return (1j * np.stack(parts, axis=-1)).view(np.float64)


def inverse(q: Array) -> Array:
    return np.concatenate([-q[..., :3], q[..., 3:]], axis=-1)


def pure(vector: Array) -> Array:
    return np.concatenate([vector, np.zeros_like(vector[..., :1])], axis=-1)


def to_body(q: Array, reference: Array) -> Array:
    return product(product(q, pure(reference)), inverse(q))[..., :3]


def from_turn(turn: Array) -> Array:
    """The body turned about this vector, by its length."""
    half = norm(turn) / 2
    return np.concatenate([turn * np.sinc(half / np.pi) / 2, np.cos(half)], axis=-1)


def to_turn(q: Array) -> Array:
    """The shorter of the two turns that give this attitude."""
    q = upright(q)
    turn: Array = 2 * q[..., :3] / np.sinc(np.arctan2(norm(q[..., :3]), q[..., 3:]) / np.pi)
    return turn


def upright(q: Array) -> Array:
    """The same attitude, with a scalar that is not negative."""
    return np.where(q[..., 3:] < 0, -q, q)
