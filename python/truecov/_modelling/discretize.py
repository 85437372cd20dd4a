"""The exact steps of a linear differential equation."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._base import _core
from .._base.errors import ModelError
from .._base.structured import Diagonal, Lazy
from .._base.values import Array, Numbers, frozen, require_finite, to_array
from .given import is_computed, stack_length, to_value, written_shape
from .many_steps import MANY, Steps, composed
from .matching import Matcher
from .named_axes import LETTERS, unnamed, without_labels
from .shapes import Flat, Shape, to_matrix

Stacked: TypeAlias = Numbers | Lazy | Diagonal


class Discretization(NamedTuple):
    """One step `x[k+1] = F x[k] + B u[k] + w[k]` with `cov(w[k]) = Q`, or a stack of them.

    `B` is `None` for a system without an input.
    """

    F: Array
    Q: Array
    B: Array | None


def _written_out(value: object, name: str, lengths: Array) -> Array:
    """A lazy stack takes its length from `dt`."""
    if not isinstance(value, Lazy | Diagonal):
        return to_array(value, name)
    given = to_value(value, name)
    counts = lengths.shape if is_computed(given) else (stack_length(given, 2) or 0,)
    if not counts:
        raise ModelError(f"{name} is Lazy, so dt must have an entry for each step")
    size = (written_shape(given) or (1,))[0] if name == "Qc" else None
    return to_matrix(given, name, (size, size), "diagonal" if name == "Qc" else "column", counts)


def discretize(
    A: Stacked, Qc: Stacked, dt: Numbers, *, L: Stacked | None = None, B: Stacked | None = None
) -> Discretization:
    """The exact step of `dx/dt = A x + B u + L w`, for an input `u` that is held over the step.

    Each matrix may be a stack with time first, whose entries hold for one step each.

    Args:
        Qc: The spectral density of the white noise `w`. It may be a scalar or its diagonal.
        dt: The length of the step, or an array of lengths. Then the results have time first.
        L: The influence of the noise, by default the identity. A 1-D `L` or `B` is one column.

    Raises:
        NumericalError: An unstable mode overflows within a step.

    Example:
        >>> F, Q, _ = tc.discretize([[0, 1], [0, 0]], 3, 2, L=[0, 1])
        >>> Q.round(12)
        array([[8., 6.],
               [6., 6.]])
    """
    lengths = to_array(dt, "dt")
    if lengths.ndim > 1:
        raise ModelError(f"dt must be a number or 1-D, but has shape {lengths.shape}")
    given: dict[str, Any] = {"A": A, "Qc": Qc, "L": L, "B": B}
    given = without_labels(given, {kind: unnamed(kind) for kind in LETTERS}, Matcher())
    arrays = {
        name: require_finite(_written_out(value, name, lengths), name)
        for name, value in given.items()
        if value is not None or name in ("A", "Qc")
    }
    lead = lengths.shape or next((a.shape[:1] for a in arrays.values() if a.ndim == 3), ())

    def matrix(name: str, shape: Shape, flat: Flat) -> Array:
        return to_matrix(arrays[name], name, shape, flat, lead)

    if arrays["A"].ndim == 1 < arrays["A"].size:
        raise ModelError(f"A has shape {arrays['A'].shape}, but must be a square matrix")
    dynamics = matrix("A", (None, None), "nothing")
    n = dynamics.shape[-1]
    if dynamics.shape[-2] != n or not n:
        raise ModelError(f"A has shape {dynamics.shape}, but must be square and not empty")
    noise = frozen(np.eye(n)) if L is None else matrix("L", (n, None), "column")
    density = matrix("Qc", (noise.shape[-1], noise.shape[-1]), "diagonal")
    inputs = frozen(np.zeros((n, 0))) if B is None else matrix("B", (n, None), "column")

    matrices, lengths = (dynamics, density, noise, inputs), np.broadcast_to(lengths, lead).ravel()
    steps = np.arange(len(lengths))
    is_usable = ((lengths >= 0) & (lengths < np.inf)).all()
    is_constant = is_usable and all(each.ndim == 2 for each in matrices)
    if is_constant:
        lengths, steps = np.unique(lengths, return_inverse=True)

    def exact(chosen: Array) -> Steps:
        return [*_core.discretize(matrices, chosen.tolist())]

    stacks = composed(exact, lengths) if is_constant and len(lengths) > MANY else exact(lengths)
    F, Q, held = (stack.take(steps, 0).reshape(*lead, *stack.shape[1:]) for stack in stacks)
    return Discretization(F, Q, None if B is None else held)
