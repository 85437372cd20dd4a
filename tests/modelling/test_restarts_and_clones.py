"""`Bias(restarts=)` and `Clone` as parts of a model."""

import pickle

import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_allclose, assert_array_equal

MASK = np.array([[0, 0], [0, 1], [0, 0], [1, 0], [0, 1], [0, 0]], bool)


def walker(**changes):
    keywords = {"F": [[1, 1], [0, 1]], "Q": [0, 0.1], "H": np.eye(2), "R": 1, "P0": [4, 1]}
    return tc.Model(**keywords | {"states": ["x", "v"], "units": ["m", "m/s"]} | changes)


def passes(sigma=(2, np.inf)):
    return walker().add(tc.Bias("pass", sigma, restarts=MASK, measurement=np.eye(2)))


def test_a_bias_changes_just_where_it_restarts():
    model = passes(2)
    assert (model.steps, model.states[2:]) == (6, ("pass[0]", "pass[1]"))
    assert_array_equal(np.diff(model.simulate(seed=1).x[:, 2:], axis=0) != 0, MASK[1:])
    by_function = walker(steps=6).add(
        tc.Bias("pass", [2, 2], restarts=lambda k: MASK[k], measurement=np.eye(2))
    )
    assert_array_equal(pickle.loads(pickle.dumps(by_function)).F, model.F)


def test_a_restarting_bias_is_read_back_and_changed():
    model = passes()
    assert_array_equal(model.source("pass").restarts, MASK)
    assert "restarts=<true at [1, 3, 4]>" in repr(model.source("pass"))
    left = model.drop("pass[0]")
    assert_array_equal(left.source("pass").sigma, [np.inf])
    assert_array_equal(left.source("pass").restarts, MASK[:, 1:])
    assert_array_equal(left.replace_source("pass", restarts=MASK[:, 0]).G[:, 2, 2], MASK[1:, 0])
    wider = model.replace(P0=4 * model.P0, Q=4 * model.Q)
    assert_allclose(wider.source("pass").sigma, [4, np.inf])
    assert_allclose(tc.analyze(wider.replace(R=4)).smoothed.rms, 2 * tc.analyze(model).smoothed.rms)
    assert_array_equal(wider.replace_source("pass", sigma=3).Q.diagonal()[2:], [9, 9])


def test_a_restarting_bias_has_a_line_but_no_sensitivity():
    stage = tc.analyze(walker(steps=6), passes(2), budget=True).filtered
    assert stage.budget["pass"].min() > 0
    assert "pass" not in stage.sensitivity


def test_linearize_takes_a_restarting_parameter():
    model, _ = tc.linearize(
        lambda t, x, push=0.0: np.array([x[1], push]),
        lambda t, x: x[:1],
        [0, 1],
        np.arange(6.0),
        R=1,
        P0=1,
        sources=[tc.Bias("push", np.inf, restarts=MASK[:, 0])],
    )
    assert_allclose(model.F[:, :, 2], np.c_[[0.5] * 5, [1] * 5, ~MASK[1:, 0]], atol=1e-8)


def test_a_clone_holds_the_last_earlier_value():
    at = np.isin(np.arange(6), [2, 3])
    model = walker(x0=[3, 1]).add(
        tc.Clone("then", ["v", "x"], at=at), tc.Clone("before", "then[1]")
    )
    assert model.units[2:] == ("m/s", "m", "m")
    x = model.simulate(seed=2).x
    assert_allclose(x[:, 2:4], x[[0, 0, 0, 2, 3, 3], 1::-1])
    assert_allclose(x[:, 4], x[[0, 0, 0, 0, 2, 3], 0])


def test_odometry_without_a_prior_fixes_the_changes_alone():
    base = tc.Model(F=1, Q=4, H=1, R=1, P0=np.inf, steps=5, states=["x"])
    model = base.add(tc.Clone("last", "x", measurement=-1))
    stage = tc.analyze(model, outputs={"x": {"x": 1}, "change": {"x": 1, "last": -1}}).filtered
    assert np.isinf(stage.formal_sigma[:, 0]).all()
    assert_allclose(stage.formal_sigma[:, 1] ** 2, [0] + [1 / (1 + 1 / 4)] * 4, atol=1e-12)
    assert not tc.observability(model).observable


def test_a_sensitivity_moves_the_clone_with_its_original():
    def cloned(model):
        return model.add(tc.Clone("last", "x", measurement=[-0.5, 0]))

    assumed = cloned(walker(steps=4))
    found = tc.analyze(assumed, budget="channels").filtered.sensitivity["initial state"]
    shifted = tc.analyze(assumed, cloned(walker(steps=4, x0=[1, 0]))).filtered.bias
    assert_allclose(found[..., 0], shifted, atol=1e-12)


def test_a_clone_follows_the_changes_of_its_model():
    model = walker(steps=6, P0=np.inf).add(tc.Clone("last", ["x", "v"], measurement=-np.eye(2) / 2))
    assert_array_equal(model.replace(P0=[9, 1]).P0[::2, ::2], np.full((2, 2), 9))
    assert_allclose(
        tc.analyze(model.replace(P0=model.P0)).smoothed.rms, tc.analyze(model).smoothed.rms
    )
    assert model.drop("v").states == ("x", "last[0]")
    assert model.drop("v").source("last").states == ("x",)
    assert_array_equal(model.replace_source("last", at=MASK).F[:, 2, 0], MASK[:-1, 0])
    assert repr(model.source("last")) == "Clone('last', states=('x', 'v'))"


@pytest.mark.parametrize("variance", [9, np.inf])
def test_a_whole_prior_does_not_cut_a_clone_from_its_state(variance):
    model = walker(steps=6).add(tc.Clone("last", "x"))
    assert_array_equal(
        model.replace(P0=[variance, 1, variance]).P0, model.replace(P0=[variance, 1]).P0
    )
    for changes in {"P0": [variance, 1, 4]}, {"x0": [1, 0, 0]}:
        with pytest.raises(tc.ModelError, match="the clone 'last' starts as 'x' does"):
            model.replace(**changes)


def test_a_clone_follows_its_source_and_takes_other_states():
    model = walker(steps=6).add(tc.Bias("b", 1), tc.Clone("last", "b"))
    wider = model.replace(P0=4 * model.P0).replace_source("b", sigma=3)
    assert_array_equal(wider.P0[2:, 2:], np.full((2, 2), 9))
    assert_array_equal(model.replace_source("last", states="v").F[3], [0, 1, 0, 0])


def test_a_scenario_file_holds_both(tmp_path):
    np.savetxt(tmp_path / "slips.csv", MASK, "%d", ",")
    (tmp_path / "case.toml").write_text("""
        [assumed]
        F = [[1, 1], [0, 1]]
        Q = [0, 0.1]
        H = [[1, 0], [0, 1]]
        R = 1
        P0 = [4, 1]
        states = ["x", "v"]
        [[assumed.sources]]
        kind = "Bias"
        name = "pass"
        sigma = inf
        restarts = { file = "slips.csv" }
        measurement = [[1, 0], [0, 1]]
        [[assumed.sources]]
        kind = "Clone"
        name = "last"
        states = "x"
        at = [true, false, true, false, true, false]
        measurement = [-1, 0]
        [[truth.sources]]
        name = "pass"
        sigma = 2
    """)
    assumed, truth = tc.load(tmp_path / "case.toml")
    clone = tc.Clone("last", "x", at=np.arange(6) % 2 == 0, measurement=[-1, 0])
    for name in "F", "G", "Q", "H", "P0":
        assert_array_equal(getattr(assumed, name), getattr(passes(np.inf).add(clone), name))
        assert_array_equal(getattr(truth, name), getattr(passes(2).add(clone), name))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: tc.Bias("b", 1, restarts=[2, 4]), "restarts must hold only True and False"),
        (
            lambda: tc.Bias("b", 1, restarts=MASK[1:, 0]),
            r"shape \(5,\), but the model needs \(6,\)",
        ),
        (lambda: tc.Bias("b", [1, 1, 1], restarts=MASK), r"needs \(6,\) or \(6, 3\)"),
        (lambda: tc.Bias("b", 1, restarts=True), r"restarts has shape \(\)"),
        (lambda: tc.Clone("c", "y"), "states has the unknown name 'y'"),
        (lambda: tc.Clone("c", []), "must name at least one"),
        (lambda: tc.Clone("c", "x", at=MASK), r"at has shape \(6, 2\)"),
        (lambda: tc.Shaped("s", 1, 1, np.inf, 1), "Q .*inf"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(tc.ModelError, match=message):
        walker(steps=6).add(make())
