"""The trials that a Monte Carlo keeps whole, and its `nees`."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import random_models
import sparse_models
import truecov as tc
from compare import stages
from numpy.testing import assert_allclose, assert_array_equal


def steered(seed):
    *keywords, M, K, target = random_models.with_loop(seed, random_models.pair(seed))
    return [tc.Model(**own) for own in keywords], {"state_map": M, "control": K, "target": target}


@pytest.mark.parametrize("seed", range(8))
def test_all_samples_have_the_moments_of_the_run(seed):
    models, options = steered(seed)
    runs = tc.monte_carlo(*models, trials=300, samples=300, seed=seed, **options)
    for _, stage in [*stages(runs), ("command", runs.command)]:
        assert stage.samples.shape == (300, *stage.bias.shape)
        assert_allclose(stage.samples.mean(axis=0), stage.bias, 1e-9, 1e-11)
        assert_allclose(stage.samples.std(axis=0), stage.true_sigma, 1e-9, 1e-11)


@pytest.mark.parametrize("seed", range(8))
def test_the_stages_of_one_sample_belong_to_one_trial(seed):
    models, options = steered(seed)
    runs = tc.monte_carlo(*models, trials=200, samples=130, seed=seed, **options)
    estimates = runs.filtered.samples + runs.dispersion.samples
    commands = -np.einsum("kcn,tkn->tkc", options["control"], estimates)
    assert_allclose(runs.command.samples, commands, 1e-8, 1e-10)
    assert_allclose(runs.mapped.samples[:, -1], runs.smoothed.samples[:, runs.target], 1e-8, 1e-10)


def test_samples_are_the_first_trials_on_any_threads_and_executor():
    models, options = steered(1)
    options |= {"trials": 20_000, "seed": 3}
    runs, plain = (
        tc.monte_carlo(*models, samples=700, **options),
        tc.monte_carlo(*models, **options),
    )
    with ThreadPoolExecutor(2) as pool:
        spread = tc.monte_carlo(*models, samples=5, executor=pool, **options)
    for name in "smoothed", "innovations", "mapped", "command":
        assert getattr(plain, name).samples is None
        assert_array_equal(getattr(spread, name).samples, getattr(runs, name).samples[:5])
        for own in spread, plain:
            assert_array_equal(getattr(own, name).mse, getattr(runs, name).mse)
            assert_array_equal(getattr(own, name).nees, getattr(runs, name).nees)


@pytest.mark.parametrize(("samples", "message"), [(11, "at most the 10 trials"), (-1, "at least")])
def test_a_bad_number_of_samples(unit, samples, message):
    with pytest.raises(tc.ModelError, match=message):
        tc.monte_carlo(unit, trials=10, samples=samples)


@pytest.mark.parametrize("keep", ["full", "diagonal"])
@pytest.mark.parametrize("seed", range(10))
def test_nees_is_the_mean_over_the_trials(seed, keep):
    models, options = steered(seed)
    result = tc.analyze(*models, **options)
    runs = tc.monte_carlo(*models, trials=200, samples=200, seed=1, keep=keep, **options)
    for name, stage in stages(runs):
        expected = np.full(len(runs.times), np.nan)
        for k, cov in enumerate(getattr(result, name).formal_cov):
            if name != "dispersion" and (known := np.isfinite(cov.diagonal())).any():
                errors = stage.samples[:, k, known].T
                expected[k] = np.mean(errors * np.linalg.solve(cov[np.ix_(known, known)], errors))
        assert_allclose(stage.nees, expected, 1e-7, err_msg=name)


@pytest.mark.parametrize("seed", range(60))
def test_nees_of_singular_models_is_that_of_the_analysis(seed):
    *keywords, M = random_models.impolite_pair(seed)
    assumed, truth = (tc.Model(**own) for own in keywords)
    for pair, options in ((assumed, truth), {"state_map": M}), ((assumed,), {}):
        result = tc.analyze(*pair, **options)
        runs = tc.monte_carlo(*pair, trials=20_000, seed=seed, **options)
        for name, stage in stages(runs):
            assert_allclose(stage.nees, getattr(result, name).nees, 0.06, err_msg=name)


@pytest.mark.parametrize("kind", sparse_models.KINDS)
def test_nees_of_packed_split_and_merged_steps(kind):
    assumed, truth, options = sparse_models.pair(kind, 1)
    result = tc.analyze(assumed, truth, **options)
    runs = tc.monte_carlo(assumed, truth, trials=400, samples=2, seed=1, **options)
    for name, stage in stages(runs):
        assert_allclose(stage.nees, getattr(result, name).nees, 0.35, err_msg=name)
        assert_array_equal(np.isnan(stage.samples[0]), np.isnan(stage.bias))


def test_nees_sees_a_combination_that_the_covariance_has_lost():
    assumed = tc.Model(F=np.eye(2), H=[1, -1], R=1e-18, P0=1, steps=1)
    runs = tc.monte_carlo(assumed, assumed.replace(R=9e-18), trials=100_000, seed=1)
    assert_allclose(runs.filtered.nees, (1 + 9) / 2, 0.02)


def test_too_many_samples_for_memory_are_named(unit):
    with pytest.raises(MemoryError, match="fewer than samples="):
        tc.monte_carlo(unit, trials=10**12, samples=10**12)
