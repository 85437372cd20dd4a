"""Matrices that carry the model's names are matched by them. The plain arrays are the oracle."""

import pickle

import numpy as np
import pandas as pd
import pytest
import truecov as tc
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

X, Y, W, C = ["n", "e", "up"], ["north", "east"], ["gust", "lift"], ["left", "right"]
NAMES = {"states": X, "sensors": Y, "noises": W, "commands": C}
PLAIN = {
    "F": ([[1, 0.1, 0.2], [0, 0.9, 0.3], [0.4, 0, 0.8]], X, X),
    "G": ([[1, 2], [3, 4], [5, 7]], X, W),
    "Q": ([[2, 0.1], [0.1, 3]], W, W),
    "S": ([[0.1, 0.2], [0.3, 0.4]], W, Y),
    "B": ([[1, 0], [2, 3], [0, 5]], X, C),
    "H": ([[1, 2, 3], [4, 5, 7]], Y, X),
    "R": ([[1, 0.5], [0.5, 9]], Y, Y),
    "P0": (np.diag([1, 2, 3]), X, X),
    "x0": ([1, 2, 3], X),
    "u": ([4, 5, 6], X),
    "d": ([7, 8], Y),
}
MODEL = tc.Model(**{key: own[0] for key, own in PLAIN.items()}, **NAMES, steps=4)
K = np.array([[0.1, 0.02], [0.03, 0.04], [0.05, 0.01]])


def frame(values, rows, columns=None):
    """With each axis in another order than it is given."""
    if columns is None:
        return pd.Series(values, rows).iloc[np.roll(range(len(rows)), 1)]
    return pd.DataFrame(values, rows, columns).iloc[np.roll(range(len(rows)), 1), ::-1]


def stack(values, rows, columns):
    return xr.DataArray(values, {"a": rows, "b": columns}, ("k", "a", "b"))[:, ::-1, ::-1]


def assert_same(model, other):
    for key in PLAIN:
        ours = getattr(model, key)
        assert_array_equal(ours, np.broadcast_to(getattr(other, key), ours.shape), key)


@pytest.mark.parametrize(
    "form", [lambda f: f, lambda f: f.T, pd.DataFrame.convert_dtypes, xr.DataArray]
)
def test_every_argument_is_matched(form):
    given = {key: frame(*own) for key, own in PLAIN.items()}
    given |= {key: form(given[key]) for key in "GSBH"}
    assert_same(tc.Model(**given, **NAMES), MODEL)
    assert_same(pickle.loads(pickle.dumps(MODEL.replace(**given))), MODEL)


@pytest.mark.parametrize(
    "form",
    [
        lambda H: lambda k: frame(H[k], Y, X) if k else H[k],
        lambda H: [frame(own, Y, X) for own in H],
        lambda H: stack(H, Y, X),
        lambda H: stack(H, Y, X).transpose("b", "k", "a"),
        lambda H: tc.Lazy(lambda start, stop: stack(H[start:stop], Y, X)),
    ],
)
def test_what_varies_is_matched(form):
    H = np.arange(24.0).reshape(4, 2, 3)
    assert_array_equal(MODEL.replace(H=form(H)).H, H)


def test_short_forms_are_matched():
    model = MODEL.replace(
        R=tc.Diagonal(pd.DataFrame({"east": [9] * 4, "north": [1] * 4})),
        P0=pd.Series({"up": 3, "N [m]": 1, "e": 2}),
        F=[row for _, row in frame(*PLAIN["F"]).iterrows()],
        units=pd.Series({"up": "ft", "n": "m", "e": "km"}),
        available=pd.DataFrame({"east": [True] * 4, "north": [False] * 4}).convert_dtypes(),
    )
    assert_array_equal(model.R[0], np.diag([1, 9]))
    assert_array_equal(model.P0, np.diag([1, 2, 3]))
    assert_array_equal(model.F, MODEL.F)
    assert model.units == ("m", "km", "ft")
    assert model.available[0].tolist() == [False, True]


def test_noises_go_by_the_states_unless_g_labels_them():
    plain = {"F": np.eye(3), "H": [1, 0, 0], "R": 1, "P0": 1, "states": X}
    assert_array_equal(tc.Model(**plain, Q=frame([1, 2, 3], X)).Q.diagonal(), [1, 2, 3])
    G = pd.DataFrame(np.eye(3), X, X).iloc[:, ::-1]
    model = tc.Model(**plain, G=G, Q=pd.Series([3, 2, 1], X[::-1]))
    assert_array_equal(model.G @ model.Q @ model.G.T, np.diag([1, 2, 3]))


def test_replace_takes_either_size_by_the_present_names():
    truth = MODEL.add(tc.Bias("bias", 2, measurement=[1, 0]))
    assert_array_equal(truth.replace(P0=frame([5, 6, 7], X)).P0.diagonal(), [5, 6, 7, 4])
    whole = truth.replace(P0=frame([5, 6, 7, 8], [*X, "bias"]))
    assert_array_equal(whole.P0.diagonal(), [5, 6, 7, 8])
    renamed = truth.replace(states=[*"abcd"])
    assert_array_equal(renamed.replace(x0=frame([5, 6, 7], [*"abc"])).x0, [5, 6, 7, 0])
    at_once = truth.replace(states=[*"abc"], x0=frame([5, 6, 7, 8], [*"abc", "bias"]))
    assert_array_equal(at_once.x0, [5, 6, 7, 8])
    dropped = truth.drop("e").replace(x0=frame([5, 6, 7], ["n", "up", "bias"]))
    assert_array_equal(dropped.x0, [5, 6, 7])


def test_a_renaming_moves_nothing():
    model = MODEL.replace(P0=frame([1, 2, 3], X)).add(tc.Bias("b", 1, dynamics=frame([4, 5, 6], X)))
    for states in X[::-1], [*"pqr"]:
        assert_same(model.replace(states=states), model)


def test_labels_that_match_in_part_warn():
    with pytest.warns(tc.ModelWarning, match="lacks 'north'"):
        assert MODEL.replace(d=pd.Series({"east": 1, "nord": 2})).d.tolist() == [1, 2]
    with pytest.warns(tc.ModelWarning, match="two entries of d"):
        MODEL.replace(d=pd.Series([1, 2], ["east", "east"]))
    with pytest.warns(tc.ModelWarning, match="lacks 'north'") as caught:
        MODEL.replace(d=lambda k: pd.Series({"east": 1, "nord": 2}))
    assert len(caught) == 1


@pytest.mark.parametrize("labels", [None, [1, 0], ["b", "a"]])
def test_other_labels_go_by_position(labels):
    assert MODEL.replace(d=pd.Series([1, 2], labels)).d.tolist() == [1, 2]


@pytest.mark.parametrize("labels", [["a", "b"], [0, 1]])
def test_other_labels_must_agree_within_a_matrix(labels):
    F = pd.DataFrame([[1, 2], [3, 4]], labels, labels).iloc[:, ::-1]
    with pytest.warns(tc.ModelWarning, match="columns of F"):
        assert tc.Model(F=F, H=[1, 0], R=1, P0=1).F.tolist() == [[1, 2], [3, 4]]


def test_other_labels_must_agree_between_arguments():
    model = tc.Model(F=pd.DataFrame(np.eye(2), [*"ab"], [*"ab"]), H=[1, 0], R=1, P0=1, steps=2)
    assert model.states == ("x0", "x1")
    other = pd.Series({"b": 9, "a": 1})
    with pytest.warns(tc.ModelWarning, match="entries of P0"):
        assert model.replace(P0=other).P0.diagonal().tolist() == [1, 9]
    with pytest.warns(tc.ModelWarning, match="dynamics"):
        assert model.add(tc.Bias("c", 1, dynamics=other)).F[:2, 2].tolist() == [1, 9]


def test_a_square_h_that_may_be_transposed_warns():
    H = pd.DataFrame([[1, 2], [3, 4]], ["n", "e"])
    with pytest.warns(tc.ModelWarning, match="rows of H are labelled as the states"):
        model = tc.Model(F=np.eye(2), H=H, R=1, P0=1, states=["n", "e"])
    assert_array_equal(model.H, H)


def test_a_missing_value_is_nan():
    for R in pd.Series([1, None], Y, "Int64"), [1, pd.NA], pd.DataFrame([[1, 0], [0, pd.NA]]):
        with pytest.raises(tc.ModelError, match=r"(?i)R.*nan"):
            MODEL.replace(R=R, S=0)


def test_sources_are_matched():
    channels, H = ["b[0]", "b[1]"], [[1, 2], [3, 4]]
    model = MODEL.add(
        tc.Bias("b", frame([2, 3], channels), measurement=frame(H, Y, channels)),
        tc.Bias("c", 1, dynamics=pd.Series({"b[1]": 5, "e": 6})),
    )
    assert_array_equal(model.P0.diagonal()[3:5], [4, 9])
    assert_array_equal(model.H[:, 3:5], H)
    assert_array_equal(model.F[:5, 5], [0, 6, 0, 0, 5])
    changed = model.drop("n").replace_source(
        "b", sigma=frame([4, 5], channels), dynamics=frame(H, X[1:], channels)
    )
    assert_array_equal(changed.P0.diagonal()[2:4], [16, 25])
    assert_array_equal(changed.F[:2, 2:4], H)


def test_the_channels_of_a_source_must_agree():
    source = tc.Bias("b", frame([2, 3], Y), measurement=pd.DataFrame(np.eye(2), Y, Y))
    with pytest.warns(tc.ModelWarning, match="columns of source 'b': measurement"):
        model = MODEL.add(source)
    assert_array_equal(model.H[:, 3:] @ model.P0[3:, 3:] @ model.H[:, 3:].T, np.diag([4, 9]))


@pytest.mark.parametrize(
    "given",
    [
        frame(K, X, Y),
        lambda k: frame(K, X, Y),
        [frame(K, X, Y)] * 4,
        tc.Lazy(lambda start, stop: stack([K] * (stop - start), X, Y)),
    ],
)
def test_a_fixed_gain_is_matched(given):
    model, gain = MODEL.replace(S=0), tc.FixedGain(given)
    right = tc.analyze(model, gain=tc.FixedGain(K)).filtered.mse
    assert_allclose(tc.analyze(model, gain=gain).filtered.mse, right)
    if not isinstance(given, tc.Lazy):
        copied = pickle.loads(pickle.dumps(gain))
        assert_allclose(tc.analyze(model, gain=copied).filtered.mse, right)


def test_options_are_matched():
    M, truth = np.eye(3) + np.eye(3, k=1), MODEL.replace(states=[*"abc"])
    plain = {"control": K.T, "outputs": {"o": [0, 2, 3]}, "state_map": M}
    named = {
        "control": frame(K.T, C, X),
        "outputs": {"o": pd.Series({"up": 3, "e": 2})},
        "state_map": frame(M, X, [*"abc"]),
    }
    for run in tc.analyze, lambda *a, **k: tc.monte_carlo(*a, trials=9, seed=1, **k):
        ours, right = (run(MODEL, truth, **options) for options in (named, plain))
        assert_array_equal(ours.dispersion.rms, right.dispersion.rms)
    ours, right = (tc.ensemble(MODEL, [truth], state_map=o["state_map"]) for o in (named, plain))
    assert_array_equal(ours.filtered.rms, right.filtered.rms)


def test_a_filters_own_matrices_are_matched():
    ours, right = tc.Filter(MODEL.replace(S=0)), tc.Filter(MODEL.replace(S=0))
    y = dict(zip(MODEL.sensors, [1, 2], strict=True))
    ours.update(y, **{key: frame(*PLAIN[key]) for key in "HRd"})
    ours.predict(**{key: frame(*PLAIN[key]) for key in "FGQu"})
    right.update([1, 2])
    right.predict()
    assert_allclose(ours.mean, right.mean)
    assert_allclose(ours.cov, right.cov)


def test_linearize_matches():
    model, path = tc.linearize(
        lambda t, x: pd.Series({"v": 0, "x": x[1]}),
        lambda t, x: pd.Series({"speed": x[1], "range": x[0]}),
        pd.Series({"v": 2, "x": 1}),
        [0, 1],
        R=pd.Series({"speed": 9, "range": 1}),
        P0=pd.Series({"v": 4, "x": 1}),
        Qc=pd.Series({"v": 3, "x": 0}),
        states=["x", "v"],
        sensors=["range", "speed"],
    )
    assert_allclose(path.y, [[1, 2], [3, 2]])
    assert_allclose(model.Q[0], [[1, 1.5], [1.5, 3]])
    assert (model.R.diagonal().tolist(), model.P0.diagonal().tolist()) == ([1, 9], [1, 4])


WALK = {"F": 1, "H": 1, "R": 1, "P0": 1, "steps": 3, "dt": 2, "time_unit": "s"}
START = pd.Timestamp("2031-05-04")


@pytest.mark.parametrize(
    "history",
    [
        lambda t: pd.DataFrame({"time": t, "accel": [4, 5, 6]}),
        lambda t: pd.DataFrame({"accel": [4, 5, 6], "t [ms]": 1000 * t}),
        lambda t: pd.DataFrame({"when": START + pd.to_timedelta(t, "s"), "a": [4, 5, 6]}),
        lambda t: pd.DataFrame({"utc": [f"2031-05-04T00:00:0{s}Z" for s in t], "a": [4, 5, 6]}),
        lambda t: pd.Series([4, 5, 6], START + pd.to_timedelta(t, "s")),
        lambda t: xr.DataArray([[4, 5, 6]], {"time": t}, ("of", "time")),
    ],
)
def test_the_times_of_a_history_are_checked_and_no_input(history):
    assert tc.Model(**WALK, u=history(np.array([0, 2, 4]))).u.tolist() == [[4], [5], [6]]
    with pytest.warns(tc.ModelWarning, match="row 2 is 6 after the first, but step 2 is 4"):
        tc.Model(**WALK).replace(d=history(np.array([0, 2, 6])))


def test_a_state_may_be_called_time():
    u = pd.DataFrame({"x": [4, 5, 6], "time": [0, 2, 4]})
    plane = WALK | {"F": np.eye(2), "H": [1, 0]}
    assert tc.Model(**plane, u=u, states=["time", "x"]).u[1].tolist() == [2, 5]
    with pytest.raises(tc.ModelError, match="times or row numbers in u is no input"):
        tc.Model(**plane, u=u, states=["x", "v"])


def test_names_on_one_side_of_a_square_matrix_hold_for_both():
    F = pd.DataFrame(PLAIN["F"][0], X, X).loc[X[::-1], X[::-1]]
    assert_array_equal(MODEL.replace(F=F.reset_index(drop=True)).F, MODEL.F)
    with pytest.warns(tc.ModelWarning, match="only one side of F"):
        assert_array_equal(MODEL.replace(F=F.set_axis([*"abc"])).F, MODEL.F)


def test_a_sigma_by_sensor_beside_a_plain_influence_warns():
    with pytest.warns(tc.ModelWarning, match="measurement has no labels"):
        MODEL.add(tc.Bias("b", frame([2, 3], Y), measurement=np.eye(2)))
