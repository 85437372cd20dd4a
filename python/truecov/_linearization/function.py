"""A user's function of time, state and named parameters, called on batches of points."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array, to_array

UserFunction: TypeAlias = Callable[..., Any]


class BatchFunction:
    """`shape` is that of one result. The first call settles `None`, or a last length of -1."""

    def __init__(
        self,
        function: object,
        name: str,
        parameters: Mapping[str, object],
        vectorized: bool,
    ) -> None:
        self.name, self._vectorized = name, vectorized
        # Puts a labelled result in the order of the model's names.
        self.matched: Callable[[object], object] = lambda value: value
        self.shape: tuple[int, ...] | None = None
        self._function = require_function(function, name)
        self.parameters = {
            key: value for key, value in parameters.items() if takes(self._function, key)
        }

    def __call__(self, t: Array, x: Array) -> Array:
        """The results for times `(k,)` and states `(k, n)`, with `k` first."""
        return self._batch(self._checked, t, x, self.parameters)

    def or_nan(self, t: Array, x: Array, changed: Mapping[str, object]) -> Array:
        """The same off the trajectory, where a point may be outside the function's domain."""
        return self._batch(self._tried, t, x, self.parameters | {**changed})

    def require_separate_rows(self, t: Array, x: Array) -> None:
        """A reduction without `axis=` gives the right trajectory, but wrong derivatives."""
        if self._vectorized and len(t) > 1:
            together = self(t, x)
            alone = np.concatenate([self(t[i : i + 1], x[i : i + 1]) for i in range(len(t))])
            magnitudes = np.nan_to_num(np.abs(alone), posinf=0).max(axis=0)
            # An entry that is only rounding may differ by all of it.
            rounding = 1e-8 * magnitudes + 1e-14 * magnitudes.max(initial=0)
            if not np.isclose(together, alone, 0, rounding, equal_nan=True).all():
                raise ModelError(
                    f"{self.name} gives a point other results in a batch than alone; with "
                    f"vectorized=True each row is a point of its own, so look for a missing axis=-1"
                )

    def _batch(
        self, call: UserFunction, t: Array, x: Array, keywords: Mapping[str, object]
    ) -> Array:
        # The copies keep a function that writes to its arguments from moving the points.
        if self._vectorized:
            return np.asarray(call(t.copy(), x.copy(), keywords, t.shape))
        points = zip(t.tolist(), x.copy(), strict=True)
        return np.array([call(time, state, keywords, ()) for time, state in points])

    def _tried(
        self, t: Array | float, x: Array, keywords: Mapping[str, object], lead: tuple[int, ...]
    ) -> Array:
        try:
            return self._checked(t, x, keywords, lead)
        except ModelError:
            return np.full(lead + (self.shape or ()), np.nan)

    def finite(self, t: Array, x: Array) -> Array:
        return require_finite_at(self(t, x), t, self.name)

    def _checked(
        self, t: Array | float, x: Array, keywords: Mapping[str, object], lead: tuple[int, ...]
    ) -> Array:
        try:
            value = self._function(t, x, **keywords)
        except Exception as error:
            raise ModelError(
                f"{self.name} at time {time_text(np.min(t))} raised {error!r}"
            ) from error
        is_plain = type(value) is np.ndarray and value.dtype == np.float64
        label = f"the result of {self.name}"
        array: Array = value.copy() if is_plain else to_array(self.matched(value), label)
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
        raise ModelError(f"{name} is not finite at time {time_text(t[point])}")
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


def time_text(time: float) -> str:
    # Just inside an interval that starts at zero is still zero.
    return f"{round(float(time), 300):.13g}"


def plain(value: Array) -> Array | float:
    return value if value.ndim else float(value)


def _long_axes(shape: tuple[int, ...]) -> list[int]:
    return [length for length in shape if length != 1]
