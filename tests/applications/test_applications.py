import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_allclose
from truecov.applications import Imu, _ring, gyro_star_tracker, inertial_navigation, satellite_ring
from truecov.applications._ring_forces import Forces, circular_orbits
from truecov.applications._ring_ranges import Ranges


@pytest.fixture(scope="module")
def arc():
    return satellite_ring(satellites=3, spacing=360 / 11, duration=3 * 3600, harmonics=2)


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


def test_monte_carlo_confirms_both_filters_of_a_reduced_ring(arc):
    assert confirmed(*arc, 5000, every=3)
    assert confirmed(arc.truth, arc.truth, 5000, outputs=arc.outputs)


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


def test_the_ring_has_the_jacobians_of_its_functions():
    rng, times = np.random.default_rng(3), np.array([0.0, 60])
    x = np.tile(circular_orbits(_ring._RADIUS, _ring._INCLINATION, 0.57 * np.arange(3) + 1), (2, 1))
    # Far denser layers lift the small terms above the rounding of the large ones.
    air, plasma = (
        _ring.Layer(factor * layer.nominal, layer.radius, layer.height, layer.inclination)
        for factor, layer in [(1e7, _ring._AIR), (1e7, _ring._PLASMA)]
    )
    ranges = Ranges(times, x, 3, np.array([[60.0, 10], [80, 100]]), 0, plasma)
    assert (ranges.tracked >= 0).sum() >= 4
    forcing = {"drag": rng.uniform(0.01, 0.02, 3), "solar": rng.uniform(0.01, 0.02, 3)}
    for function, values in [
        (Forces(air), forcing | {"atmosphere": rng.normal(0, 0.3, 5)}),
        (ranges, {"ionosphere": rng.normal(0, 0.3, 5)}),
    ]:
        values = values | {"x": x}
        for name, jacobian in function.jacobians.items():
            wanted = jacobian.__code__.co_varnames[2 : jacobian.__code__.co_argcount]
            ours = jacobian(times, **{key: values[key] for key in wanted})
            for i, step in enumerate(np.eye(values[name].shape[-1])):
                above, below = (
                    function(times, **values | {name: values[name] + s}) for s in (step, -step)
                )
                assert_allclose(ours[..., i], (above - below) / 2, rtol=1e-6, atol=1e-14)


def test_the_ring_is_observable_and_its_passes_have_biases_of_their_own(arc):
    assert tc.observability(arc.truth).observable
    phases = [name.startswith("phase") for name in arc.truth.sensors]
    history = arc.truth.simulate(seed=1)
    biases = history.x[:, [name.startswith("pass bias") for name in arc.truth.states]]
    is_tracking = arc.truth.available[:, phases]
    changes = np.diff(biases, axis=0) != 0
    assert changes[is_tracking[1:] & ~is_tracking[:-1]].all()
    assert 0 < changes.sum() < is_tracking.sum() / 4


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: gyro_star_tracker(dt=0), "dt must be one finite number, above zero"),
        (lambda: gyro_star_tracker(slews=[1, 2, 3]), r"slews has shape \(3,\)"),
        (lambda: gyro_star_tracker(tracker_noise=-1), "tracker_noise must"),
        (lambda: Imu(gyro_bias=np.nan), "gyro_bias must"),
        (lambda: inertial_navigation({}), "must be an Imu"),
        (lambda: inertial_navigation(outages=[(5, 1)]), "ends before it starts"),
        (lambda: satellite_ring(satellites=4), "the Earth blocks the crosslinks"),
        (lambda: satellite_ring(stations=[(100, 0)]), "latitudes"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(tc.ModelError, match=message):
        build()
