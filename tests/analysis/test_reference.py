"""Exact answers, which `make_reference` computes by brute force in 800-digit arithmetic."""

import make_reference
import numpy as np
import pytest
import truecov as tc
from compare import arrays, difference
from make_reference import CASES


def load(name):
    case = make_reference.read(name)
    models = [
        tc.Model(**case[role] | {"P0": np.array(case[role]["P0"], float)})
        for role in ("assumed", "truth")
    ]
    return *models, case["expected"]


def gap(result, expected):
    actual = {
        name: {key: values[expected[name]["steps"]] for key, values in stage.items()}
        for name, stage in arrays(result).items()
        if name in expected
    }
    wanted = {name: {k: np.array(v) for k, v in stage.items()} for name, stage in expected.items()}
    return difference(actual, wanted)


def test_all_cases_are_there():
    assert len(CASES) == 17


@pytest.mark.parametrize("name", ["ill_conditioned", "no_prior", "schedule_and_inputs"])
def test_the_answers_can_be_made_again(name):
    """These are quick. `make reference` does all."""
    case = make_reference.read(name)
    assert make_reference.gap(make_reference.exact(case), case["expected"]) <= make_reference.SAME


@pytest.mark.parametrize("name", ["Q", "R", "P0"])
def test_a_reference_case_takes_no_shorthand(name):
    arguments = make_reference.read("exact_measurement")["assumed"]
    with pytest.raises(ValueError, match=name):
        make_reference.full_arrays(arguments | {name: [1, 2]})


@pytest.mark.parametrize("name", CASES)
def test_analysis(name):
    assumed, truth, expected = load(name)
    assert gap(tc.analyze(assumed, truth), expected) < 1e-9


@pytest.mark.parametrize("name", CASES)
def test_written_out_consider_form(name):
    assumed, truth, expected = load(name)
    assert gap(tc.analyze(assumed, tc.consider_form(assumed, truth)), expected) < 1e-9


@pytest.mark.parametrize("name", [name for name in CASES if name != "runaway_state"])
def test_monte_carlo(name):
    assumed, truth, _ = load(name)
    runs = tc.monte_carlo(assumed, truth, trials=50_000, seed=1)
    assert tc.validate(tc.analyze(assumed, truth), runs, alpha=1e-4).passed


def test_monte_carlo_of_a_runaway_state_warns_and_does_not_validate():
    assumed, truth, _ = load("runaway_state")
    with pytest.warns(tc.PrecisionWarning, match="lost its digits.*'position'"):
        runs = tc.monte_carlo(assumed, truth, trials=50_000, seed=1)
    assert not tc.validate(tc.analyze(assumed, truth), runs).passed


@pytest.mark.parametrize("name", tc.examples.ALL)
def test_example(name):
    assert gap(tc.analyze(*tc.examples.ALL[name]()), load(name)[2]) < 1e-9
