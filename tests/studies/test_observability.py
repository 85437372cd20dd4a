import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_allclose


def in_units(model, units):
    F, H = units[:, None] * model.F / units, model.H / units
    return model.replace(F=F, H=H, G=units[:, None] * model.G)


def test_a_chain_is_determined_one_state_at_a_time():
    F, Q, _ = tc.discretize(np.eye(3, k=1), 1, 0.1, L=[0, 0, 1])
    schedule = np.isin(np.arange(12), [2, 5, 6, 9])
    found = tc.observability(tc.Model(F=F, Q=Q, H=[1, 0, 0], R=1, P0=0, available=schedule))
    # The first state is seen at step 2, but lost again until its rates are known.
    assert found.determined_at == {"x0": 5, "x1": 6, "x2": 6}
    assert np.isfinite(found.sigma[:, 0]).tolist() == [k in (2, 5) or k > 5 for k in range(12)]
    assert (found.observable, found.rank) == (True, 3)


@pytest.mark.parametrize("seed", range(20))
def test_it_agrees_with_the_batch_of_all_measurements_in_any_units(seed):
    rng = np.random.default_rng(seed)
    n, unobservable, steps = 5, seed % 3, 8
    F, H, mix = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=(1, n)), np.eye(n)
    F[unobservable:, :unobservable], H[:, :unobservable] = 0, 0
    mix[:3, :3] = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    F, H = mix @ (F / 4 + np.eye(n)) @ mix.T, H @ mix.T
    batch = np.vstack([H @ np.linalg.matrix_power(F, k - steps + 1) for k in range(steps)])
    units = 10 ** rng.uniform(-9, 9, n)
    plain = tc.Model(F=F, H=H, R=1, P0=1, steps=steps)
    found = tc.observability(in_units(plain, units), threshold=1.01)

    assert found.rank == n - unobservable
    for combination in found.unobservable:
        assert set(combination.direction) <= {"x0", "x1", "x2"}
        change = [combination.direction.get(name, 0) for name in found.states] / units
        assert np.abs(batch @ change).max() < 1e-9 * np.abs(change).max() * np.abs(batch).max()
    strengths = np.linalg.svd(batch / np.linalg.norm(batch, axis=0))[1][: n - unobservable]
    inflations = [combination.inflation for combination in found.weak]
    assert_allclose(inflations, 1 / strengths[strengths < 1 / 1.01][::-1], rtol=1e-6)
    sigma = np.linalg.norm(np.linalg.pinv(batch, 1e-11), axis=1)
    assert_allclose(found.sigma[-1, 3:] / units[3:], sigma[3:], rtol=1e-6)

    again = tc.observability(plain, threshold=1.01)
    assert again.determined_at == found.determined_at
    for ours, theirs in zip(
        found.unobservable + found.weak, again.unobservable + again.weak, strict=True
    ):
        assert [*ours.direction] == [*theirs.direction]


def test_a_weak_combination_is_named():
    rate = 1 + 1e-5 * np.sin(np.arange(50))
    model = tc.Model(F=1, H=[[0], [1]], R=1, P0=1, steps=50, states=["other"]).add(
        tc.Bias("bias", 1, measurement={"y0": 1}),
        tc.Bias("scale", 1, measurement={"y0": 1e-6 * rate}),
        tc.Bias("idle", 1),
    )
    found = tc.observability(model)
    [weak] = found.weak
    assert weak.direction == pytest.approx({"bias": 1, "scale": -1e6}, rel=1e-4)
    assert weak.inflation == pytest.approx(1 / rate.std() / 2**0.5 * 2, rel=1e-3)
    assert [c.direction for c in found.unobservable] == [{"idle": 1}]
    assert "unobservable: idle +1\nweak (2" in repr(found)
    assert "never" in repr(found)


@pytest.mark.parametrize(
    ("changes", "rank"),
    [({"R": 0}, 2), ({"H": [0, 0]}, 0), ({"F": np.zeros((2, 2))}, 2), ({"steps": 1}, 1)],
)
def test_degenerate_models(changes, rank):
    model = tc.Model(F=[[1, 1], [0, 1]], H=[1, 0], R=1, P0=1, steps=4).replace(**changes)
    found = tc.observability(model)
    assert (found.rank, found.weak) == (rank, ())


def test_bad_input(unit):
    with pytest.raises(tc.ModelError, match="takes a Model"):
        tc.observability((unit, unit))
    with pytest.raises(tc.ModelError, match="threshold"):
        tc.observability(unit, threshold=np.nan)
    with pytest.raises(tc.ModelError, match="how many steps"):
        tc.observability(tc.Model(F=1, H=1, R=1, P0=1))


def test_an_unobservable_mode_that_decays_faster_than_the_others_stays_unobservable():
    F = tc.discretize([[-2, 1, 0], [1, -2, 1], [0, 1, -2]], 0, 1).F
    F[0, 1] = np.nextafter(F[0, 1], 1)
    nodes = tc.Model(F=F, H=[0, 1, 0], Q=1, R=1, P0=np.inf, steps=500)
    found = tc.observability(nodes)
    assert found.determined_at == {"x0": None, "x1": 0, "x2": None}
    assert found.unobservable[0].direction == pytest.approx({"x0": 1, "x2": -1})
    # The middle node and the sum of the outer two make a model of their own.
    seen = np.array([[1, 0, 1], [0, 1, 0]])
    small = tc.Model(
        F=seen @ F @ np.linalg.pinv(seen), H=[0, 1], Q=[2, 1], R=1, P0=np.inf, steps=500
    )
    y, outputs = small.simulate(seed=1).y, {"seen": seen}
    assert_allclose(tc.analyze(nodes, outputs=outputs).smoothed.mse, tc.analyze(small).smoothed.mse)
    assert_allclose(*(tc.estimate(model, y).smoothed.mean[:, 1] for model in (nodes, small)))
    for method in "auto", "srif":
        running = tc.Filter(nodes, method)
        for value in y[:100]:
            running.predict()
            running.update(value)
        assert np.isinf(running.sigma).tolist() == [True, False, True]
    assert tc.validate(tc.analyze(nodes), tc.monte_carlo(nodes, trials=2000, seed=1))
    for name, stage in tc.analyze(nodes).stages.items():
        assert_allclose(stage.formal_sigma[:, 1], tc.analyze(small).stages[name].formal_sigma[:, 1])
        assert np.isinf(stage.formal_sigma[:, 0]).all()


@pytest.mark.parametrize("seed", range(60))
def test_random_unobservable_modes_in_long_runs(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 6)
    unobservable, mix = rng.integers(1, n), np.linalg.qr(rng.normal(size=(n, n)))[0]
    A, H = rng.normal(size=(n, n)) - 2 * np.eye(n), rng.normal(size=(1, n))
    A[unobservable:, :unobservable], H[:, :unobservable] = 0, 0
    F = tc.discretize(mix @ A @ mix.T, 0, 0.5).F
    model = tc.Model(F=F, H=H @ mix.T, Q=1, R=1, P0=1, steps=300)
    assert tc.observability(in_units(model, 10 ** rng.uniform(-6, 6, n))).rank == n - unobservable


def with_slow_sources(seed):
    rng = np.random.default_rng(seed)
    dt, Q, R, *taus = 10 ** rng.uniform([-2, -2, -2, 0.5, 0.6, 0], [1, 2, 2, 2.5, 2, 2])
    line = tc.Model(
        F=[[1, dt], [0, 1]], G=[0, 1], Q=Q, H=[1, seed % 2], R=R, P0=1, steps=500, dt=dt
    )
    return line.add(
        tc.GaussMarkov("drag", 1, dt * taus[0], dynamics={"x1": 0.1}),
        tc.Oscillation("multipath", 1, dt * taus[1], measurement=1),
        tc.GaussMarkov("drift", 1, dt * taus[2], measurement=1),
        tc.Bias("bias", 1, measurement=1),
    )


@pytest.mark.parametrize("seed", range(40))
def test_slow_sources_do_not_hide_that_a_bias_is_a_position(seed):
    found = tc.observability(with_slow_sources(seed))
    assert [name for name, step in found.determined_at.items() if step is None] == ["x0", "bias"]
    assert [own.direction for own in found.unobservable] == [
        pytest.approx({"x0": 1, "bias": -1}, rel=1e-4)
    ]


@pytest.mark.parametrize("seed", range(20))
def test_an_unobservable_bias_never_gets_a_finite_sigma(seed):
    slow = with_slow_sources(seed)
    without_prior = tc.Model(F=slow.F, G=slow.G, Q=slow.Q, H=slow.H, R=slow.R, P0=np.inf, steps=500)
    assert np.isinf(tc.analyze(without_prior).filtered.formal_sigma[:, -1]).all()
    assert np.isinf(tc.estimate(without_prior, np.zeros(500)).smoothed.sigma[:, -1]).all()


def test_a_symmetry_shows_through_numerical_jacobians():
    model, _ = tc.linearize(
        lambda t, x: [x[2], x[3], 0, 0],
        lambda t, x: np.arctan2(x[1], x[0]),
        [900, 400, -8, 5],
        np.arange(60),
        R=1e-4,
        P0=1,
    )
    # Bearings from a fixed place leave the scale open.
    [scale] = tc.observability(model).unobservable
    changes = np.array([scale.direction[name] for name in model.states])
    assert_allclose(
        changes / changes[3], np.array([900 - 8 * 59, 400 + 5 * 59, -8, 5]) / 5, rtol=1e-4
    )
