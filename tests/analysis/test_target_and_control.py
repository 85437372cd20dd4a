"""The stages `mapped`, `dispersion` and `command`, against the brute-force oracle."""

import dataclasses
import warnings
from functools import partial
from itertools import product

import numpy as np
import oracle
import pytest
import random_models
import sparse_models
import truecov as tc
from compare import QUANTITIES, difference
from numpy.testing import assert_allclose, assert_array_equal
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


@pytest.fixture
def steered(line):
    assumed = line.replace(B=[0.1, 1], commands=["thrust"], steps=20)
    truth = assumed.replace(B=[0.12, 1.2], R=3).add(
        tc.Bias("range bias", 2, measurement=1),
        tc.GaussMarkov("drag", 0.5, 4, dynamics={"velocity": 0.5}),
    )
    return assumed, truth, {"control": [0.3, 0.8], "target": 14}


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


@pytest.mark.parametrize(
    "gain",
    [
        tc.Schmidt(["velocity"]),
        tc.OptimalConsider(["velocity"]),
        tc.SteadyState(),
        tc.FixedGain([0.4, 0.1]),
    ],
    ids=lambda gain: type(gain).__name__,
)
def test_another_gain_predicts_the_target_and_has_no_smoother(steered, gain):
    assumed, truth, options = steered
    result = tc.analyze(assumed, truth, gain=gain, **options)
    assert_allclose(result.mapped.mse[14:], np.tile(result.filtered.mse[14], (6, 1, 1)), 1e-10)
    runs = tc.monte_carlo(assumed, truth, gain=gain, trials=20_000, seed=1, **options)
    assert tc.validate(result, runs, alpha=1e-4).passed
    if not isinstance(gain, tc.SteadyState):
        cut = assumed.replace(available=np.arange(20) <= 6)
        expected = tc.analyze(cut, truth, gain=gain).filtered
        found = tc.analyze(assumed, truth, gain=gain, target=14).mapped
        assert_allclose(found.mse[6], expected.mse[14], 1e-10)
        assert_allclose(found.formal_cov[6], expected.formal_cov[14], 1e-10)


def cut_off(assumed, truth, step, target):
    """The smoother's figures at the target, when the tracking ends at this step."""
    available = np.ones((assumed.steps, len(assumed.sensors)), bool)
    available &= True if assumed.available is None else assumed.available
    available[step + 1 :] = False
    stage = tc.analyze(assumed.replace(available=available), truth).smoothed
    return np.array([stage.formal_sigma[target], stage.rms[target]]), stage.nees[target]


def assert_equals_cut_offs(assumed, truth, target, steps, every=1, tolerance=1e-8):
    mapped = tc.analyze(assumed, truth, target=target, every=every).mapped
    for step in steps:
        (figures, nees), slot = cut_off(assumed, truth, step, target), step // every
        assert_allclose([mapped.formal_sigma[slot], mapped.rms[slot]], figures, tolerance)
        assert_allclose(mapped.nees[slot], nees, 100 * tolerance)


@pytest.mark.parametrize("target", [0, 9, 19])
@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_a_bias_that_restarts_without_a_prior(line, target, scale):
    passes = tc.Bias("pass", np.inf, measurement=[1, 0], restarts=np.arange(20) % 7 == 6)
    H = np.array([[1, 0], [1, 0.3]]) / scale
    own = line.replace(steps=20, H=H, R=1, Q=scale**2, P0=[np.inf, scale**2], x0=0, sensors=None)
    true_passes = tc.Bias("pass", 3, measurement=[1, 0], restarts=np.arange(20) % 7 == 6)
    assumed, truth = own.add(passes), own.replace(P0=scale**2, R=2).add(true_passes)
    assert_equals_cut_offs(assumed, truth, target, range(20))
    runs = tc.monte_carlo(assumed, truth, target=target, trials=5000, seed=1)
    assert tc.validate(tc.analyze(assumed, truth, target=target), runs, alpha=1e-4).passed


@pytest.mark.parametrize("prior", [1e4, 1e16, np.inf])
@pytest.mark.parametrize("target", [1203, 2999])
def test_a_long_run_with_sparse_tracking(prior, target):
    rate, steps = 0.011, np.arange(3000)
    F = [[np.cos(rate), np.sin(rate) / rate], [-rate * np.sin(rate), np.cos(rate)]]
    available = (steps % 500 < 60) & (steps % 10 == 0)
    assumed = tc.Model(F=F, G=[0, 1], Q=1e-6, H=[1, 0], R=1, P0=prior, available=available)
    truth = assumed.replace(P0=9).add(tc.GaussMarkov("drag", 1e-3, 300, dynamics=[0.5, 1]))
    assert_equals_cut_offs(assumed, truth, target, [0, 50, 550, 1200, 1250, 2950], every=50)


def test_an_unstable_plant_that_the_loop_holds():
    """The stationary loop has a closed form, while the open one would grow by 1e41."""
    model = tc.Model(F=1.1, B=1, Q=1, H=1, R=1, P0=1, steps=1000)
    result = tc.analyze(model, model.replace(), control=0.6, target=999)
    predicted = (1.21 + np.hypot(1.21, 2)) / 2
    filtered = predicted / (predicted + 1)
    of_estimate = (predicted - filtered) / (1 - 0.5**2)
    assert_allclose(result.dispersion.true_cov[-1], of_estimate + filtered, 1e-10)
    assert_allclose(result.command.true_cov[-1], 0.36 * of_estimate, 1e-10)
    growth = 1.21 ** np.arange(999, -1, -1)
    expected = growth * result.filtered.formal_cov[:, 0, 0] + (growth - 1) / 0.21
    assert_allclose(result.mapped.true_cov[:, 0, 0], expected, 1e-9)
    assert_allclose(result.mapped.nees, 1, 1e-9)


def test_the_open_loop_needs_no_commands(unit):
    result = tc.analyze(unit.replace(u=2), control=0)
    assert result.command is None
    assert_allclose(result.dispersion.bias[:, 0], [0, 2, 4])
    assert_allclose(result.dispersion.true_cov[:, 0, 0], [1, 2, 3])
    assert tc.validate(result, tc.monte_carlo(unit.replace(u=2), control=0, trials=999, seed=1))
    plain = tc.analyze(unit)
    assert (plain.mapped, plain.dispersion, plain.command) == (None, None, None)


def test_commands_match_by_name_and_a_missing_B_is_zero(line):
    assumed = line.replace(B=[[1, 0], [0, 2]], commands=["a", "b"])
    K, swapped = [[0.1, 0], [0, 0.2]], assumed.replace(B=[[0, 1], [2, 0]], commands=["b", "a"])
    expected = tc.analyze(assumed, control=K).dispersion.mse
    assert_allclose(tc.analyze(assumed, swapped, control=K).dispersion.mse, expected)
    spare = swapped.replace(B=[[0, 1, 5], [2, 0, 5]], commands=["b", "a", "spare"])
    assert_allclose(tc.analyze(assumed, spare, control=K).dispersion.mse, expected)
    with pytest.warns(tc.ModelWarning, match="the assumed model has no B"):
        unaware = tc.analyze(line, assumed, control=K)
    zeros = tc.analyze(assumed.replace(B=np.zeros((2, 2))), assumed, control=K)
    assert unaware.commands == ("a", "b")
    assert_allclose(unaware.filtered.mse, zeros.filtered.mse)
    with pytest.warns(tc.ModelWarning, match="the truth has no B"):
        dead = tc.analyze(assumed, line, control=K)
    assert_allclose(dead.dispersion.mse, tc.analyze(line, control=0).dispersion.mse)


def test_B_follows_sources_and_drops(line):
    model = line.replace(B=[1, 2]).add(tc.GaussMarkov("lag", 1, 2, dynamics=[0, 1]))
    assert (model.B.tolist(), model.commands) == ([[1], [2], [0]], ("c0",))
    assert model.drop("position").B.tolist() == [[2], [0]]
    lagging = model.replace(B=[[0, 0], [0, 0], [1, 3]], commands=["a", "b"]).replace(R=2)
    assert (lagging.B[2].tolist(), lagging.commands) == ([1, 3], ("a", "b"))
    own, K = line.replace(B=[[0, 0], [1, 3]]), [[0.1, 0.1], [0, 0.05]]
    runs = tc.monte_carlo(own, lagging, control=K, trials=5000, seed=1)
    assert tc.validate(tc.analyze(own, lagging, control=K), runs).passed


def test_a_gain_may_leave_out_the_last_step(steered):
    assumed, truth, _ = steered
    K = np.tile([0.3, 0.8], (20, 1, 1))
    short, K[-1] = tc.analyze(assumed, truth, control=K[:-1]), 0
    assert_allclose(short.command.mse, tc.analyze(assumed, truth, control=K).command.mse)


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


@pytest.mark.parametrize("call", [tc.analyze, partial(tc.monte_carlo, trials=10)])
@pytest.mark.parametrize("gain", [None, tc.FixedGain([0, 0.1])])
def test_an_estimate_that_does_not_exist_cannot_steer(steered, call, gain):
    assumed, truth, _ = steered
    with pytest.raises(tc.ModelError, match="'thrust' at step 0 uses a state that the data do not"):
        call(assumed.replace(P0=np.inf), truth, control=[0.3, 0.8], gain=gain)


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


def test_a_simulation_that_cannot_resolve_the_mapped_error_says_so():
    model = tc.Model(F=1.1, B=1, Q=1, H=1, R=1, P0=1, steps=1000)
    with pytest.warns(tc.PrecisionWarning, match="lost its digits"):
        assert tc.monte_carlo(model, control=0.6, target=999, trials=100, seed=1).lost_digits


@pytest.mark.parametrize("steps", [100, 200, 250, 300, 350, 400])
def test_a_command_beside_a_mode_that_runs_away_is_right_or_warns(steps):
    """In the modes' own coordinates, the two are independent and nothing cancels."""
    V = np.array([[1, 0.7], [0.3, -1.1]])
    W, modes = np.linalg.inv(V), np.diag([1.1, 0.9])
    apart = tc.Model(F=0.9, B=1, Q=1, H=1, R=1, P0=1, steps=steps)
    mixed = tc.Model(F=V @ modes @ W, B=V[:, 1], G=V, Q=1, H=W, R=1, P0=V @ V.T, steps=steps)
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = tc.analyze(mixed, control=0.4 * W[1]).command.rms
    messages = [str(own.message) for own in caught]
    assert steps > 200 or not messages
    if messages:
        assert any("small difference of true states" in message for message in messages)
    else:
        assert_allclose(found, tc.analyze(apart, control=0.4).command.rms, 1e-6)


@pytest.mark.parametrize(("prior", "warns"), [(1e8, False), (1e24, True)])
def test_a_deadbeat_loop_that_removes_a_vast_spread(prior, warns):
    dt, is_on = 0.7, (np.arange(12) > 1)[:, None, None]
    model = tc.Model(
        F=[[1, dt], [0, 1]], B=[dt * dt / 2, dt], Q=[0, 1e-10], H=[1, 0], R=1e-6, P0=prior, steps=12
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        tc.analyze(model, control=is_on * [1 / dt**2, 1.5 / dt])
    assert any("small difference" in str(own.message) for own in caught) == warns


def test_a_command_that_is_exactly_zero_gives_no_warning(line):
    model = line.replace(B=[0.1, 1], x0=0, P0=1e8, available=np.arange(12) > 3)
    assert tc.analyze(model, control=[0.3, 0.8]).command.rms[:4].max() < 1e-9


def test_every_warns_when_it_hides_burns(steered):
    assumed, truth, _ = steered
    K = np.isin(np.arange(20), [0, 6, 15])[:, None, None] * [0.3, 0.8]
    with pytest.warns(tc.ModelWarning, match="leaves 1 of the 3 burns out.*step 15.*every=3"):
        tc.analyze(assumed, truth, control=K, every=2)
    with warnings.catch_warnings(action="error"):
        tc.analyze(assumed, truth, control=K, every=3)
        tc.analyze(assumed, truth, control=K + 0.01, every=2)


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
