"""Reading a model's sources, and changing them."""

import html
import re

import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_allclose

with pytest.warns(tc.ModelWarning, match="uneven"):
    BASE = tc.Model(F=[[1, 1], [0, 1]], Q=0.1, H=[1, 0], R=1, P0=1, times=[0, 1, 3, 4])
ARRAYS = "F", "G", "Q", "S", "u", "H", "R", "d", "x0", "P0"
KINDS = [
    (tc.Bias, {"sigma": 2}),
    (tc.GaussMarkov, {"sigma": 2, "tau": 5}),
    (tc.RandomWalk, {"rate": 2, "sigma": 3}),
    (tc.Oscillation, {"sigma": 2, "period": 5, "damping": 0.1}),
    (tc.WhiteNoise, {"sigma": 2}),
    (tc.Offset, {"value": 2}),
    (tc.Shaped, {"F": 0.5, "G": 1, "Q": 2, "P0": 3}),
]
INFLUENCE = {"dynamics": [0.5, 1], "measurement": lambda k: k}


def assert_same(ours, theirs):
    assert (ours.states, ours.units) == (theirs.states, theirs.units)
    for name in ARRAYS:
        assert_allclose(*np.broadcast_arrays(getattr(ours, name), getattr(theirs, name)), 1e-12)


@pytest.mark.parametrize(("kind", "given"), KINDS)
def test_each_argument_can_be_read_and_replaced(kind, given):
    later = tc.Bias("later", 1, measurement=1)
    model = BASE.add(kind("s", **given, **INFLUENCE), later)
    assert type(model.source("s")) is kind
    assert_same(BASE.add(model.source("s"), later), model)
    changes = {key: 0.7 for key in given} | {"dynamics": [1, 0], "measurement": None, "units": "m"}
    for key, value in changes.items():
        expected = BASE.add(kind("s", **given | INFLUENCE | {key: value}), later)
        assert_same(model.replace_source("s", **{key: value}), expected)
    for key, value in given.items():
        assert getattr(model.source("s"), key) == value
        with pytest.raises(AttributeError, match="replace_source"):
            setattr(model.source("s"), key, 1)


@pytest.mark.parametrize(("kind", "given"), KINDS[:4])
def test_scaled_covariances_scale_the_source(kind, given):
    model = BASE.add(kind("s", **given, **INFLUENCE))
    scaled = model.replace(P0=9 * model.P0, Q=9 * model.Q, H=2 * model.H)
    source = scaled.source("s")
    for key, value in given.items():
        assert getattr(source, key) == pytest.approx(value * (3 if key in ("sigma", "rate") else 1))
    assert_same(scaled.drop("s").add(source), scaled)


def test_a_replaced_transition_gives_another_time_constant_or_another_kind():
    model = BASE.add(tc.GaussMarkov("s", 2, 5, **INFLUENCE))
    other = BASE.add(tc.GaussMarkov("s", 2, 0.5, **INFLUENCE))
    assert model.replace(F=other.F, Q=other.Q).source("s").tau == pytest.approx(0.5)
    for changed in model.replace(F=other.F), model.replace(P0=[1, 1, 7]):
        assert type(changed.source("s")) is tc.Shaped
        assert_same(BASE.add(changed.source("s")), changed)


def test_dropped_and_renamed_channels():
    source = tc.Bias("b", [1, 2, 3], measurement=[4, 5, 6], units=["m", "s", "kg"])
    model = BASE.add(source).drop("b[0]")
    assert (model.source("b").sigma.tolist(), model.source("b").units) == ([2, 3], ("s", "kg"))
    assert_same(BASE.add(model.source("b")), model)
    renamed = model.replace(states=["x", "v", "one", "two"]).drop("two")
    assert renamed.source("b").sigma.tolist() == [2]
    assert renamed.replace_source("b", sigma=[7]).P0.diagonal().tolist() == [1, 1, 49]
    assert model.replace_source("b", sigma=5).P0.diagonal().tolist() == [1, 1, 25, 25]
    assert model.replace_source("b", units=["A", "V"]).units == ("", "", "A", "V")


def test_the_last_change_counts_and_correlations_stay():
    model = BASE.add(tc.RandomWalk("s", 1, 2))
    model = model.replace(P0=[[4, 0, 3], [0, 1, 0], [3, 0, 9]], Q=[5, 5, 5], units=[*"abc"])
    changed = model.replace_source("s", sigma=2, rate=3, units="m")
    assert_allclose(changed.P0, [[4, 0, 2], [0, 1, 0], [2, 0, 4]])
    assert_allclose(changed.Q.diagonal(0, 1, 2), [[5, 5, 9], [5, 5, 18], [5, 5, 9]])
    assert changed.units == ("a", "b", "m")
    unknown = model.replace_source("s", sigma=np.inf)
    assert_allclose(unknown.P0, np.diag([4, 1, np.inf]))
    assert_allclose(unknown.replace_source("s", sigma=1).P0, np.diag([4, 1, 1]))


def test_what_is_refused():
    model = BASE.add(tc.GaussMarkov("drag", [1, 1], 5))
    for call, message in [
        (lambda: model.source("Drag"), "no source 'Drag'; did you mean 'drag'"),
        (lambda: model.drop("drag").source("drag"), "no source"),
        (lambda: model.replace_source("drag", sigm=1), "no argument 'sigm'; did you mean 'sigma'"),
        (lambda: model.replace_source("drag", tau=-1), "tau must not be negative"),
        (lambda: model.replace_source("drag", tau=[1, 2, 3]), "has 2 channels"),
        (lambda: model.replace_source("drag", units=[*"abc"]), "3 entries for 2 channels"),
        (lambda: model.replace(F=model.F).replace_source("drag", tau=1), "F was given for"),
        (lambda: tc.Bias("b", 1, units=3), "units must be a list of texts"),
    ]:
        with pytest.raises(tc.ModelError, match=message):
            call()


def test_units(tmp_path):
    model = BASE.add(
        tc.Bias("a", [1, 1], units="m"),
        tc.Oscillation("b", 1, 5, units="rad"),
        tc.Oscillation("c", 1, 5, units=["m", "m/s"]),
        tc.WhiteNoise("d", 1, units="V"),
    )
    assert tc.analyze(model).units[2:] == ("m", "m", "rad", "", "m", "m/s")
    (path := tmp_path / "case.toml").write_text(
        "[assumed]\nF = 1\nH = 1\nR = 1\nP0 = 1\n"
        '[[truth.sources]]\nkind = "Bias"\nname = "b"\nsigma = 1\nunits = "ns"\n'
    )
    assert tc.load(path).truth.units == ("", "ns")


def models_in_report(assumed, truth, folder):
    tc.analyze(assumed, truth).report(folder / "page.html")
    table = (folder / "page.html").read_text("utf-8").partition("<h2>Models")[2]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", table)).split())


def test_the_report_lists_what_is_in_force(tmp_path):
    assumed = tc.Model(F=1, H=1, R=1e-6, P0=1, steps=5)
    truth = assumed.add(
        tc.Bias("Cd", 4321, measurement=1, units="m"),
        tc.GaussMarkov("g", [8765, 2], 10),
        tc.WhiteNoise("w", 9876, dynamics=1),
    ).drop("g[0]")
    P0 = np.array([[2, 0.1, 0], [0.1, 0.25**2, 0], [0, 0, 49]])
    text = models_in_report(assumed, truth.replace(P0=P0, Q=[0, 1, 9]), tmp_path)
    assert not re.search("4321|8765|9876", text)
    assert "Bias('Cd', sigma=0.25, units='m'); correlated with other states at the start" in text
    assert "Q=[[1.0]], P0=[[49.0]]); only 'g[1]' left; it was added as GaussMarkov" in text
    assert "WhiteNoise('w', sigma=3.0)" in text
    assert "Differences beside the sources P0 Made" in text


PLANE = tc.Model(F=np.eye(2), H=[1, 1], R=1, P0=1, steps=5, states=["x", "v"]).add(
    tc.Bias("c", 1, measurement=1), tc.Bias("b", 1, dynamics={"v": 2})
)


@pytest.mark.parametrize("given", [[5, 0], [5], {"v": 5}, lambda k: [5, 0], {"v": [5] * 4}])
def test_an_influence_is_read_against_the_states_that_are_left(given):
    F = PLANE.drop("x").replace_source("b", dynamics=given).F
    assert_allclose(*np.broadcast_arrays(F, [[1, 0, 5], [0, 1, 0], [0, 0, 1]]))


@pytest.mark.parametrize("given", [{"x": 5}, [5, 0, 0]])
def test_an_influence_on_a_dropped_state_is_refused(given):
    with pytest.raises(tc.ModelError, match="source 'b': dynamics"):
        PLANE.drop("x").replace_source("b", dynamics=given)


def test_an_influence_takes_the_current_names_and_channels():
    renamed = PLANE.replace(states=["X", "V", "C", "B"]).drop("X")
    assert_allclose(renamed.replace_source("b", dynamics={"C": 7}).F[:, 2], [0, 7, 1])
    with pytest.raises(tc.ModelError, match="unknown name 'v'"):
        renamed.replace_source("b", dynamics={"v": 7})
    fewer = BASE.add(tc.Bias("b", [1, 2, 3], measurement=[[1, 1, 1]])).drop("b[1]")
    assert_allclose(fewer.replace_source("b", measurement=[[2, 3]]).H, [[1, 0, 2, 3]])
    with pytest.raises(tc.ModelError, match="measurement"):
        fewer.replace_source("b", measurement=[[2, 3, 4]])
    white = PLANE.add(tc.WhiteNoise("w", 2, dynamics={"x": 1})).drop("x")
    white = white.replace_source("w", dynamics=[3])
    assert_allclose((white.G @ white.Q @ white.G.T).diagonal(), [36, 0, 0])


def test_a_matrix_that_a_source_cannot_take_says_what_to_do():
    model = BASE.add(tc.GaussMarkov("g", 3, 5, measurement=1))
    with pytest.raises(tc.ModelError, match=r"added as GaussMarkov; change its sigma or tau"):
        model.replace(P0=4 * model.P0).replace_source("g", P0=1)
    shaped = BASE.add(tc.Shaped("s", np.eye(2), None, 1, 1, measurement=[[1, 1]])).drop("s[0]")
    with pytest.raises(tc.ModelError, match="before that drop"):
        shaped.replace_source("s", P0=[1, 2])
