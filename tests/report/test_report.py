"""The report and its findings."""

import base64
import html
import re
from xml.etree import ElementTree

import numpy as np
import pytest
import truecov as tc


@pytest.fixture
def no_plots(monkeypatch):
    """Drawing takes nearly all of a report's time, and the findings do not depend on it."""
    monkeypatch.setattr("truecov._report.page._plots", lambda *_: [])


def report(result, tmp_path, **keywords):
    result.report(tmp_path / "report.html", **keywords)
    page = (tmp_path / "report.html").read_text("utf-8")
    return page, html.unescape(re.search("<dl>.*</dl>", page, re.DOTALL)[0])


@pytest.mark.usefixtures("no_plots")
def test_the_findings_are_computed(tmp_path):
    assumed = tc.Model(F=1, H=1, R=1, P0=1, steps=1, states="level", units="m")
    truth = assumed.add(tc.Bias("offset", 2, measurement=1))
    runs = tc.monte_carlo(assumed, truth, trials=5000, seed=77)
    _, found = report(tc.analyze(assumed, truth), tmp_path, runs=runs, requirements={"level": 1})
    for phrase in (
        "most of all in level: its true error is typically 1.73 times",
        "is offset, with 67% of the mean square",
        "Smoothing never makes",
        "reach 0.913 m in level, where this one has 1.22 m",
        "Missed: the filtered error of level reaches 1.225 m RMS",
        "Passed: 5,000 trials with seed 77",
    ):
        assert phrase in found
    assert "The filter is honest" in report(tc.analyze(truth), tmp_path)[1]
    assert "conservative" in report(tc.analyze(assumed, assumed.replace(R=0)), tmp_path)[1]
    assert (
        "worse than filtering" in report(tc.analyze(*tc.examples.correlated_noise()), tmp_path)[1]
    )


def test_the_page_stands_alone_and_names_stay_text(awkward, tmp_path):
    page, found = report(tc.analyze(*awkward), tmp_path, title="<i>")
    assert awkward[0].states[1] in found
    assert not re.search("<script|<b>|<i>|http|href|url\\(", re.sub('base64,[^"]*', "", page))
    images = [
        base64.b64decode(text)
        for text in re.findall('src="data:image/svg\\+xml;base64,([^"]*)', page)
    ]
    assert len(images) == page.count("<img") == 9
    assert awkward[0].states[1] in "".join(ElementTree.fromstring(images[0]).itertext())


def test_odd_results_have_reports_too(line, tmp_path):
    tc.analyze(line).save(tmp_path / "saved.npz")
    for result, phrase in [
        (tc.load(tmp_path / "saved.npz"), "Not known"),
        (tc.analyze(line, tc.consider_form(line)), "Not known"),
        (tc.analyze(line.replace(P0=np.inf, steps=1)), "never determine any state"),
        (tc.analyze(line.replace(P0=0, Q=0), line), "infinitely many times"),
        (tc.analyze(line.replace(P0=0, Q=0)), "honest"),
        (tc.analyze(line, gain=tc.SteadyState(), outputs={"a": [1, 2]}, every=5), "not analysed"),
    ]:
        assert phrase in report(result, tmp_path)[1]


@pytest.mark.parametrize(("n", "steps"), [(100, 30), (4, 100_000)])
def test_a_large_report_stays_small(tmp_path, n, steps):
    available = np.random.default_rng(0).random((steps, n)) < 0.5
    assumed = tc.Model(F=0.9 * np.eye(n), Q=1, H=np.eye(n), R=1, P0=1, available=available)
    truth = assumed.add(*(tc.Bias(f"b{i}", 1, measurement=np.ones(n)) for i in range(9)))
    page, _ = report(tc.analyze(assumed, truth, keep="diagonal", budget=steps > 99), tmp_path)
    assert len(page.encode()) < 5e6


@pytest.mark.usefixtures("no_plots")
def test_findings_do_not_alias_with_a_periodic_sensor(tmp_path):
    """The true variance is near 0.01 at a fix and grows by 9 a step, so its median is near 40."""
    available = (np.arange(6000) % 10 == 0)[:, None]
    assumed = tc.Model(F=1, Q=1, H=1, R=0.01, P0=1, steps=6000, available=available)
    tc.analyze(assumed, assumed.replace(Q=9)).report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "is process noise, with 90%" in page
    assert "this one has 6.35" in page


@pytest.mark.usefixtures("no_plots")
def test_findings_pass_over_states_that_are_known_exactly(tmp_path):
    assumed = tc.Model(F=np.eye(3), Q=[0, 1, 0], H=[0, 1, 0], R=1, P0=[0, 1, 0], steps=9)
    for truth, name in (assumed.replace(P0=[0, 1, 4]), "x2"), (assumed.replace(R=0.2), "x1"):
        tc.analyze(assumed, truth).report(tmp_path / "page.html")
        page = (tmp_path / "page.html").read_text("utf-8")
        assert "never determine" not in page
        assert f"error in {name} is" in page


@pytest.mark.usefixtures("no_plots")
def test_a_miss_is_explained_at_its_own_step(tmp_path):
    """The sensor is exact but for its bias, so the error is that and the walk since it reported."""
    available = [[not 110 <= k < 150] for k in range(301)]
    assumed = tc.Model(F=1, H=1, R=1e-12, Q=0.1, P0=1, available=available, states="x")
    truth = assumed.add(tc.Bias("b", 0.3, measurement=1))
    result = tc.analyze(assumed, truth)
    for stage, step, walk in ("filtered", 149, 4), ("predicted", 150, 4.1):
        _, found = report(result, tmp_path, requirements=[tc.Requirement("x", 1, stage)])
        assert f"At step {step}, where the {stage} error misses its limit, the largest" in found
        assert f"is process noise, with {walk / (walk + 0.09):.0%} of the mean square." in found
        best = (walk + 1 / (1 + 1 / 0.09)) ** 0.5
        assert f"reach {best:.3g} in x, where this one has {(walk + 0.09) ** 0.5:.3g}" in found
        assert "on average" not in found
    _, found = report(result, tmp_path, requirements=[tc.Requirement("x", 1, "smoothed")])
    bridge = 0.1 * 20 * 21 / 41 + 1 / (1 + 1 / 0.09)
    assert f"a smoother that knew the truth would reach {bridge**0.5:.3g} in x" in found
    _, found = report(tc.analyze(assumed, truth, every=100), tmp_path, requirements={"x": 1})
    assert (
        found.count("averages over the kept steps, and may not explain the miss at step 149") == 2
    )


@pytest.mark.usefixtures("no_plots")
def test_a_long_source_shows_each_argument(tmp_path):
    assumed = tc.Model(F=1, H=1, R=1, P0=1, steps=3)
    truth = assumed.add(tc.Oscillation("o", 1, 7, 0.1, measurement=1), tc.Bias("b", [0.123] * 50))
    page, _ = report(tc.analyze(assumed, truth.replace(P0=4 * truth.P0)), tmp_path)
    assert "P0=[[4.0, 0.0]" in page
    assert "\u2026)" in page


@pytest.mark.usefixtures("no_plots")
@pytest.mark.parametrize("kind", [tc.Bias, tc.WhiteNoise, tc.Offset])
def test_another_influence_is_a_difference(tmp_path, kind):
    assumed = tc.Model(F=1, H=1, R=1, P0=1, steps=3).add(kind("b", 1, measurement=1))
    size = "value" if kind is tc.Offset else "sigma"
    for changes, expected in [
        ({"measurement": 5}, ["measurements"]),
        ({"dynamics": 1}, ["dynamics"]),
        ({"measurement": {"y0": 1}, size: 2}, []),
    ]:
        page, _ = report(tc.analyze(assumed, assumed.replace_source("b", **changes)), tmp_path)
        assert re.findall(r"its influence on the (\w+) differs", page) == expected
