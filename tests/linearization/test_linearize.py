import math
import pickle

import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_allclose

pytestmark = pytest.mark.usefixtures("is_traced")

MU, RADIUS = 3.986e14, 6.7e6
START = np.array([RADIUS, 0, 0, 1.01 * (MU / RADIUS) ** 0.5])


def orbit(t, x, drag=2e-12):
    r, v = x[..., :2], x[..., 2:]
    distance, speed = (np.linalg.norm(part, axis=-1, keepdims=True) for part in (r, v))
    return np.concatenate([v, -MU * r / distance**3 - drag * speed * v], axis=-1)


def tracking(t, x, site=(6.4e6, 1e5)):
    line = x[..., :2] - site
    return np.stack([np.linalg.norm(line, axis=-1), np.arctan2(line[..., 1], line[..., 0])], -1)


def orbit_models(**more):
    return tc.linearize(
        orbit,
        tracking,
        START,
        np.arange(40) * 100.0,
        R=[4, 1e-11],
        P0=[100, 100, 0.01, 0.01],
        Qc=1e-8,
        L=np.eye(4)[:, 2:],
        sources=[tc.Bias("drag", 1e-12), tc.Bias("site", [3, 2])],
        **more,
    )


def test_the_true_covariance_of_an_orbit_matches_a_nonlinear_simulation():
    truth, nominal = orbit_models(vectorized=True)
    assumed, rng, trials, h = truth.drop("drag", "site"), np.random.default_rng(1), 6000, 10.0
    x = START + rng.normal(size=(trials, 4)) * [10, 10, 0.1, 0.1]
    drag, site = (
        rng.normal(2e-12, 1e-12, (trials, 1)),
        rng.normal((6.4e6, 1e5), (3, 2), (trials, 2)),
    )
    states, y = [], []
    for _ in nominal.times:
        states.append(x)
        y.append(tracking(0, x, site) + rng.normal(size=(trials, 2)) * np.sqrt([4, 1e-11]))
        for _ in range(10):
            push = np.c_[np.zeros((trials, 2)), rng.normal(0, (1e-8 / h) ** 0.5, (trials, 2))]
            slopes = [np.zeros(4)]
            for share in 0, 0.5, 0.5, 1:
                slopes.append(orbit(0, x + share * h * slopes[-1], drag) + push)
            x = x + h * np.tensordot([0, 1, 2, 2, 1], np.broadcast_arrays(*slopes), 1) / 6
    residuals = np.swapaxes(y, 0, 1) - nominal.y
    residuals[..., 1] = (residuals[..., 1] + np.pi) % (2 * np.pi) - np.pi
    found, result = tc.estimate(assumed, residuals), tc.analyze(assumed, truth)
    assert (result.filtered.rms[-1] > 1.5 * result.filtered.formal_sigma[-1]).all()
    for name, stage in result.stages.items():
        errors = (nominal.x + found.stages[name].mean - np.swapaxes(states, 0, 1)) / stage.rms
        expected = stage.mse / stage.rms[:, :, None] / stage.rms[:, None]
        sample = np.einsum("rki,rkj->kij", errors, errors) / trials
        assert np.abs(sample - expected).max() < 4.5 * (2 / trials) ** 0.5


def test_the_steps_are_the_derivatives_of_the_flow():
    from scipy.integrate import solve_ivp

    def flow(x, drag):
        ends = solve_ivp(orbit, (0, 100), x, "DOP853", args=(drag,), rtol=1e-13, atol=1e-20)
        return ends.y[:, -1]

    (model, nominal), (batched, _) = orbit_models(), orbit_models(vectorized=True)
    x = nominal.x[7]
    assert_allclose(nominal.x[8], flow(x, 2e-12), rtol=1e-11)
    columns = [
        (flow(x + d, 2e-12) - flow(x - d, 2e-12)) / 2 / d.sum()
        for d in np.diag([1e2] * 2 + [1] * 2)
    ]
    columns.append((flow(x, 1.02e-10) - flow(x, -0.98e-10)) / 2e-10)
    assert_allclose(model.F[7, :4, :5], np.transpose(columns), rtol=1e-5)
    assert not model.F[:, :4, 5:].any()
    lengths = np.linalg.norm(model.H[..., :2], axis=-1, keepdims=True)
    assert np.abs((model.H[..., 5:] + model.H[..., :2]) / lengths).max() < 1e-8
    assert_allclose(batched.F, model.F, rtol=1e-5)
    assert_allclose(pickle.loads(pickle.dumps(model)).Q, batched.Q, rtol=1e-5)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("at_rest", [False, True])
def test_a_linear_system_in_any_units_gives_what_discretize_does(seed, at_rest):
    rng = np.random.default_rng(seed)
    units, times = 10 ** rng.uniform(-7, 7, 3), np.cumsum([0, 1, 0, 0.01, 3])
    A, (L, B) = units[:, None] * rng.normal(size=(3, 3)) / units, units * rng.normal(size=(2, 3))
    model, _ = tc.linearize(
        lambda t, x, push=0: x @ A.T + B * push,
        lambda t, x: x[..., 0],
        units * rng.normal(size=3) * (not at_rest),
        times,
        R=1,
        P0=np.inf,
        Qc=2,
        L=L,
        sources=[tc.Bias("push", 1)],
        vectorized=seed > 1,
    )
    F, Q, held = tc.discretize(A, 2, np.diff(times), L=L, B=B)
    size = np.abs(F / units[:, None] * units).max()
    assert np.abs((model.F[:, :3, :3] - F) / units[:, None] * units).max() < 1e-7 * size
    assert np.abs((model.F[:, :3, 3] - held[..., 0]) / units).max() < 1e-7 * size
    sigma = np.sqrt(Q.diagonal(0, 1, 2))
    assert (np.abs(model.Q[:, :3, :3] - Q) <= 1e-6 * sigma[..., None] * sigma[:, None]).all()


def sensing(function, x, **more):
    still = tc.linearize(lambda t, x: 0 * x, function, x, [0], R=1, **({"P0": 1} | more))
    return still.model.H[0]


@pytest.mark.parametrize(
    ("function", "x", "expected"),
    [
        (lambda t, x: np.hypot(x[0] - 7e6, x[1]), [7e6 + 3, 4], [[0.6, 0.8]]),
        (lambda t, x: 2e7 + 3e8 * x[0], [1e-15], [[3e8]]),
        (lambda t, x: [np.sin(1e6 * x[0]), 1e9 + 1e-3 * x[0]], [0], [[1e6], [1e-3]]),
        (lambda t, x: x[0] + np.sin(x[0]), [3e4], [[1 + np.cos(3e4)]]),
        (lambda t, x: np.arctan2(x[1], x[0]), [-2, 0], [[0, -0.5]]),
        (lambda t, x: np.log(x[0]), [1e-12], [[1e12]]),
        (lambda t, x: x[0] * abs(x[0]) + x[1], [0, 1], [[0, 1]]),
        (lambda t, x: np.sign(x) * np.maximum(abs(x) - 0.1, 0), [0.05], [[0]]),
        (lambda t, x: (2e7 + 1e-6 * x[0]) - 2e7, [1], [[1e-6]]),
        (lambda t, x: np.hypot(3 * np.cos(x[0]), 3 * np.sin(x[0])), [0.7], [[0]]),
    ],
    ids=[
        "near",
        "clock",
        "two scales",
        "wavy",
        "wrapped",
        "domain",
        "flat",
        "dead",
        "lost",
        "round",
    ],
)
def test_numerical_steps_suit_each_state(function, x, expected):
    assert_allclose(sensing(function, x), expected, rtol=1e-6, atol=1e-7)
    assert_allclose(sensing(function, x, measurement_jacobian=lambda t, x: expected), expected)
    with pytest.raises(tc.ModelError, match="differences give"):
        sensing(function, x, measurement_jacobian=lambda t, x: 0.01 - np.array(expected))


def test_each_point_gets_a_step_that_suits_it():
    def sensed(function, x, **more):
        steps = np.arange(len(x))
        return tc.linearize(lambda t, x: 0 * x, function, x, steps, R=1, P0=1, **more).model.H[:, 0]

    x = np.exp(np.arange(25.0))[:, None]
    assert_allclose(sensed(lambda t, x: math.log(x[0]), x), 1 / x, rtol=1e-6)
    x = np.c_[1e4 * np.arange(-50.0, 50), np.ones(100)]
    expected = x[:, ::-1] * [-1, 1] / (x**2).sum(axis=1, keepdims=True)
    assert_allclose(sensed(lambda t, x: np.arctan2(x[1], x[0]), x), expected, rtol=1e-5, atol=1e-9)
    for elsewhere in 0, np.nan:
        H = sensed(
            lambda t, x, off=elsewhere: np.hypot(x[0] - 6.4e6, x[1]) if t == 47 else off,
            np.tile([6.4e6 + 40, 30], (100, 1)),
            available=np.arange(100) == 47,
        )
        assert_allclose(H[46:48], [[0, 0], [0.8, 0.6]], rtol=1e-6)


def test_a_vast_prior_and_a_late_epoch_do_not_change_the_result():
    def pendulum(epoch, P0):
        def swing(t, x):
            return [x[1], np.sin(0.1 * (t - epoch)) - 9.8 * np.sin(x[0])]

        times = epoch + np.arange(3.0)
        return tc.linearize(swing, lambda t, x: np.sin(x[1]), [1, 0], times, R=1, P0=P0)

    plain = pendulum(0, 1)
    for other, error in (pendulum(0, 1e30), 1e-9), (pendulum(1.7e9, 1), 1e-5):
        assert_allclose(other.trajectory.x, plain.trajectory.x, atol=error)
        assert_allclose(other.model.F, plain.model.F, atol=100 * error)
        assert_allclose(other.model.H, plain.model.H, atol=100 * error)


def test_tiny_priors_and_nominal_values_do_not_hide_a_derivative():
    def function(t, x, delay=1e-20):
        return 2e7 + x[0] + 3 * delay

    H = sensing(function, [0], P0=1e-30, sources=[tc.Bias("delay", 1)])
    assert_allclose(H, [[1, 3]], rtol=1e-6)


def test_a_parameter_without_a_source_is_passed_as_it_is():
    def function(t, x, count, mode):
        return x[0] * len(mode * count)

    assert_allclose(sensing(function, [1], parameters={"count": 3, "mode": "ab"}), [[6]])


def test_a_jump_gives_a_warning():
    with pytest.warns(tc.PrecisionWarning, match="by 'x0', measurement jumps"):
        sensing(lambda t, x: np.sign(x[0]), [0])
    assert sensing(lambda t, x: np.sign(x[0]), [0], measurement_jacobian=lambda t, x: 2) == 2


def test_given_jacobians_are_used_and_the_rest_is_numerical():
    def function(t, x, a, b=2.0):
        return a * x[0] + b**2

    given = {"x": lambda t, x, a: [10 * a], "a": lambda t, x: 70}
    sources = [tc.Bias("a", 1), tc.Bias("b", 1)]
    more = {"parameters": {"a": 3}, "sources": sources, "measurement_jacobian": given}
    assert_allclose(sensing(function, [7], **more, check_jacobians=False), [[30, 70, 4]])
    with pytest.raises(tc.ModelError, match=r"by 'x0', .*\['x'\] is 30 in row 0 .* give 3; "):
        sensing(function, [7], **more)


@pytest.mark.parametrize(
    ("name", "entry", "factor", "message"),
    [
        ("x", (0, 0), 1, None),
        ("x", (2, 0), 1.001, None),
        ("x", (2, 1), -1, "by 'x1', .* in row 2"),
        ("x", (3, 0), 1.05, "by 'x0', .* in row 3"),
        ("x", (1, 3), 0, "by 'x3', .* is 0 in row 1"),
        ("drag", (3, 0), 2, "by 'drag', .* in row 3"),
    ],
)
def test_a_slip_in_a_given_jacobian_is_found(name, entry, factor, message):
    def by_state(x, drag):
        (r, v), one = x.reshape(2, 2), np.eye(2)
        gradient = MU * (3 * np.outer(r, r) / (r @ r) - one) / (r @ r) ** 1.5
        friction = -drag * (one * (v @ v) + np.outer(v, v)) / (v @ v) ** 0.5
        return np.block([[0 * one, one], [gradient, friction]])

    def by_drag(x, drag):
        return np.r_[0, 0, -np.hypot(*x[2:]) * x[2:]][:, None]

    def slipped(t, x, drag):
        matrix = {"x": by_state, "drag": by_drag}[name](x, drag)
        matrix[entry] *= factor
        return matrix

    if message:
        with pytest.raises(tc.ModelError, match=message):
            orbit_models(dynamics_jacobian={name: slipped})
    else:
        ours = orbit_models(dynamics_jacobian={name: slipped}).model
        assert_allclose(np.linalg.det(ours.F[:, :4, :4]), 1, atol=1e-4)


def test_a_burn_between_two_measurements_and_noise_that_follows_the_state():
    model, nominal = tc.linearize(
        lambda t, x, thrust=2.0: [x[1], thrust * ((t >= 30) & (t < 31))],
        lambda t, x: x[0],
        [0, 0],
        np.arange(200.0),
        R=1,
        P0=1,
        Qc=3,
        L=lambda t, x: [x[1], 0],
        sources=[tc.Offset("thrust", 0.1)],
    )
    assert_allclose(nominal.x[40], [19, 2])
    assert_allclose(model.u[29:32], [[0, 0], [0.05, 0.1], [0, 0]], atol=1e-12)
    assert_allclose(model.Q[29:32, 0, 0], [0, 4, 12], atol=1e-12)


def test_a_given_trajectory():
    x = np.array([[1.0], [2], [4]])
    model, nominal = tc.linearize(lambda t, x: -(x**2), lambda t, x: x**3, x, [0, 1, 2], R=1, P0=1)
    assert (nominal.x == x).all()
    assert_allclose(model.F.ravel(), [1 / 4, 1 / 9], rtol=1e-7)
    assert_allclose(model.H.ravel(), [3, 12, 48])


@pytest.mark.parametrize("method", ["Radau", "BDF", "LSODA"])
def test_a_stiff_system(method):
    A = np.array([[-1e7, 1e7], [0, -1]])
    model, _ = tc.linearize(
        lambda t, x: A @ x, lambda t, x: x[0], [1, 1], [0, 1], R=1, P0=1, Qc=1, method=method
    )
    F, Q, _ = tc.discretize(A, 1, 1)
    assert_allclose([model.F[0], model.Q[0]], [F, Q], rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dynamics": 3}, "dynamics must be a function"),
        ({"dynamics": lambda t, x: [1, 2, 3]}, r"returns shape \(3,\), but must return \(2,\)"),
        ({"dynamics": lambda t, x: [np.nan, 0]}, "dynamics is not finite at time 0$"),
        ({"measurement": lambda t, x: x[5]}, "measurement at time 0 raised IndexError"),
        ({"measurement": lambda t, x: np.inf if t > 1 else 0}, "not finite at time 2"),
        ({"times": [0, 2, 1]}, "times go back"),
        ({"x0": np.ones((2, 2))}, r"x0 has shape \(2, 2\)"),
        ({"R": [1, 1]}, "R has shape"),
        ({"Qc": -1}, "Qc gives"),
        ({"parameters": {"gian": 1}}, "no.* argument.*did you mean 'gain'"),
        ({"sources": [tc.Bias("gian", 1)]}, "did you mean 'gain'"),
        ({"sources": [tc.Bias("gain", [1, 1])]}, "has the channels"),
        ({"sources": [tc.Bias("gain", 1, measurement=1)]}, "influence of its own"),
        ({"sources": tc.Bias("gain", 1)}, "must be a list"),
        ({"dynamics_jacobian": {"gain": lambda t, x: 1}}, "dynamics_jacobian is about"),
        ({"dynamics_jacobian": lambda t, x: x}, r"must return \(2, 2\)"),
        ({"L": [0, 1]}, "L is given without Qc"),
        (
            {
                "dynamics": lambda t, x: -x / np.linalg.norm(x),
                "measurement": lambda t, x: x[:, 0],
                "vectorized": True,
            },
            "dynamics gives a point other results in a batch",
        ),
        ({"method": "Euler"}, "method must be"),
        ({"tolerance": 0}, "tolerance must"),
    ],
)
def test_bad_input(changes, message):
    arguments = {"dynamics": lambda t, x, gain=1: -gain * x, "measurement": lambda t, x: x[0]}
    arguments |= {"x0": [1, 2], "times": [0, 1, 2], "R": 1, "P0": 1}
    with pytest.raises(tc.ModelError, match=message):
        tc.linearize(**arguments | changes)


def test_a_trajectory_that_blows_up():
    with pytest.raises(tc.NumericalError, match=r"stalls between times 0\.8 and 2"):
        tc.linearize(lambda t, x: x**2, lambda t, x: x, 1, [0, 0.8, 2], R=1, P0=1)


@pytest.mark.parametrize("seed", range(12))
def test_orbits_from_an_axis_in_any_units_keep_their_volume(seed):
    rng = np.random.default_rng(seed)
    length, time = 10 ** rng.uniform([-3, -1], [8, 4])
    model, _ = tc.linearize(
        lambda t, x: np.r_[x[2:], -(length**3) / time**2 * x[:2] / np.hypot(*x[:2]) ** 3],
        lambda t, x: np.hypot(*x[:2]),
        [length, 0, 0, rng.uniform(0.9, 1.2) * length / time],
        np.arange(2 + seed % 3) * time * rng.uniform(0.1, 2),
        R=1,
        P0=[1, np.inf][seed % 2],
    )
    # The flow of a Hamiltonian system is symplectic.
    units, J = np.array([1, 1, 1 / time, 1 / time]), np.kron([[0, 1], [-1, 0]], np.eye(2))
    for F in model.F / units[:, None] * units:
        assert_allclose(F.T @ J @ F, J, atol=1e-6)
