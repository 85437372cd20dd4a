import pickle

import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from truecov.applications import satellite_ring
from truecov.applications._ring_forces import Forces
from truecov.applications._ring_nominal import AIR, PLASMA

GRAVITY, RADIUS, SPIN, J2, LIGHT = 3.986004418e14, 6378137, 7.292115e-5, 1.08263e-3, 299792458
TILT, ARC = np.radians(86.4), {"satellites": 3, "spacing": 360 / 11}
# A difference over an imaginary step loses no digits, so it shows even the smallest terms.
NUDGE = 1e-30j


@pytest.fixture(scope="module")
def arc():
    return satellite_ring(**ARC, duration=3 * 3600, dt=120, harmonics=1)


def columns(model, source):
    return [i for i, name in enumerate(model.states) if name.startswith(f"{source}[")]


def length(vectors):
    return np.sqrt((vectors**2).sum(axis=-1))


def fourier(coefficients, angle):
    order = np.arange(1, coefficients.shape[-1] // 2 + 1) * angle[..., None]
    waves = coefficients[..., 1::2] * np.cos(order) + coefficients[..., 2::2] * np.sin(order)
    return coefficients[..., 0] + waves.sum(axis=-1)


def density(layer, r, errors):
    """Equation 3.1, with the relative errors of the density and of the scale height."""
    along, across = r[..., 0], r[..., 1] * np.cos(TILT) + r[..., 2] * np.sin(TILT)
    angle = np.arctan2(across.real, along.real)
    angle = angle + np.arctan((across - along * np.tan(angle)) / (along + across * np.tan(angle)))
    terms = errors.shape[-1] // 2
    scale = np.sqrt(np.r_[1, np.full(terms - 1, 2)] / terms)
    rho, height = (1 + fourier(scale * own, angle) for own in np.split(errors, 2, axis=-1))
    rho = rho * np.exp(fourier(layer.series[:, 0], angle))
    height = height * fourier(layer.series[:, 1], angle)
    return rho * np.exp((layer.radius - length(r)) / height)


class World:
    """The nonlinear ring at one step. Row `i` of each part has the model's state `i` nudged."""

    def __init__(self, model, step):
        self.time, nudges = model.times[step], NUDGE * np.eye(len(model.states))
        orbits = Forces(AIR).orbits(np.radians(ARC["spacing"]) * np.arange(3), 1 + self.time)
        self.x = orbits(np.array(self.time)) + nudges[:, :18].reshape(-1, 3, 6)
        self.errors = {name: nudges[:, columns(model, name)] for name in model.sources}

    def rates(self, x):
        r, v = x[..., :3], x[..., 3:]
        distance, airspeed = length(r)[..., None], v - np.cross([0, 0, SPIN], r)
        bulge = 1.5 * J2 * (RADIUS / distance) ** 2 * ([1, 1, 3] - 5 * (r[..., 2:] / distance) ** 2)
        air = density(AIR, r, self.errors["atmosphere"][:, None])
        drag = (0.0134 + self.errors["drag"]) * air * length(airspeed) / 2
        sunlight = 4.56e-6 * (0.0196 + self.errors["solar"][..., None]) * [0.5**0.5, 0.5**0.5, 0]
        gravity = GRAVITY * r / distance**3 * (1 + bulge)
        return np.concatenate([v, -gravity - drag[..., None] * airspeed - sunlight], -1)

    def after(self, seconds):
        def rates(t, x):
            return self.rates(x.reshape(self.x.shape)).ravel()

        # The solver's error control cannot see the nudges, so its steps are fixed.
        h = min(seconds, 30)
        found = solve_ivp(rates, (0, seconds), self.x.ravel(), "DOP853", first_step=h, max_step=h)
        return found.y[:, -1].reshape(self.x.shape)

    def signal(self, receiver, sender):
        """The range from where the sender was at departure, less its clock's error then."""
        (r, v), distance = np.hsplit(self.x[:, sender], 2), np.zeros(len(self.x))
        for _ in range(4):
            t = -distance[:, None] / LIGHT
            fall = GRAVITY * r / length(r)[:, None] ** 3 * t**2 / 2
            distance = length(r + v * t - fall - receiver)
        error, rate = self.errors["clock"][:, 2 * sender : 2 * sender + 2].T
        return distance - (error - rate * distance / LIGHT)

    def crosslink(self, receiver, sender):
        (shares, weights), r = np.polynomial.legendre.leggauss(30), self.x[:, None, :, :3]
        start, end = r[:, :, sender], r[:, :, receiver]
        points = (start + end) / 2 + shares[:, None] * (end - start) / 2
        mean = density(PLASMA, points, self.errors["ionosphere"][:, None]) @ weights / 2
        delay = 40.3 / 23.3e9**2 * mean * length(end - start)[:, 0]
        return self.signal(end[:, 0], sender) + self.errors["clock"][:, 2 * receiver] + delay


def assert_columns_close(ours, nudged, tolerance):
    """Each column to this share of its largest entry."""
    expected = nudged.imag.T / NUDGE.imag
    scales = np.abs(expected).max(axis=0) + 1e-300
    assert_allclose(ours / scales, expected / scales, rtol=0, atol=tolerance)


@pytest.mark.parametrize("dt", [5, 60, 240])
def test_a_step_follows_the_nonlinear_motion(dt):
    truth = satellite_ring(**ARC, duration=720, dt=dt).truth
    moved = World(truth, -2).after(dt)
    for part in np.s_[:3], np.s_[3:]:
        ours = truth.F[-1, :18].reshape(3, 6, -1)[:, part].reshape(9, -1)
        assert_columns_close(ours, moved[..., part].reshape(-1, 9), 1e-6)


def test_the_sensors_follow_the_nonlinear_ranges_with_light_time():
    stations = np.array([[15.0, 10], [30, -5]])
    truth = satellite_ring(**ARC, duration=10, dt=10, stations=stations, mask=0).truth
    world, expected = World(truth, 1), []
    for i, name in enumerate(truth.sensors[:4]):
        receiver, sender = map(int, name.split()[1::2])
        expected.append(world.crosslink(receiver, sender) + world.errors["crosslink bias"][:, i])
    downlinks = []
    for latitude, longitude in np.radians(stations):
        turned = np.cos(latitude) * np.exp(1j * (longitude + SPIN * world.time))
        site = RADIUS * np.array([turned.real, turned.imag, np.sin(latitude)])
        above = np.flatnonzero((world.x[0, :, :3].real - site) @ site > 0)
        downlinks += [world.signal(site, satellite) for satellite in above]
    assert len(downlinks) > len(stations)
    expected += [*(downlinks + world.errors["pass bias"].T), *downlinks]
    assert_columns_close(truth.H[1], np.transpose(expected), 1e-7)


def density_rows(case):
    rows = np.zeros((len(case.densities), len(case.truth.states)))
    for row, factors in zip(rows, case.densities.values(), strict=True):
        row[[*map(case.truth.states.index, factors)]] = [*factors.values()]
    return rows


@pytest.mark.parametrize("spectrum", [0, 2, 5])
def test_any_spectrum_gives_each_density_its_sigma_all_round(spectrum):
    case = satellite_ring(**ARC, duration=0.5, dt=1, atmosphere=0.3, spectrum=spectrum)
    prior = np.nan_to_num(case.truth.P0, posinf=0)
    order = np.arange(-10, 11)
    power = (1.0 + order**2) ** (-spectrum / 2)
    lags = np.radians(np.arange(0, 360, 10) - np.arange(0, 360, 10)[:, None])
    correlation = np.cos(lags[..., None] * order) @ power / power.sum()
    expected = np.kron(np.diag([30**2, 100**2]), correlation)
    assert_allclose(density_rows(case) @ prior @ density_rows(case).T, expected, atol=1e-9)


def test_the_outputs_are_the_relative_errors_of_the_densities(arc):
    errors = np.random.default_rng(4).normal(size=len(arc.truth.states))
    angles = np.radians(np.arange(0, 360, 10))
    ring = np.c_[np.cos(angles), np.sin(angles) * np.cos(TILT), np.sin(angles) * np.sin(TILT)]
    expected = []
    for name, layer, altitude in ("atmosphere", AIR, 790e3), ("ionosphere", PLASMA, 550e3):
        nudged = density(
            layer, (RADIUS + altitude) * ring, NUDGE * errors[columns(arc.truth, name)]
        )
        expected += [*(100 * nudged.imag / nudged.real / NUDGE.imag)]
    assert_allclose(density_rows(arc) @ errors, expected, atol=1e-9)
    assert [*arc.densities][37] == ("ionosphere at 10", "%")


def test_the_coefficients_wander_by_their_share_in_a_day():
    truth = satellite_ring(**ARC, duration=60, wander=0.05).truth
    for name, nominal in ("drag", 0.0134), ("solar", 0.0196):
        assert_allclose(truth.source(name).rate * 86400**0.5, 0.05 * nominal)


def test_a_pickle_keeps_the_ring(arc):
    assert_array_equal(pickle.loads(pickle.dumps(arc)).truth.F, arc.truth.F)


def confirmed(assumed, truth, **options):
    runs = tc.monte_carlo(assumed, truth, trials=2000, seed=1, **options)
    return tc.validate(tc.analyze(assumed, truth, **options), runs)


def test_monte_carlo_confirms_the_ignoring_filter_with_a_clone_and_flicker(arc):
    # This link spans the step: it also sees its receiver's clock at the step before.
    link = arc.truth.sensors[0]
    late = tc.Clone("last clock", "clock[0]", measurement={link: 0.1})
    drift = tc.Flicker("drift", 0.02, band=(600, 6000), measurement={link: 1})
    # Without a prior the true biases would stay at zero, and a missed restart would not show.
    truth = arc.truth.replace_source("pass bias", sigma=1000).add(late, drift)
    assert confirmed(arc.assumed.add(late), truth, every=3)


def test_monte_carlo_confirms_the_estimating_filter_with_a_wrong_time_constant(arc):
    assumed = arc.truth.replace_source("atmosphere", tau=1000)
    assert confirmed(assumed, arc.truth, outputs=arc.outputs | arc.densities, keep="diagonal")


def test_the_ring_is_observable(arc):
    assert tc.observability(arc.truth).observable


def test_each_pass_has_a_bias_of_its_own_with_no_prior(arc):
    phases = [name.startswith("phase") for name in arc.truth.sensors]
    is_tracking = arc.truth.available[:, phases]
    is_first = arc.truth.source("pass bias").restarts[1:] != 0
    assert is_first[is_tracking[1:] & ~is_tracking[:-1]].all()
    assert 0 < is_first.sum() < is_tracking.sum() / 2
    # The first phase of a pass then tells nothing of the orbits.
    result = tc.analyze(arc.assumed, smooth=False, keep="diagonal")
    assert np.isinf(result.innovations.formal_sigma[1:, phases][is_first]).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"satellites": 4}, "the Earth blocks the crosslinks"),
        ({"stations": [(100, 0)]}, "latitudes"),
        ({"spectrum": -1}, "spectrum must be one finite number, zero or more"),
        ({"wander": [0.01, 0.02]}, "wander must be one finite number"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(tc.ModelError, match=message):
        satellite_ring(**arguments)
