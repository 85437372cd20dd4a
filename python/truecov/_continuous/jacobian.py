"""The derivatives of a function by the state and the uncertain parameters, side by side."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._errors import ModelError
from .._modelling.names import position
from .._values import Array
from .differences import Difference, Shifted
from .function import BatchFunction, UserFunction, require_finite_at

JacobianLike: TypeAlias = UserFunction | Mapping[str, UserFunction] | None
STATE = "x"


@dataclass(frozen=True, eq=False)
class Variable:
    """The state, or a parameter: the names of its elements, and their rough sizes."""

    name: str
    elements: Sequence[str]
    scales: Array


class Jacobian:
    """The user's derivatives where they are given, and differences for the others.

    Attributes:
        columns: Those of each variable that the function takes.
        errors: About how far off each entry is.
    """

    def __init__(
        self,
        function: BatchFunction,
        given: Mapping[str, BatchFunction],
        variables: Sequence[Variable],
        probes: tuple[Array, Array],
    ) -> None:
        self._function, self._given, values = function, given, function.finite(*probes)
        variables = [v for v in variables if v.name in (STATE, *given, *function.parameters)]
        ends = np.cumsum([len(variable.elements) for variable in variables])
        self.columns = {
            variable.name: slice(end - len(variable.elements), end)
            for variable, end in zip(variables, ends, strict=True)
        }
        self.errors = np.zeros((values.shape[1], ends[-1]))
        self._differences: list[tuple[int, str, int, Difference]] = []
        for variable in variables:
            name, first = variable.name, self.columns[variable.name].start
            if name in given:
                given[name].shape = values.shape[1], len(variable.elements)
            else:
                for i, element in enumerate(variable.elements):
                    shifted, label = self._shifted(name, i, *probes), f"by {element!r}, "
                    difference = Difference(
                        shifted, values, variable.scales[i], label + function.name
                    )
                    self._differences.append((first + i, name, i, difference))
                    self.errors[:, first + i] = difference.errors

    def __call__(self, t: Array, x: Array, values: Array) -> Array:
        """At points where the function has these values: `(points, results, variables)`."""
        jacobian = np.zeros((len(t), *self.errors.shape))
        for name, derivative in self._given.items():
            jacobian[..., self.columns[name]] = derivative(t, x)
        for column, name, i, difference in self._differences:
            jacobian[..., column] = difference(self._shifted(name, i, t, x), values)
        return jacobian

    def finite(self, t: Array, x: Array) -> Array:
        jacobian = self(t, x, self._function.finite(t, x))
        return require_finite_at(jacobian, t, f"the Jacobian of {self._function.name}")

    def _shifted(self, name: str, i: int, t: Array, x: Array) -> Shifted:
        def shifted(step: float) -> tuple[Array, Array]:
            nominal = x if name == STATE else np.asarray(self._function.parameters[name])
            moved = nominal.copy()
            rows = moved if name == STATE else moved.reshape(1, -1)
            rows[:, i] += step
            exact = (rows[:, i] - nominal.reshape(rows.shape)[:, i])[:, None]
            if name == STATE:
                return self._function(t, moved), exact
            return self._function(t, x, {name: moved}), exact

        return shifted


def to_derivatives(
    given: object, label: str, names: Sequence[str], wrap: Callable[[object, str], BatchFunction]
) -> dict[str, BatchFunction]:
    """The user's derivatives, by the name of their variable."""
    if given is None:
        return {}
    if callable(given):
        return {STATE: wrap(given, label)}
    if not isinstance(given, Mapping):
        raise ModelError(f"{label} must be a function, or a dict of functions by variable")
    for name in given:
        position(name, names, f"{label} is about the state 'x' or a source's parameter, not")
    return {name: wrap(function, f"{label}[{name!r}]") for name, function in given.items()}
