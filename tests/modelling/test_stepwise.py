"""Cumulative transition matrices: converting them, and noticing them."""

import warnings

import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_allclose
from orbit import orbit
from scipy.linalg import expm

MU = 3.986004418e14


def line(lengths):
    return np.array([[[1, t], [0, 1]] for t in lengths], float)


def accumulated(F, influence):
    Phi, S = [np.eye(F.shape[1])], [0 * influence[0]]
    for transition, own in zip(F, influence, strict=True):
        Phi.append(transition @ Phi[-1])
        S.append(transition @ S[-1] + own)
    return np.array(Phi), np.array(S)


@pytest.fixture(scope="module")
def classic():
    """One turn of the orbit with 18 states, and the influence of its thrust."""
    F = orbit(6400)[1].F
    return F[:, :18, :18], F[:, :18, 18:21]


def test_a_line_under_a_constant_force():
    S = [[[k * k / 2], [k]] for k in range(4)]
    F, influence = tc.stepwise(line(range(4)), S)
    assert_allclose(F, line([1, 1, 1]))
    assert_allclose(influence, [[[0.5], [1]]] * 3)
    assert_allclose(tc.stepwise(line(range(4)), np.squeeze(S))[1], influence)
    assert tc.stepwise(line([5, 7]))[1] is None


@pytest.mark.parametrize("first", [0, 300])
@pytest.mark.parametrize("spread", [0, 30])
def test_an_orbit_in_any_units_and_from_any_epoch(classic, first, spread):
    F, influence = classic
    Phi, S = accumulated(F, influence)
    units = 10 ** np.random.default_rng(1).uniform(-spread, spread, (18, 1))
    found, effect = tc.stepwise(units * Phi[first:] / units.T, units * S[first:])
    # In Earth radii and radians of the orbit.
    natural = np.c_[[7e6] * 3 + [7e3] * 3 + [MU, 1, 1e6] + [7e6] * 9]
    error = (found / units * units.T - F[first:]) / natural * natural.T
    assert np.abs(error).max() < 1e-9
    assert np.abs((effect / units - influence[first:]) / natural * 8).max() < 1e-9


def test_a_day_of_an_orbit_in_short_steps_is_precise():
    n = 1.1e-3
    A = np.eye(6, k=3)
    A[3, 0], A[3, 4], A[4, 3], A[5, 2] = 3 * n * n, 2 * n, -2 * n, -n * n
    F, _ = tc.stepwise(expm(A * np.r_[0:100, 86300:86400][:, None, None]))
    assert_allclose(F[-1], expm(A), atol=1e-7)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_decayed_mode_is_right_or_says_so(unit):
    def exact(t):
        return np.array([[1, unit * (1 - np.exp(-t))], [0, np.exp(-t)]])

    outcomes = []
    for end in range(4, 60, 2):
        try:
            F, _ = tc.stepwise([exact(t) for t in np.arange(0, end, 0.5)])
            assert_allclose(F[-1], exact(0.5), rtol=1e-6)
            outcomes.append("right")
        except tc.PrecisionWarning:
            outcomes.append("warned")
        except tc.NumericalError:
            outcomes.append("refused")
    assert [outcomes[i] for i in (7, 13, -1)] == ["right", "warned", "refused"]


def test_short_numbers_count(classic):
    Phi, _ = accumulated(*(own[:200, :6, :6] for own in classic))
    printed = np.vectorize(lambda value: float(f"{value:.7e}"))(Phi)
    for given in printed, Phi.astype(np.float32):
        with pytest.warns(tc.PrecisionWarning, match="numbers of 8 digits"):
            tc.stepwise(given)
    tc.stepwise(line(np.arange(20_000) / 100))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ([np.eye(2)], tc.ModelError, r"must be \(steps, n, n\)"),
        ([line([0])], tc.ModelError, "at least two"),
        ([np.ones((2, 2, 5))], tc.ModelError, "moveaxis"),
        ([line([0, np.nan])], tc.ModelError, "finite"),
        ([line([0, 1, 2]), np.ones((2, 2, 1))], tc.ModelError, r"needs \(3, 2, parameters\)"),
        ([[np.eye(2), np.ones((2, 2)), np.eye(2)]], tc.NumericalError, r"Phi\[1\] is singular"),
        ([np.zeros((3, 2, 2))], tc.NumericalError, r"Phi\[0\] is singular"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        tc.stepwise(*arguments)


def model(F, **more):
    return tc.Model(F=F, H=np.eye(np.shape(F)[-1])[0], R=1, P0=1, **more)


UNEVEN = np.cumsum([0, 1, 5, 2, 30, 1, 4])
SPRING, LAG = np.array([[0, 1], [-1, -0.1]]), np.array([[0, 1], [0, -1.0]])


@pytest.mark.parametrize(
    ("F", "more"),
    [
        (line(range(3)), {"steps": 3}),
        (line(range(4)), {"steps": 4}),
        (line(range(1, 9)), {"steps": 9}),
        (line(1e-9 * np.arange(10**5)), {}),
        (line(UNEVEN), {"times": UNEVEN}),
        (line(UNEVEN[1:]), {"times": UNEVEN}),
        (line([0, 1, 2.5, 3.2, 5]), {}),
        ([expm(0.7 * k * SPRING) for k in range(50)], {}),
        ([expm(0.5 * k * LAG) for k in range(3000)], {}),
        (0.9 ** np.arange(9)[:, None, None], {}),
    ],
)
def test_a_cumulative_stack_is_noticed(F, more):
    with pytest.warns(tc.ModelWarning, match="stepwise"):
        model(F, **more)


@pytest.mark.parametrize("every", [1, 15, 30])
@pytest.mark.parametrize("first", [0, 1])
def test_a_cumulative_orbit_is_noticed(classic, every, first):
    with pytest.warns(tc.ModelWarning, match="stepwise"):
        model(accumulated(*classic)[0][::every][first:])


def test_it_is_said_once():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        wrong = model(line([1] * 6), steps=6).replace(F=line(range(6)))
        truth = wrong.replace(R=2, F=wrong.F).add(tc.Bias("bias", 1, measurement=1))
        tc.analyze(wrong, truth.replace(Q=1).drop("bias"))
    assert [own.filename for own in caught] == [__file__]


@pytest.mark.parametrize(
    ("F", "more"),
    [
        (line([0, 1, 1, 1]), {}),
        (line([0] * 5), {}),
        (line([0, 1, 2, 3]), {"times": [0, 0, 1, 3, 6]}),
        (line([1, 2, 3, 4]), {"times": [0, 1, 3, 6, 10]}),
        (line([1, 2, 4, 8]), {}),
        (line(1 + 0.01 * np.arange(50)), {}),
        (line(np.sin(0.1 * np.arange(100))), {}),
        (line([0, 1.2, 0.9, 1.1, 1]), {}),
        (1 + 0.01 * np.arange(9)[:, None, None], {}),
        ([expm(dt * SPRING) for dt in 0.1 * np.arange(1, 9)], {"times": np.cumsum(range(9)) / 10}),
        ([[[1, 1, 0], [0, 1, k + 1], [0, 0, 1]] for k in range(9)], {}),
        (np.zeros((5, 2, 2)), {}),
        (np.random.default_rng(1).normal(size=(40, 9, 9)), {}),
    ],
)
def test_single_steps_raise_no_alarm(F, more):
    model(F, **more)


def test_an_orbits_single_steps_raise_no_alarm(classic):
    model(classic[0])
