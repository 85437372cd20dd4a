"""A linear model whose trials each run a filter: against `analyze`, closed forms and `Filter`."""

import make_reference
import numpy as np
import pytest
import random_models
import sparse_models
import truecov as tc
from compare import stages
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import binom, norm

WITH_PRIORS = sorted(
    set(make_reference.CASES) - {"no_prior", "singular_without_prior", "runaway_state"}
)


def reference(name):
    case = make_reference.read(name)
    own = (case[role] for role in ("assumed", "truth"))
    return [tc.Model(**given | {"P0": np.array(given["P0"], float)}) for given in own]


def check(assumed, truth=None, trials=2000, nonlinear=False, **options):
    result = tc.analyze(assumed, truth, **options)
    runs = tc.monte_carlo(
        assumed, truth, trials=trials, seed=1, nonlinear=nonlinear, dropouts=0, **options
    )
    for (name, stage), (_, sample) in zip(stages(result), stages(runs), strict=True):
        sigma = stage.formal_sigma
        # What is known exactly is measured against its largest sigma before an update.
        before = (result.innovations if name == "innovations" else result.predicted).formal_sigma
        largest = np.nan_to_num(before).max(axis=0)
        sigma = np.where(
            sigma > 1e-14 * largest, sigma, np.where(largest > 0, 1e-4 * largest, 1e-4)
        )
        if stage.keep == "full":
            scale = sigma[:, :, None] * sigma[:, None]
            assert_allclose(
                sample.formal_cov / scale, stage.formal_cov / scale, 0, 1e-8, err_msg=name
            )
        else:
            assert_allclose(sample.formal_sigma / sigma, stage.formal_sigma / sigma, 0, 1e-8)
    verdict = tc.validate(result, runs, alpha=1e-5)
    assert verdict.passed, verdict
    assert runs.failed == 0
    return result, runs


@pytest.mark.parametrize("name", WITH_PRIORS)
def test_reference_cases(name):
    check(*reference(name))


@pytest.mark.parametrize("prior", [1e12, 1e30])
def test_a_vast_prior(line, prior):
    check(line.replace(P0=prior), line)


def test_an_exact_sensor_adds_nothing_to_a_state_that_is_known():
    """Step 0 fixes the states, and leaves only rounding in their variances."""
    root = np.array([[1, 2], [3, 7], [2, 4.5]]) / 8
    H = [[-0.5, 0, -1], [-0.25, 0.5, 0.25]]
    F = [[0, 0.25, -0.25], [0, -0.5, 0], [-0.5, 0, 0.75]]
    assumed = tc.Model(F=F, H=H, R=0, P0=root @ root.T, steps=2)
    runs = tc.monte_carlo(assumed, assumed.replace(R=1), trials=3, samples=3, seed=1, dropouts=0)
    assert_allclose(runs.filtered.samples[:, 1], runs.predicted.samples[:, 1], atol=1e-12)


@pytest.mark.parametrize("name", WITH_PRIORS)
def test_a_right_model_has_a_nees_of_one_and_does_not_diverge(name):
    assumed = reference(name)[0]
    result, runs = check(assumed)
    assert runs.diverged == 0
    for (_, stage), (_, sample) in zip(stages(result), stages(runs), strict=True):
        assert_allclose(sample.nees, stage.nees, atol=6 * np.sqrt(2 / 2000))


@pytest.mark.parametrize("seed", range(12))
def test_models_that_are_wrong_in_every_way(seed):
    assumed, truth, state_map = random_models.pair(seed)
    check(tc.Model(**assumed), tc.Model(**truth), state_map=state_map)


@pytest.mark.filterwarnings("ignore::truecov.ModelWarning")
@pytest.mark.parametrize("seed", [*range(30), 80, 122, 216])
def test_singular_matrices_and_exact_sensors(seed):
    assumed, truth, state_map = random_models.impolite_pair(seed)
    assumed["P0"][np.isinf(assumed["P0"])] = 4
    check(tc.Model(**assumed), tc.Model(**truth), 1000, state_map=state_map)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", sparse_models.KINDS)
def test_lazy_and_sparse_matrices(kind, seed):
    assumed, truth, options = sparse_models.pair(kind, seed)
    check(assumed, truth, 1000, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"every": 7},
        {"every": 1000},
        {"keep": "diagonal", "smooth": False},
        {"outputs": {"a": [1, 2], "b": [2, 4], "c": [0, 1]}},
        {"outputs": {"seen": {"position": 1, "small": 1}, "hidden": {"medium": 2}}, "every": 3},
        {"outputs": {"ahead": lambda k: [[1, k]]}},
    ],
)
def test_options(line, nuisances, options):
    check(line.replace(steps=40), nuisances, **options)


@pytest.mark.parametrize(
    "source",
    [
        tc.Clone("last", "position", measurement=-1),
        tc.Bias("pass", 2, restarts=np.arange(12) % 5 == 0, measurement=1),
        tc.Flicker("drift", 1, band=(1, 100), measurement=1),
        tc.WhiteNoise("shared", 1, dynamics=[0, 1], measurement=1),
        tc.GaussMarkov("white", 1, 0, dynamics=[0, 1], measurement=1),
    ],
    ids=lambda source: type(source).__name__,
)
def test_sources_in_both_models(line, source):
    check(line.add(source), line.replace(R=3).add(source))


@pytest.mark.parametrize("discrete", [True, False])
@pytest.mark.parametrize("ignored", [False, True])
@pytest.mark.parametrize(
    "source",
    [
        tc.Bias("push", 1),
        tc.Offset("push", 1),
        tc.WhiteNoise("push", 1),
        tc.GaussMarkov("push", 1, 0.7),
        tc.RandomWalk("push", 1, 0.5),
        tc.Oscillation("push", 1, 2, 0.3),
        tc.Flicker("push", 1, band=(1, 10)),
    ],
    ids=lambda source: type(source).__name__,
)
def test_linear_functions(source, ignored, discrete):
    def dynamics(t, x, push=0.3):
        return np.array([x[1], push + np.sin(t) - 0.5 * x[0]])

    def sensors(t, x, push=0.3):
        return np.array([x[0] + 0.5 * push, t * x[1] - 1])

    noise = {"discrete": True, "Q": [0, 0.1]} if discrete else {"Qc": [0, 0.1]}
    model = tc.linearize(
        dynamics, sensors, [5, -2], range(3), R=[0.3, 1], P0=4, sources=[source], **noise
    ).model
    check(model.drop("push") if ignored else model, model, 2000, nonlinear=True)


TRIALS = 100_000
CONSTANT = tc.Model(F=1, H=1, R=4, P0=9, steps=6)


def assert_mean_square(stage, expected):
    """To five standard errors, from the sample's fourth moment."""
    error = stage.true_sigma**2 * np.sqrt((stage.kurtosis - 1) / TRIALS)
    assert (np.abs(stage.rms**2 - np.reshape(expected, (-1, 1))) < 5 * error).all()


@pytest.mark.parametrize("chance", [0.3, 1])
def test_dropouts_leave_a_binomial_number_of_measurements(chance):
    runs = tc.monte_carlo(CONSTANT, trials=TRIALS, seed=1, dropouts=chance)
    made = np.arange(7)
    weights, variances = binom.pmf(made, made[1:, None], 1 - chance), 1 / (1 / 9 + made / 4)
    expected = weights @ variances
    assert_mean_square(runs.filtered, expected)
    assert_mean_square(runs.smoothed, expected[-1])
    spread = np.sqrt(np.abs(weights @ variances**2 - expected**2) / TRIALS)
    assert (np.abs(runs.filtered.formal_cov.ravel() - expected) <= 5 * spread + 1e-12).all()
    assert_allclose(runs.filtered.kurtosis.ravel(), 3 * weights @ variances**2 / expected**2, 0.05)


@pytest.mark.parametrize(("chance", "factor"), [(0.05, 10), (1, 3), (0.5, 0), (0, 50)])
def test_outliers_without_a_gate_act_as_more_noise(chance, factor):
    runs = tc.monte_carlo(CONSTANT, trials=TRIALS, seed=1, outliers=(chance, factor))
    count, noise = np.arange(1, 7), 4 * (1 - chance + chance * factor**2)
    claimed = 1 / (1 / 9 + count / 4)
    assert_allclose(runs.filtered.formal_cov.ravel(), claimed)
    assert_mean_square(runs.filtered, claimed**2 * (1 / 9 + count * noise / 16))
    fourth = 3 * ((1 - chance) * 13**2 + chance * (9 + 4 * factor**2) ** 2)
    assert runs.innovations.kurtosis[0, 0] == pytest.approx(fourth / (9 + noise) ** 2, rel=0.07)


def test_sensors_drop_out_and_turn_outliers_independently():
    model = tc.Model(F=1, H=[[1], [1]], R=1, P0=0, steps=2)
    options = {"dropouts": 0.3, "outliers": (0.4, 0), "samples": 20_000}
    y = tc.monte_carlo(model, trials=20_000, seed=1, **options).innovations.samples.reshape(-1, 4)
    for events, chance in (np.isnan(y), 0.3), (y == 0, 0.7 * 0.4):
        both = events.T @ (1.0 * events) / len(y)
        assert_allclose(
            both, np.where(np.eye(4), chance, chance**2), atol=5 * 0.5 / np.sqrt(len(y))
        )


def test_a_gate_refuses_the_tails_of_the_first_innovation():
    runs = tc.monte_carlo(CONSTANT.replace(steps=1), trials=TRIALS, seed=1, gate=1.5)
    outside = 2 * norm.sf(1.5)
    assert runs.rejected[0, 0] == pytest.approx(outside, abs=5 * np.sqrt(outside / TRIALS))
    inside = 1 - outside - 2 * 1.5 * norm.pdf(1.5)
    assert_mean_square(runs.filtered, 9 - 81 / 13 * inside)
    assert runs.innovations.nees[0] == pytest.approx(inside / (1 - outside), rel=0.02)


@pytest.mark.parametrize("seed", range(6))
def test_the_gate_is_that_of_the_online_filter(seed):
    given = random_models.model(np.random.default_rng(seed), 8, 3, 3, 2, correlated=seed % 2)
    model, options = tc.Model(**given), {"gate": 1.2, "dropouts": 0.2, "outliers": (0.2, 4)}
    runs = tc.monte_carlo(model, trials=1, samples=1, seed=seed, **options)
    online, refused = tc.Filter(model, gate=1.2), 0
    for k, innovation in enumerate(runs.innovations.samples[0]):
        x = online.mean - runs.predicted.samples[0, k]
        used = online.update(given["H"][k] @ online.mean + given["d"][k] + innovation).used
        assert_allclose(online.mean - x, runs.filtered.samples[0, k], atol=1e-10)
        assert_allclose(online.cov, runs.filtered.formal_cov[k], atol=1e-10)
        assert_array_equal(runs.rejected[k], np.where(np.isnan(innovation), np.nan, ~used))
        refused += np.nansum(runs.rejected[k])
        if k < 7:
            online.predict()
    assert refused


def test_an_endless_gate_refuses_nothing(line):
    gated, plain = (
        tc.monte_carlo(line, trials=50, seed=1, dropouts=0, gate=g) for g in (np.inf, None)
    )
    assert_array_equal(gated.smoothed.true_cov, plain.smoothed.true_cov)
    assert not gated.rejected.any()
    assert plain.rejected is None


def test_a_runaway_state_warns():
    with pytest.warns(tc.PrecisionWarning, match="lost its digits.*'position'"):
        runs = tc.monte_carlo(*reference("runaway_state"), trials=500, seed=1, dropouts=0)
    assert runs.lost_digits


@pytest.mark.parametrize("name", ["no_prior", "singular_without_prior"])
def test_a_state_without_a_prior_is_refused(name):
    with pytest.raises(tc.ModelError, match="has no prior"):
        tc.monte_carlo(*reference(name), trials=5, dropouts=0)
