"""Sensors that wrap. The oracle is the model without periods, on data that were never wrapped."""

import pickle

import numpy as np
import pytest
import truecov as tc
from algorithms import METHODS, SMOOTHERS
from numpy import inf, nan
from numpy.testing import assert_allclose

WITHOUT_PRIOR = "auto", "srif", "information", "epoch-state"
PERIODS = {"compass": 360, "sun": 2 * np.pi}
COMPASSES = dict(F=1, H=[[1], [1]], R=4, sensors=["a", "b"], periods={"a": 360, "b": 360})


def spinner(**changes):
    """It turns some seven times. One angle is in radians, and a tachometer does not wrap."""
    keywords = dict(
        F=[[1, 1], [0, 1]],
        G=[0.5, 1],
        Q=0.25,
        H=[[1, 0], [0, 1], [np.pi / 180, 0]],
        R=[[4, 0.5, 0.01], [0.5, 1, 0], [0.01, 0, 0.001]],
        d=[500, 3, -1],
        x0=[350, 60],
        P0=[25, 4],
        steps=40,
        states=["angle", "rate"],
        sensors=["compass", "tachometer", "sun"],
    )
    return tc.Model(**keywords | changes).add(tc.Bias("bias", 1, measurement={"compass": 1}))


def data(model, seed=1):
    """As they never wrapped, and as they are reported."""
    y = model.simulate(seed=seed).y.copy()
    y[np.random.default_rng(seed).random(y.shape) < 0.2] = nan
    y[20:26] = nan
    return y, np.stack([y[:, 0] % 360, y[:, 1], (y[:, 2] + np.pi) % (2 * np.pi) - np.pi], 1)


def assert_same(found, expected):
    for name in "predicted", "filtered", "smoothed", "innovations", "process_noise":
        if (stage := getattr(expected, name)) is not None:
            assert_allclose(getattr(found, name).mean, stage.mean, 0, 1e-7)
            assert_allclose(getattr(found, name).sigma, stage.sigma, 1e-9)
    assert_allclose(found.log_likelihood, expected.log_likelihood, 1e-9)


def test_by_hand():
    model = tc.Model(F=1, H=1, R=4, P0=4, x0=358, sensors=["compass"], periods={"compass": 360})
    result = tc.estimate(model, [4])
    assert (result.filtered.mean[0, 0], result.innovations.mean[0, 0]) == pytest.approx((361, 6))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("smoother", [*SMOOTHERS, None])
def test_every_method_and_smoother(method, smoother):
    model = spinner(S=[0.2, 0, 0.001])
    y, wrapped = data(model)
    found = tc.estimate(model.replace(periods=PERIODS), wrapped, method=method, smoother=smoother)
    assert_same(found, tc.estimate(model, y, smoother=smoother and "auto"))


@pytest.mark.parametrize(
    "gain",
    [
        None,
        tc.Schmidt("bias"),
        tc.OptimalConsider("bias"),
        tc.FixedGain([[0.4, 0, 20], [0.1, 0.4, 3], [0, 0, 0]]),
        tc.SteadyState(),
    ],
)
def test_many_runs_and_other_gains(gain):
    model = spinner().drop("bias") if gain == tc.SteadyState() else spinner()
    y, wrapped = np.stack([data(model, seed) for seed in (1, 2, 3)], 1)
    y[1][np.isnan(y[0])] = y[0][np.isnan(y[1])] = nan
    wrapped[np.isnan(y)] = nan
    found = tc.estimate(model.replace(periods=PERIODS), wrapped, gain=gain)
    assert_same(found, tc.estimate(model, y, gain=gain))


def test_the_other_smoothers():
    plain = spinner(available=np.arange(120).reshape(40, 3) % 7 > 0)
    (y, wrapped), model = data(plain), plain.replace(periods=PERIODS)
    for call in (
        lambda *given: tc.fixed_lag(*given, 3),
        lambda *given: tc.fixed_point(*given, 5),
        lambda *given: tc.variable_order(*given).solve_for(0).smoothed,
    ):
        assert_allclose(call(model, wrapped).mean, call(plain, y).mean, 0, 1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_a_filter_with_a_gate(method):
    plain = spinner(S=[0.2, 0, 0.001])
    y, wrapped = data(plain)
    y[30, 1] = wrapped[30, 1] = 1e5
    wrapped[30, 0] -= 720
    ours = tc.Filter(plain.replace(periods=PERIODS), method, gate=5)
    theirs = tc.Filter(plain, method, gate=5)
    for step in range(39):
        found, expected = ours.update(wrapped[step]), theirs.update(y[step])
        assert_allclose([found.mean, found.used], [expected.mean, expected.used], 0, 1e-7)
        ours = pickle.loads(pickle.dumps(ours))
        ours.predict()
        theirs.predict()
    assert_allclose([*ours.mean, ours.log_likelihood], [*theirs.mean, theirs.log_likelihood])


@pytest.mark.parametrize(
    ("P0", "method"),
    [(1e6, method) for method in METHODS]
    + [(inf, method) for method in WITHOUT_PRIOR]
    + [(1e30, "auto")],
)
@pytest.mark.parametrize("x0", [0, 180])
def test_two_compasses_agree_whatever_the_prior(P0, method, x0):
    model = tc.Model(**COMPASSES, P0=P0, x0=x0)
    expected = 361 if x0 or inf == P0 else 1
    running = tc.Filter(model, method)
    running.update([358, 4])
    batch = tc.estimate(model, [[358, 4]], method=method)
    assert [*running.mean, *batch.filtered.mean[0]] == pytest.approx([expected] * 2, abs=1e-3)
    assert running.log_likelihood == pytest.approx(batch.log_likelihood)


@pytest.mark.parametrize("P0", [1e6, inf])
def test_a_coarse_sensor_tells_the_turn_of_a_fine_one(P0):
    model = tc.Model(F=1, H=[[1], [1]], R=[1e-8, 1], P0=P0, periods={"y0": 20, "y1": 360})
    running = tc.Filter(model)
    running.update([3.25, 124])
    assert [*running.mean, *tc.estimate(model, [[3.25, 124]]).filtered.mean[0]] == pytest.approx(
        [123.25] * 2
    )


@pytest.mark.parametrize("method", WITHOUT_PRIOR)
def test_an_unknown_rate_is_the_slowest_that_fits(method):
    plain = tc.Model(F=[[1, 1], [0, 1]], H=[1, 0], R=1, P0=inf)
    model, y = plain.replace(periods={"y0": 360}), np.r_[nan, nan, 350 + 40 * np.arange(30.0)]
    assert_same(tc.estimate(model, y % 360, method=method), tc.estimate(plain, y))
    running = tc.Filter(model, method)
    for value in y % 360:
        running.update(value)
        running.predict()
        running = pickle.loads(pickle.dumps(running))
    assert running.mean == pytest.approx([y[-1] + 40, 40])


@pytest.mark.parametrize(
    ("m", "share", "method"), [(30, 0.1, "auto"), (30, 0.1, "ud"), (150, 1, "auto")]
)
@pytest.mark.parametrize("P0", [1, 1e5])
def test_packed_and_split_steps(m, share, method, P0):
    random = np.random.default_rng(0)
    available = random.random((12, m)) < share
    plain = tc.Model(F=1, Q=1, u=100, H=np.ones((m, 1)), R=1, P0=1, available=available)
    y, plain = plain.simulate(seed=1).y, plain.replace(P0=P0)
    periods = {f"y{i}": 300.0 + i for i in range(m) if i % 3}
    wrapped = np.where(np.arange(m) % 3, y % (300 + np.arange(m)), y)
    found = tc.estimate(plain.replace(periods=periods), wrapped, method=method)
    assert_same(found, tc.estimate(plain, y, method=method))


def test_periods_follow_the_model():
    model = spinner(periods=PERIODS)
    for changed in (
        model.replace(R=1, steps=3),
        model.replace(P0=np.eye(3)).drop("bias").add(tc.WhiteNoise("w", 1, measurement=[1, 1, 1])),
        pickle.loads(pickle.dumps(model)),
    ):
        assert changed.periods == PERIODS
    model = tc.Model(**COMPASSES | {"periods": {"b": 360}}, P0=1)
    assert model.replace(sensors=["c", "d"]).periods == {"d": 360}
    assert model.replace(sensors=["b", "a"]).periods == {"b": 360}
    assert model.replace(sensors=None).periods == {"y1": 360}
    assert model.replace(H=1, sensors=["b"]).periods == {"b": 360}
    assert model.replace(H=1, sensors=["a"]).periods == model.replace(periods=None).periods == {}
    with pytest.raises(tc.ModelError, match="give periods= again"):
        model.replace(H=1, sensors=["c"])


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        (360, "a dict by sensor name"),
        ({"compas": 360}, "unknown sensor 'compas'"),
        ({0: 360}, "unknown sensor"),
        *(({"compass": bad}, "positive number") for bad in (0, -1, nan, inf, "360", True, 10**400)),
    ],
)
def test_bad_periods(periods, message):
    with pytest.raises(tc.ModelError, match=message):
        spinner(periods=periods)


def test_analyses_stay_linear_and_warn_where_that_matters():
    plain, model = spinner(P0=1e6), spinner(P0=1e6, periods=PERIODS)
    assert_allclose(tc.analyze(model).filtered.rms, tc.analyze(plain).filtered.rms)
    assert_allclose(model.simulate(seed=1).y, plain.simulate(seed=1).y)
    for call in tc.analyze, lambda *models: tc.monte_carlo(*models, trials=100, seed=1):
        with pytest.warns(tc.ModelWarning, match="'compass'.*whole turns"):
            call(model, model.replace(R=[1e4, 1, 1e-3]))


def test_a_scenario(tmp_path):
    text = '[assumed]\nF=1\nH=1\nR=4\nP0=4\nsteps=3\nsensors=["file"]\nperiods={file=360}\n'
    (tmp_path / "s.toml").write_text(text)
    scenario = tc.load(tmp_path / "s.toml")
    assert scenario.assumed.periods == scenario.truth.periods == {"file": 360}


@pytest.mark.parametrize("north", [0, 1e-13, -1e-9, 1e-6, -1e-3])
def test_linearize_at_the_cut_of_a_bearing(north):
    model, nominal = tc.linearize(
        lambda t, x: [0, 0],
        lambda t, x: [np.arctan2(x[1] + 0.1 * x[1] ** 2, x[0]), x[0]],
        [-2, north],
        range(2),
        R=1e-4,
        P0=inf,
        sensors=["bearing", "east"],
        periods={"bearing": 2 * np.pi},
    )
    v = north + 0.1 * north**2
    assert model.H[0, 0] == pytest.approx(np.array([-v, -2 - 0.4 * north]) / (4 + v * v), abs=1e-9)
    # Without a prior, a deviation still takes the turn nearest to the nominal.
    y = np.tile([0.01 - 2 * np.pi, 0], (2, 1))
    assert tc.estimate(model, y).filtered.mean[0] == pytest.approx([0, -0.02], abs=1e-4)
    assert abs(nominal.y[0, 0]) == pytest.approx(np.pi, abs=1e-3)
