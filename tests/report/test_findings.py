"""What the findings say, against figures worked out by hand."""

import pickle

import numpy as np
import orbit
import pytest
import truecov as tc
from pages import findings


@pytest.fixture
def outage():
    """The sensor is exact but for its bias, so the error is that and the walk since it reported."""
    available = [[not 110 <= k < 150] for k in range(301)]
    assumed = tc.Model(F=1, H=1, R=1e-12, Q=0.1, P0=1, available=available, states="x")
    return assumed, assumed.add(tc.Bias("b", 0.3, measurement=1))


def test_the_findings_are_computed():
    assumed = tc.Model(F=1, H=1, R=1, P0=1, steps=1, states="level", units="m")
    truth = assumed.add(tc.Bias("offset", 2, measurement=1))
    runs = tc.monte_carlo(assumed, truth, trials=5000, seed=77)
    found = findings(tc.analyze(assumed, truth), {"level": 1}, runs)
    for phrase in (
        "optimistic in level: its true error is typically 1.73 times",
        "is offset, with 67% of the mean square",
        "Smoothing never makes",
        "reach 0.913 m in level, where this one has 1.22 m",
        "Missed: the filtered error of level reaches 1.225 m RMS",
        "would meet it in this linear analysis, with 0.913 m at worst",
        "Passed: 5,000 trials with seed 77",
    ):
        assert phrase in found
    assert "The filter is honest in this linear analysis" in findings(tc.analyze(truth))
    assert "conservative" in findings(tc.analyze(assumed, assumed.replace(R=0)))
    assert "worse than filtering" in findings(tc.analyze(*tc.examples.correlated_noise()))


def test_findings_do_not_alias_with_a_periodic_sensor():
    """The true variance is near 0.01 at a fix and grows by 9 a step, so its median is near 40."""
    available = (np.arange(6000) % 10 == 0)[:, None]
    assumed = tc.Model(F=1, Q=1, H=1, R=0.01, P0=1, steps=6000, available=available)
    found = findings(tc.analyze(assumed, assumed.replace(Q=9)))
    assert "is process noise, with 90%" in found
    assert "this one has 6.35" in found


def test_findings_pass_over_states_that_are_known_exactly():
    assumed = tc.Model(F=np.eye(3), Q=[0, 1, 0], H=[0, 1, 0], R=1, P0=[0, 1, 0], steps=9)
    for truth, name in (assumed.replace(P0=[0, 1, 4]), "x2"), (assumed.replace(R=0.2), "x1"):
        found = findings(tc.analyze(assumed, truth))
        assert "never determine" not in found
        assert f"error of {name} is" in found


@pytest.mark.parametrize("every", [1, 100])
def test_a_miss_is_explained_at_its_own_step_and_stage(outage, every):
    result = tc.analyze(*outage, every=every)
    for stage, step, walk in ("filtered", 149, 4), ("predicted", 150, 4.1):
        found = findings(result, [tc.Requirement("x", 1, stage)])
        assert (
            f"At time {step}, where the margin is least, the largest source in the {stage} error "
            f"of x is process noise, with {walk / (walk + 0.09):.0%} of the mean square."
        ) in found
        best = (walk + 1 / (1 + 1 / 0.09)) ** 0.5
        assert f"would reach {best:.3g}, against {(walk + 0.09) ** 0.5:.3g}" in found
    found = findings(result, [tc.Requirement("x", 1, "smoothed")])
    bridge = 0.1 * 20 * 21 / 41 + 1 / (1 + 1 / 0.09)
    assert f"A smoother that knew the truth would miss it too, with {bridge**0.5:.3g}" in found


def test_a_budget_too_large_for_every_step_still_has_the_worst(outage, monkeypatch):
    result = tc.analyze(*outage)
    monkeypatch.setattr("truecov._report.further._MOST_NUMBERS", 2000)
    found = findings(result, {"x": 1})
    assert "At time 149, where the margin is least" in found
    assert f"process noise, with {4 / 4.09:.0%}" in found
    assert "13 apart), the largest source" in found
    # Keeping every second step would be too much, so the nearest kept one stands in.
    assert "does not keep step 2, and may not explain" in findings(result, step=2)


def test_a_filter_that_is_wrong_only_at_times_is_not_called_honest(unit):
    assumed = unit.replace(steps=100, F=0)
    found = findings(tc.analyze(assumed, assumed.replace(R=lambda k: 1 + 30 * (k >= 90))))
    assert "honest" not in found
    assert "at 10% of the steps. The worst ratio is 4, at time 90" in found


def test_optimism_outside_the_span_is_still_told(unit):
    assumed = unit.replace(steps=100)
    found = findings(tc.analyze(assumed, assumed.replace(P0=31)), span=(50, None))
    assert "honest" in found
    assert "Outside the span the ratio reaches 4, in x0 at time 0" in found


def test_a_miss_in_the_start_up_is_called_that(unit):
    result = tc.analyze(unit.replace(steps=40, P0=1e6, available=np.arange(40) >= 5))
    assert "That is in the start-up. From step 5 on, it reaches 1." in findings(result, {"x0": 2})


def test_a_best_filter_that_would_take_long_is_left_out(unit, monkeypatch):
    monkeypatch.setattr("truecov._report.further._FREE_OPERATIONS", 0)
    for channels, phrase in (1, "would typically reach"), (2, "it would take long"):
        truth = unit.add(tc.Bias("b", [1] * channels, measurement=[1] * channels))
        assert phrase in findings(tc.analyze(unit, truth))


def test_a_linearized_model_says_so_before_the_findings(page, unit):
    model = orbit.bearings(12)
    edited = model.add(tc.Bias("b", 1e-9, measurement=1)).replace(R=1e-4).drop("b")
    for own in model, pickle.loads(pickle.dumps(edited)):
        opening = page(tc.analyze(own), requirements={"east": 1e4}).text.partition("Findings")[0]
        assert "The requirement is met, by a linear analysis" in opening
        assert "linearized about one trajectory" in opening
    plain = page(tc.analyze(unit), requirements={"x0": 9})
    assert "linearized about" not in plain.text
    assert "The analysis is linear" in plain.text
    claims = [
        caption for _, caption in plain.figures.values() if "honest" in caption or "Met" in caption
    ]
    assert len(claims) == 2
    assert all("linear analysis" in claim for claim in claims)
