"""The consider forms that Hinks and Psiaki write out by hand, and what the papers find."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import random_models
import truecov as tc
from compare import arrays, difference
from truecov import examples

RECURSION = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "consider_recursion.py"))


def first_then(first, later):
    return lambda k: first if k == 0 else later


def wrong_initialization():
    """Equations 39 to 46."""
    return tc.ConsiderForm(
        Phi_c=first_then(np.zeros((2, 4)), np.zeros((2, 2))),
        Gamma_cc=np.eye(2),
        S_wc=first_then([[0, 0, -1, 0]], [[-1, 0]]),
        H_c=first_then([[0, 0, 0, 1]], [[0, 1]]),
        S_xc0=[[4 / np.sqrt(10), 0, 0, 0], [0, 3 / np.sqrt(5), 0, 0]],
        b_c0=[-20 / np.sqrt(10), 30 / np.sqrt(5)],
    )


def correlated_noise():
    """Equations 47 to 53, with lists in place of functions."""
    information_root = np.linalg.cholesky(np.linalg.inv([[10, -3], [-3, 8]])).T
    root = np.linalg.inv(information_root)
    np.testing.assert_allclose(root, [[2.9791, -1.0607], [0, 2.8284]], atol=1e-4)
    return tc.ConsiderForm(
        Gamma_cc=root,
        S_wc=[[[0, 0, *-root[0]]]] + [[[-1, 0]]] * 98,
        H_c=[[[0, 0, *root[1]]]] + [[[0, 1]]] * 99,
        S_xc0=np.eye(2, 4),
    )


def unestimated_disturbances():
    """Equations 54 to 62. The consider state is (a, b, w, v), at first with the initial error."""
    decay = np.exp(-0.5 / 16.725)
    start = np.hstack([np.zeros((4, 2)), np.diag([4, 2 / 3, 1, 1])])

    def of_state(matrix):
        return lambda k: np.array(matrix(k)) @ (start if k == 0 else np.eye(4))

    return tc.ConsiderForm(
        Phi_c=of_state(lambda k: np.diag([decay, 1, 0, 0])),
        Gamma_cc=[[4 * np.sqrt(1 - decay**2), 0, 0], [0, 0, 0], [0, 1, 0], [0, 0, 1]],
        Gamma_xc=of_state(lambda k: [[0, 0, 0, 0], [np.sin(2 * np.pi * k * 0.5 / 11.15), 0, 0, 0]]),
        H_c=of_state(lambda k: [[0, 1, 0, 1]]),
        S_wc=of_state(lambda k: [[0, 0, -1, 0]]),
        S_xc0=np.eye(2, 6),
    )


@pytest.mark.parametrize("form", [wrong_initialization, correlated_noise, unestimated_disturbances])
def test_forms_by_hand_match_the_automatic_ones(form):
    assumed, truth = examples.ALL[form.__name__]()
    by_hand, automatic = tc.analyze(assumed, form()), tc.analyze(assumed, truth)
    assert difference(arrays(by_hand), arrays(automatic)) < 1e-12


def gap_to_the_recursion(assumed, truth, form):
    found = arrays(tc.analyze(assumed, truth))
    del found["innovations"]
    return difference(found, RECURSION["analyze"](assumed, form))


@pytest.mark.parametrize("name", examples.ALL)
def test_the_papers_recursion_agrees_on_their_examples(name):
    assumed, truth = examples.ALL[name]()
    assert gap_to_the_recursion(assumed, truth, tc.consider_form(assumed, truth)) < 1e-9


@pytest.mark.parametrize("seed", range(20))
def test_the_papers_recursion_agrees_on_any_form(seed):
    """Every field is full, and the consider state changes its size at each step."""
    rng = np.random.default_rng(seed)
    steps, n, m, p = rng.integers(1, 9), *rng.integers(1, 5, size=3)
    keywords = random_models.model(rng, steps, n, m, p, correlated=False)
    assumed = tc.Model(**keywords | {"F": keywords["F"] / 2 + np.eye(n), "available": None})
    sizes, driving = rng.integers(1, 8, size=(2, steps))

    def each(*shapes):
        return [rng.normal(size=shape) for shape in np.broadcast(*shapes)]

    form = tc.ConsiderForm(
        S_xc0=rng.normal(size=(n, sizes[0])),
        b_c0=rng.normal(size=n),
        H_c=each(m, sizes),
        b_y=[*rng.normal(size=(steps, m))],
        Phi_c=each(sizes[1:], sizes[:-1]),
        Gamma_cc=each(sizes[1:], driving[1:] - 1),
        Gamma_xc=each(n, sizes[:-1]),
        b_x=[*rng.normal(size=(steps - 1, n))],
        S_wc=each(p, sizes[:-1]),
        b_w=[*rng.normal(size=(steps - 1, p))],
    )
    assert gap_to_the_recursion(assumed, form, form) < 1e-9


def test_with_correlated_noise_the_smoother_starts_worse_than_the_filter():
    result = tc.analyze(*examples.correlated_noise())
    assert (result.smoothed.rms[0] > result.filtered.rms[0]).all()
    assert (result.smoothed.rms[50] < result.filtered.rms[50]).all()
    assert (result.smoothed.formal_sigma[0] < result.filtered.formal_sigma[0]).all()


def test_with_wrong_matrices_the_true_error_diverges():
    filtered = tc.analyze(*examples.wrong_matrices()).filtered
    assert (np.diff(filtered.rms[20:], axis=0) > 0).all()
    assert (filtered.rms[-1] > 5 * filtered.formal_sigma[-1]).all()
    np.testing.assert_allclose(filtered.formal_sigma[40], filtered.formal_sigma[-1])


def test_with_wrong_noise_the_predicted_velocity_is_better_than_claimed():
    result = tc.analyze(*examples.wrong_noise())
    assert (result.predicted.rms[10:, 1] < result.predicted.formal_sigma[10:, 1]).all()
    assert (result.filtered.rms[10:] > result.filtered.formal_sigma[10:]).all()
