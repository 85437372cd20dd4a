"""The stage `mapped`, against runs whose tracking really ends at the cut-off."""

import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_allclose


@pytest.mark.parametrize(
    "gain",
    [
        tc.Schmidt(["velocity"]),
        tc.OptimalConsider(["velocity"]),
        tc.SteadyState(),
        tc.FixedGain([0.4, 0.1]),
    ],
    ids=lambda gain: type(gain).__name__,
)
def test_another_gain_predicts_the_target_and_has_no_smoother(steered, gain):
    assumed, truth, options = steered
    result = tc.analyze(assumed, truth, gain=gain, **options)
    assert_allclose(result.mapped.mse[14:], np.tile(result.filtered.mse[14], (6, 1, 1)), 1e-10)
    runs = tc.monte_carlo(assumed, truth, gain=gain, trials=20_000, seed=1, **options)
    assert tc.validate(result, runs, alpha=1e-4).passed
    if not isinstance(gain, tc.SteadyState):
        cut = assumed.replace(available=np.arange(20) <= 6)
        expected = tc.analyze(cut, truth, gain=gain).filtered
        found = tc.analyze(assumed, truth, gain=gain, target=14).mapped
        assert_allclose(found.mse[6], expected.mse[14], 1e-10)
        assert_allclose(found.formal_cov[6], expected.formal_cov[14], 1e-10)


def cut_off(assumed, truth, step, target):
    """The smoother's figures at the target, when the tracking ends at this step."""
    available = np.ones((assumed.steps, len(assumed.sensors)), bool)
    available &= True if assumed.available is None else assumed.available
    available[step + 1 :] = False
    stage = tc.analyze(assumed.replace(available=available), truth).smoothed
    return np.array([stage.formal_sigma[target], stage.rms[target]]), stage.nees[target]


def assert_equals_cut_offs(assumed, truth, target, steps, every=1, tolerance=1e-8):
    mapped = tc.analyze(assumed, truth, target=target, every=every).mapped
    for step in steps:
        (figures, nees), slot = cut_off(assumed, truth, step, target), step // every
        assert_allclose([mapped.formal_sigma[slot], mapped.rms[slot]], figures, tolerance)
        assert_allclose(mapped.nees[slot], nees, 100 * tolerance)


@pytest.mark.parametrize("target", [0, 9, 19])
@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_a_bias_that_restarts_without_a_prior(line, target, scale):
    passes = tc.Bias("pass", np.inf, measurement=[1, 0], restarts=np.arange(20) % 7 == 6)
    H = np.array([[1, 0], [1, 0.3]]) / scale
    own = line.replace(steps=20, H=H, R=1, Q=scale**2, P0=[np.inf, scale**2], x0=0, sensors=None)
    true_passes = tc.Bias("pass", 3, measurement=[1, 0], restarts=np.arange(20) % 7 == 6)
    assumed, truth = own.add(passes), own.replace(P0=scale**2, R=2).add(true_passes)
    assert_equals_cut_offs(assumed, truth, target, range(20))
    runs = tc.monte_carlo(assumed, truth, target=target, trials=5000, seed=1)
    assert tc.validate(tc.analyze(assumed, truth, target=target), runs, alpha=1e-4).passed


@pytest.mark.parametrize("prior", [1e4, 1e16, np.inf])
@pytest.mark.parametrize("target", [1203, 2999])
def test_a_long_run_with_sparse_tracking(prior, target):
    rate, steps = 0.011, np.arange(3000)
    F = [[np.cos(rate), np.sin(rate) / rate], [-rate * np.sin(rate), np.cos(rate)]]
    available = (steps % 500 < 60) & (steps % 10 == 0)
    assumed = tc.Model(F=F, G=[0, 1], Q=1e-6, H=[1, 0], R=1, P0=prior, available=available)
    truth = assumed.replace(P0=9).add(tc.GaussMarkov("drag", 1e-3, 300, dynamics=[0.5, 1]))
    assert_equals_cut_offs(assumed, truth, target, [0, 50, 550, 1200, 1250, 2950], every=50)


def test_a_simulation_that_cannot_resolve_the_mapped_error_says_so():
    model = tc.Model(F=1.1, B=1, Q=1, H=1, R=1, P0=1, steps=1000)
    with pytest.warns(tc.PrecisionWarning, match="lost its digits"):
        assert tc.monte_carlo(model, control=0.6, target=999, trials=100, seed=1).lost_digits
