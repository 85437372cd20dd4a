"""`estimate(nonlinear=True)` with sources, and with models edited after `linearize`."""

from dataclasses import replace

import numpy as np
import pendulum
import pytest
import truecov as tc
from extended_estimates import (
    PROBLEM,
    SOURCES,
    TIED,
    both_kinds,
    check,
    flicker,
    markov,
    oscillation,
    times_for,
)
from extended_filter import Problem
from pendulum import P0, TIMES, X0, Process, Q, R, sense, step
from scipy.linalg import block_diag


@pytest.fixture(scope="module")
def plain():
    return pendulum.model()


@pytest.fixture(scope="module")
def nominal():
    return pendulum.linearized().trajectory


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
