import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_allclose
from scipy.linalg import expm
from truecov.applications import rendezvous

RATE = (3.986004418e14 / 6778137.0**3) ** 0.5
PERIOD = 2 * np.pi / RATE
FAULTLESS = {
    "execution_errors": (0, 0, 0),
    "range_bias": 0,
    "boresight": 0,
    "drag": 0,
    "thrust_scale": 0,
    "thrust_misalignment": (0, 0, 0),
}


def analysed(case, **options):
    return tc.analyze(*case, control=case.control, target=case.target, **options)


def transition(t):
    """Clohessy and Wiltshire's solution."""
    n, s, c = RATE, np.sin(RATE * t), np.cos(RATE * t)
    return np.array(
        [
            [4 - 3 * c, 0, 0, s / n, 2 * (1 - c) / n, 0],
            [6 * (s - n * t), 1, 0, 2 * (c - 1) / n, 4 * s / n - 3 * t, 0],
            [0, 0, c, 0, 0, s / n],
            [3 * n * s, 0, 0, c, 2 * s, 0],
            [6 * n * (c - 1), 0, 0, -2 * s, 4 * c - 3, 0],
            [0, 0, -n * s, 0, 0, c],
        ]
    )


def pushed(t):
    """The state that a unit along-track acceleration causes from rest."""
    n, s, c = RATE, np.sin(RATE * t), np.cos(RATE * t)
    position = [2 * (n * t - s) / n**2, 4 * (1 - c) / n**2 - 1.5 * t**2, 0]
    return np.array([*position, 2 * (1 - c) / n, 4 * s / n - 3 * t, 0])


def hop(distance, t):
    """The two burns of a hop along the track, from rest to rest."""
    s, c = np.sin(RATE * t), np.cos(RATE * t)
    scale = RATE * distance / (8 * (1 - c) - 3 * RATE * t * s)
    return scale * np.array([[-2 * (1 - c), s, 0], [-2 * (1 - c), -s, 0]])


def lidar(x):
    """The range and the bearings of the default case. Their signs are a convention."""
    radial, along, cross = x[..., 0], x[..., 1] - 100, x[..., 2]
    distance = np.sqrt(radial**2 + along**2 + cross**2)
    return np.stack([distance, np.arctan(-radial / along), np.arcsin(cross / distance)], axis=-1)


def partials(x):
    return np.stack([lidar(x + 1e-20j * e).imag * 1e20 for e in np.eye(6)], axis=-1)


def test_the_dynamics_are_the_closed_form_ones():
    assumed, truth = rendezvous(dt=300)
    assert_allclose(assumed.F, transition(300), rtol=1e-11, atol=1e-14)
    assert_allclose(assumed.B, transition(300)[:, 3:], rtol=1e-11, atol=1e-14)
    assert_allclose(truth.F[:6, truth.states.index("drag")], pushed(300), rtol=1e-10, atol=1e-12)


def test_the_nominal_burns_are_those_of_a_hop():
    case = rendezvous(start=5000, hold=250, burns=[200, 1000], arrival=2000, dt=100, **FAULTLESS)
    result, expected = analysed(case), np.zeros((22, 3))
    expected[[2, 20]] = hop(4750, 1800)
    assert_allclose(result.command.bias, expected, atol=1e-10)
    assert_allclose(result.dispersion.bias[21], 0, atol=1e-9)


def test_a_perfect_navigator_and_thruster_arrive_exactly_from_any_start():
    case = rendezvous(dt=300, **FAULTLESS)
    sensors = {"H": np.eye(6), "R": 1e-18, "sensors": None}
    perfect = case.assumed.replace(Q=0, steps=11, **sensors)
    # Beside kilometres, corrections of nanometres have no six digits.
    with pytest.warns(tc.PrecisionWarning, match="'radial burn' at step 5"):
        result = tc.analyze(perfect, control=case.control)
    assert result.dispersion.true_sigma[0, 1] == pytest.approx(100)
    assert result.dispersion.rms[case.target, :3].max() < 1e-5
    assert result.dispersion.rms[case.target + 1].max() < 1e-5


def test_the_thruster_errors_act_on_the_nominal_burn():
    errors = {"thrust_scale": 0.03, "thrust_misalignment": (0, 0, 0.2)}
    case = rendezvous(burns=[300], dt=300, **FAULTLESS | errors)
    (radial, along, _), c, s = hop(2900, 2400)[0], np.cos(0.2), np.sin(0.2)
    real = 1.03 * np.array([c * radial - s * along, s * radial + c * along, 0])
    miss = transition(2400)[:3, 3:] @ (real - [radial, along, 0])
    assert_allclose(analysed(case).dispersion.bias[case.target, :3], miss, atol=1e-8)


def test_the_execution_errors_lie_along_and_across_the_burn():
    case = rendezvous(burns=[300], dt=300, execution_errors=(0.003, 0.02, 0.007))
    burn, to_miss = hop(2900, 2400)[0], transition(2400)[:3, 3:]
    along = np.outer(burn, burn)
    expected = {
        "burn fixed error": 0.003**2 * np.eye(3),
        "burn magnitude": 0.02**2 * along,
        "burn pointing": 0.007**2 * (burn @ burn * np.eye(3) - along),
    }
    budget = analysed(case, budget=True).dispersion.budget
    for name, cov in expected.items():
        squares = np.diag(to_miss @ cov @ to_miss.T)
        assert_allclose(budget[name][case.target, :3], squares, atol=1e-10)


def test_the_miss_is_what_the_last_correction_did_not_know():
    case = rendezvous(dt=60)
    result, last, position = analysed(case), 40, np.s_[:3, :3]
    assert_allclose(
        result.mapped.true_cov[last][position], result.dispersion.true_cov[case.target][position]
    )
    assert_allclose(result.mapped.bias[last, :3], -result.dispersion.bias[case.target, :3])


def test_monte_carlo_confirms_every_stage():
    case = rendezvous(dt=60)
    runs = tc.monte_carlo(*case, control=case.control, target=case.target, trials=4000, seed=1)
    assert tc.validate(analysed(case), runs)


def fly(trials, dt, scale, turn, seed):
    """The default case with nothing linearized: an extended filter on whole ranges and bearings,
    and execution errors in proportion to each real burn. Gives the states and the commands.
    """
    rng, F, R = np.random.default_rng(seed), transition(dt), np.square([0.5, 1e-3, 1e-3])
    by_noise = [transition(t)[:, 3:] for t in (np.arange(50) + 0.5) * dt / 50]
    Q = 1e-9 * dt * np.mean([G @ G.T for G in by_noise], axis=0)
    sigmas, start = np.array([20, 100, 20, 0.02, 0.02, 0.02]), np.array([0, -2900.0, 0, 0, 0, 0])
    x = start + sigmas * rng.normal(size=(trials, 6))
    estimate, P = np.tile(start, (trials, 1)), np.tile(np.diag(sigmas**2), (trials, 1, 1))
    offsets = [0.5, 2e-3, 2e-3] * rng.normal(size=(trials, 3))
    drag = 1e-6 * rng.normal(size=(trials, 1))
    thruster = (1 + scale) * expm(np.cross(np.eye(3), turn))
    states, commands = [x], []
    for t in np.arange(0, 2701, dt):
        y = lidar(x) + offsets + np.sqrt(R) * rng.normal(size=(trials, 3))
        H = partials(estimate)
        gain = np.linalg.solve(H @ P @ H.swapaxes(1, 2) + np.diag(R), H @ P).swapaxes(1, 2)
        estimate = estimate + np.einsum("tij,tj->ti", gain, y - lidar(estimate))
        P = P - gain @ H @ P
        if t in (300, 1500, 2400, 2700):
            ahead, command = transition(2700 - t), -estimate[:, 3:]
            if t < 2700:
                command -= np.linalg.solve(ahead[:3, 3:], ahead[:3, :3] @ estimate[:, :3].T).T
            error = 2e-3 * rng.normal(size=(trials, 3))
            error += 0.01 * rng.normal(size=(trials, 1)) * command
            error += np.cross(5e-3 * rng.normal(size=(trials, 3)), command)
            x = x + np.pad(command @ thruster.T + error, [(0, 0), (3, 0)])
            estimate[:, 3:] += command
            along = command[:, :, None] * command[:, None]
            across = np.trace(along, axis1=1, axis2=2)[:, None, None] * np.eye(3) - along
            P[:, 3:, 3:] += 2e-3**2 * np.eye(3) + 0.01**2 * along + 5e-3**2 * across
            commands.append(command)
        x = x @ F.T + drag * pushed(dt) + rng.multivariate_normal(np.zeros(6), Q, trials)
        estimate, P = estimate @ F.T, F @ P @ F.T + Q
        states.append(x)
    return np.array(states), np.array(commands)


def test_a_nonlinear_flight_stays_within_a_tenth_of_a_sigma():
    result, (states, commands) = (
        analysed(rendezvous(dt=60)),
        fly(4000, 60, 0.02, [5e-3] * 3, seed=1),
    )
    for stage, steps, flown in (
        (result.dispersion, slice(None), states),
        (result.command, [5, 25, 40, 45], commands),
    ):
        sigma = stage.true_sigma[steps]
        assert_allclose(flown.std(axis=1), sigma, rtol=0.1)
        assert_allclose((flown.mean(axis=1) - stage.bias[steps]) / sigma, 0, atol=0.1)


def test_the_requirements_are_on_the_arrival_and_on_the_speed_after_braking():
    case = rendezvous(burns=[0], arrival=1200, dt=300)
    miss, speed = (own.check(analysed(case)) for own in case.requirements)
    assert (miss.time, miss.unit, speed.time, speed.unit) == (1200, "m", 1500, "m/s")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dt": 0}, "dt must be one finite number, above zero"),
        ({"hold": 0}, "hold must be one finite number, above zero"),
        ({"boresight": -1}, "boresight must be one finite number, zero or more"),
        ({"burns": []}, "at least one time"),
        ({"burns": 300}, r"burns has shape \(\)"),
        ({"burns": [305]}, "multiples of dt = 10, but one is 305"),
        ({"arrival": 2701}, "multiples of dt = 10, but one is 2701"),
        ({"burns": [-10]}, "increasing times from 0 on"),
        ({"burns": [600, 300]}, "increasing times"),
        ({"burns": [2700]}, "before the arrival at 2700"),
        ({"burns": [0], "arrival": PERIOD / 2, "dt": PERIOD / 20}, r"\(0.500 orbits\) before"),
        # The one in the orbit's plane, where tan(x / 2) = 3 x / 8.
        ({"burns": [0], "arrival": 7810}, r"\(1.406 orbits\) before"),
        ({"execution_errors": (0, -1, 0)}, "cannot be negative"),
        ({"execution_errors": 0.01}, "execution_errors has shape"),
        ({"thrust_scale": -1}, "must be above -1"),
        ({"thrust_scale": np.nan}, "thrust_scale holds nan"),
        ({"thrust_misalignment": 0.01}, "thrust_misalignment has shape"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(tc.ModelError, match=message):
        rendezvous(**arguments)
