"""NumPy's routines that do not run on arrays of objects, written for symbols."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from .symbols import Symbol, apply, boxed, elementwise, first_symbol, rounded

Value = Any


def where(condition: Value, a: Value, b: Value) -> Value:
    return elementwise(partial(apply, "where"), condition, a, b)


def select(condlist: Value, choicelist: Value, default: Value = 0) -> Value:
    for condition, choice in zip(condlist[::-1], choicelist[::-1], strict=True):
        default = where(condition, choice, default)
    return default


def clip(a: Value, a_min: Value = None, a_max: Value = None, **limits: Value) -> Value:
    low, high = limits.pop("min", a_min), limits.pop("max", a_max)
    a = boxed(a) if low is None else np.maximum(boxed(a), low)
    return (
        np.minimum(a, np.inf if high is None else high, **limits)
        if high is not None or limits
        else a
    )


def sinc(x: Value) -> Value:
    angle = np.pi * where(boxed(x) == 0, 1.0, x)
    return where(boxed(x) == 0, 1.0, np.sin(angle) / angle)


def norm(x: Value, ord: Value = None, axis: Value = None, keepdims: bool = False) -> Value:
    x, along = boxed(x), {"axis": axis, "keepdims": keepdims}
    is_vector = x.ndim == 1 or isinstance(axis, int)
    if ord in (None, "fro") or (ord == 2 and is_vector):
        return np.sqrt((x * x).sum(**along))
    if not is_vector or ord <= 0:
        _refuse(x, "it takes an unusual norm of {}")
    return abs(x).max(**along) if ord == np.inf else (abs(x) ** ord).sum(**along) ** (1 / ord)


def cross(a: Value, b: Value, axis: int = -1) -> Value:
    a, b = (np.moveaxis(boxed(own), axis, -1) for own in (a, b))
    if a.shape[-1] == b.shape[-1] == 2:
        return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    ahead, behind = [1, 2, 0], [2, 0, 1]
    return np.moveaxis(a[..., ahead] * b[..., behind] - a[..., behind] * b[..., ahead], -1, axis)


def _triangular(a: Value, b: Value) -> tuple[Value, Value]:
    """`[a, b]` after Gauss's elimination, and the sign of its exchanges of rows.

    The pivots are chosen as the program runs, since a fixed order could divide by zero in a trial.
    """
    rows, n, sign = boxed(np.concatenate([a, b], axis=1)), len(a), 1.0
    for j in range(n):
        for i in range(j + 1, n):
            if isinstance(rows[i, j], Symbol) or rows[i, j] != 0:
                swaps = _is_larger(rows[i, j], rows[j, j])
                pair = rows[[j, i], j:]
                rows[[j, i], j:] = _quietly(where, swaps, pair[::-1], pair)
                sign = _quietly(where, swaps, -sign, sign)
        for i in range(j + 1, n):
            if isinstance(rows[i, j], Symbol) or rows[i, j] != 0:
                rows[i, j + 1 :] -= rows[i, j] / rows[j, j] * rows[j, j + 1 :]
    return rows, sign


def _is_larger(a: Value, b: Value) -> Value:
    return _quietly(lambda a, b: abs(a) > abs(b), a, b)


def _quietly(function: Callable[..., Value], *operands: Value) -> Value:
    """The choice of a pivot is no jump of the result."""
    if (symbol := first_symbol(operands)) is None:
        return function(*operands)
    recording = symbol.recording
    before = dict(recording.breaks), recording.switches_in_time
    found = function(*operands)
    recording.breaks, recording.switches_in_time = before
    return found


def solve(a: Value, b: Value) -> Value:
    a, b = boxed(a), boxed(b)
    if b.ndim == 1:
        return solve(a, b[:, None])[..., 0]
    lead, n = np.broadcast_shapes(a.shape[:-2], b.shape[:-2]), a.shape[-1]
    a, b = (np.broadcast_to(own, lead + own.shape[-2:]) for own in (a, b))
    found = boxed(np.zeros(b.shape))
    for index in np.ndindex(lead):
        rows, x = _triangular(a[index], b[index])[0], found[index]
        for i in reversed(range(n)):
            known = sum(rows[i, j] * x[j] for j in range(i + 1, n))
            x[i] = (rows[i, n:] - known) / rows[i, i]
    return found


def det(a: Value) -> Value:
    a = boxed(a)
    if a.ndim > 2:
        return boxed([det(own) for own in a])
    if len(a) <= 3:
        # Without a division, it has a derivative also where it is zero.
        minors = (det(np.delete(a[1:], j, axis=1)) if len(a) > 1 else 1 for j in range(len(a)))
        return sum((-1) ** j * a[0, j] * minor for j, minor in enumerate(minors))
    rows, sign = _triangular(a, a[:, :0])
    return sign * rows.diagonal().prod()


def matrix_power(a: Value, n: int) -> Value:
    a = boxed(a) if n >= 0 else inv(a)
    return reduce(np.matmul, [a] * abs(n), np.eye(a.shape[-1]))


def inv(a: Value) -> Value:
    return solve(a, np.eye(boxed(a).shape[-1]))


def _refuse(value: Value, reason: str) -> None:
    if (symbol := first_symbol(value)) is not None:
        symbol.refuse(reason)


def _table(*arguments: Value, **options: Value) -> None:
    _refuse([arguments, [*options.values()]], "it looks up {} in a table")


def _array(value: Value, dtype: Value = None, *, ndmin: int = 0, **_: Value) -> Value:
    array = boxed(value).astype(float if dtype is None else dtype)
    return array.reshape((1,) * (ndmin - array.ndim) + array.shape)


def _view(value: Value, dtype: Value = None, **_: Value) -> Value:
    is_kept = dtype is None or (np.dtype(dtype) == np.float64 and isinstance(value, np.ndarray))
    return boxed(value) if is_kept else _array(value, dtype)


def _full_like(a: Value, fill_value: Value, dtype: Value = None, shape: Value = None) -> Value:
    return _full(boxed(a).shape if shape is None else shape, fill_value, dtype)


def _full(shape: Value, fill_value: Value, dtype: Value = None) -> Value:
    return _array(np.broadcast_to(boxed(fill_value), shape), dtype)


# By NumPy's name. Each is used only if there is a symbol among its arguments.
ROUTINES: dict[str, Callable[..., Value]] = {
    **{
        own.__name__: own
        for own in (where, select, clip, sinc, cross, norm, solve, inv, det, matrix_power)
    },
    **dict.fromkeys(("interp", "searchsorted", "digitize"), _table),
    **dict.fromkeys(("asarray", "asanyarray", "ascontiguousarray", "asfarray"), _view),
    **dict.fromkeys(("round", "around"), lambda a, decimals=0: rounded(boxed(a), decimals)),
    **dict.fromkeys(
        ("zeros_like", "empty_like"),
        lambda a, *more, **options: _full_like(a, 0.0, *more, **options),
    ),
    "ones_like": lambda a, *more, **options: _full_like(a, 1.0, *more, **options),
    "full_like": _full_like,
    "full": _full,
    "array": _array,
    "fix": lambda x: np.trunc(boxed(x)),
    "real": lambda val: val,
    "any": lambda a, *more, **options: boxed(a).any(*more, **options),
    "all": lambda a, *more, **options: boxed(a).all(*more, **options),
    "vector_norm": lambda x, *, axis=None, keepdims=False, ord=2: norm(
        x, None if ord == 2 else ord, axis, keepdims
    ),
}
