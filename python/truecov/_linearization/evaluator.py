"""The values and derivatives of a user's function, at points away from the nominal."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array
from .differences import Positions, one_sided_at_jumps
from .function import BatchFunction, time_text
from .jacobian import Jacobian
from .kept import Kept
from .ladder import STEPS, USUAL
from .shortcut import Shortcut
from .tracing.program import Runner, Trace


class Evaluator:
    """The function's *arguments* are the states, and then the elements of its `parameters`.

    Attributes:
        parameters: The uncertain ones that it takes.
        why_untraced: A clause for a warning, if there is no `trace`.
        first_failure: The text of the first exception that the function raised in `block`.
    """

    def __init__(self, shortcut: Shortcut, jacobian: Jacobian) -> None:
        self.name, self.parameters = shortcut.function.name, shortcut.parameters
        self.results: int = jacobian.nodes.values.shape[1]
        self.trace: Trace | None = shortcut.found.trace if shortcut.found else None
        self.why_untraced, self.first_failure = shortcut.why_untraced, ""
        self._runner: Runner | None = None
        self._untraced = None if self.trace else _Untraced(shortcut, jacobian)

    def block(self, t: Array, arguments: Array, columns: Sequence[int]) -> Array:
        """For each point the results, and then each result's derivatives by these arguments.

        `t` is `(k,)` and `arguments` is `(k, a)`. A point at which the function fails gives NaN.
        """
        chosen = np.asarray(columns, np.intp)
        if self._untraced:
            failures: list[str] = []
            with np.errstate(all="ignore"):
                values, slopes = self._untraced.at(t, arguments, chosen, failures)
            if failures and not self.first_failure:
                self.first_failure = failures[0]
        else:
            assert self.trace
            self._runner = self._runner or Runner(self.trace)
            if not len(chosen):
                return self._runner.values(t, arguments)
            values, jacobian = self._runner.with_jacobian(t, arguments)
            slopes = jacobian[..., chosen]
        return np.concatenate([values, slopes.reshape(len(t), self.results * len(chosen))], axis=1)

    def require_unchanged(self) -> None:
        """An untraced function may read variables that have changed since `linearize`."""
        if self._untraced:
            self._untraced.require_unchanged()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_runner": None}


class _Untraced:
    """Calls the function itself, and differences it with the steps that suited the nominal."""

    def __init__(self, shortcut: Shortcut, jacobian: Jacobian) -> None:
        self._kept, self._columns = Kept((shortcut.function, shortcut.given)), shortcut.columns
        self._times, self._periods = jacobian.nodes.t.copy(), jacobian.periods
        self._scales = np.concatenate([own.scales for own in shortcut.variables])
        shape = len(self._times), jacobian.nodes.values.shape[1], len(self._scales)
        self._rungs, self._is_given = np.full(shape, USUAL, np.int8), np.zeros(shape[2], bool)
        for name, own in self._columns.items():
            if name in shortcut.given:
                self._is_given[own] = True
            else:
                self._rungs[..., own] = jacobian.rungs(name)
        if (self._rungs == self._rungs[0]).all():
            self._times, self._rungs = self._times[:1], self._rungs[:1].copy()
        probed = jacobian.nodes[jacobian.probes]
        t, arguments = probed.t, shortcut.arguments(probed.x)
        self._probes = t, arguments, shortcut.function.each(t, arguments, self._columns)
        self._is_checked = True

    def __getstate__(self) -> dict[str, Any]:
        # A pickle names a function, and another one may have that name where it is loaded.
        return vars(self) | {"_is_checked": False}

    def require_unchanged(self) -> None:
        (function, _), (t, arguments, before) = self._kept.get(), self._probes
        now = function.each(t, arguments, self._columns)
        sizes = np.nan_to_num(np.abs(before), posinf=0).max(axis=0)
        is_same = np.isclose(
            now, before, 0, 1e-9 * sizes + 1e-14 * sizes.max(initial=0), equal_nan=True
        )
        if not is_same.all():
            raise ModelError(
                f"{function.name} gives other results at time "
                f"{time_text(t[is_same.all(axis=1).argmin()])} than it gave linearize; if it or a "
                f"variable that it reads has changed, call linearize again"
            )
        self._is_checked = True

    def at(
        self,
        t: Array,
        arguments: Array,
        chosen: Positions,
        failures: list[str],
    ) -> tuple[Array, Array]:
        if not self._is_checked:
            self.require_unchanged()
        function, given = self._kept.get()
        is_given = self._is_given[chosen]
        values, found = self._differenced(function, t, arguments, chosen[~is_given], failures)
        slopes = np.empty((*values.shape, len(chosen)))
        slopes[..., ~is_given] = found
        for name, derivative in given.items():
            own = self._columns[name]
            if (is_own := (own.start <= chosen) & (chosen < own.stop)).any():
                found = derivative.each(t, arguments, self._columns, failures)
                slopes[..., is_own] = found[..., chosen[is_own] - own.start]
        slopes[~np.isfinite(values)] = np.nan
        return values, slopes

    def _differenced(
        self,
        function: BatchFunction,
        t: Array,
        arguments: Array,
        chosen: Positions,
        failures: list[str],
    ) -> tuple[Array, Array]:
        if not len(chosen):
            values = function.each(t, arguments, self._columns, failures)
            return values, np.empty((*values.shape, 0))
        k, near = len(t), np.maximum(np.searchsorted(self._times, t, "right") - 1, 0)
        # One pair of shifts serves all the results of a point that have the same step.
        wanted = np.arange(k)[:, None, None], np.arange(len(chosen)), self._rungs[near][..., chosen]
        is_needed = np.zeros((k, len(chosen), len(STEPS)), bool)
        is_needed[wanted] = True
        points, columns, rungs = np.nonzero(is_needed)
        pair = (is_needed.cumsum().reshape(is_needed.shape) - 1)[wanted]
        count, columns = len(points), chosen[columns]
        middle = arguments[points, columns]
        # A point may be far larger than the nominal, as when that is zero.
        steps = STEPS[rungs] * np.maximum(self._scales[columns], np.abs(middle))
        origins = np.concatenate([np.arange(k), points, points])
        moved, rows = arguments[origins], np.arange(k, k + count)
        moved[rows, columns], moved[rows + count, columns] = middle + steps, middle - steps
        found = function.each(t[origins], moved, self._columns, failures, k)
        for j, period in self._periods.items():
            found[k:, j] -= period * np.round((found[k:, j] - found[origins[k:], j]) / period)
        results, values = np.arange(found.shape[1])[:, None], found[:k]
        above, below = found[k + pair, results], found[k + count + pair, results]
        up, down = (middle + steps - middle)[pair], (middle - steps - middle)[pair]
        forward, backward = (above - values[..., None]) / up, (below - values[..., None]) / down
        slopes = one_sided_at_jumps(forward, backward, (above - below) / (up - down))
        # At the edge of the function's domain, one side has no value.
        slopes = np.where(np.isnan(backward), forward, slopes)
        return values, np.where(np.isnan(forward), backward, slopes)
