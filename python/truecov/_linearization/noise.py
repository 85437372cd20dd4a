"""The process noise that `linearize` is given, and its influence `L`."""

import warnings
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array, Numbers, to_array
from .._modelling.discretize import discretize
from .._modelling.shapes import to_matrix
from .function import BatchFunction
from .jacobian import Variable
from .samples import about_nominal

Density: TypeAlias = Callable[[Array, Array], Array]


def require_own_kind(is_discrete: bool, Q: object, Qc: object, L: object) -> None:
    if is_discrete and Qc is not None:
        raise ModelError(
            "Qc is the density of a continuous noise; with discrete=True, give Q, the covariance "
            "of the noise of one step"
        )
    if not is_discrete and Q is not None:
        raise ModelError(
            "Q is the noise of a discrete step; give the spectral density Qc, or pass "
            "discrete=True if dynamics returns the next state"
        )
    if L is not None and Q is None and Qc is None:
        missing = "Q, the covariance" if is_discrete else "Qc, the density"
        raise ModelError(f"L is given without {missing} of the noise that it carries")


def first_influence(L: Numbers | BatchFunction | None, n: int, first: tuple[Array, Array]) -> Array:
    if isinstance(L, BatchFunction):
        L.shape = n, -1
        return np.asarray(L.finite(*first)[0])
    return to_matrix(to_array(np.eye(n) if L is None else L, "L"), "L", (n, None), "column", ())


def to_density(
    Qc: Numbers, L: Numbers | BatchFunction | None, n: int, first: tuple[Array, Array]
) -> Density | None:
    """`L Qc L'` at any points, unless it is zero."""
    noise = first_influence(L, n, first)
    size = noise.shape[1]
    density = to_matrix(to_array(Qc, "Qc"), "Qc", (size, size), "diagonal", ())
    # This checks both as a covariance, and gives their product.
    constant = discretize(np.zeros((n, n)), density, 1, L=noise).Q

    def at(t: Array, x: Array) -> Array:
        if not isinstance(L, BatchFunction):
            return constant[None]
        influence = L(t, x)
        return influence @ density @ influence.swapaxes(1, 2)

    return at if density.any() else None


def depends_on_state(L: object, times: Array, x: Array, variables: Sequence[Variable]) -> bool:
    if not isinstance(L, BatchFunction):
        return False
    t, spread = about_nominal(times, x, variables[:1])
    columns = {variables[0].name: slice(x.shape[1])}
    nominal = x[np.searchsorted(times, t, "right") - 1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        here, there = (L.each(t, own, columns) for own in (nominal, spread))
    return not np.array_equal(here, there, equal_nan=True)
