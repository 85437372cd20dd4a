"""Models whose structure the core follows give what the same models give when written out.

A consider form is never packed, split or merged, and has no channels apart. So it takes the
written-out models through the plain passes, and the oracle takes them through none.
"""

import numpy as np
import oracle
import pytest
import sparse_models
import truecov as tc
from numpy.testing import assert_allclose
from sparse_models import KINDS, arrays, written_out

CASES = [(kind, seed) for kind in KINDS for seed in range(12)]
STAGES = "predicted", "filtered", "smoothed", "innovations"


def assert_same(found, expected, tolerance=1e-9):
    for name in STAGES:
        ours, theirs = getattr(found, name), getattr(expected, name)
        assert (ours is None) == (theirs is None)
        if ours is not None:
            scale = np.where(np.isfinite(theirs.rms), theirs.rms + 1e-6, 1)
            for figure in "formal_sigma", "true_sigma", "bias":
                a, b = getattr(ours, figure) / scale, getattr(theirs, figure) / scale
                assert_allclose(a, b, tolerance, tolerance, err_msg=f"{name} {figure}")
            assert_allclose(ours.nees, theirs.nees, tolerance, err_msg=f"{name} nees")
            if ours.keep == "full":
                unit = scale[:, None] * scale[..., None]
                assert_allclose(ours.true_cov / unit, theirs.true_cov / unit, 0, tolerance)


def by_plain_passes(assumed, truth, **options):
    assumed, truth = written_out(assumed), written_out(truth)
    return tc.analyze(assumed, tc.consider_form(assumed, truth), **options)


@pytest.mark.parametrize(("kind", "seed"), CASES)
def test_a_structured_model_equals_the_same_written_out(kind, seed):
    assumed, truth, options = sparse_models.pair(kind, seed)
    found = tc.analyze(assumed, truth, **options)
    assert_same(found, by_plain_passes(assumed, truth, **options))
    assert_same(found, tc.analyze(written_out(assumed), written_out(truth), **options))
    assert_same(tc.analyze(assumed, **options), by_plain_passes(assumed, assumed, **options))


@pytest.mark.parametrize(
    ("kind", "seed"), [case for case in CASES if case[0] != "all at once"][::3]
)
def test_a_structured_model_matches_brute_force(kind, seed):
    assumed, truth, options = sparse_models.pair(kind, seed)
    found, outputs = (
        tc.analyze(assumed, truth, **options),
        sparse_models.output_matrix(options, assumed),
    )
    state_map, kept = np.eye(len(assumed.states), len(truth.states)), slice(None, None, found.every)
    expected = oracle.analyze(arrays(assumed), arrays(truth), state_map, outputs=outputs, at=kept)
    for name, theirs in expected.items():
        variances = theirs["true_cov"].diagonal(0, 1, 2)
        assert_allclose(getattr(found, name).true_sigma ** 2, variances, 1e-9, 1e-11)
        assert_allclose(getattr(found, name).bias, theirs["bias"], 1e-9, 1e-9)


@pytest.mark.parametrize(("kind", "seed"), CASES[::2])
@pytest.mark.parametrize("variance", [np.inf, 1e16])
def test_structure_keeps_what_is_undetermined(kind, seed, variance):
    assumed, truth, options = sparse_models.pair(kind, seed)
    P0, H = assumed.P0.diagonal().copy(), arrays(assumed)["H"].copy()
    # Some sensors do not see the state without a prior, so their innovations are determined.
    P0[0], H[:, ::3, 0] = variance, 0
    assumed = assumed.replace(P0=P0, H=H)
    assert_same(
        tc.analyze(assumed, truth, **options), by_plain_passes(assumed, truth, **options), 1e-7
    )


@pytest.mark.parametrize(("kind", "seed"), CASES[::4])
def test_structure_holds_for_other_gains_and_state_maps(kind, seed):
    assumed, truth, options = sparse_models.pair(kind, seed)
    rng, (m, n) = np.random.default_rng(seed), assumed.H.shape[-2:]
    K = sparse_models.lazy(0.02 * rng.normal(size=(assumed.steps, n, m)))
    for gain in tc.FixedGain(K), tc.Schmidt("x0"):
        found = tc.analyze(assumed, truth, gain=gain, **options)
        assert_same(found, by_plain_passes(assumed, truth, gain=gain, **options))
    state_map = np.eye(n, len(truth.states))
    state_map[:, : n + 1] += 0.1 * rng.normal(size=(n, n + 1))
    form = tc.consider_form(assumed, truth, state_map=state_map)
    found = tc.analyze(assumed, truth, state_map=state_map, **options)
    assert_same(found, tc.analyze(assumed, form, **options))


@pytest.mark.parametrize(("kind", "seed"), CASES[::2])
def test_a_budget_follows_the_structure(kind, seed):
    assumed, truth, options = sparse_models.pair(kind, seed)
    found = tc.analyze(assumed, truth, budget=True, **options)
    assert_same(found, tc.analyze(assumed, truth, **options), 1e-12)
    value = np.random.default_rng(seed).normal(size=len(truth.source("bias").sigma))
    x0 = truth.x0.copy()
    x0[[truth.states.index(f"bias[{i}]") for i in range(len(value))]] = value
    shifted = by_plain_passes(assumed, truth.replace(x0=x0), **options)
    louder = truth.replace_source("markov", sigma=2 * truth.source("markov").sigma)
    louder = by_plain_passes(assumed, louder, **options)
    for name in STAGES:
        ours, slack = getattr(found, name), 1e-9 * np.nanmax(getattr(louder, name).rms, initial=1)
        assert_allclose(sum(ours.budget.values()), ours.rms**2, 1e-9, 1e-12)
        moved = getattr(shifted, name).bias - ours.bias
        assert_allclose(ours.sensitivity["bias"] @ value, moved, 1e-9, slack)
        gained = getattr(louder, name).true_sigma ** 2 - ours.true_sigma**2
        assert_allclose(3 * ours.budget["markov"], gained, 1e-9, slack**2 / 1e-9)


@pytest.mark.parametrize(("kind", "seed"), CASES[1::3])
def test_monte_carlo_follows_the_structure(kind, seed):
    # A step is split only if it is tall for the number of trials.
    sensors, trials = {"tall": (450, 8192), "all at once": (200, 2048)}.get(kind, (None, 8192))
    assumed, truth, options = sparse_models.pair(kind, seed, sensors)
    runs = tc.monte_carlo(assumed, truth, trials=trials, seed=seed, **options)
    assert tc.validate(by_plain_passes(assumed, truth, **options), runs)


@pytest.mark.parametrize(
    ("kind", "seed"), [case for case in CASES if case[0] in ("network", "tall")][::2]
)
def test_estimates_follow_the_structure(kind, seed):
    assumed, truth, _ = sparse_models.pair(kind, seed)
    y = truth.simulate(seed=seed).y
    assert np.array_equal(~np.isnan(y), assumed.available)
    expected, likelihood = oracle.estimate(arrays(assumed), y)
    several = tc.estimate(assumed, [y, y])
    assert_allclose(several.smoothed.mean[1], expected["smoothed"][0], 1e-9, 1e-9)
    assert_allclose(tc.fixed_lag(assumed, y, 99).mean, expected["smoothed"][0], 1e-9, 1e-9)
    for found in tc.estimate(assumed, y), tc.estimate(assumed, y, method="ud"):
        assert found.log_likelihood == pytest.approx(likelihood, 1e-9)
        for name, (mean, cov) in expected.items():
            stage = getattr(found, name)
            assert_allclose(stage.mean, mean, 1e-9, 1e-9)
            assert_allclose(stage.sigma**2, cov.diagonal(0, 1, 2), 1e-9, 1e-11)
            assert_allclose(
                np.nan_to_num(stage.cov), np.where(np.isnan(stage.cov), 0, cov), 1e-9, 1e-9
            )


@pytest.mark.parametrize("seed", range(6))
def test_the_likelihood_without_a_prior_takes_the_sensors_in_their_order(seed):
    assumed, truth, _ = sparse_models.pair("tall", seed)
    assumed, y = assumed.replace(P0=np.inf), truth.simulate(seed=seed).y
    stepped = tc.Filter(assumed)
    for step, values in enumerate(y):
        stepped.update(values)
        if step + 1 < len(y):
            stepped.predict()
    assert tc.estimate(assumed, y).log_likelihood == pytest.approx(stepped.log_likelihood, 1e-9)


def test_a_simulation_of_many_channels_has_their_statistics():
    sigma, influence = np.linspace(1, 2, 40), np.random.default_rng(0).normal(size=(1, 40))
    source = tc.GaussMarkov("markov", sigma, 2, dynamics=influence, measurement=influence)
    run = tc.Model(F=0.5, H=1, R=0, P0=1, steps=20_000).add(source).simulate(seed=1)
    x, channels = run.x[:, 0], run.x[:, 1:]
    assert_allclose(channels.std(axis=0), sigma, 0.05)
    assert_allclose((channels[1:] * channels[:-1]).mean(axis=0) / sigma**2, np.exp(-0.5), 0.1)
    assert_allclose(x[1:], 0.5 * x[:-1] + channels[:-1] @ influence[0], 0, 1e-12)
    assert_allclose(run.y[:, 0], x + channels @ influence[0], 0, 1e-12)


def test_many_groups_of_channels_give_the_same_bits_on_any_threads():
    rng = np.random.default_rng(0)
    assumed = tc.Model(F=0.9 * np.eye(2), Q=1, H=rng.normal(size=(5, 1, 2)), R=1, P0=1)
    partials, sigma = rng.normal(size=(5, 2, 1500)) / 30, rng.uniform(0.5, 2, 1500)
    truth = assumed.add(tc.Bias("field", sigma, dynamics=partials))
    one, two = (tc.analyze(assumed, truth, threads=count) for count in (1, 2))
    assert np.array_equal(one.smoothed.true_cov, two.smoothed.true_cov)
    # The same influence from ten combinations of the biases.
    root = np.linalg.qr((partials * sigma).reshape(10, -1).T, "r").T.reshape(5, 2, 10)
    assert_same(
        one, by_plain_passes(assumed, assumed.add(tc.Bias("few", np.ones(10), dynamics=root)))
    )


def test_a_turn_that_comes_full_circle_between_measurements_stays_unobservable():
    angle, available = 2 * np.pi / 20, np.arange(200) % 20 == 0
    F = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
    model = tc.Model(F=F, H=[1, 0], R=1, P0=np.inf, available=available)
    sigma = tc.analyze(model, every=20).smoothed.formal_sigma
    assert_allclose(sigma, np.tile([10**-0.5, np.inf], (10, 1)))


def test_an_unexcited_mode_may_overflow_between_measurements():
    available = np.arange(1000) % 500 == 0
    model = tc.Model(F=np.diag([1, 10]), H=[1, 0], R=1, P0=[1, 0], available=available)
    assert_allclose(tc.analyze(model, every=500).smoothed.formal_sigma, [[3**-0.5, 0]] * 2)


def test_an_error_names_the_step_as_the_user_counts_it():
    available = np.arange(1000) % 100 == 0
    assumed = tc.Model(F=1, H=1, R=1, P0=1, available=available)
    truth = assumed.add(tc.Shaped("runaway", 3, 1, 0, 1, measurement=1))
    with pytest.raises(tc.NumericalError, match="at step 400"):
        tc.analyze(assumed, truth, every=100)


def test_a_split_step_keeps_noise_that_passes_its_channel_by():
    assumed = tc.Model(F=1, Q=1, H=np.ones((64, 1)), R=1, P0=1, steps=3)
    G = np.zeros((2, 33, 33))
    G[:, 0], G[1, 1:, 1:] = 1, np.eye(32)
    H = np.c_[np.ones(64), np.full((64, 32), 0.01)]
    truth = tc.Model(F=np.eye(33), G=G, Q=1, H=H, R=1, P0=1, steps=3)
    form = tc.consider_form(assumed, truth, state_map=np.eye(1, 33))
    found = tc.analyze(assumed, truth, state_map=np.eye(1, 33), keep="diagonal")
    assert_same(found, tc.analyze(assumed, form, keep="diagonal"))


@pytest.mark.parametrize("growth", [1e2, 1e5, 1e8, 1e12])
@pytest.mark.parametrize("Q", [0, 1])
def test_merging_keeps_the_shrinking_mode_of_a_saddle(growth, Q):
    rate, available = np.log(growth) / 100, np.arange(401) % 100 == 0
    F = [[np.cosh(rate), np.sinh(rate) / 0.7], [0.7 * np.sinh(rate), np.cosh(rate)]]
    model = tc.Model(F=F, Q=Q, H=np.eye(2), R=1, P0=1, available=np.c_[available, available])
    found, expected = (tc.analyze(model, every=every).smoothed for every in (100, 1))
    assert_allclose(found.formal_sigma, expected.formal_sigma[::100], 1e-8)


@pytest.mark.parametrize("degree", [5, 7, 9])
def test_a_fit_whose_first_rows_are_nearly_alike_matches_qr(degree):
    H = np.linspace(0, 1, 300)[:, None] ** np.arange(degree + 1)
    expected = np.linalg.norm(np.linalg.inv(np.linalg.qr(H, "r")), axis=1)
    model = tc.Model(F=np.eye(degree + 1), H=H, R=1, P0=np.inf, steps=1)
    assert_allclose(tc.analyze(model, keep="diagonal").filtered.formal_sigma[0], expected, 1e-7)
    assert_allclose(tc.estimate(model, np.zeros((1, 300))).filtered.sigma[0], expected, 1e-7)


def test_constraints_among_many_rows_hold_without_a_warning():
    rng, R = np.random.default_rng(0), np.ones(80)
    y = rng.normal(size=(3, 80))
    R[[20, 50]] = y[:, [20, 50]] = 0
    model = tc.Model(F=np.eye(2), H=rng.normal(size=(80, 2)), R=R, P0=1, steps=3)
    assert_allclose(tc.estimate(model, y).smoothed.mean, 0, 0, 1e-12)


def test_a_constraint_holds_among_too_many_rows_to_take_whole():
    H, R = np.random.default_rng(0).normal(size=(20_000, 3)), np.ones(20_000)
    H[7_000], R[7_000] = [0, 0, 1], 0
    model = tc.Model(F=np.eye(3), H=H, R=R, P0=1, steps=1)
    expected = np.linalg.inv(np.eye(2) + H[:, :2].T @ H[:, :2]).diagonal() ** 0.5
    found = tc.analyze(model, keep="diagonal").filtered.formal_sigma[0]
    assert_allclose(found, [*expected, 0], 1e-9, 1e-15)
