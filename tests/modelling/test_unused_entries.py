"""NaN for a sensor that is not used. The oracle is the same model with numbers there."""

import pickle

import numpy as np
import pytest
import scipy.sparse
import truecov as tc
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

STEPS = 12
RANDOM = np.random.default_rng(0)
USED = RANDOM.random((STEPS, 3)) < 0.6
ROWS, COLUMNS = USED[:, :, None], USED[:, None, :]
H, INFLUENCE = RANDOM.normal(size=(2, STEPS, 3, 2))
R = np.tile([[1, 0.9, 0], [0.9, 1, 0], [0, 0, 2]], (STEPS, 1, 1))
S, K = np.tile([[0.8, 0.8, 0], [0, 0, 0.5]], (STEPS, 1, 1)), 0.1 * H.swapaxes(1, 2)
FORMS = {
    "stack": lambda values: values,
    "function": lambda values: lambda k: values[k],
    "lazy": lambda values: tc.Lazy(lambda start, stop: values[start:stop]),
}


def made(gapped=(), form="stack", available=USED):
    """A model, its truth and a gain, with NaN in the named arguments."""

    def given(name, values, used):
        return FORMS[form](np.where(used, values, nan) if name in gapped else values)

    assumed = tc.Model(
        F=[[1, 0.1], [0, 0.9]],
        Q=1,
        P0=1,
        H=given("H", H, ROWS),
        R=given("R", R, ROWS & COLUMNS),
        d=given("d", H[..., 0], USED),
        S=given("S", S, COLUMNS),
        steps=STEPS,
        available=available,
        sensors=["a", "b", "c"],
    ).add(tc.Bias("bias", [1, 2], measurement=given("Bias", INFLUENCE, ROWS)))
    truth = assumed.add(
        tc.WhiteNoise(
            "white", [1, 2], measurement=given("white", INFLUENCE, ROWS), dynamics=np.eye(2)
        ),
        tc.Offset("offset", [1, 2], measurement=given("Offset", INFLUENCE, ROWS)),
        tc.GaussMarkov("markov", 1, 5, measurement={"b": given("dict", H[:, 0, :1], ROWS[:, 1])}),
    )
    return assumed, truth, tc.FixedGain(given("K", np.pad(K, [(0, 0), (0, 2), (0, 0)]), COLUMNS))


def figures(assumed, truth, gain):
    y = np.where(USED, H[..., 1], 7)
    result, running = tc.analyze(assumed, truth, budget="channels"), tc.Filter(truth, "ud")
    for values in y[:-1]:
        running.update(values)
        running.predict()
    return [
        result.smoothed.mse,
        result.innovations.rms,
        *result.filtered.budget.values(),
        tc.analyze(assumed, truth, gain=gain).filtered.mse,
        tc.estimate(truth, y).smoothed.mean,
        tc.estimate(assumed, y, method="srif").log_likelihood,
        tc.estimate(assumed, y, gain=gain).filtered.mean,
        running.mean,
    ]


ALL = "H", "R", "d", "S", "Bias", "white", "Offset", "dict", "K"


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("gapped", [*((name,) for name in ALL), ALL])
def test_gaps_are_harmless(gapped, form):
    models = made(gapped, form)
    for found, expected in zip(figures(*models), figures(*made()), strict=True):
        assert_allclose(found, expected, 1e-9, 1e-12)
    assumed, truth, _ = pickle.loads(pickle.dumps(models))
    runs = tc.monte_carlo(assumed, truth, trials=20_000, seed=1)
    assert_allclose(runs.smoothed.rms, tc.analyze(*made()[:2]).smoothed.rms, 0.03)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("available", [None, np.ones_like(USED)])
def test_a_gap_that_is_used_is_an_error(name, form, available):
    with pytest.raises(tc.ModelError, match=r"at step \d+ holds (NaN|nan).*unless available="):
        figures(*made([name], form, available))


def test_a_diagonal_and_a_sigma_for_each_row():
    variances, y = np.array([1, nan, 4]), [2, nan, 10]
    lazy = FORMS["lazy"](variances)
    for R in variances[:, None, None], tc.Diagonal(variances), tc.Diagonal(lazy), lazy:
        model = tc.Model(F=1, H=1, P0=1, R=R, available=~np.isnan(y))
        assert tc.estimate(model, y).filtered.mean[-1, 0] == pytest.approx(2)
        assert_array_equal(model.R.ravel(), variances)


@pytest.mark.parametrize("H", [[[1], [nan]], scipy.sparse.csr_array([[1], [nan]])])
def test_a_sensor_that_never_reports(H):
    model = tc.Model(F=1, Q=1, H=H, R=[1, nan], P0=1, available=[[True, False]] * 2)
    assert tc.estimate(model, [[2, 5], [1, 5]]).filtered.mean.ravel() == pytest.approx([1, 1])
    for call in tc.steady_state, lambda own: tc.analyze(own, gain=tc.SteadyState()):
        with pytest.raises(tc.ModelError, match="a steady state uses every sensor"):
            call(model)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ALL[:-1])
def test_a_truth_must_have_numbers_for_all_that_the_filter_uses(name, form):
    assumed, truth = made(available=None)[0], made([name], form)[1]
    for call in tc.analyze, lambda *models: tc.monte_carlo(*models, trials=10):
        with pytest.raises(tc.ModelError, match=r"holds (NaN|nan).*the truth's"):
            call(assumed, truth)


@pytest.mark.parametrize("form", FORMS)
def test_a_truth_with_other_sensors_and_more_measurements(form):
    fewer = USED[:, [2, 0]] & (np.arange(STEPS) > 2)[:, None]
    assumed = tc.Model(F=np.eye(2), H=np.eye(2), R=1, P0=1, sensors=["c", "a"], available=fewer)
    found, expected = (tc.analyze(assumed, made(own, form)[1]) for own in (ALL, ()))
    assert_allclose(found.filtered.mse, expected.filtered.mse)
    with pytest.raises(tc.ModelError, match=r"(?i)holds nan"):
        tc.analyze(assumed.replace(available=None), made(ALL, form)[1])


def test_edits_keep_the_gaps():
    _, truth, _ = made(["Bias"])
    for edited in (
        truth.replace(H=truth.H),
        truth.replace(P0=2 * truth.P0).drop("markov"),
        truth.replace_source("bias", sigma=3),
        made()[0].drop("bias").add(truth.source("bias")),
    ):
        assert_array_equal(np.isnan(edited.H).any(axis=-1), ~USED)
        with pytest.raises(tc.ModelError, match=r"(?i)holds nan"):
            edited.replace(available=None)


def test_the_report(tmp_path):
    assumed, truth, _ = made(ALL)
    assumed = assumed.replace(periods={"a": 360})
    tc.analyze(assumed, truth, budget=True).report(tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text("utf-8")
    assert "differs from the assumed" not in text
    assert ">nan" not in text


def test_nan_in_y_frees_a_gain_and_the_matrices_of_an_update():
    model, gain = tc.Model(F=1, H=[[1], [1]], R=1, P0=1), tc.FixedGain([[0.5, nan]])
    assert tc.estimate(model, [[2, nan]], gain=gain).filtered.mean[0] == pytest.approx([1])
    with pytest.raises(tc.ModelError, match=r"K holds NaN.*a NaN in y"):
        tc.estimate(model, [[[2, nan]], [[2, 1]]], gain=gain)
    given = dict(H=[[1], [nan]], R=[[1, nan], [nan, nan]], d=[0, nan])
    for own, y in (model, [2, nan]), (model.replace(available=[[True, False]]), [2, 9]):
        running = tc.Filter(own, "srif")
        running.update(y, **given)
        assert pickle.loads(pickle.dumps(running)).mean == pytest.approx([1])
    with pytest.raises(tc.ModelError, match=r"(?i)holds nan"):
        tc.Filter(model).update([2, 1], **given)
