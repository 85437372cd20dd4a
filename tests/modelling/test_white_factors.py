"""A vast white source must not round away the sensors' own noise."""

import pickle

import numpy as np
import pytest
import truecov as tc
from compare import arrays, difference
from numpy.testing import assert_allclose

SIZES = [1e6, 3e7, 3e8]
PAIR = tc.Model(F=1, H=[[1], [-1]], R=1, P0=1, steps=1)


def with_clock(model, size, **influence):
    return model.add(tc.WhiteNoise("clock", size, measurement=[1, 1], **influence))


@pytest.mark.parametrize("size", SIZES)
def test_a_common_clock_cancels_whatever_its_size(size):
    truth = with_clock(PAIR, size)
    stage = tc.analyze(PAIR, truth, budget=True).filtered
    assert_allclose(stage.rms, 3**-0.5)
    assert_allclose(stage.budget["measurement noise"], 2 / 9)
    assert_allclose(sum(stage.budget.values()), 1 / 3)
    assert_allclose(tc.monte_carlo(PAIR, truth, trials=20_000, seed=1).filtered.rms, 3**-0.5, 0.03)
    y = truth.replace(P0=0, steps=5000).simulate(seed=1).y
    assert_allclose(np.diff(y).std(), 2**0.5, rtol=0.05)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("method", ["auto", "ud", "srif"])
def test_an_estimator_that_knows_the_clock_uses_the_difference(size, method):
    model, running = with_clock(PAIR, size), tc.Filter(with_clock(PAIR, size), method)
    running.update([1, -1])
    found = tc.estimate(model, [[1, -1]], method=method)
    for own in found.filtered, running:
        assert_allclose([own.mean.item(), own.sigma.item()], [2 / 3, 3**-0.5])
    # The difference has the variance 6, and the mean that of the clock.
    expected = -(np.log(4 * np.pi**2 * 6 * size**2) + 4 / 6) / 2
    assert_allclose([found.log_likelihood, running.log_likelihood], expected)


@pytest.mark.parametrize("size", SIZES)
def test_the_steady_state_is_that_of_the_difference(size):
    found = tc.steady_state(with_clock(PAIR.replace(Q=1), size))
    assert_allclose(found.filtered_cov, (3**0.5 - 1) / 2)


@pytest.mark.parametrize("size", SIZES)
def test_a_clock_that_moves_the_state_too_is_known_from_the_sensors(size):
    """The mean of the two sensors gives the clock, with half the variance of one."""
    model = with_clock(PAIR.replace(steps=2), size, dynamics=1)
    running = tc.Filter(model)
    running.update([0, 0])
    running = pickle.loads(pickle.dumps(running))
    running.predict()
    variances = tc.analyze(model).predicted.formal_cov[1], running.cov
    assert_allclose(variances, 1 / 3 + 1 / 2)


def test_one_source_may_have_channels_of_any_sizes():
    source = tc.WhiteNoise("both", [3e8, 2], measurement=[[1, 1], [1, 0]])
    assert_allclose(tc.analyze(PAIR, PAIR.add(source), budget=True).filtered.budget["both"], 4 / 9)


@pytest.mark.parametrize("seed", range(20))
def test_factors_give_what_their_sum_gives(seed):
    rng = np.random.default_rng(seed)
    model = tc.Model(
        F=rng.normal(size=(3, 3)), H=rng.normal(size=(3, 3)), Q=1, R=rng.integers(0, 2, 3), P0=1,
        available=rng.random((6, 3)) < 0.8,
    ).add(
        tc.WhiteNoise("a", [1, 2], measurement=rng.normal(size=(6, 3, 2)), dynamics=np.eye(3, 2)),
        tc.WhiteNoise("b", 3, measurement=rng.normal(size=3)),
    )  # fmt: skip
    model = model.drop("x0") if seed % 2 else model
    summed = tc.Model(**{name: getattr(model, name) for name in (*"FGQSHR", "P0", "available")})
    assert difference(arrays(tc.analyze(model)), arrays(tc.analyze(summed)), zero=1e-4) < 1e-9
