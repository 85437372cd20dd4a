"""The stages of a target and of control, with budgets, requirements, files and bad input."""

import dataclasses
from functools import partial
from itertools import product

import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_allclose, assert_array_equal

LOOP = "dispersion", "command"


def test_a_line_of_the_budget_is_what_that_source_adds(steered):
    assumed, truth, options = steered
    whole = tc.analyze(assumed, truth, budget=True, **options)
    for source in truth.sources:
        without = tc.analyze(assumed, truth.drop(source), **options)
        for name in "mapped", *LOOP:
            stage = getattr(whole, name)
            added = stage.rms**2 - getattr(without, name).rms ** 2
            assert_allclose(stage.budget[source], added, 1e-8, 1e-10)


def test_a_sensitivity_is_the_response_to_an_offset(steered):
    assumed, truth, options = steered
    whole = tc.analyze(assumed, truth, budget=True, **options)
    offset = tc.analyze(assumed, truth.add(tc.Offset("one", 1, measurement=1)), **options)
    start = tc.analyze(assumed, truth.replace(x0=assumed.x0 + np.array([0, 1])), **options)
    for name in "filtered", "smoothed", "mapped", *LOOP:
        stage = getattr(whole, name)
        moved = [getattr(own, name).bias - stage.bias for own in (offset, start)]
        assert_allclose(stage.sensitivity["range bias"], moved[0], 1e-9, 1e-11)
        assert_allclose(stage.sensitivity["initial state"][..., 1], moved[1], 1e-9, 1e-11)


@pytest.mark.parametrize("call", [tc.analyze, partial(tc.monte_carlo, trials=10)])
@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"control": np.ones((2, 1))}, r"control has shape \(2, 1\).*\(1, 2\).*each command"),
        ({}, {"control": 1}, "control is a scalar"),
        ({}, {"control": True}, "control must be the gain K"),
        ({}, {"control": np.ones((5, 1, 2))}, "5 entries over time"),
        ({}, {"control": [1, np.nan]}, "control holds nan"),
        ({"B": None, "commands": None}, {"control": [1, 1]}, "needs a model with B="),
        ({}, {"target": 20}, "target is step 20, but the model's steps are 0 to 19"),
        ({}, {"target": -21}, "target is step -21"),
        ({}, {"target": 2.5}, "target must be the number of a step"),
        ({}, {"outputs": {"o": {"drg": 1}}}, "unknown name 'drg'"),
        ({"P0": np.inf}, {"control": 0}, "'position' an infinite variance, so its dispersion"),
    ],
)
def test_bad_input(steered, call, changes, options, message):
    with pytest.raises(tc.ModelError, match=message):
        call(steered[0].replace(**changes), **options)


@pytest.mark.parametrize("probability", [1, 1 - 1e-10])
def test_a_probability_that_has_no_radius(probability):
    with pytest.raises(tc.ModelError, match="probability must"):
        tc.Requirement("x", 1, probability=probability)


def test_a_consider_form_is_refused(steered):
    assumed, truth, _ = steered
    with pytest.raises(tc.ModelError, match="need a Model as the truth"):
        tc.analyze(assumed, tc.consider_form(assumed, truth), target=3)


def test_requirements_are_checked_between_the_kept_steps(steered):
    assumed, truth, options = steered
    outputs = {"x": {"position": 1, "range bias": 1}, "v": {"velocity": 1}}
    whole = tc.analyze(assumed, truth, outputs=outputs, **options)
    thin = tc.analyze(assumed, truth, outputs=outputs, every=7, keep="diagonal", **options)
    for stage, names in ("mapped", "xv"), ("dispersion", "xv"), ("command", ["thrust"]):
        verdict = tc.Requirement((*names,), 1, stage, (3, 13), probability=0.99).check(thin)
        assert_allclose(verdict.worst, getattr(whole, stage).radius([*names], 0.99)[3:13].max())


def test_the_formal_radius_of_the_loop_is_that_of_the_assumed_model(steered, tmp_path):
    assumed, truth, options = steered
    tc.analyze(assumed, truth, **options).save(tmp_path / "result.npz")
    result, honest = tc.load(tmp_path / "result.npz"), tc.analyze(assumed, **options)
    for name in LOOP:
        expected = getattr(honest, name).radius(0, 0.99)
        assert np.abs(getattr(honest, name).bias).max() > 1
        assert_allclose(getattr(result, name).radius(0, 0.99, formal=True), expected)
    K = np.tile([0.3, 0.8], (20, 1, 1)) * (np.arange(20) > 0)[:, None, None]
    unknown = tc.analyze(assumed.replace(P0=np.inf), truth, control=K).dispersion
    assert np.isnan(unknown.radius(0, formal=True)).all()
    assert np.isfinite(unknown.radius(0)).all()


def test_progress_rises_through_all_runs(steered):
    assumed, truth, options = steered
    long = [model.replace(steps=20_000) for model in (assumed, truth)]
    for call in tc.analyze, partial(tc.monte_carlo, trials=500):
        shares = []
        call(*long, progress=shares.append, every=10, **options)
        assert shares == sorted(shares)
        assert shares[-1] == 1


def test_the_stages_are_saved_and_converted(steered, tmp_path):
    assumed, truth, options = steered
    result = tc.analyze(assumed, truth, budget=True, **options)
    runs = tc.monte_carlo(assumed, truth, trials=200, samples=3, seed=1, **options)
    for own, keys in (result, ["formal_cov"]), (runs, ["samples"]):
        own.save(tmp_path / "result.npz")
        loaded = tc.load(tmp_path / "result.npz")
        assert (loaded.target, loaded.commands) == (14, ("thrust",))
        for name, key in product(["mapped", *LOOP], ["true_cov", "bias", "nees", *keys]):
            assert_array_equal(
                getattr(getattr(loaded, name), key), getattr(getattr(own, name), key)
            )
        assert "thrust" in repr(loaded)
        data = loaded.to_xarray()
        assert_array_equal(data["rms"].sel(stage="mapped"), own.mapped.rms)
        assert_array_equal(data["command_rms"].sel(command="thrust"), own.command.rms[:, 0])
    with pytest.raises(tc.ModelError, match="the analysis has target 3, the runs 14"):
        tc.validate(tc.analyze(assumed, truth, target=3), runs)


@pytest.mark.parametrize("name", ["mapped", *LOOP])
def test_validation_sees_a_wrong_stage(steered, name):
    assumed, truth, options = steered
    result = tc.analyze(assumed, truth, **options)
    other = tc.analyze(assumed, truth, control=[0.3, 0.7], target=13)
    runs = tc.monte_carlo(assumed, truth, trials=20_000, seed=1, **options)
    check = tc.validate(dataclasses.replace(result, **{name: getattr(other, name)}), runs)
    assert (check.passed, check.worst.stage) == (False, name)
