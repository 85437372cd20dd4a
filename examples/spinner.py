"""Starts an attitude filter from five vector measurements and no guess. Draws spinner.png."""

import numpy as np
import truecov as tc
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation
from truecov.applications import attitude

INERTIA, SIGMA, DT, FIRST = (0.5227, 1.0), np.radians(0.5), 2.0, 5
rng, times = np.random.default_rng(1), DT * np.arange(300)
true = attitude.propagate([0.5, -0.5, 0.1, 0.7], [0.01, 0, 0.09], times, inertia=INERTIA)
stars = Rotation.from_quat(rng.normal(size=(len(times), 4))).apply([1, 0, 0])
seen = attitude.to_rotation(true.quaternion).apply(stars) + rng.normal(0, SIGMA, stars.shape)


def cross(vector: np.ndarray) -> np.ndarray:
    return np.cross(np.eye(3), vector)


def error_dynamics(rate: np.ndarray) -> np.ndarray:
    """Of the small turn and the rate's error: the kinematics, and Euler's equations."""
    inertia = np.diag(np.array(INERTIA)[[0, 0, 1]])
    euler = np.linalg.solve(inertia, cross(inertia @ rate) - cross(rate) @ inertia)
    return np.block([[-cross(rate), np.eye(3)], [np.zeros((3, 3)), euler]])


# Unpacking fails if the measurements leave a rival.
[spin] = attitude.solve_spinner(
    times[:FIRST], seen[:FIRST], stars[:FIRST], inertia=INERTIA, sigma=SIGMA, seed=1
)
assert spin.cov is not None
# The filter's state is the error of (quaternion, rate), which each step moves into those two.
running = tc.Filter(tc.Model(F=np.eye(6), H=np.eye(3, 6), R=SIGMA**2, P0=spin.cov))
quaternion, rate, errors, sigmas = spin.quaternion, spin.rate, [], []
for k in range(len(times)):
    rotation = attitude.to_rotation(quaternion)
    # The first measurements are in the prior already.
    if k >= FIRST:
        expected = rotation.apply(stars[k])
        running.update(seen[k] - expected, H=np.c_[cross(expected), np.zeros((3, 3))])
    rotation, rate = Rotation.from_rotvec(-running.mean[:3]) * rotation, rate + running.mean[3:]
    errors.append((rotation * attitude.to_rotation(true.quaternion[k]).inv()).magnitude())
    sigmas.append(np.linalg.norm(running.sigma[:3]))

    ahead = attitude.propagate(
        attitude.from_rotation(rotation), rate, [DT / 2, DT], inertia=INERTIA
    )
    F = tc.discretize(error_dynamics(ahead.rate[0]), 0, DT).F
    running.predict(F=F, u=-F @ running.mean)
    quaternion, rate = ahead.quaternion[1], ahead.rate[1]

for name, k in ("first", 0), ("last", -1):
    print(f"The {name} error is {np.degrees(errors[k]):.3f}°, of {np.degrees(sigmas[k]):.3f}° RMS.")
figure = Figure((7, 3.2), layout="constrained")
ax = figure.subplots()
ax.semilogy(times, np.degrees(errors), label="actual")
ax.semilogy(times, np.degrees(sigmas), "k--", label="formal RMS")
ax.set(xlabel="time [s]", ylabel="attitude error [deg]")
ax.legend()
figure.savefig("spinner.png")
