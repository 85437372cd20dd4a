"""`estimate(nonlinear=True)` against the textbook filter and smoother, to 1e-8 of each sigma."""

import pickle
from dataclasses import replace

import missions
import numpy as np
import pendulum
import pytest
import truecov as tc
from extended_estimates import PROBLEM, SOURCES, STEPS, TIED, both_kinds, check
from extended_filter import COMPLEX, Problem, differentiated, flow, gap, noise_along
from pendulum import P0, TIMES, X0, Process, Q, R, sense, step, untraced


def with_gaps(y):
    y[0, 1] = y[2] = y[3, :2] = y[-1, 2] = np.nan
    return y


@pytest.fixture(scope="module")
def plain():
    return pendulum.model()


@pytest.fixture(scope="module")
def nominal():
    return pendulum.linearized().trajectory


def test_the_oracle_gives_the_known_answer_of_a_linear_model():
    one, F, noise = np.eye(1), [2, 0.5], np.array([[[1.0]], [[4.0]]])
    problem = Problem(lambda k, x: F[k] * x, lambda k, x: x, np.zeros(1), one, noise, one)
    mean, cov = problem.estimate([[1], [2], [3]]).smoothed
    assert mean.ravel() == pytest.approx([133 / 166, 158 / 83, 215 / 83])
    assert cov.ravel() == pytest.approx([41 / 166, 60 / 83, 67 / 83])
    tied = replace(problem, f=lambda k, x: x, S=one / 2).estimate([[2], [np.nan]])
    assert [own[1].item() for own in tied.filtered] == pytest.approx([3 / 2, 7 / 8])


def test_the_pendulum_tells_an_extended_filter_from_a_linear_one(plain, nominal):
    y = PROBLEM.simulate(STEPS, seed=3)
    linear = tc.estimate(plain, y - nominal.y).filtered
    off = linear.mean + nominal.x - PROBLEM.estimate(y).filtered[0]
    assert np.abs(off / linear.sigma).max() > 0.1


def test_projectile():
    check(tc.linearize(**missions.projectile()).model, Problem.of(missions.projectile))


def test_orbit():
    """One rounding of a position is 1e-9 of its sigma, and both filters gather many."""
    check(tc.linearize(**missions.orbit()).model, Problem.of(missions.orbit), roundings=40)


@both_kinds
def test_gaps(discrete):
    problem = pendulum.problem(discrete=discrete)
    check(pendulum.model(discrete=discrete), problem, with_gaps(problem.simulate(STEPS)))


def test_no_data_leave_the_nominal(plain, nominal):
    found = check(plain, PROBLEM, np.full((STEPS, 3), np.nan))
    assert found.smoothed.mean == pytest.approx(nominal.x, abs=1e-14)


@pytest.mark.parametrize("is_later", [False, True])
def test_a_schedule_and_a_mask_hide_values(plain, is_later):
    y = with_gaps(PROBLEM.simulate(STEPS))
    seen, wrong = ~np.isnan(y), np.nan_to_num(y, nan=1e9)
    model = plain.replace(available=seen) if is_later else pendulum.model(available=seen)
    assert gap(tc.estimate(model, wrong, nonlinear=True), PROBLEM.estimate(y)) < 1e-8
    masked = np.ma.array(wrong, mask=~seen)
    assert gap(tc.estimate(plain, masked, nonlinear=True), PROBLEM.estimate(y)) < 1e-8


def test_a_sensor_may_have_no_value_where_it_is_off():
    def late(t, x):
        return np.array([np.sin(x[0]), np.sqrt(t - 2) * x[1] ** 2, x[0] / (t - 1)])

    seen = np.c_[TIMES > 0, TIMES > 2, TIMES > 1]
    with np.errstate(all="ignore"):
        model = pendulum.model(measurement=late, available=seen)
    problem = replace(
        PROBLEM,
        h=lambda k, x: np.r_[
            late(2.1, x)[:1], late(max(TIMES[k], 2), x)[1], x[0] / (TIMES[k] - 1 or 1)
        ],
    )
    check(model, problem, np.where(seen, problem.simulate(STEPS), np.nan))


CORRELATED = np.array([[0.01, 0.012, -0.004], [0.012, 0.04, 0.003], [-0.004, 0.003, 0.02]])
GROWING = np.linspace(1, 3, STEPS)[:, None, None]


@pytest.mark.parametrize(
    "changes",
    [
        {"R": CORRELATED},
        {"R": GROWING * CORRELATED},
        {"S": TIED},
        {"S": TIED / GROWING, "R": CORRELATED},
        {"Q": GROWING * Q},
        {"Q": 0 * Q},
        {"Q": np.outer([0.1, 0.2], [0.1, 0.2])},
        {"P0": 3 * P0},
        {"P0": 0 * P0},
    ],
    ids=lambda changes: " ".join(changes),
)
def test_other_noise(plain, changes):
    problem = replace(PROBLEM, **changes)
    check(plain.replace(**changes), problem, with_gaps(problem.simulate(STEPS)))


def test_the_influence_of_the_noise():
    L = np.array([[0.3], [1.0]])
    check(pendulum.model(L=L, Q=0.02), replace(PROBLEM, Q=0.02 * L @ L.T))


def test_noise_that_depends_on_the_state_stays_nominal_and_warns(nominal):
    model = pendulum.model(L=lambda t, x: np.array([[0.3], [x[0]]]), Q=0.02)
    L = np.c_[np.full(STEPS, 0.3), nominal.x[:, 0]][..., None]
    with pytest.warns(tc.ModelWarning, match="L depends on the state"):
        check(model, replace(PROBLEM, Q=0.02 * L @ L.swapaxes(1, 2)))


def test_x0_u_and_d_add_to_the_nominal(plain):
    x0, u, d = np.array([0.2, -0.3]), np.array([0.05, -0.1]), np.array([0.1, 0.2, -0.3])
    problem = replace(
        PROBLEM, x0=X0 + x0, f=lambda k, x: PROBLEM.f(k, x) + u, h=lambda k, x: PROBLEM.h(k, x) + d
    )
    check(plain.replace(x0=x0, u=u, d=d), problem)


@pytest.mark.parametrize("is_whole", [False, True], ids=["own", "whole"])
@pytest.mark.parametrize("name", "FH")
def test_the_change_of_a_matrix_acts_linearly(plain, nominal, name, is_whole):
    model = pendulum.model(tc.Bias("both", 0.2)) if is_whole else plain
    problem = pendulum.problem(Process("both", 0.04)) if is_whole else PROBLEM
    found, function = getattr(model, name), getattr(problem, name.lower())
    change = 0.05 * np.random.default_rng(0).normal(size=found.shape[1:])
    x = np.c_[nominal.x, np.zeros((STEPS, int(is_whole)))]
    changed = {name.lower(): lambda k, z: function(k, z) + change @ (z - x[k])}
    check(model.replace(**{name: found + change}), replace(problem, **changed))


def test_a_whole_trajectory_only_sets_the_start(nominal):
    bent = nominal.x + 0.1 * np.arange(STEPS)[:, None]
    check(pendulum.model(x0=bent), PROBLEM)


@pytest.mark.parametrize("traced", [True, False])
def test_innovations_wrap(traced):
    def bearing(t, x, arctan2=np.arctan2):
        return np.array([arctan2(x[1] + 0.45, -x[0]), x[0] ** 2, x[1]])

    given = bearing if traced else untraced(bearing)
    model = pendulum.model(measurement=given, periods={"across": 2 * np.pi})
    h = lambda k, x: bearing(0, x, COMPLEX.arctan2)  # noqa: E731
    problem = replace(PROBLEM, h=h, periods={0: 2 * np.pi})
    y = problem.simulate(STEPS)
    y[:, 0] += 2 * np.pi * np.array([0, 1, -1, 3, 0, 1, -2, 0])
    check(model, problem, y)


def test_runs_with_their_own_gaps(plain):
    y = np.array([PROBLEM.simulate(STEPS, seed) for seed in range(35)])
    y[np.random.default_rng(0).random(y.shape) < 0.2] = np.nan
    found = tc.estimate(plain, y, nonlinear=True, threads=2)
    for run in 0, 1, 17, 31, 32, 34:
        expected = PROBLEM.estimate(y[run])
        assert gap(found, expected, run) < 1e-8
        assert found.log_likelihood[run] == pytest.approx(expected.log_likelihood, rel=1e-8)
    alone = tc.estimate(plain, y[33], nonlinear=True)
    assert np.array_equal(alone.smoothed.mean, found.smoothed.mean[33])


@pytest.mark.parametrize("shape", [(3,), (STEPS, 3), (2, STEPS, 3)])
def test_sigmas(plain, shape):
    sigma = np.random.default_rng(0).uniform(0.05, 0.4, shape)
    y = np.array([with_gaps(PROBLEM.simulate(STEPS, seed)) for seed in range(2)])
    found = tc.estimate(plain, y, sigma=sigma, nonlinear=True)
    for run, own in enumerate(np.broadcast_to(sigma, y.shape)):
        expected = replace(PROBLEM, R=own[..., None] ** 2 * np.eye(3)).estimate(y[run])
        assert gap(found, expected, run) < 1e-8


def test_a_frame_is_placed_by_names_and_times(plain):
    pd = pytest.importorskip("pandas")
    y = PROBLEM.simulate(STEPS)
    y[2] = np.nan
    frame = pd.DataFrame(y, pd.Index(TIMES, name="time"), pendulum.SENSORS).dropna().iloc[:, ::-1]
    assert gap(tc.estimate(plain, frame, nonlinear=True), PROBLEM.estimate(y)) < 1e-8


def test_dates_and_a_late_epoch():
    dates = np.datetime64("2026-01-01T00:00:00") + np.arange(STEPS) * np.timedelta64(250, "ms")
    check(pendulum.model(times=dates), pendulum.problem(times=TIMES - 1))
    late = pendulum.model(
        discrete=False,
        times=2.0**30 + TIMES[:3],
        dynamics=lambda t, x: pendulum.rates(0, x),
        measurement=lambda t, x: sense(0, x),
    )
    rates, times = lambda t, x: pendulum.rates(0, x), TIMES[:3]
    noise = noise_along(rates, Q, times, X0)
    check(late, Problem(flow(rates, times), lambda k, x: sense(0, x), X0, P0, noise, R))


def test_an_exact_sensor():
    exact = np.diag([0, 0.04, 0.02])
    problem = replace(PROBLEM, R=exact, h=lambda k, x: PROBLEM.h(k, x) + x[1] ** 2 * np.eye(3)[0])
    model = pendulum.model(measurement=lambda t, x: sense(t, x) + x[1] ** 2 * np.eye(3)[0], R=exact)
    check(model, problem)


def jacobian_of(function):
    return lambda t, x: differentiated(lambda x: function(t, x), np.array(x, float))[1]


@both_kinds
@pytest.mark.parametrize("has_jacobians", [False, True], ids=["differenced", "given"])
def test_untraced_functions(discrete, has_jacobians):
    dynamics, times = step if discrete else pendulum.rates, TIMES if discrete else TIMES[:3]
    given = {"dynamics_jacobian": jacobian_of(dynamics), "measurement_jacobian": jacobian_of(sense)}
    functions = {"dynamics": untraced(dynamics), "measurement": untraced(sense)}
    model = pendulum.model(
        discrete=discrete, times=times, **functions, **given if has_jacobians else {}
    )
    check(model, pendulum.problem(None, discrete, times))


def test_an_untraced_function_with_a_parameter():
    def dynamics(t, x, both=0.7):
        return step(t, pendulum.through_bytes(x), both)

    check(
        pendulum.model(tc.Bias("both", 0.2), dynamics=dynamics),
        pendulum.problem(Process("both", 0.04)),
    )


def test_the_filter_uses_a_given_jacobian_even_if_it_is_wrong():
    def twice(t, x):
        return 2 * np.eye(3, 2)

    def h(k, x):
        return sense(TIMES[k], x.real) + 1j * twice(0, x) @ x.imag

    model = pendulum.model(measurement_jacobian=twice, check_jacobians=False)
    check(model, replace(PROBLEM, h=h))


def test_vectorized_functions():
    def dynamics(t, x):
        return step(t, x.T).T

    check(
        pendulum.model(
            dynamics=dynamics, measurement=lambda t, x: sense(t, x.T).T, vectorized=True
        ),
        PROBLEM,
    )


@both_kinds
@pytest.mark.parametrize("name", ["markov", "white in both"])
def test_one_step(discrete, name):
    source, process = SOURCES[name]()
    check(pendulum.model(source, discrete=discrete, times=TIMES[:1]), pendulum.problem(process))


@both_kinds
@pytest.mark.parametrize("kind", [tc.Offset, tc.Bias])
def test_two_steps(discrete, kind):
    own = {"shifted": {"both": 0.9}} if kind is tc.Offset else {"process": Process("both", 0.04)}
    model = pendulum.model(kind("both", 0.2), discrete=discrete, times=TIMES[:2])
    check(model, pendulum.problem(discrete=discrete, times=TIMES[:2], **own))


@both_kinds
def test_equal_times(discrete):
    times, (source, process) = np.array([1, 1, 1.4, 1.4, 1.4, 1.7]), SOURCES["markov"]()
    noise = {"Q": np.array([Q] * 5) * (np.diff(times) > 0)[:, None, None]} if discrete else {}
    model, own = (
        pendulum.model(source, discrete=discrete, times=times, **noise),
        pendulum.problem(process, discrete, times),
    )
    check(model, replace(own, Q=own.Q * (np.diff(times) > 0)[:, None, None]))


@both_kinds
@pytest.mark.parametrize("units", [(1e-12, 1e9), (1e30, 1e-30), (1e-40, 1e-40)])
def test_units_are_free(units, discrete):
    a, b, times = np.array(units), np.array([units[1], 1, units[0]]), TIMES[:4]
    dynamics, own = step if discrete else pendulum.rates, pendulum.problem(None, discrete, times)
    model = pendulum.model(
        discrete=discrete,
        dynamics=lambda t, x: a * dynamics(t, x / a),
        measurement=lambda t, x: b * sense(t, x / a),
        times=times,
        x0=a * X0,
        P0=np.outer(a, a) * P0,
        R=np.outer(b, b) * R,
        **{"Q" if discrete else "Qc": np.outer(a, a) * Q},
    )
    f, h = lambda k, x: a * own.f(k, x / a), lambda k, x: b * own.h(k, x / a)
    noise = np.outer(a, a) * own.Q, np.outer(b, b) * R
    check(model, Problem(f, h, a * X0, np.outer(a, a) * P0, *noise))


def test_a_pickled_model_and_result():
    source, process = SOURCES["white in both"]()
    model, problem = pickle.loads(pickle.dumps(pendulum.model(source))), pendulum.problem(process)
    found = check(model, problem)
    assert np.array_equal(pickle.loads(pickle.dumps(found)).smoothed.cov, found.smoothed.cov)


def test_without_the_smoother(plain):
    y = PROBLEM.simulate(STEPS)
    found = tc.estimate(plain, y, nonlinear=True, method="ud", smoother=None)
    assert found.smoothed is None
    assert found.process_noise is None
    assert found.filtered.mean == pytest.approx(PROBLEM.estimate(y).filtered[0], abs=1e-10)


@pytest.fixture(scope="module")
def root():
    """Its filter fails once a measurement has made the estimate negative."""
    functions = lambda t, x: np.sqrt(x), lambda t, x: x
    return tc.linearize(*functions, [1.0], range(4), discrete=True, Q=1, R=0.01, P0=1).model


@pytest.mark.parametrize("sigma", [None, np.full((3, 4, 1), 0.1)], ids=["R", "sigma"])
def test_a_run_that_fails_leaves_the_others(root, sigma):
    y = np.ones((3, 4, 1))
    y[1, 1] = -5
    with pytest.warns(tc.ModelWarning, match="run 1 .*step 2"):
        found = tc.estimate(root, y, sigma=sigma, nonlinear=True)
    assert np.isnan(found.filtered.mean[1, :, 0]).tolist() == [False, False, True, True]
    assert np.isnan(found.smoothed.mean[1]).all()
    assert np.isnan(found.log_likelihood).tolist() == [False, True, False]
    assert found.smoothed.mean[[0, 2]] == pytest.approx(1)


def test_several_runs_that_fail_are_counted(root):
    y = np.ones((40, 4, 1))
    y[[3, 39], 1] = -5
    with pytest.warns(tc.ModelWarning, match="2 of 40 runs"):
        tc.estimate(root, y, nonlinear=True)


def test_it_is_an_error_if_all_runs_fail(root):
    with pytest.raises(tc.NumericalError, match=r"breaks down.*step 2"):
        tc.estimate(root, [1, -5, 1, 1], nonlinear=True)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"method": "srif"}, "U-D"),
        ({"smoother": "mbf"}, "RTS"),
        ({"gain": tc.FixedGain(np.zeros((2, 3)))}, "Kalman's gain"),
        ({"nonlinear": "yes"}, "nonlinear"),
        ({"threads": 0}, "threads"),
        ({"y": np.zeros((STEPS, 2))}, "shape"),
        ({"y": np.zeros((STEPS + 1, 3))}, "shape|steps"),
        ({"y": np.full((STEPS, 3), np.inf)}, "finite|infinite"),
    ],
)
def test_bad_arguments(plain, options, text):
    with pytest.raises(tc.ModelError, match=text):
        tc.estimate(plain, **{"y": np.zeros((STEPS, 3)), "nonlinear": True} | options)


@pytest.mark.parametrize(
    ("edit", "text"),
    [
        (lambda own: tc.Model(F=own.F, H=own.H, R=R, P0=P0), "functions that linearize"),
        (lambda own: own.replace(P0=[np.inf, 1]), "'angle', which has no prior"),
        (
            lambda own: own.add(tc.Bias("b", np.inf, measurement=[1, 0, 0])),
            "'b', which has no prior",
        ),
        (lambda own: own.replace(times=TIMES + 1), "other times"),
        (lambda own: own.replace(states=["rate", "angle"]), "other states"),
    ],
)
def test_models_that_do_not_fit(plain, edit, text):
    with pytest.raises(tc.ModelError, match=text):
        tc.estimate(edit(plain), np.zeros((STEPS, 3)), nonlinear=True)
