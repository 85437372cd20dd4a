"""`Lazy`, `Diagonal` and sparse matrices, and what a model does not write out."""

import pickle
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

import missions
import numpy as np
import pytest
import scipy.sparse
import truecov as tc
from numpy.testing import assert_allclose
from sensitivity_peer import filtered_covariances
from sparse_models import lazy

STEPS = 1500


def waves(start, stop):
    return 1 + 0.5 * np.sin(np.arange(start, stop))


def spoilt(value, step=1234):
    """Waves with another value at one step."""
    return tc.Lazy(lambda a, b: np.where(np.arange(a, b) == step, value, waves(a, b)))


def unit(**changes):
    return tc.Model(**{"F": 0.5, "Q": 1, "H": 1, "R": 1, "P0": 1, "steps": STEPS} | changes)


def rms(*models, **options):
    return tc.analyze(*models, **options).smoothed.rms


@pytest.mark.parametrize("name", ["F", "G", "Q", "S", "u", "H", "R", "d"])
def test_any_argument_may_be_lazy(name):
    scale, entry = (0.5 if name in "FS" else 1), (1,) if name in "ud" else (1, 1)
    stack = scale * waves(0, STEPS).reshape(-1, *entry)
    held, computed = unit(**{name: stack}), unit(**{name: lazy(stack.ravel())})
    found = getattr(computed, name)
    assert np.array_equal(found, stack[: len(found)])
    assert len(found) == (STEPS if name in "HRd" else STEPS - 1)
    for pair in lambda own: (own, unit()), lambda own: (unit(), own):
        assert np.array_equal(rms(*pair(computed)), rms(*pair(held)))
        runs = (tc.monte_carlo(*pair(own), trials=9, seed=1) for own in (computed, held))
        assert np.array_equal(*(run.smoothed.rms for run in runs))
    y = held.simulate(seed=1).y
    assert np.array_equal(computed.simulate(seed=1).y, y)
    for method, smoother in ("auto", "auto"), ("srif", "sris"), ("ud", "rts"):
        found = (tc.estimate(own, y, method=method, smoother=smoother) for own in (computed, held))
        assert np.array_equal(*(own.smoothed.mean for own in found))


def test_schedules_sources_outputs_and_gains_may_be_lazy():
    stack, mask = waves(0, STEPS)[:, None, None], np.arange(STEPS) % 3 == 0

    def analyse(form):
        assumed = unit(available=form(mask))
        truth = assumed.add(
            tc.Bias("bias", 1, dynamics={"x0": form(stack[:, 0])}),
            tc.WhiteNoise("white", 1, dynamics=form(stack), measurement=form(stack)),
            tc.Oscillation("wave", 1, 9, measurement=form(stack)),
            tc.Offset("offset", 2, measurement=form(stack)),
            tc.Shaped("shaped", form(stack / 2), 1, form(stack), 1, dynamics=form(stack)),
        )
        options = {"outputs": {"scaled": form(stack)}, "gain": tc.FixedGain(form(stack / 3))}
        return tc.analyze(assumed, truth.drop("wave rate"), **options).filtered.rms

    assert_allclose(analyse(lazy), analyse(np.asarray), 1e-13)


def test_discretize_takes_lazy_and_diagonal_stacks():
    rates, dt = waves(0, 5), np.ones(5)
    for A in tc.Diagonal(-rates), lazy(-rates):
        F, Q, _ = tc.discretize(A, lazy(2 * rates), dt)
        assert_allclose([F.ravel(), Q.ravel()], [np.exp(-rates), -np.expm1(-2 * rates)])
    with pytest.raises(tc.ModelError, match="dt must have an entry for each step"):
        tc.discretize(lazy(rates), 1, 1)


def test_a_lazy_function_is_asked_for_short_segments_of_the_steps_that_exist():
    asked = []

    def transition(start, stop):
        asked.append((start, stop))
        return waves(start, stop) / 2

    assumed = unit(F=tc.Lazy(transition), steps=20_000)
    truth = assumed.replace(R=2).add(tc.Bias("bias", 1, dynamics=1))
    assert max(stop for _, stop in asked) <= 2
    tc.analyze(assumed, truth, every=1000)
    assert max(stop - start for start, stop in asked) <= 512
    assert max(stop for _, stop in asked) == 19_999


@pytest.mark.parametrize(
    "call",
    [
        tc.analyze,
        lambda model: tc.analyze(unit(), model, budget=True, every=100),
        lambda model: tc.monte_carlo(unit(), model, trials=300),
        lambda model: tc.estimate(model, np.zeros(STEPS), method="kalman"),
        lambda model: tc.fixed_lag(model, np.zeros(STEPS), 2),
        tc.Model.simulate,
        lambda model: model.H,
    ],
)
def test_a_lazy_function_that_fails_in_mid_run_names_its_step(call):
    def sensing(start, stop):
        return [1 / (1234 - step) for step in range(start, stop)]

    with pytest.raises(tc.ModelError, match="H at step 1234 raised ZeroDivisionError") as caught:
        call(unit(H=tc.Lazy(sensing)))
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"F": spoilt(np.nan)}, "F at step 1234 holds nan"),
        ({"R": spoilt(-1)}, "R at step 1234 gives 'y0' the negative variance"),
        ({"Q": tc.Diagonal(spoilt(-1))}, "Q at step 1234 gives 'w0' the negative variance"),
        ({"S": 0.5, "Q": spoilt(0.1)}, "S at step 1234 is impossible"),
        ({"H": tc.Lazy(lambda a, b: np.ones((b - a, 1 + (a > 9))))}, r"shape \(2,\) at step 512"),
        ({"H": tc.Lazy(lambda a, b: np.ones(min(b - a, 9)))}, r"shape \(9,\) for the 512 steps"),
    ],
)
@pytest.mark.parametrize("available", [None, np.arange(STEPS) % 617 == 0])
def test_bad_lazy_values_are_refused_when_the_run_comes_to_them(changes, message, available):
    model = unit(**changes, available=available)
    with pytest.raises(tc.ModelError, match=message):
        tc.analyze(model, every=617)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"H": tc.Lazy(lambda a, b: np.arange(b - a))}, "must depend on the step alone"),
        ({"H": tc.Lazy(lambda a, b: np.random.default_rng().random(b - a))}, "fresh random"),
        ({"H": tc.Lazy(lambda step: 1)}, "H at step 0 raised TypeError"),
        ({"F": lazy(np.ones((STEPS, 2, 3)))}, "must be square"),
        ({"P0": lazy(np.ones(9))}, "P0 cannot be Lazy"),
        ({"P0": tc.Diagonal([1, 2])}, "P0 cannot be Diagonal"),
        ({"R": tc.Diagonal(np.ones((STEPS, 2)))}, r"Diagonal of shape \(2, 2\), but .* \(1, 1\)"),
        ({"R": tc.Diagonal([1, 2, 3])}, "3 entries over time, but 1500 steps need 1500"),
        ({"R": tc.Diagonal(4)}, r"needs \(steps, size\)"),
        ({"u": tc.Diagonal(np.ones(STEPS))}, "u is a Diagonal"),
        ({"F": scipy.sparse.csr_array([[np.nan]])}, "F holds NaN in row 0, column 0"),
        ({"F": scipy.sparse.csr_array([[1j]])}, "F is complex"),
        ({"H": np.ones((2, 1)), "R": scipy.sparse.csr_array([[1, 2], [2, 1]])}, "semidefinite"),
        ({"H": np.ones((2, 1)), "R": scipy.sparse.csr_array([[1, 0.5], [0, 1]])}, "not symmetric"),
    ],
)
def test_bad_forms_are_refused_at_once(changes, message):
    with pytest.raises(tc.ModelError, match=message):
        unit(**changes)


def test_lazy_takes_only_a_function():
    with pytest.raises(tc.ModelError, match="takes a function of"):
        tc.Lazy(np.ones(3))


def test_a_diagonal_fixes_the_steps_as_a_stack_does():
    values = [[1, 4], [9, 16], [25, 36]]
    model = tc.Model(F=1, H=[[1], [1]], R=tc.Diagonal(values), P0=1)
    assert model.steps == 3
    assert np.array_equal(model.R, [np.diag(own) for own in values])


@pytest.mark.parametrize("kind", ["csr_matrix", "csc_array", "coo_array", "dok_array", "dia_array"])
def test_any_sparse_format_is_copied_and_read_as_its_entries(kind):
    entries = np.array([[2.0, 0, 1], [0, 3, 0], [1, 0, 4]])
    given = getattr(scipy.sparse, kind)(entries)

    def pair(matrix):
        model = tc.Model(F=matrix / 9, G=matrix, Q=matrix, H=matrix, R=matrix, P0=matrix, steps=4)
        return model, model.add(tc.GaussMarkov("drift", [1, 2, 3], 5, measurement=matrix))

    sparse = pair(given)
    given *= 2
    assert np.array_equal(sparse[1].R, entries)
    assert_allclose(rms(*sparse), rms(*pair(entries)), 1e-13)
    assert_allclose(
        rms(sparse[1].drop("x1"), sparse[1]), rms(pair(entries)[1].drop("x1"), sparse[1])
    )


def test_a_lazy_model_is_pickled_by_its_function_or_else_by_its_values():
    named, nameless = unit(H=tc.Lazy(waves)), unit(H=tc.Lazy(lambda a, b: waves(a, b)))
    assert len(pickle.dumps(named)) < 2000
    for model in named, nameless:
        assert np.array_equal(rms(pickle.loads(pickle.dumps(model))), rms(named))
    with pytest.raises(tc.ModelError, match="give it again"):
        tc.analyze(pickle.loads(pickle.dumps(nameless)).replace(steps=2 * STEPS))
    options = {"trials": 200, "seed": 1, "outputs": {"scaled": {"x0": tc.Lazy(waves)}}}
    with ProcessPoolExecutor(1) as pool:
        apart = tc.monte_carlo(nameless, **options, executor=pool)
    assert np.array_equal(apart.smoothed.rms, tc.monte_carlo(named, **options).smoothed.rms)


@pytest.mark.parametrize(
    "mission",
    [
        lambda: missions.gravity_field(4000, 10),
        lambda: missions.network(4000, 10),
        lambda: missions.design_matrix(4000),
        lambda: missions.inertial(200),
    ],
)
def test_python_writes_no_large_matrix_out(mission):
    """Each would be over 30 MB."""
    tracemalloc.start()
    try:
        assumed, truth, options = mission()
        truth = truth.replace(R=2).add(tc.WhiteNoise("white", 1, dynamics={"x0": 1}))
        tc.analyze(assumed, truth.drop("white"), **options, budget=True)
        assert tracemalloc.get_traced_memory()[1] < 25e6
    finally:
        tracemalloc.stop()


def test_the_innovations_of_many_sensors_have_their_covariance_when_asked(tmp_path):
    assumed, truth, _ = missions.network(70, 5)
    y = truth.simulate(seed=1).y
    found = tc.estimate(assumed, y)
    assert "cov" not in vars(found.innovations)
    found.save(tmp_path / "estimate.npz")
    expected = assumed.H @ found.predicted.cov @ assumed.H.T + assumed.R
    expected[np.isnan(y[:, None] + y[..., None])] = np.nan
    for own in found, tc.load(tmp_path / "estimate.npz"), pickle.loads(pickle.dumps(found)):
        assert_allclose(own.innovations.cov, expected, 1e-12, 1e-12)


def test_the_benchmark_s_peer_computes_the_same_covariance():
    assumed, truth, _ = missions.gravity_field(60, 30)
    partials = np.concatenate([truth.F[:, :9, 9:], np.zeros((1, 9, 60))])
    expected = filtered_covariances(assumed, partials)
    assert_allclose(tc.analyze(assumed, truth).filtered.true_cov, expected, 1e-9, 1e-11)


def test_modes_that_die_out_end_at_zero():
    assumed, truth, options = missions.transients(4000)
    stage = tc.analyze(assumed, truth, **options).filtered
    assert np.all(stage.rms[-1, 4:] == 0)
    # Once the others no longer see them, they only decay.
    assert_allclose(stage.formal_sigma[30, 4:] / stage.formal_sigma[29, 4:], 0.9**100, 1e-9)


def test_a_lazy_function_whose_variable_has_changed_is_refused():
    rate = [0.1]
    F = tc.Lazy(lambda start, stop: np.cos(rate[0] * np.arange(start, stop)))
    model = tc.Model(F=F, Q=1, H=1, R=1, P0=1, steps=STEPS)
    rate[0] = 0.2
    with pytest.raises(tc.ModelError, match="F gives other values for step 1"):
        tc.analyze(model)


@pytest.mark.parametrize("varies", [False, True])
def test_white_noise_of_each_sensors_own_only_adds_to_its_variance(varies):
    rng, rows = np.random.default_rng(0), 20_000
    H, sigma = rng.normal(size=(rows, 2)), rng.uniform(0.5, 2, rows)
    influence = tc.Diagonal(np.full((1, rows), 2)) if varies else 2 * scipy.sparse.eye(rows)
    fit = tc.Model(F=np.eye(2), H=H, R=1, P0=np.inf, steps=1)
    truth = fit.add(tc.WhiteNoise("extra", sigma, measurement=influence))
    found = tc.analyze(fit, truth, keep="diagonal", budget=True).filtered
    share = ((2 * sigma * np.linalg.pinv(H)) ** 2).sum(axis=1)
    assert_allclose(found.budget["extra"][0], share, 1e-9)
    assert_allclose(found.rms[0] ** 2, share + np.linalg.inv(H.T @ H).diagonal(), 1e-9)
