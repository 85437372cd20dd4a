"""Limits on the true error."""

import dataclasses
import pickle

import numpy as np
import pytest
import truecov as tc
from scipy import stats


def test_a_requirement_is_true_or_false_and_takes_only_an_analysis(unit):
    limit = tc.Requirement("x0", 1)
    assert limit.check(tc.analyze(unit))
    assert not limit.check(tc.analyze(unit, unit.replace(R=100)))
    with pytest.raises(tc.ModelError, match="checks an Analysis, not Ensemble"):
        limit.check(tc.ensemble(unit, [unit] * 5))


# A sharp fix at every tenth step of a unit random walk: the variance is the time since the fix.
WALK = tc.Model(F=1, Q=1, H=1, R=1e-12, P0=1, available=np.arange(35) % 10 == 0, units=["m"])


@pytest.mark.parametrize(
    ("stage", "span", "variance", "step"),
    [
        ("filtered", (0, 15), 9, 9),
        ("predicted", (5, 15), 10, 10),
        ("smoothed", (0, 10), 2.5, 5),
        ("filtered", (12, 17), 6, 16),
        ("filtered", (31, None), 4, 34),
        ("filtered", -2, 3, 33),
    ],
)
def test_the_steps_that_were_not_kept_count(stage, span, variance, step):
    verdict = tc.Requirement("x0", 1.5, stage, span).check(tc.analyze(WALK, every=10))
    assert verdict.worst == pytest.approx(variance**0.5)
    assert (verdict.passed, verdict.step, verdict.time, verdict.unit) == (False, step, step, "m")
    assert "kept" not in str(verdict)


@pytest.mark.parametrize(
    ("state", "options", "variance"),
    [
        ("b", {"outputs": {"a": 1, "b": lambda k: k == 17}}, 7),
        ("x0", {"truth": WALK.replace(H=2), "state_map": 2}, 36),
        ("x0", {"gain": tc.FixedGain(0)}, 35),
        ("x0", {"truth": tc.consider_form(WALK, WALK.replace(Q=9))}, 81),
    ],
    ids=["outputs", "state_map", "gain", "form"],
)
def test_the_further_analysis_has_the_options_of_the_first(state, options, variance):
    result = pickle.loads(pickle.dumps(tc.analyze(WALK, every=10, **options)))
    assert tc.Requirement(state, 1).check(result).worst == pytest.approx(variance**0.5)


def test_a_coast_between_fixes_against_a_plain_filter():
    F, Q = np.array([[1, 1], [0, 1.0]]), 0.01 * np.array([[1 / 3, 1 / 2], [1 / 2, 1]])
    has_fix, P, sigmas = np.arange(1500) % 100 == 0, np.eye(2), []
    for is_fixed in has_fix:
        P = P - is_fixed * np.outer(P[0], P[0]) / (P[0, 0] + 0.25)
        sigmas.append(P[0, 0] ** 0.5)
        P = F @ P @ F.T + Q
    result = tc.analyze(tc.Model(F=F, Q=Q, H=[1, 0], R=0.25, P0=1, available=has_fix), every=100)
    verdict = tc.Requirement("x0", 0.6, span=(1000, None)).check(result)
    assert result.filtered.rms[10:, 0].max() < 0.6
    assert not verdict
    assert verdict.worst == pytest.approx(max(sigmas[1000:]))


def test_a_loaded_result_says_that_it_lacks_steps(tmp_path):
    result, page = tc.analyze(WALK, every=10), tmp_path / "page.html"
    result.report(page, requirements={"x0": 1})
    assert "Missed: the filtered error of x0 reaches 3 m" in page.read_text("utf-8")
    result.save(tmp_path / "thin.npz")
    loaded = tc.load(tmp_path / "thin.npz")
    with pytest.warns(tc.ModelWarning, match="only at steps 10 apart") as caught:
        verdict = tc.Requirement("x0", 1).check(loaded)
    assert caught[0].filename == __file__
    assert str(verdict).startswith("Met at the kept steps")
    with pytest.warns(tc.ModelWarning):
        loaded.report(page, requirements={"x0": 1})
    assert "Only steps 10 apart were checked" in page.read_text("utf-8")


# That walk on each of three axes, with a tenth of a second between steps.
SPACE = tc.Model(
    F=np.eye(3),
    Q=np.eye(3),
    H=np.eye(3),
    R=1e-12 * np.eye(3),
    P0=1,
    available=np.tile(np.arange(35)[:, None] % 10 == 0, 3),
    dt=0.1,
    states=["east", "north", "up"],
    units=["m"] * 3,
)
HORIZONTAL = tc.Requirement(["east", "north"], 10, probability=0.95, times=(0, 1.5))


@pytest.mark.parametrize("keep", ["full", "diagonal"])
@pytest.mark.parametrize("every", [1, 10])
def test_a_radius_is_judged_at_every_step_whatever_was_kept(keep, every):
    result = tc.analyze(SPACE, keep=keep, every=every)
    verdict, factor = HORIZONTAL.check(result), stats.chi(2).ppf(0.95)
    assert (verdict.worst, verdict.margin) == pytest.approx((3 * factor, 1 - 0.3 * factor))
    assert str(verdict) == (
        "Met: the 95% radius of east, north (filtered) reaches 7.343 m at time 0.9 (step 9), "
        "against a limit of 10 m."
    )
    expected = factor * np.sqrt(np.arange(0, 35, every) % 10 + 1e-12)
    assert HORIZONTAL._measure(result) == pytest.approx(expected)


def test_without_a_probability_the_limit_is_on_the_rms_of_the_length():
    result = tc.analyze(SPACE, SPACE.replace(d=[0, 0, 3]), keep="diagonal")
    verdict = tc.Requirement(("east", "north", "up"), 4).check(result)
    assert (verdict.worst, verdict.margin) == pytest.approx((6, -0.5))
    assert str(verdict).startswith("Missed: the RMS length of east, north, up (filtered) reaches 6")


def test_a_loaded_result_without_correlations_is_refused(tmp_path):
    tc.analyze(SPACE, keep="diagonal").save(tmp_path / "diagonal.npz")
    loaded = tc.load(tmp_path / "diagonal.npz")
    with pytest.raises(tc.ModelError, match='analyse with keep="full"'):
        HORIZONTAL.check(loaded)
    vertical = tc.Requirement("up", 1, probability=0.9)
    assert vertical.check(loaded).worst == pytest.approx(3 * stats.norm.ppf(0.95))


def test_an_undetermined_state_misses_its_radius():
    verdict = dataclasses.replace(HORIZONTAL, stage="predicted").check(
        tc.analyze(SPACE.replace(P0=np.inf))
    )
    assert (verdict.passed, verdict.margin, verdict.step) == (False, -np.inf, 0)
    assert "is undetermined" in str(verdict)


@pytest.mark.parametrize(
    "grid",
    [{}, {"times": np.cumsum([0] + [0.1] * 34)}, {"times": 1.7e9 + 0.1 * np.arange(35)}],
    ids=["dt", "summed", "epoch"],
)
@pytest.mark.parametrize(
    ("times", "steps"),
    [
        ((0.3, 0.7), (3, 7)),
        ((0.8, 0.8), (8, 8)),
        ((0.301, 0.699), (4, 6)),
        ((None, 0.3), (0, 3)),
        ((3.3, None), (33, 34)),
        ((-5, np.inf), (0, 34)),
    ],
)
def test_a_span_in_time_has_both_ends_in_spite_of_rounding(grid, times, steps):
    result = tc.analyze(SPACE.replace(**grid))
    span = [None if time is None else result.times[0] + time for time in times]
    slots = tc.Requirement("up", 1, times=span)._slots(result)
    assert slots.tolist() == [*range(steps[0], steps[1] + 1)]


def test_a_span_in_time_may_lie_between_kept_steps_but_must_hold_a_step():
    result = tc.analyze(SPACE, every=10)
    assert tc.Requirement("up", 1, times=(1.1, 1.4)).check(result).worst == pytest.approx(2)
    for times in (0.41, 0.49), (4, None):
        with pytest.raises(tc.ModelError, match=r"holds no step; the steps are at times 0 to 3\.4"):
            tc.Requirement("up", 1, times=times).check(result)


def test_the_stages_of_a_target_and_of_control():
    result = tc.analyze(SPACE)
    for stage, option in ("mapped", "target="), ("dispersion", "control="), ("command", "control="):
        with pytest.raises(tc.ModelError, match=option):
            tc.Requirement("up", 1, stage).check(result)
    steered = dataclasses.replace(result, command=result.predicted, commands=("u", "v", "w"))
    assert "the RMS of w (command) reaches 3.162 at" in str(
        tc.Requirement("w", 1, "command").check(steered)
    )
    with pytest.raises(tc.ModelError, match="unknown command 'up'"):
        tc.Requirement("up", 1, "command").check(steered)


@pytest.mark.parametrize("probability", [None, 0.5])
def test_a_length_in_different_units_warns(probability):
    result = tc.analyze(SPACE.replace(units=["m", "km", "m"]))
    with pytest.warns(tc.ModelWarning, match="different units"):
        assert (
            tc.Requirement(("east", "north"), 1, probability=probability).check(result).unit == ""
        )


def test_a_requirement_is_a_plain_value():
    assert {HORIZONTAL} == {tc.Requirement(("east", "north"), 10, "filtered", None, 0.95, [0, 1.5])}
    plain = tc.Requirement("up", 1)
    assert repr(plain) == "Requirement(state='up', limit=1, stage='filtered', span=None)"
    # As an earlier version pickled it.
    del plain.__dict__["probability"], plain.__dict__["times"]
    assert pickle.loads(pickle.dumps(plain)) == tc.Requirement("up", 1)


def test_a_radius_as_the_objective_of_a_study():
    offset = tc.Bias("offset", sigma=2, measurement=[1, 0, 0])
    truth = SPACE.add(offset)
    goal = dataclasses.replace(HORIZONTAL, state=("north", "up"))
    found = tc.select_states(truth, ["offset"], goal)
    assert found.ranking[0][0].value == pytest.approx(3 * stats.chi(2).ppf(0.95))
    with pytest.raises(tc.ModelError, match="state is a candidate"):
        tc.select_states(truth, ["offset"], tc.Requirement(("up", "offset"), 1))
    with pytest.raises(tc.ModelError, match="a study has no target"):
        tc.select_states(truth, ["offset"], tc.Requirement("up", 1, "mapped"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"state": ()}, "at least one state"),
        ({"state": 3}, "state must be a list of texts"),
        ({"state": ("a", "a")}, "'a' is given twice"),
        ({"state": [*"abcd"], "probability": 0.5}, "one to three states, not 4"),
        *(({"probability": p}, "between 0 and 1") for p in (0, 1, 95, np.nan)),
        ({"times": (2, 1)}, "start is after its stop"),
        *(({"times": times}, "must be a pair") for times in (3, (1, 2, 3), (np.nan, 1), "ab")),
        ({"times": (0, 1), "span": 0}, "not both"),
        ({"stage": "innovations"}, "stage must be"),
    ],
)
def test_a_bad_requirement(arguments, message):
    with pytest.raises(tc.ModelError, match=message):
        tc.Requirement(**{"state": "a", "limit": 1} | arguments)
