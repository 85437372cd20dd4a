"""The trials' integrator: stiffness, pulses and late epochs."""

import numpy as np
import pytest
import truecov as tc
from failing_trials import assert_counted, failing, scalar, starts
from numpy.testing import assert_allclose


def test_a_solution_that_ends_in_finite_time():
    runs = failing(scalar(lambda t, x: x**2, x0=0.0, discrete=False))
    x0, t = starts(runs, 0), np.arange(4)
    assert_counted(runs, x0 * t < 1)
    exact = np.where(x0 * t < 1, x0 / (1 - x0 * t), np.nan)
    assert_allclose(-runs.filtered.samples[..., 0], exact, rtol=1e-7)


def test_stiff_dynamics_warn_that_the_run_is_slow():
    model = scalar(lambda t, x: -50 * x, discrete=False, method="Radau", Qc=1)
    with pytest.warns(tc.ModelWarning, match="slow.*explicit"):
        runs = tc.monte_carlo(model, trials=200, seed=1, nonlinear=True)
    assert tc.validate(tc.analyze(model), runs, alpha=1e-4).passed


def test_a_filter_that_strays_into_stiff_dynamics_is_given_up():
    # The first measurement throws some estimates to where the rate of decay is over e^10.
    model, _ = tc.linearize(
        lambda t, x: [0, -np.exp(x[0]) * (x[1] - np.sin(t))],
        lambda t, x: x[0],
        x0=[0, 0],
        times=0.1 * np.arange(3),
        R=0.01,
        P0=[1e6, 1],
    )
    truth = model.replace(P0=[0, 1], R=36)
    with pytest.warns(tc.ModelWarning, match="too stiff"):
        runs = tc.monte_carlo(model, truth, trials=320, seed=1, nonlinear=True, samples=320)
    estimates, is_lost = runs.filtered.samples[:, 0, 0], np.isnan(runs.predicted.samples[:, 1, 0])
    assert is_lost[estimates > 10].all()
    assert (estimates > 10).any()
    assert not is_lost[estimates < 5].any()


def test_a_trial_whose_own_dynamics_are_stiff_is_not_given_up():
    model, _ = tc.linearize(
        lambda t, x: [-np.exp(x[1]) * (x[0] - 1), 0],
        lambda t, x: x,
        x0=[1, 2],
        times=range(3),
        R=1e-4,
        P0=[1e-4, 1.5**2],
    )
    assert tc.monte_carlo(model, trials=320, seed=1, nonlinear=True).failed == 0


def test_a_pulse_that_the_nominal_has_is_not_stepped_over():
    model, nominal = tc.linearize(
        lambda t, x: [x[1], np.where((t > 133) & (t < 138), 1.0, 0.0)],
        lambda t, x: x[0],
        x0=[1, 1],
        times=[0, 100, 200, 300],
        R=1,
        P0=[1, 0.01],
    )
    assert nominal.x[-1, 1] == pytest.approx(6)
    found = tc.estimate(model, nominal.y, nonlinear=True).smoothed.mean
    np.testing.assert_allclose(found, nominal.x, rtol=1e-7)
    runs = tc.monte_carlo(model, trials=500, seed=1, nonlinear=True)
    assert tc.validate(tc.analyze(model), runs).passed


def test_a_late_epoch_fails_no_trial():
    model, _ = tc.linearize(
        lambda t, x: [x[1], -x[0] + np.sin(t - 1.4e9)],
        lambda t, x: x[0],
        x0=[0, 0],
        times=1.4e9 + 0.5 * np.arange(8),
        R=1e-2,
        P0=1e-2,
    )
    runs = tc.monte_carlo(model, trials=500, seed=1, nonlinear=True)
    assert tc.validate(tc.analyze(model), runs).passed


@pytest.mark.parametrize("is_traced", [True, False])
def test_a_burn_within_a_step_of_an_orbit_is_met(is_traced):
    def motion(t, x):
        r, v = x[:2], x[2:]
        burn = (
            np.where((t > 433) & (t < 463), 0.01, 0.0)
            if is_traced
            else 0.01
            if 433 < t < 463
            else 0
        )
        return np.r_[v, -3.986e14 * r / np.hypot(*r) ** 3 + burn * v / np.hypot(*v)]

    model, nominal = tc.linearize(
        motion,
        lambda t, x: x[:2],
        x0=[6.8e6, 0, 0, 7660],
        times=300.0 * np.arange(4),
        R=1,
        P0=[1, 1, 1e-4, 1e-4],
    )
    found = tc.estimate(model, nominal.y, nonlinear=True).smoothed
    assert (abs(found.mean - nominal.x) < 0.01 * found.sigma).all()
