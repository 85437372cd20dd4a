"""The derivatives of a function by the state and the uncertain parameters, side by side."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array
from .._modelling.names import position
from .audit import require_derivative
from .differences import Difference, Points, Positions
from .function import BatchFunction, UserFunction, plain, require_finite_at

JacobianLike: TypeAlias = UserFunction | Mapping[str, UserFunction] | None
STATE = "x"
_PROBES = 12


@dataclass(frozen=True, eq=False)
class Variable:
    """The state, or a parameter: the names of its elements, and their rough scales."""

    name: str
    elements: Sequence[str]
    scales: Array


class Jacobian:
    """The user's derivatives where they are given, and differences for the others.

    Attributes:
        columns: Those of each variable that the function takes.
        probes: Some nodes that stand for all.
        errors: About how far off each entry is.
    """

    def __init__(
        self,
        function: BatchFunction,
        given: Mapping[str, BatchFunction],
        variables: Sequence[Variable],
        nodes: Points,
        periods: Mapping[int, float] | None = None,
    ) -> None:
        """`periods` are those of the results that wrap, by position."""
        self._periods = periods or {}
        self._function, self._given, self.nodes = function, given, nodes
        variables = [v for v in variables if v.name in (STATE, *given, *function.parameters)]
        self._variables = variables
        ends, results = np.cumsum([len(v.elements) for v in variables]), nodes.values.shape[1]
        self.columns = {
            variable.name: slice(end - len(variable.elements), end)
            for variable, end in zip(variables, ends, strict=True)
        }
        # Where a result is largest, it is sure to be switched on.
        spread = np.linspace(0, len(nodes.t) - 1, _PROBES).round().astype(int)
        self.probes = np.union1d(spread, np.nan_to_num(np.abs(nodes.values)).argmax(axis=0))
        probed = nodes[self.probes]
        function.require_separate_rows(probed.t, probed.x)

        self.errors = np.zeros((results, ends[-1]))
        self._differences: dict[int, Difference] = {}
        for variable in variables:
            name, first = variable.name, self.columns[variable.name].start
            if name in given:
                given[name].shape = results, len(variable.elements)
                given[name].require_separate_rows(probed.t, probed.x)
                continue
            for i, (element, scale) in enumerate(
                zip(variable.elements, variable.scales, strict=True)
            ):
                shifted, label = partial(self._shifted, name, i), f"by {element!r}, {function.name}"
                self._differences[first + i] = Difference(shifted, scale, nodes, self.probes, label)
                self.errors[:, first + i] = self._differences[first + i].errors

    def __call__(self, points: Points, near: Positions) -> Array:
        """At points that lie near these nodes: `(points, results, variables)`."""
        jacobian = np.zeros((len(points.t), *self.errors.shape))
        for name, derivative in self._given.items():
            jacobian[..., self.columns[name]] = derivative(points.t, points.x)
        for column, difference in self._differences.items():
            jacobian[..., column] = difference(points, near)
        return jacobian

    def by(self, name: str, points: Points, near: Positions) -> Array:
        """Only the columns of one variable."""
        if name in self._given:
            return self._given[name](points.t, points.x)
        columns = range(self.columns[name].start, self.columns[name].stop)
        return np.stack([self._differences[i](points, near) for i in columns], axis=-1)

    def at_nodes(self, chosen: Positions) -> Array:
        """It is zero for a result that has no value, as a sensor that does not report may."""
        points = self.nodes[chosen]
        with np.errstate(all="ignore"):
            jacobian = self(points, chosen)
        jacobian[~np.isfinite(points.values)] = 0
        return require_finite_at(jacobian, points.t, f"the Jacobian of {self._function.name}")

    def check_given(self) -> None:
        """Those by a parameter that the function does not take cannot be checked."""
        if not self._given:
            return
        probed, jacobian = self.nodes[self.probes], self.at_nodes(self.probes)
        scales = np.concatenate([variable.scales for variable in self._variables])
        # An entry that should be zero may hold the rounding of the others in its row.
        rounding = 1e-13 * np.abs(jacobian * scales).max(axis=(0, 2))
        for variable in self._variables:
            name, first = variable.name, self.columns[variable.name].start
            if name in self._given and (name == STATE or name in self._function.parameters):
                for i, scale in enumerate(variable.scales):
                    label = f"by {variable.elements[i]!r}, {self._given[name].name}"
                    given, shifted = jacobian[..., first + i], partial(self._shifted, name, i)
                    require_derivative(given, rounding / scale, shifted, scale, probed, label)

    def _shifted(self, name: str, i: int, points: Points, step: float) -> tuple[Array, Array]:
        t, x = points.t, points.x
        nominal = x if name == STATE else np.asarray(self._function.parameters[name])
        moved = nominal.copy()
        rows = moved if name == STATE else moved.reshape(1, -1)
        rows[:, i] += step
        exact = (rows[:, i] - nominal.reshape(rows.shape)[:, i])[:, None]
        if name == STATE:
            values = self._function.or_nan(t, moved, {})
        else:
            values = self._function.or_nan(t, x, {name: plain(moved)})
        for j, period in self._periods.items():
            values[:, j] -= period * np.round((values[:, j] - points.values[:, j]) / period)
        return values, exact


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
