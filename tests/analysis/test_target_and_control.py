"""The stages `mapped`, `dispersion` and `command`, against the brute-force oracle."""

import numpy as np
import oracle
import pytest
import random_models
import sparse_models
import truecov as tc
from compare import QUANTITIES, difference
from numpy.testing import assert_allclose
from sparse_models import output_matrix

LOOP = "dispersion", "command"
pytestmark = pytest.mark.filterwarnings("ignore:every=.* burns out of")


def gap(result, expected, every=1):
    """The oracle has no formal covariance for the loop's stages."""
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


def sparse_loop(kind, seed):
    """A structured pair with commands. Every third loop is open, and some errors do not feel it."""
    assumed, truth, options = sparse_models.pair(kind, seed, sensors=70 if kind == "tall" else None)
    rng, n = np.random.default_rng([seed, 2]), len(assumed.states)
    B = rng.normal(size=(n, 2)) / 3
    assumed, truth = assumed.replace(B=B), truth.replace(B=B * (1 + 0.1 * (seed % 2)))
    K = rng.normal(size=(assumed.steps, 2, n)) / 4 * (seed % 3 > 0)
    return assumed, truth, options | {"control": K, "target": int(rng.integers(assumed.steps))}


def written_out(model):
    return sparse_models.arrays(model) | {"B": np.tile(model.B, (model.steps, 1, 1))}


STRUCTURED = [(kind, seed) for kind in sparse_models.KINDS for seed in range(6)]


@pytest.mark.parametrize(("kind", "seed"), STRUCTURED)
def test_a_structured_model_matches_brute_force_and_monte_carlo(kind, seed):
    assumed, truth, options = sparse_loop(kind, seed)
    result = tc.analyze(assumed, truth, budget=True, **options)
    if kind != "all at once":
        M, C = np.eye(len(assumed.states), len(truth.states)), output_matrix(options, assumed)
        K, target = options["control"], options["target"]
        expected = oracle.steered(written_out(assumed), written_out(truth), M, K, target, None, C)
        for name, own in expected.items():
            stage, kept = getattr(result, name), slice(None, None, result.every)
            variances = own["true_cov"].diagonal(0, 1, 2)[kept]
            assert_allclose(stage.true_sigma**2, variances, 1e-9, 1e-11, err_msg=name)
            assert_allclose(stage.bias, own["bias"][kept], 1e-9, 1e-9, err_msg=name)
    for name in "smoothed", "mapped", *LOOP:
        stage = getattr(result, name)
        assert_allclose(sum(stage.budget.values()), stage.rms**2, 1e-9, 1e-20, err_msg=name)
    runs = tc.monte_carlo(assumed, truth, trials=3000, seed=seed, samples=2, **options)
    assert tc.validate(result, runs, alpha=1e-4).passed
    if options["target"] % result.every == 0:
        # The same trials: at the target, the mapped estimate is the filtered one.
        slot = options["target"] // result.every
        assert_allclose(runs.mapped.samples[:, slot], runs.filtered.samples[:, slot], 1e-7, 1e-9)
