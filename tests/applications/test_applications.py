import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from truecov.applications import Imu, _ring, gyro_star_tracker, inertial_navigation, satellite_ring
from truecov.applications._flight import Flight, gravity


def confirmed(assumed, truth, trials, **options):
    runs = tc.monte_carlo(assumed, truth, trials=trials, seed=1, **options)
    return tc.validate(tc.analyze(assumed, truth, **options), runs)


def test_monte_carlo_confirms_the_star_tracker():
    assert confirmed(*gyro_star_tracker(), 4000, every=10)


def test_outputs_carry_their_units():
    case = gyro_star_tracker(duration=5)
    result, plain = tc.analyze(*case, outputs=case.outputs), tc.analyze(*case)
    assert (result.states, result.units) == (("angle",), ("µrad",))
    assert_allclose(result.filtered.rms, 1e6 * plain.filtered.rms[:, :1])


def test_monte_carlo_confirms_the_navigator():
    assert confirmed(*inertial_navigation(), 5000, every=5)


def test_without_its_errors_the_star_tracker_has_the_published_bound():
    result = tc.analyze(
        *gyro_star_tracker(scale_factor=0, misalignment=0, duration=20000, slews=[])
    )
    assert 3e6 * result.smoothed.rms[10000, 0] == pytest.approx(4.9216, abs=1e-4)


def test_the_scale_factor_acts_as_it_would_on_a_real_gyro():
    assumed, truth = gyro_star_tracker(duration=60, slews=[(20, 10, 0.3)])
    t = assumed.times
    angle = 0.0011 * t + 0.3 * np.sin(np.pi / 2 * np.clip((t - 20) / 10, 0, 1)) ** 2
    readings = np.c_[1.0001 * np.diff(angle), np.zeros(60)]
    error = tc.estimate(assumed.replace(u=readings), angle).filtered.mean[:, 0] - angle
    slope = tc.analyze(assumed, truth, budget=True).filtered.sensitivity["scale factor"][:, 0]
    assert_allclose(error, 1e-4 * slope, atol=1e-13)


def test_the_error_model_follows_a_nonlinear_strapdown_integration():
    truth, flight = inertial_navigation(duration=40).truth, Flight(30, 150, 45)
    arm, across = np.array([1, 0, -0.5]), ~np.eye(3, dtype=bool)

    def own(errors, name):
        return errors[[state.startswith(name) for state in truth.states]]

    def reading(errors, triad, true):
        distortion = np.diag(1 + own(errors, f"{triad} scale factor"))
        distortion[across] = own(errors, f"{triad} misalignment")
        return distortion @ true + own(errors, f"{triad} bias")

    def navigate(t, x, errors):
        t, attitude = np.array([t]), x[6:].reshape(3, 3)
        force = attitude @ reading(errors, "accel", flight.body_force(t)[0])
        turn = reading(errors, "gyro", flight.body_rate(t)[0]) - attitude.T @ flight.earth_rate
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
    sigma[-3:] = 0
    assert np.abs(errors_at_the_end(0 * sigma)).max() < 1e-4
    transition = np.linalg.multi_dot(truth.F[::-1])
    # Position alone shows the gravity gradient, and the sensors' errors show without the angles.
    for chosen in np.s_[:3], np.s_[3:9], np.s_[9:15], np.s_[15:24], np.s_[24:]:
        errors = np.zeros(39)
        errors[chosen] = (0.1 * sigma * rng.normal(size=39))[chosen]
        found = (errors_at_the_end(errors) - errors_at_the_end(-errors)) / 2
        expected = np.r_[transition[:9] @ errors, truth.H[-1] @ transition @ errors]
        for ours, theirs in zip(expected.reshape(4, 3), found.reshape(4, 3), strict=True):
            assert np.abs(ours - theirs).max() < 1e-4 * np.abs(theirs).max() + 1e-11


def test_a_data_sheet_means_what_it_says():
    imu = Imu(angle_random_walk=0.3, velocity_random_walk=0.12, gyro_bias=36, accel_bias=2)
    assumed = inertial_navigation(imu, duration=2, dt=0.25, outages=[(0.5, 1)]).assumed
    assert len(assumed.states) == 15
    assert np.flatnonzero(~assumed.available[:, 0]).tolist() == [2, 3]
    per_hour = np.sqrt((assumed.G[0] @ assumed.Q @ assumed.G[0].T).diagonal() * 3600 / 0.25)
    assert_allclose(per_hour[[5, 8]], [0.12, np.radians(0.3)], rtol=1e-3)
    assert_allclose(np.sqrt(assumed.P0.diagonal()[[9, 12]]), [np.radians(0.01), 0.0196133])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: gyro_star_tracker(dt=0), "dt must be one finite number, above zero"),
        (lambda: gyro_star_tracker(slews=[1, 2, 3]), r"slews has shape \(3,\)"),
        (lambda: gyro_star_tracker(tracker_noise=-1), "tracker_noise must"),
        (lambda: Imu(gyro_bias=np.nan), "gyro_bias must"),
        (lambda: inertial_navigation({}), "must be an Imu"),
        (lambda: inertial_navigation(outages=[(5, 1)]), "ends before it starts"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(tc.ModelError, match=message):
        build()
