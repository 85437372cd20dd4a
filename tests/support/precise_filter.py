"""A textbook Kalman filter and Bryson-Frazier smoother in 400 digits, with no use of truecov."""

from decimal import Decimal, localcontext

import numpy as np

# Stands for "no prior". A variance above `UNDETERMINED` has come of it.
VAST, UNDETERMINED = 1e130, 1e60


def decimals(array):
    def convert(value):
        return Decimal(value) if isinstance(value, int | float) else Decimal(str(value))

    return np.frompyfunc(convert, 1, 1)(np.array(array, object))


def run(structure, prior, y, outputs):
    """Means and covariances by stage, of the states and of the outputs, and the likelihood."""
    with localcontext(prec=400):
        F, H, y, C = map(decimals, (structure.F, structure.H, y, outputs))
        Q, R, n = decimals(np.diag(structure.Q)), decimals(structure.R), len(F)
        x, P = decimals(np.zeros(n)), decimals(np.diag(np.minimum(np.ones(n) * prior, VAST)))
        stages, updates = {"predicted": [], "filtered": [], "smoothed": []}, []
        for k, reports in enumerate(structure.available):
            stages["predicted"].append((x, P))
            updates.append([])
            for i in np.flatnonzero(reports):
                spread, residual = P @ H[k, i], y[k, i] - H[k, i] @ x
                variance = H[k, i] @ spread + R[i]
                gain = spread / variance
                x, P = x + gain * residual, P - np.outer(gain, spread)
                updates[k].append((H[k, i], gain, residual, variance))
            stages["filtered"].append((x, P))
            x, P = F @ x, F @ P @ F.T + Q

        adjoint, information = 0 * x, 0 * P
        for (x, P), taken in zip(stages["filtered"][::-1], updates[::-1], strict=True):
            stages["smoothed"].insert(0, (x + P @ adjoint, P - P @ information @ P))
            for h, gain, residual, variance in taken[::-1]:
                adjoint = adjoint + h * (residual / variance - gain @ adjoint)
                information = information - np.outer(h, gain @ information)
                information = information + np.outer(h / variance - information @ gain, h)
            adjoint, information = F.T @ adjoint, F.T @ information @ F

        def rounded(moments):
            return tuple(np.array(values, float) for values in zip(*moments, strict=True))

        def mapped(moments):
            return [(c @ x, c @ P @ c.T) for c, (x, P) in zip(C, moments, strict=True)]

        terms = [(float(r * r / v), float(v)) for taken in updates for *_, r, v in taken]
        likelihood = -sum(r + np.log(2 * np.pi * v) for r, v in terms if v < UNDETERMINED) / 2
        states = {name: rounded(moments) for name, moments in stages.items()}
        return states, {name: rounded(mapped(own)) for name, own in stages.items()}, likelihood
