"""Seeded nonsense in every argument gives a result or one of our errors, and nothing else."""

import contextlib
import warnings
from fractions import Fraction

import numpy as np
import pytest
import truecov as tc
from algorithms import METHODS, SMOOTHERS

SCALARS = [0, 1, -1, 2, 0.5, 1e-320, 1e-200, 1e200, 1.7e308, np.nan, np.inf, -np.inf, 1j, True]
OTHERS = [
    *(None, "a", b"a", ["a", "b"], ["a", "a"], [], [[]], [[1], [1, 2]], {}, {"a": 1}, {1, 2}),
    *(object(), 10**400, 2**62, Fraction(1, 3), [None, 1], range(2), np.datetime64("2020")),
    np.ma.array([1, 2], mask=[0, 1]),
    np.zeros(2, "f8,f8"),
    *(lambda k: 1 / 0, lambda: 1, lambda k: np.ones(k + 1), lambda k: None, lambda k: "a"),
]
MODEL = {
    **{"F": [[1, 1], [0, 1]], "G": [0.5, 1], "Q": 1, "S": 0.1, "u": 1, "H": [1, 0], "R": 1, "d": 1},
    **{"x0": 1, "P0": [1, 2], "steps": 3, "dt": None, "times": None, "available": None},
    **{"states": ["a", "b"], "units": None, "sensors": None, "noises": None},
}
SOURCES = {
    tc.Bias: {"sigma": 1},
    tc.GaussMarkov: {"sigma": 1, "tau": 2},
    tc.RandomWalk: {"rate": 1, "sigma": 1},
    tc.Oscillation: {"sigma": 1, "period": 4, "damping": 0.1},
    tc.WhiteNoise: {"sigma": 1},
    tc.Offset: {"value": 1},
    tc.Shaped: {"F": 0.5, "G": 1, "Q": 1, "P0": 1},
}
OPTIONS = {"state_map": None, "smooth": True, "outputs": None, "keep": "full", "every": 1}


def nonsense(rng, usual):
    kind = rng.integers(5)
    if kind == 0:
        return SCALARS[rng.integers(len(SCALARS))]
    if kind == 1:
        return OTHERS[rng.integers(len(OTHERS))]
    shape = np.shape(usual) if kind < 4 else rng.integers(0, 4, rng.integers(1, 5))
    values = rng.choice(SCALARS[:9] if rng.random() < 0.8 else SCALARS[:12], shape)
    return (values, lambda k: values, {"a": values})[rng.choice(3, p=[0.8, 0.1, 0.1])]


def spoiled(rng, keywords, share):
    return {k: nonsense(rng, v) if rng.random() < share else v for k, v in keywords.items()}


@contextlib.contextmanager
def only_our_errors():
    with warnings.catch_warnings(), contextlib.suppress(tc.TruecovError, MemoryError):
        warnings.simplefilter("ignore", tc.PrecisionWarning)
        yield


def try_estimators(rng, model):
    algorithms = {"method": str(rng.choice(METHODS)), "smoother": str(rng.choice(SMOOTHERS))}
    y = spoiled(rng, {"y": [1, np.nan, 3]}, 0.2)["y"]
    gains = [None, tc.Schmidt("s"), tc.OptimalConsider("b"), tc.SteadyState()]
    for call in (
        lambda: tc.estimate(model, y, **spoiled(rng, algorithms, 0.05)),
        lambda: tc.estimate(model, y, gain=gains[rng.integers(4)]),
        lambda: tc.fixed_lag(model, y, **spoiled(rng, {"lag": 1}, 0.2)),
        lambda: tc.fixed_point(model, y, **spoiled(rng, {"step": 1}, 0.2)),
        lambda: tc.variable_order(model, y).solve_for(**spoiled(rng, {"count": 0}, 0.2)),
        lambda: tc.Filter(model, algorithms["method"]).update(
            **spoiled(rng, {"y": 1, "R": 1}, 0.3)
        ),
        lambda: tc.Filter(model, algorithms["method"]).predict(**spoiled(rng, {"F": model.F}, 0.5)),
    ):
        with only_our_errors():
            call()


def assert_finite_or_flagged(analysis):
    for stage in analysis.stages.values():
        assert np.array_equal(np.isfinite(stage.rms), np.isfinite(stage.formal_sigma))
        assert not np.isnan(stage.formal_sigma).any()


@pytest.mark.parametrize("seed", range(10))
def test_malformed_arguments(seed):
    rng, finished = np.random.default_rng(seed), 0
    for _ in range(250):
        with only_our_errors():
            assumed, truth = (tc.Model(**spoiled(rng, MODEL, 0.03)) for _ in range(2))
            kind = list(SOURCES)[rng.integers(len(SOURCES))]
            usual = {"name": "s", "dynamics": [1, 1], "measurement": 1} | SOURCES[kind]
            truth = truth.add(kind(**spoiled(rng, usual, 0.1)))
            changes = {name: MODEL[name] for name in rng.choice(list(MODEL), 2)}
            truth = truth.replace(**spoiled(rng, changes, 0.2))
            options = spoiled(rng, OPTIONS, 0.05)
            if (assumed.steps or 0) > 10:
                options["every"] = 1
            with only_our_errors():
                truth.simulate(seed=1)
            with only_our_errors():
                tc.analyze(assumed, tc.consider_form(assumed, truth))
            with only_our_errors():
                tc.analyze(assumed, truth, budget="channels", **options).filtered.budget.table()
            try_estimators(rng, truth)
            analysis = tc.analyze(assumed, truth, **options)
            assert_finite_or_flagged(analysis)
            runs = tc.monte_carlo(assumed, truth, trials=3, seed=1, **options)
            assert repr(analysis)
            assert repr(runs)
            tc.validate(analysis, runs)
            finished += 1
    assert finished > 10
