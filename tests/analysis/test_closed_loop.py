"""`B` and `control=`: closed forms, matching commands, and when a loop warns or is refused."""

import warnings
from functools import partial

import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_allclose


def test_an_unstable_plant_that_the_loop_holds():
    """The stationary loop has a closed form, while the open one would grow by 1e41."""
    model = tc.Model(F=1.1, B=1, Q=1, H=1, R=1, P0=1, steps=1000)
    result = tc.analyze(model, model.replace(), control=0.6, target=999)
    predicted = (1.21 + np.hypot(1.21, 2)) / 2
    filtered = predicted / (predicted + 1)
    of_estimate = (predicted - filtered) / (1 - 0.5**2)
    assert_allclose(result.dispersion.true_cov[-1], of_estimate + filtered, 1e-10)
    assert_allclose(result.command.true_cov[-1], 0.36 * of_estimate, 1e-10)
    growth = 1.21 ** np.arange(999, -1, -1)
    expected = growth * result.filtered.formal_cov[:, 0, 0] + (growth - 1) / 0.21
    assert_allclose(result.mapped.true_cov[:, 0, 0], expected, 1e-9)
    assert_allclose(result.mapped.nees, 1, 1e-9)


def test_the_open_loop_needs_no_commands(unit):
    result = tc.analyze(unit.replace(u=2), control=0)
    assert result.command is None
    assert_allclose(result.dispersion.bias[:, 0], [0, 2, 4])
    assert_allclose(result.dispersion.true_cov[:, 0, 0], [1, 2, 3])
    assert tc.validate(result, tc.monte_carlo(unit.replace(u=2), control=0, trials=999, seed=1))
    plain = tc.analyze(unit)
    assert (plain.mapped, plain.dispersion, plain.command) == (None, None, None)


def test_commands_match_by_name_and_a_missing_B_is_zero(line):
    assumed = line.replace(B=[[1, 0], [0, 2]], commands=["a", "b"])
    K, swapped = [[0.1, 0], [0, 0.2]], assumed.replace(B=[[0, 1], [2, 0]], commands=["b", "a"])
    expected = tc.analyze(assumed, control=K).dispersion.mse
    assert_allclose(tc.analyze(assumed, swapped, control=K).dispersion.mse, expected)
    spare = swapped.replace(B=[[0, 1, 5], [2, 0, 5]], commands=["b", "a", "spare"])
    assert_allclose(tc.analyze(assumed, spare, control=K).dispersion.mse, expected)
    with pytest.warns(tc.ModelWarning, match="the assumed model has no B"):
        unaware = tc.analyze(line, assumed, control=K)
    zeros = tc.analyze(assumed.replace(B=np.zeros((2, 2))), assumed, control=K)
    assert unaware.commands == ("a", "b")
    assert_allclose(unaware.filtered.mse, zeros.filtered.mse)
    with pytest.warns(tc.ModelWarning, match="the truth has no B"):
        dead = tc.analyze(assumed, line, control=K)
    assert_allclose(dead.dispersion.mse, tc.analyze(line, control=0).dispersion.mse)


def test_B_follows_sources_and_drops(line):
    model = line.replace(B=[1, 2]).add(tc.GaussMarkov("lag", 1, 2, dynamics=[0, 1]))
    assert (model.B.tolist(), model.commands) == ([[1], [2], [0]], ("c0",))
    assert model.drop("position").B.tolist() == [[2], [0]]
    lagging = model.replace(B=[[0, 0], [0, 0], [1, 3]], commands=["a", "b"]).replace(R=2)
    assert (lagging.B[2].tolist(), lagging.commands) == ([1, 3], ("a", "b"))
    own, K = line.replace(B=[[0, 0], [1, 3]]), [[0.1, 0.1], [0, 0.05]]
    runs = tc.monte_carlo(own, lagging, control=K, trials=5000, seed=1)
    assert tc.validate(tc.analyze(own, lagging, control=K), runs).passed


def test_a_gain_may_leave_out_the_last_step(steered):
    assumed, truth, _ = steered
    K = np.tile([0.3, 0.8], (20, 1, 1))
    short, K[-1] = tc.analyze(assumed, truth, control=K[:-1]), 0
    assert_allclose(short.command.mse, tc.analyze(assumed, truth, control=K).command.mse)


@pytest.mark.parametrize("call", [tc.analyze, partial(tc.monte_carlo, trials=10)])
@pytest.mark.parametrize("gain", [None, tc.FixedGain([0, 0.1])])
def test_an_estimate_that_does_not_exist_cannot_steer(steered, call, gain):
    assumed, truth, _ = steered
    with pytest.raises(tc.ModelError, match="'thrust' at step 0 uses a state that the data do not"):
        call(assumed.replace(P0=np.inf), truth, control=[0.3, 0.8], gain=gain)


@pytest.mark.parametrize("steps", [100, 200, 250, 300, 350, 400])
def test_a_command_beside_a_mode_that_runs_away_is_right_or_warns(steps):
    """In the modes' own coordinates, the two are independent and nothing cancels."""
    V = np.array([[1, 0.7], [0.3, -1.1]])
    W, modes = np.linalg.inv(V), np.diag([1.1, 0.9])
    apart = tc.Model(F=0.9, B=1, Q=1, H=1, R=1, P0=1, steps=steps)
    mixed = tc.Model(F=V @ modes @ W, B=V[:, 1], G=V, Q=1, H=W, R=1, P0=V @ V.T, steps=steps)
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = tc.analyze(mixed, control=0.4 * W[1]).command.rms
    messages = [str(own.message) for own in caught]
    assert steps > 200 or not messages
    if messages:
        assert any("small difference of true states" in message for message in messages)
    else:
        assert_allclose(found, tc.analyze(apart, control=0.4).command.rms, 1e-6)


@pytest.mark.parametrize(("prior", "warns"), [(1e8, False), (1e24, True)])
def test_a_deadbeat_loop_that_removes_a_vast_spread(prior, warns):
    dt, is_on = 0.7, (np.arange(12) > 1)[:, None, None]
    model = tc.Model(
        F=[[1, dt], [0, 1]], B=[dt * dt / 2, dt], Q=[0, 1e-10], H=[1, 0], R=1e-6, P0=prior, steps=12
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        tc.analyze(model, control=is_on * [1 / dt**2, 1.5 / dt])
    assert any("small difference" in str(own.message) for own in caught) == warns


def test_a_command_that_is_exactly_zero_gives_no_warning(line):
    model = line.replace(B=[0.1, 1], x0=0, P0=1e8, available=np.arange(12) > 3)
    assert tc.analyze(model, control=[0.3, 0.8]).command.rms[:4].max() < 1e-9


def test_every_warns_when_it_hides_burns(steered):
    assumed, truth, _ = steered
    K = np.isin(np.arange(20), [0, 6, 15])[:, None, None] * [0.3, 0.8]
    with pytest.warns(tc.ModelWarning, match="leaves 1 of the 3 burns out.*step 15.*every=3"):
        tc.analyze(assumed, truth, control=K, every=2)
    with warnings.catch_warnings(action="error"):
        tc.analyze(assumed, truth, control=K, every=3)
        tc.analyze(assumed, truth, control=K + 0.01, every=2)
