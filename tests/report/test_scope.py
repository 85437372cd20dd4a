"""Which quantities, stage and steps the findings are about."""

import numpy as np
import pytest
import truecov as tc
from pages import findings, review
from truecov._results.startup import end_of_startup


def topics(*arguments, **about):
    return [
        (own.quantity.names, own.quantity.stage, own.period.steps[[0, -1]].tolist(), own.step)
        for own in review(*arguments, **about).scope.topics
    ]


def test_requirements_lead_with_their_own_stage_and_span(determination):
    met = tc.Requirement("vx", 1, span=(80, 90))
    missed = tc.Requirement(("x", "y"), 1e-3, "smoothed", probability=0.9, times=(1800, 9000))
    first, second, *_ = topics(determination, [met, missed])
    assert first == (("x", "y"), "smoothed", [10, 50], missed.check(determination).step)
    assert second == (("vx",), "filtered", [80, 89], met.check(determination).step)
    order = review(determination, [met, missed]).scope.order
    assert [determination.states[i] for i in order[:3]] == ["x", "y", "vx"]


def test_the_arguments_overrule_a_requirement_but_not_its_verdict(determination):
    limit = tc.Requirement("x", 1e-3, "smoothed")
    about = {"stage": "predicted", "span": (70, None), "step": -2}
    assert topics(determination, [limit], **about)[0] == (("x",), "predicted", [70, 101], 100)
    assert str(limit.check(determination)) in findings(determination, [limit], **about)


def test_a_thinned_result_has_the_stage_that_is_asked_for_at_every_step(line):
    [first, *_] = topics(tc.analyze(line, every=5), {"position": 1}, stage="smoothed", span=(1, 7))
    assert first[:3] == (("position",), "smoothed", [1, 6])


def test_without_requirements_the_start_up_is_left_out(determination):
    start = end_of_startup(determination, "filtered")
    assert {tuple(span) for _, _, span, _ in topics(determination)} == {(start, 101)}
    assert determination.filtered.rms[:start, 0].max() > 1e6
    assert determination.filtered.rms[start:, 0].max() < 10
    assert "initial state" not in findings(determination)
    assert topics(determination, stage="smoothed")[0][2] == [0, 101]


@pytest.mark.parametrize("scale", [1, 1e-9, 1e9])
def test_the_start_up_ends_where_the_rule_says_in_any_unit(scale):
    """After k + 1 measurements of a constant, the variance is 1 / (k + 1)."""
    model = tc.Model(F=1, H=1 / scale, R=1, P0=np.inf, steps=100, dt=scale)
    assert end_of_startup(tc.analyze(model), "filtered") == pytest.approx(76 / 4 - 1, abs=1)


def test_an_outage_or_an_undetermined_state_is_no_start_up():
    available = [[not 30 <= k < 60] for k in range(100)]
    model = tc.Model(F=np.eye(2), Q=[9, 0], H=[1, 0], R=1, P0=np.inf, available=available)
    result = tc.analyze(model)
    assert [end_of_startup(result, stage) for stage in ("filtered", "predicted")] == [0, 1]


@pytest.mark.parametrize(
    ("about", "message"),
    [
        ({"stage": "innovations"}, "stage must be"),
        ({"stage": "smoothed"}, "needs the smoother"),
        ({"stage": "mapped"}, "needs target="),
        ({"stage": "command"}, "needs control="),
        ({"span": (50, 60)}, "outside the steps"),
        ({"span": "late"}, "span must be"),
        ({"step": 3}, "0 to 10, 2 apart"),
        ({"step": 1.0}, "whole number"),
        ({"requirements": {"positon": 1}}, "did you mean 'position'"),
    ],
)
def test_a_bad_scope_is_refused_and_leaves_no_file(line, tmp_path, about, message):
    with pytest.raises(tc.ModelError, match=message):
        tc.analyze(line, smooth=False, every=2).report(tmp_path / "page.html", **about)
    assert not [*tmp_path.iterdir()]


def test_the_mapped_subject_is_what_is_required_at_the_target(line):
    result = tc.analyze(line, target=8)
    limits = [tc.Requirement("position", 1e-3, span=2), tc.Requirement("velocity", 9, span=8)]
    assert [own[0] for own in topics(result, limits) if own[1] == "mapped"] == [("velocity",)]
