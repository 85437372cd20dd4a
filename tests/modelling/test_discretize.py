import mpmath
import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_allclose


def exact(A, Qc, dt, L, B):
    """Van Loan's block exponential in 120 digits, over a step short enough for it, then doubled."""
    with mpmath.workdps(120):
        A, Qc, L, B = (mpmath.matrix(np.asarray(m, float).tolist()) for m in (A, Qc, L, B))
        n, halvings = A.rows, int(max(mpmath.log(mpmath.mnorm(A, 1) * dt + 1, 2), 0))
        block = mpmath.zeros(2 * n + B.cols)
        block[:n, :n], block[:n, n : 2 * n], block[n : 2 * n, n : 2 * n] = A, L * Qc * L.T, -A.T
        block[:n, 2 * n :] = B
        whole = mpmath.expm(block * mpmath.ldexp(dt, -halvings))
        F, held = whole[:n, :n], whole[:n, 2 * n :]
        Q = whole[:n, n : 2 * n] * F.T
        for _ in range(halvings):
            F, Q, held = F * F, Q + F * Q * F.T, held + F * held
        return [np.array(m.tolist(), float) for m in (F, Q, held)]


def assert_covariance(actual, expected, tolerance):
    sigma = np.sqrt(np.diag(expected))
    assert (np.abs(actual - expected) <= tolerance * np.outer(sigma, sigma)).all()


def test_the_stiff_scalar():
    F, Q, B = tc.discretize(-1000, 2000, 1)
    assert (F.tolist(), B) == ([[0]], None)
    assert_allclose(Q, [[1]], rtol=1e-14)
    assert [m.tolist() for m in tc.discretize(-1000, 2000, 0)[:2]] == [[[1]], [[0]]]
    with pytest.raises(tc.ModelError, match="dt must be finite"):
        tc.discretize(-1000, 2000, np.inf)


@pytest.mark.parametrize("seed", range(24))
def test_random_systems_in_any_units(seed):
    rng = np.random.default_rng(seed)
    n, p = rng.integers(1, 5, 2)
    mix, L, B, root = (rng.normal(size=shape) for shape in [(n, n), (n, p), (n, 2), (p, p)])
    # Half are dense and stiff, with rates up to twelve orders apart.
    stiff = mix @ np.diag(-(10 ** np.linspace(-1, rng.uniform(3, 11), n))) @ np.linalg.inv(mix)
    units, noise_units = 10 ** rng.uniform(-8, 8, (n, 1)), 10 ** rng.uniform(-8, 8, (p, 1))
    A = units * (stiff if seed % 2 else mix) / units.T
    L, B, Qc = units * L / noise_units.T, units * B, noise_units * (root @ root.T) * noise_units.T
    dt = 10 ** rng.uniform(-4, 1)
    found, (F, Q, held) = tc.discretize(A, Qc, dt, L=L, B=B), exact(A, Qc, dt, L, B)
    assert np.abs((found.F - F) / units * units.T).max() < 1e-12 * np.abs(F / units * units.T).max()
    assert np.abs((found.B - held) / units).max() < 1e-12 * np.abs(held / units).max()
    assert_covariance(found.Q, Q, 1e-11)


@pytest.mark.parametrize(
    ("A", "dt"),
    [
        ([[0, 1, 0], [0, 0, 1], [0, 0, -1e9]], 1e3),
        ([[-1e-7, 1, 0], [0, -1e15, 1], [0, 0, -30]], 2),
        ([[0, 1, 0], [-1e6, 0, 1], [0, 0, -1e-9]], 1e6),
        (np.eye(12, k=1), 1e-3),
        (np.eye(3, k=1), 1e12),
    ],
    ids=["fast noise", "three time scales", "a billion radians", "long chain", "long step"],
)
def test_each_entry_keeps_its_own_digits(A, dt):
    last = np.eye(len(A))[:, -1:]
    found, (F, Q, held) = tc.discretize(A, 1, dt, L=last, B=last), exact(A, [[1]], dt, last, last)
    assert_allclose(found.F, F, rtol=1e-11, atol=1e-100)
    assert_allclose(found.B[0], held[0], rtol=1e-9)
    assert_covariance(found.Q, Q, 1e-11)


def test_a_state_that_no_noise_reaches_has_none_and_suits_a_model():
    A = [[-1, 0, 0, 0], [0, -1, 0, 0], [1, -1, 0, 0], [0, 0, 0, -2]]
    F, Q, _ = tc.discretize(A, [1, 1], 7, L=[[1, 0], [1, 0], [0, 0], [0, 1]])
    assert 0 <= Q[2, 2] < 1e-28
    assert not Q[3, :3].any()
    assert tc.Model(F=F, Q=Q, H=np.ones(4), R=1, P0=1).Q.shape == (4, 4)


def test_arrays_of_steps_and_stacks_of_matrices():
    dt, rates = np.array([0.5, 0, 2, 0.5]), np.array([1.0, 2, 3, 4])
    F, Q, B = tc.discretize(-2, 4, dt, B=3)
    assert F.shape == Q.shape == B.shape == (4, 1, 1)
    assert_allclose(np.c_[F[:, 0], Q[:, 0]], np.c_[np.exp(-2 * dt), -np.expm1(-4 * dt)])
    assert_allclose(B.ravel(), -1.5 * np.expm1(-2 * dt))
    stack = -rates[:, None, None]
    assert_allclose(tc.discretize(stack, 1, dt).F.ravel(), np.exp(-rates * dt))
    assert_allclose(tc.discretize(stack, 1, 3).F.ravel(), np.exp(-rates * 3))
    assert tc.discretize(np.eye(2), 1, []).F.shape == (0, 2, 2)


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        (([[1, 2]], 1, 1), {}, "A has shape .1, 2., but must be square"),
        ((np.eye(2), np.eye(3), 1), {}, r"Qc has shape \(3, 3\)"),
        ((np.eye(2), [[1, 2], [2, 1]], 1), {}, "Qc is not positive semidefinite"),
        ((1, -1, 1), {}, "negative variance"),
        ((1, 1, [1, 1, -1]), {}, "at step 2, dt must be finite and not negative"),
        ((np.nan, 1, 1), {}, "A holds nan"),
        ((np.eye(2), 1, 1), {"L": [1, 2, 3]}, r"L has shape \(3,\)"),
        ((np.ones((3, 1, 1)), 1, [1, 2]), {}, "3 entries over time"),
        ((1, 1, [[1]]), {}, "dt must be a number or 1-D"),
    ],
)
def test_bad_input(arguments, keywords, message):
    with pytest.raises(tc.ModelError, match=message):
        tc.discretize(*arguments, **keywords)


@pytest.mark.parametrize("dt", [800, 1e300])
def test_overflow_is_an_error(dt):
    with pytest.raises(tc.NumericalError, match="F overflows"):
        tc.discretize(1, 1, dt)


@pytest.mark.parametrize(
    ("A", "L"),
    [
        (np.eye(3, k=1), [0, 0, 1]),
        ([[0, 1, 0], [-4, -0.1, 1e3], [0, 0, -1e4]], [0, 0, 1]),
        # The noise of the last state cancels.
        ([[0, 0, 0], [0, 0, 0], [0.1, -0.1, 0]], [1, 1, 0]),
    ],
)
def test_very_many_lengths_are_as_exact_as_a_few(A, L):
    lengths = np.r_[0, 10 ** np.random.default_rng(0).uniform(-6, 1, 21_000)]
    many, few = (tc.discretize(A, 3, own, L=L, B=[0, 1, 0]) for own in (lengths, lengths[::50]))
    sigmas = np.sqrt(few.Q.diagonal(0, 1, 2))
    assert (np.abs(many.Q[::50] - few.Q) <= 1e-11 * sigmas[:, None] * sigmas[..., None]).all()
    np.testing.assert_allclose(many.F[::50], few.F, 1e-11, 1e-13)
    np.testing.assert_allclose(many.B[::50], few.B, 1e-11, 1e-13)
    assert (many.Q.diagonal(0, 1, 2) >= 0).all()
