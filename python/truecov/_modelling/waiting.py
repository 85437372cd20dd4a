"""An argument that is given before its model is known, and may serve several."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.structured import Lazy
from .._base.values import Function
from .given import Value, to_value
from .labelled import has_labels, kept
from .named_axes import by_name
from .segments import LazyFunction
from .system import System


class Waiting:
    """The `value` goes by position. What had labels is kept beside it.

    Attributes:
        labelled: By step for a function of `k`, and else under `None`.
    """

    def __init__(self, given: Any, name: str, has_gaps: bool = False) -> None:  # noqa: ANN401
        self._has_gaps = has_gaps
        self._name, self.labelled = name, dict[int | None, object]()
        if callable(given):
            given = _Recording(given, name, self.labelled)
        elif has_labels(given):
            given = self.labelled[None] = _copied(given, name)
        self.value = to_value(given, name, has_gaps)

    def matched(self, system: System) -> Value:
        given: object = self.labelled.get(None)
        if isinstance(self.value, Function):
            table = self.value.table(system.grid.steps)
            if self.labelled:
                steps = enumerate(table)
                given = [self.labelled.get(k, entry) for k, entry in steps].__getitem__
        elif isinstance(self.value, LazyFunction) and self._is_lazily_labelled(self.value):
            given = Lazy(self.value._function)  # type: ignore[arg-type]
        if given is None:
            return self.value
        matched = by_name(system, **{self._name: given})[self._name]
        return to_value(matched, self._name, self._has_gaps)

    @staticmethod
    def _is_lazily_labelled(lazy: LazyFunction) -> bool:
        # Asking for the shape first gives a failing function its usual error.
        return lazy.entry_shape is not None and has_labels(lazy._function(0, 1))


def _copied(value: Any, name: str) -> object:  # noqa: ANN401
    is_list = isinstance(value, list | tuple)
    return [kept(entry, name) for entry in value] if is_list else kept(value, name)


@dataclass(frozen=True)
class _Recording:
    function: Callable[[int], object]
    name: str
    labelled: dict[int | None, object]

    @property
    def __wrapped__(self) -> object:
        return self.function

    def __call__(self, step: int) -> object:
        value = self.function(step)
        if type(value) is not np.ndarray and has_labels(value):
            self.labelled[step] = _copied(value, self.name)
        return value
