"""Stacks that a user's function gives, a segment of steps at a time."""

import pickle
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from .._base import _core
from .._base.errors import ModelError
from .._base.values import Array, frozen, to_array

# A segment has at most so many steps and numbers.
_STEPS, _NUMBERS = 512, 2**17
# Vectorized arithmetic may round differently for another length of segment.
_ROUNDING = 1e-9
_CACHES = ("core", "filled")


class LazyFunction:
    """The function of a `Lazy`, as one argument of a model has it. It checks all that it gives.

    With `has_gaps` it may give NaN, and whoever knows which sensors are used must check that.
    """

    def __init__(
        self, function: Callable[[int, int], object], name: str, has_gaps: bool = False
    ) -> None:
        self.has_gaps = has_gaps
        self._function, self.name, self._lock = function, name, threading.RLock()
        self._stacks: dict[tuple[int, tuple[int, int]], Stack] = {}
        # The most steps that a model has asked for.
        self._longest = 1
        # What it gave at first for the first two steps.
        self._opening: Array | None = None

    @cached_property
    def entry_shape(self) -> tuple[int, ...]:
        return self._evaluate(0, 1).shape[1:]

    def stack(self, length: int, shape: tuple[int, int]) -> "Stack":
        """The same object each time, by which the core sees that two models share it."""
        if (length, shape) not in self._stacks:
            self._require_steady(length)
            self._longest = max(self._longest, length)
            self._stacks[length, shape] = Stack(self, length, shape)
        return self._stacks[length, shape]

    def entries(self, start: int, stop: int) -> Array:
        values = self._evaluate(start, stop)
        if values.shape[1:] != self.entry_shape:
            raise ModelError(
                f"{self.name} has shape {values.shape[1:]} at step {start}, "
                f"but {self.entry_shape} at step 0"
            )
        if not self.has_gaps and not np.isfinite(values).all():
            step, *index = np.argwhere(~np.isfinite(values))[0].tolist()
            raise ModelError(
                f"{self.name} at step {start + step} holds {values[step, *index]}"
                f"{f' at index {index}' * bool(index)}; it must be finite"
            )
        self._require_same(start, values)
        return values

    def _evaluate(self, start: int, stop: int) -> Array:
        # One call at a time, so that the function may keep a file or a cache.
        with self._lock:
            try:
                given = self._function(start, stop)
            except Exception as error:
                step, cause = self._first_failure(start, stop, error)
                raise ModelError(f"{self.name} at step {step} raised {cause!r}") from cause
            values = to_array(given, f"{self.name} from step {start}")
        if values.shape[:1] != (stop - start,):
            raise ModelError(
                f"{self.name} returns shape {values.shape} for the {stop - start} steps from step "
                f"{start}, but must have one entry for each, with time first"
            )
        return values

    def _first_failure(self, start: int, stop: int, error: Exception) -> tuple[int, Exception]:
        """Halves the segment that has failed, to find the step."""
        good = start
        while stop - good > 1:
            middle = (good + stop) // 2
            try:
                self._function(start, middle)
                good = middle
            except Exception as earlier:
                stop, error = middle, earlier
        return good, error

    def _require_steady(self, length: int) -> None:
        """The passes of a run ask for a step in different segments."""
        if length >= 2 and self._opening is None:
            self._opening = self.entries(0, 2).copy()
            self.entries(1, 2)

    def _require_same(self, start: int, values: Array) -> None:
        known = () if self._opening is None else self._opening[start:]
        for step, (before, now) in enumerate(zip(known, values, strict=False), start):
            largest = np.abs(before).max(initial=0, where=np.isfinite(before))
            if not np.allclose(before, now, 0, _ROUNDING * largest, equal_nan=True):
                raise ModelError(
                    f"{self.name} gives other values for step {step} when it is asked again; they "
                    f"must depend on the step alone, and not on the segment, on fresh random "
                    f"numbers or on a variable that has changed since"
                )

    def __getstate__(self) -> dict[str, Any]:
        """A function that cannot be pickled, such as a lambda, leaves its values in its place."""
        function: Callable[[int, int], object] = self._function
        try:
            pickle.dumps(function)
        except (pickle.PicklingError, AttributeError, TypeError):
            function = _Table(np.concatenate([*self.segments(self._longest)]))
        return {"function": function, "name": self.name, "has_gaps": self.has_gaps}

    def __setstate__(self, state: dict[str, Any]) -> None:
        LazyFunction.__init__(self, **state)

    def __deepcopy__(self, memo: dict[int, object]) -> "LazyFunction":
        return self

    def segments(self, length: int) -> Iterator[Array]:
        self._longest = max(self._longest, length)
        return (self.entries(start, stop) for start, stop in _segments(length, self.entry_shape))


@dataclass(frozen=True)
class _Table:
    values: Array

    def __call__(self, start: int, stop: int) -> Array:
        if stop > len(self.values):
            raise IndexError(f"the pickle kept only {len(self.values)} steps; give it again")
        return self.values[start:stop]


@dataclass(frozen=True, eq=False)
class Stack:
    """So many matrices from a lazy function, after some changes to each."""

    function: "LazyFunction | _Filled"
    length: int
    first_shape: tuple[int, int]
    changes: tuple[Callable[[Array], Array], ...] = ()

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return self.length, *self._changed(np.zeros((1, *self.first_shape))).shape[1:]

    @cached_property
    def core(self) -> _core.Series:
        return _core.Series.lazy(self._plain().entries, self.length, (self.shape[1], self.shape[2]))

    def _plain(self) -> "Stack":
        """A copy without the caches, since Python cannot collect a cycle through the core."""
        return Stack(self.function, self.length, self.first_shape, self.changes)

    def through(self, fill: Callable[[Array, int], Array]) -> "Stack":
        """Without gaps. `fill` gets some entries and their first step. An equal one gives the same
        object again, by which the core sees that two models share it."""
        known: Stack | None = self.__dict__.get("filled")
        if known is None or getattr(known.function, "fill", None) != fill:
            known = Stack(_Filled(self._plain(), fill), self.length, (self.shape[1], self.shape[2]))
            if (opening := getattr(self.function, "_opening", None)) is not None:
                fill(self._changed(opening.reshape(2, *self.first_shape))[: self.length], 0)
            self.__dict__["filled"] = known
        return known

    def entries(self, start: int, stop: int) -> Array:
        given = self.function.entries(start, stop)
        return frozen(self._changed(given.reshape(stop - start, *self.first_shape)))

    def segments(self, count: int) -> Iterator[tuple[int, Array]]:
        for start, stop in _segments(min(count, self.length), self.first_shape):
            yield start, self.entries(start, stop)

    def _changed(self, matrices: Array) -> Array:
        for change in self.changes:
            matrices = change(matrices)
        return matrices

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name not in _CACHES}


@dataclass(frozen=True, eq=False)
class _Filled:
    stack: Stack
    fill: Callable[[Array, int], Array]
    has_gaps = False

    @property
    def name(self) -> str:
        return self.stack.function.name

    def entries(self, start: int, stop: int) -> Array:
        return self.fill(self.stack.entries(start, stop), start)


# One matrix, or a stack of them that is held or lazy.
Matrices: TypeAlias = Array | Stack


def mapped(matrices: Matrices, change: Callable[[Array], Array]) -> Matrices:
    """`change` takes a matrix or a stack."""
    if isinstance(matrices, np.ndarray):
        return change(matrices)
    changes = (*matrices.changes, change)
    return Stack(matrices.function, matrices.length, matrices.first_shape, changes)


def _segments(length: int, shape: tuple[int, ...]) -> Iterator[tuple[int, int]]:
    steps = max(1, min(_STEPS, _NUMBERS // max(1, int(np.prod(shape)))))
    return ((start, min(start + steps, length)) for start in range(0, length, steps))
