"""`estimate(nonlinear=True)` against the textbook filter and smoother, to 1e-8 of each sigma."""

import pickle
from dataclasses import replace

import missions
import numpy as np
import pendulum
import pytest
import truecov as tc
from extended_filter import COMPLEX, Problem, differentiated, flow, gap, noise_along
from pendulum import P0, TIMES, X0, Process, Q, R, sense, step, untraced
from scipy.linalg import block_diag, logm

STEPS = len(TIMES)
both_kinds = pytest.mark.parametrize("discrete", [True, False], ids=["discrete", "continuous"])


def check(model, problem, y=None, roundings=0, **options):
    y = problem.simulate(model.steps) if y is None else y
    found, expected = tc.estimate(model, y, nonlinear=True, **options), problem.estimate(y)
    assert gap(found, expected, roundings=roundings) < 1e-8
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, rel=1e-8, abs=1e-8)
    return found


def times_for(discrete):
    return TIMES if discrete else pendulum.UNEVEN


def with_gaps(y):
    y[0, 1] = y[2] = y[3, :2] = y[-1, 2] = np.nan
    return y


@pytest.fixture(scope="module")
def plain():
    return pendulum.model()


@pytest.fixture(scope="module")
def nominal():
    return pendulum.linearized().trajectory


PROBLEM = pendulum.problem()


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
TIED = np.array([[0.001, -0.002, 0.002], [0.004, 0.008, -0.003]])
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


def markov(name, tau):
    process = Process(name, 0.04, -1 / tau, 0.08 / tau) if tau else Process(name, 0.04, F=0, Q=0.04)
    return tc.GaussMarkov(name, 0.2, tau), process


def oscillation(damping, natural=2 * np.pi / 1.7):
    A, C = [[0, 1], [-(natural**2), -2 * damping * natural]], [1, 0]
    density = np.diag([0, 0.16 * damping * natural**3])
    process = Process("both", 0.04 * np.diag([1, natural**2]), A, density, C=C)
    return tc.Oscillation("both", 0.2, 1.7, damping), process


def flicker():
    """Its parts are those of a linear model, which has tests of its own."""
    source = tc.Flicker("both", 0.2, band=(1, 10))
    alone = tc.Model(F=1, H=1, R=1, P0=1, dt=0.25).add(source)
    A, prior = logm(alone.F[1:, 1:]) / 0.25, alone.P0[1:, 1:]
    return source, Process("both", prior, A, -A @ prior - prior @ A.T, C=np.eye(1, len(A)))


def restarting():
    is_new = np.isin(np.arange(STEPS), [2, 3, 6])
    later = is_new[1:, None, None]
    return tc.Bias("both", 0.2, restarts=is_new), Process("both", 0.04, F=1 - later, Q=0.04 * later)


TURN, SPREAD = np.array([[0.9, 0.3], [-0.2, 0.7]]), np.array([[0.01, 0.004], [0.004, 0.04]])
SOURCES = {
    "bias of both": lambda: (tc.Bias("both", 0.2), Process("both", 0.04)),
    "bias of the dynamics": lambda: (tc.Bias("pull", 0.2), Process("pull", 0.04)),
    "bias of a sensor": lambda: (tc.Bias("arm", 0.2), Process("arm", 0.04)),
    "vector": lambda: (tc.Bias("pair", [0.1, 0.2]), Process("pair", np.diag([0.01, 0.04]))),
    "restarts": restarting,
    "white markov": lambda: markov("arm", 0),
    "fast markov": lambda: markov("both", 0.04),
    "markov": lambda: markov("both", 0.8),
    "constant markov": lambda: markov("both", np.inf),
    "two time constants": lambda: (
        tc.GaussMarkov("pair", [0.1, 0.2], [2, 0.5]),
        Process("pair", np.diag([0.01, 0.04]), -np.diag([0.5, 2]), np.diag([0.01, 0.16])),
    ),
    "walk": lambda: (tc.RandomWalk("both", 0.3, 0.2), Process("both", 0.04, 0, 0.09)),
    "undamped": lambda: oscillation(0),
    "underdamped": lambda: oscillation(0.3),
    "critically damped": lambda: oscillation(1),
    "barely overdamped": lambda: oscillation(1 + 1e-15),
    "overdamped": lambda: oscillation(2.5),
    "flicker": flicker,
    "shaped": lambda: (
        tc.Shaped("pair", TURN, None, SPREAD / 4, SPREAD),
        Process("pair", SPREAD, F=TURN, Q=SPREAD / 4),
    ),
    "white in both": lambda: (tc.WhiteNoise("both", 0.2), Process("both", 0.04, F=0, Q=0.04)),
    "white dynamics": lambda: (tc.WhiteNoise("pull", 0.2), Process("pull", 0.04, F=0, Q=0.04)),
    "white sensor": lambda: (tc.WhiteNoise("arm", 0.2), Process("arm", 0.04, F=0, Q=0.04)),
    "white vector": lambda: (
        tc.WhiteNoise("pair", [0.1, 0.2]),
        Process("pair", np.diag([0.01, 0.04]), F=0, Q=np.diag([0.01, 0.04])),
    ),
}


@both_kinds
@pytest.mark.parametrize("name", SOURCES)
def test_a_parameter_follows_its_source(name, discrete):
    (source, process), times = SOURCES[name](), times_for(discrete or name == "restarts")
    model = pendulum.model(source, discrete=discrete, times=times)
    found = check(model, pendulum.problem(process, discrete, times))
    assert found.states == model.states
    assert found.smoothed.mean.shape == (len(times), len(model.states))


def test_a_markov_parameter_without_memory_does_not_move_continuous_dynamics():
    model = pendulum.model(tc.GaussMarkov("both", 0.2, 0), discrete=False)
    held, alone = pendulum.problem(markov("both", 0)[1], False), pendulum.problem(discrete=False)
    check(model, replace(held, f=lambda k, z: np.r_[alone.f(k, z[:2]), 0]))


@both_kinds
@pytest.mark.parametrize(
    ("name", "value"), [("both", 0.3), ("pull", -0.2), ("arm", 0.25), ("pair", [0.1, -0.3])]
)
def test_an_offset_shifts_its_parameter(name, value, discrete):
    times, shifted = TIMES[:4], {name: pendulum.NOMINAL[name] + value}
    model = pendulum.model(tc.Offset(name, value), discrete=discrete, times=times)
    check(model, pendulum.problem(None, discrete, times, shifted))


@both_kinds
@pytest.mark.parametrize("kept", [0, 1])
def test_a_dropped_channel_stays_nominal(kept, discrete):
    sigma, tau, times = [0.1, 0.2], [2, 0.5], TIMES[:4]
    model = pendulum.model(tc.GaussMarkov("pair", sigma, tau), discrete=discrete, times=times)
    variance, rate = sigma[kept] ** 2, 1 / tau[kept]
    process = Process("pair", variance, -rate, 2 * rate * variance, C=np.eye(2)[:, [kept]])
    check(model.drop(f"pair[{1 - kept}]"), pendulum.problem(process, discrete, times))


def test_replace_source_after_a_dropped_channel():
    model = pendulum.model(tc.Bias("pair", [0.1, 0.1])).drop("pair[0]")
    problem = pendulum.problem(Process("pair", 0.09, C=[[0], [1]]))
    check(model.replace_source("pair", sigma=0.3), problem)


@pytest.mark.parametrize("kind", [tc.Bias, tc.WhiteNoise, tc.Offset])
def test_a_dropped_source_stays_nominal(kind):
    model = pendulum.model(kind("pull", 0.3), tc.Bias("both", 0.2)).drop("pull")
    check(model, pendulum.problem(Process("both", 0.04)))


@pytest.mark.parametrize("kind", [None, tc.Offset, tc.WhiteNoise])
@pytest.mark.parametrize("kept", [0, 1])
def test_a_dropped_state_stays_nominal(nominal, kept, kind):
    model = pendulum.model(*[kind("both", 0.2)] if kind else []).drop(pendulum.STATES[1 - kept])
    white = Process("both", 0.04, F=0, Q=0.04) if kind is tc.WhiteNoise else None
    whole = pendulum.problem(white, shifted={"both": 0.9} if kind is tc.Offset else None)
    rows = [kept, 2] if white else [kept]

    def filled(k, z):
        return np.insert(z, 1 - kept, nominal.x[k, 1 - kept])

    f, h = lambda k, z: whole.f(k, filled(k, z))[rows], lambda k, z: whole.h(k, filled(k, z))
    prior, noise = whole.P0[np.ix_(rows, rows)], whole.Q[:, rows][..., rows]
    check(model, Problem(f, h, whole.x0[rows], prior, noise, R))


@pytest.mark.parametrize("name", ["bias of both", "white in both", "underdamped"])
def test_renamed_states_and_sensors(name):
    source, process = SOURCES[name]()
    model = pendulum.model(source)
    names = [f"new {state}" for state in model.states]
    found = check(model.replace(states=names, sensors=[*"abc"]), pendulum.problem(process))
    assert found.states == tuple(names)


@pytest.mark.parametrize(
    ("before", "changes", "name", "discrete"),
    [
        (tc.Bias("both", 0.5), {"sigma": 0.2}, "bias of both", False),
        (tc.WhiteNoise("both", 0.5), {"sigma": 0.2}, "white in both", False),
        (tc.GaussMarkov("both", 0.5, 0.8), {"sigma": 0.2}, "markov", False),
        (tc.GaussMarkov("both", 0.2, 5), {"tau": 0.8}, "markov", False),
        (tc.Oscillation("both", 0.2, 1.7, 0.1), {"damping": 0.3}, "underdamped", False),
        (tc.Flicker("both", 0.2, band=(1, 1000)), {"band": (1, 10)}, "flicker", True),
    ],
)
def test_replace_source(before, changes, name, discrete):
    model = pendulum.model(before, discrete=discrete, times=TIMES[:4])
    problem = pendulum.problem(SOURCES[name]()[1], discrete, TIMES[:4])
    check(model.replace_source("both", **changes), problem)


def test_a_new_influence_of_a_source_acts_linearly_on_that_side():
    onto, own = np.array([1, 0, -0.5]), pendulum.problem(Process("both", 0.04))
    model = pendulum.model(tc.Bias("both", 0.2)).replace_source("both", measurement=onto)
    check(model, replace(own, h=lambda k, z: PROBLEM.h(k, z[:2]) + onto * z[2]))


def test_a_new_influence_of_a_white_parameter_acts_linearly_on_that_side():
    (source, process), onto = SOURCES["white in both"](), np.array([1, 0, -0.5])
    model = pendulum.model(source).replace_source("both", measurement=onto)
    h = lambda k, z: PROBLEM.h(k, z[:2]) + onto * z[2]  # noqa: E731
    check(model, replace(pendulum.problem(process), h=h))


def test_a_new_influence_of_an_offset_acts_linearly_on_that_side():
    into, own = np.array([0.5, -1]), pendulum.problem(shifted={"both": 0.9})
    model = pendulum.model(tc.Offset("both", 0.2)).replace_source("both", dynamics=into)
    check(model, replace(own, f=lambda k, x: PROBLEM.f(k, x) + 0.2 * into))


def test_sigmas_leave_a_white_parameter_as_it_is():
    (source, process), sigma = SOURCES["white in both"](), np.array([0.3, 0.1, 0.2])
    problem = replace(pendulum.problem(process), R=np.diag(sigma**2))
    check(pendulum.model(source), problem, sigma=sigma)


@both_kinds
@pytest.mark.parametrize("kind", ["oscillation", "flicker"])
def test_the_second_channel_of_a_source_with_several_states_for_each(kind, discrete):
    if kind == "flicker":
        source, process = tc.Flicker("pair", [0.1, 0.2], band=(1, 10)), flicker()[1]
    else:
        source, process = (
            tc.Oscillation("pair", [0.1, 0.2], [5, 1.7], [2, 0.3]),
            oscillation(0.3)[1],
        )
    process, times = replace(process, name="pair", C=np.r_[0 * process.C, process.C]), TIMES[:3]
    first = ["pair[0]", "pair[0] rate"][: 1 + (kind == "oscillation")]
    model = pendulum.model(source, discrete=discrete, times=times).drop(*first)
    check(model, pendulum.problem(process, discrete, times))


@pytest.mark.parametrize("tau", [1e-3, 1e-6, 1e-12])
def test_a_parameter_that_fades_early_in_a_step(tau):
    """It adds its integral, `tau` times its value, to a state that does nothing else."""
    functions = lambda t, x, push=0.0: 0 * x + push / tau, lambda t, x, push=0.0: x**2 + push
    source = tc.GaussMarkov("push", 0.2, tau)
    model = tc.linearize(*functions, [1], range(3), R=0.01, P0=0.1, sources=[source]).model
    found = tc.estimate(model, [1.5, np.nan, np.nan], nonlinear=True)
    x, push = found.filtered.mean[0]
    assert push > 0.01
    assert found.predicted.mean[1] == pytest.approx([x + push, 0], abs=1e-9)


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


@pytest.mark.parametrize("name", ["markov", "white in both"])
def test_a_source_that_is_dropped_and_added_again(name):
    source, process = SOURCES[name]()
    model = pendulum.model(source)
    check(model.drop("both").add(model.source("both")), pendulum.problem(process))


def test_replace_source_of_an_offset():
    model = pendulum.model(tc.Offset("both", 0.5)).replace_source("both", value=-0.2)
    check(model, pendulum.problem(shifted={"both": 0.5}))


@pytest.mark.parametrize("name", ["later", "both"])
def test_a_source_added_later_acts_linearly_whatever_its_name(name):
    into, onto = np.array([0.2, 1]), np.array([1, 0, -0.5])
    later = tc.Bias(name, 0.2, dynamics=into, measurement=onto)
    problem = Problem(
        lambda k, z: np.r_[PROBLEM.f(k, z[:2]) + into * z[2], z[2]],
        lambda k, z: PROBLEM.h(k, z[:2]) + onto * z[2],
        np.r_[X0, 0],
        block_diag(P0, 0.04),
        block_diag(Q, 0),
        R,
    )
    check(pendulum.model(tc.Bias("both", 0.3)).drop("both").add(later), problem)


def test_white_noise_added_later_beside_a_white_parameter():
    into, onto = np.array([0.2, 1, 0]), np.array([1, 0, -0.5])
    source, process = SOURCES["white in both"]()
    model = pendulum.model(source).add(tc.WhiteNoise("w", 0.1, dynamics=into[:2], measurement=onto))
    own = pendulum.problem(process)
    added = {"Q": own.Q + 0.01 * np.outer(into, into), "R": R + 0.01 * np.outer(onto, onto)}
    check(model, replace(own, **added, S=0.01 * np.outer(into, onto)))


def test_a_white_parameter_beside_other_sources():
    model = pendulum.model(tc.WhiteNoise("both", 0.2), tc.Bias("arm", 0.1), tc.Offset("pull", 0.2))
    problem = Problem(
        lambda k, z: np.r_[step(TIMES[k], z[:2], 0.7 + z[3], 1.5), z[2], 0],
        lambda k, z: sense(TIMES[k], z[:2], 0.7 + z[3], 1.5 + z[2]),
        np.r_[X0, 0, 0],
        block_diag(P0, 0.01, 0.04),
        block_diag(Q, 0, 0.04),
        R,
    )
    check(model, problem)


@pytest.mark.parametrize("name", ["Q", "R", "P0", "x0", "S"])
def test_a_white_parameter_after_replace(name):
    source, process = SOURCES["white in both"]()
    own, tied = pendulum.problem(process), np.r_[TIED, np.zeros((1, 3))]
    given, changed = {
        "Q": (2 * Q, block_diag(2 * Q, 0.04)),
        "R": ([0.02, 0.01, 0.03], np.diag([0.02, 0.01, 0.03])),
        "P0": (2 * P0, block_diag(2 * P0, 0.04)),
        "x0": ([0.1, 0.2], own.x0 + np.array([0.1, 0.2, 0])),
        "S": (TIED, tied),
    }[name]
    check(pendulum.model(source).replace(**{name: given}), replace(own, **{name: changed}))


def test_a_whole_prior_beside_a_white_parameter():
    model = pendulum.model(tc.WhiteNoise("both", 0.2), tc.Bias("arm", 0.1))
    prior = block_diag(P0, 0.02) + 0.01
    problem = Problem(
        lambda k, z: np.r_[step(TIMES[k], z[:2], 0.7 + z[3]), z[2], 0],
        lambda k, z: sense(TIMES[k], z[:2], 0.7 + z[3], 1.5 + z[2]),
        np.r_[X0, 0, 0],
        block_diag(prior, 0.04),
        block_diag(Q, 0, 0.04),
        R,
    )
    check(model.replace(P0=prior), problem)


def test_a_clone_holds_the_deviation_of_its_state(plain, nominal):
    model = plain.add(tc.Clone("last", "angle", measurement={"speed": -1}))
    problem = Problem(
        lambda k, z: np.r_[PROBLEM.f(k, z[:2]), z[0] - nominal.x[k, 0]],
        lambda k, z: PROBLEM.h(k, z[:2]) - np.array([0, 1, 0]) * z[2],
        np.r_[X0, 0],
        P0[np.ix_([0, 1, 0], [0, 1, 0])],
        block_diag(Q, 0),
        R,
    )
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
