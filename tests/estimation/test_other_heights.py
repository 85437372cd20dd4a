"""Updates with other rows than the model's. The oracle is a tall model with gaps in its data."""

import pickle

import numpy as np
import pytest
import truecov as tc
from algorithms import METHODS
from numpy import inf, nan
from numpy.testing import assert_allclose

HEIGHTS = 1, 2, 3, 0, 7, 2, 1, 9, 4
CASES = [(method, 9, None) for method in METHODS]
CASES += [(method, inf, None) for method in ("auto", "srif", "information", "epoch-state")]


@pytest.mark.parametrize(("method", "P0", "gain"), [*CASES, ("ud", 9, tc.Schmidt("x4"))])
@pytest.mark.parametrize("gate", [None, 8])
def test_a_varying_number_of_satellites(method, P0, gain, gate):
    random, steps = np.random.default_rng(3), len(HEIGHTS)
    H, roots = random.normal(size=(steps, 9, 5)), random.normal(size=(steps, 9, 12))
    R, (d, y) = roots @ roots.swapaxes(1, 2), random.normal(size=(2, steps, 9))
    y[4, 1] = nan
    dynamics = dict(F=np.eye(5) + 0.1 * np.eye(5, k=1), Q=0.1, P0=P0)
    running = tc.Filter(tc.Model(**dynamics, H=H[0, :2], R=1), method, gain=gain, gate=gate)
    y[np.arange(9) >= np.array(HEIGHTS)[:, None]] = nan
    given = y.copy()
    if gate:
        given[7, 3], y[7, 3] = 1e4, nan
    expected = tc.estimate(tc.Model(**dynamics, H=H, R=R, d=d), y, gain=gain)
    for k, m in enumerate(HEIGHTS):
        seen = running.update(given[k, :m], H=H[k, :m], R=R[k, :m, :m], d=d[k, :m])
        used = ~np.isnan(y[k, :m])
        assert seen.used.tolist() == used.tolist()
        assert seen.cov.shape == (m, m)
        assert_allclose(seen.mean[used], expected.innovations.mean[k, :m][used], 1e-7)
        assert_allclose(seen.sigma[used], expected.innovations.sigma[k, :m][used], 1e-7)
        assert_allclose(running.mean, expected.filtered.mean[k], 1e-7, 1e-9)
        assert_allclose(running.cov, expected.filtered.cov[k], 1e-7, 1e-9)
        if k % 2 == 0:
            running = pickle.loads(pickle.dumps(running))
        running.predict()
    assert running.log_likelihood == pytest.approx(expected.log_likelihood)


def test_by_hand_and_then_the_models_own_sensor():
    model = tc.Model(F=1, H=1, R=1, P0=1, d=5).add(tc.WhiteNoise("w", 1, measurement=1))
    running = tc.Filter(model)
    running.update([], H=[], R=1, d=0)
    running.update([1, 2], H=[[1], [1]], R=1, d=0)
    assert (*running.mean, *running.cov[0]) == pytest.approx((1, 1 / 3))
    running.update(13)
    assert running.mean == pytest.approx([2])


@pytest.mark.parametrize(
    ("changes", "given", "message"),
    [
        ({}, {"R": None}, "R must be given too"),
        ({"d": 1}, {}, "d must be given too"),
        ({"S": 0.5}, {}, "S is about its own sensors"),
        ({"available": [True]}, {}, "available is about its own sensors"),
        ({"periods": {"y0": 360}}, {}, "periods are about its own sensors"),
        ({}, {"H": np.ones((3, 1))}, r"y has shape \(2,\), but H of shape \(3, 1\)"),
        ({}, {"R": np.eye(3)}, r"R has shape \(3, 3\)"),
        ({}, {"R": [1, -1]}, "'row 1' the negative variance"),
        ({}, {"H": [[1], [nan]]}, "H holds NaN in row 1"),
    ],
)
def test_what_is_refused_changes_nothing(changes, given, message):
    model = tc.Model(F=1, H=1, R=1, P0=1, Q=1, **changes)
    running = tc.Filter(model)
    with pytest.raises(tc.ModelError, match=message):
        running.update([1, 2], **{"H": [[1], [1]], "R": 1} | given)
    running = pickle.loads(pickle.dumps(running))
    running.update(2 + model.d)
    assert running.mean == pytest.approx([1])
