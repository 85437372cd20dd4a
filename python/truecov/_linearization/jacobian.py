"""The derivatives of a function by the state and the uncertain parameters, side by side."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base.errors import ModelError
from .._base.values import Array
from .._modelling.names import position
from .audit import require_derivative
from .differences import Difference, Points, Positions
from .function import BatchFunction, UserFunction, plain, require_finite_at

JacobianLike: TypeAlias = UserFunction | Mapping[str, UserFunction] | None
# The derivatives of a trace, at some times and states.
Exact: TypeAlias = Callable[[Array, Array], Array]
STATE = "x"
_PROBES = 12
_NODES_AT_ONCE = 1024


@dataclass(frozen=True, eq=False)
class Variable:
    """The state, or a parameter: the names of its elements, their rough scales and sigmas."""

    name: str
    elements: Sequence[str]
    scales: Array
    sigmas: Array


def columns_of(variables: Sequence[Variable]) -> dict[str, slice]:
    """Where each lies, when they are side by side."""
    ends = accumulate(len(own.elements) for own in variables)
    return {
        own.name: slice(end - len(own.elements), end)
        for own, end in zip(variables, ends, strict=True)
    }


class Jacobian:
    """The user's derivatives where they are given, and exact ones or differences for the others.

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
        """`periods` are those of the results that wrap, by position.

        It is ready after `use_differences` or `use_exact`.
        """
        self.periods = periods or {}
        self._function, self._given, self.nodes = function, given, nodes
        variables = [v for v in variables if v.name in (STATE, *given, *function.parameters)]
        self._variables = variables
        self.columns, results = columns_of(variables), nodes.values.shape[1]
        # Where a result is largest, it is sure to be switched on.
        spread = np.linspace(0, len(nodes.t) - 1, _PROBES).round().astype(int)
        self.probes = np.union1d(spread, np.nan_to_num(np.abs(nodes.values)).argmax(axis=0))
        probed = nodes[self.probes]
        function.require_separate_rows(probed.t, probed.x)

        self.errors = np.zeros((results, sum(len(own.elements) for own in variables)))
        for name, derivative in given.items():
            derivative.shape = results, self.columns[name].stop - self.columns[name].start
            derivative.require_separate_rows(probed.t, probed.x)
        # The columns of a trace, which has none for a source without a parameter.
        self._taken = [name for name in self.columns if name in (STATE, *function.parameters)]
        self._traced = np.r_[*(self.columns[name] for name in self._taken)]
        self._differences: dict[int, Difference] = {}
        self._exact: Exact | None = None

    def use_differences(self) -> None:
        self._exact = None
        for variable in self._variables:
            name, first = variable.name, self.columns[variable.name].start
            for i, element in enumerate(() if name in self._given else variable.elements):
                if first + i not in self._differences:
                    shifted = partial(self._shifted, name, i)
                    label = f"by {element!r}, {self._function.name}"
                    self._differences[first + i] = Difference(
                        shifted, variable.scales[i], self.nodes, self.probes, label
                    )
                self.errors[:, first + i] = self._differences[first + i].errors

    def use_exact(self, exact: Exact) -> None:
        """Its errors are rounding, which shows when the state moves by a few units of that."""
        self._exact, probed = exact, self.nodes[self.probes]
        shifts = 4 * np.spacing(probed.x) * np.random.default_rng(0).choice([-1, 1], probed.x.shape)
        with np.errstate(all="ignore"):
            moves = np.abs(exact(probed.t, probed.x + shifts) - exact(probed.t, probed.x))
        self.errors[:, self._traced] = np.nan_to_num(moves, posinf=0).max(axis=0)

    def distance_from(self, exact: Exact) -> float:
        """The largest gap beyond the errors at any node, as a share of the entry's largest size."""
        gaps = sizes = np.zeros((len(self.errors), len(self._traced)))
        for first in range(0, len(self.nodes.t), _NODES_AT_ONCE):
            near = np.arange(first, min(first + _NODES_AT_ONCE, len(self.nodes.t)))
            ours, points = self.at_nodes(near)[..., self._traced], self.nodes[near]
            theirs = np.where(np.isfinite(points.values)[..., None], exact(points.t, points.x), 0)
            gaps = np.maximum(gaps, np.abs(ours - theirs).max(axis=0))
            sizes = np.maximum(sizes, np.maximum(np.abs(ours), np.abs(theirs)).max(axis=0))
        # The differences of a quantizer have few digits, but must not pass for its zero slope.
        excess = gaps - np.minimum(100 * self.errors[:, self._traced], sizes / 2)
        is_found = sizes > 3 * self.errors[:, self._traced]
        return float((excess[is_found] / sizes[is_found]).max(initial=0))

    def __call__(self, points: Points, near: Positions) -> Array:
        """At points that lie near these nodes: `(points, results, variables)`."""
        jacobian = np.zeros((len(points.t), *self.errors.shape))
        for name, derivative in self._given.items():
            if not self._exact or name not in self._taken:
                jacobian[..., self.columns[name]] = derivative(points.t, points.x)
        if self._exact:
            jacobian[..., self._traced] = self._exact(points.t, points.x)
        else:
            for column, difference in self._differences.items():
                jacobian[..., column] = difference(points, near)
        return jacobian

    def by(self, name: str, points: Points, near: Positions) -> Array:
        """Only the columns of one variable."""
        if self._exact and name in self._taken:
            return self(points, near)[..., self.columns[name]]
        if name in self._given:
            return self._given[name](points.t, points.x)
        return np.stack([own(points, near) for own in self._differences_by(name)], axis=-1)

    def rungs(self, name: str) -> NDArray[np.int8]:
        """The steps of the differences by one variable, `(nodes, results, elements)`."""
        return np.stack([own.nearby_rungs for own in self._differences_by(name)], axis=-1)

    def _differences_by(self, name: str) -> list[Difference]:
        return [
            self._differences[i] for i in range(self.columns[name].start, self.columns[name].stop)
        ]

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
        for j, period in self.periods.items():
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
