"""Gains other than Kalman's. Each means the same in `analyze`, `monte_carlo` and `estimate`.

The formal covariance is always the error that the filter has if the assumed model is right. None of
these gains has a smoother.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from .._base import _core
from .._base.errors import ModelError
from .._base.values import Array, Varying
from .blocks import Blocks
from .given import Value
from .names import Names, position, to_names
from .shapes import to_blocks
from .system import System
from .unused import Usage
from .waiting import Waiting


@dataclass(frozen=True, init=False)
class _Considering:
    consider: Names

    def __init__(self, consider: Sequence[str] | str) -> None:
        object.__setattr__(self, "consider", to_names(consider, "consider"))


class Schmidt(_Considering):
    """The best gain that leaves the estimates of the states or sources in `consider` alone.

    Their uncertainty still counts in the covariance, and in the gain for the other states.
    """


class OptimalConsider(_Considering):
    """Zanetti and D'Souza's optimal consider filter.

    It runs the Kalman filter, but reports the states or sources in `consider` as if they were
    never updated.
    """


@dataclass(frozen=True)
class SteadyState:
    """The gain at which the Kalman filter of a constant model settles, from the first step on."""


@dataclass(frozen=True, init=False, eq=False)
class FixedGain:
    """The update `x += K @ innovation`. `K` is a matrix, a stack, or a function of `k`.

    A 1-D `K` is the column of a single sensor. The column of a missing measurement is not used,
    and may be NaN.
    """

    K: Value
    _waiting: Waiting = field(init=False, repr=False)

    def __init__(self, K: Varying) -> None:
        waiting = Waiting(K, "K", has_gaps=True)
        self.__dict__.update(K=waiting.value, _waiting=waiting)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A copied or unpickled array is no longer sealed.
        FixedGain.__init__(self, state["K"])
        self._waiting.labelled = getattr(state.get("_waiting"), "labelled", {})


Gain: TypeAlias = Schmidt | OptimalConsider | SteadyState | FixedGain | None


@dataclass(frozen=True, eq=False)
class CheckedGain:
    kind: str
    argument: Names | Blocks = ()

    def core(self) -> tuple[str, Names | _core.Series]:
        given = self.argument
        return self.kind, given if isinstance(given, tuple) else given.core()


def all_reporting(system: System) -> System:
    """For a steady state, which takes no notice of the schedule."""
    return system.fit_for(None, "{} is left out of the model: a steady state uses every sensor")


def check_gain(gain: object, system: System, y: Array | None = None) -> CheckedGain:
    """`y` is the data, `(steps, m)` or `(runs, steps, m)`, if there are any."""
    if gain is None:
        return CheckedGain("Kalman")
    if isinstance(gain, SteadyState):
        if (whole := all_reporting(system)) is not system:
            # What is lazy shows its gaps only when it is read.
            _core.steady_state(whole.core)
        return CheckedGain("SteadyState")
    if isinstance(gain, FixedGain):
        shape = len(system.states), len(system.sensors)
        K = to_blocks(gain._waiting.matched(system), "K", shape, "column", system.grid.each)
        return CheckedGain("FixedGain", _usage(system, y).blanked(K, "K", "columns"))
    if not isinstance(gain, Schmidt | OptimalConsider):
        kinds = "Schmidt(...), OptimalConsider(...), SteadyState() or FixedGain(K)"
        raise ModelError(f"gain must be None, {kinds}, not {gain!r}")
    states: list[str] = []
    for name in gain.consider:
        position(name, system.droppable, "cannot consider the unknown state")
        states.extend(system.sources.get(name, system.with_parts([name])))
    return CheckedGain("Schmidt" if isinstance(gain, Schmidt) else "OptimalConsider", (*states,))


def _usage(system: System, y: Array | None) -> Usage:
    if y is None:
        return system.usage
    is_there = np.asarray(~np.isnan(y).all(axis=0) if y.ndim == 3 else ~np.isnan(y))
    used = is_there if system.available is None else is_there & system.available
    return Usage(used, system.sensors, "available= or a NaN in y says that {} is missing then")
