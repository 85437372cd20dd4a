"""Sources that move between measurements, against closed forms and independent integrations."""

import pickle

import mpmath
import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag


def pushed(source, times=(0, 3600), **more):
    """A body on a line, whose acceleration is the source."""
    keywords = {"R": 1, "P0": 0, "sources": [source]} | more
    return tc.linearize(
        lambda t, x, a=0.0: [x[1], a], lambda t, x: x[0], [0, 0], times, **keywords
    ).model


def noise_of(model):
    covariance = model.G @ model.Q @ model.G.swapaxes(-1, -2)
    return np.broadcast_to(covariance, model.F.shape)


def continuous(source):
    """The channels' `A`, spectral density, and the rows that give the channels."""
    if isinstance(source, tc.RandomWalk):
        parts = [([[0]], [[rate**2]]) for rate in np.atleast_1d(source.rate)]
    elif isinstance(source, tc.GaussMarkov):
        given = np.broadcast(source.sigma, source.tau)
        parts = [([[-1 / tau]], [[2 * sigma**2 / tau]]) for sigma, tau in given]
    else:
        given = np.broadcast(source.sigma, 2 * np.pi / source.period, source.damping)
        parts = [
            ([[0, 1], [-w * w, -2 * z * w]], np.diag([0, 4 * z * w**3 * sigma**2]))
            for sigma, w, z in given
        ]
    A, density = (block_diag(*own) for own in zip(*parts, strict=True))
    return A, density, np.eye(len(A))[:: len(A) // len(parts)]


def joined(A, B, density, source):
    own, own_density, output = continuous(source)
    whole = block_diag(A, own).astype(float)
    whole[: len(A), len(A) :] = B @ output
    return whole, block_diag(density, own_density)


def van_loan(A, density, dt):
    n = len(A)
    with mpmath.workdps(60 + int(np.abs(np.linalg.eigvals(A).real).max() * dt)):
        block = mpmath.matrix(np.block([[-A, density], [0 * A, A.T]]).tolist())
        whole = mpmath.expm(block * mpmath.mpf(dt))
        F = whole[n:, n:].T
        return np.array(F.tolist(), float), np.array((F * whole[:n, n:]).tolist(), float)


def assert_step(model, k, F, Q, tolerance=1e-7):
    """Each entry is held against the sigmas that the step leaves."""
    P = np.diag(np.where(model.P0.diagonal() > 0, model.P0.diagonal(), 0))
    sigma, added = np.sqrt((F @ P @ F.T + Q).diagonal()), np.sqrt(Q.diagonal())
    assert (np.abs((model.F[k] - F) @ np.sqrt(P)) <= tolerance * sigma[:, None]).all()
    assert (np.abs(noise_of(model)[k] - Q) <= tolerance * np.outer(added, added)).all()


@pytest.mark.usefixtures("is_traced")
def test_a_random_walk_of_the_acceleration_over_an_hour():
    T, rate = 3600.0, 1e-3
    expected = rate**2 * np.array(
        [[T**5 / 20, T**4 / 8, T**3 / 6], [T**4 / 8, T**3 / 3, T**2 / 2], [T**3 / 6, T**2 / 2, T]]
    )
    found = tc.analyze(pushed(tc.RandomWalk("a", rate))).predicted.true_cov[1]
    assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize("tau", [1e5, 60, 1e-3, 1e-9, 1e-14, 1e-100, 0])
def test_a_markov_acceleration_of_any_speed(tau):
    T, sigma = 3600, 1e-3
    lost = tau * -np.expm1(-T / tau) if tau else 0
    found = tc.analyze(pushed(tc.GaussMarkov("a", sigma, tau))).predicted.rms[1]
    assert_allclose(found[1:], [sigma * (2 * tau * (T - lost)) ** 0.5, sigma], rtol=1e-9)
    if tau < 1e-8:
        assert_allclose(found[0], sigma * (2 * tau * T**3 / 3) ** 0.5, rtol=1e-9)


def test_a_source_that_does_not_move_is_a_bias():
    for still in tc.GaussMarkov("a", 2, np.inf), tc.RandomWalk("a", 0, 2):
        found = tc.analyze(pushed(still, [0, 3])).predicted.rms[1]
        assert_allclose(found, [9, 6, 2], rtol=1e-12)


@pytest.mark.parametrize(
    "source", [tc.WhiteNoise("a", 2), tc.Shaped("a", 0, None, 4, 4), tc.Bias("a", 2)], ids=repr
)
def test_the_other_sources_are_held(source):
    assert_allclose(tc.analyze(pushed(source, [0, 3])).predicted.rms[1, :2], [9, 6], rtol=1e-9)


SOURCES = [
    tc.RandomWalk("p", [1, 1e-3], 2),
    tc.GaussMarkov("p", [1, 30], [5, 0.02]),
    tc.Oscillation("p", [1, 2], [0.4, 50], [0.05, 3]),
    tc.Oscillation("p", [1, 2], [0.01, 7], [0, 1]),
]


@pytest.mark.parametrize("source", SOURCES, ids=repr)
@pytest.mark.parametrize("seed", range(4))
def test_a_linear_system_in_any_units_against_van_loan(source, seed):
    rng = np.random.default_rng(seed)
    units, times = 10 ** rng.uniform(-7, 7, (3, 1)), np.cumsum([0, 1, 0, 0.01, 3])
    A, B = units * rng.normal(size=(3, 3)) / units.T, units * rng.normal(size=(3, 2))
    density = np.diag(units[:, 0] ** 2) * (seed % 2)
    model, _ = tc.linearize(
        lambda t, x, p=(0, 0): x @ A.T + B @ p,
        lambda t, x: x[..., 0],
        units[:, 0],
        times,
        R=1,
        P0=0,
        Qc=density if seed % 2 else None,
        sources=[source],
        vectorized=seed > 1,
    )
    for k, dt in enumerate(np.diff(times)):
        assert_step(model, k, *van_loan(*joined(A, B, density, source), dt), 1e-6)


@pytest.mark.parametrize("source", SOURCES[:3], ids=repr)
@pytest.mark.parametrize("method", ["DOP853", "RK45", "LSODA"])
def test_a_pendulum_whose_influences_vary(source, method):
    def swing(t, x, p=(0.1, 0.0)):
        return [x[1], -np.sin(x[0]) - p[0] * x[1] + p[1] * np.cos(3 * t)]

    def rates(t, flat):
        x, (F, Q) = flat[:2], flat[2:].reshape(2, size, size)
        A[:2, :2] = [[0, 1], [-np.cos(x[0]), -0.1]]
        A[1, 2:] = [-x[1], np.cos(3 * t)] @ output
        return np.r_[swing(t, x), (A @ F).ravel(), (A @ Q + Q @ A.T + density).ravel()]

    A, density = joined(np.zeros((2, 2)), np.zeros((2, 2)), np.zeros((2, 2)), source)
    times, output = [0, 0.5, 9], continuous(source)[2]
    model, nominal = tc.linearize(
        swing, lambda t, x: x[0], [2, 0], times, R=1, P0=0, sources=[source], method=method
    )
    size = len(model.states)
    for k in range(2):
        start = np.r_[nominal.x[k], np.eye(size).ravel(), np.zeros(size * size)]
        end = solve_ivp(rates, times[k : k + 2], start, "DOP853", rtol=1e-12, atol=1e-18).y[2:, -1]
        assert_step(model, k, *end.reshape(2, size, size), 1e-6)


@pytest.mark.parametrize("method", ["Radau", "BDF", "LSODA"])
def test_a_stiff_system_behind_a_markov_source(method):
    A, B, source = np.array([[-1e6, 0], [1, -1]]), np.array([[1e6], [0]]), tc.GaussMarkov("p", 1, 2)
    model, _ = tc.linearize(
        lambda t, x, p=0.0: A @ x + B[:, 0] * p,
        lambda t, x: x[0],
        [1, 1],
        [0, 1],
        R=1,
        P0=0,
        sources=[source],
        method=method,
    )
    F, Q, _ = tc.discretize(*joined(A, B, np.zeros((2, 2)), source), 1)
    assert_step(model, 0, F, Q, 1e-6)


def burning(source, start, end, thrust=0.0):
    def dynamics(t, x, p=thrust):
        return [p * ((start <= t) & (t < end))]

    x = [[0], [thrust * (end - start)]]
    return tc.linearize(dynamics, lambda t, x: x[0], x, [0, 1], R=1, P0=0, sources=[source]).model


@pytest.mark.parametrize("thrust", [0, 2])
@pytest.mark.parametrize(("start", "end"), [(0.2, 0.45), (0.55, 0.8), (0.23, 0.34)])
def test_a_burn_within_a_step(start, end, thrust):
    burn = end - start
    assert_allclose(burning(tc.Bias("p", 1), start, end, thrust).F[0, 0, 1], burn, rtol=1e-5)
    model = burning(tc.RandomWalk("p", 1), start, end, thrust)
    assert_allclose(noise_of(model)[0, 0, 0], start * burn**2 + burn**3 / 3, rtol=1e-5)


@pytest.mark.usefixtures("is_traced")
def test_a_pulse_that_only_the_way_back_meets_gives_a_warning():
    with pytest.warns(tc.PrecisionWarning, match="between times 0 and 1 is in doubt"):
        burning(tc.RandomWalk("p", 1), 0.895, 0.905)


@pytest.mark.usefixtures("is_traced")
def test_a_late_epoch_and_a_single_time():
    source, times = tc.GaussMarkov("a", 1, 0.1), np.array([0, 0.25, 0.5])
    assert_allclose(noise_of(pushed(source, times + 2**31)), noise_of(pushed(source, times)), 1e-9)
    for still in [5], [5, 5]:
        assert_allclose(tc.analyze(pushed(source, still)).predicted.rms[-1], [0, 0, 1])


def test_sharp_measurements_of_a_nearly_singular_noise():
    """With the position known at each step, the rest is a small difference of large terms."""
    dt, steps = 1e-3, 30
    model = pushed(tc.RandomWalk("a", 1), dt * np.arange(steps), R=1e-22, P0=1e-6)
    with mpmath.workdps(80):
        h, P = mpmath.mpf(dt), mpmath.diag([1e-6, 1e-6, 0])
        F = mpmath.matrix([[1, h, h * h / 2], [0, 1, h], [0, 0, 1]])
        Q = mpmath.matrix([[h**5 / 20, h**4 / 8, h**3 / 6], [0, h**3 / 3, h * h / 2], [0, 0, h]])
        Q[1, 0], Q[2, 0], Q[2, 1] = Q[0, 1], Q[0, 2], Q[1, 2]
        for _ in range(steps):
            filtered = P - P[:, 0] * P[0, :] / (P[0, 0] + 1e-22)
            P = F * filtered * F.T + Q
        expected = [float(mpmath.sqrt(filtered[i, i])) for i in range(3)]
    assert_allclose(tc.analyze(model).filtered.formal_sigma[-1], expected, rtol=1e-7)
    for method in "auto", "ud", "srif":
        prior = model.replace(P0=[1e-6, 1e-6, 1e-30])
        found = tc.estimate(prior, np.zeros(steps), method=method).filtered.sigma[-1]
        assert_allclose(found, expected, rtol=1e-6)


def two_sources(first, second=None):
    return tc.linearize(
        lambda t, x, p=(0, 0), q=0.0: [x[1] + np.sum(p) - p[0], p[0] - x[0] + q * np.cos(t)],
        lambda t, x, q=0.0: x[0] + q,
        [1, 0],
        [0, 1, 1, 3, 3.5, 6],
        R=1,
        P0=1,
        Qc=0.1,
        parameters={"p": np.zeros(np.size(first.sigma))},
        sources=[first, *filter(None, [second])],
    ).model


def assert_alike(ours, theirs):
    assert ours.states == theirs.states
    for own in (lambda m: m.F), (lambda m: m.H), (lambda m: m.P0), noise_of:
        assert_allclose(own(ours), own(theirs), rtol=1e-6, atol=1e-7)


MARKOV, SWAY = tc.GaussMarkov("p", [1, 2], [0.5, 4]), tc.Oscillation("q", 1, 3, 0.2)


def test_a_dropped_source_or_channel_takes_its_noise_along():
    truth = two_sources(MARKOV, SWAY)
    assert_alike(truth.drop("q"), two_sources(MARKOV))
    assert_alike(truth.drop("p[1]"), two_sources(tc.GaussMarkov("p", [1], 0.5), SWAY))
    assert truth.drop("p", "q").noises == ("w0", "w1")
    assert_allclose(noise_of(truth.drop("p", "q rate", "q")), truth.Q[:, :2, :2])
    renamed = truth.replace(states=[*"abcdef"], noises=[f"n{i}" for i in range(len(truth.noises))])
    assert_allclose(noise_of(renamed.drop("d")), noise_of(truth.drop("p[1]")))


def test_the_budget_line_is_whole_and_monte_carlo_agrees():
    truth = two_sources(MARKOV, SWAY)
    assumed = truth.drop("p")
    result = tc.analyze(assumed, truth, budget=True)
    without = tc.analyze(assumed)
    for name, stage in result.stages.items():
        own = ["initial state", "process noise", "measurement noise"]
        assert [*stage.budget] == [*own, "p", "q", "deterministic"]
        assert_allclose(stage.budget["p"], stage.rms**2 - without.stages[name].rms ** 2, atol=1e-12)
    assert tc.validate(result, tc.monte_carlo(assumed, truth, trials=50_000, seed=1))


def test_other_parameters_need_no_new_integration():
    truth = pickle.loads(pickle.dumps(two_sources(MARKOV, SWAY)))
    changed = truth.replace_source("p", sigma=3, tau=[1e-3, np.inf]).replace_source("q", period=1)
    others = tc.GaussMarkov("p", 3, [1e-3, np.inf]), tc.Oscillation("q", 1, 1, 0.2)
    assert_alike(changed.replace(R=2), two_sources(*others))
    walk = pushed(tc.RandomWalk("a", 0), [0, 3]).replace_source("a", rate=2)
    assert_allclose(noise_of(walk)[0].diagonal(), [4 * 3**5 / 20, 4 * 3**3 / 3, 4 * 3])


def test_a_source_that_is_read_from_a_model_still_moves():
    truth = two_sources(MARKOV, SWAY)
    scaled = truth.drop("p[0]").replace(R=2)
    scaled = scaled.replace(P0=4 * scaled.P0, Q=4 * scaled.Q)
    assert scaled.source("p").sigma == pytest.approx([4])
    again = scaled.drop("p", "q").add(scaled.source("p"), scaled.source("q"))
    assert_alike(again, scaled)
    with pytest.raises(tc.ModelError, match="linearize again"):
        truth.drop("q").add(truth.replace(F=2 * truth.F).source("q"))
    with pytest.raises(tc.ModelError, match="Q was given for the whole model"):
        scaled.replace_source("p", tau=1)
    assert_alike(scaled.replace_source("q", sigma=2), scaled)


def test_a_whole_argument_may_leave_out_the_paths():
    model = pushed(tc.RandomWalk("a", 1), [0, 3])
    louder = model.replace(Q=[0, 0, 12], S=[0, 0, 0], noises=["x", "v", "jerk"]).replace(R=2)
    assert_allclose(noise_of(louder)[0].diagonal(), [4 * 3**5 / 20, 4 * 3**3 / 3, 4 * 3])
    assert louder.source("a").rate == pytest.approx(2)
    assert_allclose(noise_of(model.replace(G=np.eye(3)))[0], np.diag([0, 0, 3]))
    with pytest.warns(tc.ModelWarning, match="use replace_source"):
        model.replace_source("a", rate=0).replace(Q=[0, 0, 1])


def test_another_unit_of_time():
    seconds = pushed(tc.GaussMarkov("a", 1, 30), [0, 60, 180])
    assert_alike(seconds.replace(times=[0, 1, 3]).replace_source("a", tau=0.5), seconds)


def markov_speed(sigma):
    """After 100 time constants of 1, from the double integral of the autocovariance."""
    return sigma * (2 * (99 + np.exp(-100))) ** 0.5


def scaled_channel(model, factor):
    Q, P0, j = model.Q.copy(), model.P0.copy(), model.noises.index("a")
    Q[..., j, j] *= factor
    P0[2, 2] *= factor
    return model.replace(Q=Q, P0=P0)


def test_paths_that_a_whole_q_leaves_alone_follow_their_channel():
    louder = scaled_channel(pushed(tc.GaussMarkov("a", 1, 1), [0, 100]), 100)
    for model, sigma in [
        (louder, 10),
        (pickle.loads(pickle.dumps(louder)).replace(R=2), 10),
        (louder.replace(Q=louder.Q), 10),
        (scaled_channel(louder, 4), 20),
        (scaled_channel(louder, 0.01), 1),
        (louder.replace_source("a", sigma=3), 3),
    ]:
        assert_allclose(tc.analyze(model).predicted.rms[1, 1], markov_speed(sigma), 1e-8)
        assert model.source("a").sigma == pytest.approx(sigma)


def test_paths_that_cannot_follow_give_a_warning():
    swinging = pushed(tc.Oscillation("a", 1, 5, 0.3), [0, 10])
    Q = swinging.Q.copy()
    Q[..., 2, 2] *= 4
    with pytest.warns(tc.ModelWarning, match="by one factor"):
        swinging.replace(Q=Q)
    walking = pushed(tc.RandomWalk("a", 1), [0, 3])
    with pytest.warns(tc.ModelWarning, match="where it had none"):
        scaled_channel(walking, 0).replace(Q=np.diag([0, 0, 3] + [0] * (len(walking.noises) - 3)))
    Q = walking.Q.copy()
    Q[..., 1, 1] = Q[..., 1, 2] = Q[..., 2, 1] = 1
    with pytest.warns(tc.ModelWarning, match="correlates 'a'"):
        walking.replace(Q=Q)


def test_a_matrix_cannot_take_the_place_of_the_motion():
    model = pushed(tc.GaussMarkov("a", 1, 1), [0, 100])
    with pytest.raises(tc.ModelError, match="moves within a step"):
        model.replace_source("a", dynamics=model.F[:, :2, 2:])
    assert not tc.analyze(model.replace_source("a", dynamics=None)).predicted.rms[1, :2].any()


def burn(source, start, end, times=(0, 100), nominal=0.0):
    def dynamics(t, x, a=nominal):
        return [x[1], a * ((start < t) & (t < end))]

    available = [[time in (0, 100)] for time in times]
    keywords = {"R": 1, "P0": 0, "sources": [source], "available": available}
    return tc.linearize(dynamics, lambda t, x: x[0], [0, 0], times, **keywords).model


@pytest.mark.usefixtures("is_traced")
def test_a_source_that_is_switched_on_and_off_within_a_step():
    source = tc.GaussMarkov("a", 1, 1e12)
    assert_allclose(tc.analyze(burn(source, 5, 15)).predicted.rms[-1, :2], [10 * 90, 10], 1e-4)
    assert_allclose(tc.analyze(burn(source, 5, 15, (0, 5, 15, 100))).predicted.rms[-1, 1], 10, 1e-8)


@pytest.mark.parametrize("source", [tc.Bias("a", 1), tc.GaussMarkov("a", 1, 1e12)])
@pytest.mark.usefixtures("is_traced")
def test_a_pulse_that_is_stepped_over_gives_a_warning(source):
    with pytest.warns(tc.PrecisionWarning, match="between times 0 and 100 is in doubt"):
        burn(source, 40, 60)
    cured = burn(source, 40, 60, (0, 40, 60, 100))
    assert_allclose(tc.analyze(cured).predicted.rms[-1, :2], [20 * 50, 20], 1e-8)
