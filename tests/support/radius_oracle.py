"""The radius of a Gaussian by integrating its density, which shares nothing with the core's way."""

import mpmath
import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, roots_legendre

# Sigmas beyond which there is less than 1e-20.
REACH = 9.5
# Gauss-Legendre nodes on (0, 1), crowded at both ends where the integrand has a square root.
_POINTS, _WEIGHTS = roots_legendre(240)
NODES = (1 + np.sin(np.pi / 2 * _POINTS)) / 2
WEIGHTS = np.pi / 4 * np.cos(np.pi / 2 * _POINTS) * _WEIGHTS


def principal_axes(cov, bias):
    """The sigma and the mean along each axis, from 60 digits."""
    with mpmath.workdps(60):
        variances, axes = mpmath.eigsy(mpmath.matrix(np.asarray(cov).tolist()))
        means = axes.T * mpmath.matrix(list(bias))
        pairs = zip(variances, means, strict=True)
        return [(float(mpmath.sqrt(max(v, 0))), abs(float(b))) for v, b in pairs]


def tail(squares, axes, is_upper):
    """The chance that the squared length is below each of `squares`, or above it."""
    (sigma, mean), *rest = axes
    if not sigma:
        return tail(squares - mean**2, rest, is_upper)
    radii = np.sqrt(np.maximum(squares, 0))
    low, high = (-radii - mean) / sigma, (radii - mean) / sigma
    outside = ndtr(low) + ndtr(-high)
    if not rest:
        return outside if is_upper else ndtr(high) - ndtr(low)
    low, high = low.clip(-REACH, REACH)[..., None], high.clip(-REACH, REACH)[..., None]
    z = low + (high - low) * NODES
    weights = (high - low) * WEIGHTS * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    inner = tail(squares[..., None] - (mean + sigma * z) ** 2, rest, is_upper)
    return (weights * inner).sum(axis=-1) + is_upper * outside


def radius(axes, probability, near):
    """From pairs of sigma and mean. It fails unless the radius is within 0.1% of `near`."""
    # The axis that spreads the squared length most is done in closed form, so the rest is smooth.
    axes = sorted(axes, key=lambda axis: axis[0] ** 2 * (axis[0] ** 2 + 2 * axis[1] ** 2))
    is_upper = probability > 0.5
    target = 1 - probability if is_upper else probability

    def miss(share):
        return tail(np.array((share * near) ** 2), axes, is_upper) / target - 1

    return near * brentq(miss, 0.999, 1.001, xtol=1e-11)
