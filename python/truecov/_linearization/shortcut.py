"""A function's trace in the place of the function, once it has passed its checks."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._base.values import Array
from .differences import Points
from .function import BatchFunction, time_text
from .jacobian import STATE, Jacobian, Variable, columns_of
from .samples import about_nominal
from .tracing.check import mismatches
from .tracing.program import Runner

if TYPE_CHECKING:
    from .tracing.graph import Found

NO_CASADI = 'CasADi is not installed (pip install the extra "nonlinear")'
# Shares of a derivative, by which the exact one and the differences may differ.
_SAME, _QUANTIZED = 1e-6, 1e-3


class TracedFunction(BatchFunction):
    """Gives the results of a function from its trace, for any number of points at once."""

    def __init__(self, function: BatchFunction, found: "Found", names: Sequence[str]) -> None:
        """`names` are the parameters among the trace's arguments."""
        vars(self).update(vars(function))
        self.runner, self._names = Runner(found.trace), names
        self._nominal = self.flattened(self.parameters, names)

    def __call__(self, t: Array, x: Array) -> Array:
        return self.runner.values(t, _beside(x, self._nominal))

    def or_nan(self, t: Array, x: Array, changed: Mapping[str, object]) -> Array:
        values = self.flattened(self.parameters | {**changed}, self._names)
        return self.runner.values(t, _beside(x, values))

    def require_separate_rows(self, t: Array, x: Array) -> None:
        """The trace is of one point, and was checked against the function's batches."""

    def jacobian(self, t: Array, x: Array) -> Array:
        return self.runner.with_jacobian(t, _beside(x, self._nominal))[1]


class Shortcut:
    """The trace of a function and of the Jacobians given for it, or the reason why there is none.

    Attributes:
        variables: The state, and the uncertain parameters that the function takes.
        given: The user's derivatives by those.
        traced: Not to be trusted before `check`, which sets it to `None` if it fails.
    """

    def __init__(
        self,
        function: BatchFunction,
        given: Mapping[str, BatchFunction],
        variables: Sequence[Variable],
    ) -> None:
        self.function = function
        self.variables = [own for own in variables if own.name in (STATE, *function.parameters)]
        self.columns = columns_of(self.variables)
        self.parameters = tuple(self.columns)[1:]
        self.given = {name: own for name, own in given.items() if name in self.columns}
        for name, own in self.given.items():
            own.shape = (
                *(function.shape or ()),
                self.columns[name].stop - self.columns[name].start,
            )
        self.found: Found | None = None
        self.traced: TracedFunction | None = None
        self.why_untraced = ""
        self._trace(is_guarded=False)

    @property
    def is_smooth(self) -> bool:
        """Whether the exact derivative is sure to be what differences would find."""
        return self.found is not None and not (
            self.found.recording.breaks or self.found.recording.is_guarded
        )

    @property
    def may_jump(self) -> bool:
        if self.found is None:
            return True
        recording = self.found.recording
        return recording.switches_in_time or bool(recording.breaks.keys() - {"kink"})

    def arguments(self, x: Array) -> Array:
        """With the parameters at their nominal values."""
        return _beside(x, self.function.flattened(self.function.parameters, self.parameters))

    def give_up(self, reason: str) -> None:
        self.found, self.traced, self.why_untraced = None, None, reason

    def check(self, nodes: Points, variables: Sequence[Variable]) -> None:
        """`nodes` hold the function's own values, and `variables` the scales along them."""
        self.variables = [own for own in variables if own.name in self.columns]
        if self.found is None:
            return
        count, nominal = len(nodes.t), self.arguments(nodes.x)
        t, spread = about_nominal(nodes.t, nominal, self.variables)
        t, arguments = np.r_[nodes.t, t], np.r_[nominal, spread]
        if self._lacks_slope(t, arguments).any():
            self._trace(is_guarded=True)
        if self.found is None:
            return
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            off = self.function.each(t[count:], spread, self.columns)
            pairs = [(self.function, self.found.trace.values, np.r_[nodes.values, off])]
            for name, own in self.given.items():
                pairs.append((own, self.found.given[name], own.each(t, arguments, self.columns)))
        for own, program, expected in pairs:
            if (differs := mismatches(program, t, arguments, expected)).any():
                subject = "it" if own is self.function else own.name
                when = time_text(t[differs.argmax()])
                self.give_up(f"{subject} gives other results than its trace at time {when}")
                return
        if self.found.recording.is_guarded and (lacks := self._lacks_slope(t, arguments)).any():
            when = time_text(t[lacks.argmax()])
            self.give_up(
                f"its exact derivative is not finite on or near the trajectory at time {when}"
            )

    def jacobian(
        self,
        given: Mapping[str, BatchFunction],
        variables: Sequence[Variable],
        nodes: Points,
        periods: Mapping[int, float] | None = None,
    ) -> Jacobian:
        """With exact derivatives, unless differences find something else.

        They give a quantizer its mean slope and a kink the mean of two, and they warn of a jump.
        """
        if self.traced:
            nodes = replace(nodes, values=self.traced(nodes.t, nodes.x))
        jacobian = Jacobian(self.traced or self.function, given, variables, nodes, periods)
        if not self.is_smooth:
            jacobian.use_differences()
        if self.found and self.traced:
            distance = 0 if self.is_smooth else jacobian.distance_from(self.traced.jacobian)
            if distance <= _SAME:
                jacobian.use_exact(self.traced.jacobian)
            elif distance > _QUANTIZED and "stairs" in self.found.recording.breaks:
                # An extended filter would take it for a function without any slope.
                self.give_up("it rounds the state" + self.found.recording.breaks["stairs"])
        return jacobian

    def _lacks_slope(self, t: Array, arguments: Array) -> Array:
        """At which points a result has a value, but no finite derivative."""
        assert self.traced
        found = []
        for first in range(0, len(t), 1024):
            own = slice(first, first + 1024)
            values, jacobian = self.traced.runner.with_jacobian(t[own], arguments[own])
            found.append((np.isfinite(values) & ~np.isfinite(jacobian).all(axis=2)).any(axis=1))
        return np.concatenate(found)

    def _trace(self, is_guarded: bool) -> None:
        try:
            from .tracing.graph import trace
        except Exception as error:
            is_missing = isinstance(error, ModuleNotFoundError) and error.name == "casadi"
            self.give_up(NO_CASADI if is_missing else f"CasADi does not load ({error})")
            return
        found = trace(self.function, self.given, self.columns, is_guarded)
        if isinstance(found, str):
            self.give_up(found)
        else:
            self.found, self.traced = found, TracedFunction(self.function, found, self.parameters)


def _beside(x: Array, parameters: Array) -> Array:
    if not len(parameters):
        return x
    arguments = np.empty((len(x), x.shape[1] + len(parameters)))
    arguments[:, : x.shape[1]], arguments[:, x.shape[1] :] = x, parameters
    return arguments
