"""Workloads with the structure of real missions. workloads.py has the dense ones."""

from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
import truecov as tc

# The assumed model, the truth, and the options of `analyze`.
Mission: TypeAlias = tuple[tc.Model, tc.Model, dict[str, Any]]
# The arguments of `linearize`.
System: TypeAlias = dict[str, Any]


def gravity_field(biases: int = 2000, steps: int = 500) -> Mission:
    """Nine states, and the many constant coefficients of a force model that they ignore."""
    rng = np.random.default_rng(0)
    F = np.linalg.qr(rng.normal(size=(steps, 9, 9)))[0]
    assumed = tc.Model(F=F, Q=1e-4, H=rng.normal(size=(steps, 2, 9)), R=1, P0=100)
    partials = 1e-3 * rng.normal(size=(steps, 9, biases))
    return assumed, assumed.add(tc.Bias("field", np.ones(biases), dynamics=partials)), {}


def network(sensors: int = 600, steps: int = 2000, packed: bool = False) -> Mission:
    """Six of many sensors report at a time. `packed` is the same problem with six in all."""
    rng = np.random.default_rng(0)
    H = rng.normal(size=(sensors, 8))
    seen = np.sort([rng.choice(sensors, 6, replace=False) for _ in range(steps)])
    available = np.zeros((steps, sensors), bool)
    np.put_along_axis(available, seen, True, axis=1)
    sensing = dict(H=H[seen]) if packed else dict(H=H, available=available)
    assumed = tc.Model(F=np.eye(8), Q=0.1, R=1, P0=1, **sensing)
    return assumed, assumed.replace(R=2), dict(keep="diagonal")


def design_matrix(rows: int = 20_000) -> Mission:
    """An exported batch fit: one step, 12 parameters solved for and 6 considered."""
    H = np.random.default_rng(0).normal(size=(rows, 18))
    assumed = tc.Model(F=np.eye(12), H=H[:, :12], R=1, P0=1e6, steps=1)
    return (
        assumed,
        assumed.add(tc.Bias("considered", np.ones(6), measurement=H[:, 12:])),
        dict(keep="diagonal"),
    )


def transients(steps: int = 10_000, noise: float = 0.0) -> Mission:
    """Modes that die out, so that their variances pass through the subnormal numbers."""
    F, H = np.diag([1.0] * 4 + [0.9] * 32), np.random.default_rng(0).normal(size=(8, 36))
    assumed = tc.Model(F=F, Q=[0.01] * 4 + [noise] * 32, H=H, R=1, P0=1, steps=steps)
    return assumed, assumed.replace(R=2), dict(keep="diagonal", every=100)


def inertial(seconds: int = 3600, lazy: bool = True) -> Mission:
    """A 15-state navigator at 100 Hz with a fix each second. It ignores 24 sensor errors."""
    dt, steps = 0.01, 100 * seconds

    def motion(start: int, stop: int) -> tuple[np.ndarray, ...]:
        t = dt * np.arange(start, stop)
        c, s, zero = np.cos(0.05 * t), np.sin(0.05 * t), 0 * t
        attitude = np.stack([c, -s, zero, s, c, zero, zero, zero, zero + 1], -1).reshape(-1, 3, 3)
        return (
            attitude,
            np.c_[np.sin(0.2 * t), np.cos(0.13 * t), zero - 9.8],
            np.c_[zero, zero, zero + 0.05],
        )

    def transition(start: int, stop: int) -> np.ndarray:
        attitude, force, _ = motion(start, stop)
        F = np.tile(np.eye(15) + dt * np.diag([1.0] * 3 + [0] * 9, 3), (stop - start, 1, 1))
        F[:, 3:6, 6:9] = -dt * np.cross(np.eye(3), (attitude @ force[..., None]).swapaxes(1, 2))
        F[:, 6:9, 9:12] = F[:, 3:6, 12:15] = dt * attitude
        return F

    def scale_errors(start: int, stop: int) -> np.ndarray:
        attitude, force, rate = motion(start, stop)
        influence = np.zeros((stop - start, 15, 18))
        influence[:, 3:6, :9] = dt * (attitude[..., None] * force[:, None, None]).reshape(-1, 3, 9)
        influence[:, 6:9, 9:] = dt * (attitude[..., None] * rate[:, None, None]).reshape(-1, 3, 9)
        return influence

    varying = tc.Lazy if lazy else lambda function: function(0, steps)
    assumed = tc.Model(
        F=varying(transition),
        Q=dt * np.repeat([0, 1e-6, 2e-9, 1e-14, 4e-10], 3),
        H=np.eye(3, 15),
        R=1,
        P0=np.repeat([9, 0.1, 1e-4, 2e-9, 1e-4], 3),
        dt=dt,
        available=np.repeat(np.arange(steps)[:, None] % 100 == 0, 3, axis=1),
    )
    truth = assumed.add(
        tc.Bias("scale", np.full(18, 5e-4), dynamics=varying(scale_errors)),
        tc.Bias("antenna", np.full(3, 0.1), measurement=np.eye(3)),
        tc.GaussMarkov("multipath", np.ones(3), 100, measurement=np.eye(3)),
    )
    return assumed, truth, dict(keep="diagonal", every=100)


def _runge_kutta(rates: Callable[..., np.ndarray], dt: float) -> Callable[..., np.ndarray]:
    def step(t: float, x: np.ndarray) -> np.ndarray:
        a = rates(x)
        b = rates(x + dt / 2 * a)
        c = rates(x + dt / 2 * b)
        return x + dt / 6 * (a + 2 * b + 2 * c + rates(x + dt * c))

    return step


def projectile(xp: ModuleType = np) -> System:
    """Four states with drag, seen in range and elevation. A peer passes its own array module."""

    def rates(x: np.ndarray) -> np.ndarray:
        drag = 1e-4 * xp.sqrt(x[2] ** 2 + x[3] ** 2)
        return xp.array([x[2], x[3], -drag * x[2], -drag * x[3] - 9.81])

    def radar(t: float, x: np.ndarray) -> np.ndarray:
        return xp.array([xp.sqrt(x[0] ** 2 + x[1] ** 2), xp.arctan2(x[1], x[0])])

    return dict(
        dynamics=_runge_kutta(rates, 0.5),
        measurement=radar,
        discrete=True,
        times=0.5 * np.arange(100),
        x0=[2e4, 1e4, -300, 200],
        P0=[1e4, 1e4, 100, 100],
        Q=[0, 0, 0.1, 0.1],
        R=[25, 1e-6],
    )


def orbit(xp: ModuleType = np, discrete: bool = True) -> System:
    """Six states with J2, seen in range and range rate. The continuous one has as much noise."""

    def rates(x: np.ndarray) -> np.ndarray:
        square = x[0] ** 2 + x[1] ** 2 + x[2] ** 2
        pull, bulge, z = (
            -3.986e14 / (square * xp.sqrt(square)),
            6.606e10 / square,
            5 * x[2] ** 2 / square,
        )
        across, along = pull * (1 + bulge * (1 - z)), pull * (1 + bulge * (3 - z))
        return xp.array([x[3], x[4], x[5], across * x[0], across * x[1], along * x[2]])

    def station(t: float, x: np.ndarray) -> np.ndarray:
        d = [x[0] - 4e6, x[1] - 3e6, x[2] - 3.9e6]
        distance = xp.sqrt(d[0] ** 2 + d[1] ** 2 + d[2] ** 2)
        return xp.array([distance, (d[0] * x[3] + d[1] * x[4] + d[2] * x[5]) / distance])

    noise = np.repeat([0, 1e-8], 3)
    stepped = dict(dynamics=_runge_kutta(rates, 10), discrete=True, Q=noise)
    return dict(
        stepped if discrete else dict(dynamics=lambda t, x: rates(x), Qc=noise / 10),
        measurement=station,
        times=10.0 * np.arange(200),
        x0=[757700, 5222607, 4851500, 2213.21, 4678.34, -5371.3],
        P0=[1e4] * 3 + [0.01] * 3,
        R=[1, 1e-4],
    )


def orbit_determination(steps: int = 900) -> System:
    """18 states: an orbit, gravity, J2, drag and three stations. It is not vectorized."""
    radius, spin = 6378136.3, np.array([0, 0, 7.2921158553e-5])

    def motion(t: float, x: np.ndarray) -> np.ndarray:
        r, v, (mu, J2, drag) = x[:3], x[3:6], x[6:9]
        distance, wind = np.linalg.norm(r), v - np.cross(spin, r)
        oblate = (
            1.5 * J2 * (radius / distance) ** 2 * (5 * (r[2] / distance) ** 2 - np.array([1, 1, 3]))
        )
        density = 3.614e-13 * np.exp(-(distance - radius - 7e5) / 88667)
        braking = 0.5 * drag * 3 / 970 * density * np.linalg.norm(wind) * wind
        return np.concatenate([v, -mu * r / distance**3 * (1 - oblate) - braking, np.zeros(12)])

    def tracking(t: float, x: np.ndarray) -> np.ndarray:
        c, s = np.cos(spin[2] * t), np.sin(spin[2] * t)
        sites = x[9:].reshape(3, 3) @ np.array([[c, s, 0], [-s, c, 0], [0, 0, 1]])
        line, rate = x[:3] - sites, x[3:6] - np.cross(spin, sites)
        ranges = np.linalg.norm(line, axis=1)
        return np.concatenate([ranges, (line * rate).sum(axis=1) / ranges])

    stations = [[-5127510, -3794160, 0], [3860910, 3238490, 3898094], [549505, -1380872, 6182197]]
    return dict(
        dynamics=motion,
        measurement=tracking,
        times=20.0 * np.arange(steps),
        x0=[*orbit()["x0"], 3.986004415e14, 1.0826e-3, 2, *np.ravel(stations)],
        P0=[1e6] * 6 + [1e20, 1e-6, 1] + [1e-10] * 3 + [1e6] * 6,
        R=[1e-4] * 3 + [1e-6] * 3,
    )
