"""The stages `mapped`, `dispersion` and `command`, against the brute-force oracle."""

import numpy as np
import oracle
import pytest
import random_models
import truecov as tc
from compare import QUANTITIES, difference

LOOP = "dispersion", "command"


def gap(result, expected, every=1):
    """The loop's figures are measured against their own mean square, where the oracle has no formal."""
    actual, wanted = {}, {}
    for name, own in expected.items():
        if (stage := getattr(result, name)) is not None:
            actual[name] = {key: getattr(stage, key) for key in QUANTITIES}
            wanted[name] = {key: values[::every] for key, values in own.items()}
            if "formal_cov" not in own:
                actual[name]["formal_cov"] = wanted[name]["formal_cov"] = np.ones_like(
                    stage.true_cov
                )
    return difference(actual, wanted, zero=1e-4)


def models(*keywords):
    return [tc.Model(**own) for own in keywords]


def honest_loop(assumed, K, **options):
    return oracle.steered(assumed, assumed, np.eye(len(assumed["x0"])), K, 0, **options)


@pytest.mark.parametrize("seed", range(150))
def test_every_error_class_at_once(seed):
    assumed, truth, M, K, target = random_models.with_loop(seed, random_models.pair(seed))
    K, every = K * (seed % 5 > 0), 1 + (seed % 7 == 0)
    result = tc.analyze(*models(assumed, truth), state_map=M, control=K, target=target, every=every)
    expected, honest = oracle.steered(assumed, truth, M, K, target), honest_loop(assumed, K)
    for name in LOOP:
        np.testing.assert_allclose(
            getattr(result, name).formal_cov, honest[name]["true_cov"][::every], 1e-9, 1e-12
        )
    assert gap(result, expected, every) < 1e-9
    own = {key: expected["mapped"][key] for key in QUANTITIES}
    np.testing.assert_allclose(result.mapped.nees, oracle.nees(own)[::every], rtol=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_outputs_may_name_true_states(seed):
    rng, steps = np.random.default_rng(seed), 6
    assumed, truth = (
        random_models.model(rng, steps, 2, 2, 2),
        random_models.model(rng, steps, 4, 2, 3),
    )
    truth["available"] |= True
    assumed, truth, M, K, target = random_models.with_loop(seed, (assumed, truth, np.eye(2, 4)))
    factors = rng.normal(size=(steps, 2, 4)) * [[1, 1, 0, 1], [0, 0, 1, 0]]
    outputs = {
        name: {state: factors[:, i, j] for j, state in enumerate("abcd") if factors[0, i, j]}
        for i, name in enumerate(["mixed", "unknown"])
    }
    pair = tc.Model(**assumed, states=[*"ab"]), tc.Model(**truth, states=[*"abcd"])
    options = {"control": K, "target": target, "outputs": outputs}
    result = tc.analyze(*pair, **options)
    of_truth = factors * [0, 0, 1, 1]
    expected = oracle.steered(assumed, truth, M, K, target, None, factors[..., :2], of_truth)
    assert gap(result, expected) < 1e-9
    assert tc.validate(result, tc.monte_carlo(*pair, trials=5000, seed=seed, **options), 1e-4)


@pytest.mark.parametrize("seed", range(40))
def test_singular_models_and_missing_priors(seed):
    assumed, truth, M, K, target = random_models.with_loop(seed, random_models.impolite_pair(seed))
    pair = models(assumed, truth)
    K = K * np.isfinite(tc.analyze(pair[0]).filtered.formal_sigma)[:, None]
    options = {"state_map": M, "control": K, "target": target}
    result = tc.analyze(*pair, **options)
    assert gap(result, oracle.steered(assumed, truth, M, K, target, digits=400)) < 1e-9
    assert tc.validate(result, tc.monte_carlo(*pair, trials=5000, seed=seed, **options), 1e-4)


@pytest.mark.parametrize("seed", range(30))
def test_monte_carlo_of_every_error_class_at_once(seed):
    *keywords, M, K, target = random_models.with_loop(seed, random_models.pair(seed))
    options = {"state_map": M, "control": K, "target": target, "every": 1 + seed % 2}
    result = tc.analyze(*models(*keywords), **options)
    runs = tc.monte_carlo(*models(*keywords), trials=50_000, seed=seed, **options)
    assert tc.validate(result, runs, alpha=1e-4).passed
