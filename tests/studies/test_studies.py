import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from dataclasses import astuple

import numpy as np
import pytest
import truecov as tc
from compare import stages
from numpy.testing import assert_allclose, assert_array_equal


@pytest.fixture
def truths(line):
    levels = np.random.default_rng(1).uniform(0.2, 5, (40, 2))
    models = [line.replace(Q=Q, R=R) for Q, R in levels]
    return [*models, line.add(tc.Bias("b", 9, measurement=lambda k: 1))]


@pytest.mark.parametrize("options", [{}, {"every": 5, "gain": tc.OptimalConsider("velocity")}])
def test_an_ensemble_is_an_analysis_of_each_truth(line, truths, options):
    found = tc.ensemble(line, iter(truths), **options)
    for index, truth in enumerate(truths):
        alone = tc.analyze(line, truth, **options)
        for (_, stage), (_, expected) in zip(stages(found), stages(alone), strict=True):
            assert_array_equal(stage.rms[index], expected.rms)
            assert_array_equal(stage.formal_sigma, expected.formal_sigma)
    ordered = np.sort(found.filtered.rms, axis=0)
    assert_allclose(found.filtered.percentile([0, 50, 95]), ordered[[0, 20, 38]])
    assert_array_equal(found.filtered.worst, ordered[-1])
    assert found.filtered.worst_truth[-1, 0] == 40
    assert repr(found).startswith("Ensemble of 41 truths")


def test_an_ensemble_on_a_process_pool(line, truths):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        found = tc.ensemble(line, truths, executor=pool)
        with pytest.raises(tc.ModelError, match="truth 41: the time grids differ"):
            tc.ensemble(line, [*truths, line.replace(steps=3)], executor=pool)
    assert_array_equal(found.smoothed.rms, tc.ensemble(line, truths).smoothed.rms)


@pytest.mark.parametrize(("search", "tried"), [("auto", [1, 3, 3, 1]), ("greedy", [1, 3, 2, 1])])
def test_select_states_ranks_by_true_error(nuisances, search, tried):
    objective = tc.Objective("velocity", "smoothed", span=(10, 30))
    found = tc.select_states(nuisances, ["small", "large", "medium"], objective, search=search)
    assert found.search == {"auto": "exhaustive"}.get(search, search)
    assert found.search in repr(pickle.loads(pickle.dumps(found)))
    assert [len(choices) for choices in found.ranking] == tried
    assert [set(choice.estimated) for choice in found.best[1:3]] == [{"large"}, {"large", "medium"}]
    assert found.model(np.int64(1)).states == ("position", "velocity", "large[0]", "large[1]")
    for estimated, value in (astuple(own) for choices in found.ranking for own in choices):
        reduced = nuisances.drop(*{"small", "large", "medium"} - {*estimated})
        squares = tc.analyze(reduced, nuisances).smoothed.mse[10:30, 1, 1]
        assert_allclose(value, np.sqrt(squares.mean()))


def test_many_candidates_are_searched_greedily_and_outputs_follow_the_drops(unit):
    biases = [tc.Bias(f"b{i}", 1.2**i, measurement=lambda k, i=i: k == i) for i in range(16)]
    truth = unit.replace(steps=16).add(*biases)
    outputs = {"twice": 2 * np.eye(17)[0]}
    found = tc.select_states(truth, truth.sources, "twice", outputs=outputs)
    assert found.search == "greedy"
    assert_allclose(found.best[-1].value ** 2, 4 * tc.analyze(truth).filtered.mse[:, 0, 0].mean())


def test_tune_recovers_the_true_noise_ratio(line):
    truth = line.replace(Q=0.3, R=6, P0=np.inf, steps=60)
    bounds = {"Q": (1e-4, 100), "R": (0.1, 1e3)}
    found = tc.tune(truth.replace, truth, bounds, tc.Objective("position", span=(5, None)))
    assert found.parameters["Q"] / found.parameters["R"] == pytest.approx(0.05, rel=1e-3)
    assert found.converged


@pytest.mark.parametrize("bounds", [(1e-6, 1.2), (1e-3, 1.1), (0.98, 1000)])
def test_tune_finds_an_optimum_near_a_bound(line, bounds):
    found = tc.tune(line.replace, line, {"Q": bounds}, "velocity")
    assert found.parameters["Q"] == pytest.approx(1, rel=1e-3)
    assert found.at_bounds == ()


def test_tune_beats_the_untuned_filter():
    assumed, truth = tc.examples.unestimated_disturbances()
    objective = tc.Objective("velocity")
    found = tc.tune(assumed.replace, [truth], {"Q": (0.01, 1e3)}, objective)
    assert found.value == pytest.approx(objective(tc.analyze(found.model, truth)))
    assert found.value < 0.9 * objective(tc.analyze(assumed, truth))
    assert found.at_bounds == ()
    bounded = tc.tune(assumed.replace, truth, {"Q": (0.01, 2)}, "velocity")
    assert bounded.parameters["Q"] == pytest.approx(2, rel=1e-4)
    assert "at a bound" in repr(bounded)


@pytest.mark.parametrize(("over", "combine"), [("mean", np.mean), ("worst", np.max)])
def test_tune_over_several_truths_matches_a_grid(line, over, combine):
    truths = [line.replace(Q=0.01, R=4), line.replace(Q=9, R=0.1)]

    def last(result):
        return result.smoothed.mse[-1, 1, 1]

    found = tc.tune(line.replace, truths, {"Q": (1e-3, 1e3)}, last, over=over)
    filters = (line.replace(Q=Q) for Q in np.geomspace(1e-3, 1e3, 200))
    on_grid = min(
        combine([last(tc.analyze(model, truth)) for truth in truths]) for model in filters
    )
    assert 0.97 * on_grid < found.value <= on_grid * (1 + 1e-6)
    assert found.value == combine(found.values)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: tc.ensemble(m, []), "truths is empty"),
        (lambda m: tc.ensemble(m, [m, 3]), "truth 1 must be a Model"),
        (lambda m: tc.ensemble(m, [m]).filtered.percentile(101), "from 0 to 100"),
        (lambda m: tc.select_states(m, ["smal"], "position"), "did you mean 'small'"),
        (lambda m: tc.select_states(m, ["large", "large[0]"], "position"), "twice"),
        (lambda m: tc.select_states(m, ["small"], "small"), "is a candidate"),
        (lambda m: tc.select_states(m, ["small"], "positon"), "did you mean 'position'"),
        (lambda m: tc.select_states(m, ["small"], lambda r: r.filtered.rms), "one number"),
        (lambda m: tc.select_states(m.replace(P0=np.inf), ["small"], "position"), "undetermined"),
        (lambda m: tc.tune(m.replace, m, {"Q": (0, 1)}, "position"), "positive for the log scale"),
        (lambda m: tc.tune(m.replace, m, {"q": (1, 2)}, "position"), r"make_assumed\(.*'q'"),
        (lambda m: tc.tune(m.replace, m, {"Q": (1, 2)}, 3), "objective must be"),
        (lambda m: tc.Objective("position", "smooth"), "stage must be"),
    ],
)
def test_bad_studies_are_named(nuisances, call, message):
    with pytest.raises(tc.ModelError, match=message):
        call(nuisances)


def test_a_requirement_is_an_objective_and_an_offset_a_candidate():
    assumed = tc.Model(F=1, H=1, R=1, P0=1, steps=1)
    truth = assumed.add(tc.Offset("latency", 4, measurement=1))
    found = tc.select_states(truth, ["latency"], tc.Requirement("x0", 1))
    # Half of the offset reaches the estimate.
    assert [choice.value**2 for choice in found.best] == pytest.approx([4.5, 0.5])
