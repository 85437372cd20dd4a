"""The filter-only consider covariance by Bierman's sensitivity recursion, in plain NumPy."""

import numpy as np
import truecov as tc


def filtered_covariances(assumed: tc.Model, partials: np.ndarray) -> np.ndarray:
    """The true ones, for biases of unit variance that enter the dynamics through `partials`."""
    F, Q, H, R, P = assumed.F, assumed.Q, assumed.H, assumed.R, assumed.P0
    identity, sensitivity = np.eye(len(P)), np.zeros(partials.shape[1:])
    found = np.empty((len(H), *P.shape))
    for k in range(len(H)):
        gain = np.linalg.solve(H[k] @ P @ H[k].T + R, H[k] @ P).T
        kept = identity - gain @ H[k]
        P, sensitivity = kept @ P, kept @ sensitivity
        found[k] = P + sensitivity @ sensitivity.T
        P, sensitivity = F[k] @ P @ F[k].T + Q, F[k] @ sensitivity
        sensitivity += partials[k]
    return found
