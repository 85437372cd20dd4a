"""A user's function of time, state and named parameters, called on batches of points."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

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
        self.name, self.vectorized = name, vectorized
        # Puts a labelled result in the order of the model's names.
        self.matched: Callable[[object], object] = unchanged
        self.shape: tuple[int, ...] | None = None
        self.function = require_function(function, name)
        self.parameters = {
            key: value for key, value in parameters.items() if takes(self.function, key)
        }

    def __call__(self, t: Array, x: Array) -> Array:
        """The results for times `(k,)` and states `(k, n)`, with `k` first."""
        return self._batch(self._checked, t, x, self.parameters)

    def or_nan(self, t: Array, x: Array, changed: Mapping[str, object]) -> Array:
        """The same off the trajectory, where a point may be outside the function's domain."""
        return self._batch(self._tried, t, x, self.parameters | {**changed})

    def each(
        self,
        t: Array,
        arguments: Array,
        columns: Mapping[str, slice],
        failures: list[str] | None = None,
        reported: int | None = None,
    ) -> Array:
        """The results for points with parameters of their own, and NaN at those that fail.

        Args:
            columns: Where the state, which is first, and the parameters lie in `arguments`.
            failures: Gains the text of each exception at the first `reported` points.
        """
        (_, states), *others = columns.items()
        taken = [
            (name, own, isinstance(self.parameters[name], np.ndarray))
            for name, own in others
            if name in self.parameters
        ]
        x, found = arguments[:, states].copy(), np.full((len(t), *(self.shape or ())), np.nan)

        def keywords(i: int) -> Mapping[str, object]:
            changed = {
                name: arguments[i, own].copy() if is_vector else float(arguments[i, own.start])
                for name, own, is_vector in taken
            }
            return self.parameters | changed

        with np.errstate(all="ignore"):
            left: Sequence[int] = range(len(t))
            if self.vectorized:
                left = []
                for rows in _alike(arguments[:, states.stop :]):
                    try:
                        found[rows] = self._checked(t[rows], x[rows], keywords(rows[0]), rows.shape)
                    except ModelError:
                        left += rows.tolist()
            times = t.tolist()
            for i in left:
                try:
                    if self.vectorized:
                        found[i] = self._checked(t[[i]], x[[i]], keywords(i), (1,))[0]
                    else:
                        found[i] = self._checked(times[i], x[i], keywords(i), ())
                except ModelError as error:
                    if failures is not None and (reported is None or i < reported):
                        failures.append(str(error))
        return found

    @staticmethod
    def flattened(values: Mapping[str, Any], names: Sequence[str]) -> Array:
        return np.concatenate([np.zeros(0), *(np.ravel(values[name]) for name in names)])

    def require_separate_rows(self, t: Array, x: Array) -> None:
        """A reduction without `axis=` gives the right trajectory, but wrong derivatives."""
        if self.vectorized and len(t) > 1:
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
        if self.vectorized:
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
            value = self.function(t, x, **keywords)
        except Exception as error:
            raise ModelError(
                f"{self.name} at time {time_text(np.min(t))} raised {error!r}"
            ) from error
        is_plain = type(value) is np.ndarray and value.dtype == np.float64
        label = f"the result of {self.name}"
        return self.shaped(value.copy() if is_plain else to_array(self.matched(value), label), lead)

    def shaped(self, array: Array, lead: tuple[int, ...]) -> Array:
        """A result, with the axes `lead` for the points."""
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


def unchanged(value: object) -> object:
    return value


def _alike(rows: Array) -> list[NDArray[np.intp]]:
    """The positions of each set of equal rows."""
    if (rows == rows[:1]).all():
        return [np.arange(len(rows))] if len(rows) else []
    order = np.lexsort(rows.T)
    return np.split(order, np.flatnonzero(np.diff(rows[order], axis=0).any(axis=1)) + 1)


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
