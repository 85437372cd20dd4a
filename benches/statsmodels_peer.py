"""One plain pass of statsmodels' compiled smoother over a workload's assumed model."""

from typing import Any

import numpy as np
from statsmodels.tsa.statespace import kalman_smoother


def smoother(
    assumed: dict[str, Any], y: np.ndarray | None = None
) -> kalman_smoother.KalmanSmoother:
    """Ready to `smooth()`. It gives the smoothed state and its formal covariance, and no more."""
    (m, n), p = assumed["H"].shape, assumed["G"].shape[1]
    peer = kalman_smoother.KalmanSmoother(k_endog=m, k_states=n, k_posdef=p, tolerance=0)
    peer.bind(np.random.default_rng(0).normal(size=(assumed["steps"], m)) if y is None else y)
    peer["design"], peer["obs_cov"] = assumed["H"], assumed["R"]
    peer["transition"] = np.asfortranarray(assumed["F"].transpose(1, 2, 0))
    peer["selection"], peer["state_cov"] = assumed["G"], assumed["Q"]
    peer.initialize_known(assumed["x0"], assumed["P0"])
    peer.set_smoother_output(kalman_smoother.SMOOTHER_STATE | kalman_smoother.SMOOTHER_STATE_COV)
    return peer
