"""The tables of margins, priors, sensors, correlations, sensitivities and models."""

import re

import numpy as np
import pytest
import scipy.sparse
import truecov as tc
from numpy.testing import assert_allclose
from truecov._report.diagonals import prior_sigmas, sensor_sigmas

DASH, INFINITY = "\u2013", "\u221e"


def test_the_page_opens_with_the_margins_and_the_least_is_first(page):
    model = tc.Model(F=np.eye(2), H=[1, 0], R=1, P0=[1, 9], steps=1, states=["a", "b"])
    made = page(tc.analyze(model), requirements={"a": 1, "b": 2.9997})
    assert made.text.startswith("Error analysis Requirements 1 of 2 requirements is missed")
    assert [*made.rows("Requirements").items()] == [
        ("RMS of b", ["filtered", "0", "2.9997", "3", "0", "-0.01%", "Missed"]),
        ("RMS of a", ["filtered", "0", "1", "0.7071", "0", "+29.3%", "Met"]),
    ]


def test_priors_and_sensors_are_those_of_each_model(page):
    names = {"states": ["a", "b", "c"], "sensors": ["y", "z"], "steps": 3}
    assumed = tc.Model(F=np.eye(3), H=np.eye(2, 3), R=[4, 9], P0=[np.inf, 1e6, 1e6], **names)
    truth = assumed.replace(
        sensors=["z", "y"],
        H=np.eye(2, 3)[::-1],
        R=tc.Diagonal([[9, 1], [9, 16], [9, 400]]),
        P0=[np.inf, 4, 4],
        x0=[0, 5, 5],
    ).add(tc.WhiteNoise("w", 4, measurement={"z": 1}), tc.Bias("d", 7, measurement={"y": 1}))
    made = page(tc.analyze(assumed.replace(available=[[1, 1], [1, 1], [0, 1]]), truth))
    assert made.rows("Priors") == {
        "a": [INFINITY, INFINITY, "0"],
        "b, c": ["1000", "2", "-5"],
        "d": [DASH, "7", "0"],
    }
    sensors = {name: row[:5] for name, row in made.rows("Tracking").items()}
    assert sensors == {"y": ["2", "1 to 4", "2", "0", "1"], "z": ["3", "5", "3", "0", "2"]}


STACK = np.array([[[2.0, 1], [1, 3]]]) * np.arange(1, 5)[:, None, None]


@pytest.mark.parametrize(
    ("R", "influence"),
    [
        (STACK, STACK),
        (tc.Lazy(lambda a, b: STACK[a:b]), tc.Lazy(lambda a, b: STACK[a:b])),
        (scipy.sparse.csr_array(STACK[0]), scipy.sparse.csr_array(STACK[1])),
        (tc.Diagonal(STACK[:, 0]), tc.Diagonal(STACK[:, 1])),
        ([5, 6], {"y1": [1, 2]}),
    ],
)
def test_sigmas_are_read_from_every_kind_of_matrix(R, influence):
    model = tc.Model(F=np.eye(2), H=np.eye(2), R=R, P0=STACK[0], steps=4).add(
        tc.WhiteNoise("w", [2, 3], measurement=influence), tc.Bias("b", [4, 5]), tc.Clone("c", "x1")
    )
    found = sensor_sigmas(model._system, [1, 0])
    assert not {"R", "P0"} & model._system._written_out.keys()
    assert_allclose(found**2, np.atleast_2d(model.R.diagonal(0, -2, -1))[:, ::-1])
    assert_allclose(prior_sigmas(model._system, range(5)) ** 2, [2, 3, 16, 25, 3])


@pytest.mark.parametrize("keep", ["full", "diagonal"])
def test_correlations_and_sensitivities_are_those_of_the_step(line, page, keep):
    truth = line.add(tc.Bias("b", 2, measurement=1))
    made = page(tc.analyze(line, truth, keep=keep), stage="smoothed", step=1)
    own = tc.analyze(line, truth, budget=True).smoothed
    true, formal = (
        C[0, 1] / np.sqrt(C[0, 0] * C[1, 1]) for C in (own.true_cov[1], own.formal_cov[1])
    )
    assert f"{true:.2f}" != f"{formal:.2f}"
    assert made.rows("Correlations") == {
        "1. position": ["", f"{formal:.2f}"],
        "2. velocity": [f"{true:.2f}", ""],
    }
    slope = own.sensitivity["b"][1, 0]
    cell = f"{slope:.3g} ({abs(2 * slope) / own.rms[1, 0]:.0%})"
    assert made.rows("Sensitivities")["b"][:2] == ["2", cell]


def test_a_long_source_shows_each_argument(page):
    assumed = tc.Model(F=1, H=1, R=1, P0=1, steps=3)
    truth = assumed.add(tc.Oscillation("o", 1, 7, 0.1, measurement=1), tc.Bias("b", [1 / 3] * 50))
    text = page(tc.analyze(assumed, truth.replace(P0=4 * truth.P0))).text
    assert "P0=[[4.0, 0.0]" in text
    assert "sigma=[0.666667, " in text
    assert "\u2026)" in text


@pytest.mark.parametrize("kind", [tc.Bias, tc.WhiteNoise, tc.Offset])
def test_another_influence_is_a_difference(page, kind):
    assumed = tc.Model(F=1, H=1, R=1, P0=1, steps=3).add(kind("b", 1, measurement=1))
    size = "value" if kind is tc.Offset else "sigma"
    for changes, expected in [
        ({"measurement": 5}, ["measurements"]),
        ({"dynamics": 1}, ["dynamics"]),
        ({"measurement": {"y0": 1}, size: 2}, []),
    ]:
        text = page(tc.analyze(assumed, assumed.replace_source("b", **changes))).text
        assert re.findall(r"its influence on the (\w+) differs", text) == expected
