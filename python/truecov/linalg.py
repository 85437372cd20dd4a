"""The factorizations behind the filters, from Bierman's "Factorization Methods for Discrete
Sequential Estimation".

U-D factors are a unit upper triangular `U` and a vector `d`, with `P = U @ diag(d) @ U.T`. A
singular `P` has zeros in `d`. No argument is changed.
"""

import numpy as np

from ._base import _core
from ._base.errors import ModelError, NumericalError
from ._base.values import Array, Numbers, require_finite, to_array, to_shaped
from ._modelling.model import Model

__all__ = ["rank_one_update", "triangularize", "ud", "weighted_gram_schmidt", "whiten"]


def ud(P: Numbers) -> tuple[Array, Array]:
    """The U-D factors of a covariance."""
    return _finite(*_core.ud_factors(_covariance(P, "P")))


def rank_one_update(U: Numbers, d: Numbers, a: Numbers, c: float = 1.0) -> tuple[Array, Array]:
    """Agee and Turner's update to the U-D factors of `P + c * outer(a, a)`.

    A negative `c` can lose digits, and raises `NumericalError` if it leaves no covariance.
    """
    variances = _weights(d, "d", None)
    size = len(variances)
    upper, vector = to_shaped(U, "U", size, size), to_shaped(a, "a", size)
    if not np.array_equal(np.tril(upper), np.eye(size)):
        raise ModelError("U must be upper triangular, with ones on its diagonal")
    factors = _core.rank_one_update(upper, [*variances], float(to_shaped(c, "c")), [*vector])
    if factors is None:
        raise NumericalError("P + c a a' is not positive definite")
    return _finite(*factors)


def weighted_gram_schmidt(W: Numbers, weights: Numbers) -> tuple[Array, Array]:
    """The U-D factors of `W @ diag(weights) @ W.T`, which is never formed."""
    rows = to_shaped(W, "W", None, None)
    return _finite(
        *_core.weighted_gram_schmidt(rows, [*_weights(weights, "weights", rows.shape[1])])
    )


def triangularize(A: Numbers) -> Array:
    """The upper triangular `R` of `A = Q R`, by Householder reflections.

    It has the shape of `A` and a diagonal that is not negative, and `R.T @ R == A.T @ A`.
    """
    upper, _ = _finite(_core.triangularize(to_shaped(A, "A", None, None)))
    upper[np.flatnonzero(upper.diagonal() < 0)] *= -1
    return upper + 0.0


def whiten(R: Numbers, A: Numbers) -> Array:
    """Makes the rows of `A`, whose errors have the covariance `R`, independent with unit variance.

    `A` is a vector or a matrix, such as `y`, `H`, or both side by side. The result is `inv(L) @ A`,
    for the lower triangular `L` with `L @ L.T == R`.
    """
    from scipy.linalg import solve_triangular

    covariance, rows = _covariance(R, "R"), require_finite(to_array(A, "A"), "A")
    if rows.ndim not in (1, 2) or len(rows) != len(covariance):
        raise ModelError(
            f"A has shape {rows.shape}, but needs a row for each of R's {len(covariance)}"
        )
    upper, variances = ud(covariance[::-1, ::-1])
    if not variances.all():
        raise ModelError("R is singular, so it cannot be whitened")
    whitened: Array = solve_triangular((upper * np.sqrt(variances))[::-1, ::-1], rows, lower=True)
    return whitened


def _weights(value: Numbers, name: str, size: int | None) -> Array:
    weights = to_shaped(value, name, size)
    if (weights < 0).any():
        raise ModelError(f"{name} must not be negative, but holds {weights.min()}")
    return weights


def _covariance(value: Numbers, name: str) -> Array:
    size = len(to_shaped(value, name, None, None))
    matrix = to_shaped(value, name, size, size)
    try:
        Model(F=1, H=np.zeros((size, 1)), R=matrix, P0=1, sensors=[f"row {i}" for i in range(size)])
    except ModelError as error:
        raise ModelError(name + str(error).removeprefix("R")) from None
    return matrix


def _finite(matrix: Array, vector: Numbers = ()) -> tuple[Array, Array]:
    factors = matrix, np.array(vector, float)
    if not all(np.isfinite(factor).all() for factor in factors):
        raise NumericalError("the factors overflow")
    return factors
