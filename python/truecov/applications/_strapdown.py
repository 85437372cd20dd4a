"""The errors of a strapdown navigator over each step of a flight.

With `W` the Earth's rate, `p` the rate of the frame over the Earth, `f` the specific force and `C`
the attitude, the errors of position, velocity and attitude obey::

    dr/dt = v - p x r
    dv/dt = gradient r - (2 W + p) x v - f x a + C (error of the accelerometers)
    da/dt = -(W + p) x a + C (error of the gyros)
"""

from functools import lru_cache, partial
from typing import NamedTuple, Protocol

import numpy as np

from .._base.structured import Lazy
from .._base.values import Array
from .._modelling.block import Indices
from .._modelling.given import Value, to_value

_POSITION, _VELOCITY, _ANGLE = slice(0, 3), slice(3, 6), slice(6, 9)
# The rows and columns of the six misalignments of a triad.
_CROSS_AXES = np.nonzero(~np.eye(3, dtype=bool))
# Where the state and each error of the sensors stand in the matrix of a step.
_COLUMNS = {
    "state": slice(0, 9),
    "gyro bias": slice(9, 12),
    "gyro scale factor": slice(12, 15),
    "gyro misalignment": slice(15, 21),
    "accel bias": slice(21, 24),
    "accel scale factor": slice(24, 27),
    "accel misalignment": slice(27, 33),
}
# The matrices of a run of up to so many steps are held, in 25 MB. Longer runs are lazy.
_MOST_HELD = 10_000
# So many steps are integrated together, and so many such batches are kept for the other matrices.
_BATCH, _KEPT = 256, 32


class Kinematics(NamedTuple):
    """A flight at some times. All but `body_rate` are in north, east and down.

    Attributes:
        attitude: The matrix from body axes.
        specific_force, body_rate: What perfect accelerometers and gyros sense.
        earth_rate, frame_rate: The Earth's turning, and that of north, east and down over it.
    """

    attitude: Array
    specific_force: Array
    body_rate: Array
    earth_rate: Array
    frame_rate: Array
    gravity_gradient: Array


class Path(Protocol):
    """Its times count from the start."""

    @property
    def resolution(self) -> float:
        """A time within which its motion is smooth."""

    def attitude(self, t: Array) -> Array: ...

    def kinematics(self, t: Array) -> Kinematics: ...


class Strapdown:
    """The matrices of the error model. Each error of a sensor is held over a step."""

    def __init__(self, path: Path, dt: float, steps: int, arm: Array) -> None:
        self._path, self._dt, self._steps, self._arm = path, dt, steps, arm
        self._substeps = max(1, int(np.ceil(dt / path.resolution - 1e-3)))
        self._batch = lru_cache(_KEPT if steps > _MOST_HELD else None)(self._integrated)

    def __reduce__(self) -> tuple[type, tuple[Path, float, int, Array]]:
        return Strapdown, (self._path, self._dt, self._steps, self._arm)

    def dynamics(self) -> dict[str, Value]:
        """The next errors of position, velocity and attitude, by those and by each sensor error."""
        return {
            name: self._stack(partial(self._of_steps, columns), self._steps - 1, name)
            for name, columns in _COLUMNS.items()
        }

    def measurement(self) -> dict[str, Value]:
        """The error of the antenna's position, by the state and by the error of the lever arm."""
        functions = {"state": partial(self._antenna), "lever arm": partial(self._attitude)}
        return {name: self._stack(own, self._steps, name) for name, own in functions.items()}

    def _stack(self, function: "partial[Array]", count: int, name: str) -> Value:
        """As a model's own value, so that the core sees that both models share it."""
        is_lazy = self._steps > _MOST_HELD
        return to_value(Lazy(function) if is_lazy else function(0, max(count, 1)), name)

    def _attitude(self, start: int, stop: int) -> Array:
        return self._path.attitude(self._dt * np.arange(start, stop, dtype=np.float64))

    def _antenna(self, start: int, stop: int) -> Array:
        H = np.tile(np.eye(3, 9), (stop - start, 1, 1))
        H[..., _ANGLE] = -_cross(self._attitude(start, stop) @ self._arm)
        return H

    def _of_steps(self, columns: slice, start: int, stop: int) -> Array:
        firsts = range(start - start % _BATCH, stop, _BATCH)
        return np.concatenate(
            [self._batch(k)[max(start - k, 0) : stop - k, :, columns] for k in firsts]
        )

    def _integrated(self, first: int) -> Array:
        """`dZ/dt = A Z + [0 B]` from `Z = [I 0]`, by the classical Runge-Kutta rule."""
        k, h = np.arange(first, min(first + _BATCH, self._steps)), self._dt / self._substeps
        Z = np.tile(np.eye(9, 33), (len(k), 1, 1))

        def rates(steps: Indices, substep: float) -> Array:
            return _rates(self._path.kinematics(self._dt * steps + h * substep))

        def slope(AB: Array, Z: Array) -> Array:
            change = AB[..., :9] @ Z
            change[..., 9:] += AB[..., 9:]
            return change

        at_steps = rates(np.append(k, k[-1] + 1), 0)
        end = at_steps[:-1]
        for i in range(1, self._substeps + 1):
            start, middle = end, rates(k, i - 0.5)
            end = rates(k, i) if i < self._substeps else at_steps[1:]
            a = slope(start, Z)
            b = slope(middle, Z + h / 2 * a)
            c = slope(middle, Z + h / 2 * b)
            Z += h / 6 * (a + 2 * (b + c) + slope(end, Z + h * c))
        return Z


def _rates(at: Kinematics) -> Array:
    """`[A B]`: how the state and each error of the sensors drive the state."""
    AB, earth, frame = np.zeros((len(at.attitude), 9, 33)), at.earth_rate, at.frame_rate
    AB[:, _POSITION, _POSITION] = _cross(-frame)
    AB[:, _POSITION, _VELOCITY] = np.eye(3)
    AB[:, _VELOCITY, _POSITION] = at.gravity_gradient
    AB[:, _VELOCITY, _VELOCITY] = _cross(-2 * earth - frame)
    AB[:, _VELOCITY, _ANGLE] = _cross(-at.specific_force)
    AB[:, _ANGLE, _ANGLE] = _cross(-earth - frame)
    C, (axis, toward) = at.attitude, _CROSS_AXES
    body_force = at.specific_force[:, None] @ C
    triads = ("gyro", _ANGLE, at.body_rate[:, None]), ("accel", _VELOCITY, body_force)
    for triad, rows, true in triads:
        AB[:, rows, _COLUMNS[f"{triad} bias"]] = C
        AB[:, rows, _COLUMNS[f"{triad} scale factor"]] = C * true
        AB[:, rows, _COLUMNS[f"{triad} misalignment"]] = C[..., axis] * true[..., toward]
    return AB


def _cross(vectors: Array) -> Array:
    """The matrices that take the cross product with these."""
    matrices = np.zeros((*vectors.shape, 3))
    matrices[..., [2, 0, 1], [1, 2, 0]] = vectors
    matrices[..., [1, 2, 0], [2, 0, 1]] = -vectors
    return matrices
