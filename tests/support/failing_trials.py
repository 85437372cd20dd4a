"""Scalar models whose trials fail, and checks on how these are counted."""

import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_allclose, assert_array_equal

TRIALS = 77


def scalar(dynamics, measurement=lambda t, x: x, x0=1.0, steps=4, **changes):
    """Its filter gets no data. So its errors give the true states, whose prior has a sigma of 1."""
    given = {"discrete": True, "R": 1, "P0": 1, "available": np.zeros((steps, 1), bool)} | changes
    return tc.linearize(dynamics, measurement, [x0], range(steps), **given).model


def failing(model, truth=None, text="of the trials", **options):
    options = {"trials": TRIALS, "samples": TRIALS, "seed": 1, "nonlinear": True} | options
    with pytest.warns(tc.ModelWarning) as caught:
        runs = tc.monte_carlo(model, truth, **options)
    [message] = [str(own.message) for own in caught if "is slow" not in str(own.message)]
    assert f"{runs.failed} of the trials" in message
    assert text in message
    assert runs.diverged >= runs.failed
    assert str(runs.failed) in repr(runs)
    return runs


def assert_counted(runs, lives):
    """`lives` has a flag for each trial and step."""
    assert 0 < runs.failed == (~lives[:, -1]).sum() < runs.trials
    for stage, alive in (runs.filtered, lives), (runs.smoothed, lives & lives[:, -1:]):
        errors = stage.samples[..., 0]
        assert_array_equal(np.isfinite(errors), alive)
        assert_array_equal(stage.counted, alive.sum(axis=0))
        assert_allclose(stage.bias[:, 0], np.nanmean(errors, axis=0), rtol=1e-10)
        assert_allclose(stage.true_sigma[:, 0], np.nanstd(errors, axis=0), rtol=1e-10)
        assert np.isfinite([stage.nees, *stage.formal_sigma.T, *stage.kurtosis.T]).all()


def starts(runs, x0=1.0):
    return x0 - runs.predicted.samples[:, 0]
