import numpy as np
import pytest
import random_models
import truecov as tc
from numpy.testing import assert_allclose, assert_array_equal


def product(factors):
    U, d = factors
    assert_array_equal(np.tril(U), np.eye(len(d)))
    assert (d >= 0).all()
    return U * d @ U.T


@pytest.mark.parametrize("seed", range(20))
def test_factors_rebuild_their_matrices(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 8)
    P = (random_models.covariance, random_models.singular_covariance)[seed % 2](rng, n)
    a, W, weights = rng.normal(size=n), rng.normal(size=(n, 5)), rng.integers(0, 3, 5)
    assert_allclose(product(tc.linalg.ud(P)), P, atol=1e-14)
    updated = tc.linalg.rank_one_update(*tc.linalg.ud(P), a, 0.7)
    assert_allclose(product(updated), P + 0.7 * np.outer(a, a), atol=1e-13)
    assert_allclose(
        product(tc.linalg.weighted_gram_schmidt(W, weights)), W * weights @ W.T, atol=1e-13
    )
    assert_allclose(
        tc.linalg.triangularize(W)[: min(n, 5)] ** 2, np.linalg.qr(W, "r") ** 2, atol=1e-13
    )
    if seed % 2 == 0:
        assert_allclose(product(tc.linalg.rank_one_update(*updated, a, -0.7)), P, atol=1e-12)
        assert_allclose(np.linalg.cholesky(P) @ tc.linalg.whiten(P, W), W, atol=1e-13)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tc.linalg.ud([[1, 2], [2, 1]]), "P is not positive semidefinite"),
        (lambda: tc.linalg.ud([[1, 2]]), r"P has shape \(1, 2\)"),
        (lambda: tc.linalg.rank_one_update(np.eye(2), [1, 1], [1]), r"a has shape \(1,\)"),
        (lambda: tc.linalg.rank_one_update(np.ones((2, 2)), [1, 1], [1, 1]), "upper triangular"),
        (lambda: tc.linalg.rank_one_update(np.eye(2), [1, 1], [1, 1], -1), "not positive definite"),
        (lambda: tc.linalg.weighted_gram_schmidt([[1]], [-1]), "weights must not be negative"),
        (lambda: tc.linalg.weighted_gram_schmidt([[1e200]], [1]), "overflow"),
        (lambda: tc.linalg.triangularize([[np.nan]]), "A holds nan"),
        (lambda: tc.linalg.whiten(np.ones((2, 2)), [1, 1]), "R is singular"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(tc.TruecovError, match=message):
        call()
