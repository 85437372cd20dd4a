import numpy as np
import pytest
import random_models
import truecov as tc
from compare import arrays, difference


def test_information_roots_are_upper_triangular_and_biases_have_their_signs():
    rng = np.random.default_rng(1)
    keywords = random_models.model(rng, steps=5, n=3, m=2, p=2, correlated=False)
    assumed = tc.Model(**keywords)
    R_xx0, R_ww = (
        np.linalg.cholesky(np.linalg.inv(keywords[name])).swapaxes(-1, -2) for name in ("P0", "Q")
    )
    # The truth's x[0], w and v are each a mean plus a matrix times one shared set of normals.
    X, W, V = (rng.normal(size=(rows, 4)) for rows in (3, 2, 2))
    x, w, b_x, b_y = (rng.normal(size=rows) for rows in (3, 2, 3, 2))
    form = tc.ConsiderForm(
        Phi_c=np.eye(4),
        S_xc0=-R_xx0 @ X,
        b_c0=-R_xx0 @ x,
        S_wc=-R_ww @ W,
        b_w=-R_ww @ w,
        H_c=V,
        b_x=b_x,
        b_y=b_y,
    )
    truth = assumed.replace(
        Q=0, R=0, P0=0, x0=assumed.x0 + x, u=assumed.u + b_x + assumed.G @ w, d=assumed.d + b_y
    ).add(tc.Bias("shared", np.ones(4), dynamics=assumed.G @ W, measurement=V))
    start = np.vstack([X, np.eye(4)])
    truth = truth.replace(P0=start @ start.T)
    assert difference(arrays(tc.analyze(assumed, form)), arrays(tc.analyze(assumed, truth))) < 1e-11


def test_only_states_that_reach_the_error_are_carried(line):
    truth = line.add(
        tc.Bias("seen", 1, measurement=[1]),
        tc.Bias("upstream", 1, dynamics={"seen": 1}),
        tc.Bias("idle", 1),
    )
    form = tc.consider_form(line, truth)
    assert form.Phi_c[1].shape == (4, 4)
    assert form.Gamma_cc[1].shape == (4, 2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"H_c": [[1, 0, 0]]}, r"H_c at step 0 has shape \(1, 3\).*\(1, 2\)"),
        ({"H_c": [[[1, 0]]] * 5}, "H_c has 5 entries, but 3 steps need 3"),
        ({"H_c": None}, "needs H_c"),
        ({"Phi_c": None}, "needs Phi_c or Gamma_cc"),
        ({"H_c": [1, 0]}, "H_c must be a 2-D matrix"),
        ({"Gamma_cc": np.eye(3)}, r"Gamma_cc at step 0 has shape \(3, 3\)"),
        ({"S_wc": [[np.nan, 0]]}, "S_wc at step 0 holds NaN"),
        ({"b_y": [1, 2]}, r"b_y has shape \(2,\)"),
        ({"S_xc0": np.eye(2)}, r"S_xc0 has shape \(2, 2\)"),
    ],
)
def test_a_bad_form_is_refused(unit, changes, message):
    fields = {"S_xc0": [[1, 0]], "H_c": [[0, 1]], "Phi_c": np.eye(2)}
    with pytest.raises(tc.ModelError, match=message):
        tc.analyze(unit, tc.ConsiderForm(**fields | changes))
