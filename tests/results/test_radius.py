"""The radius that holds an error with a probability, against SciPy and plain quadrature."""

import dataclasses
import pickle

import numpy as np
import pytest
import radius_oracle
import truecov as tc
from scipy import stats

PROBABILITIES = [1e-9, 1e-7, 0.01, 0.5, 0.9, 0.91, 0.999, 1 - 1e-7, 1 - 1e-9]
each_probability = pytest.mark.parametrize("probability", PROBABILITIES)

PLANE = tc.Model(
    F=np.eye(2),
    Q=np.eye(2),
    H=[[1, 0], [1, 1]],
    R=np.eye(2),
    P0=4,
    steps=5,
    states=["east", "north"],
    sensors=["a", "b"],
    units=["m", "m"],
)
BIASED = PLANE.replace(d=[3, -1], R=np.diag([4.0, 1]))


def radius(cov, bias, probability):
    """Through a stage that holds just this error."""
    cov, bias = np.array([cov], float), np.array([bias], float)
    stage = tc.AnalysisStage(cov, bias, cov, np.ones(1), keep="full")
    return stage.radius(range(bias.size), probability).item()


def close(expected):
    return pytest.approx(expected, rel=1e-6, abs=0)


def quantile(distribution, probability):
    return distribution.ppf(probability) if probability < 0.5 else distribution.isf(1 - probability)


def turn(size, seed):
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(size, size)))[0]


def assert_matches_quadrature(found, cov, bias, probability):
    axes = radius_oracle.principal_axes(cov, bias)
    assert found == close(radius_oracle.radius(axes, probability, found))


@pytest.mark.parametrize(("ratio", "expected"), [(1, 2.145966), (0.5, 1.737080), (0, 1.644854)])
def test_the_tabulated_radii_of_an_ellipse(ratio, expected):
    stage = tc.analyze(PLANE.replace(P0=np.diag([9, 9 * ratio**2]))).predicted
    assert stage.radius(["east", "north"], 0.9)[0] / 3 == pytest.approx(expected, abs=5e-7)


@each_probability
@pytest.mark.parametrize(("size", "rank"), [(1, 1), (2, 1), (2, 2), (3, 1), (3, 2), (3, 3)])
def test_equal_sigmas_in_any_subspace_give_chi(size, rank, probability):
    for seed in range(10):
        root = 3 * turn(size, seed)[:, :rank]
        expected = 3 * quantile(stats.chi(rank), probability)
        assert radius(root @ root.T, np.zeros(size), probability) == close(expected)


@each_probability
@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("length", [0.01, 1, 6, 100])
def test_a_round_error_with_bias_gives_noncentral_chi(size, length, probability):
    expected = quantile(stats.ncx2(size, length**2), probability) ** 0.5
    assert radius(np.eye(size), length * turn(size, 1)[0], probability) == close(expected)


@pytest.mark.parametrize("probability", [1e-7, 0.3, 0.95, 1 - 1e-7])
@pytest.mark.parametrize("across", [0, 1e-6, 1, 1e4, 1e8])
def test_an_error_on_a_line_gives_a_folded_normal(across, probability):
    line, normal, _ = turn(3, 2)
    expected = np.hypot(across, stats.foldnorm(2).ppf(probability))
    assert radius(np.outer(line, line), 2 * line + across * normal, probability) == close(expected)


@each_probability
@pytest.mark.parametrize("ratio", [1, 0.3, 1e-2, 1e-4, 1e-7, 1e-12, 0])
def test_a_bias_along_or_across_a_thin_axis(ratio, probability):
    # A bias of 1 / ratio along the thin axis spreads the length as much as the thick axis does.
    for bias in (
        [0, ratio],
        [3, 5 * ratio],
        [0, 1],
        [0.5, 1 / max(ratio, 1e-8)],
        [1e8, 1],
        [0, 1e8],
    ):
        cov = np.diag([1, ratio**2])
        assert_matches_quadrature(radius(cov, bias, probability), cov, bias, probability)


@pytest.mark.parametrize("seed", range(45))
def test_oblique_ellipsoids(seed):
    generator, probability = np.random.default_rng(seed), PROBABILITIES[seed % 9]
    sigmas = 10 ** (-generator.random(3) * generator.choice([1, 3, 6.5]))
    axes = turn(3, seed)
    cov = axes @ np.diag(sigmas**2) @ axes.T
    cov, bias = (cov + cov.T) / 2, axes @ (sigmas * 10 ** generator.uniform(-2, 2, 3))
    assert_matches_quadrature(radius(cov, bias, probability), cov, bias, probability)


def test_the_last_digits_of_a_covariance_decide_a_thin_oblique_axis():
    cov = [[0.7, 0.7 - 3e-14], [0.7 - 3e-14, 0.7]]
    assert_matches_quadrature(radius(cov, [0, 0], 1e-7), cov, [0, 0], 1e-7)


def test_every_shape_of_error_has_a_radius_that_grows_with_the_probability():
    generator, shape = np.random.default_rng(5), (3000, 3)
    sigmas = 10 ** (-generator.random(shape) * generator.choice([1, 4, 13], (3000, 1)))
    roots = np.linalg.qr(generator.normal(size=(*shape, 3)))[0]
    roots *= (sigmas * (generator.random(shape) > 0.2))[:, None]
    bias = sigmas * 10 ** generator.uniform(-2, 13, shape) * (generator.random(shape) > 0.5)
    cov = roots @ roots.swapaxes(1, 2)
    stage = tc.AnalysisStage(cov, bias, cov, np.ones(3000), keep="full")
    radii = np.array([stage.radius([0, 1, 2], probability) for probability in PROBABILITIES])
    assert (radii[1:] >= radii[:-1] * (1 - 1e-9)).all()
    # The steps are shared among threads, and each must come back to its place.
    assert radii[3, 2500] == radius(cov[2500], bias[2500], 0.5)


@pytest.mark.parametrize("unit", [1e-150, 1e-20, 1e20, 1e150])
def test_units_are_free(unit):
    cov, bias = np.array([[4, 1, 0], [1, 2, -0.1], [0, -0.1, 0.01]]), np.array([1, -2, 30.0])
    for probability in 1e-7, 0.5, 1 - 1e-7:
        found = radius(unit**2 * cov, unit * bias, probability) / unit
        assert_matches_quadrature(found, cov, bias, probability)


def test_without_spread_it_is_the_length_of_the_bias():
    assert radius(np.zeros((3, 3)), [0, 0, 0], 0.99) == 0
    assert radius(np.zeros((2, 2)), [3e-200, -4e-200], 0.01) == close(5e-200)
    assert radius(1e-300 * np.eye(2), [3e200, -4e200], 0.99) == close(5e200)


def test_it_holds_that_share_of_simulated_errors():
    stage, generator = tc.analyze(PLANE, BIASED).smoothed, np.random.default_rng(3)
    errors = generator.multivariate_normal(stage.bias[2], stage.true_cov[2], 200_000)
    inside = np.hypot(*errors.T) <= stage.radius(["east", "north"], 0.8)[2]
    assert inside.mean() == pytest.approx(0.8, abs=4 * 0.4 / 200_000**0.5)


@pytest.mark.parametrize("name", ["predicted", "filtered", "smoothed", "innovations"])
def test_each_stage_has_a_true_and_a_formal_radius(name):
    stage = getattr(tc.analyze(PLANE, BIASED), name)
    states = ["b", "a"] if name == "innovations" else ["north", "east"]
    true, formal = (stage.radius(states, formal=formal) for formal in (False, True))
    assert true.shape == formal.shape == (5,)
    assert_matches_quadrature(true[3], stage.true_cov[3], stage.bias[3], 0.5)
    assert_matches_quadrature(formal[3], stage.formal_cov[3], [0, 0], 0.5)


def test_a_monte_carlo_uses_its_sample_moments():
    stage = tc.monte_carlo(PLANE, BIASED, trials=200, seed=1).filtered
    found = stage.radius(("east", "north"), 0.95)[4]
    assert_matches_quadrature(found, stage.true_cov[4], stage.bias[4], 0.95)
    with pytest.raises(tc.ModelError, match="no formal covariance"):
        stage.radius("east", formal=True)


def test_one_state_needs_only_the_diagonal():
    stage = tc.analyze(PLANE, BIASED, keep="diagonal").filtered
    sigma, bias = stage.true_sigma[:, 1], stage.bias[:, 1]
    for state in "north", ["north"], 1, -1, np.array(["north"]), np.int64(1):
        assert stage.radius(state, 0.9) == close(sigma * stats.foldnorm(abs(bias) / sigma).ppf(0.9))
    with pytest.raises(tc.ModelError, match='use keep="full"'):
        stage.radius(["east", "north"])


def test_undetermined_states_and_silent_sensors():
    model = PLANE.replace(P0=np.inf, available=[[True, False]] + [[True, True]] * 4)
    result, both = tc.analyze(model), ["east", "north"]
    assert np.isnan(result.filtered.radius(both)).tolist() == [True] + [False] * 4
    assert np.isposinf(result.filtered.radius(both, formal=True)).tolist() == [True] + [False] * 4
    assert result.filtered.radius("east")[0] == close(stats.norm.ppf(0.75))
    assert np.isnan(result.innovations.radius(["a", "b"], formal=True)[0])


@pytest.mark.parametrize(
    "call", [tc.analyze, lambda *both: tc.monte_carlo(*both, trials=9, seed=1)]
)
def test_a_stage_keeps_its_names(call, tmp_path):
    result = call(PLANE, BIASED)
    expected = result.filtered.radius(1)
    result.save(tmp_path / "result.npz")
    stages = [
        tc.load(tmp_path / "result.npz").filtered,
        pickle.loads(pickle.dumps(result)).filtered,
        pickle.loads(pickle.dumps(result.filtered)),
        dataclasses.replace(result.filtered),
        dataclasses.replace(result, dispersion=result.filtered).dispersion,
    ]
    assert all((stage.radius("north") == expected).all() for stage in stages)
    steered = dataclasses.replace(result, command=result.filtered, commands=("u", "v"))
    assert (steered.command.radius("v") == expected).all()
    assert (steered.filtered.radius("north") == expected).all()


def test_a_pickle_from_before_stages_had_names():
    result = tc.analyze(PLANE)
    del result.filtered.__dict__["_names"], result.filtered.__dict__["_units"]
    assert pickle.loads(pickle.dumps(result)).filtered.radius("north").shape == (5,)


def test_different_units_warn():
    stage = tc.analyze(PLANE.replace(units=["m", "m/s"])).filtered
    with pytest.warns(tc.ModelWarning, match="different units \\('m', 'm/s'\\)") as caught:
        stage.radius(["east", "north"])
    assert caught[0].filename == __file__
    tc.analyze(PLANE.replace(units=["m", ""])).filtered.radius(["east", "north"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nort"], "unknown state 'nort'; did you mean 'north'"),
        ([["east", "east"]], "'east' is given twice"),
        ([["east", -2]], "'east' is given twice"),
        ([[]], "one to three states, not 0"),
        ([["east", "north", "up", "clock"]], "one to three states, not 4"),
        ([2], "no state at position 2"),
        *(([states], "must be a name, a position or a list") for states in (None, 0.5, True)),
        *((["east", p], "between 0 and 1") for p in (0, 1, np.nan, 95, "0.5", None, True)),
        *((["east", p], "from 1e-9 to 1 - 1e-9") for p in (1e-10, 1 - 1e-10)),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(tc.ModelError, match=message):
        tc.analyze(PLANE).filtered.radius(*arguments)
