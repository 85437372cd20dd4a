import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_allclose
from truecov.applications import Imu, gyro_star_tracker, inertial_navigation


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


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: gyro_star_tracker(dt=0), "dt must be one finite number, above zero"),
        (lambda: gyro_star_tracker(slews=[1, 2, 3]), r"slews has shape \(3,\)"),
        (lambda: gyro_star_tracker(tracker_noise=-1), "tracker_noise must"),
        (lambda: gyro_star_tracker(duration=1e30), "the limit is 1e11 steps"),
        (lambda: gyro_star_tracker(tracker_noise=1e200), "tracker_noise is too large"),
        (lambda: tc.applications.rendezvous(dt=1e-300), "dt = 1e-300 is too short"),
        (lambda: tc.applications.rendezvous(altitude=1e200), "altitude is too large"),
        (lambda: tc.applications.rendezvous(range_noise=1e200), "range_noise is too large"),
        (lambda: inertial_navigation(dt=1e-300), "too short"),
        (lambda: tc.applications.satellite_ring(dt=1e-300), "too short"),
        (lambda: Imu(gyro_bias=np.nan), "gyro_bias must"),
        (lambda: inertial_navigation({}), "must be an Imu"),
        (lambda: inertial_navigation(outages=[(5, 1)]), "ends before it starts"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(tc.ModelError, match=message):
        build()
