import mpmath
import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_allclose, assert_array_equal

TIMES = np.array([0, 1e-9, 0.5, 0.5, 3, 40])


@pytest.fixture
def uneven(unit):
    return unit.replace(times=TIMES, Q=lambda k: 1)


def test_bias(line):
    model = line.add(tc.Bias("b", [2, 3], dynamics=[[1, 2], [3, 4]], measurement=[5, 6]))
    assert model.states == ("position", "velocity", "b[0]", "b[1]")
    assert_array_equal(model.F, [[1, 0.5, 1, 2], [0, 1, 3, 4], [0, 0, 1, 0], [0, 0, 0, 1]])
    assert_array_equal(model.H, [[1, 1, 5, 6]])
    assert_array_equal(model.P0, np.diag([10, 5, 4, 9]))
    assert_array_equal(model.G, [[0], [1], [0], [0]])


def test_gauss_markov_is_exact_and_stationary_on_uneven_steps(uneven):
    model = uneven.add(tc.GaussMarkov("g", 3, 2))
    assert_allclose(model.F[:, 1, 1], np.exp(-np.diff(TIMES) / 2), rtol=1e-15)
    assert_allclose(model.Q[0, 1, 1], 9e-9 * (1 - 0.5e-9), rtol=1e-14)
    assert_allclose(tc.analyze(model).smoothed.rms[:, 1], 3, rtol=1e-14)


def test_gauss_markov_at_the_limits_of_tau(uneven):
    F = uneven.add(tc.GaussMarkov("g", 1, [0, np.inf])).F
    assert_array_equal(F[:, 1, 1], [0, 0, 1, 0, 0])
    assert_array_equal(F[:, 2, 2], 1)


def test_random_walk(uneven):
    variance = tc.analyze(uneven.add(tc.RandomWalk("r", 2, 3))).filtered.true_cov[:, 1, 1]
    assert_allclose(variance, 9 + 4 * TIMES)


@pytest.mark.parametrize("damping", [0, 1e-6, 0.3, 1, 20])
def test_oscillation_matches_high_precision(uneven, damping):
    model = uneven.add(tc.Oscillation("o", 3, 7, damping, measurement=1))
    assert model.states == ("x0", "o", "o rate")
    assert_array_equal(model.H, [[1, 1, 0]])
    with mpmath.workdps(80):
        frequency = 2 * mpmath.pi / 7
        A = mpmath.matrix([[0, 1], [-(frequency**2), -2 * damping * frequency]])
        P = mpmath.diag([9, 9 * frequency**2])
        assert_allclose(model.P0[1:, 1:], np.array(P.tolist(), float))
        for k, interval in enumerate(np.diff(TIMES)):
            F = mpmath.expm(A * float(interval))
            Q = np.array((P - F * P * F.T).tolist(), float)
            assert_allclose(model.F[k, 1:, 1:], np.array(F.tolist(), float), atol=1e-12, rtol=0)
            scale = np.sqrt(np.abs(np.outer(Q.diagonal(), Q.diagonal())))
            assert (np.abs(model.Q[k, 1:, 1:] - Q) <= 1e-11 * scale + 1e-70).all()


def test_white_noise_in_both_equations_is_correlated_noise(line):
    model = line.add(tc.WhiteNoise("w", 2, dynamics=[0, 3], measurement=lambda k: [k]))
    assert model.states == line.states
    assert_array_equal(model.G @ model.Q @ model.G.T, [[0, 0], [0, 37]])
    assert_array_equal(model.R.ravel(), 1 + 4 * np.arange(12) ** 2)
    assert_array_equal((model.G @ model.S)[:, 1, 0], 12 * np.arange(11))


def test_offset(line):
    model = line.add(tc.Offset("c", [2, -3], dynamics=np.eye(2), measurement=lambda k: [k, 1]))
    assert model.states == line.states
    assert_array_equal(model.u, [2, -3])
    assert_array_equal(model.d.ravel(), 2 * np.arange(12) - 3)


def test_shaped(unit):
    clock = tc.Shaped(
        "clock", [[1, 1], [0, 1]], [0, 1], lambda k: k + 2, [3, 4], measurement=[1, 0]
    )
    model = unit.add(clock)
    assert model.states == ("x0", "clock[0]", "clock[1]")
    assert_array_equal(model.F, [[1, 0, 0], [0, 1, 1], [0, 0, 1]])
    assert_array_equal(model.G, [[1, 0], [0, 0], [0, 1]])
    assert_array_equal(model.Q, [np.diag([1, 2]), np.diag([1, 3])])
    assert_array_equal(model.P0, np.diag([1, 3, 4]))
    assert_array_equal(model.H, [[1, 1, 0]])


@pytest.mark.parametrize(
    "dynamics",
    [
        lambda k: [0, k],
        [[[0], [k]] for k in range(12)],
        {"velocity": lambda k: k},
        {"velocity": np.arange(11), "position": 0},
    ],
)
def test_every_way_to_write_an_influence(line, dynamics):
    model = line.add(tc.Bias("earlier", 1), tc.Bias("b", 1, dynamics=dynamics))
    assert_array_equal(model.F[:, :, 3], [[0, k, 0, 1] for k in range(11)])


def test_a_source_in_both_models_is_estimated_or_mistuned(line):
    def with_drift(sigma):
        return line.add(tc.GaussMarkov("g", sigma, 5, dynamics=[0, 1]))

    truth = with_drift(3)
    best, mistuned, ignored = (
        tc.analyze(assumed, truth).filtered.rms[-1, 1] for assumed in (truth, with_drift(1), line)
    )
    assert best < mistuned < ignored


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (lambda: tc.Bias("b", -1), "source 'b': sigma must not be negative"),
        (lambda: tc.Bias("b", 1e200), "its square overflows"),
        (lambda: tc.Bias("b", np.nan), "sigma holds nan"),
        (lambda: tc.Bias("b", np.eye(2)), "a number or a vector"),
        (lambda: tc.GaussMarkov("g", 1, -1), "tau must not be negative"),
        (lambda: tc.GaussMarkov("g", [1, 2], [1, 2, 3]), r"sigma \(2,\) and tau \(3,\) differ"),
        (lambda: tc.Oscillation("o", 1, 0), "period must be positive"),
        (lambda: tc.Bias("position", 1), "already has a state or source named 'position'"),
        (lambda: tc.Bias("b", 1, dynamics={"velocty": 1}), "'velocty'; did you mean 'velocity'"),
        (lambda: tc.Bias("b", 1, dynamics=[1, 2, 3]), r"dynamics has shape \(3,\).*\(2, 1\)"),
        (lambda: tc.Bias("b", 1, dynamics=1), "dynamics is a scalar"),
        (lambda: tc.Bias("b", 1, measurement=[np.nan]), "'b': measurement holds nan"),
        (lambda: tc.Shaped("s", 1, 1, -1, 1), "source 's': Q gives"),
        (lambda: "bias", "add takes sources"),
    ],
)
def test_bad_sources_are_named(line, source, message):
    with pytest.raises(tc.ModelError, match=message):
        line.add(source())
