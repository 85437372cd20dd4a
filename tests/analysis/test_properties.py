"""Seeded random models against the brute-force oracle."""

import numpy as np
import oracle
import pytest
import random_models
import truecov as tc
from compare import arrays, difference, stages


def analyze(assumed, truth, state_map):
    return arrays(tc.analyze(tc.Model(**assumed), tc.Model(**truth), state_map=state_map))


@pytest.mark.parametrize("seed", range(200))
def test_every_error_class_at_once(seed):
    assumed, truth, state_map = random_models.pair(seed)
    expected = oracle.analyze(assumed, truth, state_map)
    assert difference(analyze(assumed, truth, state_map), expected) < 1e-9
    model = tc.Model(**assumed)
    form = tc.consider_form(model, tc.Model(**truth), state_map=state_map)
    assert difference(arrays(tc.analyze(model, form)), expected) < 1e-9


@pytest.mark.parametrize("seed", range(30))
def test_monte_carlo_of_every_error_class_at_once(seed):
    *keywords, state_map = (random_models.pair, random_models.impolite_pair)[seed % 2](seed)
    models = [tc.Model(**model) for model in keywords]
    analysis = tc.analyze(*models, state_map=state_map)
    runs = tc.monte_carlo(*models, state_map=state_map, trials=100_000, seed=seed)
    if np.isnan(analysis.smoothed.rms).all():
        assert np.isnan(runs.smoothed.rms).all()
    else:
        assert tc.validate(analysis, runs, alpha=1e-4).passed


@pytest.mark.parametrize("seed", [*range(40), 304])
def test_singular_models_in_any_units(seed):
    assumed, truth, state_map = random_models.impolite_pair(seed)
    expected = oracle.analyze(assumed, truth, state_map, digits=400)
    assert difference(analyze(assumed, truth, state_map), expected) < 1e-9

    scale = 10 ** np.random.default_rng(seed).uniform(-9, 9, len(state_map))
    rescaled = (
        random_models.rescaled(assumed, scale),
        random_models.rescaled(truth, np.r_[scale, 1]),
    )
    result = analyze(*rescaled, state_map)
    for name in ("predicted", "filtered", "smoothed"):
        for key, values in result[name].items():
            values /= scale if key == "bias" else np.outer(scale, scale)
    assert difference(result, expected) < 1e-9


@pytest.mark.parametrize("seed", range(40))
def test_nees_is_the_trace_of_true_over_formal(seed):
    assumed, truth, state_map = random_models.pair(seed)
    result = tc.analyze(tc.Model(**assumed), tc.Model(**truth), state_map=state_map)
    expected = oracle.analyze(assumed, truth, state_map)
    for name, stage in stages(result):
        np.testing.assert_allclose(stage.nees, oracle.nees(expected[name]), rtol=1e-7)


@pytest.mark.parametrize("seed", [*range(200), 760, 1025, 3858])
def test_an_honest_singular_model_has_a_nees_of_one_in_any_units(seed):
    model = random_models.impolite_pair(seed)[0]
    scale = 10 ** np.random.default_rng(seed).uniform(-9, 9, len(model["x0"]))
    model = tc.Model(**random_models.rescaled(model, scale))
    for _, stage in stages(tc.analyze(model, model.replace())):
        has_any = np.isfinite(stage.formal_sigma).any(axis=1)
        np.testing.assert_allclose(stage.nees, np.where(has_any, 1, np.nan), rtol=1e-6)


def test_an_output_that_cancels_to_zero_validates():
    keywords = random_models.impolite_pair(178)[0]
    model, outputs = tc.Model(**keywords), {"seen": keywords["H"]}
    runs = tc.monte_carlo(model, outputs=outputs, trials=500, seed=1)
    assert tc.validate(tc.analyze(model, outputs=outputs), runs).passed


@pytest.mark.parametrize("seed", range(40))
def test_outputs_that_vary(seed):
    is_polite = seed % 2
    assumed, truth, state_map = (random_models.impolite_pair, random_models.pair)[is_polite](seed)
    # The sensors' own rows are determined even where no state is.
    more = np.random.default_rng(seed).normal(size=(len(assumed["H"]), 2, len(state_map)))
    matrix = np.concatenate([assumed["H"][:, :1], more], axis=1)
    expected = oracle.analyze(assumed, truth, state_map, None if is_polite else 400, matrix)
    models = tc.Model(**assumed), tc.Model(**truth)
    options = {"state_map": state_map, "outputs": {"seen": matrix[:, :1], "other": more}}
    result = tc.analyze(*models, **options)
    assert difference(arrays(result), expected, zero=1e-4) < 1e-9
    runs = tc.monte_carlo(*models, **options, trials=20_000, seed=seed)
    assert tc.validate(result, runs, alpha=1e-4).passed


def constant(steps, **matrices):
    """The oracle's full arrays for a constant model with one sensor."""
    n, p = np.shape(matrices["G"])
    given = {"Q": np.eye(p), "S": np.zeros((p, 1)), "u": np.zeros(n), "d": [0.0]} | matrices
    stacks = {name: np.array([given[name]] * steps, float) for name in "FGQSuHRd"}
    return stacks | {"x0": np.zeros(n), "P0": given["P0"], "available": np.ones((steps, 1), bool)}


TURN = np.array([[0.6, 0.8], [-0.8, 0.6]])
HARD = {
    "a mode off the axes decays until its variance underflows": constant(
        22, F=TURN @ np.diag([1, 1e-9]) @ TURN.T, G=[[0], [0]], H=[[1, 2]], R=[[1]], P0=np.eye(2)
    ),
    "an exact sensor makes the filter ever more certain": constant(
        22, F=[[0.9, 1], [0, 0.1]], G=[[1], [0.1]], H=[[1, 0.3]], R=[[0]], P0=np.eye(2)
    ),
    "an exact sensor meets a vast prior": constant(
        3, F=[[1, 1], [0, 1]], G=[[0], [1]], H=[[1, -1]], R=[[0]], P0=np.diag([1e24, 1])
    ),
    "a vast prior stands for none": constant(
        6, F=[[1, 0.3], [0, 1]], G=[[0], [1]], H=[[1, 1]], R=[[1]], P0=1e30 * np.eye(2)
    ),
    "a state without a prior is seen only faintly at first": constant(
        3, F=np.eye(2), G=[[0], [0]], H=[[1, 0]], R=[[1]], P0=np.diag([np.inf] * 2)
    )
    | {"H": np.array([[[1, 0]], [[1, 1e-9]], [[0, 1]]])},
}


@pytest.mark.parametrize("name", HARD)
def test_hard_model_with_noise_where_it_expects_none(name):
    assumed = HARD[name]
    steps = len(assumed["F"])
    truth = constant(steps, F=np.eye(2), G=np.eye(2), H=[[0, 0]], R=[[2]], d=[1], P0=np.eye(2))
    truth |= {"F": assumed["F"], "H": assumed["H"]}
    expected = oracle.analyze(assumed, truth, np.eye(2), digits=400)
    assert difference(analyze(assumed, truth, np.eye(2)), expected) < 1e-9
