import runpy
from pathlib import Path

import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from scipy.stats import chi2
from truecov.applications import attitude
from truecov.applications.attitude import attitude_matrix, propagate, q_method, solve_spinner

# Table 2.1 of Hinks's dissertation: the inertias, the rate and the time between measurements.
SCENARIOS = {
    "major axis": ((0.5227, 1), (0.002162, 0, 0.09665), 15),
    "minor axis": ((4.0417, 1), (0.07618, 0, 0.006041), 27.4),
}


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def observed(rng, rate, times, inertia):
    """A random first attitude, and what it sees of random directions."""
    q, reference = unit(rng.normal(size=4)), unit(rng.normal(size=(len(times), 3)))
    motion = propagate(q, rate, times - times[0], inertia=inertia)
    return q, np.einsum("kij,kj->ki", attitude_matrix(motion.quaternion), reference), reference


def error(spin, q, rate):
    """The turn about the body axes from the solution to the truth, and the rate that is missing."""
    turn = Rotation.from_quat(spin.quaternion).inv() * Rotation.from_quat(q)
    return np.r_[turn.as_rotvec(), rate - spin.rate]


@pytest.mark.parametrize("inertia", [(0.5227, 1), (4.0417, 1), (3, 3)])
@pytest.mark.parametrize("end", [90, -90])
def test_the_closed_form_solves_the_equations_of_euler(inertia, end):
    def rates(t, x):
        q, rate, moments = x[:4], x[4:], np.array(inertia)[[0, 0, 1]]
        turning = np.r_[q[3] * rate - np.cross(rate, q[:3]), -rate @ q[:3]] / 2
        return np.r_[turning, np.cross(moments * rate, rate) / moments]

    start, times = np.r_[unit(np.array([1, -2, 3, 1])), 0.03, -0.05, 0.08], np.linspace(0, end, 7)
    expected = solve_ivp(rates, (0, end), start, "DOP853", times, rtol=1e-13, atol=1e-15).y.T
    found = propagate(start[:4], start[4:], times, inertia=inertia)
    assert_allclose(np.hstack(found), expected, atol=1e-11)


def test_the_conventions():
    quarter_turn = [0, 0, 0.5**0.5, 0.5**0.5]
    assert_allclose(propagate([0, 0, 0, 1], [0, 0, np.pi], 0.5, inertia=(1, 2))[0], quarter_turn)
    # The body has turned about z, so the reference's x axis is now along its -y.
    assert_allclose(attitude_matrix(quarter_turn) @ [1, 0, 0], [0, -1, 0], atol=1e-15)
    q = unit(np.random.default_rng(0).uniform(size=(5, 4)))
    assert_allclose(attitude.to_rotation(q).as_matrix(), attitude_matrix(q), atol=1e-15)
    assert_allclose(attitude.from_rotation(attitude.to_rotation(-q)), q)


@pytest.mark.parametrize("seed", range(5))
def test_the_q_method_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    (body, reference), sigma = unit(rng.normal(size=(2, 2 + seed, 3))), rng.uniform(1, 9, 2 + seed)
    expected = Rotation.align_vectors(body, reference, sigma**-2)[0].as_matrix()
    found = q_method(7 * body, reference, sigma=sigma)
    assert_allclose(attitude_matrix(found), expected, atol=1e-12)


@pytest.mark.parametrize("method", ["momentum", "attitude"])
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_four_measurements_give_the_published_scenarios(scenario, method):
    inertia, rate, dt = SCENARIOS[scenario]
    times = 1000 + dt * np.arange(4)
    q, body, reference = observed(np.random.default_rng(1), rate, times, inertia)
    [spin] = solve_spinner(times, body, reference, inertia=inertia, method=method, seed=1)
    assert np.abs(error(spin, q, rate)).max() < 1e-8
    assert spin.cov is None
    assert_allclose(spin.rotation.apply(reference[0]), body[0])


def test_three_measurements_give_the_same_candidates_by_both_methods():
    inertia, rate, dt = SCENARIOS["minor axis"]
    times = dt * np.arange(3)
    q, body, reference = observed(np.random.default_rng(4), rate, times, inertia)
    found = [
        solve_spinner(times, body, reference, inertia=inertia, method=method, seed=1)
        for method in ("momentum", "attitude")
    ]
    assert len(found[0]) > 1
    assert_allclose(*(sorted(spin.rate.tolist() for spin in spins) for spins in found), atol=1e-9)
    assert sum(np.abs(error(spin, q, rate)).max() < 1e-8 for spin in found[0]) == 1
    for spin in found[0]:
        motion = propagate(spin.quaternion, spin.rate, times, inertia=inertia)
        assert_allclose(attitude.to_rotation(motion.quaternion).apply(reference), body, atol=1e-9)
        assert np.linalg.norm(spin.rate * [1, 1, 1 / inertia[0]]) < np.pi / dt


def test_random_spins_are_recovered_from_five_measurements():
    rng, recovered = np.random.default_rng(5), 0
    for seed in range(100):
        ratio, times = np.exp(rng.uniform(-1.8, 0.69)), np.cumsum(rng.uniform(5, 15, 5))
        rate = rng.normal(size=3)
        fastest = max(np.linalg.norm(rate * [1, 1, ratio]), abs(rate[2] * (1 - ratio)))
        rate *= rng.uniform(0.01, 0.99) * np.pi / np.diff(times).max() / fastest
        q, body, reference = observed(rng, rate, times, (1, ratio))
        best = solve_spinner(times, body, reference, inertia=(1, ratio), seed=seed)[0]
        recovered += np.abs(error(best, q, rate)).max() < 1e-8
    assert recovered >= 99


def test_the_covariance_agrees_with_the_scatter():
    (inertia, rate, dt), rng, trials = SCENARIOS["minor axis"], np.random.default_rng(6), 60
    times, sigma = dt * np.arange(5), np.array([1, 2, 1, 4, 1]) * 1e-3
    q, body, reference = observed(rng, rate, times, inertia)
    whitened, costs = [], []
    for seed in range(trials):
        noisy = body + sigma[:, None] * rng.normal(size=body.shape)
        spin = solve_spinner(
            times, noisy, reference, inertia=inertia, sigma=sigma, starts=40, seed=seed
        )[0]
        whitened.append(np.linalg.solve(np.linalg.cholesky(spin.cov), error(spin, q, rate)))
        costs.append(spin.cost)
    squares = np.sum(np.square(whitened), axis=0)
    for value, freedom in [*zip(squares, [trials] * 6, strict=True), (2 * sum(costs), 4 * trials)]:
        assert 1e-3 < chi2.cdf(value, freedom) < 1 - 1e-3


@pytest.mark.parametrize("sigma", [None, 0.02])
def test_many_noisy_measurements_close_together(sigma):
    rng, times, rate = np.random.default_rng(7), np.arange(200.0), [0.01, -0.02, 0.05]
    q, body, reference = observed(rng, rate, times, (2, 3))
    noisy = body + rng.normal(0, 0.02, body.shape)
    [spin] = solve_spinner(times, noisy, reference, inertia=(2, 3), sigma=sigma, starts=50, seed=1)
    assert (np.abs(error(spin, q, rate)) < [0.02] * 3 + [1e-3] * 3).all()


@pytest.mark.parametrize("method", ["momentum", "attitude"])
def test_noise_may_push_a_legal_spin_beyond_the_bound(method):
    rng, times, beyond = np.random.default_rng(8), 10.0 * np.arange(6), 0
    rate = unit(np.array([1, 0.5, 2])) * 0.9999 * np.pi / 10 / [1, 1, 1.5]
    for seed in range(4):
        q, body, reference = observed(rng, rate, times, (1, 1.5))
        noisy, options = (
            body + rng.normal(0, 0.01, body.shape),
            {"starts": 150, "seed": seed, "method": method},
        )
        spin = solve_spinner(times, noisy, reference, inertia=(1, 1.5), sigma=0.01, **options)[0]
        miss = error(spin, q, rate)
        assert miss @ np.linalg.solve(spin.cov, miss) < chi2.isf(1e-4, 6)
        beyond += np.linalg.norm(spin.rate * [1, 1, 1.5]) > np.pi / 10
    assert beyond


def test_what_is_wrong_with_the_data_is_named():
    def solve(times, rate, reference, spoil=0.0, **options):
        motion = propagate([0, 0.6, 0, 0.8], rate, times, inertia=(0.6, 1))
        body = attitude.to_rotation(motion.quaternion).apply(reference) + spoil
        return solve_spinner(
            times, body, reference, inertia=(0.6, 1), starts=200, seed=1, **options
        )

    rng, times, slow = np.random.default_rng(9), 10.0 * np.arange(12), [0.02, 0.01, 0.1]
    with pytest.raises(tc.ModelError, match=r"no solution.*best fit is 1\.06 times as fast"):
        solve(times[:4], [0.02, 0.01, 0.2], np.eye(3)[[0, 1, 0, 1]])
    with pytest.raises(tc.ModelError, match="most at 7"):
        solve(times, slow, unit(rng.normal(size=(12, 3))), 0.1 * np.eye(12)[:, 7:8], sigma=1e-3)
    with pytest.raises(tc.ModelError, match="gap between measurements 2 and 3"):
        solve(np.array([0, 1, 2, 50, 51.0]), slow, unit(rng.normal(size=(5, 3))), sigma=1e-6)
    sun = np.c_[np.cos(2e-7 * times), np.sin(2e-7 * times), 0 * times]
    for sigma in None, 1e-3:
        with pytest.raises(tc.ModelError, match="whole family"):
            solve(times, slow, sun, rng.normal(0, 1e-3, (12, 3)), sigma=sigma)


def test_the_example_hands_over_to_a_filter_that_converges(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "spinner.py"))
    errors, sigmas = np.array(found["errors"]), np.array(found["sigmas"])
    assert sigmas[-1] < sigmas[0] / 5
    assert (errors < 3 * sigmas).all()


AXES = np.array([[1.0, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [0, 1, 1]])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"reference": np.outer([1, -1, 2, 1, 1], [1, 2, 3])},
            "reference vectors are all parallel",
        ),
        ({"times": [0, 1], "body": AXES[:2], "reference": AXES[:2]}, "at least three"),
        ({"times": [0, 2, 1, 3, 4]}, "times must increase, but 1.0 follows 2.0"),
        ({"times": [0, 1, 1, 3, 4]}, "times must increase"),
        ({"times": [0, 1, 2]}, r"times has shape \(3,\)"),
        ({"body": AXES[:4]}, "body has 4 vectors, but reference has 5"),
        ({"body": AXES.T}, r"body has shape \(3, 5\)"),
        ({"body": AXES * [1, 1, 0]}, "body vector 2 is zero"),
        ({"inertia": (1, 1, 2)}, r"\(transverse, spin\)"),
        ({"inertia": (1, 0)}, "must be positive"),
        ({"sigma": [1, 2]}, "sigma must be"),
        ({"method": "newton"}, "method must be"),
        ({"starts": 0}, "starts must be"),
        ({"body": AXES + 0.05 * AXES[::-1], "sigma": 1e-5}, "no solution.*misses by"),
        ({"body": AXES * [[1], [1], [-1], [-1], [1]]}, "no solution"),
    ],
)
def test_bad_input(changes, message):
    arguments = {"times": np.arange(5), "body": AXES, "reference": AXES, "inertia": (1, 1.5)}
    with pytest.raises(tc.ModelError, match=message):
        solve_spinner(**arguments | {"starts": 100, "seed": 1} | changes)


def test_measurements_along_the_axis_leave_the_turn_about_it_open():
    times = np.arange(5.0)
    motion = propagate([0, 0, 0, 1], [0.3, 0, 0.4], times, inertia=(1, 1.5))
    body, reference = np.tile([0, 0, 1], (5, 1)), attitude_matrix(motion.quaternion)[:, 2]
    with pytest.raises(tc.ModelError, match="whole family"):
        solve_spinner(times, body, reference, inertia=(1, 1.5), starts=100, seed=1)
    with pytest.raises(tc.ModelError, match="many attitudes"):
        q_method(body, reference)
