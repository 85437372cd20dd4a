"""Limits on the true error."""

import pickle

import numpy as np
import pytest
import truecov as tc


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
