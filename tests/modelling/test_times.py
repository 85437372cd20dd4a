"""A model's time unit, dates as its times, and the warning of uneven steps."""

import copy
import datetime as dt
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import truecov as tc
from numpy.testing import assert_allclose

STILL = {"F": 1, "H": 1, "R": 1, "P0": 1}
STAMPS = ["2031-05-04 23:59:59", "2031-05-05 00:00:00", "2031-05-05 00:01:29"]
DATES = pd.to_datetime(STAMPS)
UNEVEN = [0, 1, 11]


@pytest.mark.parametrize(
    "times",
    [
        DATES,
        pd.Series(DATES),
        list(DATES),
        DATES.tz_localize("Asia/Kolkata"),
        pd.Series(DATES.tz_localize("UTC")),
        np.array(STAMPS, "datetime64[s]"),
        list(np.array(STAMPS, "datetime64[ns]")),
        [*map(dt.datetime.fromisoformat, STAMPS)],
        DATES - DATES[0],
        [dt.timedelta(seconds=s) for s in (0, 1, 90)],
    ],
)
def test_dates_and_durations(times):
    model = tc.Model(**STILL, times=times)
    assert (model.times.tolist(), model.time_unit) == ([0, 1, 90], "s")
    again = pickle.loads(pickle.dumps(model)).replace(R=2)
    assert (again.times.tolist(), again.time_unit) == ([0, 1, 90], "s")
    assert_allclose(tc.Model(**STILL, times=times, time_unit="minutes").times, [0, 1 / 60, 1.5])


@pytest.mark.parametrize(
    ("times", "unit", "expected"),
    [
        (np.array([0, 1, 3], "datetime64[ns]") + np.timedelta64(60 * 365, "D"), "ns", [0, 1, 3]),
        (np.array(["2031-01", "2031-02", "2031-03"], "datetime64[M]"), "d", [0, 31, 59]),
        (np.array(["1700-01-01", "2200-01-01"], "datetime64[ns]"), "d", [0, 182_621]),
        ([dt.date(2031, 1, 1), dt.datetime(2031, 1, 2, 12)], "h", [0, 36]),
        (pd.DatetimeIndex(["2031-03-30 01:00", "2031-03-30 04:00"], tz="Europe/Oslo"), "h", [0, 2]),
        (np.array([1, 3], "timedelta64[D]"), "ms", [86.4e6, 259.2e6]),
    ],
)
def test_no_time_is_lost(times, unit, expected):
    assert tc.Model(**STILL, times=times, time_unit=unit).times.tolist() == expected


def test_sources_count_in_the_unit():
    model = tc.Model(**STILL, dt=dt.timedelta(seconds=90), time_unit="min", steps=2)
    assert model.add(tc.RandomWalk("walk", 2)).Q[1, 1] == pytest.approx(6)
    assert tc.Model(**STILL, times=DATES).replace(dt=2).time_unit == "s"


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"time_unit": 1}, "time_unit must be a text"),
        ({"time_unit": " "}, "time_unit must be a text"),
        ({"times": DATES, "time_unit": "orbits"}, "cannot be counted"),
        ({"times": DATES[::-1]}, "go back at step 1"),
        ({"times": pd.to_datetime([STAMPS[0], None])}, "times"),
        ({"times": [DATES[0], pd.NaT]}, "times"),
        ({"times": [DATES[0], 3]}, "times"),
        ({"times": [DATES[0], DATES[1].tz_localize("UTC")]}, "time zone"),
        ({"times": np.array([1, 2], "timedelta64[M]")}, "days or a shorter unit"),
        ({"times": DATES[:0]}, "not empty"),
        ({"times": DATES[0]}, "1-D"),
        ({"dt": DATES[0]}, "dt is a date"),
    ],
)
def test_bad_times_are_named(given, message):
    with pytest.raises(tc.ModelError, match=message):
        tc.Model(**STILL, **given)


def test_two_models_share_their_unit_and_start():
    model = tc.Model(**STILL, times=DATES)
    tc.analyze(model, model.replace(time_unit="seconds"))
    tc.analyze(model, tc.Model(**STILL, times=[0, 1, 90]))
    with pytest.raises(tc.ModelError, match="counts in 's'"):
        tc.analyze(model, tc.Model(**STILL, times=[0, 1, 90], time_unit="h"))
    with pytest.raises(tc.ModelError, match="starts at"):
        tc.analyze(model, model.replace(times=DATES + pd.Timedelta("1h")))


def test_linearize_takes_dates():
    model, nominal = tc.linearize(
        lambda t, x: -x, lambda t, x: x, [1], DATES, R=1, P0=1, time_unit="min"
    )
    assert model.time_unit == "min"
    assert_allclose(nominal.x[:, 0], np.exp([0, -1 / 60, -1.5]))


@pytest.mark.parametrize(
    ("given", "names"),
    [
        ({"Q": 1}, "Q is"),
        ({"F": 0.9}, "F is"),
        ({"F": [[1, 1], [0, 1]], "H": [1, 0], "Q": 1}, "F and Q are"),
        ({"F": scipy.sparse.eye(2) * 0.5, "H": [1, 0]}, "F is"),
        ({"F": np.ones((2, 1, 1)), "Q": 1}, "Q is"),
    ],
)
def test_a_constant_matrix_on_uneven_steps_warns_once(given, names):
    even = tc.Model(**STILL | given, steps=3)
    for make in lambda: tc.Model(**STILL | given, times=UNEVEN), lambda: even.replace(times=UNEVEN):
        with pytest.warns(tc.ModelWarning, match=f"but {names} the same.*discretize") as found:
            model = make()
        assert [own.filename for own in found] == [__file__]
    model = pickle.loads(pickle.dumps(copy.deepcopy(model))).replace(R=2, times=[0, 5, 6])
    tc.analyze(model.add(tc.Bias("b", 1)).replace_source("b", sigma=2).drop("b"))
    tc.estimate(model, [1, 2, 3])


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"F": 0, "Q": 1},
        {"F": [[0, 1], [1, 0]], "H": [1, 0]},
        {"F": [[1, 0], [1, 0]], "H": [1, 0]},
        {"F": [[1, 0], [0, 0]], "H": [1, 1], "Q": [0, 1]},
        {"Q": [[[1]], [[10]]]},
        {"Q": 1, "G": lambda k: k + 1},
        {"F": lambda k: 0.5**k},
    ],
)
def test_what_does_not_depend_on_the_step_does_not_warn(given):
    tc.Model(**STILL | given, times=UNEVEN).add(tc.GaussMarkov("g", 1, 2)).replace(R=2)


def test_rounding_and_jitter_are_even_but_a_gap_is_not():
    rng, steps = np.random.default_rng(0), np.arange(1000)
    jittering = steps + rng.uniform(-0.2, 0.2, 1000)
    drifting = np.cumsum(rng.uniform(0.97, 1.03, 100_000))
    for times in [0, 0.017, 0.033], 1.8e9 + (steps / 60).round(3), jittering, drifting, [2, 2, 2]:
        tc.Model(**STILL, Q=1, times=times)
    slower = np.r_[steps, 1000 + 1.5 * steps]
    for times in (
        [0, 1, 2.5],
        [0, 1, 1, 2],
        np.delete(jittering, 500),
        steps[:-1] + (steps[1:] > 998),
        slower,
    ):
        with pytest.warns(tc.ModelWarning, match="uneven"):
            tc.Model(**STILL, Q=1, times=times)
