"""The nominal trajectory and the matrices of each step, for either kind of dynamics."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from .._base.errors import ModelError, NumericalError
from .._base.values import Array
from .._modelling.response import Response
from .._modelling.source import Source
from .differences import Points
from .function import BatchFunction
from .integration import Variations, follow
from .jacobian import Jacobian, Variable
from .noise import Density
from .pulses import warn_of_missed_pulses
from .responses import Responses
from .shortcut import Shortcut
from .solver import Solver


@dataclass(frozen=True, eq=False)
class Steps:
    """
    Attributes:
        Z: For each step the transition, and beside it the influence of the parameters.
        Q: The noise that each step adds, if there is a continuous one.
        responses: Those of each source that moves within a step.
    """

    Z: Array
    Q: Array | None
    responses: Mapping[str, Sequence[Response]]


def nominal(
    shortcut: Shortcut,
    start: Array,
    times: Array,
    variables_along: Callable[[Array], Sequence[Variable]],
    floors: Array,
    solver: Solver | None,
) -> tuple[Array, Points]:
    """The trajectory and the points from which its steps start. The trace is checked along it.

    Discrete dynamics have no `solver`.
    """
    f = shortcut.function

    def checked(x: Array) -> tuple[Array, Points]:
        # The dynamics at a measurement time are those of the interval that follows.
        t = np.nextafter(times, times[-1]) if solver else times[: max(len(times) - 1, 1)]
        nodes = Points(t, x[: len(t)], f.finite(t, x[: len(t)]))
        shortcut.check(nodes, variables_along(x))
        return x, nodes

    if start.ndim == 2:
        return checked(start)
    if solver is None:
        return checked(_iterated(f, start, times))
    if shortcut.traced:
        # If the trace fails, the function itself either succeeds or gives the better message.
        with suppress(ModelError, NumericalError):
            found = checked(follow(shortcut.traced, start, times, floors, solver))
            if shortcut.traced:
                return found
    return checked(follow(f, start, times, floors, solver))


def _iterated(dynamics: BatchFunction, x0: Array, times: Array) -> Array:
    x = np.tile(x0, (len(times), 1))
    for k in range(len(times) - 1):
        x[k + 1] = dynamics.finite(times[k : k + 1], x[k : k + 1])[0]
    return x


def integrated(
    shortcut: Shortcut,
    jacobian: Jacobian,
    times: Array,
    density: Density | None,
    sources: Sequence[Source],
    floors: Array,
    solver: Solver,
) -> Steps:
    wandering = {
        source.name: range(columns.start, columns.stop)
        for source in sources
        if source._motions() and (columns := jacobian.columns.get(source.name))
    }
    f, state = shortcut.traced or shortcut.function, shortcut.variables[0]

    def attempt(solver: Solver) -> Steps:
        moved = [*chain(*wandering.values())]
        responses = Responses(f, jacobian, moved, solver) if wandering else None
        variations = Variations(f, jacobian, density, solver)
        Z, Q = variations.along(times, jacobian.nodes.x, state.scales, responses)
        warn_of_missed_pulses(f, jacobian, times, Z, floors, solver)
        found = responses.by_column() if responses else {}
        return Steps(
            Z, Q, {name: [found[i] for i in own if i in found] for name, own in wandering.items()}
        )

    if shortcut.traced:
        # A jump shortens the steps of all intervals in its batch, and changes which pulses are met.
        with suppress(NumericalError):
            return attempt(replace(solver, vectorized=solver.vectorized or not shortcut.may_jump))
        # Differences know their own noise, and an interval alone needs fewer steps.
        jacobian.use_differences()
    return attempt(solver)
