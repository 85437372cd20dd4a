"""The classic orbit determination problem, and a tracker that has only bearings."""

import numpy as np
import truecov as tc

RADIUS, SPIN = 6378136.3, 7.2921158553e-5
STATIONS = np.array(
    [[-5127510.0, -3794160.0, 0.0], [3860910.0, 3238490.0, 3898094.0], [549505, -1380872, 6182197]]
)
START = [757700.0, 5222607.0, 4851500.0, 2213.21, 4678.34, -5371.30, 3.986004415e14, 1.0826e-3, 2]
SITES = "Pacific", "Turkey", "Greenland"


def motion(t, x, thrust=(0, 0, 0), gusts=(0, 0, 0)):
    r, v, (mu, J2, drag) = x[:, :3], x[:, 3:6], x[:, 6:9].T[..., None]
    distance = np.linalg.norm(r, axis=1, keepdims=True)
    oblate = 1.5 * J2 * (RADIUS / distance) ** 2 * (5 * (r[:, 2:] / distance) ** 2 - [1, 1, 3])
    wind = v - np.cross([0, 0, SPIN], r)
    density = 3.614e-13 * np.exp(-(distance - RADIUS - 7e5) / 88667)
    braking = 0.5 * drag * 3 / 970 * density * np.linalg.norm(wind, axis=1, keepdims=True) * wind
    acceleration = -mu * r / distance**3 * (1 - oblate) - braking + thrust + gusts
    return np.hstack([v, acceleration, np.zeros((len(x), 12))])


def sites(t, x):
    """In inertial axes, `(k, 3, 3)`."""
    a, b, c = np.moveaxis(x[:, 9:].reshape(-1, 3, 3), 2, 0)
    cos, sin = np.cos(SPIN * t)[:, None], np.sin(SPIN * t)[:, None]
    return np.stack([cos * a - sin * b, sin * a + cos * b, c], axis=2)


def tracking(t, x):
    line = x[:, None, :3] - (places := sites(t, x))
    rate = x[:, None, 3:6] - np.cross([0, 0, SPIN], places)
    ranges = np.linalg.norm(line, axis=2)
    return np.hstack([ranges, (line * rate).sum(axis=2) / ranges])


def orbit(duration=18_340, dt=20):
    """18 states, whose prior of 1 km falls to centimetres, and a truth with biases and forces."""
    times = np.arange(0, duration + 1, dt)
    model, nominal = tc.linearize(
        motion,
        tracking,
        [*START, *STATIONS.ravel()],
        times,
        R=[0.01**2] * 3 + [0.001**2] * 3,
        P0=[1e6] * 6 + [1e20, 1e-6, 1] + [1e-10] * 3 + [1e6] * 6,
        states=["x", "y", "z", "vx", "vy", "vz", "mu", "J2", "drag"]
        + [f"{site} {axis}" for site in SITES for axis in "xyz"],
        units=["m"] * 3 + ["m/s"] * 3 + ["m³/s²", "", ""] + ["m"] * 9,
        sensors=[f"{site} {kind}" for kind in ("range", "rate") for site in SITES],
        sources=[tc.Bias("thrust", [2e-9] * 3), tc.GaussMarkov("gusts", [5e-9] * 3, 1500)],
        vectorized=True,
    )
    places = sites(times, nominal.x)
    is_up = ((nominal.x[:, None, :3] - places) * places).sum(axis=2) > 0
    model = model.replace(available=np.hstack([is_up, is_up]))
    biases = (tc.Bias(f"{site} bias", 0.01, measurement={f"{site} range": 1}) for site in SITES)
    return model.drop("thrust", "gusts"), model.add(*biases)


def bearings(steps=60):
    """A target at constant velocity, seen from an observer that weaves."""

    def bearing(t, x):
        return np.arctan2(x[:, 1] - 300 * np.sin(t / 200), x[:, 0] - 3 * t)

    return tc.linearize(
        lambda t, x: np.hstack([x[:, 2:], 0 * x[:, 2:]]),
        bearing,
        [8000, 4000, -4, 1],
        20.0 * np.arange(steps),
        R=0.01**2,
        P0=[5000**2, 5000**2, 25, 25],
        states=["east", "north", "east speed", "north speed"],
        units=["m", "m", "m/s", "m/s"],
        sensors=["bearing"],
        vectorized=True,
    ).model
