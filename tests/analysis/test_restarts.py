"""Biases that are drawn anew and clones, against the oracle on matrices that are written by hand."""

import pickle

import numpy as np
import oracle
import pytest
import random_models
import truecov as tc
from compare import arrays, difference, estimate_gap
from numpy.testing import assert_allclose


def grown(model, states, noises):
    """With so many more states and noises, all zero."""
    pads = {"F": (0, states, states), "G": (0, states, noises), "Q": (0, noises, noises)}
    pads |= {"S": (0, noises, 0), "u": (0, states), "H": (0, 0, states)}
    pads |= {"x0": (states,), "P0": (states, states)}
    return model | {k: np.pad(model[k], [(0, more) for more in own]) for k, own in pads.items()}


def with_bias(model, sigma, restarts, dynamics, measurement):
    (n, p), count = model["G"].shape[1:], len(sigma)
    model, x, w = grown(model, count, count), np.arange(count) + n, np.arange(count) + p
    model["F"][:-1, x, x], model["G"][:-1, x, w] = ~restarts[1:], restarts[1:]
    model["Q"][:, w, w] = model["P0"][x, x] = sigma**2
    model["F"][:, : len(dynamics), n:], model["H"][..., n:] = dynamics, measurement
    return model


def with_clone(model, states, at, measurement):
    n = len(model["x0"])
    both, x = [*range(n), *states], np.arange(len(states)) + n
    model = grown(model, len(states), 0) | {
        "x0": model["x0"][both],
        "P0": model["P0"][np.ix_(both, both)],
    }
    model["F"][:, x, x], model["F"][:, x, states], model["H"][..., n:] = ~at, at, measurement
    return model


def short(rng, *shape, share=0.6):
    return rng.integers(-4, 5, shape) / 4 * (rng.random(shape) < share)


def case(seed):
    """Two models, each as a `Model` and as the oracle takes it."""
    rng = np.random.default_rng(seed)
    steps, n, m, count = rng.integers(2, 9), *rng.integers(1, 4, size=3)
    noise = random_models.singular_covariance if seed % 5 == 0 else random_models.covariance
    ours = random_models.model(rng, steps, n, m, 2, correlated=seed % 4 == 0, noise=noise)
    ours["F"], ours["H"] = short(rng, steps, n, n), short(rng, steps, m, n)
    ours["F"] = ours["F"] if seed % 2 else ours["F"] * 0 + np.eye(n)
    unknown = rng.random(n) < rng.choice([0, 0.5, 1])
    ours["P0"][unknown] = ours["P0"][:, unknown] = 0
    ours["P0"][unknown, unknown] = rng.choice([np.inf, np.inf, 2.0**20])
    theirs = random_models.model(rng, steps, n, m, 2) | {"available": ours["available"]}
    bias = {
        "restarts": rng.random((steps, count)) < 0.4,
        "dynamics": short(rng, n, count, share=rng.choice([0, 0.5])),
        "measurement": short(rng, steps, m, count),
    }
    sigmas = np.where(rng.random(count) < 0.8, np.inf, 2), rng.random(count)
    cloned = rng.integers(0, n + count, rng.integers(0, 3))
    clone = {
        "at": rng.random((steps, len(cloned))) < 0.6,
        "measurement": short(rng, m, len(cloned)),
    }
    found = []
    for matrices, sigma in zip((ours, theirs), sigmas, strict=True):
        model = tc.Model(**matrices).add(tc.Bias("pass", sigma, **bias))
        matrices = with_bias(matrices, sigma, **bias)
        if len(cloned):
            model = model.add(tc.Clone("last", [model.states[i] for i in cloned], **clone))
            matrices = with_clone(matrices, cloned, **clone)
        found.append((model, matrices))
    return found


def exact(ours, theirs, **options):
    return oracle.analyze(ours, theirs, np.eye(len(ours["x0"])), 250, **options)


@pytest.mark.parametrize("seed", range(40))
def test_analysis_agrees_with_the_oracle(seed):
    (assumed, ours), (truth, theirs) = case(seed)
    assert difference(arrays(tc.analyze(assumed, truth)), exact(ours, theirs), zero=1e-4) < 1e-7


@pytest.mark.parametrize("seed", range(40, 60))
def test_estimators_agree_with_the_oracle(seed):
    (model, matrices), _ = case(seed)
    y = model.simulate(seed=seed).y
    expected, likelihood = oracle.estimate(matrices, y, 250)
    found, running = tc.estimate(model, y), tc.Filter(model)
    for name in "predicted", "filtered", "smoothed":
        assert estimate_gap(getattr(found, name), expected[name]) < 1e-7
    assert estimate_gap(tc.fixed_lag(model, y, len(y)), expected["smoothed"]) < 1e-7
    for k, values in enumerate(y):
        if k:
            running.predict()
        running = pickle.loads(pickle.dumps(running))
        running.update(values)
        assert_allclose(running.sigma, found.filtered.sigma[k], rtol=1e-7, atol=1e-9)
        assert_allclose(running.mean, found.filtered.mean[k], rtol=1e-7, atol=1e-7)
    assert_allclose([found.log_likelihood, running.log_likelihood], likelihood, atol=1e-6)


@pytest.mark.parametrize("seed", range(60, 70))
def test_monte_carlo_and_the_budget_agree_with_the_analysis(seed):
    (assumed, _), (truth, _) = case(seed)
    result = tc.analyze(assumed, truth, budget=True)
    assert tc.validate(result, tc.monte_carlo(assumed, truth, trials=2000, seed=1), alpha=1e-5)
    for stage in result.stages.values():
        assert "last" not in " ".join(stage.budget)
        assert_allclose(sum(stage.budget.values()), stage.rms**2, rtol=1e-8, atol=1e-16)
