"""Single trials against the textbook extended filter, and their moments against NumPy."""

from dataclasses import replace

import missions
import numpy as np
import orbit
import pendulum
import pytest
import truecov as tc
from extended_filter import Problem
from numpy.testing import assert_allclose, assert_array_equal
from pendulum import TIMES, Process, R, untraced
from scipy.linalg import block_diag

OF_STATES = "predicted", "filtered", "smoothed"
both_kinds = pytest.mark.parametrize("discrete", [True, False], ids=["discrete", "continuous"])


def run(assumed, truth=None, trials=3, **options):
    options = {"seed": 1, "samples": trials, "nonlinear": True} | options
    return tc.monte_carlo(assumed, truth, trials=trials, **options)


def rebuilt(runs, problem, trial, roundings=0):
    """The oracle's estimate from the trial's innovations, with the true states `x`.

    All three stages must give the same true states, to 1e-8 of their sigmas.
    """
    own = problem.estimate(innovations=runs.innovations.samples[trial], gate=runs.gate or np.inf)
    n = len(runs.states)
    own.x = own.predicted[0][:, :n] - runs.predicted.samples[trial]
    for name in OF_STATES[1:]:
        mean, cov = getattr(own, name)
        off = np.abs(mean[:, :n] - own.x - getattr(runs, name).samples[trial])
        off -= roundings * np.spacing(np.abs(own.x).max(axis=0))
        assert (off / np.sqrt(np.einsum("kii->ki", cov)[:, :n])).max() < 1e-8
    return own


def test_projectile():
    runs = run(tc.linearize(**missions.projectile()).model, trials=33)
    for trial in 0, 32:
        rebuilt(runs, Problem.of(missions.projectile), trial)


def test_orbit():
    """One rounding of a position is 1e-9 of its sigma, and both filters gather many."""
    runs = run(tc.linearize(**missions.orbit()).model)
    rebuilt(runs, Problem.of(missions.orbit), 2, roundings=40)


@both_kinds
@pytest.mark.parametrize("gate", [None, 1.0])
def test_a_trial_with_dropouts_and_outliers(discrete, gate):
    model = pendulum.model(tc.GaussMarkov("both", 0.2, 0.8), discrete=discrete)
    problem = pendulum.problem(Process("both", 0.04, -1.25, 0.1), discrete)
    runs = run(model, trials=2, gate=gate, dropouts=0.25, outliers=(0.2, 5))
    trials = [rebuilt(runs, problem, trial) for trial in range(2)]
    assert any(np.isnan(own.y).any() for own in trials)
    assert any((~np.isnan(own.y) & ~own.used).any() for own in trials) == bool(gate)


def test_a_trial_with_correlated_noise_and_a_gate():
    noise = {"R": R + 0.008, "S": np.array([[0.001, -0.001, 0.002], [0.004, 0.008, 0.003]])}
    runs = run(pendulum.model().replace(**noise), gate=1.2, dropouts=0.3)
    for trial in range(3):
        rebuilt(runs, replace(pendulum.problem(), **noise), trial)


def test_a_trial_of_untraced_functions():
    model = pendulum.model(dynamics=untraced(pendulum.step), measurement=untraced(pendulum.sense))
    with pytest.warns(tc.ModelWarning, match="dynamics is called back.*measurement is") as caught:
        runs = run(model)
    assert len(caught) == 1
    rebuilt(runs, pendulum.problem(), 2)
    assert_allclose(runs.smoothed.samples, run(pendulum.model()).smoothed.samples, atol=1e-9)


def test_a_trial_is_smoothed_across_checkpoints():
    """With 32 states, the smoother holds the records of only 115 steps at once."""

    def damped(t, x):
        return np.sin(pendulum.step(t, x))

    times, own = 0.25 * np.arange(125), pendulum.problem()
    onto = 0.1 * np.random.default_rng(0).normal(size=(3, 30))
    model = pendulum.model(times=times, dynamics=damped).add(
        tc.Bias("b", np.ones(30), measurement=onto)
    )
    problem = Problem(
        lambda k, z: np.concatenate([damped(times[k], z[:2]), z[2:]]),
        lambda k, z: pendulum.sense(times[k], z[:2]) + onto @ z[2:],
        np.r_[own.x0, np.zeros(30)],
        block_diag(own.P0, np.eye(30)),
        block_diag(pendulum.Q, np.zeros((30, 30))),
        R,
    )
    rebuilt(run(model, trials=1, gate=3, dropouts=0.2, outliers=(0.1, 4)), problem, 0)


def assert_follows(problem, x, y):
    """The true states and the measurements, where neither has noise."""
    steps = range(len(x))
    assert_allclose(x[1:], [problem.f(k, x[k]).real for k in steps[:-1]], rtol=0, atol=1e-10)
    assert_allclose(y, [problem.h(k, x[k]) for k in steps], rtol=0, atol=1e-10)


@both_kinds
def test_the_truth_follows_the_functions(discrete):
    model, problem = pendulum.model(discrete=discrete), pendulum.problem(discrete=discrete)
    own = rebuilt(run(model, model.replace(Q=0, R=0)), problem, 1)
    assert_follows(problem, own.x, own.y)


@both_kinds
@pytest.mark.parametrize(("name", "value"), [("both", 0.3), ("pair", [0.1, -0.3]), ("arm", 0.2)])
def test_an_offset_shifts_the_parameter_of_the_truth_alone(discrete, name, value):
    model = pendulum.model(tc.Offset(name, value), discrete=discrete, times=TIMES[:4])
    runs = run(model.drop(name), model.replace(Q=0, R=0))
    own = rebuilt(runs, pendulum.problem(None, discrete, TIMES[:4]), 1)
    shifted = {name: pendulum.NOMINAL[name] + value}
    assert_follows(pendulum.problem(None, discrete, TIMES[:4], shifted), own.x, own.y)


@both_kinds
def test_the_truth_has_a_parameter_that_the_filter_ignores(discrete):
    model = pendulum.model(tc.Oscillation("both", 0.2, 2 * np.pi / 3), discrete=discrete)
    pair = model.drop("both"), model.replace(Q=0, R=0)
    own = rebuilt(run(*pair), pendulum.problem(discrete=discrete), 1)
    named = run(*pair, outputs={name: {name: 1} for name in ("both", "both rate")})
    process = Process("both", np.eye(2), [[0, 1], [-9, 0]], C=[1, 0])
    assert_array_equal(named.smoothed.samples, named.predicted.samples)
    x = np.c_[own.x, -named.filtered.samples[1]]
    assert_follows(pendulum.problem(process, discrete), x, own.y)


@both_kinds
@pytest.mark.parametrize("is_assumed", [False, True])
def test_both_functions_take_the_same_draw_of_a_white_parameter(discrete, is_assumed):
    model = pendulum.model(tc.WhiteNoise("both", 0.2), discrete=discrete)
    whole = pendulum.problem(Process("both", 0.04, F=0, Q=0.04), discrete)
    assumed = model if is_assumed else model.drop("both")
    runs = run(assumed, model.replace(Q=0, R=0))
    own = rebuilt(runs, whole if is_assumed else pendulum.problem(discrete=discrete), 1)
    draws = np.log((own.y[:, 1] - 0.1 * TIMES) / own.x[:, 1]) - 0.7
    assert 0.05 < np.diff(draws).std() < 0.6
    f = lambda k, z: np.r_[whole.f(k, z)[:2], draws[k + 1]]  # noqa: E731
    assert_follows(replace(whole, f=f), np.c_[own.x, draws], own.y)


def test_a_white_parameter_is_no_linear_noise():
    """The measurement is the square of a standard normal."""
    functions = lambda t, x: x, lambda t, x, w=0.0: x + w**2
    model = tc.linearize(
        *functions, [0], range(3), discrete=True, R=1e-12, P0=0, sources=[tc.WhiteNoise("w", 1)]
    ).model
    found = run(model, trials=40_000, samples=0).innovations
    assert_allclose(found.bias, 1, atol=5 * np.sqrt(2 / 40_000))
    assert_allclose(found.true_cov, 2, atol=5 * np.sqrt(56 / 40_000))


@pytest.mark.parametrize("kind", [tc.Offset, tc.WhiteNoise])
def test_outputs_and_a_state_map_pass_over_a_source_without_states(kind):
    model = pendulum.model(kind("both", 0.2), tc.Bias("arm", 0.1))
    pair, outputs = (model.drop("arm"), model), {"sum": {"angle": 2, "rate": -1}, "arm": {"arm": 1}}
    plain, mapped = run(*pair), run(*pair, state_map=np.eye(2, 3), outputs=outputs)
    assert_allclose(mapped.smoothed.samples[..., 0], plain.smoothed.samples @ [2, -1], atol=1e-13)
    assert_allclose(
        mapped.smoothed.formal_cov[:, 0, 0], plain.smoothed.formal_cov @ [2, -1] @ [2, -1]
    )
    arms = mapped.filtered.samples[..., 1]
    assert (arms == arms[:, :1]).all()
    assert arms.all()


def test_a_white_parameter_of_the_truth_alone_with_outputs_of_true_states():
    model = pendulum.model(tc.WhiteNoise("both", 0.2), tc.Bias("arm", 0.1))
    runs = run(model.drop("arm", "both"), model, outputs={"arm": {"arm": 1}})
    assert (runs.filtered.samples == runs.filtered.samples[:, :1]).all()


@pytest.mark.parametrize("has_other_H", [False, True])
def test_the_sensors_of_the_truth_are_matched_by_name(has_other_H):
    """As in an analysis, it is their deviations from the nominal that change places."""
    (model, nominal), order = pendulum.linearized(sources=[tc.Offset("both", 0.2)]), [1, 2, 0]
    truth = model.replace(Q=0, R=0, sensors=[pendulum.SENSORS[i] for i in order])
    truth = truth.replace(H=model.H + 0.1) if has_other_H else truth
    own = rebuilt(run(model.drop("both"), truth), pendulum.problem(), 0)
    linear = 0.1 * has_other_H * (own.x - nominal.x).sum(axis=1, keepdims=True)
    y = nominal.y + (own.y - nominal.y)[:, order] - linear
    assert_follows(pendulum.problem(shifted={"both": 0.9}), own.x, y)


def test_the_innovations_of_the_trials_wrap():
    def angle(t, x):
        return np.arctan2(np.sin(x[0]), np.cos(x[0]))

    options = {
        "discrete": True,
        "R": 0.01,
        "P0": 0.04,
        "sensors": ["a"],
        "periods": {"a": 2 * np.pi},
    }
    model = tc.linearize(lambda t, x: x, angle, [3.1], range(5), **options).model
    assert tc.validate(tc.analyze(model), run(model, trials=5000), alpha=1e-4).passed


@pytest.fixture(scope="module", params=[1, 45])
def sampled(request):
    """Some trials diverge, since the truth starts farther off than the filter thinks."""
    seen = np.ones((len(TIMES), 3), bool)
    seen[2] = seen[4, 1] = False
    model = pendulum.model(available=seen).replace(R=R + 0.005)
    truth = model.replace(P0=9 * pendulum.P0, x0=[0.2, 0])
    runs = run(model, truth, request.param, gate=2, dropouts=0.2, outliers=(0.1, 3))
    problem = replace(pendulum.problem(), R=R + 0.005)
    return runs, [rebuilt(runs, problem, trial) for trial in range(runs.trials)], seen


@pytest.mark.parametrize("name", OF_STATES)
def test_the_moments_of_a_stage(sampled, name):
    runs, trials, _ = sampled
    stage, covs = getattr(runs, name), np.array([getattr(own, name)[1] for own in trials])
    assert_moments(stage)
    assert_allclose(stage.formal_cov, covs.mean(axis=0), rtol=1e-8)
    assert_allclose(stage.formal_sigma**2, np.einsum("tkii->ki", covs) / runs.trials, rtol=1e-8)
    squares = np.einsum("tki,tkij,tkj->tk", stage.samples, np.linalg.inv(covs), stage.samples)
    assert_allclose(stage.nees, squares.mean(axis=0) / 2, rtol=1e-8)
    assert_array_equal(stage.counted, runs.trials)


def assert_moments(stage):
    """Of the trials that are not NaN."""
    for k, errors in enumerate(stage.samples.swapaxes(0, 1)):
        errors = errors[~np.isnan(errors).any(axis=1)]
        centred = errors - errors.mean(axis=0)
        assert stage.counted[k] == len(errors)
        assert_allclose(stage.bias[k], errors.mean(axis=0), rtol=1e-10)
        assert_allclose(stage.true_cov[k], centred.T @ centred / len(errors), rtol=1e-9, atol=1e-15)
        with np.errstate(invalid="ignore"):
            assert_allclose(stage.kurtosis[k], (centred**4).mean(axis=0) / centred.var(axis=0) ** 2)


def test_what_the_gate_refused_and_which_trials_diverged(sampled):
    runs, trials, seen = sampled
    made = np.sum([~np.isnan(own.y) for own in trials], axis=0)
    used = np.sum([own.used for own in trials], axis=0)
    assert not made[~seen].any()
    with np.errstate(invalid="ignore"):
        assert_allclose(runs.rejected, 1 - used / made, atol=1e-15)
        nees = np.sum([own.squares for own in trials], axis=0) / used.sum(axis=1)
    assert_allclose(runs.innovations.nees, nees, rtol=1e-8)
    sigmas = np.sqrt([own.filtered[1][-1].diagonal() for own in trials])
    diverged = (np.abs(runs.filtered.samples[:, -1]) > 10 * sigmas).any(axis=1).sum()
    assert (runs.diverged, runs.failed) == (diverged, 0)
    assert diverged or runs.trials == 1


def test_the_moments_of_the_innovations_hold_those_that_the_gate_refused():
    problem = replace(pendulum.problem(), R=R + 0.005)
    runs = run(pendulum.model(R=problem.R), trials=33, gate=1)
    assert_moments(runs.innovations)
    covs = [rebuilt(runs, problem, trial).innovations[1] for trial in range(33)]
    assert_allclose(runs.innovations.formal_cov, np.mean(covs, axis=0), rtol=1e-8)


def test_the_moments_of_many_blocks_with_a_large_bias():
    model = pendulum.model(measurement=lambda t, x: np.array([x[0], x[1], x[0]]))
    runs = run(
        model,
        model.replace(d=[1e4, 0, 0], available=[[True] * 3] * 8),
        trials=9001,
        smooth=False,
        every=8,
    )
    for stage in runs.predicted, runs.filtered, runs.innovations:
        assert_moments(stage)


def test_a_trial_does_not_depend_on_the_others():
    model = pendulum.model(discrete=False)
    few, many = (run(model, trials=n, gate=2, dropouts=0.1) for n in (5, 70))
    assert_array_equal(few.smoothed.samples, many.smoothed.samples[:5])


def test_one_seed_gives_the_same_noise_with_dropouts_and_outliers():
    model = pendulum.model()
    plain = run(model, trials=200).innovations.samples[:, 0]
    lossy = run(model, trials=200, dropouts=0.3, outliers=(0.5, 1)).innovations.samples[:, 0]
    assert 0.2 < np.isnan(lossy).mean() < 0.4
    assert_array_equal(np.where(np.isnan(lossy), plain, lossy), plain)


@pytest.mark.parametrize(("factor", "passes"), [(1, True), (1e6, False)])
def test_the_linear_analysis_of_an_orbit_holds_only_for_a_small_prior(factor, passes):
    model = tc.linearize(**missions.orbit()).model
    model = model.replace(P0=factor * model.P0)
    runs = run(model, trials=500, samples=0)
    assert tc.validate(tc.analyze(model), runs, alpha=1e-4).passed == passes
    assert (runs.diverged == 0) == passes


def test_the_linear_analysis_of_a_tracker_with_only_bearings_fails():
    model = orbit.bearings()
    linear, runs = tc.analyze(model), run(model, trials=2000, samples=0)
    assert not tc.validate(linear, runs).passed
    assert (runs.filtered.rms[-1, :2] > 5 * linear.filtered.rms[-1, :2]).all()
    assert runs.filtered.nees[-1] > 10
