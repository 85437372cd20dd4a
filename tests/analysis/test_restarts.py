"""Biases that are drawn anew, and clones, against the oracle on matrices written out here."""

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


@pytest.mark.parametrize("seed", [*range(7), *range(8, 13), 204, 324, 697])
def test_analysis_agrees_with_the_oracle(seed):
    (assumed, ours), (truth, theirs) = case(seed)
    assert difference(arrays(tc.analyze(assumed, truth)), exact(ours, theirs), zero=1e-4) < 1e-9


@pytest.mark.parametrize("seed", range(46, 54))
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

    mean, cov, own = oracle.process_noise(matrices, y, 250)
    noise, has_prior = found.process_noise, np.isfinite(model.Q[0].diagonal())
    expected = [mean, *(np.sqrt(np.abs(part.diagonal(0, 1, 2))) for part in (cov, own))]
    for ours, theirs in zip((noise.mean, noise.sigma, noise.spread), expected, strict=True):
        assert_allclose(ours[:, has_prior], theirs[:, has_prior], rtol=1e-7, atol=1e-7)
        assert not np.isfinite(ours[:, ~has_prior]).any()


@pytest.mark.parametrize("seed", range(60, 66))
def test_monte_carlo_and_the_budget_agree_with_the_analysis(seed):
    (assumed, _), (truth, _) = case(seed)
    result = tc.analyze(assumed, truth, budget=True)
    assert tc.validate(result, tc.monte_carlo(assumed, truth, trials=2000, seed=1), alpha=1e-5)
    for stage in result.stages.values():
        assert "last" not in " ".join(stage.budget)
        assert_allclose(sum(stage.budget.values()), stage.rms**2, rtol=1e-8, atol=1e-16)


def phases(steps, channels, sigma=np.inf):
    """Carrier phases alone, so the clock is never told from the ambiguities.

    The second model has a constant bias for each pass, and so needs no restart.
    """
    rng, k = np.random.default_rng(channels), np.arange(steps)[:, None]
    age = k + rng.integers(0, 50, channels)
    number, angle = age // 50 - age[0] // 50, 0.03 * (age % 50) + rng.uniform(0, 6, channels)
    base = tc.Model(
        F=np.eye(3),
        Q=[0.01, 0.01, 1],
        H=np.stack([np.cos(angle), np.sin(angle), 1 + 0 * angle], -1),
        R=1e-5,
        P0=np.inf,
        available=age % 50 > 2,
        states=["east", "north", "clock"],
    )
    is_new, each = np.diff(number, axis=0, prepend=0) > 0, np.eye(channels * (number.max() + 1))
    by_pass = each[number * channels + np.arange(channels)]
    return (
        base.add(tc.Bias("ambiguity", sigma, restarts=is_new, measurement=np.eye(channels))),
        base.add(tc.Bias("ambiguity", np.full(len(each), sigma), measurement=by_pass)),
    )


def with_multipath(model):
    count = len(model.sensors)
    return model.add(
        tc.GaussMarkov("multipath", np.full(count, 0.01), 9, measurement=np.eye(count))
    )


@pytest.mark.parametrize(
    ("steps", "channels", "options"),
    [(400, 5, {}), (400, 5, {"every": 7}), (55, 34, {"keep": "diagonal"})],
)
def test_restarts_are_a_constant_bias_for_each_pass(steps, channels, options):
    outputs = {name: {name: 1} for name in ("east", "north", "clock")}
    ours, theirs = (
        tc.analyze(model, with_multipath(model), outputs=outputs, **options)
        for model in phases(steps, channels)
    )
    assert np.isinf(ours.smoothed.formal_sigma[:, 2]).all()
    assert np.isfinite(ours.smoothed.rms[:, :2]).all()
    for name, stage in ours.stages.items():
        assert_allclose(stage.formal_sigma, theirs.stages[name].formal_sigma, rtol=1e-7)
        assert_allclose(stage.rms, theirs.stages[name].rms, rtol=1e-7)


def tracked(sigma, steps=30, sensors=1):
    """A position with a coarse sensor, and fine ones that slip at steps 10 and 20."""
    base = tc.Model(
        F=1, Q=0.1, H=np.ones((1 + sensors, 1)), R=[4] + [0.01] * sensors, P0=9, steps=steps
    )
    slips = np.isin(np.arange(steps), [10, 20])
    return base.add(tc.Bias("slip", sigma, restarts=slips, measurement=[0] + [1] * sensors))


def test_tall_steps_are_split_around_a_restart():
    model = tracked(np.inf, sensors=80)
    truth = model.replace(R=[9] + [0.02] * 80)
    split, whole = (tc.analyze(model, truth, keep=keep) for keep in ("diagonal", "full"))
    for name, stage in whole.stages.items():
        assert_allclose(split.stages[name].rms, stage.rms, rtol=1e-9)


def test_a_schmidt_filter_takes_restarts_without_a_prior():
    ours, theirs = (
        tracked(sigma).add(tc.Bias("b", 1, measurement=[1, 0])) for sigma in (np.inf, 1e5)
    )
    found, limit = (
        tc.analyze(model, theirs.replace(R=[9, 0.04]), gain=tc.Schmidt(["b"]))
        for model in (ours, theirs)
    )
    assert np.flatnonzero(np.isinf(found.predicted.formal_sigma[:, 1])).tolist() == [0, 10, 20]
    assert_allclose(found.filtered.rms, limit.filtered.rms, rtol=1e-7)
    assert_allclose(found.filtered.formal_sigma, limit.filtered.formal_sigma, rtol=1e-7)


def test_what_a_bias_restarts_with_does_not_reach_the_error():
    expected = tc.analyze(tracked(np.inf)).smoothed.rms
    steady = tracked(np.inf).replace_source("slip", restarts=None)
    for truth in tracked(np.inf), tracked(1e14), tracked(0), steady:
        assert_allclose(tc.analyze(tracked(np.inf), truth).smoothed.rms, expected, rtol=1e-9)


def test_a_restart_that_the_estimator_misses_needs_a_finite_sigma():
    unaware = tracked(np.inf).replace_source("slip", restarts=None)
    assert tc.analyze(unaware, tracked(3)).filtered.rms[10, 0] > 3
    for assumed in unaware, tracked(3):
        with pytest.raises(tc.ModelError, match="gives 'slip' an infinite variance"):
            tc.analyze(assumed, tracked(np.inf))


def test_other_algorithms_say_why_they_cannot_restart():
    model = tracked(np.inf)
    y = model.simulate(seed=1).y
    for method in "srif", "ud", "epoch-state":
        with pytest.raises(tc.ModelError, match="a restart without a prior"):
            tc.estimate(model, y, method=method)
    with pytest.raises(tc.ModelError, match="a restart without a prior"):
        tc.analyze(model, gain=tc.SteadyState())
    with pytest.raises(tc.ModelError, match="a restart without a prior"):
        tc.estimate(model, y, smoother="rts")


def with_clock(model, sigma, restarts):
    """With a new clock error at each step, and an ambiguity for each sensor."""
    steps, count = restarts.shape
    return model.add(
        tc.Bias("clock", sigma, restarts=np.ones(steps, bool), measurement=np.ones(count)),
        tc.Bias("ambiguity", sigma, restarts=restarts, measurement=np.eye(count)),
    )


def test_a_direction_that_is_given_up_leaves_a_vast_prior_determined():
    H = np.array([[0.5, -1], [0.5, 0], [0, 0], [0, 0]])[..., None]
    restarts = np.array([[0, 1], [0, 0], [1, 1], [0, 1]], bool)
    model = with_clock(tc.Model(F=1, Q=1e6, H=H, R=1e-6, P0=1e6), np.inf, restarts)
    # The double difference measures x[1] - 3 x[0], which is w - 2 x[0].
    assert_allclose(tc.analyze(model).smoothed.formal_sigma[0, 0] ** 2, 1e6 / 5)


@pytest.mark.parametrize("seed", range(30))
def test_exact_phases_that_repeat_what_is_known_count_for_nothing(seed):
    rng = np.random.default_rng(seed)
    H, restarts = rng.normal(size=(20, 4, 1)).round(1), rng.random((20, 4)) < 0.15
    base = tc.Model(F=1, H=H, R=0, P0=1, available=rng.random((20, 4)) < 0.85)
    history = with_clock(base, 1, restarts).simulate(seed=1)
    found = tc.estimate(with_clock(base, np.inf, restarts), history.y)
    assert_allclose(found.smoothed.mean[:, 0], history.x[:, 0], atol=1e-11)
    assert abs(found.log_likelihood) < 10
