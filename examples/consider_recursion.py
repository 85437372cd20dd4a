"""The square-root information consider analysis, in the arrangement of Hinks and Psiaki.

Numbers such as (4.40) are equations of Hinks's dissertation, which has the forward pass. Plain ones
are from "A Multipurpose Consider Covariance Analysis for Square-Root Information Smoothers".

Each stage is an information equation `R x = z - S e - b`, with independent unit normals `e`. The
error is `inv(R) (S e + b)` whatever the data are, so `z` is left out.

The assumed model must have an invertible `F`, `P0`, `Q` and `R`, no `S`, and no schedule.
"""

import itertools
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import truecov as tc
from numpy.linalg import cholesky, inv
from numpy.typing import NDArray

Array = NDArray[np.float64]


class Equation(NamedTuple):
    R: Array
    S: Array
    b: Array

    def triangularized(self) -> "Equation":
        """Times the orthonormal `T` that makes `R` upper triangular."""
        T = np.linalg.qr(self.R, mode="complete")[0].T
        return Equation(T @ self.R, T @ self.S, T @ self.b)

    def block(self, rows: slice, unknowns: slice = slice(None)) -> "Equation":
        return Equation(self.R[rows, unknowns], self.S[rows], self.b[rows])

    def moments(self) -> tuple[Array, Array, Array]:
        """The formal covariance, the true one and the bias: (4.53) to (4.55), and (28) to (30)."""
        root = inv(self.R)
        return root @ root.T, root @ self.S @ (root @ self.S).T, root @ self.b


class Stored(NamedTuple):
    """What the way back needs of a step."""

    noise: Equation  # (4)
    L: Array  # [L_alpha, L_beta] of (1)
    C: Array  # the rows of (3) for the next alpha and beta


def lq(A: Array) -> tuple[Array, Array]:
    """`A = L C`, without the zero columns of `L` and the rows of `C` that they multiply."""
    Q, R = np.linalg.qr(A.T)
    return R.T, Q.T


def widened(S: Array, columns: int) -> Array:
    """With zeros for further normals."""
    return np.pad(S, ((0, 0), (0, columns - S.shape[1])))


def update(prior: Equation, step: SimpleNamespace, xc: Array) -> Equation:
    """Takes in the measurement. `xc` is the consider state in terms of the normals."""
    stacked = Equation(  # (4.22), (4.44)
        np.vstack([prior.R, step.H_f]),
        np.vstack([widened(prior.S, xc.shape[1]), step.H_c @ xc]),
        np.hstack([prior.b, step.b_y]),
    )
    return stacked.triangularized().block(slice(len(prior.R)))  # (4.23)-(4.25), (4.45)-(4.47)


def forward(
    prior: Equation, steps: list[SimpleNamespace]
) -> tuple[list[Equation], list[Equation], list[Stored]]:
    """The predicted and filtered equations. The latter's normals are `[alpha; beta]`."""
    n, first = len(prior.R), update(prior, steps[0], np.eye(prior.S.shape[1]))
    L, S_transposed = np.linalg.qr(first.S.T, mode="complete")  # (4.30), (4.32)
    predicted, filtered, stored = [prior], [first._replace(S=S_transposed.T)], []  # (4.33)
    for step, following in itertools.pairwise(steps):
        (R, S, b), p = filtered[-1], len(step.R_ww)
        back = R @ inv(step.Phi_f)
        both = Equation(  # (4.40), in w[k] and x[k+1]
            np.block([[step.R_ww, np.zeros((p, n))], [-back @ step.Gamma_f, back]]),
            np.vstack([step.S_wc @ L, S - back @ step.Gamma_xc @ L]),
            np.hstack([step.b_w, b - back @ step.b_x]),
        ).triangularized()  # (4.41), (4.42)
        predicted.append(both.block(slice(p, None), slice(p, None)))  # (4.43)

        xc = np.hstack([step.Phi_c @ L, step.Gamma_cc])  # (4.37)
        updated = update(predicted[-1], following, xc)
        joint, C = lq(np.vstack([updated.S, xc]))  # (4.48), (4.49)
        stored.append(Stored(both.block(slice(p)), L, C))
        filtered.append(updated._replace(S=joint[:n]))  # (4.51)
        L = joint[n:]  # (4.50)
    return predicted, filtered, stored


def backward(last: Equation, stored: list[Stored], steps: list[SimpleNamespace]) -> list[Equation]:
    """The smoothed equations, whose normals are `[alpha; beta; psi]`."""
    smoothed = [last]  # (7), (8)
    for (noise, L, C), step in zip(stored[::-1], steps[-2::-1], strict=True):
        (R, S, b), (p, known) = smoothed[0], noise.S.shape
        S = np.hstack([S[:, : len(C)] @ C, S[:, len(C) :]])  # (12), (13)
        of_w = np.vstack([noise.R[:, :p], np.zeros((len(R), p))])
        of_next = np.vstack([noise.R[:, p:], R])
        disturbance = widened(of_next @ step.Gamma_xc @ L, S.shape[1])  # (14)
        both = Equation(  # (15), in w[k] and x[k]
            np.hstack([of_w + of_next @ step.Gamma_f, of_next @ step.Phi_f]),
            np.vstack([widened(noise.S, S.shape[1]), S]) + disturbance,
            np.hstack([noise.b, b]) + of_next @ step.b_x,
        ).triangularized()  # (16), (17)
        R, S, b = both.block(slice(p, None), slice(p, None))  # (18)
        S_psi = S[:, known:]  # (20)
        if S_psi.shape[1] > len(R):
            S_psi = lq(S_psi)[0]  # (21)
        smoothed.insert(0, Equation(R, np.hstack([S[:, :known], S_psi]), b))  # (24)
    return smoothed


def in_papers_symbols(model: tc.Model, form: tc.ConsiderForm, k: int) -> SimpleNamespace:
    """Step `k` of (4.15) to (4.17). The form has a list in each field, as `consider_form` gives."""

    def at(matrices: Array) -> Array:
        return matrices[k] if matrices.ndim == 3 else matrices

    normalize = inv(cholesky(at(model.R)))  # (4.8)
    step = {"H_f": at(model.H), "H_c": form.H_c[k], "b_y": form.b_y[k]}
    step = {name: normalize @ value for name, value in step.items()}
    if k + 1 < len(form.H_c):
        step |= {"Phi_f": at(model.F), "Gamma_f": at(model.G), "R_ww": cholesky(inv(at(model.Q))).T}
        for name in "Phi_c", "Gamma_cc", "Gamma_xc", "b_x", "S_wc", "b_w":
            step[name] = getattr(form, name)[k]
    return SimpleNamespace(**step)


def analyze(model: tc.Model, form: tc.ConsiderForm) -> dict[str, dict[str, Array]]:
    """`formal_cov`, `true_cov` and `bias` over time, for each stage."""
    if np.any(model.S) or (model.available is not None and not model.available.all()):
        raise ValueError("the papers' filter has no S and no schedule")
    steps = [in_papers_symbols(model, form, k) for k in range(len(form.H_c))]
    prior = Equation(cholesky(inv(model.P0)).T, form.S_xc0, form.b_c0)  # (4.18)
    predicted, filtered, stored = forward(prior, steps)
    smoothed = backward(filtered[-1], stored, steps)
    found = {}
    for name, stage in ("predicted", predicted), ("filtered", filtered), ("smoothed", smoothed):
        figures = map(np.array, zip(*(equation.moments() for equation in stage), strict=True))
        found[name] = dict(zip(("formal_cov", "true_cov", "bias"), figures, strict=True))
    return found


if __name__ == "__main__":
    for name, example in tc.examples.ALL.items():
        assumed, truth = example()
        theirs = analyze(assumed, tc.consider_form(assumed, truth))["smoothed"]["true_cov"]
        ours = tc.analyze(assumed, truth).smoothed.true_cov
        print(f"{name}: the smoothed covariances differ by {np.abs(theirs / ours - 1).max():.0e}")
