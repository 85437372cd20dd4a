import dataclasses
import pickle

import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation
from truecov.applications import Imu, _strapdown, inertial_navigation
from truecov.applications._flight import Flight, gravity

RADIUS, ECCENTRICITY, SPIN = 6378137, 0.0818191908, 7.292115e-5
MU, J2, J4 = 3.986004418e14, 1.08262982e-3, -2.37091e-6
DEGREE_PER_HOUR = np.radians(1) / 3600
AT_REST = {"attitude": (0, 0, 0), "velocity": (0, 0, 0), "latitude": 50}
PERFECT = Imu(**{f.name: 0 for f in dataclasses.fields(Imu) if f.name != "instability_time"})


def test_monte_carlo_confirms_the_navigator():
    imu = Imu(rate_random_walk=30, acceleration_random_walk=1, instability_time=100)
    case = inertial_navigation(imu, duration=100, dt=0.5, outages=[(60, 90)])
    runs = tc.monte_carlo(*case, trials=2000, seed=1, every=10)
    assert tc.validate(tc.analyze(*case, every=10), runs)


def test_the_error_model_follows_a_nonlinear_strapdown_integration():
    truth, flight = inertial_navigation(duration=40).truth, Flight(30, 150, 45)
    arm, across = np.array([1, 0, -0.5]), ~np.eye(3, dtype=bool)
    samples = np.linspace(0, 40, 2001)
    sensed = CubicSpline(
        samples, np.stack([flight.body_rate(samples), flight.body_force(samples)], 1)
    )

    def own(errors, name):
        return errors[[state.startswith(name) for state in truth.states]]

    def reading(errors, triad, true):
        distortion = np.diag(1 + own(errors, f"{triad} scale factor"))
        distortion[across] = own(errors, f"{triad} misalignment")
        return distortion @ true + own(errors, f"{triad} bias")

    def navigate(t, x, errors):
        (rate, force), attitude = sensed(t), x[6:].reshape(3, 3)
        force = attitude @ reading(errors, "accel", force)
        turn = reading(errors, "gyro", rate) - attitude.T @ flight.earth_rate
        acceleration = force + gravity(x[:3]) - 2 * np.cross(flight.earth_rate, x[3:6])
        return np.r_[x[3:6], acceleration, np.cross(attitude, turn).ravel()]

    def errors_at_the_end(errors):
        r, v, C = (
            part(np.array([0.0, 40]))
            for part in (
                lambda t: flight.motion(t, 0),
                lambda t: flight.motion(t, 1),
                flight.attitude,
            )
        )
        tilted = Rotation.from_rotvec(errors[6:9]).as_matrix() @ C[0]
        start = np.r_[r[0] + errors[:3], v[0] + errors[3:6], tilted.ravel()]
        x = solve_ivp(navigate, (0, 40), start, "DOP853", args=(errors,), rtol=1e-10, atol=1e-10).y[
            :, -1
        ]
        attitude = x[6:].reshape(3, 3)
        antenna = x[:3] + attitude @ (arm + own(errors, "lever arm")) - r[1] - C[1] @ arm
        angle = Rotation.from_matrix(attitude @ C[1].T).as_rotvec()
        return np.r_[x[:3] - r[1], x[3:6] - v[1], angle, antenna]

    sigma, rng = np.sqrt(truth.P0.diagonal()), np.random.default_rng(2)
    sigma[36:] = 0
    assert np.abs(errors_at_the_end(0 * sigma)).max() < 1e-4
    transition = np.linalg.multi_dot(truth.F[::-1])
    # Position alone shows the gravity gradient, and the sensors' errors show without the angles.
    for chosen in np.s_[:3], np.s_[3:9], np.s_[9:15], np.s_[15:24], np.s_[24:]:
        errors = np.zeros(len(sigma))
        errors[chosen] = (0.1 * sigma * rng.normal(size=len(sigma)))[chosen]
        found = (errors_at_the_end(errors) - errors_at_the_end(-errors)) / 2
        expected = np.r_[transition[:9] @ errors, truth.H[-1] @ transition @ errors]
        for ours, theirs in zip(expected.reshape(4, 3), found.reshape(4, 3), strict=True):
            assert np.abs(ours - theirs).max() < 1e-4 * np.abs(theirs).max() + 1e-11


def test_a_data_sheet_means_what_it_says():
    imu = Imu(angle_random_walk=0.3, velocity_random_walk=0.12, gyro_bias=36, accel_bias=2)
    assumed, _ = inertial_navigation(imu, duration=2, dt=0.25, gnss_period=0.25, outages=[(0.5, 1)])
    assert len(assumed.states) == 15
    assert np.flatnonzero(~assumed.available[:, 0]).tolist() == [2, 3]
    per_hour = np.sqrt((assumed.G[0] @ assumed.Q @ assumed.G[0].T).diagonal() * 3600 / 0.25)
    assert_allclose(per_hour[[5, 8]], [0.12, np.radians(0.3)], rtol=1e-3)
    assert_allclose(np.sqrt(assumed.P0.diagonal()[[9, 12]]), [np.radians(0.01), 0.0196133])


def airliner(t):
    """Over the date line, with a heading that passes north."""
    geodetic = np.c_[
        60 + 2e-3 * t + 0.01 * np.sin(t / 50),
        (2e-3 * t + 0.1 * np.cos(t / 40) + 359.6) % 360 - 180,
        9000 + 300 * np.sin(t / 70),
    ]
    angles = np.c_[20 * np.sin(t / 30), 5 * np.cos(t / 45), (30 - 60 * np.sin(t / 40)) % 360]
    return geodetic, angles


def earth_fixed(t):
    """The airliner's position, its local axes and its body axes."""
    geodetic, angles = airliner(t)
    (lat, lon), h = np.radians(geodetic[:, :2]).T, geodetic[:, 2]
    N = RADIUS / np.sqrt(1 - (ECCENTRICITY * np.sin(lat)) ** 2)
    across, up = (N + h) * np.cos(lat), (N * (1 - ECCENTRICITY**2) + h) * np.sin(lat)
    local = Rotation.from_euler("ZY", np.c_[lon, -lat - np.pi / 2])
    body = local * Rotation.from_euler("xyz", angles, degrees=True)
    return np.c_[across * np.cos(lon), across * np.sin(lon), up], local, body


def free_fall(r, v):
    """The acceleration of a body over the oblate, turning Earth."""
    distance, spin = np.linalg.norm(r, axis=1, keepdims=True), np.array([0, 0, SPIN])
    near, s = (RADIUS / distance) ** 2, (r[:, 2:] / distance) ** 2
    bulge = 1.5 * J2 * near * ([1, 1, 3] - 5 * s)
    bulge -= 5 / 8 * J4 * near**2 * ([3, 3, 15] - s * [42, 42, 70] + 63 * s**2)
    return -MU * r / distance**3 * (1 + bulge) - np.cross(spin, 2 * v + np.cross(spin, r))


def test_a_trajectory_follows_a_nonlinear_navigator_in_earth_fixed_axes():
    times = np.r_[0, np.cumsum(np.random.default_rng(0).uniform(0.5, 2, 400))]
    geodetic, angles = airliner(times)
    truth = inertial_navigation(
        times=times, attitude=angles, geodetic=geodetic, duration=400, dt=20
    ).truth

    t, nudge, spin = np.arange(801) / 2, 0.05, np.array([0, 0, SPIN])
    (r0, _, C0), (r, local, C), (r1, _, C1) = (earth_fixed(t + s) for s in (-nudge, 0, nudge))
    v = (r1 - r0) / (2 * nudge)
    force = C.inv().apply((r1 - 2 * r + r0) / nudge**2 - free_fall(r, v))
    rate = (C0.inv() * C1).as_rotvec() / (2 * nudge) + C.inv().apply(spin)

    # Each error in turn, with both signs.
    steps = 0.1 * np.sqrt(truth.P0.diagonal()[:33])
    errors = np.r_[np.diag(steps), -np.diag(steps)]
    distortions = np.tile(np.eye(3), (2, 66, 1, 1))
    for distortion, own in zip(distortions, (errors[:, 15:24], errors[:, 24:]), strict=True):
        distortion[:, range(3), range(3)] += own[:, :3]
        distortion[:, ~np.eye(3, dtype=bool)] = own[:, 3:]

    def navigate(i, x):
        attitude = x[:, 2:].swapaxes(1, 2)
        turn = distortions[0] @ rate[i] + errors[:, 9:12] - spin @ attitude
        sensed = attitude @ (distortions[1] @ force[i] + errors[:, 12:15])[..., None]
        acceleration = sensed[..., 0] + free_fall(x[:, 0], x[:, 1])
        turning = np.cross(attitude, turn[:, None]).swapaxes(1, 2)
        return np.concatenate([x[:, 1:2], acceleration[:, None], turning], axis=1)

    dr, dv, tilt = (local[0].apply(errors[:, i : i + 3]) for i in (0, 3, 6))
    axes = (Rotation.from_rotvec(tilt) * C[0]).as_matrix().swapaxes(1, 2)
    x = np.concatenate([(r[0] + dr)[:, None], (v[0] + dv)[:, None], axes], axis=1)
    for i in range(0, 800, 2):
        a = navigate(i, x)
        b = navigate(i + 1, x + a / 2)
        c = navigate(i + 1, x + b / 2)
        x = x + (a + 2 * b + 2 * c + navigate(i + 2, x + c)) / 6
    tilt = (Rotation.from_matrix(x[:, 2:].swapaxes(1, 2)) * C[-1].inv()).as_rotvec()
    expected = np.linalg.multi_dot(truth.F[::-1])[:9, :33] * steps
    for ours, end in zip(expected.reshape(3, 3, 33), (x[:, 0], x[:, 1], tilt), strict=True):
        theirs = local[-1].inv().apply(end[:33] - end[33:]).T / 2
        assert (np.abs(ours - theirs).max(axis=0) < 2e-4 * np.abs(theirs).max(axis=0) + 1e-13).all()


def test_at_rest_the_errors_have_schulers_period_and_turn_with_foucaults():
    case = inertial_navigation(**AT_REST | {"latitude": 90}, duration=6000, dt=300)
    by_velocity = np.array([np.linalg.multi_dot(case.truth.F[k::-1])[:2, 3] for k in range(1, 20)])
    # Gravity and the radius of curvature at the pole.
    t, schuler = case.truth.times[2:], np.sqrt(9.83218 / 6399594 + SPIN**2)
    expected = np.sin(schuler * t) / schuler * np.exp(1j * SPIN * t)
    assert_allclose(by_velocity @ [1, 1j], expected, atol=0.01)


def test_at_rest_the_heading_is_found_as_well_as_the_east_gyro_allows():
    imu = dataclasses.replace(PERFECT, gyro_bias=(0, 0.01, 0), angle_random_walk=1e-6)
    case = inertial_navigation(
        imu, **AT_REST, duration=1800, dt=10, gnss_drift=(0, 0, 0), gnss_noise=[1e-3] * 3
    )
    result = tc.analyze(case.assumed, smooth=False, outputs=case.outputs)
    limit = 0.01 * DEGREE_PER_HOUR / (SPIN * np.cos(np.radians(50)))
    assert result.filtered.rms[-1, 3] == pytest.approx(np.degrees(limit), rel=0.01)


def test_all_forms_of_one_trajectory_agree():
    t = np.arange(401) / 10
    course = np.radians(300 + 3 * t)
    angles = np.c_[0 * t + 15, np.sin(t / 5), np.degrees(course) % 360]
    rotation = Rotation.from_euler("xyz", angles, degrees=True)
    velocity = np.c_[50 * np.cos(course), 50 * np.sin(course), 0 * t - 2]
    position = np.c_[velocity[:, 1], -velocity[:, 0], 0 * t] / np.radians(3)
    position[:, 2] = -2 * t
    first, *others = (
        inertial_navigation(times=t + start, attitude=attitude, latitude=-30, dt=10, **form).truth.F
        for start, attitude, form in [
            (0, angles, {"velocity": velocity}),
            (1.7e9, rotation, {"velocity": velocity}),
            (0, rotation.as_matrix(), {"position": position}),
        ]
    )
    for other in others:
        assert (np.abs(other - first) <= 1e-4 * np.abs(first).max(axis=(0, 1))).all()


def allan_deviation(truth, state, m):
    """Exactly, from the covariance of a state over 2 m steps."""
    x = [i for i, name in enumerate(truth.states) if name == state or "instability" in name]
    F, G = truth.F[0][np.ix_(x, x)], truth.G[0][x]
    weights, variance, Q = np.zeros(len(x)), 0, G @ truth.Q @ G.T
    for sign in np.repeat([1, -1], m):
        variance += weights @ Q @ weights
        weights = weights @ F
        weights[0] += sign / m
    return np.sqrt((variance + weights @ truth.P0[np.ix_(x, x)] @ weights) / 2)


def test_the_true_bias_has_the_allan_floor_of_the_data_sheet():
    truth = inertial_navigation(Imu(gyro_instability=(3, 1, 2)), duration=1).truth
    for state, floor in ("gyro bias[0]", 3 * DEGREE_PER_HOUR), ("accel bias[1]", 0.05 * 9.80665e-3):
        for m in 20, 300, 10_000:
            assert allan_deviation(truth, state, m) == pytest.approx(floor, rel=0.015)


def test_a_simulated_gyro_at_rest_shows_that_floor():
    imu = dataclasses.replace(PERFECT, gyro_instability=3, instability_time=300)
    truth = inertial_navigation(imu, **AT_REST | {"latitude": 90}, duration=9000).truth
    truth = truth.drop(*(s for s in truth.sources if s.startswith(("accel ", "gyro s", "gyro m"))))
    angles = [truth.simulate(seed=seed).x[:, truth.states.index("down angle")] for seed in range(4)]
    for m in 10, 50:
        bends = [a[2 * m :] - 2 * a[m:-m] + a[: -2 * m] for a in angles]
        deviation = np.sqrt(np.mean(np.square(bends)) / 2) / m
        assert deviation == pytest.approx(3 * DEGREE_PER_HOUR, rel=0.06)


def test_each_cause_of_the_bias_has_its_line():
    imu = Imu(gyro_bias=(1, 2, 3), rate_random_walk=(4, 5, 6))
    case = inertial_navigation(imu, duration=900, dt=10, outages=[(0, 1000)])
    stage = tc.analyze(*case, budget=True, smooth=False).filtered
    lines = {name: np.sqrt(own[-1, 9:12]) / DEGREE_PER_HOUR for name, own in stage.budget.items()}
    assert_allclose(lines["gyro bias"], [1, 2, 3])
    assert_allclose(lines["rate random walk"], np.array([4, 5, 6]) * 0.25**0.5)
    assert lines["gyro instability"].all()
    doubled = case.truth.replace_source("gyro instability", instability=DEGREE_PER_HOUR / 0.664282)
    again = tc.analyze(case.assumed, doubled.drop("lever arm"), budget=True, smooth=False).filtered
    twice, once = (own.budget["gyro instability"][-1, :12] for own in (again, stage))
    assert_allclose(twice, 4 * once, 1e-5)


def test_without_instability_and_distortions_the_filter_is_right():
    imu = Imu(gyro_instability=0, accel_instability=0, rate_random_walk=50, accel_bias=(1, 2, 3))
    assumed, truth = inertial_navigation(imu, duration=20, gnss_drift=(0, 0, 0), lever_arm_error=0)
    ignored = (name for name in truth.sources if name.endswith(("factor", "alignment", "bility")))
    stage = tc.analyze(assumed, truth.drop(*ignored)).smoothed
    assert_allclose(stage.rms, stage.formal_sigma, rtol=1e-6)


def test_kalibrs_figures_are_continuous_densities():
    imu = Imu.from_kalibr(
        gyroscope_noise_density=2e-4,
        gyroscope_random_walk=(1e-5, 2e-5, 3e-5),
        accelerometer_noise_density=2e-3,
        accelerometer_random_walk=3e-3,
        update_rate=200,
        rostopic="/imu0",
        gyro_bias=50,
    )
    assert (imu.gyro_instability, imu.gyro_bias) == (0, 50)
    assert imu in {dataclasses.replace(imu)}
    for model in inertial_navigation(imu, **AT_REST, duration=0.02, dt=0.005):
        densities = np.sqrt((model.G[0] @ model.Q @ model.G[0].T).diagonal() / 0.005)
        assert_allclose(
            densities[[5, 8, 9, 10, 11, 12]], [2e-3, 2e-4, 1e-5, 2e-5, 3e-5, 3e-3], 1e-6
        )


def fixes(**options):
    assumed = inertial_navigation(**AT_REST, duration=3, **options).assumed
    return assumed.times[assumed.available[:, 0]]


def test_the_receiver_has_its_own_rate():
    assert_allclose(fixes(dt=0.01), [0, 1, 2, 3])
    assert_allclose(fixes(dt=1.5), [0, 1.5, 3])
    assert_allclose(fixes(dt=0.03), [0, 0.99, 2.01, 3])
    assert_allclose(fixes(dt=0.03, gnss_period=0.9, outages=[(0.9, 2.7)]), [0, 2.7])
    with pytest.warns(tc.ModelWarning, match="no multiple of dt"):
        assert_allclose(fixes(dt=0.75), [0, 0.75, 2.25, 3])


def test_a_long_run_is_lazy_and_gives_the_same(monkeypatch):
    held = inertial_navigation(duration=6, dt=0.01)
    monkeypatch.setattr(_strapdown, "_MOST_HELD", 100)
    pickled = pickle.dumps(inertial_navigation(duration=6, dt=0.01))
    assert len(pickled) < 100_000
    ours, theirs = (tc.analyze(*case, every=100) for case in (pickle.loads(pickled), held))
    assert_allclose(ours.smoothed.rms, theirs.smoothed.rms, rtol=1e-7)


TIMES = np.arange(50.0)
EAST = {"times": TIMES, "attitude": (0, 0, 90), "velocity": (0, 20, 0), "latitude": 50}
NOISY = np.random.default_rng(0).normal(size=(50, 3))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"attitude": (0, 0, np.pi / 2)}, "in radians"),
        ({"attitude": (90, 0, 0)}, "roll must be first"),
        ({"attitude": [[0, 1, 0], [-1, 0, 0], [0, 0, 1]]}, "into body axes"),
        ({"velocity": (20, 0, 0)}, "in other axes than the path"),
        ({"velocity": None, "position": (50.1, 8, 300)}, "seems to hold latitudes"),
        ({"velocity": None, "latitude": None, "geodetic": (0.9, 0.1, 0)}, "seems to be in radians"),
        ({"velocity": None, "position": NOISY}, "too noisy or too few to give the acceleration"),
        ({"attitude": NOISY + np.array([0, 0, 90])}, "to give the rate of turn"),
        ({"times": [0, 10], "attitude": [(0, 0, 0), (0, 0, 170)]}, "turns by 170 degrees"),
        ({"times": TIMES + 1000, "outages": [(10, 20)]}, "outside the run"),
    ],
)
def test_doubtful_input(changes, message):
    with pytest.warns(tc.ModelWarning, match=message):
        inertial_navigation(**EAST | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"attitude": None}, "needs attitude"),
        ({"velocity": None}, "at rest, give"),
        ({"position": (0, 0, 0)}, "has position and velocity"),
        ({"latitude": None}, "needs latitude"),
        ({"latitude": 90}, "too near a pole"),
        ({"velocity": None, "geodetic": (50, 8, 0)}, "leave latitude out"),
        ({"velocity": None, "latitude": None, "geodetic": (120, 8, 0)}, "latitude and longitude"),
        ({"velocity": None, "position": (4e6, 1e6, 5e6)}, "not ECEF"),
        ({"velocity": NOISY.T}, r"or \(50, 3\) with time first"),
        ({"velocity": NOISY, "times": None}, "unless times is given"),
        ({"velocity": (0, np.nan, 0)}, "must be finite"),
        ({"attitude": np.ones((50, 4))}, "quaternions"),
        ({"attitude": np.eye(3), "times": [0, 1, 2]}, "one matrix, or angles"),
        ({"attitude": np.diag([1, 1, -1])}, "not a rotation"),
        ({"times": [0, 1, 1]}, "times must rise"),
        ({"duration": 60}, "span only 49"),
        ({"speed": 3}, "figures of eight"),
        ({"gnss_period": 0.2}, "only one fix"),
        ({"dt": 0}, "dt must"),
    ],
)
def test_a_bad_trajectory(changes, message):
    with pytest.raises(tc.ModelError, match=message):
        inertial_navigation(**EAST | changes)


def test_a_figure_has_one_value_or_three():
    with pytest.raises(tc.ModelError, match="each of the three axes"):
        Imu(gyro_bias=(1, 2))


def test_one_number_serves_all_axes_and_one_pair_is_an_outage():
    assumed = inertial_navigation(
        duration=4, gnss_noise=3, gnss_drift=4, outages=(2, np.inf)
    ).assumed
    assert_allclose(assumed.R, 25 * np.eye(3))
    assert assumed.available[:, 0].tolist() == [True, True, False, False, False]
