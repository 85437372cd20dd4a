"""What a Monte Carlo with a filter for each trial takes, refuses and warns of."""

import numpy as np
import pendulum
import pytest
import truecov as tc
from failing_trials import scalar
from pendulum import TIMES, untraced


def test_a_function_that_has_changed_since_linearize_is_refused():
    gain = [1.0]
    model = scalar(untraced(lambda t, x: gain[0] * x))
    gain[0] = 2
    with pytest.raises(tc.ModelError, match="call linearize again"):
        tc.monte_carlo(model, trials=2, nonlinear=True)


@pytest.fixture(scope="module")
def plain():
    return pendulum.model()


@pytest.mark.parametrize(
    ("options", "text"),
    [
        *[({"gate": own}, "gate must be") for own in (0, -1, np.nan, "3", True, [3], 1j)],
        *[({"dropouts": own}, "dropouts must be") for own in (-0.1, 1.1, np.nan, "0", True, [0.1])],
        *[
            ({"outliers": own}, "outliers must be")
            for own in (0.1, (0.1,), (0.1, 2, 3), "ab", {0: 1})
        ],
        ({"outliers": (0.1, (1, 2))}, "factor of outliers"),
        *[({"outliers": (own, 2)}, "chance of outliers") for own in (-1, 2, np.nan, None, "a")],
        *[({"outliers": (0.1, own)}, "factor of outliers") for own in (-1, np.inf, np.nan, None)],
        *[({"nonlinear": own}, "nonlinear must be") for own in ("yes", None, 2)],
        ({"nonlinear": True, "gain": tc.FixedGain(np.zeros((2, 3)))}, "another gain than Kalman's"),
        ({"gate": 3, "gain": tc.FixedGain(np.zeros((2, 3)))}, "another gain than Kalman's"),
        ({"nonlinear": True, "target": 2}, "a target"),
        ({"dropouts": 0, "control": 0}, "control"),
        ({"nonlinear": True, "trials": 0}, "trials"),
        ({"nonlinear": True, "samples": 6}, "samples"),
        ({"nonlinear": True, "outputs": {"a": {"nothing": 1}}}, "nothing"),
    ],
    ids=lambda own: own if isinstance(own, str) else " ".join(own),
)
def test_bad_arguments(plain, options, text):
    with pytest.raises(tc.ModelError, match=text):
        tc.monte_carlo(plain.replace(B=[0, 1]), **{"trials": 5} | options)


def test_numpy_numbers_are_taken(plain):
    given = {"gate": np.int64(3), "dropouts": np.float32(0.5), "outliers": np.array([0.25, 4])}
    runs = tc.monte_carlo(plain, trials=5, nonlinear=np.True_, **given)
    assert (runs.nonlinear, runs.gate, runs.dropouts, runs.outliers) == (True, 3, 0.5, (0.25, 4))


def by_hand(model):
    names = {"states": model.states, "sensors": model.sensors, "times": model.times}
    return tc.Model(F=model.F, H=model.H, Q=model.Q, R=model.R, P0=model.P0, **names)


@pytest.mark.parametrize(
    ("pair", "text"),
    [
        (lambda own: (by_hand(own), own), "the assumed model does not have them"),
        (lambda own: (own, by_hand(own)), "the truth does not have them"),
        (lambda own: (own, pendulum.model()), "one call of linearize"),
        (lambda own: (own.replace(times=TIMES + 1), None), "other times"),
        (lambda own: (own, own.replace(states=["rate", "angle"])), "the truth has other states"),
        (lambda own: (own.replace(H=own.H[:, :2], R=1, sensors=["a", "b"]), None), "other sensors"),
        (lambda own: (own.replace(P0=[1, np.inf]), own), "'rate', which has no prior"),
    ],
)
def test_models_that_do_not_fit(plain, pair, text):
    with pytest.raises(tc.ModelError, match=text):
        tc.monte_carlo(*pair(plain), trials=5, nonlinear=True)


def test_noise_given_for_the_whole_model_makes_a_white_parameter_linear_and_warns():
    model = pendulum.model(tc.WhiteNoise("both", 0.2))
    with pytest.warns(tc.ModelWarning, match="'both' act only linearly") as caught:
        tc.monte_carlo(model.replace(Q=2 * model.Q), trials=5, nonlinear=True)
    assert len(caught) == 1


def test_a_result_too_large_for_memory():
    model = tc.Model(F=np.eye(500), H=np.ones(500), R=1, P0=1, steps=2 * 10**5)
    with pytest.raises(MemoryError, match=r"keep.*every"):
        tc.monte_carlo(model, trials=2, gate=3)


def test_an_outlier_scales_a_white_parameter_of_the_measurement():
    model, _ = tc.linearize(
        lambda t, x: x,
        lambda t, x, e=0.0: x[0] + e,
        x0=[0],
        times=range(2),
        discrete=True,
        R=1,
        P0=0,
        sources=[tc.WhiteNoise("e", 2)],
    )
    runs = tc.monte_carlo(model, trials=50_000, seed=1, nonlinear=True, outliers=(0.5, 3))
    np.testing.assert_allclose(runs.innovations.rms, np.sqrt(5 * (1 + 9) / 2), rtol=0.02)


@pytest.mark.parametrize("period", [2 * np.pi, 360])
def test_dynamics_that_wrap_a_state_warn(period):
    model, _ = tc.linearize(
        lambda t, x: [(x[0] + 0.3) % period, 1],
        lambda t, x: x[0],
        x0=[0.1, 1],
        times=range(3),
        discrete=True,
        R=1e-4,
        P0=1e-4,
        states=["heading", "speed"],
    )
    with pytest.warns(tc.ModelWarning, match="wraps 'heading'") as caught:
        tc.monte_carlo(model, trials=10, seed=1, nonlinear=True)
    assert len(caught) == 1
