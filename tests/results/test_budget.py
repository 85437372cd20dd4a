"""Budgets and sensitivities, against the brute-force oracle with one source at a time."""

import pickle
from dataclasses import astuple

import numpy as np
import oracle
import pytest
import random_models
import truecov as tc
from compare import stages
from numpy.testing import assert_allclose, assert_array_equal

OWN = ["initial state", "process noise", "measurement noise"]


def full_arrays(model):
    """The oracle's form of a model."""

    def stack(name):
        values = getattr(model, name)
        if values.ndim == (1 if name in "ud" else 2):
            values = values[None]
        return np.concatenate([values, values[[-1] * (model.steps - len(values))]])

    available = np.ones((model.steps, len(model.sensors)), bool)
    rest = {"available": available if model.available is None else model.available}
    return {name: stack(name) for name in "FGQSuHRd"} | rest | {"x0": model.x0, "P0": model.P0}


def by_oracle(assumed, truth):
    state_map = np.array([np.equal(truth.states, state) for state in assumed.states], float)
    return oracle.analyze(full_arrays(assumed), full_arrays(truth), state_map)


def make_truth(base, seed, scales):
    """The base with one source of each kind, and each sigma multiplied by its scale."""
    rng, n, m = np.random.default_rng(seed), len(base.states), len(base.sensors)

    def on(channels=1):
        return {
            "dynamics": rng.normal(size=(n, channels)),
            "measurement": rng.normal(size=(m, channels)),
        }

    own = {
        key: getattr(base, key) * scales[name] ** 2
        for key, name in zip(("P0", "Q", "R"), OWN, strict=True)
    }
    return base.replace(**own).add(
        tc.Bias("bias", scales["bias"] * np.array([1, 2]), **on(2)),
        tc.GaussMarkov("markov", scales["markov"], 2, **on()),
        tc.WhiteNoise("white", scales["white"], **on()),
        tc.Offset("offset", 1, **on()),
        tc.RandomWalk("walk", scales["walk"], scales["walk"], **on()),
        tc.Oscillation("wave", scales["wave"], 5, 0.1 * (seed % 2), **on()),
        tc.Shaped("shaped", 0.5, 1, scales["shaped"] ** 2, scales["shaped"] ** 2, **on()),
    )


NAMES = [*OWN, "bias", "markov", "white", "walk", "wave", "shaped"]
ONES = dict.fromkeys(NAMES, 1.0)


def random_pair(seed):
    rng = np.random.default_rng(seed)
    steps, n, m, p = rng.integers(2, 7), *rng.integers(1, 4, size=3)
    keywords = random_models.model(rng, steps, n, m, p, correlated=seed % 3 == 0)
    assumed = tc.Model(**keywords, states=[*"abc"[:n]])
    base = assumed.replace(S=0, x0=1)
    if seed % 2:
        base = base.replace(F=base.F * 1.1, H=base.H + 0.1)
    if seed % 4 < 2:
        assumed = assumed.add(tc.GaussMarkov("markov", 3, 7, measurement=np.ones((m, 1))))
    return assumed, base


@pytest.mark.parametrize("seed", range(12))
def test_each_line_is_the_oracle_with_that_source_alone(seed):
    assumed, base = random_pair(seed)
    result = tc.analyze(assumed, make_truth(base, seed, ONES), budget=True)
    assert list(result.filtered.budget) == [*NAMES, "deterministic"]
    for source in NAMES:
        alone = make_truth(base, seed, dict.fromkeys(NAMES, 0.0) | {source: 1.0})
        expected = by_oracle(assumed, alone)
        for name, stage in stages(result):
            wanted = np.einsum("kii->ki", expected[name]["true_cov"])
            assert_allclose(stage.budget[source], wanted, rtol=1e-9, atol=1e-13)
            assert_allclose(stage.budget["deterministic"], expected[name]["bias"] ** 2, atol=1e-10)
            assert_allclose(sum(stage.budget.values()), stage.rms**2, rtol=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_sensitivity_is_the_change_in_the_oracles_bias(seed):
    assumed, base = random_pair(seed)
    truth, n = make_truth(base, seed, ONES), len(base.states)
    result, before = tc.analyze(assumed, truth, budget=True), by_oracle(assumed, truth)
    for j in range(n + 2):
        after = by_oracle(assumed, truth.replace(x0=truth.x0 + np.eye(len(truth.states))[j]))
        for name, stage in stages(result):
            columns = np.concatenate([*map(stage.sensitivity.get, ("initial state", "bias"))], 2)
            assert_allclose(columns[..., j], after[name]["bias"] - before[name]["bias"], atol=1e-10)


@pytest.mark.parametrize("seed", range(8))
def test_rescale_equals_a_fresh_analysis_whatever_the_options(seed):
    assumed, base = random_pair(seed)
    options = [
        {},
        {"every": 2, "keep": "diagonal", "outputs": {"twice": {"a": 2}}},
        {"gain": tc.OptimalConsider("a")},
        {"smooth": False, "budget": "channels"},
    ][seed % 4]
    factors = {"markov": 2, "bias": 0, "white": 0.5, "measurement noise": 3}
    result = tc.analyze(assumed, make_truth(base, seed, ONES), **{"budget": True} | options)
    fresh = tc.analyze(assumed, make_truth(base, seed, ONES | factors), **options)
    for (_, stage), (_, expected) in zip(stages(result), stages(fresh), strict=True):
        assert_allclose(stage.budget.rescale(factors), expected.rms, rtol=1e-11)


@pytest.mark.parametrize("seed", range(40))
def test_the_lines_of_a_singular_model_sum_to_its_error(seed):
    assumed, truth, state_map = random_models.impolite_pair(seed)
    result = tc.analyze(
        tc.Model(**assumed), tc.Model(**truth), state_map=state_map, budget="channels"
    )
    for _, stage in stages(result):
        assert_allclose(sum(stage.budget.values()), stage.rms**2, rtol=1e-10, atol=1e-25)


def test_the_falling_mass():
    """From Tapley, Schutz and Born, "Statistical Orbit Determination"."""
    assumed = tc.Model(F=[[1, 1], [0, 1]], H=[1, 0], R=1, P0=1, steps=3)
    truth = assumed.add(tc.Bias("gravity", 2, dynamics=[0.5, 1]))
    smoothed = tc.analyze(assumed, truth, budget=True).smoothed
    assert_allclose(np.abs(smoothed.sensitivity["gravity"][[0, -1]]), [[0.1, 0.7], [0.5, 1.3]])
    assert_allclose(smoothed.budget["gravity"], 4 * smoothed.sensitivity["gravity"] ** 2)


def test_a_consider_bias_by_hand(unit):
    assumed = unit.replace(steps=1)
    budget = tc.analyze(
        assumed, assumed.add(tc.Bias("b", 2, measurement=1)), budget=True
    ).filtered.budget
    assert_allclose(np.ravel([*budget.values()]), [1 / 4, 0, 1 / 4, 1, 0])
    assert astuple(budget.table(0)[0]) == pytest.approx(("x0", "b", 1, 2 / 3))
    assert repr(budget.table()).splitlines()[2].split() == ["x0", "b", "1", "66.7"]


def test_channels_and_correlated_sources():
    names = {"states": [*"ab"], "noises": [*"vw"], "sensors": [*"xyz"]}
    model = tc.Model(F=np.eye(2), Q=1, H=np.ones((3, 2)), R=1, P0=1, steps=3, **names)
    truth = model.replace(S=[[0, 0, 0], [0, 0, 0.5]], R=[[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])
    truth = truth.add(
        tc.Bias("c", 1, measurement={"x": 1}),
        tc.WhiteNoise("d", 1, dynamics=[1, 0], measurement={"y": 1}),
    )
    truth = truth.replace(P0=[[1, 0, 0], [0, 1, 0.5], [0, 0.5, 1]])
    expected = {
        True: ["initial state + c", "process noise + measurement noise", "d"],
        "channels": [
            *("initial state: a", "initial state: b + c", "process noise: v"),
            "process noise: w + measurement noise: z",
            *("measurement noise: x + measurement noise: y", "d"),
        ],
    }
    for kind, lines in expected.items():
        for assumed in model, model.replace(sensors=[*"zxy"]):
            stage = tc.analyze(assumed, truth, budget=kind).smoothed
            assert len(stage.budget) == len(lines) + 1
            assert assumed is not model or list(stage.budget) == [*lines, "deterministic"]
            assert_allclose(sum(stage.budget.values()), stage.rms**2)
        with pytest.raises(tc.ModelError, match=r"'c' is correlated with others; rescale all of"):
            stage.budget.rescale({"c": 2})
    tangled = tc.analyze(model, truth.replace(Q=2 * truth.Q), budget=True).smoothed
    assert "process noise + measurement noise + d" in tangled.budget
    assert_allclose(sum(tangled.budget.values()), tangled.rms**2)


def test_lines_stay_with_their_sources_through_replace_and_drop(line):
    markov = tc.GaussMarkov("g", 1, 3, dynamics=[0, 1])
    truth = line.add(markov)
    expected = tc.analyze(line, truth, budget=True).filtered.budget["g"]
    for same in (
        truth.replace(G=truth.G[:, ::-1], Q=truth.Q[::-1, ::-1], noises=truth.noises[::-1]),
        truth.replace(noises=["one", "two"]),
        line.add(tc.Bias("g", 1), tc.Shaped("s", 1, 0, 1, 1)).drop("g", "s").add(markov),
    ):
        stage = tc.analyze(line, same, budget=True).filtered
        assert list(stage.budget) == [*OWN, "g", "deterministic"]
        assert list(stage.sensitivity) == ["initial state"]
        assert_allclose(stage.budget["g"], expected)
    with pytest.raises(tc.ModelError, match="unclear whether the new G includes them"):
        line.add(tc.WhiteNoise("w", 3, dynamics=[1, 1])).replace(G=np.eye(2), Q=[1, 2])


def test_a_long_budget_is_recomputed_from_checkpoints():
    model = tc.Model(F=0.9 * np.eye(12), Q=1, H=np.ones(12), R=1, P0=1, steps=18_000)
    truth = model.add(tc.Bias("b", 1, measurement=1), tc.GaussMarkov("m", 1, 9, measurement=1))
    stage = tc.analyze(model, truth, budget=True, keep="diagonal", every=500).smoothed
    assert_allclose(sum(stage.budget.values()), stage.rms**2)
    assert list(stage.sensitivity) == ["b"]


def test_headroom_is_the_factor_that_just_meets_the_limit():
    assumed, truth = tc.examples.unestimated_disturbances()
    budget = pickle.loads(pickle.dumps(tc.analyze(assumed, truth, budget=True))).filtered.budget
    for limit in 1.5, 0.85:
        factors = budget.headroom({"position": limit, "velocity": 9}, span=(20, None))
        assert (factors["bias"] > 1) == (limit == 1.5)
        for name in "bias", "acceleration":
            assert_allclose(budget.rescale({name: factors[name]})[20:, 0].max(), limit)
    assert np.isnan(factors["initial state"])
    assert budget.headroom({"position": 9})["deterministic"] == np.inf


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda b: b.rescale({"proces noise": 2}), "did you mean 'process noise'"),
        (lambda b: b.rescale({"process noise": -1}), "not negative"),
        (lambda b: b.table(3), "step 3 is outside the steps, which are 0 to 10, 2 apart"),
        (lambda b: b.headroom({"positon": 1}), "did you mean 'position'"),
        (lambda b: b.headroom({"position": 1}), "no error at step 0.*later span"),
        (lambda b: b.headroom({"position": 1}, span=(0.5, 2)), "span must be"),
    ],
)
def test_bad_questions_are_named(line, call, message):
    budget = tc.analyze(line.replace(P0=np.inf), budget=True, every=2).filtered.budget
    assert_array_equal(budget["process noise"][0], np.nan)
    with pytest.raises(tc.ModelError, match=message):
        call(budget)


def test_a_budget_must_be_asked_for(line):
    with pytest.raises(AttributeError, match="budget=True"):
        _ = tc.analyze(line).filtered.budget
    with pytest.raises(tc.ModelError, match="no named sources"):
        tc.analyze(line, tc.consider_form(line), budget=True)
    with pytest.raises(tc.ModelError, match="rename that source"):
        tc.analyze(line, line.add(tc.Bias("deterministic", 1)), budget=True)
