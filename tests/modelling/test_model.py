import pickle

import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_allclose, assert_array_equal


def test_short_forms_are_filled_out():
    model = tc.Model(F=np.eye(2), G=[0, 1], Q=2, H=[1, 0], R=3, P0=[4, np.inf], x0=5, steps=4)
    assert_array_equal(model.G, [[0], [1]])
    assert_array_equal(model.H, [[1, 0]])
    assert_array_equal(model.P0, [[4, 0], [0, np.inf]])
    assert_array_equal(model.x0, [5, 5])
    assert_array_equal(model.replace(G=None).Q, 2 * np.eye(2))
    assert_array_equal(model.times, [0, 1, 2, 3])


def test_functions_of_k_become_stacks(line):
    model = line.replace(steps=3, Q=lambda k: k + 1, H=lambda k: [1, k], u=lambda k: k)
    assert_array_equal(model.Q, [[[1]], [[2]]])
    assert_array_equal(model.H, [[[1, 0]], [[1, 1]], [[1, 2]]])
    assert_array_equal(model.u, [[0, 0], [1, 1]])
    assert_array_equal(model.replace(steps=4).Q.ravel(), [1, 2, 3])


@pytest.mark.parametrize(
    "keywords",
    [{"times": [0, 2, 4, 6]}, {"R": np.ones((4, 1, 1))}, {"available": [1, 0, 1, 1]}],
)
def test_steps_may_follow_from_the_rest(unit, keywords):
    assert unit.replace(steps=None, **keywords).steps == 4


def test_steps_follow_from_a_source_and_outlive_what_fixed_them(unit):
    open_ended = unit.replace(steps=None)
    for measurement in (np.ones((20, 1, 1)), {"y0": np.ones(20)}):
        assert open_ended.add(tc.Bias("b", 1, measurement=measurement)).steps == 20
    assert open_ended.replace(available=[1, 0, 1, 1]).replace(available=None).steps == 4


def test_times_may_count_from_a_distant_epoch(unit):
    model = unit.replace(times=1.4e9 + 0.01 * np.arange(20), dt=0.01)
    assert (
        repr(tc.analyze(model, model.replace(Q=9))).splitlines()[2].split()[-1][:11]
        == "1400000000."
    )


def test_a_dynamics_stack_does_not_fix_the_steps(unit):
    assert unit.replace(steps=None, F=np.ones((4, 1, 1))).steps is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"P0": [[1, 2]]}, r"P0 has shape \(1, 2\), but the model needs \(2, 2\)"),
        ({"H": [[1], [1]]}, r"H has shape \(2, 1\), but the model needs \(any, 2\)"),
        ({"H": 1}, "H is a scalar"),
        ({"F": np.ones((2, 2, 11))}, "F has shape"),
        ({"F": np.ones((5, 2, 2))}, "5 entries over time, but 12 steps need 11 or 12"),
        ({"R": np.ones(12)}, r"or \(12, 1, 1\) with time first"),
        ({"R": np.ones((11, 1, 1))}, "11 entries over time, but 12 steps need 12"),
        ({"x0": [1, 2, 3]}, r"x0 has shape \(3,\), but the model needs \(2,\)"),
        ({"F": [[1, 2], [3]]}, "F is ragged"),
        ({"F": [[1, np.nan], [0, 1]]}, "F holds NaN in row 0, column 1"),
        ({"Q": lambda k: np.inf if k == 7 else 1}, "Q at step 7 holds inf"),
        ({"x0": [0, np.nan]}, "x0 holds NaN"),
        ({"R": 1j}, "R is complex"),
        ({"R": "1"}, "R must hold real numbers, not text"),
        ({"R": -1}, "R gives 'y0' the negative variance"),
        ({"P0": [[1, 2], [2, 1]]}, "P0 is not positive semidefinite.*'velocity'"),
        ({"P0": [[1e-30, 2e-15], [2e-15, 1]]}, "P0 is not positive semidefinite"),
        ({"P0": [[0, 1e-20], [1e-20, 1]]}, "P0 is not positive semidefinite"),
        ({"P0": [[1, 0.5], [0.4, 1]]}, "P0 is not symmetric"),
        ({"P0": [[np.inf, 1], [1, 1]]}, "'position' no prior"),
        ({"S": 2}, "S is impossible"),
        ({"Q": lambda k: 1 / (3 - k) ** 2}, "Q at step 3 raised ZeroDivisionError"),
        ({"H": lambda k: [1] * (2 + k)}, r"H has shape \(3,\) at step 1, but \(2,\) at step 0"),
        ({"states": ["a", "a"]}, "name 'a' twice"),
        ({"states": ["a"]}, "states has 1 entries, but the model has 2 states"),
        ({"steps": 0}, "steps must be at least 1"),
        ({"steps": 2.5}, "steps must be a whole number"),
        ({"dt": -1}, "dt must be one positive"),
        ({"times": [0, 2, 1]}, "times go back at step 2"),
        ({"available": np.ones((12, 2))}, r"available has shape \(12, 2\)"),
        ({"available": np.full(12, 0.5)}, "only True and False"),
        ({"p0": 1}, "no argument 'p0'; did you mean 'P0'"),
    ],
)
def test_bad_input_is_named(line, changes, message):
    with pytest.raises(tc.ModelError, match=message):
        line.replace(**changes)


def test_errors_have_the_standard_bases():
    assert {ValueError, tc.TruecovError} <= set(tc.ModelError.__mro__)
    assert {ArithmeticError, tc.TruecovError} <= set(tc.NumericalError.__mro__)


def test_a_model_cannot_change(line):
    F, influence = np.eye(2), np.ones(1)
    model = line.replace(F=F).add(tc.Bias("b", 1, measurement=influence))
    F[0, 0] = influence[0] = 7
    for same in (model, model.replace(steps=5)):
        assert same.F[0, 0] == same.H[0, 2] == 1
    with pytest.raises(ValueError, match="read-only"):
        model.F[0, 0] = 2
    with pytest.raises(AttributeError, match="replace"):
        model.F = F


def test_arrays_are_shared_between_models_and_lent_to_the_core(line):
    model = line.replace(F=np.ones((11, 2, 2)))
    assert np.shares_memory(model.replace(R=2).F, model.F)
    # Nothing can write through a model, so only a write past it shows what the core reads.
    before = tc.analyze(model).predicted.formal_cov[1]
    model.F.base._owner.flags.writeable = True
    model.F.base._owner[0] = 0
    assert before[0, 0] > 0
    assert_array_equal(tc.analyze(model).predicted.formal_cov[1], [[0, 0], [0, 1]])


@pytest.mark.parametrize(
    "F",
    [
        np.array([[1, 1], [0, 1]]),
        np.asfortranarray([[1.0, 1], [0, 1]]),
        np.array([[1.0, 9, 1], [0, 9, 1]])[:, ::2],
        np.broadcast_to([[1, 1], [0, 1]], (2, 2, 2)),
        np.array([[1, 1], [0, 1]], ">f4"),
    ],
)
def test_any_layout_and_type(F):
    model = tc.Model(F=F, H=[1, 0], R=1, P0=1, available=[False, True])
    assert_allclose(tc.analyze(model).filtered.true_cov[1], np.array([[2, 1], [1, 2]]) / 3)


@pytest.mark.parametrize("protocol", [2, 5])
def test_a_model_made_from_lambdas_pickles(protocol):
    truth = tc.examples.unestimated_disturbances()[1].replace(R=lambda k: 1 + k)
    copy = pickle.loads(pickle.dumps(truth.replace(available=np.ones(100)), protocol))
    assert_array_equal(copy.F, truth.F)
    assert_array_equal(copy.R, truth.R)
    assert not copy.F.flags.writeable
    with pytest.raises(tc.ModelError, match="give it again"):
        copy.replace(steps=200)


def test_replace_keeps_the_sources_and_moves_them_to_the_new_grid(unit):
    model = unit.add(tc.GaussMarkov("g", 1, 2), tc.WhiteNoise("w", 3, measurement=1))
    changed = model.replace(dt=4, Q=5, R=2)
    assert_allclose(changed.F, np.diag([1, np.exp(-2)]))
    assert_allclose(changed.Q, np.diag([5, 1 - np.exp(-4)]))
    assert_array_equal(changed.R, [[11]])


def test_replace_takes_a_matrix_of_the_whole_model_too(unit):
    model = unit.add(tc.Bias("b", 2, measurement=1))
    changed = model.replace(P0=4 * model.P0)
    assert_array_equal(changed.P0, np.diag([4, 16]))
    assert changed.states == ("x0", "b")
    with pytest.raises(tc.ModelError, match="not positive semidefinite"):
        model.replace(P0=[[1, 2], [2, 1]])


def test_sources_outlive_arguments_for_the_whole_model(unit):
    model = unit.add(tc.GaussMarkov("g", 1, 10), tc.WhiteNoise("w", 3, measurement=1))
    changed = model.replace(P0=[7, 8], units=["m", "s"], R=2).replace(dt=5, Q=3)
    assert_array_equal(changed.P0, np.diag([7, 8]))
    assert_allclose(changed.F, np.diag([1, np.exp(-0.5)]))
    assert_allclose(changed.Q, np.diag([3, 1 - np.exp(-1)]))
    assert_array_equal(changed.R, [[11]])
    assert_array_equal(model.drop("g").replace(P0=[1], R=1).R, [[10]])
    assert model.replace(states=["a", "b"]).drop("g").states == ("a",)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda model: model.replace(R=2 * model.R), "unclear whether the new R includes them"),
        (lambda model: model.replace(d=model.d), "unclear whether the new d includes them"),
        (lambda model: model.replace(F=model.F).replace(dt=5), "F was given for the whole model"),
        (lambda model: model.replace(Q=model.Q).replace(Q=2), "Q was given for the whole model"),
        (lambda model: model.replace(x0=[1, 2]).drop("w"), "drop 'w' before"),
        (lambda model: model.drop(["g"]), "one by one"),
    ],
)
def test_a_change_with_no_safe_reading_is_refused(unit, change, message):
    noise, offset = tc.WhiteNoise("w", 3, measurement=1), tc.Offset("c", 1, measurement=1)
    with pytest.raises(tc.ModelError, match=message):
        change(unit.add(tc.GaussMarkov("g", 1, 10), noise, offset))


def test_after_a_drop_replace_goes_by_the_visible_states(line):
    model = line.drop("position").add(tc.Bias("b", 1)).replace(P0=[7, 8])
    assert model.states == ("velocity", "b")
    assert_array_equal(model.P0, np.diag([7, 8]))


def test_drop_undoes_add(line):
    sources = [
        tc.Oscillation("o", [1, 2], 3, 0.1, dynamics=np.eye(2)),
        tc.WhiteNoise("w", 1, dynamics=[1, 0], measurement=[1]),
        tc.Offset("c", 1, measurement=[1]),
    ]
    model = line.add(*sources).drop("o", "w", "c")
    assert (model.states, model.noises, model.sources) == (line.states, line.noises, ())
    for name in ("F", "G", "Q", "S", "u", "H", "R", "d", "x0", "P0"):
        assert_array_equal(getattr(model, name), getattr(line, name))


def test_drop_removes_rows_columns_and_idle_noises():
    F = np.arange(9).reshape(3, 3)
    model = tc.Model(F=F, Q=[1, 2, 3], H=[4, 5, 6], R=1, P0=[7, 8, 9], states=list("abc")).drop("b")
    assert_array_equal(model.F, [[0, 2], [6, 8]])
    assert_array_equal(model.H, [[4, 6]])
    assert_array_equal(model.Q, np.diag([1, 3]))
    assert_array_equal(model.P0, np.diag([7, 9]))
    with pytest.raises(tc.ModelError, match="unknown state 'b'"):
        model.drop("b")
    with pytest.raises(tc.ModelError, match="every state"):
        model.drop("a", "c")


def test_simulate_follows_the_equations(unit):
    history = unit.replace(F=2, Q=0, R=0, P0=0, x0=1, u=1, H=3, d=1, available=[1, 0, 1]).simulate()
    assert_array_equal(history.x.ravel(), [1, 3, 7])
    assert_array_equal(history.y.ravel(), [4, np.nan, 22])


def test_simulate_has_the_noise_of_the_model(unit):
    model = unit.replace(F=0, Q=10, R=8, S=-3, steps=200_000)
    history = model.simulate(seed=4)
    w, v = history.x[1:, 0], (history.y - history.x)[:-1, 0]
    assert_allclose(np.cov(w, v), [[10, -3], [-3, 8]], atol=0.15)
    unseeded = unit.simulate()
    assert_array_equal(unit.simulate(seed=unseeded.seed).y, unseeded.y)
    assert (unit.simulate().y != unseeded.y).all()
