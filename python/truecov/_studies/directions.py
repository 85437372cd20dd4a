"""The directions of a covariance that are unobservable, or nearly so.

Directions are columns. All is in the states' natural units, so the user's own play no part.
"""

from typing import NamedTuple

import numpy as np

from .._base.values import Array

# A smaller share of a direction is rounding.
_ROUNDING = 1e-9


class Axes(NamedTuple):
    """Long axes, each one sigma long, and the conditional sigmas against which they are long."""

    directions: Array
    inflations: Array
    conditional_sigmas: Array


def echelon(directions: Array, least: float) -> Array:
    """The same span with a state of its own for each direction, so that few mix.

    Shares below `least` are left out.
    """
    from scipy.linalg import qr

    count = directions.shape[1]
    if not count:
        return directions
    # Among equals the first state leads, whatever the rounding.
    basis = np.linalg.qr(directions / np.abs(directions).max(axis=0))[0]
    leaders = np.sort(qr(basis.T * (1 - 1e-6) ** np.arange(len(basis)), pivoting=True)[-1][:count])
    weights = np.linalg.inv(directions[leaders])
    reduced, terms = directions @ weights, np.abs(directions) @ np.abs(weights)
    is_real = np.abs(reduced) > np.maximum(_ROUNDING * terms, least)
    return np.where(is_real, reduced, 0)


def long_axes(root: Array, unobservable: Array) -> Axes:
    """Of the covariance across the unobservable directions, in units of the conditional sigmas."""
    observable = _complement(unobservable)
    correlated, lengths = _rows_scaled(observable.T @ root)
    axes, sigmas, _ = np.linalg.svd(correlated, full_matrices=False)
    # What is known exactly has no information to compare with.
    is_finite = sigmas > 1e-15 * sigmas.max(initial=0)
    information = (axes[:, is_finite] / sigmas[is_finite]).T @ (observable.T / lengths)
    weights = np.linalg.norm(information, axis=0)[:, None]
    is_informed = weights[:, 0] > 0
    unobservable = (unobservable * weights)[is_informed]
    observable = _complement(unobservable[:, unobservable.any(axis=0)])
    axes, inflations, _ = np.linalg.svd(
        observable.T @ (root * weights)[is_informed], full_matrices=False
    )
    conditional, directions = np.full(len(root), np.inf), np.zeros((len(root), len(inflations)))
    conditional[is_informed] = 1 / weights[is_informed, 0]
    directions[is_informed] = observable @ axes * inflations / weights[is_informed]
    return Axes(directions, inflations, conditional)


def _rows_scaled(matrix: Array) -> tuple[Array, Array]:
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    lengths[lengths == 0] = 1
    return matrix / lengths, lengths


def _complement(directions: Array) -> Array:
    """Orthonormal columns across the directions. A state that they leave alone keeps its own."""
    moved = directions.any(axis=1)
    across = np.linalg.svd(_rows_scaled(directions[moved].T)[0].T)[0][:, directions.shape[1] :]
    identity = np.eye(len(directions))
    return np.hstack([identity[:, ~moved], identity[:, moved] @ across])
