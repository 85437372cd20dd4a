"""Whole pages: of awkward names, of odd results, and of large ones."""

import base64
import re
from xml.etree import ElementTree

import numpy as np
import pytest
import truecov as tc


def test_the_page_stands_alone_and_names_stay_text(awkward, tmp_path):
    name = awkward[0].states[1]
    result = tc.analyze(*awkward, outputs={name: [0, 1], (r"$\bad{$", "$<b>$"): [1, 0]})
    result.report(tmp_path / "page.html", title="<i>", requirements={name: 1})
    page = (tmp_path / "page.html").read_text("utf-8")
    assert not re.search("<script|<b>|<i>|http|href|url\\(", re.sub('base64,[^"]*', "", page))
    images = re.findall('src="data:image/svg\\+xml;base64,([^"]*)', page)
    texts = ["".join(ElementTree.fromstring(base64.b64decode(own)).itertext()) for own in images]
    assert len(texts) == page.count("<img")
    for text in name, r"$\bad{$", "_$b^^$", "$y$_":
        assert any(text in own for own in texts)


def loaded(result, folder):
    result.save(folder / "saved.npz")
    return tc.load(folder / "saved.npz")


ODD = {
    "this result has no budget": lambda line, folder: loaded(tc.analyze(line), folder),
    "keeps no covariances": lambda line, folder: loaded(
        tc.analyze(line, keep="diagonal", budget=True, every=5), folder
    ),
    "Best filter Not known": lambda line, _: tc.analyze(line, tc.consider_form(line)),
    "never determine any state": lambda line, _: tc.analyze(line.replace(P0=np.inf, steps=1)),
    "infinitely many times": lambda line, _: tc.analyze(line.replace(P0=0, Q=0), line),
    "position is zero": lambda line, _: tc.analyze(line.replace(P0=0, Q=0)),
    "before the first measurement": lambda line, _: tc.analyze(line, state_map=np.eye(2)),
    "not analysed": lambda line, _: tc.analyze(line, gain=tc.SteadyState(), outputs={"a": [1, 2]}),
    "has no sensors": lambda *_: tc.analyze(
        tc.Model(F=1, H=np.zeros((0, 1)), R=np.zeros((0, 0)), P0=1, steps=2)
    ),
}


@pytest.mark.parametrize("phrase", ODD)
def test_odd_results_have_reports_too(line, page, tmp_path, phrase):
    result = ODD[phrase](line, tmp_path)
    made = page(result)
    assert phrase in made.text
    assert not re.search(r"\b(nan|inf)\b", made.text)
    assert all(made.figure(own)[0].get_xlabel() for own in made.figures if "velocity" not in own)


def test_a_long_run_makes_a_small_page(tmp_path):
    available = np.random.default_rng(0).random((100_000, 1)) < 0.5
    assumed = tc.Model(F=0.9, Q=1, H=1, R=1, P0=1, available=available)
    truth = assumed.add(*(tc.Bias(f"b{i}", 1, measurement=1) for i in range(7)))
    tc.analyze(assumed, truth, keep="diagonal", budget=True).report(tmp_path / "page.html")
    assert (tmp_path / "page.html").stat().st_size < 1.5e6


def test_a_wide_model_makes_a_small_page_and_is_never_written_out(page):
    n = 210
    assumed = tc.Model(F=0.9 * np.eye(n), Q=1, H=np.eye(n), R=1, P0=np.arange(n) + 1, steps=2)
    made = page(tc.analyze(assumed, keep="diagonal", smooth=False))
    assert not {"F", "G", "Q", "H", "R", "P0"} & assumed._system._written_out.keys()
    assert [len(made.rows(own)) for own in ("All states", "Tracking", "Correlations")] == [
        200,
        100,
        18,
    ]
    assert "The other 10 are left out" in made.text
    assert len(made.figure("Tracking timeline")[0].collections) == 24
    assert len(made.html) < 2e5
