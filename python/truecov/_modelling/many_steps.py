"""The steps of one continuous system for very many lengths, from those of a few thousand.

A length is the exact sum of its digits in a large base, and steps compose::

    F(a + b) = F(a) F(b)        Q(a + b) = Q(a) + F(a) Q(b) F(a)'        B(a + b) = B(a) + F(a) B(b)
"""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base.values import Array

# `F`, `Q` and `B` for each of some lengths.
Steps: TypeAlias = list[Array]

_BASE = 2**11
# Below so many lengths, the tables of the digits save too little.
MANY = 10 * _BASE
# Steps are composed so many at a time, to stay in the cache.
_BATCH = 2048
# A variance that is so much smaller than its terms has lost too many digits.
_CANCELLED = 1e3


def composed(exact: Callable[[Array], Steps], lengths: Array) -> Steps:
    """`exact` gives the digits' steps, and any that composing would spoil."""
    places = [(digits, exact(values)) for values, digits in _places(lengths)]
    found = [np.empty((len(lengths), *table.shape[1:])) for table in places[0][1]]
    is_spoilt = np.zeros(len(lengths), bool)
    for start in range(0, len(lengths), _BATCH):
        batch = slice(start, start + _BATCH)
        parts = ([table.take(digits[batch], 0) for table in tables] for digits, tables in places)
        steps, is_spoilt[batch] = _joined(parts)
        for stack, part in zip(found, steps, strict=True):
            stack[batch] = part
    if is_spoilt.any():
        for stack, part in zip(found, exact(lengths[is_spoilt]), strict=True):
            stack[is_spoilt] = part
    return found


def _places(lengths: Array) -> Iterator[tuple[Array, NDArray[np.intp]]]:
    """From the highest place: the values that occur in it, and which of them each length has."""
    left = lengths.copy()
    while left.any():
        # The last place is that of the smallest double.
        unit = max(np.ldexp(1 / _BASE, np.frexp(left.max())[1]), np.nextafter(0, 1))
        digits = (left / unit).astype(np.intp)
        left -= digits * unit
        occurs = np.bincount(digits) > 0
        yield np.flatnonzero(occurs) * unit, (np.cumsum(occurs) - 1)[digits]


@np.errstate(over="ignore", invalid="ignore")
def _joined(parts: Iterator[Steps]) -> tuple[Steps, NDArray[np.bool_]]:
    F, Q, B = next(parts)
    terms = np.zeros(Q.shape[:-1])
    for next_F, next_Q, next_B in parts:
        terms += np.einsum("kij,kj->ki", np.abs(F), np.sqrt(next_Q.diagonal(0, 1, 2))) ** 2
        Q += F @ next_Q @ F.swapaxes(1, 2).copy()
        B += F @ next_B
        F = F @ next_F
    is_sound = (terms <= _CANCELLED * Q.diagonal(0, 1, 2)).all(axis=1)
    steps = [F, Q / 2 + Q.swapaxes(1, 2) / 2, B]
    for stack in steps:
        is_sound &= np.isfinite(stack).all(axis=(1, 2))
    return steps, np.asarray(~is_sound)
