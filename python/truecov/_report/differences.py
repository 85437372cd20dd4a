"""In which of their own arguments two models differ, as those are in force."""

import numpy as np

from .._base.values import Array
from .._modelling.edits import overridden
from .._modelling.model import Model
from .._modelling.system import VECTORS


def own_differences(assumed: Model, truth: Model) -> list[str]:
    ours, theirs, steps = _own_part(assumed), _own_part(truth), assumed._system.grid.steps

    def differ(name: str) -> bool:
        axes, count = 1 if name in VECTORS else 2, steps if name in ("H", "R", "d") else steps - 1
        # A source can make a stack of what is constant.
        a, b = (own[:count] if own.ndim > axes else own for own in (ours[name], theirs[name]))
        return a.shape[-axes:] != b.shape[-axes:] or bool((a != b).any())

    return [*filter(differ, ours)]


def _own_part(model: Model) -> dict[str, Array]:
    whole, own, origins = model._system, model._own, model._system.origins
    added = {state for states in whole.sources.values() for state in states}
    x = [i for i, state in enumerate(whole.states) if state not in added]
    w = [j for j, noise in enumerate(whole.noises) if noise not in origins.noises]
    first = [own.states.index(origins.first_names.get(whole.states[i], whole.states[i])) for i in x]
    return {
        "F": whole.F[..., x, :][..., x],
        "G": whole.G[..., w][..., x, :],
        "Q": whole.Q[..., w, :][..., w],
        "S": whole.S[..., w, :],
        "u": whole.u[..., x] if "u" in overridden(model._edits) else own.u[..., first],
        "H": whole.H[..., x],
        "R": own.R,
        "d": own.d,
        "x0": whole.x0[x],
        "P0": whole.P0[np.ix_(x, x)],
    }
