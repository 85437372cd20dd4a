"""A user's function of time, state and named parameters, called on batches of points."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from .._errors import ModelError
from .._values import Array, to_array

UserFunction: TypeAlias = Callable[..., Any]


class BatchFunction:
    """`shape` is that of one result. The first call settles `None`, or a last length of -1."""

    def __init__(
        self,
        function: object,
        name: str,
        parameters: Mapping[str, Array],
        vectorized: bool,
    ) -> None:
        self.name, self._vectorized = name, vectorized
        self.shape: tuple[int, ...] | None = None
        self._function = require_function(function, name)
        self.parameters = {
            key: _plain(value) for key, value in parameters.items() if takes(self._function, key)
        }

    def __call__(self, t: Array, x: Array, changed: Mapping[str, Array] | None = None) -> Array:
        """The results for times `(k,)` and states `(k, n)`, with `k` first."""
        keywords = self.parameters
        if changed:
            keywords = keywords | {key: _plain(value) for key, value in changed.items()}
        # The copies keep a function that writes to its arguments from moving the points.
        if self._vectorized:
            return self._checked(t.copy(), x.copy(), keywords, t.shape)
        points = zip(t.tolist(), x.copy(), strict=True)
        return np.array([self._checked(time, state, keywords, ()) for time, state in points])

    def finite(self, t: Array, x: Array) -> Array:
        return require_finite_at(self(t, x), t, self.name)

    def _checked(
        self, t: Array | float, x: Array, keywords: Mapping[str, object], lead: tuple[int, ...]
    ) -> Array:
        try:
            value = self._function(t, x, **keywords)
        except Exception as error:
            raise ModelError(f"{self.name} at time {np.min(t):g} raised {error!r}") from error
        is_plain = type(value) is np.ndarray and value.dtype == np.float64
        array: Array = value.copy() if is_plain else to_array(value, f"the result of {self.name}")
        if self.shape is None and array.ndim <= len(lead) + 1:
            self.shape = array.shape[len(lead) :] or (1,)
        elif self.shape and self.shape[-1] == -1:
            self.shape = self.shape[0], array.shape[-1] if array.ndim > len(lead) + 1 else 1
        wanted = lead + (self.shape or (-1,))
        if array.shape == wanted:
            return array
        # A constant matrix needs no axis for the points, and axes of length one may be left out.
        if len(wanted) == len(lead) + 2 and array.shape == self.shape:
            return np.broadcast_to(array, wanted)
        if _long_axes(array.shape) == _long_axes(wanted):
            return array.reshape(wanted)
        needed = str(wanted).replace("-1", "any")
        raise ModelError(f"{self.name} returns shape {array.shape}, but must return {needed}")


def require_function(function: object, name: str) -> UserFunction:
    if not callable(function):
        raise ModelError(f"{name} must be a function of (t, x), not {type(function).__name__}")
    return function


def require_finite_at(values: Array, t: Array, name: str) -> Array:
    if not np.isfinite(values).all():
        point = np.argwhere(~np.isfinite(values))[0, 0]
        raise ModelError(f"{name} is not finite at time {t[point]:g}")
    return values


def keywords_of(function: UserFunction) -> dict[str, inspect.Parameter]:
    """The function's arguments after `t` and `x`."""
    try:
        arguments = inspect.signature(function).parameters.items()
    except (TypeError, ValueError):
        return {}
    return {
        name: key
        for i, (name, key) in enumerate(arguments)
        if i >= 2 or key.kind in (key.KEYWORD_ONLY, key.VAR_KEYWORD)
    }


def takes(function: UserFunction, name: str) -> bool:
    keywords = keywords_of(function)
    return name in keywords or any(key.kind is key.VAR_KEYWORD for key in keywords.values())


def _plain(value: Array) -> Array | float:
    return value if value.ndim else float(value)


def _long_axes(shape: tuple[int, ...]) -> list[int]:
    return [length for length in shape if length != 1]
