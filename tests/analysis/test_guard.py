"""What double precision cannot hold, every call says."""

import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_allclose

DAYS = 60000 + np.arange(30.0)
CUBIC = tc.Model(F=np.eye(4), H=((DAYS + 0.1)[:, None] ** np.arange(4))[:, None], R=1, P0=np.inf)
# Nothing sees the second mode, which grows.
TURN = np.array([[np.cos(1.1), np.sin(1.1)], [-np.sin(1.1), np.cos(1.1)]])
RUNAWAY = tc.Model(F=TURN.T @ np.diag([0.9, 2]) @ TURN, Q=1, H=TURN[0], R=1, P0=1, steps=50)


def step_through(model, y, method="auto"):
    running = tc.Filter(model, method)
    for values in y:
        running.update(values)
        running.predict()


CALLS = {
    "analyze": tc.analyze,
    "outputs": lambda model: tc.analyze(model, outputs={"last": {model.states[-1]: 1}}),
    "budget": lambda model: tc.analyze(model, budget=True, keep="diagonal", every=7),
    "form": lambda model: tc.analyze(model, tc.consider_form(model, model)),
    "monte_carlo": lambda model: tc.monte_carlo(model, trials=10, seed=1),
    "ensemble": lambda model: tc.ensemble(model, [model] * 2, executor=ThreadPoolExecutor(1)),
    "estimate": lambda model: tc.estimate(model, np.zeros(model.steps)),
    "runs": lambda model: tc.estimate(model, np.zeros((3, model.steps, 1))),
    "fixed_lag": lambda model: tc.fixed_lag(model, np.zeros(model.steps), 2),
    "fixed_point": lambda model: tc.fixed_point(model, np.zeros(model.steps), 2),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_cubic_in_julian_days_warns_once_at_the_callers_line(name):
    with pytest.warns(tc.PrecisionWarning, match="'(x.|y0|last)'.*middle of the run") as caught:
        CALLS[name](CUBIC)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_cubic_in_exact_julian_days_is_right_all_the_same():
    model = CUBIC.replace(H=(DAYS[:, None] ** np.arange(4))[:, None])
    with pytest.warns(tc.PrecisionWarning):
        found = tc.analyze(model).filtered.formal_sigma[-1, 3]
    centred = (DAYS - DAYS.mean())[:, None] ** np.arange(4)
    assert_allclose(found, np.linalg.norm(np.linalg.pinv(centred)[3]))


@pytest.mark.parametrize("name", CALLS)
def test_a_prior_that_grows_vast_through_the_dynamics_warns(name):
    with pytest.warns(tc.PrecisionWarning) as caught:
        CALLS[name](RUNAWAY)
    assert "so uncertain" in str(caught[0].message)
    assert not any("analyze" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("call", [tc.estimate, step_through, partial(tc.fixed_lag, lag=2)])
def test_estimates_lose_their_digits_before_the_covariances_do(call):
    model, y = RUNAWAY.replace(steps=40), np.cos(range(40))
    tc.analyze(model)
    with pytest.warns(tc.PrecisionWarning, match="so uncertain"):
        call(model, y)


@pytest.mark.parametrize("method", ["auto", "ud"])
def test_a_filter_warns_once_and_only_when_it_is_time(method):
    step_through(RUNAWAY, np.ones(20), method)
    with pytest.warns(tc.PrecisionWarning) as caught:
        step_through(RUNAWAY, np.ones(45), method)
    assert sum("so uncertain" in str(warning.message) for warning in caught) == 1


def test_cancellation_that_does_no_harm_gets_no_warning():
    model = tc.Model(F=1, Q=1e20, H=[[1], [1]], R=1, P0=1, steps=5)
    assert_allclose(tc.analyze(model).filtered.rms[1:], 0.5**0.5)
    step_through(model, np.ones((5, 2)))


def test_a_true_error_far_below_the_formal_sigma_is_held_to_its_own_size():
    F = np.kron(np.eye(2), [[1, 30, 450], [0, 1, 30], [0, 0, 1]])
    clocks = tc.Model(F=F, H=[1, 0, 0, -1, 0, 0], Q=[1, 0, 0] * 2, R=1, P0=1e4, steps=60)
    tc.analyze(clocks)
    with pytest.warns(tc.PrecisionWarning, match="so uncertain"):
        tc.analyze(clocks, clocks.replace(P0=0))


def test_an_undetermined_estimate_that_runs_away_is_not_hidden():
    model, y = RUNAWAY.replace(P0=np.inf, x0=[1, 0]), np.cos(range(50))
    for call in tc.estimate, step_through:
        with pytest.warns(tc.PrecisionWarning, match="'y0'.*unstable mode"):
            call(model, y)


def test_variable_order_is_held_against_the_plan():
    model = tc.Model(F=[[1, 1], [0, 1]], Q=0.1, H=[0.3, 0], R=1, P0=1e18, steps=40)
    with pytest.warns(tc.PrecisionWarning, match="information filter"):
        tc.variable_order(model.add(tc.Bias("b", 1e9, measurement=0.7)), 5 * np.cos(range(40)))


def test_a_saved_result_and_its_report_keep_the_warning(tmp_path):
    with pytest.warns(tc.PrecisionWarning):
        tc.analyze(CUBIC).save(tmp_path / "result.npz")
    tc.load(tmp_path / "result.npz").report(tmp_path / "page.html")
    assert re.search(
        "Precision.*fewer than six digits", (tmp_path / "page.html").read_text("utf-8"), re.S
    )


@pytest.mark.parametrize("call", [tc.estimate, step_through, partial(tc.fixed_lag, lag=1)])
@pytest.mark.parametrize("prior", [1, 1e20, np.inf])
def test_an_exact_sensor_that_contradicts_what_is_known(call, prior):
    model = tc.Model(F=[[1, 0.1], [0, 1]], H=[1, 0], R=0, P0=prior, sensors=["gauge"])
    y = 1e3 + 0.7 * np.arange(6)
    call(model, y)
    y[4] += 1e-3
    with pytest.warns(tc.ModelWarning, match="'gauge' contradicts at step 4"):
        call(model, y)
