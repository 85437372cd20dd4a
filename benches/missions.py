"""Workloads with the structure of real missions. workloads.py has the dense ones."""

from typing import Any, TypeAlias

import numpy as np
import truecov as tc

# The assumed model, the truth, and the options of `analyze`.
Mission: TypeAlias = tuple[tc.Model, tc.Model, dict[str, Any]]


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
