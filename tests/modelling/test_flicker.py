import pickle

import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_allclose
from scipy.linalg import expm
from truecov._report.differences import influence_differences

FLOOR = np.sqrt(2 * np.log(2) / np.pi)
BASE = tc.Model(F=[[1, 1], [0, 1]], Q=[0, 0.01], H=[1, 0], R=1, P0=10, steps=30, states=["x", "v"])


def alone(instability, band, **grid):
    flicker = tc.Flicker("f", instability, band=band, measurement=1)
    return tc.Model(F=0, H=0, R=0, P0=0, **grid).add(flicker)


def pair(instability=(1, 2), band=(2, 200)):
    return BASE.add(tc.Flicker("f", instability, band=band, measurement=[1, -1], units=["m", "s"]))


def assert_same(a, b):
    assert (a.states, a.units, a.noises) == (b.states, b.units, b.noises)
    for name in "F", "G", "Q", "H", "P0":
        assert_allclose(getattr(a, name), getattr(b, name), rtol=1e-12)


def integrated_allan_deviation(band, tau):
    """From the covariance of the phase at 0, tau and 2 tau."""
    model, _ = tc.linearize(
        lambda t, x, f=0.0: [f],
        lambda t, x: x[0],
        [0],
        [0, tau, 2 * tau],
        R=1,
        P0=0,
        sources=[tc.Flicker("f", 3, band=band)],
    )
    F, G, Q = (np.broadcast_to(m, (2, *m.shape[-2:])) for m in (model.F, model.G, model.Q))
    by_middle = F[1][0] - 2 * np.eye(len(model.states))[0]
    middle = F[0] @ model.P0 @ F[0].T + G[0] @ Q[0] @ G[0].T
    return np.sqrt((by_middle @ middle @ by_middle + G[1][0] @ Q[1] @ G[1][0]) / 2) / tau


@pytest.mark.parametrize("band", [(1, 1.5), (2, 50), (1e-3, 2.4), (1e4, 1e10)])
def test_the_allan_deviation_is_flat_to_the_ends_of_the_band(band):
    for tau in np.geomspace(*band, 4):
        assert integrated_allan_deviation(band, tau) == pytest.approx(3 * FLOOR, rel=0.015)


def test_the_allan_deviation_falls_outside_the_band():
    assert max(integrated_allan_deviation((1, 100), tau) for tau in (0.01, 1e4)) < FLOOR


def test_the_allan_deviation_of_a_simulation():
    history = alone(2, (10, 300), steps=400_000).simulate(seed=1)
    assert_allclose(history.y[:, 0], history.x[:, 1])
    phase = np.cumsum(history.y[:, 0])
    for m in 10, 30, 100, 300:
        deviation = np.sqrt(np.mean((phase[2 * m :] - 2 * phase[m:-m] + phase[: -2 * m]) ** 2) / 2)
        assert deviation / m == pytest.approx(2 * FLOOR, rel=0.05)


def test_uneven_steps_are_exact_and_it_is_stationary():
    uneven, whole = alone(2, (1, 100), times=[0, 0.3, 0.3, 7]), alone(2, (1, 100), dt=7)
    assert_allclose(np.linalg.multi_dot(uneven.F[::-1]), whole.F, atol=1e-15)
    for F, Q in zip(uneven.F, uneven.Q, strict=True):
        assert_allclose(F @ whole.P0 @ F.T + whole.G @ Q @ whole.G.T, whole.P0, atol=1e-14)
    assert_same(whole.replace(times=uneven.times), uneven)


def test_the_unit_of_time_is_free():
    assert_same(alone(2, (1, 250), dt=1), alone(2, (1 / 3600, 250 / 3600), dt=1 / 3600))


def test_within_a_step_it_moves_as_van_loan_says():
    A, B, step = np.array([[0, 1], [-1, -0.2]]), np.array([[0, 0.5], [1, -1]]), 0.7
    flicker = tc.Flicker("f", [1, 2], band=(1, 30))
    model, _ = tc.linearize(
        lambda t, x, f=(0.0, 0.0): A @ x + B @ f,
        lambda t, x: x[0],
        [0, 0],
        [0, step],
        R=1,
        P0=1,
        sources=[flicker],
    )
    still = tc.Model(F=np.eye(2), H=[1, 0], R=1, P0=1, dt=step).add(flicker)
    rates, vectors = np.linalg.eig(still.F[2:, 2:][:4, :4])
    own = np.kron(np.eye(2), vectors * np.log(rates) / step @ np.linalg.inv(vectors))
    n, P = len(model.states), still.P0[2:, 2:]
    whole, density = np.zeros((2, n, n))
    whole[:2, :2], whole[:2, 2::4], whole[2:, 2:] = A, B, own
    density[2:, 2:] = -(own @ P + P @ own.T)
    loan = expm(step * np.block([[-whole, density], [0 * whole, whole.T]]))
    F, G, Q = (m.reshape(m.shape[-2:]) for m in (model.F, model.G, model.Q))
    assert_allclose(F, loan[n:, n:].T, atol=1e-7)
    assert_allclose(G @ Q @ G.T, loan[n:, n:].T @ loan[:n, n:], atol=1e-7)
    assert_allclose(model.replace(P0=4 * model.P0, Q=4 * model.Q).source("f").instability, [2, 4])
    assert_same(model.replace_source("f", band=(1, 9)).replace_source("f", band=(1, 30)), model)
    assert_allclose(model.drop("f[0]").source("f").instability, [2])


def test_it_is_read_back_and_replaced():
    model = pair()
    assert model.states[2:7] == ("f[0]", "f[0] part 1", "f[0] part 2", "f[0] part 3", "f[1]")
    assert model.units[2:] == ("m",) * 4 + ("s",) * 4
    assert (model.source("f").band, [*model.source("f").instability]) == ((2, 200), [1, 2])
    assert_same(model.replace_source("f", instability=3, band=(1, 1e4)), pair((3, 3), (1, 1e4)))
    assert_same(pickle.loads(pickle.dumps(model)), model)
    assert_same(model.drop("f"), BASE)
    doubled = model.replace(P0=4 * model.P0, Q=4 * model.Q)
    assert_same(BASE.add(doubled.source("f")), pair((2, 4)))
    assert_allclose(doubled.replace_source("f", instability=[1, 2]).P0[2:, 2:], model.P0[2:, 2:])
    assert isinstance(model.replace(P0=4 * model.P0).source("f"), tc.Shaped)


def test_a_channel_takes_its_parts_with_it():
    model = pair().drop("f[0]").replace_source("f", band=(1, 1e4), measurement=[5])
    one = BASE.add(tc.Flicker("f", 2, band=(1, 1e4), measurement=5))
    assert model.states[2:4] == ("f[1]", "f[1] part 1")
    for name in "F", "G", "Q", "H", "P0":
        assert_allclose(getattr(model, name), getattr(one, name))
    assert repr(model.source("f")) == (
        "Flicker('f', instability=[2.0], band=[1.0, 10000.0], units='s')"
    )
    by_channel, whole = (
        tc.analyze(model, gain=tc.Schmidt([name])).filtered.rms for name in ("f[1]", "f")
    )
    assert_allclose(by_channel, whole)


@pytest.mark.parametrize("band", [(2, 20), (0.5, 1e4)])
def test_monte_carlo_confirms_a_filter_with_another_band(band):
    assumed, truth = pair(band=band), pair()
    result = tc.analyze(assumed, truth, budget=True)
    assert [name for name in result.filtered.budget if name.startswith("f")] == ["f"]
    assert tc.validate(result, tc.monte_carlo(assumed, truth, trials=3000, seed=1))
    assert (result.filtered.rms[:, 0] >= tc.analyze(truth).filtered.rms[:, 0]).all()


def test_studies_and_the_report_take_it():
    truth = BASE.add(tc.Flicker("f", 0.5, band=(2, 20), dynamics={"v": 1}))
    tuned = tc.tune(lambda B: truth.replace_source("f", instability=B), truth, {"B": (0.1, 9)}, "x")
    assert tuned.parameters["B"] == pytest.approx(0.5, rel=1e-3)
    without, with_it = tc.select_states(truth, ["f"], "x").best
    assert with_it.value < without.value
    wider = truth.replace_source("f", band=(2, 900))
    assert influence_differences(wider, truth) == {"f": []}
    assert influence_differences(wider.replace_source("f", measurement=1), truth)["f"]


def test_a_scenario_file_takes_it(tmp_path):
    (tmp_path / "s.toml").write_text(
        "[assumed]\nF = 0\nH = 0\nR = 0\nP0 = 0\nsteps = 5\n"
        '[[assumed.sources]]\nkind = "Flicker"\nname = "f"\ninstability = 2\nband = [1, 10]\n'
        'measurement = 1\n[[truth.sources]]\nname = "f"\nband = [1, 1000]\n'
    )
    assert_same(tc.load(tmp_path / "s.toml").truth, alone(2, (1, 1000), steps=5))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: tc.Flicker("f", 1, band=10), r"band has shape \(\)"),
        (lambda: tc.Flicker("f", 1, band=(10, 1)), "shortest and the longest"),
        (lambda: tc.Flicker("f", 1, band=(0, 1)), "positive"),
        (lambda: tc.Flicker("f", 1, band=(1, np.inf)), "must be finite"),
        (lambda: tc.Flicker("f", 1, band=(1, 1e30)), "15 decades"),
        (lambda: tc.Flicker("f", -1, band=(1, 10)), "instability must not be negative"),
        (lambda: pair().drop("f[0] part 1"), "cannot be dropped alone"),
        (lambda: pair().replace(x0=np.ones(10)).replace_source("f", band=(1, 9)), "x0 was given"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(tc.ModelError, match=message):
        build()
