"""Differences between results, in units of each state's own error."""

import numpy as np

QUANTITIES = "formal_cov", "true_cov", "bias"
# A variance above this is the oracle's stand-in for infinity.
UNDETERMINED = 1e60


def stages(result):
    """The names and stages of a result, with its innovations."""
    return [*result.stages.items(), ("innovations", result.innovations)]


def arrays(result):
    return {
        name: {key: getattr(stage, key) for key in QUANTITIES} for name, stage in stages(result)
    }


def difference(actual, expected, zero=1e-60):
    """The largest gap between two dicts of stages. It is infinite if they flag other states.

    An error that is exactly zero at all steps is measured against the sigma `zero`.
    """
    assert actual.keys() == expected.keys()
    return max(_stage_difference(actual[name], expected[name], zero) for name in expected)


def _stage_difference(actual, expected, zero):
    formal = np.einsum("kii->ki", expected["formal_cov"])
    known = formal < UNDETERMINED
    if not np.array_equal(known, np.isfinite(np.einsum("kii->ki", actual["formal_cov"]))):
        return np.inf
    mean_square = np.einsum("kii->ki", expected["true_cov"]) + expected["bias"] ** 2
    worst = 0.0
    for key in QUANTITIES:
        sigma = np.sqrt(np.abs(np.where(known, formal if key == "formal_cov" else mean_square, 0)))
        # An error of zero is measured against that state's error at other steps.
        sigma = np.where(
            sigma > max(1e-60, 1e-8 * zero), sigma, np.maximum(sigma.max(axis=0), zero)
        )
        scale = sigma if key == "bias" else sigma[:, :, None] * sigma[:, None, :]
        mask = known if key == "bias" else known[:, :, None] & known[:, None, :]
        gap = np.abs(actual[key][mask] - expected[key][mask]) / scale[mask]
        worst = max(worst, np.nan_to_num(gap, nan=np.inf).max(initial=0))
    return worst


def estimate_gap(stage, expected):
    """The same for one stage of an estimate, against a mean and a covariance."""
    mean, cov = expected
    actual = {"formal_cov": stage.cov, "true_cov": stage.cov, "bias": stage.mean}
    wanted = {"formal_cov": cov, "true_cov": cov, "bias": mean}
    # An exact estimate is measured against the rounding of the data, which are near 1.
    return _stage_difference(actual, wanted, zero=1e-4)
